"""Contento's records in the unified shape.

Only named parts of a record are read. `author`, the CMS user with an e-mail address, is not one.
"""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

from proxy.config.settings import SourceSettings
from proxy.core.content import Content, Json, as_list
from proxy.core.dates import normalise_instant
from proxy.core.ids import encode_id
from proxy.query.values import terms_of_text
from proxy.sources import shapes

_OUTSIDE_FIELDS = {
    "slug": "short-text",
    "uri": "short-text",
    "url": "short-text",
    "published_at": "date-time",
    "created_at": "date-time",
    "seo": "json",
}
_PLAIN_VALUES = (("date", "date-time"), ("is_on", "boolean"), ("selected_option", "json"))
_DESCRIPTIVE = {"id", "name", "handle", "help_text", "type"}


def awaiting_translation(language: str) -> str:
    """Mentioned by a content whose link has no translation yet, in this public language."""
    return f"untranslated:{language}"


def is_user(key: str, value: Any) -> bool:
    """Whether this part of a record is the CMS user, and not a field that is named `author`."""
    return key == "author" and isinstance(value, dict) and "email" in value


def read_record(
    settings: SourceSettings, language: str, record: Json, translations: Mapping[str, str | None]
) -> tuple[Content, set[str]]:
    """The content, and the vendor's ids that it links to.

    `translations` has, for some of those ids, the id of the record in `language`; None if none.
    """
    reader = _Reader(settings.prefix, settings.public_language(language), translations)
    content_id = encode_id(settings.prefix, record["id"])
    outside = {name: kind for name, kind in _OUTSIDE_FIELDS.items() if record.get(name) is not None}
    document = reader.document(content_id, record)
    for field in document["fields"]:
        # `slug` must always be the one that the vendor can search by.
        if field["name"] == "slug" or field["name"] in outside:
            name = shapes.free_name(f"fields_{field['name']}", record["fields"])
            field.update(shapes.field(name, field["value"], field["type"], reader.language))
    document["fields"] += [
        shapes.field(name, *shapes.fitted(_without_users(record[name]), kind), reader.language)
        for name, kind in outside.items()
    ]
    is_waiting = any(translations.get(each, each) is None for each in reader.links)
    mentions = [awaiting_translation(reader.language)] if is_waiting else []
    return Content.of(settings.name, document, mentions), reader.links


class _Reader:
    def __init__(self, prefix: str, language: str, translations: Mapping[str, str | None]) -> None:
        self._prefix = prefix
        self._translations = translations
        self.links: set[str] = set()
        self.language = language

    def document(self, content_id: str, record: Json) -> Json:
        content_type = record["content_type"]
        return shapes.document(
            content_id,
            record.get("name") or "",
            type_id=content_type.get("id") or content_type["handle"],
            type_name=content_type["handle"],
            last_update=normalise_instant(record.get("updated_at")),
            fields=list(self._fields(content_id, record.get("fields") or {})),
        )

    def _fields(self, owner: str, fields: Json) -> Iterator[Json]:
        for handle, field in fields.items():
            value, kind = self._value(f"{owner}.{handle}", field)
            yield shapes.field(handle, value, kind, self.language)

    def _value(self, place: str, field: Any) -> tuple[Any, str]:
        """Few `type` names are documented, so the key that holds the value decides."""
        if not isinstance(field, dict):
            return _without_users(field), shapes.kind_of(field)
        numbers = count()
        for key, kind, convert in (
            ("blocks", shapes.INLINE, lambda block: self._block(f"{place}.{next(numbers)}", block)),
            ("content_links", shapes.relation_type(), self._link),
            ("assets", "media", _media),
        ):
            if key not in field:
                continue
            if not isinstance(field[key], list | dict | None):
                return field[key], shapes.kind_of(field[key])
            return shapes.converted(_in_order(field[key]), kind, convert, _without_users)
        if "list" in field:
            return shapes.fitted(list(map(_list_item, _in_order(field["list"]))), "short-text")
        if "number" in field and "text" not in field:
            return _number(_without_users(field["number"]))
        text = "short-text" if field.get("type") == "text" else "long-text"
        for key, kind in (("text", text), *_PLAIN_VALUES):
            if key in field:
                return shapes.fitted(_without_users(field[key]), kind)
        return _without_users({k: v for k, v in field.items() if k not in _DESCRIPTIVE}), "json"

    def _block(self, place: str, block: Any) -> Json | None:
        try:
            document = self.document(place, block)
        except (LookupError, TypeError, AttributeError):
            return None
        return document if isinstance(document["contentType"]["name"], str) else None

    def _link(self, link: Any) -> Any:
        target = link.get("content_link", link) if isinstance(link, dict) else link
        if target in (None, "", [], {}):
            return shapes.NOTHING
        vendor_id = shapes.text_of(target.get("id") if isinstance(target, dict) else target)
        if not vendor_id:
            return None
        self.links.add(vendor_id)
        return encode_id(self._prefix, self._translations.get(vendor_id) or vendor_id)


def _media(element: Any) -> Json | None:
    asset = shapes.record_of(shapes.record_of(element).get("asset"))
    if not shapes.text_of(asset.get("url")):
        return None
    asset = _without_users(asset)
    return shapes.media(
        asset.get("name") or "",
        asset["url"],
        mime_type=asset.get("mime_type"),
        width=asset.get("width"),
        height=asset.get("height"),
        alt=asset.get("description"),
        others=asset,
    )


def _list_item(element: Any) -> Any:
    return _without_users(shapes.record_of(element).get("text", element))


def _in_order(elements: Any) -> list[Any]:
    def position(element: Any) -> float:
        number, _ = _number(shapes.record_of(element).get("sort"))
        return number if isinstance(number, int | float) else 0

    return sorted([] if elements is None else as_list(elements), key=position)


def _number(value: Any) -> tuple[Any, str]:
    """Numbers may arrive as text."""
    if not isinstance(value, str):
        return shapes.fitted(value, "number")
    if not value.strip():
        return None, "number"
    number = next((t for t in terms_of_text(value.strip()) if isinstance(t, int | float)), None)
    return shapes.fitted(value if number is None or abs(number) >= 2**63 else number, "number")


def _without_users(value: Any) -> Any:
    """For values passed on whole, in which a record with its CMS user may be embedded."""
    if isinstance(value, list):
        return [_without_users(each) for each in value]
    if not isinstance(value, dict):
        return value
    return {key: _without_users(inner) for key, inner in value.items() if not is_user(key, inner)}
