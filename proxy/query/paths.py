"""What a path such as `fields.seo.title` reaches in a content.

At each step the longest name that fits wins, so a name may hold a dot. A path goes through lists,
JSON and inline contents, and stops at a relation, where the rest of it is for the target.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from proxy.core.content import CUSTOM_FIELDS, Json, as_list, is_inline_content
from proxy.core.dates import parse_instant
from proxy.core.layout import Layout
from proxy.core.query import FIELD_PREFIX, Names
from proxy.query.records import Record
from proxy.query.values import dates_in

TARGET_PREFIX = "target."
"""Starts the path that is left for a relation's target. No client can write it."""
ATTRIBUTES = ("id", "contentType", "name", "lastUpdate")
"""In an inline content or a target, a path may end at one of these, if no field has its name."""
DATE_TYPES = ("date", "date-time")
_CUSTOM = "custom fields"

Cell = tuple[Any, str]
"""A value at a path's end, and its language."""
Link = tuple[str, str]
"""The path that is left, and the id of the content to read it in."""


class _Start(NamedTuple):
    """Where a path starts in the contents of one layout."""

    name: str | None
    rest: str | None
    fields: list[tuple[int, str, str]]
    """The position, type and language of each kept field of that name."""


class Path:
    def __init__(self, path: str, languages: Names, *, ids_as_links: bool = False) -> None:
        """With `ids_as_links`, a relation at the path's end gives links with no path left."""
        self._languages = languages
        self._ids_as_links = ids_as_links
        self._is_in_target = path.startswith(TARGET_PREFIX)
        self._is_attribute = not (self._is_in_target or path.startswith(FIELD_PREFIX))
        self._text = path if self._is_attribute else path.partition(".")[2]
        self._starts: dict[Layout, _Start] = {}

    def read(self, record: Record) -> tuple[list[Cell], list[Link]]:
        if self._is_attribute:
            return _attribute(record, self._text), []
        layout = record.read()
        name, rest, fields = self._starts.get(layout) or self._start(layout)
        if name is None and self._is_in_target and self._text in ATTRIBUTES:
            return _attribute(record, self._text), []
        found: tuple[list[Cell], list[Link]] = [], []
        for position, kind, language in fields:
            if rest is None and kind not in DATE_TYPES and not self._ids_as_links:
                found[0].append((record.value(position), language))
            else:
                kind = "json" if name in record.content.enums else kind
                kind = _CUSTOM if (name, kind) == (CUSTOM_FIELDS, "json") else kind
                self._follow(record.value(position), kind, language, rest, found)
        return found

    def _start(self, layout: Layout) -> _Start:
        name, rest = first_step(self._text, (field[0] for field in layout.fields))
        fields = [
            (position, kind, language)
            for position, (field_name, kind, language) in enumerate(layout.fields)
            if field_name == name and self._languages.keeps(language)
        ]
        start = self._starts[layout] = _Start(name, rest, fields)
        return start

    def _follow(
        self,
        value: Any,
        kind: str,
        language: str,
        path: str | None,
        found: tuple[list[Cell], list[Link]],
    ) -> None:
        if path is None and self._ids_as_links and "|" in kind:
            members = as_list(value)
            found[0].append(([each for each in members if not isinstance(each, str)], language))
            found[1].extend(("", each) for each in members if isinstance(each, str) and each)
        elif path is None:
            if kind not in DATE_TYPES and not (kind == _CUSTOM and parse_instant(value)):
                found[0].append((value, language))
            elif dates := dates_in(value):
                found[0].append((dates, language))
        elif isinstance(value, list):
            for element in value:
                self._follow(element, kind, language, path, found)
        elif "|" in kind and isinstance(value, str):
            if value:
                found[1].append((TARGET_PREFIX + path, value))
        elif "|" in kind and is_inline_content(value):
            self._enter(value, language, path, found)
        elif isinstance(value, dict):
            key, rest = first_step(path, value)
            if key is not None:
                self._follow(value[key], kind if kind == _CUSTOM else "json", language, rest, found)

    def _enter(
        self, inline: Json, language: str, path: str, found: tuple[list[Cell], list[Link]]
    ) -> None:
        name, rest = first_step(path, (field["name"] for field in inline["fields"]))
        if name is None and path in ATTRIBUTES:
            value = inline[path]["name"] if path == "contentType" else inline.get(path)
            self._follow(value, "date" if path == "lastUpdate" else "json", language, None, found)
        for field in inline["fields"]:
            if field["name"] == name and self._languages.keeps(field["language"]):
                self._follow(field.get("value"), field["type"], field["language"], rest, found)


def first_step(path: str, names: Iterable[str]) -> tuple[str | None, str | None]:
    """The longest of `names` that `path` starts with, and what follows it. None for nothing."""
    starts = filter(path.startswith, names)
    whole = [each for each in starts if path[len(each) : len(each) + 1] in ("", ".")]
    name = max(whole, key=len) if whole else None
    return name, None if name is None or name == path else path[len(name) + 1 :]


def _attribute(record: Record, name: str) -> list[Cell]:
    content = record.content
    if name == "id":
        return [(content.id, "")]
    if name == "contentType":
        return [(content.type, "")]
    if name == "source":
        return [(content.source, "")]
    record.read()
    if name == "name":
        return [(record.name, "")]
    date = dates_in(record.last_update)
    return [(date, "")] if date else []
