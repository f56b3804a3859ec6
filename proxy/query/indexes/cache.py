"""The indexes that a collection's queries have needed: building them, and choosing which stay."""

import asyncio
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple

from cachetools import LRUCache

from proxy import clock
from proxy.core.pacing import STEP, Effort, pause_to_grow
from proxy.core.turns import Workshop, for_everyone
from proxy.query.indexes.base import Index, Work
from proxy.query.indexes.rows import Rows
from proxy.query.indexes.stored_words import WordStore

MAX_INDEXES = 100
SPARE_INDEX_BYTES = 32 * 1024 * 1024
"""Indexes may take as much as the contents' JSON, and this much more."""
IN_USE_ALLOWANCE = 3
"""Those that several queries have needed may take this many times as much."""
IN_USE_SECONDS = 3600
# Two, so that a flood of distinct queries takes little memory, and one long build stops no other.
BUILDS_AT_ONCE = 2

is_warming = ContextVar("is_warming", default=False)
"""Set for a query that the operator has named. Its indexes are never dropped for another's."""


class _Use(NamedTuple):
    queries: int = 0
    last_query: int = 0
    last_at: float = 0

    def recent_queries(self) -> int:
        return self.queries if clock.now() < self.last_at + IN_USE_SECONDS else 0

    def again(self, query: int) -> "_Use":
        return _Use(self.recent_queries() + (query != self.last_query), query, clock.now())


class _Kept:
    """An index with its progress. If a reader gives up, the next one goes on from there."""

    def __init__(self, make: Callable[[], Index], use: _Use) -> None:
        self.turn = asyncio.Lock()
        self.use, self.waiters = use, 0
        self._make = make
        self.index = make()
        self.rows = self._goal = 0
        self._work: Work = iter(())

    async def start(self, records: Rows, store: WordStore) -> None:
        if self._goal:
            return
        async with for_everyone(), self.turn:
            if not self._goal:
                self.rows = self._goal = await self.index.head_start(records.packs, store)

    async def reach(self, records: Rows, rows: int) -> None:
        effort = Effort()
        try:
            while self.rows < rows:
                if self._goal == self.rows:
                    self._work, self._goal = _extend(self.index, records, self.rows, rows), rows
                for cost in self._work:
                    if effort.spend(cost):
                        await pause_to_grow()
                self.rows = self._goal
        except Exception:
            # Or the next reader would take the broken job for a finished one.
            self.index, self.rows, self._goal, self._work = self._make(), 0, 0, iter(())
            raise


def _extend(index: Index, records: Rows, start: int, stop: int) -> Work:
    for row, record in records.between(start, stop):
        if work := index.add(row, record):
            yield from work
        yield record.content.size
    yield from index.settle()


class IndexCache:
    def __init__(self, records: Rows, store: WordStore | None) -> None:
        self.content_bytes = 0
        self.warmed: set[Hashable] = set()
        self._records = records
        self._store = store
        self._kept: dict[Hashable, _Kept] = {}
        self._dropped: LRUCache[Hashable, _Use] = LRUCache(MAX_INDEXES)
        """So that an index which is wanted again and again earns its place."""
        self._builds = Workshop(BUILDS_AT_ONCE)

    async def index(
        self, query: int, rows: int, kind: Callable[..., Index], *shape: Hashable
    ) -> Index:
        """`kind(*shape)`, holding at least the first `rows` rows."""
        key = (kind, *shape)
        if (kept := self._kept.get(key)) is None:
            kept = self._kept[key] = _Kept(partial(kind, *shape), self._dropped.pop(key, _Use()))
        kept.use = kept.use.again(query)
        if is_warming.get():
            self.warmed.add(key)
        if kept.rows < rows:
            kept.waiters += 1
            try:
                await self._build(kept, kind, rows)
            finally:
                kept.waiters -= 1
                self._drop_surplus()
        return kept.index

    async def _build(self, kept: _Kept, kind: Hashable, rows: int) -> None:
        if self._store and self._records.packs:
            await kept.start(self._records, self._store)
        place = for_everyone() if rows - kept.rows <= STEP else self._builds.place_for(kept, kind)
        async with place, kept.turn:
            await kept.reach(self._records, rows)

    def _drop_surplus(self) -> None:
        """One that a query waits for is judged when its build ends."""
        built = {key: kept for key, kept in self._kept.items() if not kept.waiters}
        weights = {key: kept.index.weight for key, kept in built.items()}
        allowed, total = self.content_bytes + SPARE_INDEX_BYTES, sum(weights.values())
        if total <= allowed and len(built) <= MAX_INDEXES:
            return
        uses = {key: built[key].use.recent_queries() for key in built if key not in self.warmed}
        for key in sorted(uses, key=lambda key: (uses[key] > 1, uses[key] / (weights[key] + 1))):
            if total > allowed * (IN_USE_ALLOWANCE if uses[key] > 1 else 1):
                total -= weights[key]
                self._drop(key)
                del uses[key], built[key]
        least_wanted = sorted(uses, key=lambda key: (uses[key], built[key].use.last_at))
        for key in least_wanted[: max(0, len(built) - MAX_INDEXES)]:
            self._drop(key)

    def _drop(self, key: Hashable) -> None:
        self._dropped[key] = self._kept.pop(key).use
