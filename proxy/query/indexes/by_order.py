"""A collection in one order, and any slice of its matches in that order."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from pyroaring import BitMap

from proxy.core.content import Content
from proxy.query.indexes.base import Index, Work
from proxy.query.indexes.rows import Rows
from proxy.query.indexes.sorted_rows import Block, SortedRows
from proxy.query.ordering import Ordering
from proxy.query.records import Record

Placed = tuple[bytes, Content]
"""A content behind its place in an ordering."""
Tier = tuple[bytes, BitMap]
"""Rows that come before those of the next tier, and what to put before their places."""


class OrderIndex(Index):
    def __init__(self, ordering: Ordering) -> None:
        self._place = ordering.placer()
        self._rows = SortedRows()

    @property
    def weight(self) -> int:
        return self._rows.weight

    def add(self, row: int, record: Record) -> None:
        self._rows.add(self._place(record), row)

    def settle(self) -> Work:
        return self._rows.settle()

    def runs(self, tiers: Sequence[Tier]) -> Iterator["Run"]:
        blocks = self._rows.blocks
        for prefix, rows in tiers:
            left, count_in = len(rows), rows.intersection_cardinality
            for block in blocks:
                if not left:
                    break
                if count := count_in(block.bitmap):
                    left -= count
                    yield Run(prefix, rows, block, count)


class Run:
    """The matches of one tier in one block."""

    __slots__ = ("_block", "_positions", "_prefix", "_rows", "count")

    def __init__(self, prefix: bytes, rows: BitMap, block: Block, count: int) -> None:
        self._prefix, self._rows, self._block, self.count = prefix, rows, block, count
        self._positions: Sequence[int] = ()

    def part(self, start: int, stop: int) -> list[tuple[bytes, int]]:
        """Places and rows."""
        self._positions = self._positions or self._block.positions(self._rows)
        keys, rows = self._block.keys, self._block.rows
        return [(self._prefix + keys[at], rows[at]) for at in self._positions[start:stop]]


class Ordered:
    """Matches in order, like a list that can only be sliced. What is skipped is only counted."""

    def __init__(self, index: OrderIndex, tiers: Sequence[Tier], records: Rows) -> None:
        self._records = records
        self._length = sum(len(rows) for _, rows in tiers)
        self._coming = index.runs(tiers)
        self._runs: list[Run] = []
        self._starts = [0]

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, part: slice) -> list[Placed]:
        start, stop, _ = part.indices(self._length)
        return [(place, self._records.content(row)) for place, row in self._rows(start, stop)]

    def records(self, start: int, stop: int) -> list[tuple[bytes, Record]]:
        return [(place, self._records[row]) for place, row in self._rows(start, stop)]

    def _rows(self, start: int, stop: int) -> list[tuple[bytes, int]]:
        if start >= (stop := min(stop, self._length)):
            return []
        while self._starts[-1] < stop:
            self._runs.append(run := next(self._coming))
            self._starts.append(self._starts[-1] + run.count)
        found: list[tuple[bytes, int]] = []
        number = bisect_right(self._starts, start) - 1
        while (offset := self._starts[number]) < stop:
            found += self._runs[number].part(max(0, start - offset), stop - offset)
            number += 1
        return found
