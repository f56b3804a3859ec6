"""The one order of contents, over all sources.

A content's place is a byte string: one part for each sort key, then its source's rank, then its
id. No part is the start of another, so plain byte comparison is the whole order, inverting a
part's bytes reverses it, and no two contents tie.
"""

import struct
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from proxy.core.ids import sortable_id
from proxy.core.query import MAX_SEARCH_WORDS, Names, SortKey
from proxy.query.paths import Cell, Path
from proxy.query.records import Record
from proxy.query.text import fold
from proxy.query.values import Term, Truth, terms_in

_PRESENT, _MISSING = b"\x00", b"\x01"
_INVERTED = bytes(range(255, -1, -1))


class Ordering(NamedTuple):
    keys: tuple[SortKey, ...]
    languages: Names
    preference: tuple[str, ...]
    """The project's languages, in its order."""
    source_rank: int

    def placer(self) -> Callable[[Record], bytes]:
        first = {key.path: key for key in reversed(self.keys)}  # a repeat decides nothing
        keys = [
            (Path(key.path, self.languages).read, *key)
            for key in self.keys
            if first[key.path] is key
        ]
        ranks = {language: rank for rank, language in enumerate(self.preference)}
        source = self.source_rank.to_bytes(2)

        def place(record: Record) -> bytes:
            parts = b""
            for read, path, descending in keys:
                term = _first_term(read(record)[0], ranks)
                if term is None:
                    parts += _MISSING
                else:
                    encoded = encode(sortable_id(str(term)) if path == "id" else term)
                    parts += _PRESENT + (inverted(encoded) if descending else encoded)
            return parts + source + sortable_id(record.content.id).encode()

        return place


def relevance(score: int) -> bytes:
    """Goes before each place in a search with no sort."""
    return bytes([MAX_SEARCH_WORDS - score])


def _first_term(cells: list[Cell], ranks: dict[str, int]) -> Term | None:
    if not cells:
        return None
    value, language = cells[0]
    if len(cells) > 1 and ranks.get(language) != 0:
        value, _ = min(cells, key=lambda cell: ranks.get(cell[1], len(ranks)))
    terms = terms_in(value[:1] if type(value) is list else value)
    return terms[0] if terms else None


def inverted(encoded: bytes) -> bytes:
    return encoded.translate(_INVERTED)


def encode(term: Term) -> bytes:
    """Where one field holds several types: numbers, then dates, text and booleans."""
    if isinstance(term, str):
        # Ended by two zeros, which escaping keeps out of the text itself.
        text = term.replace("\x00", "\x00\x01")
        return f"3{fold(text)}\x00\x00{text}\x00\x00".encode()
    if isinstance(term, datetime):
        return b"2" + _number(term.timestamp())
    if isinstance(term, Truth):
        return b"41" if term is Truth.TRUE else b"40"
    return b"1" + _number(term)


def _number(value: float) -> bytes:
    if value < 0:
        return struct.pack(">d", value).translate(_INVERTED)
    return struct.pack(">d", -abs(float(value)))  # sets the sign bit, of a zero too
