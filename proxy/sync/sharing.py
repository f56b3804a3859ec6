"""Moving values between the mirror and Redis.

A collection is stored as a listing of ids and revisions, and its contents under their own keys.
What the previous format holds is read where this one has nothing, and is never written.
"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, TypeVar

import orjson

from proxy import clock, headroom
from proxy.core.content import Content
from proxy.core.errors import OutOfMemory
from proxy.core.pacing import in_steps
from proxy.query.collection import Collection
from proxy.redis.shared import Shared
from proxy.redis.values import KEYS_A_COMMAND
from proxy.sources.lists import LeftOut
from proxy.store.entries import Ages, Entry, EntryCache, Kind
from proxy.store.journal import MAX_RECORDS, revision
from proxy.store.log_entries import FeedPosition
from proxy.store.mirror import Mirror
from proxy.store.replica import Replica
from proxy.sync import codecs
from proxy.sync.room import Room

V = TypeVar("V")

# A listing with more contents evicted from under it is given up for a crawl.
MAX_GAPS = 20
# Clients choose the keys of absences and pages, so those do not stay in Redis for a day.
BRIEF_GRACE = 3600
LEFT_OUT_SECONDS = 10
# A revision and its punctuation, for each id in a listing.
_LISTED_BYTES = 22

Fill = Callable[[Sequence[str]], Awaitable[Mapping[str, Content | None] | None]]
"""Gets the contents that Redis has lost from a listing. None if it cannot."""


class Sharing:
    def __init__(self, source: str, mirror: Mirror, shared: Shared) -> None:
        self._source = source
        self._mirror = mirror
        self._store = shared.store
        self._capacity = shared.capacity
        self._leases = shared.leases
        self.room = Room(mirror.collections, mirror.ages.ttl)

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
            if is_news and self._is_usable(stored, table.ages):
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
        await self._write(table.kind, shared, version, fetched_at)
        return entries

    async def recall_json(self, kind: Kind, keys: Sequence[str]) -> dict[str, Any]:
        return {key: orjson.loads(each.value) async for key, each in self._store.read(kind, keys)}

    async def save_json(self, kind: Kind, values: Mapping[str, Any]) -> None:
        encoded = [(key, orjson.dumps(value)) for key, value in values.items()]
        await self._store.write(kind, encoded, 0, clock.now(), self._mirror.ages.lifetime)

    async def save_confirmations(self, replicas: Sequence[Replica]) -> None:
        await self.save_json(Kind.CHECK, {each.name: self._facts(each) for each in replicas})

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

    async def listed(self, names: Sequence[str]) -> set[str]:
        """Those of the collections that Redis has a copy of."""
        return await self._store.present(Kind.COLLECTION, names)

    async def recall_collection(self, name: str, fill: Fill) -> bool:
        """Whether Redis had a newer copy than the process's own."""
        collections = self._mirror.collections
        for inherited in (False, True):
            if inherited and collections.servable(name):
                break
            listings = self._store.read(Kind.COLLECTION, [name], inherited=inherited)
            for stored in [each async for _, each in listings]:
                if not (
                    self._is_usable(stored, collections.ages) and collections.is_news(name, stored)
                ):
                    continue
                generation = self._store.generation
                replica = await self._assembled(name, stored, fill)
                if replica and generation == self._store.generation:
                    await collections.adopt(replica, is_crawled=False)
                    return True
        return False

    async def save_collection(self, replica: Replica) -> None:
        contents, version, size = dict(replica.contents), replica.version, 0
        async for step in in_steps(contents.values(), 2000, weigh=lambda _: 0):
            size += sum(content.size for content in step)
        if await self._capacity.admits(replica.name, len(contents), size) and await self._write(
            Kind.CONTENT, contents, version, replica.saved_at
        ):
            await self._list(replica)

    async def save_if_expiring(self, replica: Replica) -> None:
        """A copy that checks keep confirming is not crawled again, and would drop out of Redis."""
        confirmed_at = self._mirror.states[replica.name].confirmed_at
        half = self._mirror.ages.lifetime / 2
        if confirmed_at > replica.saved_at + half and self._is_shareable(replica):
            replica.saved_at = confirmed_at
            if await self._leases.claim(
                [f"save {self._store.generation} {replica.name}"], half / 2
            ):
                await self.save_collection(replica)

    async def relist_if_behind(self, replica: Replica) -> None:
        """Keep the listing within reach of the capped log, for processes yet to start."""
        is_far_behind = len(self._mirror.journal.since(replica.listed)) > MAX_RECORDS // 4
        if is_far_behind and self._is_shareable(replica):
            replica.listed = replica.version
            await self._list(replica)

    def _is_shareable(self, replica: Replica) -> bool:
        return not (replica.is_inherited or self._mirror.collections.is_behind(replica))

    def _facts(self, replica: Replica) -> dict[str, Any]:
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

    async def _list(self, replica: Replica) -> None:
        version, listing, revisions = replica.version, self._facts(replica), {}
        async for step in in_steps(list(replica.contents.values()), 1000):
            revisions.update({content.id: content.revision for content in step})
        try:
            headroom.require_for_json(sum(map(len, revisions)) + _LISTED_BYTES * len(revisions))
        except OutOfMemory:
            return
        value = orjson.dumps(listing | {"revisions": revisions if replica.value else None})
        lifetime = self._mirror.ages.lifetime
        await self._store.write(
            Kind.COLLECTION, [(replica.name, value)], version, replica.saved_at, lifetime
        )

    async def _write(
        self, kind: Kind, values: Mapping[str, Any], version: int, fetched_at: float
    ) -> bool:
        ttl, lifetime = self._mirror.schemas.ages if kind == Kind.SCHEMA else self._mirror.ages
        if kind == Kind.PAGE or not any(values.values()):
            lifetime = min(lifetime, ttl + BRIEF_GRACE)
        encoded = ((key, codecs.encode(kind, value)) for key, value in values.items())
        return await self._store.write(kind, encoded, version, fetched_at, lifetime)

    def _is_usable(self, stored: Entry[bytes], ages: Ages) -> bool:
        """Below the floor, it may hold what was since removed: it is no use even as stale."""
        return ages.is_servable(stored.fetched_at) and stored.version >= self._mirror.journal.floor

    async def _assembled(self, name: str, stored: Entry[bytes], fill: Fill) -> Replica | None:
        listing = orjson.loads(stored.value)
        if stored.is_inherited:
            listing = {"revisions": listing, "schema": "", "cursor": None}
        held = self._mirror.collections.servable(name)
        is_other = held and not held.is_inherited and held.digest != listing.get("digest")
        if is_other and listing.get("is_first"):
            # This process has something to compare with, so it crawls for itself.
            return None
        revisions: dict[str, str] | None = listing["revisions"]
        replica = Replica(
            name,
            None if revisions is None else Collection(),
            stored.version,
            listing.get("crawled_at", stored.fetched_at),
            listing["schema"],
            listing["cursor"] and FeedPosition(*listing["cursor"]),
            stored.is_inherited,
            as_of=listing.get("confirmed_at", stored.fetched_at),
            saved_at=stored.fetched_at,
        )
        replica.checked = min(listing.get("checked", stored.version), stored.version)
        gaps: list[str] = []
        with self.room.loading([name]) as take:
            async for step in in_steps((revisions or {}).items(), KEYS_A_COMMAND):
                gaps += await self._put_listed(replica, dict(step), take)
                if len(gaps) > MAX_GAPS:
                    return None
        if (filled := await fill(gaps) if gaps else {}) is None:
            return None
        for content_id, content in filled.items():
            replica.put(content_id, content)
        left_out = (LeftOut(*each) for each in listing.get("left_out", ()))
        self._mirror.states.replace_left_out(name, left_out)
        return replica

    async def _put_listed(
        self, replica: Replica, revisions: dict[str, str], take: Callable[[Content], None]
    ) -> list[str]:
        """Gives the ids that neither the process nor Redis has as listed, or later."""
        held = self._mirror.collections.held.get(replica.name)
        old = held.contents if held else {}
        async for step in in_steps(
            [old[each] for each in revisions if each in old], len(revisions) + 1
        ):
            for content in step:
                if content.revision == revisions[content.id]:
                    replica.put(content.id, content)
                    del revisions[content.id]
        values = self._store.read(Kind.CONTENT, list(revisions), inherited=replica.is_inherited)
        async for content_id, stored in values:
            found: Content | None = codecs.decode(Kind.CONTENT, self._source, stored)
            if stored.version >= replica.version or revision(found) == revisions[content_id]:
                if found:
                    take(found)
                replica.put(content_id, found)
                del revisions[content_id]
        return list(revisions)
