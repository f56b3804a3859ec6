"""Packing a source's large collections as they grow, and again as edits wear their packs out."""

import asyncio
from collections.abc import Sequence

from cachetools import LRUCache

from proxy import headroom
from proxy.core.content import Content
from proxy.core.pacing import Effort, outcome_of
from proxy.query.collection import Collection
from proxy.query.indexes.rows import by_pack
from proxy.store import packing
from proxy.sync.blocks import Blocks


class Packer:
    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._dictionaries: LRUCache[frozenset[str], bytes] = LRUCache(16)
        # Two copies of a collection share contents, and must not both pack them.
        self._turn = asyncio.Lock()

    async def pack_loose(self, collection: Collection) -> int:
        """Gives the bytes that it has saved. Raises OutOfMemory."""
        saved = 0
        while packing.has_a_packful(collection):
            async with self._turn:
                for content in [c for c in collection.loose.values() if c.pack is not None]:
                    collection.not_loose(content)
                if packing.has_a_packful(collection):
                    batch = next(packing.batches(collection.loose.values()))
                    saved += sum(each.size for each in batch) - await self._pack(batch)
        return saved

    async def tidy(self, collection: Collection) -> None:
        """Raises OutOfMemory."""
        await self.pack_loose(collection)
        packs, _ = await outcome_of(by_pack(collection.contents.values()), Effort())
        wasteful = packing.wasteful(packs)
        survivors = (c for pack in wasteful for c in packs[pack] if c and c.pack is pack)
        for batch in packing.batches(survivors):
            async with self._turn:
                await self._pack(batch)

    async def _pack(self, contents: Sequence[Content]) -> int:
        headroom.require(sum(each.size for each in contents))
        types = frozenset(each.type for each in contents)
        dictionary = self._dictionaries.get(types) or packing.dictionary_for(contents)
        self._dictionaries[types] = dictionary
        steps = packing.block_of(contents, self._blocks.last_pack_number + 1, dictionary)
        pack = self._blocks.pack_of(await outcome_of(steps, Effort()))
        for position, content in zip(pack.positions, contents, strict=True):
            content.move_to(pack, position)
        return pack.block.size
