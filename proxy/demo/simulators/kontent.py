"""Kontent.ai's Delivery API. A record is `{"variants": {language: item}, "components": {…}}`."""

import base64
import hmac
import json
import re
from bisect import bisect_right
from datetime import UTC, datetime
from typing import Any
from uuid import NAMESPACE_URL, UUID, uuid5

from aiohttp import web

from proxy.core.content import Json
from proxy.core.dates import format_instant
from proxy.demo.simulators.base import Delivery, Simulator, json_response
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
_FILTER = re.compile(r"(system|elements)\.(\w+)(?:\[(eq|neq|in|gt|nempty)\])?")
_SYNC_LISTS = ("items", "types", "languages", "taxonomies")
_PAGING = {"language", "order", "depth", "skip", "limit", "elements", "includeTotalCount"}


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
        self._edge_copies: dict[str, Json] = {}
        self._history: list[tuple[str, str, Json]] = []
        self._oldest_token = 0

    def routes(self) -> list[web.RouteDef]:
        handlers = {
            "types": self._types,
            "languages": self._languages,
            "items": self._items,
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
        if request.headers.get("Authorization") not in (
            f"Bearer {self.token}",
            f"Bearer {self.preview_token}",
        ):
            return _error(401, "Missing or invalid access token.")
        if len(self.url + request.raw_path) > MAX_URL:
            return _error(414, "The URL is too long.")
        if not all(key in _PAGING or _FILTER.fullmatch(key) for key in request.query):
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
        return json_response({"types": self.types, "pagination": _pagination(self.types)})

    async def _languages(self, request: web.Request) -> web.Response:
        default = self.site.languages[0]
        ids = {code: _uuid(code) for code in self.site.languages} | {default: str(UUID(int=0))}
        listed = [
            {"system": {"id": ids[code], "name": code, "codename": code}}
            for code in sorted(ids, reverse=True)
        ]
        return json_response({"languages": listed, "pagination": _pagination(listed)})

    async def _items(self, request: web.Request) -> web.Response:
        items = self._select(request)
        counted = {"total_count": len(items)} if "includeTotalCount" in request.query else {}
        if limit := int(request.query.get("limit", 0)):
            skip = int(request.query.get("skip", 0))
            items = items[skip : skip + limit]
        linked = self._components(items)
        if request.query.get("depth") != "0":
            linked |= self._linked(request, items)
        if len(items) + len(linked) > MAX_ITEMS:
            return _error(400, "The maximum response size was exceeded.", code=6)
        if names := request.query.get("elements"):
            items = [_with_only(item, names.split(",")) for item in items]
        paging = _pagination(items) | counted
        body = {"items": items, "modular_content": linked, "pagination": paging}
        return self._through_edge(request, body, {})

    async def _feed(self, request: web.Request) -> web.Response:
        items, start = self._select(request), 0
        if token := request.headers.get("X-Continuation"):
            start = bisect_right(items, base64.b64decode(token).decode(), key=_codename)
        page = items[start : start + self.feed_page_size]
        headers = {}
        if start + len(page) < len(items):
            headers["X-Continuation"] = base64.b64encode(_codename(page[-1]).encode()).decode()
        return self._through_edge(
            request, {"items": page, "modular_content": self._components(page)}, headers
        )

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
            for key, text in request.query.items():
                if rule := _FILTER.fullmatch(key):
                    items = [
                        item for item in items if _passes(item, rule[1], rule[2], rule[3], text)
                    ]
            items.sort(key=_codename)
            if (order := request.query.get("order")) and not self.ignores_order:
                part, _, name = order.partition("[")[0].partition(".")
                items.sort(
                    key=lambda item: str(_value(item, part, name) or ""),
                    reverse=order.endswith("[desc]"),
                )
            return items

        return self.remembered((request.raw_path, request.headers["Authorization"]), select)

    def _components(self, items: list[Json]) -> Json:
        records = (self.records[_codename(item)] for item in items)
        return {name: each for record in records for name, each in record["components"].items()}

    def _linked(self, request: web.Request, items: list[Json]) -> Json:
        elements = [element for item in items for element in item["elements"].values()]
        names = {n for e in elements if e["type"] == "modular_content" for n in e["value"]}
        return {_codename(item): item for item in self._variants(request, names)}


def _uuid(seed: str) -> str:
    return str(uuid5(NAMESPACE_URL, seed))


def _codename(item: Json) -> str:
    return str(item["system"]["codename"])


def _with_only(item: Json, names: list[str]) -> Json:
    elements = item["elements"] if isinstance(item["elements"], dict) else {}
    return item | {"elements": {name: elements[name] for name in names if name in elements}}


def _value(item: Json, part: str, name: str) -> Any:
    if part == "system":
        return item["system"].get(name)
    element = item["elements"].get(name)
    return element.get("value") if isinstance(element, dict) else None


def _passes(item: Json, part: str, name: str, operator: str | None, text: str) -> bool:
    value = _value(item, part, name)
    if operator == "nempty":
        return value not in (None, "", [])
    if operator == "gt":
        return isinstance(value, str) and value > text
    if operator == "in":
        return value in text.split(",")
    return bool(value == text) != (operator == "neq")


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


def _pagination(rows: list[Json]) -> Json:
    return {"skip": 0, "limit": 0, "count": len(rows), "next_page": ""}


def _error(status: int, message: str, code: int = 0) -> web.Response:
    return json_response({"message": message, "request_id": "0", "error_code": code}, status)
