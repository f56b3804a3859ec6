"""The bytes that Redis holds for a schema, a content and a page."""

from typing import Any

import orjson

from proxy.core.content import Content
from proxy.sources.schema import Schema
from proxy.store.entries import Entry, Kind
from proxy.store.log_entries import FeedPosition
from proxy.store.values import Discovery, IdPage


def encode(kind: Kind, value: Any) -> bytes:
    if kind == Kind.CONTENT:
        return bytes(value.encode()) if value else b""
    if kind == Kind.PAGE:
        return orjson.dumps(list(value))
    return orjson.dumps(value.schema.stored() | {"cursor": value.cursor and list(value.cursor)})


def decode(kind: Kind, source: str, stored: Entry[bytes]) -> Any:
    if kind == Kind.CONTENT:
        return Content.decode(source, stored.value) if stored.value else None
    plain = orjson.loads(stored.value)
    if kind == Kind.PAGE:
        return IdPage(*plain)
    cursor = plain.pop("cursor", None)
    return Discovery(Schema(**plain), cursor and FeedPosition(*cursor))
