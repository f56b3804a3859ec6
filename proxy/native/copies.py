"""One answer of a vendor's own API, as it is held in a process and stored in Redis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import orjson
from isal import isal_zlib

from proxy import headroom
from proxy.core.compression import GZIP_CONTAINER
from proxy.core.native import Scope
from proxy.store.entries import Entry


@dataclass(slots=True, weakref_slot=True, eq=False)
class Copy:
    status: int
    headers: Mapping[str, str]
    gzipped: bytes
    size: int
    """Of the plain body."""
    digest: str
    """Of the status, the headers and the body."""
    scope: Scope
    is_reusable: bool
    """If not, it is passed on once, and is kept only to replace an older copy."""
    is_empty: bool
    version: int
    """Every change up to this one is reflected in it."""
    fetched_at: float
    was_repeated: bool = False
    """Whether the copy before it was the same, with no change between the two."""
    retry_at: float = 0
    """Set once this process has failed to fetch it again."""

    def body(self) -> bytes:
        headroom.require(self.size)
        return isal_zlib.decompress(self.gzipped, GZIP_CONTAINER, max(self.size, 1))

    def stored(self) -> bytes:
        """A line of JSON, then the gzipped body."""
        types, ids, has_unchecked_parts = self.scope
        facts = {name: getattr(self, name) for name in _STORED}
        facts["scope"] = [None if types is None else list(types), list(ids), has_unchecked_parts]
        return orjson.dumps(facts) + b"\n" + self.gzipped

    @classmethod
    def from_stored(cls, entry: Entry[bytes]) -> Self:
        line, _, gzipped = entry.value.partition(b"\n")
        facts = orjson.loads(line)
        types, ids, has_unchecked_parts = facts["scope"]
        scope = Scope(
            None if types is None else frozenset(types),
            frozenset((type_name, content_id) for type_name, content_id in ids),
            has_unchecked_parts,
        )
        known = {name: facts[name] for name in _STORED}
        return cls(
            gzipped=gzipped,
            scope=scope,
            version=entry.version,
            fetched_at=entry.fetched_at,
            **known,
        )


_STORED = ("status", "headers", "size", "digest", "is_reusable", "is_empty", "was_repeated")


def holds_nothing(body: Any) -> bool:
    """Whether this JSON looks like any vendor's empty list, zero count or empty GraphQL result."""
    if isinstance(body, dict) and "id" not in body:
        rows = [body[key] for key in ("data", "items", "content", "nodes", "edges") if key in body]
        inner = rows or [value for key, value in body.items() if key not in _BESIDE_ROWS]
        return all(map(holds_nothing, inner))
    return not body


_BESIDE_ROWS = ("__typename", "pageInfo")
