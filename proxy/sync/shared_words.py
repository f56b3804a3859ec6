"""The search index of a collection's packs, built by one process and stored for the others."""

import asyncio
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import orjson
from xxhash import xxh3_64_hexdigest

from proxy import clock, headroom
from proxy.core import dates
from proxy.core.pacing import Effort, outcome_of
from proxy.core.pack import Pack
from proxy.memory import mapping
from proxy.memory.process import release_free_memory
from proxy.query import markup, passages, paths, search, text
from proxy.query.indexes import stored_words, vocabulary
from proxy.query.indexes.by_word import leaves_for
from proxy.query.indexes.cache import is_warming
from proxy.query.indexes.stored_words import StoredWords
from proxy.query.search import Scope
from proxy.redis.shared import Shared
from proxy.store.entries import Kind
from proxy.sync.blocks import Blocks
from proxy.tasks import Tasks

# Each process indexes the rest for itself, so an index that covers less is built again.
COVERED_SHARE = 3 / 4
BUILDING_SHARE = 0.4
"""The memory that a build takes for a moment, as a share of the contents' JSON."""
_CODE = (dates, markup, passages, paths, search, stored_words, text, vocabulary)
# A version number would one day be forgotten, and searches would then miss contents.
_CODE_DIGEST = xxh3_64_hexdigest(b"".join(Path(str(each.__file__)).read_bytes() for each in _CODE))


class SharedWords:
    """A build goes on when its reader has left, since other processes will want it."""

    def __init__(
        self,
        source: str,
        collection: str,
        blocks: Blocks,
        shared: Shared,
        lifetime: float,
        tasks: Tasks,
    ) -> None:
        self._source, self._collection = source, collection
        self._blocks = blocks
        self._store, self._capacity = shared.store, shared.capacity
        self._lifetime = lifetime
        self._tasks = tasks
        self._loads: dict[tuple[str, ...], asyncio.Task[StoredWords]] = {}
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def words(self, packs: Sequence[Pack], scope: Scope) -> StoredWords | None:
        # Clients can think of any number of other scopes.
        is_usual = not scope.paths and len(scope.languages.only or ()) <= 1
        if is_usual or is_warming.get():
            return await asyncio.shield(self._loading(packs, scope))
        return None

    def prepare(self, packs: Sequence[Pack], scope: Scope) -> None:
        """Ahead of any search, see that Redis has the index for as long as the packs."""
        if headroom.can_spare(int(BUILDING_SHARE * sum(sum(pack.sizes) for pack in packs))):
            self._loading(packs, scope)

    async def settled(self) -> None:
        if self._loads:
            await asyncio.wait(self._loads.values())

    def _loading(self, packs: Sequence[Pack], scope: Scope) -> asyncio.Task[StoredWords]:
        name = f"{self._collection}:{_digest(scope)}"
        key = (name, *(pack.name for pack in packs))
        if key not in self._loads:
            self._loads[key] = self._tasks.spawn(self._load(name, packs, scope))
            self._loads[key].add_done_callback(partial(self._loads.pop, key))
        return self._loads[key]

    async def _load(self, name: str, packs: Sequence[Pack], scope: Scope) -> StoredWords:
        generation = self._store.generation
        async with self._turns[name]:
            words = await self._recalled(await self._listing(name), packs)
            if words is None:
                words = await self._built(packs, scope)
                release_free_memory()
            if generation == self._store.generation:
                await self._save(name, words)
        return words

    async def _listing(self, name: str) -> dict[str, list[str]]:
        found = [orjson.loads(each.value) async for _, each in self._store.read(Kind.WORDS, [name])]
        return found[0] if found else {"packs": [], "leaves": []}

    async def _built(self, packs: Sequence[Pack], scope: Scope) -> StoredWords:
        leaves = await outcome_of(leaves_for(self._source, packs, scope), Effort())
        return StoredWords([pack.name for pack in packs], list(map(mapping.shared, leaves)))

    async def _recalled(self, listing: dict[str, Any], packs: Sequence[Pack]) -> StoredWords | None:
        covered = packs[: len(listing["packs"])]
        is_enough = sum(map(len, covered)) >= COVERED_SHARE * sum(map(len, packs))
        if not is_enough or listing["packs"] != [pack.name for pack in covered]:
            return None
        leaves = []
        for name in listing["leaves"]:
            if (leaf := await self._blocks.recall(name)) is None:
                return None
            headroom.require(leaf.size)
            leaves.append(leaf)
        return StoredWords(listing["packs"], leaves)

    async def _save(self, name: str, words: StoredWords) -> None:
        leaves = [leaf.name for leaf in words.leaves]
        has_room = await self._capacity.has_room_for(
            f"{Kind.WORDS}:{name}", len(leaves), words.size
        )
        if has_room and await self._blocks.save(words.leaves):
            replaced = (await self._listing(name))["leaves"]
            listing = orjson.dumps({"packs": words.packs, "leaves": leaves})
            await self._store.write(Kind.WORDS, [(name, listing)], 0, clock.now(), self._lifetime)
            await self._blocks.retire(set(replaced).difference(leaves))


def _digest(scope: Scope) -> str:
    """Of all that decides a content's words, so that other releases and Pythons keep their own."""
    facts = [_CODE_DIGEST, unicodedata.unidata_version, scope]
    return xxh3_64_hexdigest(orjson.dumps(facts, default=_as_list))


def _as_list(values: Any) -> list[Any]:
    return sorted(values, key=str) if isinstance(values, frozenset) else list(values)
