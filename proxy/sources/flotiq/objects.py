"""Flotiq's objects and type definitions in the unified shape."""

import re
from collections.abc import Callable, Container, Iterator, Mapping
from itertools import count
from typing import Any

from proxy.config.settings import SourceSettings
from proxy.core.content import Content, Json, as_list
from proxy.core.dates import format_instant, normalise_instant, parse_date
from proxy.core.ids import encode_id
from proxy.sources import shapes
from proxy.sources.schema import Schema

MEDIA = "_media"
TRANSLATIONS = "__translations"

_USUAL_DATE = re.compile(
    r"\d{4}-\d\d-\d\d([T ]([01]\d|2[0-3]):\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?"
)
_KINDS = {
    **dict.fromkeys(("text", "email", "radio", "select", "simpleList"), "short-text"),
    **dict.fromkeys(("textarea", "richtext", "textMarkdown", "markdown"), "long-text"),
    "number": "number",
    "checkbox": "boolean",
    "dateTime": "date-time",
    "object": shapes.INLINE,
}
_FROM_INTERNAL = {
    "publishedAt": "date-time",
    "createdAt": "date-time",
    "status": "short-text",
    "workflowState": "short-text",
}
_NOT_FIELDS = {"id", "internal", TRANSLATIONS, "__language"}
_DATA_URL = re.compile(r"/api/v1/content/([^/]+)/([^/]+)")


def is_system_type(name: str) -> bool:
    return name.startswith("_")


def outline(definition: Json) -> Json:
    """The little of a type definition that reading objects needs."""
    fields = _outline_fields(definition.get("metaDefinition"))
    return {
        "id": definition.get("id") or definition["name"],
        "fields": fields,
        "has_media": _has_media(fields),
    }


def describe_type(name: str, type_outline: Json) -> Json:
    fields = [
        shapes.model_field(field, _kind(rule), is_array=rule["many"])
        for field, rule in type_outline["fields"].items()
        if field not in _NOT_FIELDS
    ]
    fields += (
        shapes.model_field(field, _FROM_INTERNAL[key])
        for key, field in _internal_names(type_outline["fields"]).items()
    )
    return shapes.model(type_outline["id"], name, fields)


def internal_date(type_outline: Json, field: str) -> str | None:
    """The key in `internal` of the date that this field shows."""
    names = _internal_names(type_outline["fields"])
    return next((key for key in ("publishedAt", "createdAt") if names[key] == field), None)


def _media_links(value: Any) -> set[str]:
    """Ids of the media that `value` links to but does not hold."""
    found = set()
    for each in as_list(value):
        # A hydrated relation is reduced to its id, so its own media are not needed.
        if not isinstance(each, dict) or _is_hydrated(each):
            continue
        if "dataUrl" not in each:
            found |= _media_links([x for inner in each.values() for x in as_list(inner)])
        elif (target := _target(each)) and target[0] == MEDIA:
            found.add(target[1])
    return found


def missing_media(row: Any) -> set[str]:
    return _media_links(shapes.record_of(row) | {"internal": None})


class ObjectReader:
    def __init__(
        self, settings: SourceSettings, schema: Schema, type_name: str, media: Mapping[str, Json]
    ) -> None:
        self._settings = settings
        self._schema = schema
        self._type_name = type_name
        self._media = media

    def content(self, row: Json) -> Content:
        type_name = self._type_name
        type_outline, internal = (
            self._schema.notes[type_name],
            shapes.record_of(row.get("internal")),
        )
        rules, content_id = type_outline["fields"], self._our_id(type_name, row["id"])
        fields: list[Json] = []
        generated = _internal_names({*rules, *row})
        for language, values in self._by_language(row, rules).items():
            fields += self._fields(content_id, values, rules, language)
            fields += (
                shapes.field(name, *shapes.fitted(internal[key], _FROM_INTERNAL[key]), language)
                for key, name in generated.items()
                if internal.get(key)
            )
            if odd := [each for each in _translations(row) if not _language_of(each)]:
                fields.append(shapes.field(TRANSLATIONS, unhydrated(odd), "json", language))
        titles = [str(row[name]) for name, rule in rules.items() if rule["title"] and row.get(name)]
        document = shapes.document(
            content_id,
            internal.get("objectTitle")
            or " ".join(titles)
            or str(row.get("name") or row.get("title") or row["id"]),
            type_id=type_outline["id"],
            type_name=type_name,
            last_update=normalise_instant(internal.get("updatedAt")),
            fields=fields,
        )
        return Content.of(self._settings.name, document)

    def identify(self, row: Json) -> tuple[str, str]:
        return self._our_id(self._type_name, row["id"]), self._type_name

    def _by_language(self, row: Json, rules: Json) -> dict[str, Json]:
        default, *others = self._schema.languages
        translatable = rules[TRANSLATIONS]["fields"] if TRANSLATIONS in rules else {}
        shared = {name: value for name, value in row.items() if name not in translatable}
        variants = {default: row} | dict.fromkeys(others, shared)
        for translation in _translations(row):
            if _language_of(translation) not in ("", default):
                variants[translation["__language"]] = shared | translation
        return {
            self._settings.public_language(code): values
            for code, values in variants.items()
            if code == default or values.keys() - _NOT_FIELDS
        }

    def _fields(self, owner: str, values: Json, rules: Json, language: str) -> Iterator[Json]:
        for name in dict.fromkeys([*rules, *values]):
            if name in _NOT_FIELDS or name not in values:
                continue
            rule, value = rules.get(name, _UNDEFINED), values[name]
            is_links = rule["input"] not in ("datasource", "object") and _is_links(value)
            if is_links or name not in rules:
                self._schema.report_unknown(f"{self._type_name}.{name}")
            # A relation that the schema lacks must not pass on its hydrated targets.
            rule = _LINKS if is_links else rule
            if rule["input"] == "datasource":
                value, kind = self._links(name, value, rule)
            elif rule["input"] == "object":
                value, kind = self._objects(f"{owner}.{name}", name, value, rule, language)
            else:
                value = unhydrated(_readable_date(value) if rule["input"] == "dateTime" else value)
                declared = _kind(rule) if name in rules else shapes.kind_of(value)
                value, kind = shapes.fitted(value, declared)
            if value is not shapes.NOTHING:
                yield shapes.field(name, value, kind, language)

    def _objects(
        self, place: str, name: str, value: Any, rule: Json, language: str
    ) -> tuple[Any, str]:
        numbers = count()

        def nested(record: Any) -> Json | None:
            if not isinstance(record, dict):
                return None
            return self._nested(f"{place}.{next(numbers)}", name, record, rule, language)

        return shapes.converted(value, shapes.INLINE, nested, unhydrated)

    def _nested(self, inline_id: str, name: str, record: Json, rule: Json, language: str) -> Json:
        fields = list(self._fields(inline_id, record, rule["fields"], language))
        if "id" in record:
            fields.insert(
                0, shapes.field("id", record["id"], shapes.kind_of(record["id"]), language)
            )
        return shapes.document(
            inline_id, name, type_id=name, type_name=name, last_update=None, fields=fields
        )

    def _links(self, name: str, value: Any, rule: Json) -> tuple[Any, str]:
        if value is None:
            return shapes.NOTHING, ""
        links, lacks_a_file = as_list(value), False

        def resolve(link: Any) -> Any:
            nonlocal lacks_a_file
            if (target := _target(link)) is None:
                return link if _has_url(link) and link.get("type") == "external" else None
            if rule["target"] not in (None, target[0]):
                self._schema.report_unknown(f"{self._type_name}.{name}")
            if target[0] != MEDIA:
                return shapes.NOTHING if is_system_type(target[0]) else self._our_id(*target)
            media = link if _is_hydrated(link) else self._media.get(target[1])
            lacks_a_file |= bool(media and not shapes.text_of(media.get("url")))
            return self._inline_media(media) if media else shapes.NOTHING

        if len(links) > 1 and not rule["many"]:
            self._schema.report_unknown(f"{self._type_name}.{name}")
        values, kind = shapes.converted(links, _kind(rule), resolve, unhydrated)
        if kind != _kind(rule) and not any(map(_target, links)):
            return unhydrated(value), shapes.kind_of(value)
        if lacks_a_file:
            kind = "json"
        elif kind == "media" and any(isinstance(each, str) for each in values):
            kind = shapes.relation_type()
        if rule["many"] or len(values) > 1:
            return values, kind
        return next(iter(values), shapes.NOTHING), kind

    def _inline_media(self, media: Json) -> Json:
        own = {key: value for key, value in media.items() if key != "internal"}
        if not (url := shapes.text_of(media.get("url"))):
            return own
        return shapes.media(
            media.get("fileName", ""),
            self._settings.origin + url if url.startswith("/") else url,
            mime_type=media.get("mimeType"),
            others=own,
        )

    def _our_id(self, type_name: str, object_id: object) -> str:
        if not isinstance(object_id, str | int):
            raise TypeError("an object needs an id")
        return encode_id(self._settings.prefix, f"{type_name}:{object_id}")


def _internal_names(taken: Container[str]) -> dict[str, str]:
    """For each key of `internal` that becomes a field, that field's name."""
    return {key: shapes.free_name(key, taken) for key in _FROM_INTERNAL}


def _outline_fields(meta: Json | None) -> Json:
    configs = (meta or {}).get("propertiesConfig") or {}
    names = dict.fromkeys([*((meta or {}).get("order") or ()), *configs])
    return {name: _rule(configs[name]) for name in names if isinstance(configs.get(name), dict)}


def _rule(config: Json) -> Json:
    validation, widget = config.get("validation") or {}, config.get("inputType")
    many = validation.get("relationMultiple") or config.get("multiple")
    return {
        "input": widget,
        "target": validation.get("relationContenttype") or None,
        "many": bool(many or widget in ("object", "simpleList")),
        "title": bool(config.get("isTitlePart")),
        "fields": _outline_fields(config.get("items")) if widget == "object" else {},
    }


_UNDEFINED = _rule({})
_LINKS = _rule({"inputType": "datasource", "multiple": True})


def _has_media(rules: Json) -> bool:
    return any(
        (rule["input"] == "datasource" and rule["target"] in (MEDIA, None))
        or _has_media(rule["fields"])
        for rule in rules.values()
    )


def _kind(rule: Json) -> str:
    if rule["input"] == "datasource":
        return "media" if rule["target"] == MEDIA else shapes.relation_type(rule["target"])
    return _KINDS.get(rule["input"], "json")


def _translations(row: Json) -> list[Any]:
    translations = row.get(TRANSLATIONS) or []
    if not isinstance(translations, list | dict):
        raise TypeError("translations must be objects")
    return [each for each in as_list(translations) if each is not None]


def _language_of(translation: Any) -> str:
    return shapes.text_of(shapes.record_of(translation).get("__language"))


def _is_links(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(map(_target, value))


def _has_url(link: Any) -> bool:
    return isinstance(link, dict) and isinstance(link.get("dataUrl"), str)


def unhydrated(value: Any, of_type: Callable[[str], object] = lambda name: True) -> Any:
    """A value as it is stored, without the objects that hydrating put in place of its links."""
    if isinstance(value, list):
        return [unhydrated(each, of_type) for each in value]
    if not isinstance(value, dict):
        return value
    if _is_hydrated(value) and (target := _target(value)) and of_type(target[0]):
        return {"type": "internal", "dataUrl": "/api/v1/content/{}/{}".format(*target)}
    return {key: unhydrated(inner, of_type) for key, inner in value.items()}


def _is_hydrated(link: Any) -> bool:
    return isinstance(link, dict) and isinstance(link.get("internal"), dict) and "id" in link


def _target(link: Any) -> tuple[str, str] | None:
    """A link's type and id. None for an external link, whose URL is never requested."""
    if _is_hydrated(link):
        return str(link["internal"].get("contentType")), str(link["id"])
    parts = _DATA_URL.fullmatch(link["dataUrl"]) if _has_url(link) else None
    return (parts[1], parts[2]) if parts else None


def _readable_date(value: object) -> object:
    """Flotiq keeps a date as it was typed. One that a browser may not read becomes an instant."""
    instant = None if _USUAL_DATE.fullmatch(str(value)) else parse_date(value)
    return format_instant(instant) if instant else value
