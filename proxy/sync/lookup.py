"""Finding contents by id, at the least cost upstream.

Loaded collections come first, so that lookups and lists agree. Together they also prove that an id
does not exist, which makes unknown ids free.
"""

import asyncio
from collections.abc import Iterable
from functools import partial

from proxy.core.content import Content
from proxy.sources.schema import Schema
from proxy.store.entries import Kind
from proxy.store.mirror import Mirror
from proxy.sync.plan import candidates_for
from proxy.sync.read_through import ReadThrough
from proxy.sync.reading import Reading
from proxy.sync.syncer import Syncer

Found = dict[str, Content | None]


class Lookup:
    def __init__(self, mirror: Mirror, syncer: Syncer, read: ReadThrough) -> None:
        self._mirror = mirror
        self._syncer = syncer
        self._read = read

    async def find(self, ids: Iterable[str], reading: Reading) -> dict[str, Content]:
        """Those that exist."""
        rest, schema = set(ids), await self._read.schema(reading)
        found = await self._in_collections(rest, schema, reading)
        if (rest := rest - found.keys()) and await self._recall_candidates(rest, schema, reading):
            found |= await self._in_collections(rest, schema, reading)
        while rest := rest - found.keys():
            found |= await self._singly(rest, schema, reading)
            if rest - found.keys():
                found |= await self._in_collections(rest - found.keys(), schema, reading)
        return {each: content for each, content in found.items() if content}

    async def _in_collections(self, ids: set[str], schema: Schema, reading: Reading) -> Found:
        found: Found = {}
        loaded = self._mirror.collections.loaded()
        for name, held in loaded.items():
            if (here := held.contents.keys() & ids) and schema.has_type(name):
                found |= await self._in_collection(name, here, reading) or {}
                if len(found) == len(ids):
                    break
        if len(found) == len(ids):
            return found

        candidates = {each: self._candidates(schema, each) for each in ids - found.keys()}
        # A row that was left out and did not tell its id could be any of them.
        unsure = {e.collection for e in self._mirror.states.left_out.values() if e.id is None}
        loaded = {name: each for name, each in loaded.items() if name not in unsure}
        provable = {
            each for each, names in candidates.items() if all(name in loaded for name in names)
        }
        for name in {name for each in provable for name in candidates[each]}:
            if (new := await self._in_collection(name, provable, reading)) is None:
                return found
            found |= new
        return dict.fromkeys(provable) | found

    async def _in_collection(self, name: str, ids: set[str], reading: Reading) -> Found | None:
        collection = await self._read.collection(name, reading, ids)
        if collection is None:
            return None
        held = collection.contents
        return {each: held[each] for each in ids if each in held}

    async def _recall_candidates(self, ids: set[str], schema: Schema, reading: Reading) -> bool:
        """What Redis has under no key of its own may be in a pack, or be proved absent."""
        table, version = self._mirror.contents, self._mirror.journal.version
        misses = await self._syncer.demands.cached(
            table, ids, reading, {}, version, accepts_expired=False
        )
        names = sorted({name for each in misses for name in self._cold_candidates(schema, each)})
        listed = await self._syncer.listings.listed(names)
        if len(listed) < len(names):
            names = [name for name, kind in listed.items() if kind == Kind.PACKED]
        await asyncio.gather(*(self._read.recall(name, reading) for name in names))
        return bool(names)

    async def _singly(self, ids: set[str], schema: Schema, reading: Reading) -> Found:
        found = await self._read.single_contents(
            ids, reading, partial(self._cold_candidates, schema)
        )
        if self._syncer.vendor.settings.poll_seconds:
            self._load_behind(found, schema)
        return found

    def _load_behind(self, found: Found, schema: Schema) -> None:
        """A poll sees only loaded collections."""
        candidates = {
            name
            for each, content in found.items()
            for name in (
                candidates_for(schema, content.type) if content else self._candidates(schema, each)
            )
        }
        cold = [name for name in sorted(candidates) if not self._mirror.collections.servable(name)]
        self._syncer.demands.load_behind(Kind.COLLECTION, cold)

    def _candidates(self, schema: Schema, content_id: str) -> list[str]:
        vendor = self._syncer.vendor
        return (
            candidates_for(schema, vendor.type_of(content_id))
            if vendor.vendor_id(content_id)
            else []
        )

    def _cold_candidates(self, schema: Schema, content_id: str) -> list[str]:
        return [
            n
            for n in self._candidates(schema, content_id)
            if not self._mirror.collections.servable(n)
        ]
