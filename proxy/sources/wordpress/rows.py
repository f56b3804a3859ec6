"""WordPress's posts, terms, users and comments in the unified shape."""

import re
from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

from proxy.core.content import Content, Json
from proxy.core.dates import normalise_instant
from proxy.sources import shapes
from proxy.sources.schema import Schema
from proxy.sources.wordpress import acf, links, stamps
from proxy.sources.wordpress.addresses import path_of
from proxy.sources.wordpress.files import media_value
from proxy.sources.wordpress.links import ATTACHMENT, ID_PATTERN, Link, ids_at
from proxy.sources.wordpress.local_time import with_offset, zone_called
from proxy.sources.wordpress.markup import plain_text, stable_html
from proxy.sources.wordpress.outline import Outline, is_field, outlines_in
from proxy.sources.wordpress.settings import WordPressSettings

YOAST_HEADS = ("yoast_head", "yoast_head_json")
"""No schema has these."""

_IMAGE_IN_TEXT = re.compile(f"wp-image-({ID_PATTERN})")
# How WordPress writes a date that was never set.
_NO_DATE = ("0000-00-00", "-0001-", "-001-")
_NAMED_BY = {"post": "title", "comment": "author_name"}


class Targets(NamedTuple):
    """What a batch of rows points at."""

    files: Mapping[int, Json]
    """Those that are visible."""
    served: Mapping[str, Container[int]]
    """By type, those among the ids that had to be looked up."""


def number_in(our_id: str) -> int:
    return int(our_id.rpartition(":")[2])


def is_protected(row: Json) -> bool:
    """Such a post is listed as published, with its title and custom fields."""
    parts = (row.get("content"), row.get("excerpt"))
    return any(isinstance(part, dict) and part.get("protected") for part in parts)


def tells_protection(row: Json) -> bool:
    parts = (row.get("content"), row.get("excerpt"))
    return any(isinstance(part, dict) and "protected" in part for part in parts)


def media_ids(outline: Outline, row: Any) -> list[int]:
    to_files = (link for link in outline["links"].values() if link["target"] == ATTACHMENT)
    return [number for link in to_files for number in ids_at(row, link["path"])]


class RowReader:
    """Reads the rows of one collection."""

    def __init__(
        self, settings: WordPressSettings, schema: Schema, name: str, targets: Targets
    ) -> None:
        self._settings = settings
        self._schema = schema
        self._name = name
        self._outline = outlines_in(schema)[name]
        self._targets = targets
        self._zone = zone_called(schema.notes.get("zone", ""))

    def content(self, row: Json) -> Content | None:
        if is_protected(row):
            return None
        kind, number = self._outline["kind"], int(row["id"])
        fields = {name: (value, kind) for name, value, kind in self._fields(row)}
        if kind == "comment" and not self._is_on_a_served_post(row):
            return None
        title = fields.get(_NAMED_BY.get(kind, "name"), [""])[0]
        document = shapes.document(
            self._settings.our_id(self._name, number),
            title if title and isinstance(title, str) else f"{self._name} {number}",
            type_id=self._name,
            type_name=self._name,
            last_update=normalise_instant(row.get("modified_gmt")),
            fields=[
                shapes.field(name, value, kind, self._settings.public_language(code))
                for code in self._languages(row)
                for name, (value, kind) in fields.items()
            ],
        )
        files = {each: self._targets.files.get(each) for each in media_ids(self._outline, row)}
        # WordPress adds sizes and a srcset to an image in the text as it renders it.
        in_text = map(int, _IMAGE_IN_TEXT.findall(str(fields.get("content", [""])[0])))
        return Content.of(
            self._settings.name,
            document,
            mentions=[*map(links.media_mention, [*files, *in_text]), *self._mentions(row)],
            stamp=stamps.stamp(stamps.digest(row, self._outline["watched"]), files),
        )

    def _is_on_a_served_post(self, comment: Json) -> bool:
        """One that does not tell its post raises, and so is named as unreadable."""
        link = self._outline["links"]["post"]
        return bool(self._types_of(link, links.ids_in(comment, link)[0]))

    def _languages(self, row: Json) -> list[str]:
        """What has no language of its own, such as an author, is there in all of them."""
        own = row.get("lang") if self._settings.multilingual else None
        if not (own and isinstance(own, str)):
            return self._schema.languages
        if own not in self._schema.languages:
            self._schema.report_unknown(f"the language {own}")
        return [own]

    def _mentions(self, row: Json) -> Iterator[str]:
        for link in self._outline["links"].values():
            for number in links.ids_in(row, link) if link.get("looked_up") else ():
                names = self._types_of(link, number) or links.targets_of(link)
                yield from (links.target_mention(each, number) for each in names)
        if not row.keys().isdisjoint(YOAST_HEADS):
            yield from map(links.author_mention, ids_at(row, ["author"]))

    def _fields(self, row: Json) -> Iterator[tuple[str, Any, str]]:
        values, known_links = self._outline["values"], self._outline["links"]
        for name, kind in values.items():
            if name in row:
                yield name, *shapes.fitted(self._value(row, name), kind)
        if (name := self._outline.get("path_field", "")) and (path := self._path(row)):
            yield shapes.free_name(name, row), path, "short-text"
        for name, link in known_links.items():
            if self._is_bent(row, name, link):
                yield name, row[name], shapes.kind_of(row[name])
            elif (targets := self._linked(row, link)) is not None:
                yield name, targets, links.kind_of_link(link)
        others = sorted(row.keys() - values.keys() - known_links.keys())
        for name in (each for each in others if is_field(self._outline["kind"], each)):
            if name not in YOAST_HEADS:
                self._schema.report_unknown(name)
            value = self._value(row, name) if name == "acf" else row[name]
            yield name, value, shapes.kind_of(value)

    def _path(self, row: Json) -> str | None:
        return path_of(row.get("link"), self._schema.notes["home"])

    def _value(self, row: Json, name: str) -> Any:
        """A plugin's schema need not match what it sends. What is not as expected is kept."""
        value = row[name]
        is_wrapped = isinstance(value, dict) and isinstance(value.get("rendered"), str)
        match self._outline["kind"], name, value["rendered"] if is_wrapped else value:
            case "post", "title", str(html):
                return plain_text(html)
            case "post", "content" | "excerpt", str(html):
                return stable_html(html)
            case ("post", "guid", str(text)) | ("comment", "content", str(text)):
                return text
            case "post" | "comment", "date" | "modified" | "date_gmt" | "modified_gmt", str(text):
                return self._date(row, name) or (None if text.startswith(_NO_DATE) else value)
            case ("term" | "user", "name", str(html)) | ("comment", "author_name", str(html)):
                return plain_text(html)
            case _, "slug", str(text):
                return unquote(text)
            case "post", "old_slugs", list(slugs):
                return [unquote(each) if isinstance(each, str) else each for each in slugs]
            case _, "meta", _:
                return value or {}
            case _, "acf", _:
                return acf.formatted(value, self._outline.get("acf", ()), self._zone)
        return value

    def _date(self, row: Json, name: str) -> str | None:
        if not (instant := normalise_instant(row[name])) or name.endswith("_gmt"):
            return instant
        return with_offset(row[name], row.get(f"{name}_gmt"), self._zone)

    def _is_bent(self, row: Json, name: str, link: Link) -> bool:
        """Whether a filter has put something else, such as a URL or a name, in place of ids."""
        if link["path"] != [name] or name not in row:
            return False
        is_asked_for = f"{self._name}.{name}" in self._settings.relations
        return not links.holds_only_ids(row[name], or_objects=is_asked_for)

    def _linked(self, row: Json, link: Link) -> Any:
        """A list, one target, or None for an empty single relation."""
        found = [target for each in links.ids_in(row, link) if (target := self._target(link, each))]
        is_list = link["many"] or links.meets_a_list(row, link["path"])
        return found if is_list else next(iter(found), None)

    def _target(self, link: Link, number: int) -> Any:
        if link["target"] == ATTACHMENT:
            return media_value(self._targets.files.get(number), self._settings.origin)
        names = self._types_of(link, number)
        return self._settings.our_id(names[0], number) if names else None

    def _types_of(self, link: Link, number: int) -> list[str]:
        names, served = links.targets_of(link), self._targets.served
        return [n for n in names if not link.get("looked_up") or number in served.get(n, ())]
