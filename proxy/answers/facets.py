"""The answer of `/contents/facets`: the sources' counts added up, and their targets named."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import orjson

from proxy import headroom
from proxy.answers.candidates import concurrently
from proxy.core.content import Content
from proxy.core.errors import answer_too_large
from proxy.core.pacing import Effort, outcome_of, pause
from proxy.core.query import Facet, Query
from proxy.query.facets import KEY_COST, id_in, json_in, leading
from proxy.query.records import Record
from proxy.query.selection import Matches
from proxy.sync.reading import Reading
from proxy.sync.source import Source

# A remembered name keeps its content alive, and with it a pack that it is in.
_LARGEST_REMEMBERED = 4096


Found = Sequence[tuple[Source, Matches]]


class Counted(NamedTuple):
    body: bytes
    targets: dict[str, str | None]
    """Each id whose name was looked for, with its type if it was found."""
    empty: tuple[Facet, ...]


async def count_facets(query: Query, found: Found, max_bytes: int, reading: Reading) -> Counted:
    effort, counted = Effort(), [(source, each.tallies) for source, each in found if each.tallies]
    shown: dict[Facet, list[tuple[bytes, int]]] = {}
    ids: dict[Source, dict[bytes, str]] = defaultdict(dict)
    for number, facet in enumerate(query.facets):
        tallies = [each[number] for _, each in counted]
        shown[facet] = await outcome_of(leading(tallies, query.take or 0), effort)
        for source, each in counted:
            own = (key for key, _ in shown[facet] if key in each[number])
            ids[source] |= {key: target for key in own if (target := id_in(key))}
    names, targets = await _names(ids, effort, reading)

    lists, size = [], 0
    for facet, values in shown.items():
        size += sum([len(key) for key, _ in values])
        headroom.require(size)
        entries = [
            b'{"value":%b,"count":%d%b}' % (json_in(key), count, names.get(key, b""))
            for key, count in values
        ]
        lists.append(b"%b:[%b]" % (orjson.dumps(str(facet)), b",".join(entries)))
        if sum(map(len, lists)) + len(lists) + 1 > max_bytes:
            raise answer_too_large(max_bytes, "lower take, or ask for fewer facets")
        if effort.spend(len(entries) * KEY_COST + len(lists[-1]) // 16):
            await pause()
    empty = tuple(facet for facet, values in shown.items() if not values)
    return Counted(b"{%b}" % b",".join(lists), targets, empty)


async def _names(
    ids: dict[Source, dict[bytes, str]], effort: Effort, reading: Reading
) -> tuple[dict[bytes, bytes], dict[str, str | None]]:
    """Targets are found as expansion finds them, so the caller may read each of them."""
    asked = {source: by_key for source, by_key in ids.items() if by_key}
    lookups = (source.by_id(by_key.values(), reading) for source, by_key in asked.items())
    names, targets = {}, dict[str, str | None]()
    for by_key, found in zip(asked.values(), await concurrently(lookups), strict=True):
        for key, target in by_key.items():
            targets[target] = None
            if content := found.get(target):
                is_small = content.pack is None and content.size <= _LARGEST_REMEMBERED
                names[key] = _remembered_name(content) if is_small else _name(content)
                targets[target] = content.type
                if effort.spend(content.size):
                    await pause()
    return names, targets


def _name(content: Content) -> bytes:
    record = Record(content)
    record.read()
    return b',"name":%b' % orjson.dumps(record.name or "")


_remembered_name = lru_cache(maxsize=1024)(_name)
