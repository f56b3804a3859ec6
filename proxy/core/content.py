"""One item in the unified shape, unexpanded.

A Content never changes and holds its document as JSON bytes: that is a fraction of the size of the
parsed form, and answers are spliced from it. Two Contents are equal only if they are one object.

In a field whose type holds a `|`, a string is a reference to another content of the same source
and an object is an inline content. Fields named in `enums` are the exception.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import orjson
from xxhash import xxh3_64_hexdigest

from proxy.core.dates import normalise_instant
from proxy.core.sharing import shared

Json = dict[str, Any]

CUSTOM_FIELDS = "acf"
"""JSON that holds an editor's own fields: its texts are searched, and its dates are dates."""


@dataclass(slots=True, eq=False)
class Content:
    source: str
    id: str
    type: str
    json: bytes
    languages: tuple[str, ...]
    mentions: tuple[str, ...]
    """Vendor keys of other items whose data is copied in here, such as a link's slug."""
    enums: tuple[str, ...]
    """Fields with a `|` in their type whose values are not ids."""
    stamp: str = ""
    """What catching up compares with a vendor's listing. By default `lastUpdate`, normalised."""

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
    def unpack(cls, source: str, packed: bytes) -> Self:
        facts, _, json = packed.partition(b"\n")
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

    def pack(self) -> bytes:
        facts = (self.id, self.type, self.languages, self.mentions, self.enums, self.stamp)
        return orjson.dumps(facts) + b"\n" + self.json

    def document(self) -> Json:
        """A new parsed copy, which the caller may change."""
        document: Json = orjson.loads(self.json)
        return document

    @property
    def size(self) -> int:
        """Of its JSON, in bytes."""
        return len(self.json)

    @property
    def revision(self) -> str:
        return xxh3_64_hexdigest(self.json)

    def same_as(self, other: "Content | None") -> bool:
        return (
            other is not None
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
