"""Flotiq's content API, with the Multilingual plugin and the Draft & Public workflow."""

import re
from collections.abc import Container
from math import ceil
from typing import Any

import orjson
from aiohttp import web

from proxy.core.content import Json
from proxy.demo.simulators.base import Delivery, Simulator, json_response
from proxy.demo.site import Entry, FieldModel

MAX_LIMIT = 1000

_INPUTS = {
    "text": "text",
    "slug": "text",
    "html": "richtext",
    "number": "number",
    "boolean": "checkbox",
    "date": "dateTime",
    "image": "datasource",
    "link": "datasource",
    "links": "datasource",
}


class FlotiqSimulator(Simulator):
    kind = "flotiq"
    ignores_order = False
    """As behind a gateway that drops the parameter."""
    hydrates = True
    forbidden_types: Container[str] = ()
    """Those outside the key's scope."""

    def prepare(self) -> None:
        self.definitions = {name: self._definition(name) for name in self.site.types}
        # System types are served by the same routes, to the same key.
        self.definitions |= {
            name: {"name": name, "internal": True} for name in ("_media", "_webhooks")
        }
        self.put_object("_webhooks", {"id": "hook", "headers": [{"value": self.webhook_secret}]})

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/internal/contenttype", self._types),
            web.get("/api/v1/content/{type}", self._list),
            web.get("/api/v1/content/{type}/{id}", self._one),
            web.get("/api/v1/search", self._search),
            web.get("/image/{size}/{file:.+}", self._image),
        ]

    def vendor_id(self, type_name: str, key: str) -> str:
        return f"{type_name}:{key}"

    def vendor_settings(self) -> Json:
        return {"languages": list(self.site.languages)}

    def refuse(self, request: web.Request) -> web.Response | None:
        if request.path.startswith("/image/"):
            return None
        if request.headers.get("X-AUTH-TOKEN", request.query.get("auth_token")) != self.token:
            return json_response({"code": 401, "message": "Unauthorized"}, 401)
        if request.match_info.get("type", "") in self.forbidden_types:
            return json_response({"code": 403, "message": "Forbidden"}, 403)
        for name in ("limit", "page"):
            if not re.fullmatch("[1-9][0-9]*", request.query.get(name, "1")):
                return json_response({name: ["Must be a positive number"]}, 400)
        if int(request.query.get("limit", 20)) > MAX_LIMIT:
            return json_response({"limit": [f"At most {MAX_LIMIT}"]}, 400)
        return None

    def webhook(self, entry: Entry, *, removed: bool = False) -> Delivery:
        event = {
            "webhookId": "hook",
            "action": "Delete" if removed else "Update",
            "contentTypeName": entry.type,
            "ref": f"/api/v1/content/{entry.type}/{entry.key}/version/2",
            "payload": {"id": entry.key} if removed else self.render(entry),
        }
        return Delivery({"X-Webhook-Secret": self.webhook_secret}, orjson.dumps(event))

    def put_object(self, type_name: str, row: Json) -> None:
        """Store an object as the vendor would export it."""
        internal = {"contentType": type_name, "createdAt": "", "updatedAt": "", "deletedAt": ""}
        self.put_record(f"{type_name}/{row['id']}", {"internal": internal} | row)

    def record_key(self, entry: Entry) -> str:
        return f"{entry.type}/{entry.key}"

    def render(self, entry: Entry) -> Json:
        default, *others = (
            {"__language": language} | self._values(entry.type, values)
            for language, values in self.variants(entry).items()
        )
        del default["__language"]
        internal = {
            "contentType": entry.type,
            "objectTitle": entry.name,
            "createdAt": "2026-01-01T00:00:00+00:00",
            "updatedAt": entry.updated.isoformat(timespec="seconds"),
            "deletedAt": "",
            "publishedAt": "",
            "status": "draft" if entry.draft else "public",
        }
        return {
            "id": entry.key,
            **default,
            **({"__translations": others} if others else {}),
            "internal": internal,
        }

    def _values(self, type_name: str, values: Json) -> Json:
        models = self.site.types[type_name]
        return {
            name: self._value(model, values[name])
            for name, model in models.items()
            if values.get(name) is not None
        }

    def _value(self, model: FieldModel, value: Any) -> Any:
        match model.kind:
            case "date":
                return value.strftime("%Y-%m-%dT%H:%M")
            case "image":
                media_id = f"_media-{value.partition('.')[0]}"
                media = {"id": media_id, "url": f"/image/0x0/{media_id}.jpg", "fileName": value}
                self.put_object(
                    "_media", media | {"mimeType": "image/jpeg", "width": 800, "height": 600}
                )
                return [_link("_media", media_id)]
            case "link" | "links":
                return [
                    _link(model.target, key) for key in ([value] if model.kind == "link" else value)
                ]
        return value

    def _definition(self, name: str) -> Json:
        configs: Json = {}
        for field, model in self.site.types[name].items():
            configs[field] = {"label": field, "inputType": _INPUTS[model.kind]}
            if _INPUTS[model.kind] == "datasource":
                target = {"relationContenttype": model.target or "_media"}
                configs[field]["validation"] = target | {"relationMultiple": model.kind == "links"}
        if len(self.site.languages) > 1:
            inner = configs | {"__language": {"inputType": "text"}}
            configs["__translations"] = {
                "inputType": "object",
                "items": {"propertiesConfig": inner},
            }
        meta = {"order": list(configs), "propertiesConfig": configs}
        return {"id": f"definition-{name}", "name": name, "internal": False, "metaDefinition": meta}

    async def _types(self, request: web.Request) -> web.Response:
        wanted = request.query.get("internal")
        rows = [
            d
            for d in self.definitions.values()
            if wanted in (None, str(int(bool(d.get("internal")))))
        ]
        return json_response(_page(request, rows))

    async def _list(self, request: web.Request) -> web.Response:
        if request.match_info["type"] not in self.definitions:
            return _not_found()
        question = (
            request.path,
            request.headers.get("X-MODE"),
            request.headers.get("x-visibility"),
            *(pair for pair in request.query.items() if pair[0] != "page"),
        )
        body = _page(request, self.remembered(question, lambda: self._select(request)))
        return json_response(self._hydrated(body, self._depth(request)))

    async def _one(self, request: web.Request) -> web.Response:
        wanted = "{type}/{id}".format_map(request.match_info).lower()
        for row in self._readable(request, [key for key in self.records if key.lower() == wanted]):
            return json_response(self._hydrated(row, self._depth(request)))
        return _not_found()

    async def _search(self, request: web.Request) -> web.Response:
        if not (text := request.query.get("q", "").lower()):
            return json_response({"q": ["Required"]}, 400)
        types = [name for key, name in request.query.items() if key.startswith("content_type[")]
        hits = [
            {"item": row, "score": 1.0}
            for row in self._readable(request)
            if not types or row["internal"]["contentType"] in types
            if text == "*" or any(text in str(value).lower() for value in row.values())
        ]
        body: Json = _page(request, hits) | {"summary": {"aggregations": []}}
        return json_response(self._hydrated(body, self._depth(request)))

    async def _image(self, request: web.Request) -> web.Response:
        media_id = re.split("[./]", request.match_info["file"])[0]
        if f"_media/{media_id}" not in self.records:
            return _not_found()
        return web.Response(body=media_id.encode(), content_type="image/jpeg")

    def _readable(self, request: web.Request, keys: list[str] | None = None) -> list[Json]:
        rows = self.visible(request.headers.get("X-MODE") == "preview", keys)
        if request.headers.get("x-visibility") != "public":
            return rows
        return [row for row in rows if row["internal"].get("workflowState", "public") == "public"]

    def _select(self, request: web.Request) -> list[Json]:
        type_name, ids = request.match_info["type"], request.query.getall("ids[]", None)
        rows = self._readable(request, ids and [f"{type_name}/{each}" for each in ids])
        rows = [row for row in rows if row["internal"]["contentType"] == type_name]
        for name, rule in orjson.loads(request.query.get("filters", "{}")).items():
            if rule["type"] != "equals":
                raise web.HTTPNotImplemented
            rows = [row for row in rows if str(row.get(name)).lower() == rule["filter"].lower()]
        if self.ignores_order:
            return rows
        *parents, name = request.query.get("order_by", "internal.createdAt").split(".")
        descending = request.query.get("order_direction") == "desc"
        return sorted(
            rows,
            key=lambda row: str((row["internal"] if parents else row).get(name) or ""),
            reverse=descending,
        )

    def _depth(self, request: web.Request) -> int:
        return {"1": 1, "2": 2}.get(request.query.get("hydrate", ""), 0) if self.hydrates else 0

    def _hydrated(self, value: Any, depth: int) -> Any:
        if depth and isinstance(value, list):
            return [self._hydrated(each, depth) for each in value]
        if not (depth and isinstance(value, dict)):
            return value
        if isinstance(value.get("dataUrl"), str):
            targets = self.visible(False, [value["dataUrl"].removeprefix("/api/v1/content/")])
            return self._hydrated(targets[0], depth - 1) if targets else value
        return {key: self._hydrated(inner, depth) for key, inner in value.items()}


def _not_found() -> web.Response:
    return json_response({"code": 404, "message": "Not found"}, 404)


def _link(type_name: str | None, key: str) -> Json:
    return {"type": "internal", "dataUrl": f"/api/v1/content/{type_name}/{key}"}


def _page(request: web.Request, rows: list[Json]) -> Json:
    limit, page = int(request.query.get("limit", 20)), int(request.query.get("page", 1))
    data = rows[(page - 1) * limit : page * limit]
    totals = {"total_count": len(rows), "total_pages": ceil(len(rows) / limit)}
    return totals | {"current_page": page, "count": len(data), "data": data}
