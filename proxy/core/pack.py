"""A few thousand contents in one block, each compressed alone, so that any is read in microseconds.

They share a zstd dictionary, which holds what their JSON repeats. That is most of it.
"""

import sys
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import orjson
import zstandard

from proxy.core.blocks import Block
from proxy.core.layout import Layout, layout_of
from proxy.core.sharing import shared

MAX_CONTENTS = 4096
DICTIONARY_BYTES = 32 * 1024
_SAMPLES, _SAMPLE_BYTES = 512, 4096
_LEVEL = 3
# The same int objects serve every pack.
_POSITIONS = tuple(range(MAX_CONTENTS))


class Shape(NamedTuple):
    """What many contents have in common."""

    type: str
    languages: tuple[str, ...]
    enums: tuple[str, ...]
    layout: Layout


class Pack:
    def __init__(self, block: Block) -> None:
        self.block = block
        self._head, self._documents, self._outlines, self._stamps = block.columns()
        self._decompress = _decompressor(self._head[0]).decompress
        facts = self._facts()
        self.number: int = facts["number"]
        """Later packs have higher ones."""
        self.shapes = [_shape(*each) for each in facts["shapes"]]
        self.shape_numbers = array("H", facts["shape_numbers"])
        self.sizes: Sequence[int] = array("I", facts["sizes"])
        self.checksums: Sequence[int] = array("Q", facts["checksums"])
        self.moved_bytes = 0
        """Of the contents that have gone to another pack."""

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def name(self) -> str:
        return self.block.name

    @property
    def positions(self) -> Sequence[int]:
        return _POSITIONS[: len(self)]

    def rows(self) -> Iterator[tuple[int, str, Shape, list[str]]]:
        """The position, id, shape and mentions of each content."""
        facts = self._facts()
        shapes = map(self.shapes.__getitem__, self.shape_numbers)
        return zip(self.positions, facts["ids"], shapes, facts["mentions"], strict=True)

    def json(self, position: int) -> bytes:
        return self._decompress(self._documents[position])

    def outline(self, position: int) -> Any:
        """A content's short values, which are far quicker to parse than all of it."""
        return orjson.loads(self._decompress(self._outlines[position]))

    def stamp(self, position: int) -> str:
        return self._stamps[position].decode()

    def _facts(self) -> Any:
        return orjson.loads(self._decompress(self._head[1]))


class PackWriter:
    def __init__(self, number: int, dictionary: bytes) -> None:
        self._number, self._dictionary = number, dictionary
        self._compress = zstandard.ZstdCompressor(
            _LEVEL, _as_dictionary(dictionary), write_dict_id=False
        ).compress
        self._shapes: dict[Shape, int] = {}
        self._facts: dict[str, list[Any]] = {
            name: [] for name in ("ids", "shape_numbers", "mentions", "sizes", "checksums")
        }
        self._columns: tuple[list[bytes], ...] = [], [], []

    def add(
        self,
        *,
        content_id: str,
        shape: Shape,
        mentions: tuple[str, ...],
        checksum: int,
        json: bytes,
        outline: bytes,
        stamp: str,
    ) -> None:
        shape_number = self._shapes.setdefault(shape, len(self._shapes))
        facts = content_id, shape_number, mentions, len(json), checksum
        for values, value in zip(self._facts.values(), facts, strict=True):
            values.append(value)
        strings = self._compress(json), self._compress(outline), stamp.encode()
        for column, string in zip(self._columns, strings, strict=True):
            column.append(string)

    def block(self) -> Block:
        shapes = [[*each[:3], each.layout.fields] for each in self._shapes]
        facts = {"number": self._number, "shapes": shapes} | self._facts
        head = self._dictionary, self._compress(orjson.dumps(facts))
        return Block.of(head, *self._columns)


def sample_of(items: Sequence[Any]) -> Sequence[Any]:
    """As many as `trained_on` needs."""
    return items[:: len(items) // _SAMPLES + 1]


def trained_on(texts: Sequence[bytes]) -> bytes:
    """A dictionary, in about 10 ms. It is empty if the texts are too few to learn from."""
    samples: list[Any] = [text[:_SAMPLE_BYTES] for text in texts]
    with suppress(zstandard.ZstdError):
        return zstandard.train_dictionary(DICTIONARY_BYTES, samples, k=200, d=8).as_bytes()
    return b""


@lru_cache(maxsize=16)
def _decompressor(dictionary: bytes) -> zstandard.ZstdDecompressor:
    return zstandard.ZstdDecompressor(_as_dictionary(dictionary))


def _as_dictionary(data: bytes) -> zstandard.ZstdCompressionDict | None:
    return zstandard.ZstdCompressionDict(data) if data else None


def _shape(name: str, languages: list[str], enums: list[str], fields: list[Any]) -> Shape:
    layout = layout_of(tuple(map(tuple, fields)))
    return Shape(sys.intern(name), shared(tuple(languages)), shared(tuple(enums)), layout)
