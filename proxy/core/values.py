"""Reading a document's values for filtering and sorting."""

import re
from collections.abc import Iterator
from datetime import datetime
from enum import Enum
from typing import Any, NamedTuple

from proxy.core.content import Content, Json, as_list, is_inline_content
from proxy.core.dates import parse_instant
from proxy.core.query import FIELD_PREFIX, Names


class Truth(Enum):
    """Booleans as terms. Python's own equal 1 and 0, which a filter must tell apart."""

    FALSE = "false"
    TRUE = "true"


Term = str | int | float | datetime | Truth
"""A value in the form in which it is compared."""

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_INTEGER = re.compile(r"[+-]?[0-9]{1,20}")


class Cell(NamedTuple):
    """What a path holds in one language."""

    value: Any
    is_date: bool = False
    language: str = ""

    def scalars(self) -> Iterator[Any]:
        for element in as_list(self.value):
            if is_inline_content(element):
                yield element.get("id")
            elif isinstance(element, dict):
                # A taxonomy term or a choice.
                yield element.get("codename", element.get("value"))
            else:
                yield element

    def terms(self) -> Iterator[Term]:
        for scalar in self.scalars():
            if isinstance(scalar, str):
                yield (self.is_date and parse_instant(scalar)) or scalar
            elif isinstance(scalar, bool):
                yield Truth.TRUE if scalar else Truth.FALSE
            elif isinstance(scalar, int | float):
                yield scalar


class Reader:
    """One content's cells. Its JSON is parsed once, and only if a path needs it."""

    __slots__ = ("_content", "_document", "_languages")

    def __init__(self, content: Content, languages: Names) -> None:
        self._content = content
        self._languages = languages
        self._document: Json | None = None

    def cells(self, path: str) -> list[Cell]:
        if path == "id":
            return [Cell(self._content.id)]
        if path == "contentType":
            return [Cell(self._content.type)]
        if path == "source":
            return [Cell(self._content.source)]
        if self._document is None:
            self._document = self._content.document()
        if not path.startswith(FIELD_PREFIX):
            return [Cell(self._document.get(path), path == "lastUpdate")]
        name = path.removeprefix(FIELD_PREFIX)
        return [
            Cell(field.get("value"), field["type"] in ("date", "date-time"), field["language"])
            for field in self._document["fields"]
            if field["name"] == name and self._languages.keeps(field["language"])
        ]


def terms_of_text(text: str) -> list[Term]:
    """Query text, read as every type that a stored value might have."""
    terms: list[Term] = [text]
    if _NUMBER.fullmatch(text):
        terms.append(int(text) if _INTEGER.fullmatch(text) else float(text))
    elif text in ("true", "false"):
        terms.append(Truth(text))
    elif instant := parse_instant(text):
        terms.append(instant)
    return terms
