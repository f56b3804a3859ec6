"""Lists of byte strings in one buffer, which is read in place and never changes.

A block holds the number of its columns, their lengths, where each string starts, where the last one
ends, and then the strings. Numbers take four bytes, the lowest first.
"""

import struct
from collections.abc import Sequence
from itertools import accumulate, chain
from typing import Any, Self

from xxhash import xxh3_128_hexdigest

Buffer = Any
"""Bytes, or mapped memory whose slices are bytes."""

_bounds_at = struct.Struct("<2I").unpack_from


class Column:
    __slots__ = ("_data", "_length", "_start")

    def __init__(self, data: Buffer, start: int, length: int) -> None:
        self._data, self._start, self._length = data, start, length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, position: int) -> bytes:
        if not 0 <= position < self._length:
            raise IndexError(position)
        start, end = _bounds_at(self._data, self._start + 4 * position)
        value: bytes = self._data[start:end]
        return value


class Block:
    """It is named by its bytes, so equal blocks are stored once, whoever made them."""

    def __init__(self, data: Buffer) -> None:
        self.data = data
        self.name = xxh3_128_hexdigest(data)

    @classmethod
    def of(cls, *columns: Sequence[bytes]) -> Self:
        strings = list(chain(*columns))
        head = [len(columns), *map(len, columns)]
        starts = accumulate(map(len, strings), initial=4 * (len(head) + len(strings) + 1))
        numbers = [*head, *starts]
        return cls(b"".join([struct.pack(f"<{len(numbers)}I", *numbers), *strings]))

    @property
    def size(self) -> int:
        return len(self.data)

    def columns(self) -> list[Column]:
        [count] = struct.unpack_from("<I", self.data)
        lengths = struct.unpack_from(f"<{count}I", self.data, 4)
        firsts = accumulate(lengths, initial=1 + count)
        return [Column(self.data, 4 * at, n) for at, n in zip(firsts, lengths, strict=False)]
