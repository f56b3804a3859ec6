"""Moving values between the mirror and Redis.

What the first format holds is read where the next one has nothing, and is never written.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import orjson

from proxy import clock, headroom
from proxy.redis.shared import Shared
from proxy.sources.lists import LeftOut
from proxy.store.entries import Ages, Entry, EntryCache, Kind
from proxy.store.log_entries import FeedPosition
from proxy.store.mirror import Mirror
from proxy.store.replica import Replica
from proxy.sync import codecs

V = TypeVar("V")

# Clients choose the keys of absences and pages, so those do not stay in Redis for a day.
BRIEF_GRACE = 3600
LEFT_OUT_SECONDS = 10


class Sharing:
    def __init__(self, source: str, mirror: Mirror, shared: Shared) -> None:
        self._source = source
        self._mirror = mirror
        self._store = shared.store

    async def recall(
        self, table: EntryCache[V], keys: Sequence[str], *, inherited: bool = False
    ) -> dict[str, Entry[V]]:
        """Take from Redis whatever is newer than the process's own."""
        recalled = {}
        async for key, stored in self._store.read(table.kind, keys, inherited=inherited):
            held = table.held.get(key)
            is_news = (
                held is None
                or (held.is_inherited and not inherited)
                or (stored.version, stored.fetched_at) > (held.version, held.fetched_at)
                or table.needs(key, held.value) > held.version == stored.version
            )
            if is_news and self.is_usable(stored, table.ages):
                headroom.require(len(stored.value))
                value = codecs.decode(table.kind, self._source, stored)
                recalled[key] = table.put(key, stored.holding(value))
        return recalled

    async def keep(
        self, table: EntryCache[V], values: Mapping[str, V], version: int, fetched_at: float
    ) -> dict[str, Entry[V]]:
        """Hold what was fetched, and write it to Redis."""
        left_out = self._mirror.states.left_out if table.kind == Kind.CONTENT else {}
        # What stands in for a content that could not be read is this process's own, and brief.
        brief = fetched_at - max(0, table.ages.ttl - LEFT_OUT_SECONDS)
        entries = {
            key: table.put(key, Entry(value, version, brief if key in left_out else fetched_at))
            for key, value in values.items()
        }
        shared = {key: value for key, value in values.items() if key not in left_out}
        await self.write(table.kind, shared, version, fetched_at)
        return entries

    async def recall_json(self, kind: Kind, keys: Sequence[str]) -> dict[str, Any]:
        return {key: orjson.loads(each.value) async for key, each in self._store.read(kind, keys)}

    async def save_json(self, kind: Kind, values: Mapping[str, Any]) -> None:
        encoded = [(key, orjson.dumps(value)) for key, value in values.items()]
        await self._store.write(kind, encoded, 0, clock.now(), self._mirror.ages.lifetime)

    async def save_confirmations(self, replicas: Sequence[Replica]) -> None:
        await self.save_json(Kind.CHECK, {each.name: self.facts_of(each) for each in replicas})

    async def recall_confirmations(self, replicas: Sequence[Replica]) -> None:
        """Another process's check holds for a copy with the same contents."""
        states = self._mirror.states
        stored = await self.recall_json(Kind.CHECK, [each.name for each in replicas])
        for replica in replicas:
            facts = stored.get(replica.name)
            is_later = facts and facts["confirmed_at"] > states[replica.name].confirmed_at
            if facts and is_later and facts["digest"] == replica.digest:
                replica.cursor = facts["cursor"] and FeedPosition(*facts["cursor"])
                self._mirror.collections.confirm(replica, facts["confirmed_at"])
                states.replace_left_out(replica.name, (LeftOut(*e) for e in facts["left_out"]))

    def facts_of(self, replica: Replica) -> dict[str, Any]:
        states = self._mirror.states
        is_held = self._mirror.collections.held.get(replica.name) is replica
        return {
            "schema": replica.schema_digest,
            "cursor": replica.cursor and [*replica.cursor],
            "digest": replica.digest,
            "checked": replica.checked,
            "is_first": replica.is_first,
            "crawled_at": replica.fetched_at,
            "confirmed_at": states[replica.name].confirmed_at if is_held else replica.as_of,
            "left_out": [[*each] for each in states.left_out_of(replica.name)],
        }

    async def write(
        self, kind: Kind, values: Mapping[str, Any], version: int, fetched_at: float
    ) -> bool:
        ttl, lifetime = self._mirror.schemas.ages if kind == Kind.SCHEMA else self._mirror.ages
        if kind == Kind.PAGE or not any(values.values()):
            lifetime = min(lifetime, ttl + BRIEF_GRACE)
        encoded = ((key, codecs.encode(kind, value)) for key, value in values.items())
        return await self._store.write(kind, encoded, version, fetched_at, lifetime)

    def is_usable(self, stored: Entry[bytes], ages: Ages) -> bool:
        """Below the floor, it may hold what was since removed: it is no use even as stale."""
        return ages.is_servable(stored.fetched_at) and stored.version >= self._mirror.journal.floor
