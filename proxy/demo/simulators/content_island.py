"""Content Island's read API. Its expansion has no budget of 500 contents."""

import re
from collections.abc import Iterator
from hashlib import sha256
from typing import Any

from aiohttp import web

from proxy.core.content import Json
from proxy.core.dates import format_instant
from proxy.demo.simulators.base import Simulator, json_response
from proxy.demo.site import Entry, FieldModel

_TYPES = {
    "text": "short-text",
    "slug": "short-text",
    "html": "long-text",
    "date": "date-time",
    "image": "media",
}
_TS_TYPES = {"number": "number", "boolean": "boolean", "image": "Media", "links": "string[]"}
_PARAMETERS = re.compile(r"(contentType|id)(\[in\])?|language|take|skip|sort|fields\.\w+")
_DEPTHS = {"false": 0, "true": 1, "all": 15} | {str(depth): depth for depth in range(16)}


class ContentIslandSimulator(Simulator):
    kind = "content-island"
    ignores_order = False
    """As behind a gateway that drops the parameter."""
    max_take = 10**9
    """The vendor documents no limit on a page, but may have one."""

    def prepare(self) -> None:
        self.models: list[Json] = [
            {
                "id": _object_id(f"type {name}"),
                "name": name,
                "type": "entity",
                "fields": [
                    {
                        "id": _object_id(f"{name} {field}"),
                        "name": field,
                        "type": _type(model),
                        "tsType": _TS_TYPES.get(model.kind, "string"),
                        "isArray": model.kind == "links",
                    }
                    for field, model in fields.items()
                ],
            }
            for name, fields in self.site.types.items()
        ]

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/1.0/project", self._project),
            web.get("/api/1.0/contents", self._contents),
            web.get("/api/1.0/contents/size", self._contents),
            web.get("/api/1.0/content", self._contents),
            web.get("/api/1.0/contents/{id}", self._contents),
        ]

    def vendor_id(self, type_name: str, key: str) -> str:
        return _object_id(key)

    def refuse(self, request: web.Request) -> web.Response | None:
        if (
            request.headers.get("Authorization", "").replace("PREVIEW_", "")
            != f"Bearer {self.token}"
        ):
            return _error(401, "UNAUTHORIZED")
        return None

    def render(self, entry: Entry) -> Json:
        return {
            "id": _object_id(entry.key),
            "name": entry.name,
            "contentType": {"id": _object_id(f"type {entry.type}"), "name": entry.type},
            "lastUpdate": format_instant(entry.updated),
            "status": "draft" if entry.draft else "published",
            "fields": list(self._fields(entry)),
        }

    def _fields(self, entry: Entry) -> Iterator[Json]:
        for language, values in self.variants(entry).items():
            for name, model in self.site.types[entry.type].items():
                if values.get(name) is not None:
                    yield {
                        "id": _object_id(f"{entry.key} {name} {language}"),
                        "name": name,
                        "value": _value(model, values[name]),
                        "type": _type(model),
                        "isArray": model.kind == "links",
                        "language": language,
                    }

    async def _project(self, request: web.Request) -> web.Response:
        project = {"id": _object_id("project"), "name": "Simulated project"}
        return json_response(
            project | {"languages": self.site.languages, "contentTypes": self.models}
        )

    async def _contents(self, request: web.Request) -> web.Response:
        query = {**request.query, **request.match_info}
        depth = _DEPTHS.get(query.pop("includeRelatedContent", "false"))
        if depth is None:
            return _error(400, "VALIDATION_ERROR")
        ids = (query.get("id[in]") or query.get("id") or "0" * 24).split(",")
        if not all(map(_PARAMETERS.fullmatch, query)) or not all(
            re.fullmatch("[0-9a-f]{24}", x) for x in ids
        ):
            return _error(400, "VALIDATION_ERROR")
        skip, take = int(query.pop("skip", 0)), int(query.pop("take", 10**9))
        preview = "PREVIEW_" in request.headers["Authorization"]
        rows = self.remembered((preview, *query.items()), lambda: self._select(query, preview))
        if request.path.endswith("/size"):
            return json_response(len(rows))
        is_list = request.path.endswith("/contents")
        rows = rows[skip : skip + min(take, self.max_take) if is_list else skip + 1]
        if not (is_list or rows):
            return _error(404, "NOT_FOUND")
        rows, headers = self._expanded(rows, depth, preview)
        return json_response(rows if is_list else rows[0], headers=headers)

    def _expanded(
        self, rows: list[Json], depth: int, preview: bool
    ) -> tuple[list[Json], dict[str, str]]:
        """A link back to a content that holds it stays an id."""
        headers = {"X-Related-Content-Resolved-Depth": "0"}
        if not depth:
            return rows, headers
        targets, levels = {row["id"]: row for row in self.visible(preview)}, {0}

        def opened(row: Json, path: tuple[str, ...]) -> Json:
            fields = [
                field | {"value": linked(field["value"], (*path, row["id"]))}
                if "|" in field["type"]
                else field
                for field in row["fields"]
            ]
            return row | {"fields": fields}

        def linked(value: Any, path: tuple[str, ...]) -> Any:
            if isinstance(value, list):
                return [linked(each, path) for each in value]
            if value in path or value not in targets:
                return value
            if len(path) > depth:
                headers["X-Related-Content-Partial"] = "true"
                return value
            levels.add(len(path))
            return opened(targets[value], path)

        rows = [opened(row, ()) for row in rows]
        return rows, headers | {"X-Related-Content-Resolved-Depth": str(max(levels))}

    def _select(self, query: dict[str, str], preview: bool) -> list[Json]:
        rows = sorted(self.visible(preview), key=lambda row: str(row.get("id")))
        if language := query.get("language"):
            rows = [
                row | {"fields": [f for f in row["fields"] if f["language"] == language]}
                for row in rows
            ]
        for key, text in query.items():
            if key.startswith("contentType"):
                names = text.split(",") if key.endswith("[in]") else [text]
                rows = [row for row in rows if row["contentType"]["name"] in names]
            elif key in ("id", "id[in]"):
                ids = set(text.split(","))
                rows = [row for row in rows if row.get("id") in ids]
            elif key.startswith("fields."):
                wanted = (key.removeprefix("fields."), text)
                rows = [
                    row
                    for row in rows
                    if any((f["name"], f["value"]) == wanted for f in row["fields"])
                ]
        if (sort := query.get("sort")) and not self.ignores_order:
            key, _, direction = sort.partition(":")
            rows.sort(key=lambda row: _sort_value(row, key), reverse=direction == "desc")
        return rows


def _sort_value(row: Json, key: str) -> list[Any]:
    """A list, so that a missing value has a place."""
    if not key.startswith("fields."):
        return [str(row.get(key) or "")]
    return [str(f.get("value")) for f in row["fields"] if f and f"fields.{f['name']}" == key][:1]


def _object_id(seed: str) -> str:
    return sha256(seed.encode()).hexdigest()[:24]


def _type(model: FieldModel) -> str:
    if model.target:
        return f"{_object_id(f'type {model.target}')}|{model.target}"
    return _TYPES.get(model.kind, model.kind)


def _value(model: FieldModel, value: Any) -> Any:
    match model.kind:
        case "link":
            return _object_id(value)
        case "links":
            return [_object_id(key) for key in value]
        case "date":
            return format_instant(value)
        case "image":
            return {"name": value, "url": f"https://media.example/{value}"}
    return value


def _error(status: int, code: str) -> web.Response:
    return json_response({"error": {"code": code, "message": code, "requestId": "0"}}, status)
