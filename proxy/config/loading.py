"""From plain data to Settings, or to every problem with it at once."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar
from unicodedata import normalize

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from proxy.config.checks import check, origin_of
from proxy.config.problems import ConfigError, Problem, suggest
from proxy.config.reading import read_file
from proxy.config.settings import (
    CacheSettings,
    ClientSettings,
    LimitSettings,
    NotifySettings,
    Section,
    ServerSettings,
    Settings,
    SourceSettings,
)

M = TypeVar("M", bound=Section)
Kinds = Mapping[str, type[SourceSettings]]

SECTIONS: dict[str, type[Section]] = {
    "server": ServerSettings,
    "clients": ClientSettings,
    "cache": CacheSettings,
    "limits": LimitSettings,
}
_TABLES = SECTIONS | {"notify": NotifySettings}


def load(path: Path, kinds: Kinds, environment: Mapping[str, str] = os.environ) -> Settings:
    """Raises ConfigError. `kinds` gives each vendor's settings class."""
    return from_data(read_file(path, environment), kinds)


def from_data(data: Mapping[str, Any], kinds: Kinds) -> Settings:
    problems: list[Problem] = []
    tables = data.get("sources")
    if not (tables and isinstance(tables, dict)):
        problems.append(Problem("sources", "add at least one table such as [sources.blog]"))
        tables = {}
    sources = {
        name: source
        for name, table in tables.items()
        if (source := _source(name, table, kinds, problems))
    }
    settings = _validated(Settings, {**data, "sources": sources}, "", problems)
    if settings and not problems:
        problems += check(settings)
    if problems or settings is None:
        raise ConfigError(problems)
    return settings


def _source(name: str, table: Any, kinds: Kinds, problems: list[Problem]) -> SourceSettings | None:
    key = f"sources.{name}"
    if not isinstance(table, dict):
        problems.append(Problem(key, "put a source's keys under a table such as [sources.blog]"))
        return None
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name):
        problems.append(Problem(key, "name a source with up to 64 letters, digits, _ and -"))
    if "name" in table:
        problems.append(Problem(f"{key}.name", "remove it; the table's own name is the source's"))
    written = str(table.get("kind", ""))
    kind = next((each for each in kinds if _letters(each) == _letters(written)), None)
    if kind is None:
        state = "is not known" if written else "is missing"
        problems.append(Problem(f"{key}.kind", f"{state}; {suggest(written, kinds)}"))
        return None
    source = _validated(kinds[kind], {**table, "name": name, "kind": kind}, key, problems)
    if source and source.base_url:
        try:
            return source.model_copy(update={"base_url": origin_of(source)})
        except ValueError as error:
            problems.append(Problem(f"{key}.base_url", str(error)))
    return source


def _letters(kind: str) -> str:
    """`Kontent.ai`, `Content Island` and `content_island` all name their vendor clearly."""
    return re.sub(r"[^a-z]", "", normalize("NFKC", kind).lower().removesuffix(".ai"))


def _validated(
    shape: type[M], data: Mapping[str, Any], key: str, problems: list[Problem]
) -> M | None:
    try:
        return shape.model_validate(data)
    except ValidationError as error:
        problems += (_problem(shape, key, details) for details in error.errors())
        return None


def _problem(shape: type[Section], prefix: str, details: ErrorDetails) -> Problem:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in details["loc"])
    key = (prefix + "".join(steps)).lstrip(".")
    if details["type"] == "missing":
        return Problem(key, "is missing; add it")
    if details["type"] == "extra_forbidden":
        return Problem(key, f"is not a setting; {_where_instead(shape, details['loc'])}")
    message = details["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return Problem(key, message.replace("a valid tuple", "a list").partition(" or instance of")[0])


def _where_instead(shape: type[Section], location: tuple[int | str, ...]) -> str:
    *parents, name = (step for step in location if isinstance(step, str))
    fields = (_TABLES[parents[-1]] if parents else shape).model_fields
    known = [each for each, field in fields.items() if each != "name" and not field.deprecated]
    for section, other in SECTIONS.items():
        if name in other.model_fields:
            return f"move it under [{section}]"
    return suggest(name, known)
