"""Strapi's documents in the unified shape."""

from collections.abc import Iterable, Iterator
from typing import Any

from proxy.core.content import Content, Json, as_list
from proxy.core.dates import normalise_instant
from proxy.sources import shapes
from proxy.sources.schema import Schema
from proxy.sources.strapi.model import (
    Attribute,
    Structure,
    component_uid,
    components_of,
    types_of,
    unknown_keys,
)
from proxy.sources.strapi.settings import StrapiSettings
from proxy.sources.strapi.values import fits, has_records, in_rfc_3339

FILE_MENTION = "file#"


def has_document_id(row: Any) -> bool:
    return (
        isinstance(row, dict) and isinstance(row.get("documentId"), str) and row["documentId"] != ""
    )


def by_document(rows: Iterable[Json]) -> dict[str, list[Json]]:
    documents: dict[str, list[Json]] = {}
    for row in rows:
        documents.setdefault(row["documentId"], []).append(row)
    return documents


def linked_ids(settings: StrapiSettings, relation: Attribute, value: Any) -> list[str]:
    """Without repeats: from a type with no locales, a target comes once for each of its own."""
    targets = by_document(filter(has_document_id, as_list(value)))
    return [settings.our_id(relation["targets"][0], each) for each in targets]


def latest_time(row: Json) -> str:
    """A bulk publish moves only one of the two, and an edit in another locale only the other."""
    return max(str(row.get(name) or "") for name in ("updatedAt", "publishedAt"))


def stamp_of(rows: Iterable[Json]) -> str:
    return ",".join(sorted(f"{row.get('locale') or ''}={latest_time(row)}" for row in rows))


def times_in(stamp: str) -> Iterator[tuple[str, str]]:
    """From a content's stamp, the locale and `latest_time` of each of its rows."""
    for part in stamp.split(","):
        locale, _, time = part.partition("=")
        yield locale, time


def file_mention(file: Json) -> str:
    return f"{FILE_MENTION}{file['id']}"


class DocumentReader:
    """Reads one document. It mentions each file in it, and the id of each entry that it links."""

    def __init__(self, settings: StrapiSettings, schema: Schema) -> None:
        self._settings = settings
        self._schema = schema
        self._mentions: set[str] = set()
        self.lacking: dict[str, Attribute] = {}
        """By `type.field` or `component.field`, those that a row did not have."""
        self.misshapen: set[str] = set()

    def content(self, type_name: str, rows: list[Json]) -> Content:
        content_type, document_id = types_of(self._schema)[type_name], rows[0]["documentId"]
        content_id = self._settings.our_id(type_name, document_id)
        if content_type["is_localized"]:
            variants = self._by_locale(rows)
        else:
            variants = dict.fromkeys(self._schema.languages, rows[0])
        updates = [normalise_instant(row.get("updatedAt")) for row in rows]
        document = shapes.document(
            content_id,
            _title(content_type, variants.values()) or document_id,
            type_id=content_type["uid"],
            type_name=type_name,
            last_update=max(filter(None, updates), default=None),
            fields=[
                field
                for code, row in variants.items()
                for field in self._fields(content_id, type_name, content_type, row, code)
            ],
        )
        return Content.of(self._settings.name, document, self._mentions, stamp=stamp_of(rows))

    def _by_locale(self, rows: list[Json]) -> dict[str, Json]:
        # A row from before its type was localised has no locale, and counts as the default one.
        found = {row.get("locale") or self._schema.languages[0]: row for row in rows}
        if not all(isinstance(code, str) for code in found):
            raise TypeError("a locale must be text")
        unknown = sorted(found.keys() - self._schema.languages)
        for code in unknown:
            self._schema.report_unknown(f"the locale {code}")
        return {code: found[code] for code in (*self._schema.languages, *unknown) if code in found}

    def _fields(
        self, owner_id: str, type_name: str, structure: Structure, row: Json, code: str
    ) -> Iterator[Json]:
        language = self._settings.public_language(code)
        for name, attribute in structure["attributes"].items():
            if name not in row:
                # As with a relation to a type that the token may not read.
                self.lacking[f"{type_name}.{name}"] = attribute
                continue
            kind = attribute["kind"]
            value = in_rfc_3339(row[name]) if kind == "date-time" else row[name]
            if not fits(attribute, value):
                self.misshapen.add(f"{type_name}.{name}")
                kind = shapes.kind_of(value)
            elif has_records(attribute):
                records = [] if value is None else as_list(value)
                values = self._values(f"{owner_id}.{name}", attribute, records, code)
                if not (values or attribute["many"]):
                    continue
                value = values if attribute["many"] or len(values) > 1 else values[0]
            yield shapes.field(name, value, kind, language)
        # `lastUpdate` cannot hold it.
        if (time := row.get("updatedAt")) is not None and not normalise_instant(time):
            yield shapes.field("updatedAt", time, shapes.kind_of(time), language)
        for name in unknown_keys(structure, row):
            self._schema.report_unknown(f"{type_name}.{name}")
            yield shapes.field(name, row[name], shapes.kind_of(row[name]), language)

    def _values(self, path: str, attribute: Attribute, records: list[Json], code: str) -> list[Any]:
        if attribute["type"] == "media":
            return [self._media(file) for file in records]
        if attribute["type"] == "relation":
            ids = linked_ids(self._settings, attribute, records)
            self._mentions.update(ids)
            return ids
        # Strapi's ids of components change at every publish, so the position stands in.
        return [
            self._component(f"{path}.{n}", component_uid(attribute, each), each, code)
            for n, each in enumerate(records)
        ]

    def _component(self, inline_id: str, uid: str, row: Json, code: str) -> Json:
        structure = components_of(self._schema).get(uid)
        if structure is None:
            self._schema.report_unknown(uid)
            structure = Structure(attributes={}, omitted=[])
        fields = list(self._fields(inline_id, uid, structure, row, code))
        return shapes.document(
            inline_id, uid, type_id=uid, type_name=uid, last_update=None, fields=fields
        )

    def _media(self, file: Json) -> Json:
        self._mentions.update([file_mention(file)] if "id" in file else [])
        others = dict(file)
        if isinstance(formats := file.get("formats"), dict):
            others["formats"] = {size: self._format(each) for size, each in formats.items()}
        name = file.get("name")
        return shapes.media(
            name if isinstance(name, str) else file["url"].partition("?")[0].rpartition("/")[2],
            self._absolute(file["url"]),
            mime_type=file.get("mime"),
            width=others.pop("width", None),
            height=others.pop("height", None),
            alt=file.get("alternativeText"),
            others=others,
        )

    def _format(self, size: Any) -> Any:
        has_url = isinstance(size, dict) and isinstance(size.get("url"), str)
        return size | {"url": self._absolute(size["url"])} if has_url else size

    def _absolute(self, url: str) -> str:
        if url.startswith("//"):
            return f"https:{url}"
        base = self._settings.media_base_url or self._settings.origin
        return base + url if url.startswith("/") else url


def _title(structure: Structure, rows: Iterable[Json]) -> str | None:
    texts = [name for name, each in structure["attributes"].items() if each["type"] == "string"]
    texts.sort(key=lambda name: name.lower() not in ("title", "name"))
    values = (row.get(name) for row in rows for name in texts)
    return next((str(each) for each in values if each and isinstance(each, str | int)), None)
