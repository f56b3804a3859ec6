"""The values that a facet counts in a content, and their order.

A value is known by a key: bytes that sort as the values do, then its JSON. So counts from any
collections add up, and the answer is joined from the keys.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import orjson

from proxy.core.content import as_list
from proxy.core.dates import own_day, parse_instant
from proxy.core.pacing import Effort, Steps, pause
from proxy.core.query import Facet, Names
from proxy.query.ordering import encode, inverted
from proxy.query.paths import Path
from proxy.query.records import Record
from proxy.query.values import Date, Truth, terms_in

Tally = Mapping[bytes, int]
"""For the key of each value, how many contents have it."""

KEYS_A_STEP, KEY_COST = 2000, 100

_DATE, _ID = b"0", b" "
_LENGTHS = {"year": len("2025"), "month": len("2025-03"), "day": len("2025-03-01")}
# To fold a whole body would hold up the event loop, and only settle ties.
_LONGEST_ORDERED = 200


class FacetReader:
    def __init__(self, facet: Facet, languages: Names) -> None:
        self._read = Path(facet.path, languages, ids_as_links=True).read
        self._length = _LENGTHS.get(facet.unit)

    def keys(self, record: Record) -> set[bytes]:
        cells, links = self._read(record)
        values = [each for value, _ in cells for each in as_list(value)]
        if self._length:
            return {_period_key(day[: self._length]) for day in map(_day, values) if day}
        keys = {key for value in values for key in _keys(value)}
        return keys.union([_text_key(target) + _ID for rest, target in links if not rest])


async def tally_of(records: Sequence[Record], facet: Facet, languages: Names) -> Tally:
    """By reading them."""
    reader, tally, effort = FacetReader(facet, languages), Counter[bytes](), Effort()
    for record in records:
        tally.update(reader.keys(record))
        if effort.spend(record.content.size):
            await pause()
    return tally


def leading(tallies: Sequence[Tally], take: int) -> Steps[list[tuple[bytes, int]]]:
    """The first keys of their sum, with the counts: dates from the latest, then others by count."""
    total = tallies[0] if len(tallies) == 1 else (yield from _sum(tallies))
    best, coming = list[bytes](), iter(total)
    while step := list(islice(coming, KEYS_A_STEP)):
        keys = sorted(best + step)
        dates = [key for key in keys if key.startswith(_DATE)]
        best = (dates + sorted(keys[len(dates) :], key=total.__getitem__, reverse=True))[:take]
        yield len(keys) * KEY_COST
    return [(key, total[key]) for key in best]


def json_in(key: bytes) -> bytes:
    return key.rpartition(b"\n")[2].removesuffix(_ID)


def id_in(key: bytes) -> str | None:
    """If the value is a relation's."""
    return orjson.loads(json_in(key)) if key.endswith(_ID) else None


def _sum(tallies: Sequence[Tally]) -> Steps[Tally]:
    total = Counter[bytes]()
    for tally in tallies:
        coming = iter(tally.items())
        while step := dict(islice(coming, KEYS_A_STEP)):
            total.update(step)
            yield len(step) * KEY_COST
    return total


def _keys(value: Any) -> Iterator[bytes]:
    if isinstance(value, Date):
        yield _key(_DATE + inverted(encode(value.instant)), value.text)
        return
    for term in terms_in([value]):
        if isinstance(term, str):
            yield from [_text_key(term)] if term else ()
        elif isinstance(term, Truth):
            yield _key(encode(term), term is Truth.TRUE)
        else:
            is_whole = isinstance(term, float) and term.is_integer() and abs(term) < 2**63
            yield _key(encode(term), int(term) if is_whole and isinstance(term, float) else term)


def _day(value: Any) -> str | None:
    """A date inside JSON is only text."""
    if isinstance(value, Date):
        return own_day(value.text)
    return own_day(value) if parse_instant(value) else None


def _period_key(period: str) -> bytes:
    return _key(_DATE + inverted(period.encode()), period)


def _text_key(text: str) -> bytes:
    return _key(encode(text[:_LONGEST_ORDERED]), text)


def _key(order: bytes, value: Any) -> bytes:
    return b"%b\n%b" % (order, orjson.dumps(value))
