"""Kontent.ai's Delivery API. A record is `{"variants": {language: item}, "components": {…}}`."""

import base64
import hmac
import json
from bisect import bisect_right
from datetime import UTC, datetime
from typing import Any
from uuid import NAMESPACE_URL, UUID, uuid5

from aiohttp import web

from proxy.core.content import Json
from proxy.core.dates import format_instant
from proxy.demo.simulators.base import Delivery, Simulator, json_response
from proxy.demo.simulators.kontent_queries import (
    codename,
    is_known,
    linked_names,
    paged,
    passing,
    sorted_by,
    trimmed,
)
from proxy.demo.site import Entry, FieldModel

ENVIRONMENT = "00000000-0000-4000-8000-00000000cafe"
MAX_URL = 2000
MAX_ITEMS = 2000

_ELEMENTS = {
    "text": "text",
    "slug": "url_slug",
    "html": "rich_text",
    "number": "number",
    "boolean": "multiple_choice",
    "date": "date_time",
    "image": "asset",
    "link": "modular_content",
    "links": "modular_content",
}
_SYNC_LISTS = ("items", "types", "languages", "taxonomies")


class KontentSimulator(Simulator):
    kind = "kontent"
    preview_token = "simulated-preview-token"
    ignores_order = False
    """As behind a gateway that drops the parameter."""
    feed_page_size = 1000
    sync_page_size = 500

    def prepare(self) -> None:
        self.types: list[Json] = [
            {
                "system": {"id": _uuid(f"type {name}"), "name": name.title(), "codename": name},
                "elements": {
                    field: {"type": _ELEMENTS[model.kind], "name": field}
                    for field, model in fields.items()
                },
            }
            for name, fields in self.site.types.items()
        ]
        self.taxonomies: list[Json] = []
        self._edge_copies: dict[str, Json] = {}
        self._history: list[tuple[str, str, Json]] = []
        self._oldest_token = 0

    def routes(self) -> list[web.RouteDef]:
        handlers = {
            "types": self._types,
            "types/{name}": self._type,
            "types/{name}/elements/{element}": self._type,
            "taxonomies": self._taxonomies,
            "taxonomies/{name}": self._taxonomy,
            "languages": self._languages,
            "items": self._items,
            "items/{name}": self._item,
            "items/{name}/used-in": self._used_in,
            "items-feed": self._feed,
        }
        return [
            *(web.get(f"/{ENVIRONMENT}/{path}", handler) for path, handler in handlers.items()),
            web.post(f"/v2/{ENVIRONMENT}/sync/init", self._sync_init),
            web.get(f"/v2/{ENVIRONMENT}/sync", self._sync),
        ]

    def put(self, entry: Entry) -> None:
        old = self.entries.get(entry.key)
        super().put(entry)
        languages = self.variants(entry)
        for language in self.variants(old or entry) | languages:
            change_type = "changed" if language in languages else "deleted"
            self.log_change("items", change_type, self._system(entry, language))

    def remove(self, key: str) -> Entry:
        entry = super().remove(key)
        for language in self.variants(entry):
            self.log_change("items", "deleted", self._system(entry, language))
        return entry

    def expire_sync_tokens(self) -> None:
        """The vendor does not say how long they last."""
        self._oldest_token = len(self._history)

    def log_change(self, list_name: str, change_type: str, system: Json) -> None:
        """Add to one of the sync feed's four lists."""
        self._history.append((list_name, change_type, system))

    def vendor_id(self, type_name: str, key: str) -> str:
        return key

    def vendor_settings(self) -> Json:
        return {"environment_id": ENVIRONMENT}

    def refuse(self, request: web.Request) -> web.Response | None:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or token not in (self.token, self.preview_token):
            return _error(401, "Missing or invalid access token.")
        if len(self.url + request.raw_path) > MAX_URL:
            return _error(414, "The URL is too long.")
        if not all(map(is_known, request.query)):
            return _error(400, "Unknown parameter.")
        return None

    def webhook(self, entry: Entry, *, removed: bool = False) -> Delivery:
        system = self._system(entry, self.site.languages[0])
        return self.notify(("content_item", "unpublished" if removed else "published", system))

    def notify(self, *events: tuple[str, str, Json]) -> Delivery:
        """A signed batch of (object type, action, system) events, with the vendor's CRLFs."""
        slot = {"environment_id": ENVIRONMENT, "delivery_slot": "published"}
        notifications = [
            {"data": {"system": system}, "message": slot | {"object_type": kind, "action": action}}
            for kind, action, system in events
        ]
        body = json.dumps({"notifications": notifications}, indent=2).replace("\n", "\r\n").encode()
        signature = base64.b64encode(hmac.digest(self.webhook_secret.encode(), body, "sha256"))
        return Delivery({"X-Kontent-ai-Signature": signature.decode()}, body)

    def render(self, entry: Entry) -> Json:
        models = self.site.types[entry.type]
        variants = {
            language: {
                "system": self._system(entry, language),
                "elements": {
                    name: _element(name, model, values.get(name), self.media_url)
                    for name, model in models.items()
                },
            }
            for language, values in self.variants(entry).items()
        }
        return {"variants": variants, "components": {}}

    def _system(self, entry: Entry, language: str) -> Json:
        return {
            "id": _uuid(entry.key),
            "name": entry.name,
            "codename": entry.key,
            "language": language,
            "type": entry.type,
            "collection": "default",
            "last_modified": entry.updated.strftime("%Y-%m-%dT%H:%M:%S.%f1Z"),
            "workflow": "default",
            "workflow_step": "draft" if entry.draft else "published",
        }

    async def _types(self, request: web.Request) -> web.Response:
        return _listed(request, "types", self.types)

    async def _type(self, request: web.Request) -> web.Response:
        found = _named(request, self.types)
        if found and (name := request.match_info.get("element")):
            element = found["elements"].get(name)
            found = element and element | {"codename": name}
        return json_response(found) if found else _error(404, "No such type or element.", code=101)

    async def _taxonomies(self, request: web.Request) -> web.Response:
        return _listed(request, "taxonomies", self.taxonomies)

    async def _taxonomy(self, request: web.Request) -> web.Response:
        found = _named(request, self.taxonomies)
        return json_response(found) if found else _error(404, "No such taxonomy.", code=104)

    async def _languages(self, request: web.Request) -> web.Response:
        default = self.site.languages[0]
        ids = {code: _uuid(code) for code in self.site.languages} | {default: str(UUID(int=0))}
        listed = [
            {"system": {"id": ids[code], "name": code, "codename": code}}
            for code in sorted(ids, reverse=True)
        ]
        return _listed(request, "languages", listed)

    async def _items(self, request: web.Request) -> web.Response:
        items, pagination = paged(request.url, self._select(request))
        linked = self._modular_content(request, items)
        if len(items) + len(linked) > MAX_ITEMS:
            return _error(400, "The maximum response size was exceeded.", code=6)
        items = [trimmed(item, request.query) for item in items]
        body = {"items": items, "modular_content": linked, "pagination": pagination}
        return self._through_edge(request, body, {})

    async def _item(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if not (found := self._variants(request, {name})):
            return _error(404, f"The requested content item '{name}' was not found.", code=100)
        linked = self._modular_content(request, found)
        body = {"item": trimmed(found[0], request.query), "modular_content": linked}
        return self._through_edge(request, body, {})

    async def _used_in(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        parents = [item for item in self._select(request) if name in linked_names([item])]
        page, headers = self._continued(request, parents)
        body = {"items": [{"system": item["system"]} for item in page]}
        return self._through_edge(request, body, headers)

    async def _feed(self, request: web.Request) -> web.Response:
        page, headers = self._continued(request, self._select(request))
        items = [trimmed(item, request.query) for item in page]
        body = {"items": items, "modular_content": self._components(page)}
        return self._through_edge(request, body, headers)

    def _continued(
        self, request: web.Request, items: list[Json]
    ) -> tuple[list[Json], dict[str, str]]:
        start = 0
        if token := request.headers.get("X-Continuation"):
            start = bisect_right(items, base64.b64decode(token).decode(), key=codename)
        page = items[start : start + self.feed_page_size]
        headers = {}
        if start + len(page) < len(items):
            headers["X-Continuation"] = base64.b64encode(codename(page[-1]).encode()).decode()
        return page, headers

    async def _sync_init(self, request: web.Request) -> web.Response:
        return self._sync_page(request, len(self._history))

    async def _sync(self, request: web.Request) -> web.Response:
        position = request.headers.get("X-Continuation", "").removeprefix("sync-")
        if not position.isdigit() or not self._oldest_token <= int(position) <= len(self._history):
            return _error(400, "The continuation token is malformed.", code=107)
        return self._sync_page(request, int(position))

    def _sync_page(self, request: web.Request, start: int) -> web.Response:
        """Only the latest change of each thing is listed."""
        changes = self._history[start : start + self.sync_page_size]
        preview = self.preview_token in request.headers["Authorization"]
        lists: dict[str, dict[tuple[str, str], Json]] = {name: {} for name in _SYNC_LISTS}
        for list_name, change_type, system in changes:
            if preview or system.get("workflow_step") != "draft":
                lists[list_name][system["id"], system.get("language", "")] = {
                    "change_type": change_type,
                    "timestamp": format_instant(datetime.now(UTC)),
                    "data": {"system": system},
                }
        body = {name: list(entries.values()) for name, entries in lists.items()}
        return json_response(body, headers={"X-Continuation": f"sync-{start + len(changes)}"})

    def _through_edge(
        self, request: web.Request, body: Json, headers: dict[str, str]
    ) -> web.Response:
        """Unless asked to wait, the vendor's CDN gives its old copy once more after a change."""
        if request.headers.get("X-KC-Wait-For-Loading-New-Content") == "true":
            return json_response(body, headers=headers)
        key = request.raw_path + request.headers.get("X-Continuation", "")
        old, self._edge_copies[key] = self._edge_copies.get(key, body), body
        return json_response(old, headers=headers | {"X-Stale-Content": str(int(old != body))})

    def _variants(self, request: web.Request, codenames: set[str] | None) -> list[Json]:
        """In the language asked for, or else in the default one."""
        default = self.site.languages[0]
        language = request.query.get("language", default)
        records = self.visible(self.preview_token in request.headers["Authorization"], codenames)
        found = (r["variants"].get(language) or r["variants"].get(default) for r in records)
        return list(filter(None, found))

    def _select(self, request: web.Request) -> list[Json]:
        def select() -> list[Json]:
            codenames = request.query.get("system.codename[in]")
            items = self._variants(request, set(codenames.split(",")) if codenames else None)
            order = None if self.ignores_order else request.query.get("order")
            return sorted_by(order, passing(items, request.query))

        return self.remembered((request.raw_path, request.headers["Authorization"]), select)

    def _components(self, items: list[Json]) -> Json:
        records = (self.records[codename(item)] for item in items)
        return {name: each for record in records for name, each in record["components"].items()}

    def _modular_content(self, request: web.Request, items: list[Json]) -> Json:
        linked: Json = {}
        components = self._components(items)
        for _ in range(int(request.query.get("depth", 1))):
            if not (items := self._variants(request, linked_names(items) - linked.keys())):
                break
            linked |= {codename(item): trimmed(item, request.query) for item in items}
            components |= self._components(items)
        return components | dict(sorted(linked.items()))


def _uuid(seed: str) -> str:
    return str(uuid5(NAMESPACE_URL, seed))


def _named(request: web.Request, rows: list[Json]) -> Json | None:
    return next((row for row in rows if codename(row) == request.match_info["name"]), None)


def _listed(request: web.Request, name: str, rows: list[Json]) -> web.Response:
    page, pagination = paged(request.url, rows)
    return json_response({name: page, "pagination": pagination})


def _element(name: str, model: FieldModel, value: Any, media_url: str) -> Json:
    element: Json = {"type": _ELEMENTS[model.kind], "name": name, "value": value}
    match model.kind:
        case "text" | "slug":
            element["value"] = value or ""
        case "html":
            element |= {
                "value": value or "<p><br></p>",
                "images": {},
                "links": {},
                "modular_content": [],
            }
        case "boolean":
            choice = str(value).lower()
            element["value"] = (
                [] if value is None else [{"name": choice.title(), "codename": choice}]
            )
        case "date":
            element |= {
                "value": value and value.strftime("%Y-%m-%dT%H:%M:%SZ"),
                "display_timezone": None,
            }
        case "image":
            asset = {"name": value, "description": None, "type": "image/jpeg", "size": 48213}
            element["value"] = [asset | {"url": f"{media_url}/{value}"}] if value else []
        case "link":
            element["value"] = [value] if value else []
        case "links":
            element["value"] = value or []
    return element


def _error(status: int, message: str, code: int = 0) -> web.Response:
    return json_response({"message": message, "request_id": "0", "error_code": code}, status)
