"""How Contentful answers a query for a list: filters, order, paging, locales and includes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from proxy.core.content import Json

MAX_LIMIT = 1000
_OPTIONS = {
    "locale",
    "limit",
    "skip",
    "order",
    "select",
    "include",
    "cursor",
    "pageNext",
    "pagePrev",
}
_PATHS = {"content_type": "sys.contentType.sys.id"}


class Space(NamedTuple):
    """What one of the APIs can see, with values in all locales."""

    entries: list[Json]
    assets: list[Json]
    content_types: list[Json]
    locales: list[Json]
    tags: list[Json]
    deletions: list[Json]


class Refusal(Exception):
    def __init__(self, status: int, name: str, message: str, details: Json | None = None) -> None:
        self.status = status
        self.body: Json = {"sys": {"type": "Error", "id": name}, "message": message}
        self.body |= {"details": details} if details else {}
        self.body["requestId"] = "simulated"


def link(kind: str, key: str) -> Json:
    return {"sys": {"type": "Link", "linkType": kind, "id": key}}


def single(space: Space, name: str, key: str, query: dict[str, str]) -> Json:
    """The bare resource, with no includes."""
    for found in listing(space, name, query | {"sys.id": key, "include": "0"})["items"]:
        return dict(found)
    kind = "Entry" if name == "entries" else name.removesuffix("s").title().replace("_", "")
    raise Refusal(404, "NotFound", "The resource could not be found.", {"type": kind, "id": key})


def listing(space: Space, name: str, query: dict[str, str], path: str = "") -> Json:
    limit = int(query.get("limit", MAX_LIMIT if name == "locales" else 100))
    cursor = query.get("pageNext") or query.get("pagePrev")
    skip = int(cursor.removeprefix("row-") if cursor else query.get("skip", 0))
    if limit > MAX_LIMIT:
        raise _invalid("limit")
    default = next(each["code"] for each in space.locales if each["default"])
    locale = query.get("locale", default)
    if locale not in ("*", *(each["code"] for each in space.locales)):
        raise Refusal(400, "BadRequest", f"Unknown locale: {locale}")

    rows: list[Json] = getattr(space, name)
    for key in sorted(query.keys() - _OPTIONS):
        matches = _filter(space, query, key, default if locale == "*" else locale)
        rows = list(filter(matches, rows))
    for key in reversed(query["order"].split(",") if "order" in query else []):
        value = _value_of(space, query, key.lstrip("-"), default if locale == "*" else locale)
        rows = sorted(rows, key=value, reverse=key.startswith("-"))
    items = rows[skip : skip + limit]
    body = {"sys": {"type": "Array"}, "total": len(rows), "skip": skip, "limit": limit}
    if query.get("cursor") == "true":
        pages = _pages(path, skip, limit, len(rows))
        body = {"sys": body["sys"], "limit": limit, "pages": pages}
    if query.get("select") == "sys":
        return body | {"items": [{"sys": each["sys"]} for each in items]}
    if name not in ("entries", "assets"):
        return body | {"items": items}
    show = partial(_in_locale, space, locale)
    if "select" in query:
        items = [_selected(each, query["select"].split(",")) for each in items]
    body["items"] = list(map(show, items))
    if name != "entries" or query.get("include") == "0":
        return body
    if found := _includes(space, items, int(query.get("include", 1))):
        body["includes"] = {kind: list(map(show, each)) for kind, each in found.items()}
    stored = {(row["sys"]["type"], row["sys"]["id"]) for row in (*space.entries, *space.assets)}
    if dangling := sorted(set(_links([each.get("fields") for each in items])) - stored):
        body["errors"] = [
            {"sys": {"id": "notResolvable", "type": "error"}, "details": link(*each)["sys"]}
            for each in dangling
        ]
    return body


def _pages(path: str, skip: int, limit: int, total: int) -> Json:
    following = {"next": f"{path}?pageNext=row-{skip + limit}"} if skip + limit < total else {}
    return following | ({"prev": f"{path}?pagePrev=row-{max(0, skip - limit)}"} if skip else {})


def _selected(row: Json, paths: list[str]) -> Json:
    def part(name: str) -> Json:
        return {k: v for k, v in row[name].items() if name in paths or f"{name}.{k}" in paths}

    return {"sys": part("sys"), "fields": part("fields")}


def _filter(space: Space, query: dict[str, str], key: str, locale: str) -> Callable[[Json], bool]:
    path, _, operator = _PATHS.get(key, key).removesuffix("]").partition("[")
    content_type = _content_type(space, query.get("content_type"))
    if key == "content_type" and not content_type:
        raise _invalid(key, "unknownContentType")
    if not path.startswith(("sys.", "fields.")) or operator not in ("", "ne", "in", "gt", "exists"):
        raise _invalid(key)
    wanted = set(query[key].split(",")) if operator == "in" else {query[key]}
    if operator == "gt":
        return lambda row: _value_of(space, query, path, locale)(row) > query[key]
    if path.startswith("sys."):
        return lambda row: (_at(row, path) in wanted) != (operator == "ne")
    if not content_type:
        raise Refusal(400, "BadRequest", "A content type is needed to filter by a field.")
    if not any(f"fields.{f['id']}" == path and f["type"] != "Text" for f in content_type["fields"]):
        raise _invalid(key)
    value = _value_of(space, query, path, locale)
    if operator == "exists":
        return lambda row: (value(row) not in ("", "None")) == (query[key] == "true")
    return lambda row: (value(row) in wanted) != (operator == "ne")


def _value_of(space: Space, query: dict[str, str], path: str, locale: str) -> Callable[[Json], str]:
    """A row's value as text, which is how a date is stored."""
    if path.startswith("sys."):
        return partial(_at, path=path)
    if "content_type" not in query:
        raise Refusal(400, "BadRequest", "A content type is needed to order by a field.")
    return lambda row: _at(_in_locale(space, locale, row), path)


def _in_locale(space: Space, locale: str, row: Json) -> Json:
    if locale == "*":
        return row
    fallbacks = {each["code"]: each["fallbackCode"] for each in space.locales}
    default = next(each["code"] for each in space.locales if each["default"])
    content_type = _content_type(space, _at(row, "sys.contentType.sys.id"))
    shared = {field["id"] for field in content_type.get("fields", ()) if not field["localized"]}
    fields = {}
    for name, values in row.get("fields", {}).items():
        code = default if name in shared else locale
        while code and code not in values:
            code = fallbacks[code]
        if code:
            fields[name] = values[code]
    return row | {"sys": row["sys"] | {"locale": locale}, "fields": fields}


def _includes(space: Space, items: list[Json], depth: int) -> dict[str, list[Json]]:
    """The targets, less the entries that are among the items."""
    seen = {("Entry", _at(each, "sys.id")) for each in items}
    found: dict[str, list[Json]] = {}
    for _ in range(depth):
        wanted = set(_links([each.get("fields") for each in items])) - seen
        seen |= wanted
        stored = (*space.entries, *space.assets)
        items = [row for row in stored if (row["sys"]["type"], row["sys"]["id"]) in wanted]
        for row in items:
            found.setdefault(row["sys"]["type"], []).append(row)
    return found


def _links(value: Any) -> Iterator[tuple[str, str]]:
    if _at(value, "sys.type") == "Link":
        yield _at(value, "sys.linkType"), _at(value, "sys.id")
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _links(inner)


def _content_type(space: Space, name: str | None) -> Json:
    return next((each for each in space.content_types if each["sys"]["id"] == name), {})


def _at(value: Any, path: str) -> str:
    for key in path.split("."):
        value = value.get(key, "") if isinstance(value, dict) else ""
    return str(value)


def _invalid(key: str, name: str = "unknown") -> Refusal:
    details = {"errors": [{"name": name, "path": [key]}]}
    return Refusal(400, "InvalidQuery", "The query is invalid.", details)
