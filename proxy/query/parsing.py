"""From a raw query string to a Query, in every spelling that real clients use.

It must be the raw string: decoding first would lose the difference between `,` and `%2C`, and
between `+` and `%20`.
"""

import re
from typing import Any
from urllib.parse import unquote_plus, unquote_to_bytes

from proxy.core.errors import InvalidRequest
from proxy.core.query import (
    ALL,
    DATE_UNITS,
    FIELD_PREFIX,
    MAX_DEPTH,
    MAX_SEARCH_WORDS,
    Facet,
    Filter,
    Query,
    SortKey,
    View,
)
from proxy.query.suggestions import Hints
from proxy.query.text import words_of

MAX_LIST_VALUES = 1000
MAX_FILTERS = 50
MAX_SORT_KEYS = 8
MAX_ALTERNATIVES = 10
MAX_SEARCHED_PATHS = 20
MAX_FACETS = 10
USUAL_FACET_VALUES, MAX_FACET_VALUES = 100, 1000

FILTER_PATHS = ("id", "contentType", "lastUpdate", "name", "source")
SORT_PATHS = ("contentType", "lastUpdate", "id", "name")
FACET_PATHS = ("contentType", "source", "lastUpdate")
LIST_OPERATORS = ("in", "nin", "all")
OPERATORS = (
    *LIST_OPERATORS,
    *("ne", "gt", "gte", "lt", "lte"),
    *("contains", "icontains", "notContains", "startsWith", "endsWith", "empty"),
)
_NEGATIONS = {"ne": "in", "nin": "in", "notContains": "contains"}
_FLAGS = {
    "includeTotalCount": "count",
    "allowPartialSources": "allow_partial_sources",
    "highlight": "highlight",
}
_PAGING = {"take": "take", "skip": "skip", "pagination[take]": "take", "pagination[skip]": "skip"}
PARAMETERS = (
    *FILTER_PATHS,
    *_FLAGS,
    *_PAGING,
    *("language", "sort", "select", "exclude", "includeRelatedContent", "format", "search"),
    *("searchIn", "facets"),
)
_HINTS = Hints(PARAMETERS, SORT_PATHS, OPERATORS)
_DEPTHS = {"false": 0, "true": 1, "all": MAX_DEPTH} | {str(n): n for n in range(MAX_DEPTH + 1)}

_KEY = re.compile(r"([^\[\]]+)(?:\[([^\[\]]*)\](\[\d*\])?)?")
_ALTERNATIVE = re.compile(r"or\[([0-9]{1,9})\]\[([^\[\]]+)\](?:\[([^\[\]]*)\](\[\d*\])?)?")
_ESCAPED_COMMA = re.compile("%2C", re.IGNORECASE)


def parse_query(raw: str) -> Query:
    parser = _Parser()
    for segment in raw.split("&"):
        if segment:
            raw_key, _, raw_value = segment.partition("=")
            parser.read(decode("query", raw_key.replace("+", " ")), raw_value)
    return parser.query()


def with_skip(raw: str, skip: int) -> str:
    """The same query string for another page."""
    kept = [
        segment
        for segment in raw.split("&")
        if segment and _PAGING.get(decode("query", segment.partition("=")[0])) != "skip"
    ]
    return "&".join([*kept, f"skip={skip}"])


def decode(key: str, raw: str) -> str:
    if "%" not in raw and raw.isascii():
        return raw
    try:
        return unquote_to_bytes(raw.encode(errors="surrogateescape")).decode()
    except UnicodeError:
        message = f"{key} is not percent-encoded UTF-8; write a literal % as %25"
        raise InvalidRequest(key, message) from None


def readings(key: str, raw: str) -> tuple[str, ...]:
    """The value with a raw `+` as a space, then, if it has one, as a plus."""
    if "+" not in raw:
        return (decode(key, raw),)
    return decode(key, raw.replace("+", " ")), decode(key, raw)


class _Group:
    """Filters that are joined by AND."""

    def __init__(self) -> None:
        self._filters: list[Filter] = []
        self._lists: dict[tuple[str, str], list[tuple[str, ...]]] = {}

    def __len__(self) -> int:
        return len(self._filters) + len(self._lists)

    def add(self, key: str, path: str, operator: str | None, index: str | None, raw: str) -> None:
        allowed = ("in", "ne", "nin") if path == "language" else OPERATORS
        if operator is not None and operator not in allowed:
            written = key[: key.rindex(f"[{operator}]{index or ''}")]
            hint = _HINTS.for_operator(written, operator, raw, allowed)
            raise InvalidRequest(key, f"Unknown operator '{operator}' in {key}; {hint}")
        if operator in LIST_OPERATORS:
            operands = self._lists.setdefault((path, operator), [])
            operands += (readings(key, value) for value in _split(raw))
            _at_most(MAX_LIST_VALUES, len(operands), key, "values")
        elif index:
            raise InvalidRequest(key, f"[{operator}] takes one value; use {path}[in] for a list")
        elif operator == "empty":
            wanted = "true" if not raw or _boolean(key, raw) else "false"
            self._filters.append(Filter(path, operator, ((wanted,),)))
        else:
            self._filters.append(_filter(path, operator or "in", [readings(key, raw)]))

    def filters(self) -> tuple[Filter, ...]:
        lists = [_filter(*key, operands) for key, operands in self._lists.items()]
        return (*self._filters, *lists)


class _Parser:
    def __init__(self) -> None:
        self._required = _Group()
        self._alternatives: dict[int, _Group] = {}
        self._sort: list[SortKey] = []
        self._searched: set[str] = set()
        self._facets: dict[Facet, None] = {}
        self._projection: dict[str, list[str]] = {}
        self._options: dict[str, Any] = {}
        self._flat = False

    def read(self, key: str, raw: str) -> None:
        if key == "_":
            return
        if key in _PAGING:
            self._set(key, _PAGING[key], _whole_number(key, raw))
        elif key in _FLAGS:
            self._set(key, _FLAGS[key], _boolean(key, raw))
        elif key == "includeRelatedContent":
            self._set(key, "depth", _depth(key, raw))
        elif key == "format":
            if decode(key, raw) != "flat":
                raise InvalidRequest(key, "format must be flat; leave it out for the ordinary form")
            self._flat = True
        elif key in ("select", "exclude"):
            names = self._projection.setdefault(key, [])
            names += (name.removeprefix(FIELD_PREFIX) for name in _names(key, raw))
            _at_most(MAX_LIST_VALUES, len(names), key, "values")
        elif key == "search":
            if words := _search_words(key, raw):
                self._set(key, "search", words)
        elif key == "searchIn":
            self._searched.update(_searched_path(key, name) for name in _names(key, raw))
            _at_most(MAX_SEARCHED_PATHS, len(self._searched), key, "fields")
        elif key == "facets":
            self._facets.update((_facet(key, term), None) for term in _names(key, raw))
            _at_most(MAX_FACETS, len(self._facets), key, "facets")
        elif key == "sort":
            for term in _names(key, raw):
                self._sort_by(key, term)
        elif parts := _ALTERNATIVE.fullmatch(key):
            self._add_alternative(key, parts, raw)
        elif not (parts := _KEY.fullmatch(key)):
            raise _unknown_parameter(key, raw)
        elif parts[1] == "sort" and not parts[3]:
            if not parts[2] or parts[2].isdigit():
                hint = _HINTS.for_parameter("order", decode(key, raw))
                raise InvalidRequest(key, f"Unknown parameter '{key}'; {hint}")
            self._sort_by(key, f"{parts[2]}:{decode(key, raw)}")
        elif parts[1] == "language" or _is_filterable(parts[1]):
            self._required.add(key, parts[1], parts[2], parts[3], raw)
            self._count_filters()
        else:
            raise _unknown_parameter(key, raw)

    def query(self) -> Query:
        filters = self._required.filters()
        languages = fields = ALL
        fallback: tuple[str, ...] = ()
        for each in filters:
            if each.path == "language":
                codes = frozenset(each.texts)
                languages = languages.less(codes) if each.negated else languages.narrowed(codes)
                if self._flat and not (each.negated or fallback):
                    fallback = tuple(dict.fromkeys(each.texts))
        if selected := self._projection.get("select"):
            fields = fields.narrowed(frozenset(selected))
        fields = fields.less(frozenset(self._projection.get("exclude", ())))
        return Query(
            tuple(each for each in filters if each.path != "language"),
            View(languages, fields, self._flat, fallback),
            tuple(self._sort),
            alternatives=tuple([group.filters() for group in self._alternatives.values()]),
            search_in=tuple(sorted(self._searched)),
            facets=tuple(self._facets),
            **self._options,
        )

    def _set(self, key: str, option: str, value: object) -> None:
        if self._options.setdefault(option, value) != value:
            raise InvalidRequest(key, f"{key} is given twice with different values; give it once")

    def _sort_by(self, key: str, term: str) -> None:
        path, colon, direction = term.rpartition(":")
        if not colon:
            path, direction = term, "asc"
        if path not in SORT_PATHS and not _is_field(path):
            ours = _HINTS.for_sort(term if direction == "desc" else path)
            raise InvalidRequest(key, f"Cannot sort by '{path}'; did you mean '{ours}'?")
        if direction not in ("asc", "desc"):
            message = f"The sort direction of {path} must be asc or desc, not '{direction}'"
            raise InvalidRequest(key, message)
        self._sort.append(SortKey(path, direction == "desc"))
        _at_most(MAX_SORT_KEYS, len(self._sort), "sort", "keys")

    def _add_alternative(self, key: str, parts: re.Match[str], raw: str) -> None:
        number, path, operator, index = parts.groups()
        if not _is_filterable(path):
            hint = f"give {path} outside or[…]" if path in PARAMETERS else None
            hint = hint or _HINTS.for_parameter(path, "")
            raise InvalidRequest(key, f"'{path}' in {key} is not a filter; {hint}")
        self._alternatives.setdefault(int(number), _Group()).add(key, path, operator, index, raw)
        _at_most(MAX_ALTERNATIVES, len(self._alternatives), "or", "alternatives")
        self._count_filters()

    def _count_filters(self) -> None:
        count = len(self._required) + sum(map(len, self._alternatives.values()))
        _at_most(MAX_FILTERS, count, "query", "filters")


def _filter(path: str, operator: str, operands: list[tuple[str, ...]]) -> Filter:
    return Filter(path, _NEGATIONS.get(operator, operator), tuple(operands), operator in _NEGATIONS)


def _is_field(path: str) -> bool:
    return path.startswith(FIELD_PREFIX) and path != FIELD_PREFIX


def _is_filterable(path: str) -> bool:
    return path in FILTER_PATHS or _is_field(path)


def _search_words(key: str, raw: str) -> tuple[str, ...]:
    text = readings(key, raw)[0].strip()
    words = words_of(text)
    _at_most(MAX_SEARCH_WORDS, len(words), key, "words")
    # Punctuation alone is a word that nothing holds: it must not list everything.
    return tuple(words or ["?"]) if text else ()


def _searched_path(key: str, name: str) -> str:
    if name == FIELD_PREFIX:
        raise InvalidRequest(key, f"{key} takes the names of fields, as in {key}=title,body")
    return name if name == "name" or _is_field(name) else FIELD_PREFIX + name


def _facet(key: str, term: str) -> Facet:
    path, colon, unit = term.rpartition(":")
    if not colon:
        path, unit = term, ""
    if path not in FACET_PATHS and not _is_field(path):
        kinds = f"a facet is {', '.join(FACET_PATHS)} or fields.<name>"
        ours = _HINTS.for_facet(path, FACET_PATHS)
        raise InvalidRequest(key, f"Cannot count by '{path}': {kinds}; did you mean '{ours}'?")
    if colon and unit not in DATE_UNITS:
        raise InvalidRequest(key, f"A date is counted by :year, :month or :day, not by ':{unit}'")
    if unit and path in ("contentType", "source"):
        raise InvalidRequest(key, f"{path} is not a date; leave out ':{unit}'")
    return Facet(path, unit)


def _split(raw: str) -> list[str]:
    if not raw:
        return []
    return raw.split(",") if "," in raw else _ESCAPED_COMMA.split(raw)


def _names(key: str, raw: str) -> list[str]:
    return [name for value in _split(raw) if (name := readings(key, value)[0].strip())]


def _whole_number(key: str, raw: str) -> int:
    text = decode(key, raw)
    if not (text.isascii() and text.isdigit() and len(text) <= 16):
        raise InvalidRequest(key, f"{key} must be a whole number from 0, such as {key}=10")
    return int(text)


def _boolean(key: str, raw: str) -> bool:
    text = decode(key, raw)
    if text not in ("true", "false"):
        raise InvalidRequest(key, f"{key} must be true or false")
    return text == "true"


def _depth(key: str, raw: str) -> int:
    depth = _DEPTHS.get(unquote_to_bytes(raw.encode(errors="replace")).decode(errors="replace"))
    if depth is None:
        raise InvalidRequest(key, f"{key} must be one of: false, true, 0..{MAX_DEPTH}, all")
    return depth


def _at_most(limit: int, count: int, key: str, things: str) -> None:
    if count > limit:
        raise InvalidRequest(key, f"{key} has more than {limit:,} {things}; send fewer")


def _unknown_parameter(key: str, raw: str) -> InvalidRequest:
    if key == "undefined":
        return InvalidRequest(
            key,
            "The query holds the bare word 'undefined': the caller's client dropped an option "
            "that it cannot send, such as a number or nin. Pass the value as a string.",
        )
    hint = _HINTS.for_parameter(key, unquote_plus(raw.encode(errors="replace").decode()))
    return InvalidRequest(key, f"Unknown parameter '{key}'; {hint}")
