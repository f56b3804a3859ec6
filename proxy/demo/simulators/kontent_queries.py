"""How Kontent.ai reads a query: filters, order, paging and the choice of elements."""

import re
from collections.abc import Mapping
from typing import Any

from yarl import URL

from proxy.core.content import Json

_FILTER = re.compile(r"(system|elements)\.(\w+)(?:\[(eq|neq|in|gt|nempty|contains)\])?")
_OPTIONS = {"language", "order", "depth", "elements", "excludeElements"}
_PAGING = {"skip", "limit", "includeTotalCount"}


def is_known(parameter: str) -> bool:
    return parameter in _OPTIONS or parameter in _PAGING or bool(_FILTER.fullmatch(parameter))


def codename(item: Json) -> str:
    return str(item["system"]["codename"])


def passing(items: list[Json], query: Mapping[str, str]) -> list[Json]:
    for key, text in query.items():
        if rule := _FILTER.fullmatch(key):
            items = [
                each for each in items if _passes(_value(each, rule[1], rule[2]), rule[3], text)
            ]
    return items


def sorted_by(order: str | None, items: list[Json]) -> list[Json]:
    items = sorted(items, key=codename)
    if order:
        part, _, name = order.partition("[")[0].partition(".")
        items.sort(
            key=lambda item: str(_value(item, part, name) or ""), reverse=order.endswith("[desc]")
        )
    return items


def paged(url: URL, rows: list[Json]) -> tuple[list[Json], Json]:
    """A page and its `pagination`. With no `limit`, `skip` has no effect."""
    limit = int(url.query.get("limit", 0))
    skip = int(url.query.get("skip", 0)) if limit else 0
    page = rows[skip : skip + limit] if limit else rows
    following = url.update_query(skip=skip + limit) if skip + len(page) < len(rows) else ""
    pagination = {"skip": skip, "limit": limit, "count": len(page), "next_page": str(following)}
    if url.query.get("includeTotalCount", "").lower() == "true":
        pagination["total_count"] = len(rows)
    return page, pagination


def trimmed(item: Json, query: Mapping[str, str]) -> Json:
    only, without = query.get("elements"), query.get("excludeElements", "")
    if not (only or without):
        return item
    elements = item["elements"] if isinstance(item["elements"], dict) else {}
    names = set(only.split(",") if only else elements) - set(without.split(","))
    return item | {"elements": {name: each for name, each in elements.items() if name in names}}


def linked_names(items: list[Json]) -> set[str]:
    elements = [element for item in items for element in item["elements"].values()]
    return {name for e in elements if e["type"] == "modular_content" for name in e["value"]}


def _value(item: Json, part: str, name: str) -> Any:
    if part == "system":
        return item["system"].get(name)
    element = item["elements"].get(name)
    return element.get("value") if isinstance(element, dict) else None


def _passes(value: Any, operator: str | None, text: str) -> bool:
    if operator == "nempty":
        return value not in (None, "", [])
    if operator == "gt":
        return isinstance(value, str) and value > text
    if operator == "in":
        return value in text.split(",")
    if operator == "contains":
        return isinstance(value, list) and text in value
    return bool(value == text) != (operator == "neq")
