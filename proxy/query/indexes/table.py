"""A collection's records by row, and the indexes that its queries have needed."""

import asyncio
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import NamedTuple, TypeVar, cast

from pyroaring import BitMap

from proxy.core.content import Content
from proxy.core.pacing import STEP, Effort, pause_to_grow
from proxy.core.query import ALL, Names
from proxy.core.turns import Workshop, for_everyone
from proxy.query.indexes.base import ROW_COST, Index, Work
from proxy.query.records import Layout, Record

IndexT = TypeVar("IndexT", bound=Index)

# Past either bound, the indexes that were used longest ago are dropped.
MAX_INDEXES = 100
SPARE_INDEX_BYTES = 32 * 1024 * 1024
"""Indexes may take as much as the contents' JSON, and this much more."""
# Two, so that a flood of distinct queries takes little memory, and one long build stops no other.
BUILDS_AT_ONCE = 2
SPARE_DEAD_BYTES = 256 * 1024


class _Kept:
    """An index with its progress. If a reader gives up, the next one goes on from there."""

    def __init__(self, make: Callable[[], Index]) -> None:
        self.turn = asyncio.Lock()
        self._make = make
        self.index = make()
        self.rows = self._goal = 0
        self._work: Work = iter(())

    async def reach(self, records: list[Record], rows: int) -> None:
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


def _extend(index: Index, records: list[Record], start: int, stop: int) -> Work:
    for row in range(start, stop):
        record = records[row]
        if work := index.add(row, record):
            yield from work
        yield record.content.size
    yield from index.settle()


class Table:
    def __init__(self, contents: Mapping[str, Content], read: Iterable[Record] = ()) -> None:
        self.records: list[Record] = []
        self.unread = dict.fromkeys(reversed(list(contents)))
        """The ids whose rows may not hold what `contents` does. The last is read first."""
        self.fields: set[tuple[str, str]] = set()
        """The name and type of every field that it has held."""
        self._last_layout: Layout | None = None
        self._contents = contents
        self._inherited = {record.content: record for record in read}
        self._row_of: dict[str, int] = {}
        self._live = BitMap()
        self._shared_live: BitMap | None = None
        """A copy for snapshots, until the next edit."""
        self._by_languages: dict[tuple[str, ...], BitMap] = defaultdict(BitMap)
        self._bytes = self._dead_bytes = 0
        self._indexes: OrderedDict[Hashable, _Kept] = OrderedDict()
        self._builds = Workshop(BUILDS_AT_ONCE)

    @property
    def is_worn(self) -> bool:
        """Whether the dead rows hold enough memory to be worth building the indexes again."""
        return self._dead_bytes > self._bytes // 4 + SPARE_DEAD_BYTES

    def renewed(self) -> "Table":
        return Table(self._contents, map(self.records.__getitem__, self._live))

    async def snapshot(self) -> "Snapshot":
        effort = Effort()
        while self.unread:
            if effort.spend(self._read(self.unread.popitem()[0])):
                await pause_to_grow()
            if not self.unread:
                self.unread, self._inherited = {}, {}  # an emptied dict keeps its table
        if self._shared_live is None:
            self._shared_live = self._live.copy()
        return Snapshot(self, self._shared_live, len(self.records))

    def listed(self, rows: BitMap, languages: Names) -> BitMap:
        if languages == ALL:
            return rows
        groups = self._by_languages.items()
        return rows.difference(*[each for held, each in groups if not is_listed(held, languages)])

    def effective(self, languages: Names) -> Names:
        """One spelling for all language filters that keep the same fields, to share indexes."""
        if languages == ALL:
            return ALL
        known = {language for held in self._by_languages for language in held}
        kept = frozenset(filter(languages.keeps, known))
        return ALL if kept == known else Names(kept)

    async def index(self, rows: int, kind: Callable[..., IndexT], *shape: Hashable) -> IndexT:
        """`kind(*shape)`, holding at least the first `rows` rows."""
        key = (kind, *shape)
        if (kept := self._indexes.get(key)) is None:
            kept = self._indexes[key] = _Kept(partial(kind, *shape))
        self._indexes.move_to_end(key)
        if kept.rows < rows:
            try:
                is_small = rows - kept.rows <= STEP
                place = for_everyone() if is_small else self._builds.place_for(kept, kind)
                async with place, kept.turn:
                    await kept.reach(self.records, rows)
            finally:
                self._drop_surplus()
        return cast(IndexT, kept.index)

    def _read(self, content_id: str) -> int:
        """Bring one id up to date, and return the effort."""
        self._shared_live = None
        if (row := self._row_of.pop(content_id, None)) is not None:
            self._live.remove(row)
            size = self.records[row].content.size
            self._bytes, self._dead_bytes = self._bytes - size, self._dead_bytes + size
        if (content := self._contents.get(content_id)) is None:
            return ROW_COST
        record = self._inherited.get(content) or Record(content)
        if (layout := record.read()) is not self._last_layout:
            self._last_layout = layout
            self.fields.update([field[:2] for field in layout.fields])
        row = self._row_of[content_id] = len(self.records)
        self.records.append(record)
        self._live.add(row)
        self._by_languages[content.languages].add(row)
        self._bytes += content.size
        return content.size

    def _drop_surplus(self) -> None:
        surplus = sum(kept.index.weight for kept in self._indexes.values())
        surplus -= self._bytes + SPARE_INDEX_BYTES
        while len(self._indexes) > (1 if surplus > 0 else MAX_INDEXES):
            surplus -= self._indexes.popitem(last=False)[1].index.weight


class Snapshot(NamedTuple):
    """One state of a collection."""

    table: Table
    live: BitMap
    rows: int

    async def indexed(self, kind: Callable[..., IndexT], *shape: Hashable) -> IndexT:
        return await self.table.index(self.rows, kind, *shape)


def is_listed(held: tuple[str, ...], languages: Names) -> bool:
    """A content that has fields, but none in a kept language, is left out of lists."""
    return not held or any(map(languages.keeps, held))
