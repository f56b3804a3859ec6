"""Finding contents by id, at the least cost upstream.

Loaded collections come first, so that lookups and lists agree. Together they also prove that an id
does not exist, which makes unknown ids free.
"""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass

from proxy.cache import trace
from proxy.cache.collections import Collections
from proxy.cache.contents import Contents
from proxy.cache.context import Context
from proxy.cache.schemas import Schemas
from proxy.core.content import Content
from proxy.sources.schema import Schema, belongs_in

# Where each id costs a call, more misses than this load the collection instead.
MAX_SINGLE_FETCHES = 10
# After this many fetches by id, collections load behind, so that cost stops following traffic.
FETCHES_BEFORE_LOADING = 20

Found = dict[str, Content | None]


@dataclass(frozen=True)
class Lookup:
    context: Context
    schemas: Schemas
    contents: Contents
    collections: Collections

    async def find(self, ids: Iterable[str]) -> dict[str, Content]:
        """Those that exist."""
        wanted, schema = set(ids), await self.schemas.get()
        found = await self._in_collections(wanted, schema)
        if rest := wanted - found.keys():
            trace.current().beyond_collections = True
            if await self._load_if_cheaper(rest, schema):
                found |= await self._in_collections(rest, schema)
            entries = await self.contents.read(wanted - found.keys())
            singly = {each: entry.value for each, entry in entries.items()}
            if self.contents.fetches > FETCHES_BEFORE_LOADING:
                self._load_behind(singly, schema)
            found |= singly
        return {each: content for each, content in found.items() if content}

    async def _in_collections(self, ids: set[str], schema: Schema) -> Found:
        found: Found = {}
        loaded = self.collections.loaded()
        for name, held in loaded.items():
            if (here := held.contents.keys() & ids) and schema.has_type(name):
                found |= await self._in_collection(name, here) or {}
        if len(found) == len(ids):
            return found

        homes = {each: self._homes(each, schema) for each in ids - found.keys()}
        provable = {each for each, names in homes.items() if all(name in loaded for name in names)}
        for name in {name for each in provable for name in homes[each]}:
            if (new := await self._in_collection(name, provable)) is None:
                return found
            found |= new
        return dict.fromkeys(provable) | found

    async def _in_collection(self, name: str, ids: set[str]) -> Found | None:
        collection = await self.collections.get(name, ids)
        if collection is None:
            return None
        return {each: collection.contents[each] for each in collection.contents.keys() & ids}

    async def _load_if_cheaper(self, ids: set[str], schema: Schema) -> bool:
        await self.contents.recall([each for each in ids if not self.contents.copy(each)])
        misses = [each for each in ids if not self.contents.copy(each)]
        homes = {name for each in misses for name in self._homes(each, schema)}
        names = sorted(homes - self.collections.held.keys())
        is_cheaper = bool(names) and (
            (len(misses) > MAX_SINGLE_FETCHES and not self.context.adapter.batches_ids)
            or await self.context.shelf.holds_all(Collections.kind, names)
        )
        if is_cheaper:
            await asyncio.gather(*map(self.collections.get, names))
        return is_cheaper

    def _load_behind(self, found: Found, schema: Schema) -> None:
        for content_id, content in found.items():
            for name in self._homes(content_id, schema):
                if content is None or belongs_in(name, content.type):
                    self.collections.load_behind(name)

    def _homes(self, content_id: str, schema: Schema) -> list[str]:
        """The collections that could hold an id."""
        vendor_id = self.contents.vendor_id(content_id)
        if vendor_id is None:
            return []
        type_name = self.context.adapter.type_of(vendor_id)
        return [n for n in schema.collections if type_name is None or belongs_in(n, type_name)]
