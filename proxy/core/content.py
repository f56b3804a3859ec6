"""One item in the unified shape, unexpanded.

A Content never changes and holds its document as JSON bytes: that is a fraction of the size of the
parsed form, and answers are spliced from it. In a large collection, a pack holds those bytes for
it. Two Contents are equal only if they are one object.

In a field whose type holds a `|`, a string is a reference to another content of the same source
and an object is an inline content. Fields named in `enums` are the exception.
"""

import sys
from collections.abc import Iterable
from typing import Any, Self

import orjson
from xxhash import xxh3_64_intdigest

from proxy.core.dates import normalise_instant
from proxy.core.pack import Pack
from proxy.core.sharing import shared

Json = dict[str, Any]

CUSTOM_FIELDS = "acf"
"""JSON that holds an editor's own fields: its texts are searched, and its dates are dates."""


class Content:
    __slots__ = (
        *("source", "id", "type", "languages", "mentions", "enums"),
        *("_json", "_stamp", "pack", "position"),
    )

    def __init__(
        self,
        source: str,
        id: str,
        type: str,
        json: bytes,
        languages: tuple[str, ...],
        mentions: tuple[str, ...],
        enums: tuple[str, ...],
        stamp: str = "",
    ) -> None:
        self.source, self.id, self.type, self.languages = source, id, type, languages
        self.mentions = mentions
        """Vendor keys of other items whose data is copied in here, such as a link's slug."""
        self.enums = enums
        """Fields with a `|` in their type whose values are not ids."""
        self._json, self._stamp = json, stamp
        self.pack: Pack | None = None
        self.position = 0

    def __repr__(self) -> str:
        return f"<Content {self.id} {self.revision}>"

    @classmethod
    def of(
        cls,
        source: str,
        document: Json,
        mentions: Iterable[str] = (),
        enums: Iterable[str] = (),
        stamp: str | None = None,
    ) -> Self:
        """Raises KeyError or TypeError for a document that the engine could not work with."""
        _check(document)
        return cls(
            source,
            document["id"],
            sys.intern(document["contentType"]["name"]),
            # orjson's own buffer is several times the size of a small document.
            bytes(memoryview(orjson.dumps(document))),
            shared(tuple(dict.fromkeys(field["language"] for field in document["fields"]))),
            tuple(sorted(set(mentions))),
            shared(tuple(sorted(set(enums)))),
            stamp or normalise_instant(document.get("lastUpdate")) or "",
        )

    @classmethod
    def all_in(cls, source: str, pack: Pack) -> list[Self]:
        """By position."""
        contents = []
        for position, content_id, (name, languages, enums, _), mentions in pack.rows():
            content = cls(source, content_id, name, b"", languages, tuple(mentions), enums)
            content.pack, content.position = pack, position
            contents.append(content)
        return contents

    @classmethod
    def decode(cls, source: str, encoded: bytes) -> Self:
        facts, _, json = encoded.partition(b"\n")
        content_id, type_name, languages, mentions, enums, *stamp = orjson.loads(facts)
        return cls(
            source,
            content_id,
            sys.intern(type_name),
            json,
            shared(tuple(languages)),
            tuple(mentions),
            shared(tuple(enums)),
            *stamp,
        )

    def encode(self) -> bytes:
        facts = (self.id, self.type, self.languages, self.mentions, self.enums, self.stamp)
        return orjson.dumps(facts) + b"\n" + self.json

    def move_to(self, pack: Pack, position: int) -> None:
        """Let go of its own bytes, since the pack has the same at that position."""
        if self.pack is not None:
            self.pack.moved_bytes += self.size
        self.pack, self.position, self._json, self._stamp = pack, position, b"", ""

    def stamped(self, stamp: str) -> "Content":
        facts = self.languages, self.mentions, self.enums
        return Content(self.source, self.id, self.type, self.json, *facts, stamp)

    @property
    def json(self) -> bytes:
        """From a pack, each use decompresses it."""
        return self._json if self.pack is None else self.pack.json(self.position)

    @property
    def stamp(self) -> str:
        """What catching up compares with a vendor's listing. By default `lastUpdate`, in UTC."""
        return self._stamp if self.pack is None else self.pack.stamp(self.position)

    def document(self) -> Json:
        """A new parsed copy, which the caller may change."""
        document: Json = orjson.loads(self.json)
        return document

    @property
    def size(self) -> int:
        """Of its JSON, in bytes."""
        return len(self._json) if self.pack is None else self.pack.sizes[self.position]

    @property
    def checksum(self) -> int:
        """Of its JSON."""
        if self.pack is None:
            return xxh3_64_intdigest(self._json)
        return self.pack.checksums[self.position]

    @property
    def revision(self) -> str:
        return f"{self.checksum:016x}"

    def same_as(self, other: "Content | None") -> bool:
        return (
            other is not None
            and self.size == other.size
            and self.json == other.json
            and (self.enums, self.stamp) == (other.enums, other.stamp)
        )


def is_inline_content(value: object) -> bool:
    return isinstance(value, dict) and "contentType" in value and "fields" in value


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _check(document: Json) -> None:
    texts = [document["id"], document["contentType"]["name"]]
    if not isinstance(document["fields"], list):
        raise TypeError("fields must be a list")
    for field in document["fields"]:
        texts += field["name"], field["type"], field["language"]
        if "|" in field["type"]:
            for inline in filter(is_inline_content, as_list(field.get("value"))):
                _check(inline)
    if not all(isinstance(text, str) for text in texts):
        raise TypeError("ids, names, types and languages must be text")
