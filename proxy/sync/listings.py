"""Storing whole collections in Redis, and taking another process's copy from there.

A listing names the collection's packs, and the revision of each loose content, which is under a key
of its own. What the first format holds is read where the later ones have nothing.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import orjson

from proxy import headroom
from proxy.core.content import Content
from proxy.core.errors import OutOfMemory
from proxy.core.pacing import Effort, outcome_of
from proxy.core.pack import Pack
from proxy.query.collection import Collection
from proxy.query.indexes.rows import Places, by_pack
from proxy.query.search import Scope
from proxy.redis.shared import Shared
from proxy.store.entries import Entry, Kind
from proxy.store.journal import MAX_RECORDS
from proxy.store.mirror import Mirror
from proxy.store.packing import gaps, has_a_packful
from proxy.store.replica import Replica
from proxy.sync.assembly import Assembly, Fill
from proxy.sync.blocks import Blocks
from proxy.sync.packer import Packer
from proxy.sync.room import Room
from proxy.sync.shared_words import SharedWords
from proxy.sync.sharing import Sharing
from proxy.tasks import Tasks

_KINDS = (Kind.COLLECTION, Kind.PACKED)


class Packing(NamedTuple):
    """What looks after the packs of one collection, whichever copy of it is held."""

    blocks: Blocks
    packer: Packer
    words: SharedWords


class Listings:
    def __init__(
        self,
        source: str,
        mirror: Mirror,
        shared: Shared,
        sharing: Sharing,
        usual_search: Scope,
        tasks: Tasks,
    ) -> None:
        self._source = source
        self._mirror = mirror
        self._shared, self._store = shared, shared.store
        self._sharing = sharing
        self._usual_search = usual_search
        self._tasks = tasks
        self._packings: dict[str, Packing] = {}
        self.room = Room(mirror.collections, mirror.ages.ttl)

    def packing(self, name: str) -> Packing:
        if name not in self._packings:
            lifetime = self._mirror.ages.lifetime
            blocks = Blocks(self._store, lifetime)
            words = SharedWords(self._source, name, blocks, self._shared, lifetime, self._tasks)
            self._packings[name] = Packing(blocks, Packer(blocks), words)
        return self._packings[name]

    def new_collection(self, name: str) -> Collection:
        return Collection(words=self.packing(name).words)

    async def listed(self, names: Sequence[str]) -> dict[str, str]:
        """Those of the collections that Redis has a copy of, and its kind."""
        return await self._store.present(_KINDS, names)

    async def recall(self, name: str, fill: Fill) -> bool:
        """Whether Redis had a newer copy than the process's own."""
        collections = self._mirror.collections
        for inherited in (False, True):
            if inherited and collections.servable(name):
                break
            for stored in await self._stored(name, inherited):
                is_usable = self._sharing.is_usable(stored, collections.ages)
                if not (is_usable and collections.is_news(name, stored)):
                    continue
                generation, (blocks, packer, _) = self._store.generation, self.packing(name)
                assembly = Assembly(self._source, self._mirror, self._store, blocks, packer)
                with self.room.loading([name]) as take:
                    replica = await assembly.of(name, stored, self.new_collection(name), take, fill)
                if replica and generation == self._store.generation:
                    await collections.adopt(replica, is_crawled=False)
                    return True
        return False

    async def save(self, replica: Replica, *, with_loose: bool = True) -> None:
        await self._tidy(replica)
        version, listing = replica.version, self._sharing.facts_of(replica)
        packs, loose = await outcome_of(by_pack(replica.contents.values()), Effort())
        size = sum(each.size for each in loose) + sum(pack.block.size for pack in packs)
        if not await self._shared.capacity.admits(replica.name, len(loose), size):
            return
        if with_loose and not await self._write_each(loose, version, replica.saved_at):
            return
        listing["revisions"] = {each.id: each.revision for each in loose} if replica.value else None
        if packs:
            await self._list_packed(replica, listing, version, packs)
        else:
            await self._list(Kind.COLLECTION, replica, listing, version)

    async def save_packed_edits(self, contents: Sequence[Content], version: int, at: float) -> None:
        """Processes that patch their copies look for a content under its own key."""
        if packed := [each for each in contents if each.pack is not None]:
            capacity, size = self._shared.capacity, sum(each.size for each in packed)
            if await capacity.has_room_for("edited in packs", len(packed), size):
                await self._write_each(packed, version, at)

    async def keep_up(self, replica: Replica) -> None:
        """A copy that checks keep confirming is not crawled again, and would drop out of Redis."""
        if replica.value and has_a_packful(replica.value):
            await self._tidy(replica)
        confirmed_at = self._mirror.states[replica.name].confirmed_at
        half = self._mirror.ages.lifetime / 2
        if confirmed_at > replica.saved_at + half and self._is_shareable(replica):
            replica.saved_at = confirmed_at
            lease = f"save {self._store.generation} {replica.name}"
            if await self._shared.leases.claim([lease], half / 2):
                await self.save(replica)

    async def relist_if_behind(self, replica: Replica) -> None:
        """Keep the listing within reach of the capped log, for processes yet to start."""
        is_far_behind = len(self._mirror.journal.since(replica.listed)) > MAX_RECORDS // 4
        if is_far_behind and self._is_shareable(replica):
            replica.listed = replica.version
            await self.save(replica, with_loose=False)

    def _is_shareable(self, replica: Replica) -> bool:
        return not (replica.is_inherited or self._mirror.collections.is_behind(replica))

    async def _tidy(self, replica: Replica) -> None:
        if replica.value:
            with suppress(OutOfMemory):
                await self.packing(replica.name).packer.tidy(replica.value)

    async def _stored(self, name: str, inherited: bool) -> list[Entry[bytes]]:
        """The latest first. An earlier release may have listed it too, without packs."""
        found = [
            stored
            for kind in (_KINDS[:1] if inherited else _KINDS)
            async for _, stored in self._store.read(kind, [name], inherited=inherited)
        ]
        return sorted(found, key=lambda each: (each.fetched_at, each.version))[::-1]

    async def _write_each(self, contents: Sequence[Content], version: int, at: float) -> bool:
        by_id = {each.id: each for each in contents}
        return await self._sharing.write(Kind.CONTENT, by_id, version, at)

    async def _list_packed(
        self, replica: Replica, listing: dict[str, Any], version: int, packs: dict[Pack, Places]
    ) -> None:
        blocks, _, words = self.packing(replica.name)
        listing["packs"] = {pack.name: gaps(places) for pack, places in packs.items()}
        if not await blocks.save([pack.block for pack in packs]):
            return
        before = [each async for _, each in self._store.read(Kind.PACKED, [replica.name])]
        if await self._list(Kind.PACKED, replica, listing, version):
            for old in (each for each in before if each.version <= version):
                await blocks.retire(orjson.loads(old.value)["packs"].keys() - listing["packs"])
            words.prepare(list(packs), self._usual_search)

    async def _list(
        self, kind: Kind, replica: Replica, listing: dict[str, Any], version: int
    ) -> bool:
        try:
            headroom.require_for_json(_size_of(listing))
        except OutOfMemory:
            return False
        values, lifetime = [(replica.name, orjson.dumps(listing))], self._mirror.ages.lifetime
        return await self._store.write(kind, values, version, replica.saved_at, lifetime)


def _size_of(listing: dict[str, Any]) -> int:
    """Roughly, as JSON."""
    revisions = sum(len(each) + 22 for each in listing["revisions"] or ())
    return revisions + sum(40 + 5 * len(each) for each in listing.get("packs", {}).values())
