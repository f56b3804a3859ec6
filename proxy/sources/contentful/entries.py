"""Contentful's entries in the unified shape."""

from collections.abc import Iterator, Mapping
from typing import Any

from proxy import clock
from proxy.core.content import Content, Json, as_list
from proxy.core.dates import normalise_instant
from proxy.core.errors import TypeFailure
from proxy.core.ids import encode_id
from proxy.sources import shapes
from proxy.sources.contentful.api import dig, id_of, type_of
from proxy.sources.contentful.links import Link, link_of, links_in
from proxy.sources.contentful.model import (
    ABSENT,
    CONCEPTS,
    CREATED,
    RICH_TEXT_PARTS,
    TAGS,
    FieldModel,
    Model,
)
from proxy.sources.contentful.settings import ContentfulSettings
from proxy.sources.schema import Schema

_UNKNOWN = FieldModel("Unknown", is_list=False, is_localized=True)

Value = tuple[str, Any, str]
"""A field's name, value and type."""


def copied_links(entry: Json) -> Iterator[Link]:
    """The links whose targets must be at hand to convert an entry, however malformed it is."""
    fields = dig(entry, "fields")
    for by_locale in fields.values() if isinstance(fields, dict) else ():
        values = list(by_locale.values()) if _is_by_locale(by_locale) else by_locale
        yield from (link for link in links_in(values) if link.is_copied)


def _is_by_locale(stored: Any) -> bool:
    """As against a bare value, which stands for every locale."""
    return isinstance(stored, dict) and not stored.keys() & {"sys", "nodeType", "url"}


class EntryReader:
    def __init__(
        self, settings: ContentfulSettings, schema: Schema, targets: Mapping[str, Json]
    ) -> None:
        """`targets` has what exists of the entries' `copied_links`, each under its `mention`."""
        self._settings = settings
        self._schema = schema
        self._model = Model(schema)
        self._targets = targets

    def content(self, entry: Json) -> Content:
        sys, stored = entry["sys"], entry.get("fields") or {}
        type_name = sys["contentType"]["sys"]["id"]
        known = self._model.fields(type_name)
        self._report_unknown(type_name, stored, known)
        models = known | {name: _UNKNOWN for name in stored if name not in known}
        document = shapes.document(
            self._our_id(sys["id"]),
            self._name(entry, self._schema.languages[0]),
            type_id=type_name,
            type_name=type_name,
            last_update=normalise_instant(sys.get("updatedAt")),
            fields=[
                shapes.field(*value, self._settings.public_language(locale))
                for locale in self._schema.languages
                for value in (*self._values(stored, models, locale), *self._facts(entry, models))
            ],
        )
        # Missing targets too: publishing one later must refresh this entry.
        mentions = (link.mention for link in copied_links(entry))
        return Content.of(self._settings.name, document, mentions)

    def _report_unknown(self, type_name: str, stored: Json, known: Mapping[str, object]) -> None:
        if not self._schema.has_type(type_name):
            self._schema.report_unknown(type_name)
        for name, by_locale in stored.items():
            if name not in known:
                self._schema.report_unknown(f"{type_name}.{name}")
            for locale in by_locale if _is_by_locale(by_locale) else ():
                if locale not in self._model.fallbacks:
                    self._schema.report_unknown(f"locale {locale}")

    def _values(self, stored: Json, models: dict[str, FieldModel], locale: str) -> Iterator[Value]:
        for name, model in models.items():
            value = self._localized(stored.get(name, {}), locale, model)
            if value is ABSENT:
                continue
            if model.holds in ("Entry", "Asset"):
                targets, kind = self._links(value, model, locale)
                if targets is not shapes.NOTHING:
                    yield name, targets, kind
            elif model is _UNKNOWN:
                yield name, value, shapes.kind_of(value)
            elif model.holds == "RichText":
                yield name, value, "long-text" if isinstance(value, str) else model.kind
                for part, values in self._rich_text_parts(value, locale).items():
                    if values:
                        free_name = shapes.free_name(f"{name}__{part}", models)
                        is_odd = part == "images" and any(map(_lacks_url, values))
                        yield free_name, values, "json" if is_odd else RICH_TEXT_PARTS[part]
            else:
                yield name, *shapes.fitted(value, model.kind)

    def _links(self, value: Any, model: FieldModel, locale: str) -> tuple[Any, str]:
        if not model.is_list and value in (None, []):
            return shapes.NOTHING, model.kind
        if model.is_list and (value is None or link_of(value)):
            value = as_list(value or [])
        links = list(filter(None, map(link_of, as_list(value))))
        kinds = {model._replace(holds=link.kind).kind for link in links} or {model.kind}
        assets = (self._target(link, locale) for link in links if link.kind == "Asset")
        is_mixed = len(kinds) > 1 or any(map(_lacks_url, assets))
        return shapes.converted(
            value,
            "json" if is_mixed else kinds.pop(),
            lambda each: (link := link_of(each)) and self._target(link, locale),
        )

    def _facts(self, entry: Json, models: dict[str, FieldModel]) -> Iterator[Value]:
        """What Contentful keeps outside an entry's fields."""
        created = entry["sys"].get("createdAt")
        for name, value, kind in (
            (CREATED, normalise_instant(created) or created, "date-time"),
            (TAGS, self._tags(entry), "json"),
            (CONCEPTS, _concepts(entry), "short-text"),
        ):
            if value:
                yield shapes.free_name(name, models), *shapes.fitted(value, kind)

    def _tags(self, resource: Json | None) -> list[Any]:
        links = as_list(dig(resource, "metadata", "tags") or [])
        return [self._tag(id_of(link)) if id_of(link) else link for link in links]

    def _tag(self, tag_id: str) -> Json:
        if not self._model.has_tag_names:
            # A new name each minute has discovery tried again that often.
            self._schema.report_unknown(f"tags at minute {clock.now() // 60}")
            # Leaving out the tagged entries could leave an empty list.
            raise TypeFailure(self._settings.name, "does not give its list of tags")
        if tag_id not in self._model.tag_names:
            self._schema.report_unknown(f"tag {tag_id}")
        return {"name": self._model.tag_names.get(tag_id, tag_id), "codename": tag_id}

    def _rich_text_parts(self, tree: Any, locale: str) -> dict[str, list[Any]]:
        links = list(dict.fromkeys(links_in(tree)))
        embedded = [link for link in links if not link.is_hyperlink]
        return {
            "items": self._resolved([each for each in embedded if each.kind == "Entry"], locale),
            "images": self._resolved([each for each in embedded if each.kind == "Asset"], locale),
            "links": [self._hyperlink(each, locale) for each in links if each.is_hyperlink],
        }

    def _resolved(self, links: list[Link], locale: str) -> list[Any]:
        targets = (self._target(link, locale) for link in links)
        return [each for each in targets if each is not shapes.NOTHING]

    def _target(self, link: Link, locale: str) -> Any:
        """Our id for an entry, and media for an asset that has a file."""
        if link.kind == "Entry":
            return self._our_id(link.id)
        return self._media(link, locale) or shapes.NOTHING

    def _hyperlink(self, link: Link, locale: str) -> Json:
        if link.kind == "Asset":
            return {"assetId": link.id} | (self._media(link, locale) or {})
        described = {"id": self._our_id(link.id), "entryId": link.id}
        target = self._targets.get(link.mention)
        if target is None or not self._settings.serves(type_of(target)):
            return described
        described |= {"type": type_of(target), "name": self._name(target, locale)}
        slug = self._text(target, "slug", locale)
        return described | ({"slug": slug} if slug else {})

    def _media(self, link: Link, locale: str) -> Json | None:
        asset = self._targets.get(link.mention)
        file = self._in_locale(asset, "file", locale)
        url = dig(file, "url")
        if file in (ABSENT, None) or (isinstance(file, dict) and url in (None, "")):
            return None  # unpublished, or an upload not yet processed
        if not isinstance(url, str):
            return {"assetId": link.id, "file": file}
        texts = (self._in_locale(asset, name, locale) for name in ("title", "description"))
        title, description = (None if each is ABSENT else each for each in texts)
        others = {
            "assetId": link.id,
            "title": title,
            "description": description,
            "fileName": file.get("fileName"),
            "size": dig(file, "details", "size"),
            "tags": self._tags(asset),
            "concepts": _concepts(asset),
        }
        return shapes.media(
            shapes.text_of(title) or file.get("fileName") or link.id,
            f"https:{url}" if url.startswith("//") else url,
            mime_type=file.get("contentType"),
            width=dig(file, "details", "image", "width"),
            height=dig(file, "details", "image", "height"),
            alt=shapes.text_of(description),
            others={key: value for key, value in others.items() if value},
        )

    def _name(self, entry: Json, locale: str) -> str:
        return self._text(entry, self._model.display_field(type_of(entry)), locale) or id_of(entry)

    def _text(self, resource: Json | None, name: str, locale: str) -> str:
        return shapes.text_of(self._in_locale(resource, name, locale))

    def _in_locale(self, resource: Json | None, name: str, locale: str) -> Any:
        """A field of an entry or an asset. Every field of an asset is localized."""
        model = self._model.fields(type_of(resource)).get(name, _UNKNOWN)
        return self._localized(dig(resource, "fields", name), locale, model)

    def _localized(self, stored: Any, locale: str, model: FieldModel) -> Any:
        if not _is_by_locale(stored):
            return stored
        return self._model.value(stored, locale, is_localized=model.is_localized)

    def _our_id(self, entry_id: str) -> str:
        return encode_id(self._settings.prefix, entry_id)


def _concepts(resource: Json | None) -> list[Any]:
    return [id_of(link) or link for link in as_list(dig(resource, "metadata", "concepts") or [])]


def _lacks_url(media: Any) -> bool:
    return isinstance(media, dict) and "url" not in media
