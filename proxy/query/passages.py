"""The texts of a content that a search reads, each with the path that leads to it."""

import re
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

import orjson

from proxy.core.content import Content, Json, as_list, is_inline_content
from proxy.core.dates import parse_instant
from proxy.core.query import FIELD_PREFIX, Bookkeeping, Names
from proxy.query.markup import is_tree
from proxy.query.paths import first_step

NAME = "name"

_NOT_TEXT_TYPES = frozenset(("number", "boolean", "date", "date-time", "color"))
_NOT_TEXTS = frozenset(("acf_fc_layout", "target", "id", "_key", "_type", "__component"))
_FILE_OR_TERM = frozenset(("mimeType", "mime_type", "mime", "codename", "dataUrl"))
_LABELS = ("name", "title", "alt", "caption", "description")
_ELEMENTS_A_PASSAGE = 8

Wanted = list[str] | None
"""What is left of the paths that lead into a value. None: all of its text."""


class Passage(NamedTuple):
    path: str
    """As `searchIn` would name it."""
    language: str
    value: Any
    """Text with its markup, or a rich-text tree."""
    is_short: bool


class Reader:
    def __init__(self, languages: Names, paths: tuple[str, ...], bookkeeping: Bookkeeping) -> None:
        self._languages = languages
        self._wanted = [each.removeprefix(FIELD_PREFIX) for each in paths] or None
        self._reads_name = not paths or NAME in paths
        self._appended = bookkeeping.appended
        self._is_bookkeeping = _matcher(bookkeeping.paths)
        self._is_custom = _matcher(bookkeeping.custom_fields)

    def passages(self, content: Content) -> Iterator[Passage]:
        document = content.document()
        if self._appended:
            document["fields"] = _without_appended(document["fields"], self._appended)
        yield from self._in_document(document, "", self._wanted, content.enums)
        name = document.get("name")
        # An adapter calls a content with no title by its type and number.
        stand_in = f"{content.type} {content.id.rpartition(':')[2]}"
        if self._reads_name and isinstance(name, str) and name != stand_in:
            yield Passage(NAME, "", name, True)

    def _in_document(
        self, document: Json, above: str, wanted: Wanted, enums: Container[str]
    ) -> Iterator[Passage]:
        fields, type_name = document["fields"], document["contentType"]["name"]
        chosen = None if wanted is None else _by_first_step(wanted, [f["name"] for f in fields])
        for field in fields:
            name, kind, value = field["name"], field["type"], field.get("value")
            if not value or kind in _NOT_TEXT_TYPES or (chosen is not None and name not in chosen):
                continue
            if "|" in kind and type(value) is str and name not in enums:
                continue
            language, rest = field["language"], None if chosen is None else chosen[name]
            if not self._languages.keeps(language) or self._is_bookkeeping(type_name, name):
                continue
            path, is_short = above + name, kind == "short-text" or name in enums
            if is_short or (kind == "long-text" and isinstance(value, str)):
                for each in as_list(value) if rest is None else ():
                    if isinstance(each, str):
                        yield Passage(path, language, each, is_short)
            elif "|" in kind:
                for inline in filter(is_inline_content, as_list(value)):
                    yield from self._in_document(inline, f"{path}.", rest, ())
            elif self._wanted or (kind == "json" and self._is_custom(type_name, name)):
                for inner, text in self._in_json(_decoded(value), type_name, name, rest):
                    yield Passage(above + inner, language, text, False)
            elif kind == "long-text":
                yield from (Passage(path, language, each, False) for each in as_list(value))
            elif kind == "json" and isinstance(value, list | dict):
                yield Passage(path, language, value, False)

    def _in_json(
        self, value: Any, type_name: str, path: str, wanted: Wanted
    ) -> Iterator[tuple[str, Any]]:
        if isinstance(value, str):
            if wanted is None and not parse_instant(value):
                yield path, value
        elif wanted is None and is_tree(value):
            yield path, value
        elif isinstance(value, list):
            for count, each in enumerate(value, 1):
                yield from self._in_json(each, type_name, path, wanted)
                if not count % _ELEMENTS_A_PASSAGE:
                    yield path, ""  # lets the caller pause in a long list with no text
        elif isinstance(value, dict):
            for key, rest in self._keys(value, wanted).items():
                if not self._is_bookkeeping(type_name, inner := f"{path}.{key}"):
                    yield from self._in_json(value[key], type_name, inner, rest)

    def _keys(self, value: Json, wanted: Wanted) -> dict[str, Wanted]:
        if wanted is not None:
            return _by_first_step(wanted, value)
        if _FILE_OR_TERM.isdisjoint(value):
            return {key: None for key in value if key not in _NOT_TEXTS}
        return {key: None for key in _LABELS if key in value and self._wanted}


def _by_first_step(paths: list[str], names: Iterable[str]) -> dict[str, Wanted]:
    chosen: dict[str, Wanted] = {}
    for path in paths:
        name, rest = first_step(path, names)
        if name is not None:
            others = chosen.get(name, [])
            chosen[name] = None if rest is None or others is None else [*others, rest]
    return chosen


def _decoded(value: Any) -> Any:
    """Kontent.ai's custom elements hold their JSON as text."""
    if isinstance(value, str) and value.startswith(("{", "[")):
        with suppress(orjson.JSONDecodeError, orjson.JSONEncodeError):
            orjson.dumps(decoded := orjson.loads(value))  # refuses what nests too deep to walk
            return decoded
    return value


def _without_appended(fields: list[Json], appended: tuple[str, ...]) -> list[Json]:
    kept, language, left = [], None, set[str]()
    for field in reversed(fields):
        if field["language"] != language:
            language, left = field["language"], {name.rstrip("_") for name in appended}
        if left and (name := field["name"].rstrip("_")) in left:
            left.remove(name)
        else:
            left.clear()
            kept.append(field)
    return kept[::-1]


@cache
def _matcher(patterns: tuple[str, ...]) -> Callable[[str, str], bool]:
    def expression(pattern: str) -> str:
        type_name, _, path = pattern.rpartition("/")
        return f"{re.escape(type_name) or '.*'}\n" + re.escape(path).replace(r"\*", "[^.]*")

    matches = re.compile("|".join(map(expression, patterns))).fullmatch
    return lru_cache(maxsize=4096)(lambda type_name, path: bool(matches(f"{type_name}\n{path}")))
