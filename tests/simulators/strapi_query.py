"""Strapi's query language, for its simulator: nested parameters, filters, sorting and paging."""

import operator
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import ceil
from typing import Any

from proxy.core.content import Json

MAX_ARRAY = 100
DEFAULT_LIMIT = 25

_TESTS: dict[str, Callable[[Any, Any], bool]] = {
    "$eq": operator.eq,
    "$gt": operator.gt,
    "$gte": operator.ge,
    "$lt": operator.lt,
    # A longer array is parsed as an object, and the filter is dropped without a word.
    "$in": lambda value, allowed: isinstance(allowed, dict) or value in allowed,
}


class Refusal(Exception):
    """With a status, a message, and perhaps the key that is refused."""


def parse(pairs: Iterable[tuple[str, str]]) -> Json:
    """`a[b][0]=x` as `{"a": {"b": ["x"]}}`."""
    query: Json = {}
    for key, value in pairs:
        *parents, last = re.findall(r"[^\[\]]+", key)
        inner = query
        for name in parents:
            inner = inner.setdefault(name, {})
        inner[last] = value
    return {key: _with_arrays(value) for key, value in query.items()}


def matches(
    row: Json, filters: Json, linked: Callable[[Json, str], list[Json]] = lambda row, name: []
) -> bool:
    """`linked` gives the rows that one of a row's relations leads to."""
    for name, rule in filters.items():
        if name in ("$and", "$or"):
            results = (matches(row, each, linked) for each in rule)
            passes = all(results) if name == "$and" else any(results)
        elif name not in row:
            raise Refusal(400, f"Invalid key {name}")
        elif isinstance(rule, str):
            passes = row[name] == rule
        elif rule.keys() <= {*_TESTS, "$null", "$notNull"}:
            passes = all(_passes(row[name], name, test, rule[test]) for test in rule)
        else:
            passes = any(matches(target, rule, linked) for target in linked(row, name))
        if not passes:
            return False
    return True


def filtered_names(filters: Json) -> Iterator[str]:
    for name, rule in filters.items():
        if name in ("$and", "$or"):
            yield from (inner for each in rule for inner in filtered_names(each))
        else:
            yield name


def sorted_by(rows: list[Json], order: str) -> list[Json]:
    for key in reversed(order.split(",")):
        name, _, direction = key.partition(":")
        rows = sorted(rows, key=partial(_rank, name), reverse=direction == "desc")
    return rows


def paged(rows: list[Json], query: Json, max_limit: int) -> Json:
    asked = query.get("pagination", {})
    size = min(int(asked.get("limit") or asked.get("pageSize") or DEFAULT_LIMIT), max_limit)
    counts = {"total": len(rows)}
    if asked.keys() & {"start", "limit"}:
        if asked.keys() & {"page", "pageSize"}:
            raise Refusal(400, "Cannot use both page & offset pagination in the same query")
        start = int(asked.get("start", 0))
        meta = {"start": start, "limit": size}
    else:
        meta = {"page": int(asked.get("page", 1)), "pageSize": size}
        start = (meta["page"] - 1) * size
        counts["pageCount"] = ceil(len(rows) / size)
    if asked.get("withCount") != "false":
        meta |= counts
    return {"data": rows[start : start + size], "meta": {"pagination": meta}}


def _passes(value: Any, name: str, test: str, operand: Any) -> bool:
    if test in ("$null", "$notNull"):
        return (value is None) == ((test == "$null") == (operand == "true"))
    if value is None:
        return False
    if name == "id":
        return _TESTS[test](value, [*map(int, operand)] if test == "$in" else int(operand))
    return _TESTS[test](str(value), operand)


def _rank(name: str, row: Json) -> tuple[bool, bool, Any]:
    """As in PostgreSQL, null is above any value."""
    return row[name] is None, isinstance(row[name], str), row[name]


def _with_arrays(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    inner = {key: _with_arrays(each) for key, each in value.items()}
    is_array = len(inner) <= MAX_ARRAY and all(key.isdecimal() for key in inner)
    return list(inner.values()) if is_array else inner
