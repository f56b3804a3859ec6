"""A space's locales, types and tags: discovering them, and what they say about an entry."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources import shapes
from proxy.sources.batching import together
from proxy.sources.contentful.api import MAX_LIMIT, Api, dig, id_of
from proxy.sources.contentful.settings import ContentfulSettings
from proxy.sources.schema import Schema

ABSENT: Any = object()
"""No value in a locale. This falls back to the next locale, where null and "" do not."""

_KINDS = {
    "Symbol": "short-text",
    "Text": "long-text",
    "Integer": "number",
    "Number": "number",
    "Boolean": "boolean",
    "Date": "date-time",
    "Entry": shapes.relation_type(),
    "Asset": "media",
}
RICH_TEXT_PARTS = {"items": shapes.relation_type(), "images": "media", "links": "json"}
CREATED, TAGS, CONCEPTS = "createdAt", "metadata__tags", "metadata__concepts"
_TAGS_UNREAD = "tags_unread"


class FieldModel(NamedTuple):
    holds: str
    """The vendor's type for the value or for each member of a list; for a link, its `linkType`."""
    is_list: bool
    is_localized: bool

    @property
    def kind(self) -> str:
        return _KINDS.get(self.holds, "json")


class Model:
    """A view of the notes that `discover` leaves in a schema."""

    def __init__(self, schema: Schema) -> None:
        self.default_locale: str = schema.notes["default_locale"]
        self.fallbacks: dict[str, str | None] = schema.notes["fallbacks"]
        self.tag_names: dict[str, str] = schema.notes["tag_names"]
        self.has_tag_names = _TAGS_UNREAD not in schema.notes
        self.environments: list[str] = schema.notes["environments"]
        self._types: Json = schema.notes["types"]

    def fields(self, type_name: str) -> dict[str, FieldModel]:
        stored = dig(self._types, type_name, "fields") or {}
        return {name: FieldModel(*facts) for name, facts in stored.items()}

    def can_show_assets(self, type_name: str) -> bool:
        return any(each.holds in ("Asset", "RichText") for each in self.fields(type_name).values())

    def display_field(self, type_name: str) -> str:
        return dig(self._types, type_name, "display_field") or ""

    def chain(self, locale: str, *, is_localized: bool = True) -> list[str]:
        """The locales in which a value is looked for, in order."""
        if not is_localized:
            return [self.default_locale]
        chain = [locale]
        while (fallback := self.fallbacks.get(chain[-1])) and fallback not in chain:
            chain.append(fallback)
        return chain

    def value(self, by_locale: Json, locale: str, *, is_localized: bool = True) -> Any:
        chain = self.chain(locale, is_localized=is_localized)
        return next((by_locale[code] for code in chain if code in by_locale), ABSENT)


async def discover(api: Api, settings: ContentfulSettings) -> Schema:
    reply = await api.get("/locales", [("limit", MAX_LIMIT)])
    locales = sorted(reply.json["items"], key=lambda locale: not locale.get("default"))
    types, tags = await together([api.rows("/content_types"), _tags(api)])
    served = sorted((each for each in types or () if settings.serves(id_of(each))), key=id_of)
    fields = {id_of(each): dict(_fields(each)) for each in served}
    # Under an alias, these may name its target, as the webhooks may.
    environments = {reply.headers.get("cf-environment-id", "")}
    environments.update(id_of(each["sys"].get("environment")) for each in types or ())
    return Schema(
        list(settings.languages or (locale["code"] for locale in locales)),
        [shapes.model(name, name, list(_described(each))) for name, each in fields.items()],
        lists_every_field=True,
        notes={
            "default_locale": locales[0]["code"],
            "fallbacks": {locale["code"]: locale.get("fallbackCode") for locale in locales},
            "tag_names": {id_of(tag): dig(tag, "name") or id_of(tag) for tag in tags or ()},
            **({_TAGS_UNREAD: True} if tags is None else {}),
            "environments": sorted(environments - {""}),
            "types": {
                id_of(each): {
                    "display_field": each.get("displayField"),
                    "fields": {name: list(field) for name, field in fields[id_of(each)].items()},
                }
                for each in served
            },
        },
    )


async def _tags(api: Api) -> list[Json] | None:
    """None if they cannot be read, which matters only to entries that have tags."""
    try:
        return await api.rows("/tags")
    except UpstreamError as error:
        if error.may_be_one_type:
            return None
        raise


def _fields(content_type: Json) -> Iterator[tuple[str, FieldModel]]:
    for field in content_type["fields"]:
        if not field.get("omitted"):
            is_list = field["type"] == "Array"
            value = field["items"] if is_list else field
            holds = value["linkType"] if value["type"] == "Link" else value["type"]
            yield field["id"], FieldModel(holds, is_list, bool(field.get("localized")))


def _described(fields: dict[str, FieldModel]) -> Iterator[Json]:
    def generated(name: str, kind: str, *, is_array: bool = True) -> Json:
        return shapes.model_field(shapes.free_name(name, fields), kind, is_array=is_array)

    for name, field in fields.items():
        yield shapes.model_field(name, field.kind, is_array=field.is_list)
        if field.holds == "RichText":
            yield from (generated(f"{name}__{p}", kind) for p, kind in RICH_TEXT_PARTS.items())
    yield generated(CREATED, "date-time", is_array=False)
    yield generated(TAGS, "json")
    yield generated(CONCEPTS, "short-text")
