"""Rows in the order of a key, in blocks that each have a bitmap.

A range is then a union of whole blocks and two partial ones, and a page far into a filtered order
is found by counting block by block.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from math import isqrt
from typing import Any

from pyroaring import BitMap

from proxy.query.indexes.base import ROW_COST, Work

SMALLEST_BLOCK = 64
FEWEST_JOINED = 150
# As many keys as can be sorted in one step.
BUCKET = 4096
_ENTRY_BYTES = 70
_STRIDE = 16
_SAMPLES_A_BUCKET = 16


class _Joined:
    """Texts in one string, since each that is an object of its own takes 60 bytes more."""

    __slots__ = ("_starts", "_text")

    def __init__(self, texts: list[Any]) -> None:
        self._text = texts[0][:0].join(texts)
        self._starts = array("Q", accumulate(map(len, texts), initial=0))

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, position: int) -> Any:
        return self._text[self._starts[position] : self._starts[position + 1]]

    def __iter__(self) -> Iterator[Any]:
        return (self._text[start:end] for start, end in pairwise(self._starts))


class Block:
    """It never changes, so a reader can hold it while rows are added."""

    __slots__ = ("_positions", "bitmap", "keys", "last", "rows")

    def __init__(self, keys: list[Any], rows: "array[int]") -> None:
        is_worth_joining = len(keys) >= FEWEST_JOINED and type(keys[0]) in (str, bytes)
        self.keys = _Joined(keys) if is_worth_joining else keys
        self.last = keys[-1]
        self.rows = rows
        self.bitmap = BitMap(rows)
        self._positions: array[int] | None = None

    def positions(self, wanted: BitMap) -> Sequence[int]:
        """Where the wanted rows are, in order. For a block that has no row twice."""
        found = self.bitmap & wanted
        if len(found) == len(self.rows):
            return range(len(found))
        if 3 * len(found) > len(self.rows):
            return [position for position, row in enumerate(self.rows) if row in wanted]
        if self._positions is None:
            by_row = sorted(range(len(self.rows)), key=self.rows.__getitem__)
            self._positions = array("H", [0, *by_row])  # ranks start at 1
        return sorted(map(self._positions.__getitem__, map(self.bitmap.rank, found)))


class SortedRows:
    def __init__(self) -> None:
        self.blocks: list[Block] = []
        """Replaced, never changed."""
        self.weight = 0
        self._lasts: list[Any] = []
        self._block_size = SMALLEST_BLOCK
        self._unions: dict[tuple[int, int], BitMap] = {}
        self._new_keys: list[Any] = []
        self._new_rows = array("I")

    def add(self, key: Any, row: int) -> None:
        self._new_keys.append(key)
        self._new_rows.append(row)
        self.weight += _ENTRY_BYTES + (len(key) if type(key) in (str, bytes) else 0)

    def settle(self) -> Work:
        """Put what was added in its place: one by one if it is little, else by sorting it all."""
        keys, rows = self._new_keys, self._new_rows
        self._new_keys, self._new_rows = [], array("I")
        if len(keys) <= 4 * len(self.blocks):
            for key, row in zip(keys, rows, strict=True):
                self._insert(key, row)
                yield 50 * ROW_COST
            return
        for block in self.blocks:
            keys += block.keys
            rows += block.rows
            yield len(block.rows) * ROW_COST // 4
        # A query pays for each block, and for each row of the blocks at its edges.
        size = self._block_size = max(SMALLEST_BLOCK, isqrt(len(keys)))
        blocks: list[Block] = []
        buckets: list[list[int]] = []
        yield from _partition(keys, buckets)
        for bucket in buckets:
            bucket.sort(key=keys.__getitem__)
            for start in range(0, len(bucket), size):
                part = bucket[start : start + size]
                blocks.append(Block([keys[i] for i in part], array("I", [rows[i] for i in part])))
                yield len(part) * ROW_COST
        self.blocks, self._lasts = blocks, [block.last for block in blocks]
        self._unions.clear()

    def between(
        self, low: Any = None, high: Any = None, *, with_low: bool = True, with_high: bool = True
    ) -> BitMap:
        """The rows with a key in the range. None leaves that end open."""
        end = len(self.blocks)
        first, start = (0, 0) if low is None else self._find(low, after=not with_low)
        last, stop = (end, 0) if high is None else self._find(high, after=with_high)
        if first == end:
            return BitMap()
        if first == last:
            return BitMap(self.blocks[first].rows[start:stop], optimize=False)
        edges = self.blocks[last].rows[:stop] if stop else array("I")
        if start:
            edges += self.blocks[first].rows[start:]
            first += 1
        return BitMap(edges, optimize=False).union(*self._bitmaps(first, last))

    def _bitmaps(self, start: int, stop: int) -> list[BitMap]:
        """Of whole blocks. A comparison takes all up to one end, so some such unions are kept."""
        low = start + -start % _STRIDE
        high = stop if stop == len(self.blocks) else stop - stop % _STRIDE
        if high - low < _STRIDE or (low > 0 and high < len(self.blocks)):
            return [block.bitmap for block in self.blocks[start:stop]]
        if (low, high) not in self._unions:
            self._unions[low, high] = BitMap.union(*[each.bitmap for each in self.blocks[low:high]])
        others = self.blocks[start:low] + self.blocks[high:stop]
        return [self._unions[low, high], *[block.bitmap for block in others]]

    def _find(self, key: Any, *, after: bool) -> tuple[int, int]:
        search = bisect_right if after else bisect_left
        number = search(self._lasts, key)
        return number, search(self.blocks[number].keys, key) if number < len(self.blocks) else 0

    def _insert(self, key: Any, row: int) -> None:
        number = min(bisect_right(self._lasts, key), len(self.blocks) - 1)
        keys, rows = list(self.blocks[number].keys), self.blocks[number].rows[:]
        position = bisect_right(keys, key)
        keys.insert(position, key)
        rows.insert(position, row)
        size = len(keys) if len(keys) < 2 * self._block_size else self._block_size
        parts = [Block(keys[i : i + size], rows[i : i + size]) for i in range(0, len(keys), size)]
        self.blocks = [*self.blocks[:number], *parts, *self.blocks[number + 1 :]]
        self._lasts[number : number + 1] = [part.last for part in parts]
        self._unions.clear()


def _partition(keys: list[Any], buckets: list[list[int]]) -> Work:
    """Fill `buckets` with positions in `keys`, each bucket's keys before the next one's.

    Sorting all the keys in one call would hold the event loop for a tenth of a second.
    """
    sample = sorted(keys[:: BUCKET // _SAMPLES_A_BUCKET])
    pivots = sample[_SAMPLES_A_BUCKET::_SAMPLES_A_BUCKET]
    buckets += ([] for _ in range(len(pivots) + 1))
    for start in range(0, len(keys), BUCKET):
        for position, key in enumerate(keys[start : start + BUCKET], start):
            buckets[bisect_right(pivots, key)].append(position)
        yield BUCKET * ROW_COST // 4
