"""Strapi's content model, cut down to what may be served. It is kept in `Schema.notes`.

Only attributes in here are ever populated or passed on. That keeps out private fields, passwords,
and relations to users and other plugin types.
"""

from collections.abc import Container, Iterator, Mapping
from typing import Any, TypedDict

from proxy.core.content import Json, as_list
from proxy.sources import shapes
from proxy.sources.schema import UNDISCOVERED, Schema
from proxy.sources.strapi.settings import StrapiSettings

USER_TYPES = "api::"
DATES = ("createdAt", "publishedAt")
CREATORS = ("createdBy", "updatedBy")

_BOOKKEEPING = frozenset(
    {"id", "documentId", "locale", "localizations", "updatedAt", "createdBy", "updatedBy"}
    | {"strapi_stage", "strapi_assignee", "__component"}
)
_KINDS = {
    **dict.fromkeys(("string", "uid", "email", "enumeration", "time", "biginteger"), "short-text"),
    **dict.fromkeys(("text", "richtext"), "long-text"),
    **dict.fromkeys(("integer", "float", "decimal"), "number"),
    **dict.fromkeys(("component", "dynamiczone"), shapes.INLINE),
    "boolean": "boolean",
    "date": "date",
    "datetime": "date-time",
    "media": "media",
}
_RELATIONS = ("oneToOne", "oneToMany", "manyToOne", "manyToMany")
_COLOR_PICKER = "plugin::color-picker.color"


class Attribute(TypedDict):
    type: str
    """Strapi's word for it."""
    kind: str
    """Our field type."""
    many: bool
    targets: list[str]
    """A relation's type, or the components that it may hold."""
    exclusive: bool
    """A two-way relation whose target has one owner: linking it here unlinks it elsewhere."""


class Structure(TypedDict):
    """A component, or the attributes of a content type."""

    attributes: dict[str, Attribute]
    omitted: list[str]


class ContentType(Structure):
    uid: str
    path: str
    is_single: bool
    is_localized: bool
    has_drafts: bool


def build_schema(
    settings: StrapiSettings, types: list[Json], components: list[Json], languages: list[str]
) -> Schema:
    """From the answers of the content-type builder."""
    own = {each["uid"]: each["schema"] for each in types if each["uid"].startswith(USER_TYPES)}
    names = {uid: definition["singularName"] for uid, definition in own.items()}
    outlines = {
        names[uid]: _content_type(uid, own[uid], names, settings.inverse_relations)
        for uid in sorted(own)
    }
    structures = {
        each["uid"]: _structure(each["uid"], each["schema"]["attributes"], names, ())
        for each in sorted(components, key=lambda each: each["uid"])
    }
    undescribed = {
        uid
        for structure in (*outlines.values(), *structures.values())
        for attribute in structure["attributes"].values()
        if attribute["kind"] == shapes.INLINE
        for uid in attribute["targets"]
    } - structures.keys()
    structures |= {uid: Structure(attributes={}, omitted=[]) for uid in sorted(undescribed)}
    notes: dict[str, Any] = {"types": outlines, "components": structures}
    # Only where it is used: other notes mean a crawl, and earlier releases write none of these.
    if settings.has_native:
        models = {names[uid]: each for uid, each in own.items()}
        models |= {each["uid"]: each["schema"] for each in components}
        notes["relations"] = {name: _targets(models[name], names) for name in sorted(models)}
    served = {name: each for name, each in outlines.items() if settings.serves(name)}
    undiscovered = {
        name: "its components could not be read"
        for name, each in served.items()
        for attribute in attributes_within(Schema(languages, None, notes=notes), each)
        if not undescribed.isdisjoint(attribute["targets"])
    }
    return Schema(
        languages,
        [_describe(name, each) for name, each in served.items() if name not in undiscovered],
        lists_every_field=True,
        notes=notes | ({UNDISCOVERED: undiscovered} if undiscovered else {}),
    )


def types_of(schema: Schema) -> dict[str, ContentType]:
    """By singular name, those that `types` rules out included: served ones may link to them."""
    types: dict[str, ContentType] = schema.notes["types"]
    return types


def components_of(schema: Schema) -> dict[str, Structure]:
    components: dict[str, Structure] = schema.notes["components"]
    return components


def public_relations(schema: Schema, owner: str) -> dict[str, str | None] | None:
    """Each relation that Strapi shows of a type or component, served or not, with its type.

    That is None for users, other plugin types and polymorphic relations. The whole is None for an
    undescribed component, and in a schema that was discovered without `native`.
    """
    relations: dict[str, str | None] | None = schema.notes.get("relations", {}).get(owner)
    return relations


def relations_of(structure: Structure) -> dict[str, Attribute]:
    attributes = structure["attributes"].items()
    return {name: each for name, each in attributes if each["type"] == "relation"}


def attributes_within(schema: Schema, structure: Structure) -> Iterator[Attribute]:
    """A structure's own attributes, and those of every component that it may hold."""
    pending, seen = [structure], set[str]()
    while pending:
        for attribute in pending.pop()["attributes"].values():
            yield attribute
            if attribute["kind"] == shapes.INLINE:
                unseen = set(attribute["targets"]) - seen
                seen |= unseen
                pending += [components_of(schema)[uid] for uid in unseen]


def unknown_keys(structure: Structure, row: Json) -> list[str]:
    known = structure["attributes"].keys() | structure["omitted"] | _BOOKKEEPING
    return [key for key in row if key not in known]


def describes(schema: Schema, structure: Structure, row: Json) -> bool:
    """Whether the model knows every attribute and component in a fully populated row."""
    return not unknown_keys(structure, row) and all(
        (uid := component_uid(attribute, inner)) in attribute["targets"]
        and describes(schema, components_of(schema)[uid], inner)
        for name, attribute in structure["attributes"].items()
        if attribute["kind"] == shapes.INLINE
        for inner in as_list(row.get(name) or [])
    )


def component_uid(attribute: Attribute, component: Json) -> str:
    is_in_zone = attribute["type"] == "dynamiczone"
    return str(component["__component"]) if is_in_zone else attribute["targets"][0]


def _content_type(
    uid: str, definition: Json, names: Mapping[str, str], inverses: Container[str]
) -> ContentType:
    is_single = definition["kind"] == "singleType"
    attributes = definition["attributes"] | {
        name: {"type": "datetime"} for name in DATES if name not in definition["attributes"]
    }
    return {
        **_structure(names[uid], attributes, names, inverses),
        "uid": uid,
        "path": definition["singularName" if is_single else "pluralName"],
        "is_single": is_single,
        "is_localized": bool(definition.get("pluginOptions", {}).get("i18n", {}).get("localized")),
        "has_drafts": bool(definition.get("draftAndPublish")),
    }


def _structure(
    owner: str, definitions: Json, names: Mapping[str, str], inverses: Container[str]
) -> Structure:
    def is_served(name: str, definition: Json) -> bool:
        if definition.get("private") or definition["type"] == "password" or name in _BOOKKEEPING:
            return False
        return definition["type"] != "relation" or (
            definition.get("target") in names
            and definition["relation"] in _RELATIONS
            and (not definition.get("mappedBy") or f"{owner}.{name}" in inverses)
        )

    attributes = {
        name: _attribute(definition, names)
        for name, definition in definitions.items()
        if is_served(name, definition)
    }
    return {"attributes": attributes, "omitted": sorted(definitions.keys() - attributes.keys())}


def _targets(model: Json, names: Mapping[str, str]) -> dict[str, str | None]:
    targets = {
        name: names.get(definition.get("target")) if definition["relation"] in _RELATIONS else None
        for name, definition in model["attributes"].items()
        if definition["type"] == "relation" and not definition.get("private")
    }
    return targets | dict.fromkeys(CREATORS if model.get("populateCreatorFields") else ())


def _attribute(definition: Json, names: Mapping[str, str]) -> Attribute:
    kind = _KINDS.get(definition["type"], "json")
    many: Any = definition.get("multiple") or definition.get("repeatable")
    targets, exclusive = [], False
    match definition["type"]:
        case "relation":
            targets = [names[definition["target"]]]
            kind, many = shapes.relation_type(targets[0]), definition["relation"].endswith("Many")
            is_two_way = bool(definition.get("inversedBy") or definition.get("mappedBy"))
            exclusive = is_two_way and definition["relation"].startswith("one")
        case "component":
            targets = [definition["component"]]
        case "dynamiczone":
            targets, many = list(definition["components"]), True
        case _ if definition.get("customField") == _COLOR_PICKER:
            kind = "color"
    return Attribute(
        type=definition["type"], kind=kind, many=bool(many), targets=targets, exclusive=exclusive
    )


def _describe(name: str, content_type: ContentType) -> Json:
    fields = [
        shapes.model_field(field, attribute["kind"], is_array=attribute["many"])
        for field, attribute in content_type["attributes"].items()
    ]
    return shapes.model(content_type["uid"], name, fields)
