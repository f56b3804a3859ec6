"""Stamped values by key: the schema, single contents, and the pages that a vendor answered."""

from collections.abc import Callable, MutableMapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Generic, NamedTuple, TypeVar

from cachetools import LRUCache

from proxy import clock

V = TypeVar("V")
W = TypeVar("W")


class Kind(StrEnum):
    """The values are parts of Redis keys."""

    SCHEMA = "schema"
    CONTENT = "content"
    PAGE = "page"
    COLLECTION = "collection"
    PACKED = "packed"
    """A collection that has packs, which earlier releases could not read."""
    BLOCK = "block"
    WORDS = "words"
    CHECK = "check"
    ROUND = "round"
    POLL = "poll"
    DOUBT = "doubt"
    STATE = "state"
    NATIVE = "native"


@dataclass(slots=True, eq=False)
class Entry(Generic[V]):
    value: V
    version: int
    """Every change up to this one is reflected in the value."""
    fetched_at: float
    is_inherited: bool = False
    """Stored in an older Redis format. It is served, and fetched again in the background."""

    def holding(self, value: W) -> "Entry[W]":
        return Entry(value, self.version, self.fetched_at, self.is_inherited)


class Ages(NamedTuple):
    ttl: float
    lifetime: float
    """The age up to which a copy may be served at all: `ttl` and then `stale_if_error`."""

    def is_expired(self, fetched_at: float) -> bool:
        return clock.now() >= fetched_at + self.ttl

    def is_servable(self, fetched_at: float) -> bool:
        return clock.now() < fetched_at + self.lifetime


@dataclass(eq=False)
class EntryCache(Generic[V]):
    kind: Kind
    held: MutableMapping[str, Entry[V]]
    needs: Callable[[str, V | None], int]
    """The version of the latest change that concerns a key and its value."""
    ages: Ages
    on_replace: Callable[[V, V], None] | None = None

    def servable(self, key: str) -> Entry[V] | None:
        """What is held, current or not, unless it is too old to serve."""
        entry = self.held.get(key)
        return entry if entry and self.ages.is_servable(entry.fetched_at) else None

    def is_current(self, key: str, entry: Entry[V], arrival: int) -> bool:
        """By the changes known at the caller's arrival. Later ones cannot keep it waiting."""
        return entry.version >= arrival or entry.version >= self.needs(key, entry.value)

    def is_due(self, entry: Entry[V]) -> bool:
        return entry.is_inherited or self.ages.is_expired(entry.fetched_at)

    def needed_version(self, key: str) -> int:
        entry = self.held.get(key)
        return self.needs(key, entry.value if entry else None)

    def put(self, key: str, entry: Entry[V]) -> Entry[V]:
        """Hold `entry`, unless it was overtaken on its way here."""
        held = self.held.get(key)
        if held and held.version > entry.version and not held.is_inherited:
            return held
        self.held[key] = entry
        if held and self.on_replace:
            self.on_replace(held.value, entry.value)
        return entry


def bounded(max_bytes: int, size_of: Callable[[V], int]) -> LRUCache[str, Entry[V]]:
    """Holds about `max_bytes`. A value larger than that is held alone, not refused."""
    return LRUCache(max_bytes, lambda entry: min(size_of(entry.value) + 600, max_bytes))
