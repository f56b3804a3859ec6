"""Contentful's Delivery and Preview APIs on one host, told apart by the token."""

import hashlib
import hmac
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import orjson
from aiohttp import web

from proxy import clock
from proxy.core.content import Json
from proxy.core.dates import format_instant
from proxy.demo.simulators.base import Delivery, Simulator
from proxy.demo.site import Entry, FieldModel
from tests.simulators.contentful_queries import Refusal, Space, link, listing, single

MAX_URL = 7600
_FIELD_TYPES: dict[str, Json] = {
    "text": {"type": "Symbol"},
    "slug": {"type": "Symbol"},
    "html": {"type": "Text"},
    "number": {"type": "Number"},
    "boolean": {"type": "Boolean"},
    "date": {"type": "Date"},
    "image": {"type": "Link", "linkType": "Asset"},
    "link": {"type": "Link", "linkType": "Entry"},
    "links": {"type": "Array", "items": {"type": "Link", "linkType": "Entry", "validations": []}},
}


class ContentfulSimulator(Simulator):
    kind = "contentful"
    preview_token = "simulated-preview-token"
    webhook_secret = "simulated-signing-secret-".ljust(64, "0")
    webhook_path = "/webhooks/cms"
    """Where webhooks go, which their signature covers."""
    space_id = "space1"
    environment = "master"
    alias_target: str | None = None
    ignores_order = False
    """As behind a gateway that drops the parameter."""
    max_answer_bytes = 7 * 1024 * 1024

    def prepare(self) -> None:
        default = self.site.languages[0]
        self.locales: list[Json] = [
            {
                "code": code,
                "name": code,
                "default": code == default,
                "fallbackCode": None if code == default else default,
                "sys": {"id": code, "type": "Locale"},
            }
            for code in self.site.languages
        ]
        self.types = {name: self._type(name, fields) for name, fields in self.site.types.items()}
        self.assets: dict[str, Json] = {}
        self.tags: dict[str, str] = {}
        self.deletions: list[Json] = []
        self.first_valid_token = 0
        """Raise it to make earlier sync tokens expire."""
        self._cdn: dict[str, bytes] | None = None
        self._delivered: Space | None = None

    def vendor_settings(self) -> dict[str, Any]:
        return {"space_id": self.space_id, "environment": self.environment}

    def vendor_id(self, type_name: str, key: str) -> str:
        return key

    def routes(self) -> list[web.RouteDef]:
        name = "{name:entries|assets|content_types|locales|tags|sync}"
        # With no environment in it, a path means `master`.
        roots = ("/spaces/{space}", "/spaces/{space}/environments/{env}")
        return [
            *(web.get(f"{r}/{name}{one}", self._answer) for r in roots for one in ("", "/{id}")),
            *(web.get(roots[0] + end, self._space_itself) for end in ("", "/")),
        ]

    def refuse(self, request: web.Request) -> web.Response | None:
        if _token(request) not in (self.token, self.preview_token):
            return _error(Refusal(401, "AccessTokenInvalid", "The access token is invalid."))
        if len(request.raw_path) > MAX_URL:
            return web.Response(status=414)
        place = (request.match_info.get("space"), request.match_info.get("env", "master"))
        if place != (self.space_id, self.environment):
            return _error(Refusal(404, "NotFound", "Not found.", {"type": "Environment"}))
        return None

    def render(self, entry: Entry) -> Json:
        fields: Json = {}
        for code, values in ({self.site.languages[0]: entry.values} | entry.translations).items():
            for name, value in values.items():
                model = self.site.types[entry.type][name]
                fields.setdefault(name, {})[code] = self._value(model, value)
        sys = self.next_sys("Entry", entry.key, entry.updated)
        sys["contentType"] = link("ContentType", entry.type)
        return {"metadata": {"tags": [], "concepts": []}, "sys": sys, "fields": fields}

    def put_asset(self, key: str, file_name: str, **texts: str) -> Json:
        file = {
            "url": f"//images.ctfassets.net/{self.space_id}/{key}/{file_name}",
            "details": {"size": 48_000, "image": {"width": 1200, "height": 800}},
            "fileName": file_name,
            "contentType": "image/jpeg",
        }
        fields = {"title": file_name, **texts, "file": file}
        self.assets[key] = {
            "metadata": {"tags": [], "concepts": []},
            "sys": self.next_sys("Asset", key),
            "fields": {name: {self.site.languages[0]: value} for name, value in fields.items()},
        }
        return self.assets[key]

    def remove(self, key: str) -> Entry:
        self.deletions.append(_deleted(self.records[key]))
        return super().remove(key)

    def remove_record(self, key: str) -> None:
        self.deletions.append(_deleted(self.records.pop(key)))

    def remove_asset(self, key: str) -> Json:
        self.deletions.append(_deleted(self.assets.pop(key)))
        return self.deletions[-1]

    @contextmanager
    def purges_held_up(self) -> Iterator[None]:
        """The CDN repeats its first answer to each URL."""
        self._cdn = {}
        yield
        self._cdn = None

    @contextmanager
    def lagging(self) -> Iterator[None]:
        """No edit reaches the Delivery API, whatever the URL."""
        self._delivered = self._space(preview=False)
        yield
        self._delivered = None

    def webhook(self, entry: Entry, *, removed: bool = False) -> Delivery:
        record = self.records.get(entry.key) or self.render(entry)
        if not removed:
            return self.event("Entry.auto_save" if entry.draft else "Entry.publish", record)
        sys = _deleted(record)["sys"] | {"contentType": record["sys"]["contentType"]}
        return self.event("Entry.unpublish", {"sys": sys})

    def event(self, topic: str, resource: Json) -> Delivery:
        """A signed webhook. `topic` is a type and an action, such as `Asset.publish`."""
        api = "Space" if topic.startswith("EnvironmentAlias") else "Content"
        body = orjson.dumps(resource)
        headers = {
            "content-type": "application/vnd.contentful.management.v1+json",
            "x-contentful-signed-headers": "",
            "x-contentful-timestamp": str(int(clock.now() * 1000)),
            "x-contentful-topic": f"{api}Management.{topic}",
        }
        headers["x-contentful-signed-headers"] = ",".join(headers)
        signed = ";".join(f"{name}:{value}" for name, value in headers.items())
        message = "\n".join(("POST", self.webhook_path, signed, body.decode())).encode()
        signature = hmac.new(self.webhook_secret.encode(), message, hashlib.sha256).hexdigest()
        return Delivery(headers | {"x-contentful-signature": signature}, body)

    def too_many_calls(self) -> web.Response:
        response = _error(Refusal(429, "RateLimitExceeded", "Too many requests."))
        response.headers["X-Contentful-RateLimit-Reset"] = "1"
        return response

    async def _space_itself(self, request: web.Request) -> web.Response:
        locales = [{k: v for k, v in each.items() if k != "sys"} for each in self.locales]
        body = {"sys": {"type": "Space", "id": self.space_id}, "name": "Site", "locales": locales}
        return _response(orjson.dumps(body))

    async def _answer(self, request: web.Request) -> web.Response:
        name, preview = request.match_info["name"], _token(request) == self.preview_token
        cdn = {} if preview or self._cdn is None else self._cdn
        if request.raw_path not in cdn:
            space = self._space(preview) if preview or not self._delivered else self._delivered
            ignored = ("access_token", "order" if self.ignores_order else None)
            query = {k: v for k, v in request.query.items() if k not in ignored}
            try:
                if name == "sync":
                    body = orjson.dumps(self._sync(request, space, preview))
                elif key := request.match_info.get("id"):
                    body = orjson.dumps(single(space, name, key, query))
                else:
                    body = orjson.dumps(listing(space, name, query, request.path))
            except Refusal as refusal:
                return _error(refusal)
            if len(body) > self.max_answer_bytes:
                message = f"Response size too big. Maximum allowed: {self.max_answer_bytes}B."
                return _error(Refusal(400, "BadRequest", message))
            cdn[request.raw_path] = body
        response = _response(cdn[request.raw_path])
        target = self.alias_target or self.environment
        response.headers.update({"cf-environment-id": target, "cf-environment-uuid": f"u-{target}"})
        return response

    def _space(self, preview: bool) -> Space:
        tags = [
            {"sys": {"id": key, "type": "Tag"}, "name": name} for key, name in self.tags.items()
        ]
        return Space(
            self.visible(preview),
            list(self.assets.values()),
            list(self.types.values()),
            self.locales,
            tags,
            list(self.deletions),
        )

    def _sync(self, request: web.Request, space: Space, preview: bool) -> Json:
        """Only the feed of deletions. A token holds a position in it and the size of a page."""
        query = request.query
        if query.get("initial") == "true" and query.get("type") == "Deletion":
            start, limit = 0, int(query.get("limit", 100))
        elif set(query) == {"sync_token"} and not preview:
            issue, start, limit = map(int, query["sync_token"].split("-"))
            if issue < self.first_valid_token:
                raise Refusal(400, "BadRequest", "The sync token is invalid.")
        else:
            raise Refusal(400, "BadRequest", "This kind of sync is not simulated.")
        items = space.deletions[start : start + limit]
        end = start + len(items)
        url = f"http://cdn.contentful.com{request.path}?sync_token="
        key = "nextPageUrl" if end < len(space.deletions) else "nextSyncUrl"
        token = f"{self.first_valid_token}-{end}-{limit}"
        return {"sys": {"type": "Array"}, "items": items, key: url + token}

    def next_sys(self, kind: str, key: str, moment: datetime | None = None) -> Json:
        """The `sys` of a resource's next revision, published at `moment` or now."""
        updated = format_instant(moment or datetime.fromtimestamp(clock.now(), UTC))
        stored = self.records if kind == "Entry" else self.assets if kind == "Asset" else {}
        before = stored[key]["sys"] if key in stored else {}
        return {
            "space": link("Space", self.space_id),
            "id": key,
            "type": kind,
            "createdAt": before.get("createdAt", updated),
            "updatedAt": updated,
            "environment": link("Environment", self.environment),
            "revision": before.get("revision", 0) + 1,
        }

    def _type(self, name: str, fields: dict[str, FieldModel]) -> Json:
        return {
            "sys": self.next_sys("ContentType", name),
            "name": name.title(),
            "displayField": next((key for key, f in fields.items() if f.kind == "text"), None),
            "fields": [
                {"id": key, "name": key, "localized": True, "omitted": False}
                | _FIELD_TYPES[field.kind]
                for key, field in fields.items()
            ],
        }

    def _value(self, model: FieldModel, value: Any) -> Any:
        if value is None:
            return None
        if model.kind == "image":
            key = hashlib.sha256(value.encode()).hexdigest()[:22]
            if key not in self.assets:
                self.put_asset(key, value)
            return link("Asset", key)
        if model.kind == "link":
            return link("Entry", value)
        if model.kind == "links":
            return [link("Entry", key) for key in value]
        return value.isoformat(timespec="minutes") if model.kind == "date" else value


def _token(request: web.Request) -> str:
    header = request.headers.get("Authorization", "").removeprefix("Bearer ")
    return request.query.get("access_token", header)


def _deleted(resource: Json) -> Json:
    sys = {key: value for key, value in resource["sys"].items() if key != "contentType"}
    return {"sys": sys | {"type": f"Deleted{sys['type']}", "deletedAt": sys["updatedAt"]}}


def _error(refusal: Refusal) -> web.Response:
    return _response(orjson.dumps(refusal.body), refusal.status)


def _response(body: bytes, status: int = 200) -> web.Response:
    media_type = "application/vnd.contentful.delivery.v1+json"
    return web.Response(body=body, status=status, content_type=media_type)
