"""Kontent.ai's items and types in the unified shape."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

from proxy.config.settings import SourceSettings
from proxy.core.content import Content, Json, as_list
from proxy.core.dates import normalise_instant
from proxy.core.ids import encode_id
from proxy.sources import shapes
from proxy.sources.schema import Schema

SYSTEM_PREFIX = "system__"

_SYSTEM_KEYS = ("id", "collection", "language", "workflow", "workflow_step")
SYSTEM_FIELDS = tuple(SYSTEM_PREFIX + key for key in _SYSTEM_KEYS)
_KINDS = {
    "text": "short-text",
    "url_slug": "short-text",
    "rich_text": "long-text",
    "number": "number",
    "date_time": "date-time",
    "asset": "media",
    "modular_content": shapes.relation_type(),
}
_LISTS = {"asset", "modular_content", "multiple_choice", "taxonomy"}

_EMBEDDED = re.compile(r'<object\b[^>]*\bdata-codename="([^"]+)"')
_HYPERLINK = re.compile(r'<a\b[^>]*\bdata-item-id="([^"]+)"')


class Variant(NamedTuple):
    """An item as it was returned for one language."""

    codename: str
    language: str
    item: Json
    linked: Json
    """The response's `modular_content`, where the item's components are."""


def codename_of(system: Json, key: str = "codename") -> str:
    """An item's own, or another name in its `system`. Raises TypeError if it is not one."""
    if not (name := shapes.text_of(system[key])):
        raise TypeError(f"{key} must be text")
    return name


def describe_type(content_type: Json) -> Json:
    fields = [
        shapes.model_field(
            name, _KINDS.get(each.get("type"), "json"), is_array=each.get("type") in _LISTS
        )
        for name, each in content_type["elements"].items()
    ]
    fields += (
        shapes.model_field(name, "short-text") for name in _system_names(content_type["elements"])
    )
    return shapes.model(content_type["system"]["id"], content_type["system"]["codename"], fields)


class ItemReader:
    def __init__(self, settings: SourceSettings, schema: Schema) -> None:
        self._settings = settings
        self._schema = schema
        self._type_ids = schema.notes["type_ids"]

    def content(self, variants: list[Variant]) -> Content:
        mentions: set[str] = set()
        document = self._document(variants, mentions, ())
        item_id = shapes.text_of(variants[0].item["system"].get("id"))
        return Content.of(self._settings.name, document, mentions, stamp=item_id)

    def _document(
        self, variants: list[Variant], mentions: set[str], within: tuple[str, ...]
    ) -> Json:
        system = variants[0].item["system"]
        if self._settings.serves(codename_of(system, "type")):
            self._schema.report_unknown_fields(system["type"], variants[0].item["elements"] or ())
        updates = [normalise_instant(each.item["system"].get("last_modified")) for each in variants]
        return shapes.document(
            self._our_id(variants[0].codename),
            system.get("name", ""),
            type_id=self._type_ids.get(system["type"], system["type"]),
            type_name=system["type"],
            last_update=max(filter(None, updates), default=None),
            fields=[field for each in variants for field in self._fields(each, mentions, within)],
        )

    def _fields(
        self, variant: Variant, mentions: set[str], within: tuple[str, ...]
    ) -> Iterator[Json]:
        language = self._settings.public_language(variant.language)
        system, elements = variant.item["system"], variant.item["elements"] or {}
        for name, element in elements.items():
            if not isinstance(element, dict):
                yield shapes.field(name, element, shapes.kind_of(element), language)
                continue
            vendor_kind = shapes.text_of(element.get("type"))
            # With no `value`, an object that is no element is the value itself.
            value = element.get("value", None if vendor_kind else element)
            field = shapes.field(name, *self._value(value, vendor_kind), language)
            if element.get("display_timezone"):
                field["displayTimezone"] = element["display_timezone"]
            yield field
            if vendor_kind == "rich_text":
                for part, values, part_kind in self._rich_text(element, variant, mentions, within):
                    if values:
                        part_name = shapes.free_name(f"{name}__{part}", elements)
                        yield shapes.field(part_name, values, part_kind, language)
        # A component is in its parent's collection, language and workflow.
        for name, key in () if within else _system_names(elements).items():
            if system.get(key) is not None:
                field = shapes.field(name, *shapes.fitted(system[key], "short-text"), language)
                if key == "language" and shapes.text_of(system[key]) not in ("", variant.language):
                    field["fallbackFrom"] = self._settings.public_language(system[key])
                yield field

    def _value(self, value: Any, vendor_kind: str) -> tuple[Any, str]:
        kind = _KINDS.get(vendor_kind, "json")
        if vendor_kind == "asset":
            return shapes.converted(value, kind, _media)
        if vendor_kind != "modular_content":
            return shapes.fitted(value, kind)
        if value is None or isinstance(value, list):
            return shapes.converted(value or [], kind, self._link)
        return value, shapes.kind_of(value)

    def _rich_text(
        self, element: Json, variant: Variant, mentions: set[str], within: tuple[str, ...]
    ) -> list[tuple[str, Any, str]]:
        html = "".join(map(shapes.text_of, as_list(element.get("value"))))
        listed = as_list(element.get("modular_content") or [])
        components, items = [], [each for each in listed if not isinstance(each, str)]
        # Only the HTML is in document order.
        for codename in dict.fromkeys([*_EMBEDDED.findall(html), *map(shapes.text_of, listed)]):
            target = shapes.record_of(shapes.record_of(variant.linked).get(codename))
            if not _is_component(target):
                items += [codename] if codename else []
            elif codename not in within:
                components.append(variant._replace(codename=codename, item=target))

        def component(inner: Variant) -> Json | None:
            try:
                return self._document([inner], mentions, (*within, inner.codename))
            except (LookupError, TypeError, AttributeError):
                return None

        targets, images = element.get("links") or {}, element.get("images") or {}
        anchors = dict.fromkeys([*_HYPERLINK.findall(html), *shapes.record_of(targets)])
        mentions.update(anchors)
        if isinstance(targets, dict):
            targets = [self._hyperlink(each, targets[each]) for each in anchors if each in targets]
        images = list(images.values()) if isinstance(images, dict) else images
        inline = shapes.converted(components, shapes.INLINE, component, lambda inner: inner.item)
        return [
            ("components", *inline),
            ("items", *shapes.converted(items, shapes.relation_type(), self._link)),
            ("links", targets, "json"),
            ("images", *shapes.converted(images, "json", _media)),
        ]

    def _hyperlink(self, item_id: str, target: Any) -> Json:
        if not isinstance(target, dict):
            return {"itemId": item_id, "value": target}
        content_id = self._link(target.get("codename"))
        return ({"id": content_id} if content_id else {}) | {"itemId": item_id, **target}

    def _link(self, codename: Any) -> str | None:
        return self._our_id(codename) if shapes.text_of(codename) else None

    def _our_id(self, codename: str) -> str:
        return encode_id(self._settings.prefix, codename)


def _system_names(elements: Json) -> dict[str, str]:
    """The names of the fields that hold an item's system values, each with the vendor's key."""
    return {shapes.free_name(SYSTEM_PREFIX + key, elements): key for key in _SYSTEM_KEYS}


def _media(asset: Any) -> Json | None:
    """An asset, or an image in rich text, which has no name or type."""
    if not (url := shapes.text_of(shapes.record_of(asset).get("url"))):
        return None
    return shapes.media(
        asset.get("name") or unquote(url.partition("?")[0].rpartition("/")[2]),
        url,
        mime_type=asset.get("type"),
        alt=asset.get("description"),
        others=asset,
    )


def _is_component(item: Json) -> bool:
    """The vendor's documented test: the third group of a component's id starts with 01."""
    system = shapes.record_of(item.get("system"))
    return shapes.text_of(system.get("id"))[14:16] == "01"
