"""Stored values and query text, in the form in which they are compared."""

import re
from collections.abc import Sequence
from datetime import datetime
from enum import Enum
from typing import Any

from proxy.core.content import as_list, is_inline_content
from proxy.core.dates import parse_date, parse_instant


class Truth(Enum):
    """Booleans as terms. Python's own equal 1 and 0, which a filter must tell apart."""

    FALSE = "false"
    TRUE = "true"


class Date:
    """The value of a date field: text to `startsWith` and the like, an instant to all else."""

    __slots__ = ("instant", "text")

    def __init__(self, text: str, instant: datetime) -> None:
        self.text = text
        self.instant = instant

    def __repr__(self) -> str:
        return f"Date({self.text!r})"


Term = str | int | float | datetime | Truth

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_INTEGER = re.compile(r"[+-]?[0-9]{1,20}")


def family(term: Term) -> type:
    """Only terms of one family can be compared."""
    kind = type(term)
    return float if kind is int else kind


def dates_in(value: Any) -> Date | list[Date] | None:
    """None if it is blank or unreadable."""
    if type(value) is list:
        return [date for date in map(dates_in, value) if isinstance(date, Date)] or None
    instant = parse_date(value)
    return Date(value, instant) if instant else None


def terms_in(value: Any) -> Sequence[Term]:
    kind = type(value)
    if kind is str or kind is int or kind is float:
        return (value,)
    if kind is Date:
        return (value.instant,)
    if kind is bool:
        return (Truth.TRUE if value else Truth.FALSE,)
    return [term for scalar in _scalars(value) for term in terms_in(scalar)]


def texts_in(value: Any) -> Sequence[str]:
    if type(value) is str:
        return (value,)
    scalars = (each.text if isinstance(each, Date) else each for each in _scalars(value))
    return [each for each in scalars if isinstance(each, str)]


def is_blank(value: Any) -> bool:
    return value in (None, "", [], {})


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


def _scalars(value: Any) -> list[Any]:
    named = (_identifier(each) if isinstance(each, dict) else each for each in as_list(value))
    return [each for each in named if each is not None and not isinstance(each, list | dict)]


def _identifier(value: dict[str, Any]) -> Any:
    """What stands for an inline content, a taxonomy term or a choice."""
    if is_inline_content(value):
        return value.get("id")
    return value.get("codename", value.get("value"))
