"""Contento's content API. A record holds the original and its translations, by language."""

import base64
from datetime import UTC, datetime
from math import ceil
from random import Random
from typing import Any

from aiohttp import web

from proxy import clock
from proxy.core.content import Json
from proxy.demo.simulators.base import Simulator, json_response
from proxy.demo.site import Entry, FieldModel

SITE = "s_simulated"
EDITOR = {"id": "u_1", "name": "The editor", "email": "editor@bakery.example"}
_EMBEDDED = ("id", "name", "slug", "uri", "url", "published_at", "fields")


class ContentoSimulator(Simulator):
    kind = "contento"
    cache_seconds = 30.0
    """The vendor keeps every answer this long, and offers no purge."""
    ignores_order = False
    """As behind a gateway that drops the parameter."""
    numbers_pages = True
    shuffles_ties = False
    """As a database may: rows that tie on the sort keys come in another order on each page."""

    def prepare(self) -> None:
        self._answers: dict[tuple[str, ...], tuple[float, Json | None]] = {}
        self._created: dict[str, int] = {}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/content", self._cached),
            web.get("/api/v1/content/{id}", self._cached),
        ]

    def vendor_id(self, type_name: str, key: str) -> str:
        return f"c_{key}"

    def vendor_settings(self) -> Json:
        return {"site_id": SITE, "languages": list(self.site.languages)}

    def refuse(self, request: web.Request) -> web.Response | None:
        if request.headers.get("Authorization") != f"Bearer {self.token}":
            return json_response({"message": "Unauthenticated."}, 401)
        if request.headers.get("X-CONTENTO-SITE") != SITE:
            return json_response({"message": "Unknown site."}, 403)
        return None

    def render(self, entry: Entry) -> Json:
        created = datetime.fromtimestamp(
            1_700_000_000 + self._created.setdefault(entry.key, len(self._created)), UTC
        )
        models = {
            name: model for name, model in self.site.types[entry.type].items() if name != "slug"
        }
        return {
            language: {
                "id": f"c_{entry.key}"
                + (f"-{language}" if language != self.site.languages[0] else ""),
                "name": entry.name,
                "slug": values.get("slug"),
                "uri": values.get("slug"),
                "url": None,
                "published_at": entry.updated.isoformat(timespec="seconds"),
                "created_at": created.isoformat(),
                "updated_at": entry.updated.strftime("%Y-%m-%dT%H:%M:%S.000000Z"),
                "author": dict(EDITOR),
                "content_type": {
                    "id": f"t_{entry.type}",
                    "name": entry.type.title(),
                    "handle": entry.type,
                },
                "seo": None,
                # PHP writes an empty map as a list.
                "fields": {
                    name: _field(name, model, values.get(name)) for name, model in models.items()
                }
                or [],
            }
            for language, values in self.variants(entry).items()
        }

    async def _cached(self, request: web.Request) -> web.Response:
        now = clock.now()
        key = (
            request.raw_path,
            *(v for k, v in request.headers.items() if k.upper().startswith("X-CONTENTO")),
        )
        self._answers = {
            k: held for k, held in self._answers.items() if now < held[0] + self.cache_seconds
        }
        if key not in self._answers:
            self._answers[key] = (
                now,
                self._one(request) if "id" in request.match_info else self._list(request),
            )
        body = self._answers[key][1]
        return (
            json_response({"message": "Not found."}, 404) if body is None else json_response(body)
        )

    def _language(self, request: web.Request) -> str:
        return request.headers.get("X-CONTENTO-LANGUAGE", self.site.languages[0])

    def _one(self, request: web.Request) -> Json | None:
        key, _, own_language = request.match_info["id"].removeprefix("c_").partition("-")
        for record in self.visible("X-CONTENTO-PREVIEW" in request.headers, [key]):
            # An original's id gives its translation; a translation's id gives itself.
            if row := record.get(own_language or self._language(request)):
                return self._with_links(row)
        return None

    def _list(self, request: web.Request) -> Json:
        query, language = request.query, self._language(request)
        preview = "X-CONTENTO-PREVIEW" in request.headers
        order, slugs, types = (_values(request, name) for name in ("sort", "slug", "content_type"))
        order = ("created_at:asc",) if self.ignores_order else order or ("published_at:desc",)
        sort, _, direction = order[0].partition(":")
        shuffle = self.shuffles_ties and query.get("page", "1")

        def select() -> list[Json]:
            rows = [record[language] for record in self.visible(preview) if language in record]
            rows = [r for r in rows if not slugs or r.get("slug") in slugs]
            rows = [r for r in rows if not types or r["content_type"]["handle"] in types]
            if shuffle:
                Random(shuffle).shuffle(rows)
            for key, _, way in (each.partition(":") for each in reversed(order)):
                rows.sort(key=lambda row: str(row.get(key) or ""), reverse=way == "desc")
            return rows

        rows = self.remembered((language, preview, order, shuffle, slugs, types), select)
        limit = int(query.get("limit", 20))
        if self.numbers_pages and "X-CONTENTO-SIMPLE-PAGINATION" in request.headers:
            page, last = int(query.get("page", 1)), max(1, ceil(len(rows) / limit))
            data = rows[(page - 1) * limit : page * limit]
            links = {
                "next": f"https://app.contento.example/?page={page + 1}" if page < last else None
            }
            meta: Json = {"current_page": page, "last_page": last, "total": len(rows)}
        else:
            # The cursor holds the sort value alone, so rows that tie with it are lost.
            if edge := base64.b64decode(query.get("cursor", "")).decode():
                rows = [
                    r for r in rows if (r[sort] < edge if direction == "desc" else r[sort] > edge)
                ]
            data = rows[:limit]
            has_more = len(rows) > limit
            cursor = base64.b64encode(data[-1][sort].encode()).decode() if has_more else None
            following = cursor and f"https://app.contento.example/?cursor={cursor}"
            links, meta = {"first": None, "last": None, "next": following}, {"next_cursor": cursor}
        data = [self._with_links(row) for row in data]
        return data[0] if len(data) == 1 else {"data": data, "links": links, "meta": meta}

    def _with_links(self, row: Json) -> Json:
        """Linked contents are embedded, less their type and update time; theirs stay as ids."""
        fields = dict(row["fields"])
        for handle, field in fields.items():
            ids = field.get("content_links") if isinstance(field, dict) else None
            if not isinstance(ids, list):
                continue
            targets = self.visible(False, [str(each).removeprefix("c_") for each in ids])
            if ids and len(targets) == len(ids):
                originals = (target[self.site.languages[0]] for target in targets)
                links = [
                    {"sort": n, "content_link": {k: r.get(k) for k in _EMBEDDED}}
                    for n, r in enumerate(originals)
                ]
                fields[handle] = field | {"content_links": links}
        return row | {"fields": fields or []}


def _values(request: web.Request, name: str) -> tuple[str, ...]:
    """Several are sent as `name[0]`, `name[1]`."""
    return tuple(text for key, text in request.query.items() if key.partition("[")[0] == name)


def _field(handle: str, model: FieldModel, value: Any) -> Json:
    field: Json = {
        "id": f"f_{handle}",
        "name": handle.title(),
        "handle": handle,
        "help_text": None,
        "type": model.kind,
    }
    match model.kind:
        case "number":
            return field | {"number": None if value is None else str(value)}
        case "boolean":
            return field | {"is_on": value}
        case "date":
            return field | {"date": value and value.isoformat()}
        case "image":
            asset = {
                "id": "a_1",
                "name": value,
                "url": f"https://media.example/{value}",
                "size": "47 KB",
            }
            return field | {"assets": [{"sort": 0, "asset": asset}] if value else []}
        case "link" | "links":
            keys = [value] if isinstance(value, str) else value or []
            return field | {"content_links": [f"c_{key}" for key in keys]}
    return field | {"text": value}
