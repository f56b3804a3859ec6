"""Strapi 5's REST API, with i18n and Draft & Publish. A test holds it to a real server's answers.

A record is a document: its `type` and its `rows`, one for each locale. A row is stored fully
populated, with `{"documentId": …}` for each target of a relation, and an `id` there if it is only
one of that target's rows.
"""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import partial
from itertools import count
from typing import Any

import orjson
from aiohttp import web
from xxhash import xxh3_64_intdigest

from proxy import clock
from proxy.core.content import Json, as_list
from proxy.core.dates import format_instant
from proxy.demo.simulators.base import Delivery, Simulator, json_response
from proxy.demo.site import Entry, FieldModel
from tests.simulators.strapi_query import Refusal, filtered_names, matches, paged, parse, sorted_by

CREATED = "2026-01-01T00:00:00.000Z"

_TYPES = {
    "text": "string",
    "slug": "uid",
    "html": "richtext",
    "number": "decimal",
    "boolean": "boolean",
    "date": "datetime",
    "image": "media",
}
_POPULATED = ("relation", "media", "component", "dynamiczone")
_ALWAYS = ("id", "documentId")


class StrapiSimulator(Simulator):
    kind = "strapi"
    max_limit = 100
    prefix = "/api"

    def prepare(self) -> None:
        self.locales = list(self.site.languages)
        self.types = {name: self._definition(name) for name in self.site.types}
        """By singular name, each `schema` as the content-type builder gives it."""
        self.components: dict[str, Json] = {}
        self.files: dict[int, Json] = {}
        self.forbidden: set[str] = set()
        """What the token may not read: first segments of paths, such as `posts` or `i18n`."""
        self.private: set[str] = set()
        """As `privateAttributes`."""
        self.middleware: Callable[[Json, Callable[[Json], Any]], Any] | None = None
        """Stands before each content type's route. It is given the query, and the route."""
        self._row_ids = count(1)

    def routes(self) -> list[web.RouteDef]:
        answers: dict[str, Callable[[Json], Any]] = {
            "content-type-builder/content-types": self._list_types,
            "content-type-builder/components": self._list_components,
            "i18n/locales": self._list_locales,
            "upload/files": self._list_files,
            "upload/files/page": lambda query: paged(self._list_files(query), query, 100),
        }

        async def handle(request: web.Request) -> web.Response:
            path, query = request.match_info["path"], parse(request.query.items())
            try:
                route = answers.get(path) or partial(self._find, path)
                answer = (
                    self.middleware(query, route)
                    if self.middleware and path not in answers
                    else route(query)
                )
            except Refusal as refusal:
                return _error(*refusal.args)
            return json_response(answer)

        return [web.get(self.prefix + "/{path:.*}", handle)]

    def vendor_id(self, type_name: str, key: str) -> str:
        return f"{type_name}:{key}"

    def refuse(self, request: web.Request) -> web.Response | None:
        if request.headers.get("Authorization") != f"Bearer {self.token}":
            return _error(401, "Missing or invalid credentials")
        if request.path.removeprefix(f"{self.prefix}/").partition("/")[0] in self.forbidden:
            return _error(403, "Forbidden")
        return None

    def webhook(self, entry: Entry, *, removed: bool = False) -> Delivery:
        name = "entry.update" if entry.draft else "entry.publish"
        row = self._row(entry, self.locales[0], entry.values)
        return self.event("entry.delete" if removed else name, entry.type, row)

    def event(self, name: str, type_name: str, row: Json) -> Delivery:
        body = {"event": name, "model": type_name, "uid": _uid(type_name), "entry": row}
        headers = {"X-Webhook-Secret": self.webhook_secret, "X-Strapi-Event": name}
        return Delivery(headers, orjson.dumps(body))

    def render(self, entry: Entry) -> Json:
        rows = [self._row(entry, code, values) for code, values in self.variants(entry).items()]
        return {"type": entry.type, "rows": rows}

    def _row(self, entry: Entry, locale: str, values: Json) -> Json:
        updated = format_instant(entry.updated)
        # Whatever its update time, an entry that is put while the server runs is published now.
        published = (
            format_instant(datetime.fromtimestamp(clock.now(), UTC)) if self.port else updated
        )
        models = self.site.types[entry.type]
        return {
            "id": next(self._row_ids),
            "documentId": entry.key,
            **{name: self._value(model, values.get(name)) for name, model in models.items()},
            "createdAt": CREATED,
            "updatedAt": updated,
            "publishedAt": None if entry.draft else published,
            "locale": locale,
        }

    def _value(self, model: FieldModel, value: Any) -> Any:
        match model.kind:
            case "links":
                return [{"documentId": key} for key in value or ()]
            case _ if value is None:
                return None
            case "link":
                return {"documentId": value}
            case "date":
                return format_instant(value)
            case "image":
                number = xxh3_64_intdigest(value.encode()) % 10**9
                facts = {"mime": "image/jpeg", "width": 800, "height": 600, "updatedAt": CREATED}
                file = {"id": number, "name": value, "url": f"/uploads/{value}"} | facts
                return self.files.setdefault(number, file)
        return value

    def _definition(self, name: str) -> Json:
        def attribute(model: FieldModel) -> Json:
            if model.kind in _TYPES:
                return {"type": _TYPES[model.kind]}
            relation = "oneToOne" if model.kind == "link" else "oneToMany"
            return {"type": "relation", "relation": relation, "target": _uid(str(model.target))}

        return {
            "kind": "collectionType",
            "singularName": name,
            "pluralName": f"{name}s",
            "draftAndPublish": True,
            "pluginOptions": {"i18n": {"localized": True}},
            "attributes": {field: attribute(each) for field, each in self.site.types[name].items()},
        }

    def _list_types(self, query: Json) -> Json:
        users = {"singularName": "user", "pluralName": "users", "attributes": {}}
        types = {_uid(name): each for name, each in self.types.items()}
        types["plugin::users-permissions.user"] = users | {"kind": "collectionType"}
        return {"data": [{"uid": uid, "schema": each} for uid, each in types.items()]}

    def _list_components(self, query: Json) -> Json:
        return {"data": [{"uid": uid, "schema": each} for uid, each in self.components.items()]}

    def _list_locales(self, query: Json) -> list[Json]:
        return [{"code": code, "isDefault": code == self.locales[0]} for code in self.locales]

    def _list_files(self, query: Json) -> list[Json]:
        files = [each for each in self.files.values() if matches(each, query.get("filters", {}))]
        files = sorted_by(files, query["sort"]) if "sort" in query else files
        return [_selected(each, query) for each in files][: int(query.get("limit", len(files)))]

    def _find(self, path: str, query: Json) -> Json:
        path, _, document_id = path.partition("/")
        name = next((name for name, each in self.types.items() if _path(each) == path), None)
        if name is None:
            raise Refusal(404, "Not Found")
        definition, drafts = self.types[name], query.get("status", "published") != "published"
        is_single = definition["kind"] == "singleType"
        if is_single and document_id:
            raise Refusal(404, "Not Found")
        self._check(definition, query)
        locales = as_list(query.get("locale", self.locales[0]))
        order = query.get("sort", "id")

        def rows_in_order() -> list[Json]:
            is_any = not _is_localized(definition) or (locales == ["*"] and not is_single)
            records = [each for each in self.visible(drafts) if each["type"] == name]
            rows = [row for record in records for row in record["rows"]]
            return sorted_by([row for row in rows if is_any or row["locale"] in locales], order)

        rows = self.remembered((name, drafts, order, *locales), rows_in_order)
        if filters := query.get("filters"):
            linked = lambda row, field: self._targets(row[field], row.get("locale"), drafts)  # noqa: E731
            rows = [row for row in rows if matches(row, filters, linked)]
        if document_id:
            rows, is_single = [row for row in rows if row["documentId"] == document_id], True
        body = paged(rows, query, self.max_limit)
        data = [
            self._shown(row, definition, query, row.get("locale"), drafts) for row in body["data"]
        ]
        if is_single and not data:
            raise Refusal(404, "Not Found")
        return {"data": data[0], "meta": {}} if is_single else body | {"data": data}

    def _check(self, definition: Json, query: Json) -> None:
        known = {*definition["attributes"], *_ALWAYS, "createdAt", "updatedAt", "publishedAt"}
        known |= {"locale"} if _is_localized(definition) else set()
        order = [key.partition(":")[0] for key in query.get("sort", "").split(",") if key]
        for name in (*_fields(query), *order, *filtered_names(query.get("filters", {}))):
            if name not in known - self.private:
                raise Refusal(400, f"Invalid key {name}", name)
        for name, inner in _populated(definition, query).items():
            attribute = definition["attributes"].get(name, {})
            if attribute.get("type") not in _POPULATED or name in self.private:
                raise Refusal(400, f"Invalid key {name}", name)
            if attribute["type"] == "component":
                self._check(self.components[attribute["component"]], _options(inner))
            for uid, options in _options(inner).get("on", {}).items():
                if uid not in attribute["components"]:
                    raise Refusal(400, f"Invalid key {uid}")
                self._check(self.components[uid], _options(options))

    def _shown(self, row: Json, definition: Json, query: Json, locale: Any, drafts: bool) -> Json:
        attributes = definition["attributes"]
        plain = {
            k: v for k, v in row.items() if attributes.get(k, {}).get("type") not in _POPULATED
        }
        shown = {k: v for k, v in _selected(plain, query).items() if k not in self.private}
        for name, options in _populated(definition, query).items():
            attribute, options, value = attributes[name], _options(options), row.get(name)
            found: Iterable[Json] = as_list(value or [])
            match attribute["type"]:
                case "media":
                    found = [self.files[each["id"]] for each in found if each["id"] in self.files]
                case "relation":
                    target = self.types.get(attribute["target"].rpartition(".")[2])
                    if target is None or _path(target) in self.forbidden:
                        continue
                    targets = self._targets(value, locale, drafts)
                    found = [self._shown(each, target, options, locale, drafts) for each in targets]
                case "component":
                    component = self.components[attribute["component"]]
                    found = [
                        self._shown(each, component, options, locale, drafts) for each in found
                    ]
                case "dynamiczone":
                    on = options.get("on", dict.fromkeys(attribute["components"], "true"))
                    found = [
                        self._shown(each, self.components[uid], _options(on[uid]), locale, drafts)
                        for each in found
                        if (uid := each["__component"]) in on
                    ]
            shown[name] = found if isinstance(value, list) else next(iter(found), None)
        return shown

    def _targets(self, links: Any, locale: str | None, drafts: bool) -> list[Json]:
        return [
            row
            for link in as_list(links or [])
            for record in self.visible(drafts, [link["documentId"]])
            for row in record["rows"]
            if link.get("id", row["id"]) == row["id"]
            and (locale is None or row.get("locale", locale) == locale)
        ]


def _uid(name: str) -> str:
    return f"api::{name}.{name}"


def _path(definition: Json) -> str:
    return str(definition["singularName" if definition["kind"] == "singleType" else "pluralName"])


def _is_localized(definition: Json) -> bool:
    return bool(definition.get("pluginOptions", {}).get("i18n", {}).get("localized"))


def _populated(definition: Json, query: Json) -> Json:
    """`populate` as an object, be it given as `*`, as dotted paths or as one."""
    asked = query.get("populate") or {}
    if asked == "*":
        attributes = definition["attributes"].items()
        return {
            name: "true"
            for name, each in attributes
            if each["type"] in _POPULATED and not each.get("private")
        }
    if isinstance(asked, dict):
        return asked
    tree: Json = {}
    for path in as_list(asked):
        name, _, rest = path.partition(".")
        tree.setdefault(name, {"populate": []})["populate"] += [rest] if rest else []
    return tree


def _options(populate: Any) -> Json:
    return populate if isinstance(populate, dict) else {}


def _fields(query: Json) -> list[str]:
    return [name for each in as_list(query.get("fields", [])) for name in each.split(",")]


def _selected(row: Json, query: Json) -> Json:
    fields = _fields(query)
    return {key: value for key, value in row.items() if not fields or key in (*_ALWAYS, *fields)}


def _error(status: int, message: str, key: str | None = None) -> web.Response:
    error = {"status": status, "message": message, "details": {"key": key} if key else {}}
    return json_response({"data": None, "error": error}, status)
