"""How many of any rows have each value of a facet."""

from collections import Counter, defaultdict
from itertools import chain, islice

from pyroaring import BitMap

from proxy.core.pacing import Steps
from proxy.core.query import Facet, Names
from proxy.query.facets import KEY_COST, KEYS_A_STEP, FacetReader, Tally
from proxy.query.indexes.base import Index
from proxy.query.records import Record

# With more values than this, their bitmaps would take much memory and save little time.
MAX_BITMAPS = 2000
_ROWS_A_BITMAP = 4
_ROW_BYTES, _KEY_BYTES, _BITMAP_BYTES = 8, 120, 200


class FacetIndex(Index):
    """It goes through the values or through the rows, whichever is less work."""

    def __init__(self, facet: Facet, languages: Names) -> None:
        self._read = FacetReader(facet, languages).keys
        self._by_row: list[tuple[bytes, ...]] = []
        self._by_key: dict[bytes, BitMap] | None = defaultdict(BitMap)
        self._alone: dict[bytes, tuple[bytes]] = {}
        """Each key once, in the tuple that the rows with no other share."""
        self._bytes = 0

    @property
    def weight(self) -> int:
        return (
            self._bytes + _ROW_BYTES * len(self._by_row) + _BITMAP_BYTES * len(self._by_key or ())
        )

    def add(self, row: int, record: Record) -> None:
        held = [self._alone.get(key) or self._learn(key) for key in self._read(record)]
        self._by_row += [()] * (row - len(self._by_row))
        self._by_row.append(held[0] if len(held) == 1 else tuple(chain.from_iterable(held)))
        self._bytes += 2 if len(held) <= 1 else 60 + 10 * len(held)
        if self._by_key is not None:
            for (key,) in held:
                self._by_key[key].add(row)

    def tally(self, rows: BitMap) -> Steps[Tally]:
        if self._by_key is not None and _ROWS_A_BITMAP * len(self._by_key) <= len(rows):
            counts = map(rows.intersection_cardinality, self._by_key.values())
            found = {key: count for key, count in zip(self._by_key, counts, strict=True) if count}
            yield _ROWS_A_BITMAP * KEY_COST * len(found)
            return found
        tally, keys = Counter[bytes](), chain.from_iterable(map(self._by_row.__getitem__, rows))
        while step := list(islice(keys, KEYS_A_STEP)):
            tally.update(step)
            yield len(step) * KEY_COST // 2
        return tally

    def _learn(self, key: bytes) -> tuple[bytes]:
        alone = self._alone[key] = (key,)
        self._bytes += _KEY_BYTES + len(key)
        if len(self._alone) > MAX_BITMAPS:
            self._by_key = None
        return alone
