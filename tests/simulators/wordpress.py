"""WordPress's REST API. A site's types are custom post types, with their own REST fields."""

import random
import re
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from html import escape
from itertools import count
from math import ceil
from typing import Any
from urllib.parse import quote, unquote, urlencode

import orjson
from aiohttp import web

from proxy.core.content import Json
from proxy.demo.simulators.base import Delivery, Simulator, json_response
from proxy.demo.site import Entry, FieldModel

MAX_PER_PAGE = 100
ZONE_OFFSET = timedelta(hours=1)

_API = "https://wordpress.example/wp-json"
_API_LINK = f'<{_API}/>; rel="https://api.w.org/"'
_JSON_TYPES = {"number": "number", "boolean": "boolean", "links": "array"}
_JSON_TYPES |= dict.fromkeys(("link", "image"), "integer")
# A block that numbers itself through the request.
_GALLERY_NUMBER = re.compile(rb"(?<=wp-block-gallery-)\d+(?=[ \\])")
_BODIES = ("content", "excerpt")
_DATES = ("date", "date_gmt", "modified", "modified_gmt")
_POST_PROPERTIES: Json = {
    "id": {"type": "integer"},
    **{name: {"type": "string", "format": "date-time"} for name in _DATES},
    **{name: {"type": "string"} for name in ("slug", "status", "type", "link", "template")},
    **{name: {"type": "object"} for name in ("guid", "title", "content")},
    "password": {"type": "string", "context": ["edit"]},
}
_USER_PROPERTIES: Json = {
    **{name: {"type": "string"} for name in ("name", "url", "description", "link", "slug")},
    "email": {"type": "string", "context": ["edit"]},
    "meta": {"type": "object"},
}
_ABOUT: Json = {
    "name": "A simulated site",
    "description": "",
    "url": "https://wordpress.example",
    "home": "https://wordpress.example",
    "gmt_offset": 1,
    "timezone_string": "",
    "namespaces": ["wp/v2"],
    "authentication": {"application-passwords": {}},
    "site_logo": 0,
    "site_icon": 0,
}


@dataclass
class Registered:
    """A post type, a taxonomy, or the users."""

    kind: str
    route: str
    properties: Json
    taxonomies: tuple[str, ...] = ()
    public: bool = True
    """Whether search offers it."""


class WordPressSimulator(Simulator):
    kind = "wordpress"
    token = "editor:simulated application password"

    def prepare(self) -> None:
        self._numbers: dict[str, int] = {}
        self.closed_routes: set[str] = set()
        """Those that a security plugin refuses."""
        self.forced: dict[str, str] = {}
        """What a site's `pre_get_posts` sets in every list of posts, by REST names."""
        self._random = random.Random(1)
        self.about: Json = dict(_ABOUT)
        """What the API's index says of the site."""
        self.registered = {
            "user": Registered("user", "/wp/v2/users", _USER_PROPERTIES, public=False),
            "attachment": Registered("post", "/wp/v2/media", _POST_PROPERTIES, public=False),
        }
        for name, models in self.site.types.items():
            own = {field: _property(model) for field, model in models.items()}
            self.registered[name] = Registered("post", f"/wp/v2/{name}s", own | _POST_PROPERTIES)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/index.php", self._dispatch),
            web.get("/wp-json{route:(/.*)?}", self._dispatch),
        ]

    def vendor_id(self, type_name: str, key: str) -> str:
        return f"{type_name}:{self._number(key)}"

    def record_key(self, entry: Entry) -> str:
        return self.vendor_id(entry.type, entry.key)

    def vendor_settings(self) -> Json:
        relations = {
            f"{name}.{field}": model.target or "attachment"
            for name, models in self.site.types.items()
            for field, model in models.items()
            if model.target or model.kind == "image"
        }
        return {"languages": list(self.site.languages), "relations": relations}

    def refuse(self, request: web.Request) -> web.Response | None:
        """A wrong password is no reason: the request goes on as an anonymous one."""
        if request.query.get("rest_route") in self.closed_routes:
            return _error(401, "rest_forbidden")
        return None

    def webhook(self, entry: Entry, *, removed: bool = False) -> Delivery:
        """As the plugin in integrations/wordpress sends it."""
        status = "draft" if entry.draft else "publish"
        change = {"kind": "post", "type": entry.type, "id": self._number(entry.key)}
        change |= {"status": "deleted" if removed else status, "was": [status]}
        body = orjson.dumps({"sender": "cms-proxy-webhook", "changes": [change]})
        return Delivery({"X-Webhook-Secret": self.webhook_secret}, body)

    def put_row(self, slug: str, row: Json) -> None:
        """Store a post, term, user or file as an editor's request would show it."""
        self.put_record(f"{slug}:{row['id']}", row)

    def remove_row(self, slug: str, number: int) -> None:
        del self.records[f"{slug}:{number}"]
        self._remembered.clear()

    def render(self, entry: Entry) -> Json:
        number, models = self._number(entry.key), self.site.types[entry.type]
        values = {"title": entry.name, "content": "", "slug": entry.key} | {
            name: self._value(models[name], value)
            for name, value in entry.values.items()
            if value is not None
        }
        link = f"https://wordpress.example/?p={number}"
        return {
            **dict.fromkeys(models),
            **values,
            "id": number,
            **_times("date", entry.updated),
            **_times("modified", entry.updated),
            "guid": {"rendered": link},
            "slug": re.sub("%..", lambda match: match[0].lower(), quote(values["slug"])),
            "status": "draft" if entry.draft else "publish",
            "type": entry.type,
            "link": link,
            "template": "",
            "title": {"rendered": escape(values["title"], quote=False)},
            **{n: {"rendered": values[n], "protected": False} for n in _BODIES if n in values},
        }

    def _number(self, key: str) -> int:
        return self._numbers.setdefault(key, len(self._numbers) + 1)

    def _value(self, model: FieldModel, value: Any) -> Any:
        match model.kind:
            case "date":
                return value.isoformat()
            case "link":
                return self._number(value)
            case "links":
                return [self._number(key) for key in value]
            case "image":
                file = {"source_url": f"https://wordpress.example/wp-content/uploads/{value}"}
                file |= _times("modified", datetime(2026, 1, 1, tzinfo=UTC))
                details = {"mime_type": "image/jpeg", "media_details": {"width": 8, "height": 6}}
                self.put_row("attachment", {"id": self._number(value), **file, **details})
                return self._number(value)
        return value

    async def _dispatch(self, request: web.Request) -> web.Response:
        query, login = request.query, b64encode(self.token.encode()).decode()
        is_editor = request.headers.get("Authorization") == f"Basic {login}"
        route = query.get("rest_route", request.match_info.get("route", "")).lower()
        route = route.rstrip("/") or "/"
        slug = self._slug_at(route)
        if query.get("_method") == "OPTIONS":
            return json_response(self._options(route, slug))
        if route == "/":
            return json_response(_trimmed(self.about, query.get("_fields")))
        if route in ("/wp/v2/types", "/wp/v2/taxonomies"):
            return json_response(self._index("post" if route.endswith("types") else "term") or [])
        if route == "/wp/v2/users/me":
            user = {"id": 1, "capabilities": {"edit_others_posts": True}}
            return json_response(user) if is_editor else _error(401, "rest_not_logged_in")
        above, _, number = route.rpartition("/")
        if number.isdecimal() and (owner := self._slug_at(above)):
            return self._one(owner, int(number), query, is_editor)
        return self._list(slug, query, is_editor) if slug else _error(404, "rest_no_route")

    def _slug_at(self, route: str) -> str | None:
        return next((slug for slug, each in self.registered.items() if each.route == route), None)

    def _one(
        self, slug: str, number: int, query: Mapping[str, str], is_editor: bool
    ) -> web.Response:
        kind, row = self.registered[slug].kind, self.records.get(f"{slug}:{number}")
        if row is None:
            return _error(404, "rest_term_invalid" if kind == "term" else f"rest_{kind}_invalid_id")
        if kind == "post" and row.get("status", "publish") != "publish" and not is_editor:
            return _error(401, "rest_forbidden")
        return json_response(self._shown(slug, row, query), headers={"Link": _API_LINK})

    def _shown(self, slug: str, row: Json, query: Mapping[str, str]) -> Json:
        shown = _trimmed(row, query.get("_fields"))
        if "_embed" not in query or "_fields" in query or self.registered[slug].kind != "post":
            return shown
        terms = [
            [
                _trimmed(self.records[f"{name}:{each}"], "id,name,slug") | {"taxonomy": name}
                for each in row.get(self.registered[name].route.rpartition("/")[2], ())
            ]
            for name in self.registered[slug].taxonomies
        ]
        embedded = {
            "author": self.visible(True, [f"user:{row.get('author')}"]),
            "wp:featuredmedia": self.visible(True, [f"attachment:{row.get('featured_media')}"]),
            "wp:term": terms,
        }
        wanted = embedded if query["_embed"] in ("", "1", "true") else query["_embed"].split(",")
        return shown | {"_embedded": {k: v for k, v in embedded.items() if k in wanted and any(v)}}

    def _options(self, route: str, slug: str | None) -> Any:
        if route == "/wp/v2/search":
            public = [n for n, each in self.registered.items() if each.public]
            return {"endpoints": [{"args": {"subtype": {"items": {"enum": [*public, "any"]}}}}]}
        return {"schema": {"properties": self.registered[slug].properties}} if slug else []

    def _index(self, kind: str) -> Json:
        return {
            slug: {"slug": slug, "rest_base": base, "rest_namespace": namespace[1:]}
            | ({"taxonomies": each.taxonomies} if kind == "post" else {})
            for slug, each in self.registered.items()
            if each.kind == kind
            for namespace, _, base in [each.route.rpartition("/")]
        }

    def _list(self, slug: str, query: Mapping[str, str], is_editor: bool) -> web.Response:
        asked = query
        if self.registered[slug].kind == "post" and slug != "attachment":
            query = {**query, **self.forced}
        size, number = int(query.get("per_page", 10)), int(query.get("page", 1))
        is_post = self.registered[slug].kind == "post"
        if size > MAX_PER_PAGE or not re.fullmatch(r"[\d,]*", query.get("include", "")):
            return _error(400, "rest_invalid_param")
        if is_post and query.get("status", "publish") != "publish" and not is_editor:
            cause = {"code": "rest_forbidden_status", "data": {"status": 401}}
            return _error(400, "rest_invalid_param", details={"status": cause})
        question = (slug, is_editor, *(pair for pair in query.items() if pair[0] != "page"))
        rows = self.remembered(question, lambda: self._select(slug, query, is_editor))
        if query.get("orderby") == "rand":
            rows = self._random.sample(rows, len(rows))
        start = int(query.get("offset", (number - 1) * size))
        # A query that gives no posts has no count, and only a later page is then counted again.
        is_empty = number == 1 and start >= len(rows)
        total = 0 if is_post and (is_empty or "no_found_rows" in query) else len(rows)
        pages = ceil(total / size)
        if is_post and total and number > pages:
            return _error(400, "rest_post_invalid_page_number")
        # What the caller may not read is taken out after paging, and stays in the total.
        shown = [
            self._shown(slug, row, query)
            for row in rows[start : start + size]
            if is_editor or slug not in ("attachment", "comment") or self._is_on_a_public_post(row)
        ]
        galleries = count(1)
        body = _GALLERY_NUMBER.sub(lambda _: b"%d" % next(galleries), orjson.dumps(shown))
        totals = {"X-WP-Total": str(total), "X-WP-TotalPages": str(pages)}
        headers = totals | {"Link": _links(self.registered[slug].route, asked, number, pages)}
        return web.Response(body=body, headers=headers, content_type="application/json")

    def _select(self, slug: str, query: Mapping[str, str], is_editor: bool) -> list[Json]:
        if query.get("include"):
            rows = self.visible(True, {f"{slug}:{each}" for each in query["include"].split(",")})
        else:
            rows = self.visible(True, [key for key in self.records if key.startswith(f"{slug}:")])
        is_post = self.registered[slug].kind == "post"
        if is_post and slug != "attachment":
            rows = [r for r in rows if r["status"] in query.get("status", "publish").split(",")]
        if "slug" in query:
            slugs = unquote(query["slug"]).lower().split(",")
            rows = [row for row in rows if unquote(row["slug"]).lower() in slugs]
        if "post" in query:
            rows = [row for row in rows if str(row["post"]) in query["post"].split(",")]
        if "before" in query:
            rows = [row for row in rows if row["date"] < query["before"]]
        for name, column in (("after", "date"), ("modified_after", "modified")):
            if name in query:
                key = f"{column}_gmt" if query[name].endswith("Z") else column
                rows = [row for row in rows if row[key] > query[name].removesuffix("Z")]
        if query.get("exclude") and not query.get("include"):
            excluded = set(query["exclude"].split(","))
            rows = [row for row in rows if str(row["id"]) not in excluded]
        if query.get("search", "").startswith("-") and not is_editor:
            rows = [row for row in rows if not row.get("password")]
        order = query.get("orderby", "date" if is_post else "name")
        descending = query.get("order", "desc" if is_post else "asc") == "desc"
        return sorted(rows, key=lambda row: row.get(order, ""), reverse=descending)

    def _is_on_a_public_post(self, row: Json) -> bool:
        posts = (slug for slug, each in self.registered.items() if each.kind == "post")
        owners = self.visible(True, [f"{slug}:{row.get('post')}" for slug in posts])
        return all(owner["status"] == "publish" for owner in owners)


def _property(model: FieldModel) -> Json:
    rule = {"type": _JSON_TYPES.get(model.kind, "string")}
    return rule | {"format": "date-time"} if model.kind == "date" else rule


def _times(name: str, moment: datetime) -> Json:
    times = {name: moment + ZONE_OFFSET, f"{name}_gmt": moment}
    return {key: f"{each.astimezone(UTC):%Y-%m-%dT%H:%M:%S}" for key, each in times.items()}


def _trimmed(row: Json, fields: str | None) -> Json:
    shown = {name: value for name, value in row.items() if name != "password"}
    if fields is None:
        return shown
    kept: Json = {}
    for name, _, inner in (field.partition(".") for field in fields.split(",")):
        if name in shown:
            kept[name] = {inner: shown[name][inner]} if inner else shown[name]
    return kept


def _links(route: str, query: Mapping[str, str], number: int, pages: int) -> str:
    """WordPress copies the whole query into them. They replace the link to the API's index."""
    near = {"prev": min(number - 1, pages), "next": number + 1 if number < pages else 0}
    links = [
        f'<{_API}{route}?{urlencode({**query, "page": page})}>; rel="{relation}"'
        for relation, page in near.items()
        if page
    ]
    return ", ".join(links) or _API_LINK


def _error(status: int, code: str, **data: Json) -> web.Response:
    body = {"code": code, "message": code, "data": {"status": status, **data}}
    return json_response(body, status)
