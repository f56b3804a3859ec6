"""The one order of contents, over all sources.

A content's place is a byte string: one part for each sort key, then its source's rank, then its
id. No part is the start of another, so plain byte comparison is the whole order, inverting a
part's bytes reverses it, and no two contents tie.
"""

import struct
import unicodedata
from datetime import datetime
from typing import NamedTuple

from proxy.core.content import Content, as_list
from proxy.core.ids import sortable_id
from proxy.core.query import Names, SortKey
from proxy.core.values import Cell, Reader, Term, Truth

_PRESENT, _MISSING = b"\x00", b"\x01"
_INVERTED = bytes(range(255, -1, -1))
# Letters with a stroke, which Unicode does not split into a base and an accent.
_STROKED = str.maketrans("łøđħŧı", "lodhti")


class Ordering(NamedTuple):
    keys: tuple[SortKey, ...]
    languages: Names
    preference: tuple[str, ...]
    """The project's languages, in its order."""
    source_rank: int

    def place(self, content: Content) -> bytes:
        reader = Reader(content, self.languages)
        parts = [self._part(reader, key) for key in self.keys]
        return b"".join([*parts, self.source_rank.to_bytes(2), sortable_id(content.id).encode()])

    def _part(self, reader: Reader, key: SortKey) -> bytes:
        term = self._first_term(reader.cells(key.path))
        if term is None:
            return _MISSING
        encoded = _encode(sortable_id(str(term)) if key.path == "id" else term)
        return _PRESENT + (encoded.translate(_INVERTED) if key.descending else encoded)

    def _first_term(self, cells: list[Cell]) -> Term | None:
        if not cells:
            return None
        cell = cells[0] if len(cells) == 1 else min(cells, key=self._language_rank)
        return next(Cell(as_list(cell.value)[:1], cell.is_date).terms(), None)

    def _language_rank(self, cell: Cell) -> int:
        known = self.preference
        return known.index(cell.language) if cell.language in known else len(known)


def _encode(term: Term) -> bytes:
    """Where one field holds several types: numbers, then dates, text and booleans."""
    if isinstance(term, str):
        return b"3" + _terminated(_fold(term)) + _terminated(term)
    if isinstance(term, Truth):
        return b"41" if term is Truth.TRUE else b"40"
    if isinstance(term, datetime):
        return b"2" + _number(term.timestamp())
    return b"1" + _number(term)


def _number(value: float) -> bytes:
    packed = struct.pack(">d", value + 0.0)  # adding zero turns -0.0 into 0.0
    return packed.translate(_INVERTED) if value < 0 else bytes([packed[0] | 0x80]) + packed[1:]


def _terminated(text: str) -> bytes:
    return text.encode().replace(b"\x00", b"\x00\xff") + b"\x00\x00"


def _fold(text: str) -> str:
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_STROKED)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
