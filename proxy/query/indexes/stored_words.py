"""A search index of packed contents, in blocks that can be stored and are searched in place.

It is one sorted map, cut into leaves. A key starts with a letter that says which part it is in.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from proxy.core.blocks import Block
from proxy.core.pacing import Steps
from proxy.core.pack import Pack
from proxy.query.search import Scope

LEAF_BYTES = 512 * 1024
_ENTRY_COST = 300


class StoredWords:
    def __init__(self, packs: Sequence[str], leaves: Sequence[Block]) -> None:
        self.packs = list(packs)
        """The names of those that it covers. Their positions, one after another, are its rows."""
        self.leaves = leaves
        self.size = sum(leaf.size for leaf in leaves)
        self._columns = [leaf.columns() for leaf in leaves]
        self._firsts = [keys[0] for keys, _ in self._columns]

    def get(self, key: bytes) -> bytes | None:
        if number := bisect_right(self._firsts, key):
            keys, values = self._columns[number - 1]
            if keys[position := bisect_right(keys, key) - 1] == key:
                return values[position]
        return None

    def starting_with(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        for keys, values in self._columns[max(0, bisect_right(self._firsts, prefix) - 1) :]:
            for position in range(bisect_left(keys, prefix), len(keys)):
                if not (key := keys[position]).startswith(prefix):
                    return
                yield key, values[position]


class WordStore(Protocol):
    async def words(self, packs: Sequence[Pack], scope: Scope) -> StoredWords | None:
        """An index of the first of the packs, most or all. None if that scope is not stored."""


def leaves_of(entries: Iterable[tuple[bytes, bytes]]) -> Steps[list[Block]]:
    """The entries must come sorted."""
    leaves, keys, values, size = [], [], [], 0
    for key, value in entries:
        keys.append(key)
        values.append(value)
        size += len(key) + len(value) + 8
        if size >= LEAF_BYTES:
            leaves.append(Block.of(keys, values))
            keys, values, size = [], [], 0
        yield _ENTRY_COST + len(value)
    return [*leaves, Block.of(keys, values)] if keys else leaves
