"""The first matches of a query in a collection, and their merge over collections."""

import heapq
from collections.abc import Iterable, Sequence
from collections.abc import Set as AbstractSet
from itertools import islice
from operator import itemgetter
from typing import NamedTuple, cast

from proxy.core.collection import ByValue, Collection
from proxy.core.content import Content
from proxy.core.indexes import OrderIndex, Row, ValueIndex, is_listed
from proxy.core.matching import compile_filter, wanted_terms
from proxy.core.ordering import Ordering
from proxy.core.pacing import in_steps
from proxy.core.query import Filter, Query
from proxy.core.values import Reader

# Up to this many contents are simply read; an index would cost more than it saves.
FEW = 8
MAX_INDEXED_FILTERS = 3


class Matches(NamedTuple):
    rows: list[Row]
    """In order, as far as the query's page reaches."""
    total: int
    """Exact only if the query asks for a count."""
    skipped: int = 0
    """How many matches before `rows` were left out."""


async def select(
    collection: Collection, query: Query, ordering: Ordering, *, alone: bool = False
) -> Matches:
    """If the result will be merged with no other, a far page costs no more than the first."""
    if len(collection.contents) <= FEW:
        return await _scan(_placed(collection.contents.values(), ordering), query.filters, query)

    ordering = ordering._replace(languages=collection.effective(ordering.languages))
    by_value = [rule for rule in query.filters if rule.operator == "in"]
    by_value = sorted(by_value, key=lambda rule: rule.negated)[:MAX_INDEXED_FILTERS]
    others = [rule for rule in query.filters if rule not in by_value]
    shapes = [ByValue(rule.path, ordering.languages) for rule in by_value]

    wanted, unwanted = _look_up(by_value, await collection.indexed(shapes))
    if wanted is not None and len(wanted) <= FEW:
        found = [collection.contents[each] for each in wanted - unwanted]
        return await _scan(_placed(found, ordering), others, query)

    *indexes, last = await collection.indexed([*shapes, ordering])
    order = cast(OrderIndex, last)
    # Looked up again, since a patch may have landed while the order was being built.
    wanted, unwanted = _look_up(by_value, indexes)
    if others:
        # A copy, because the scan suspends and patches may land meanwhile.
        return await _scan(list(_walk(order, wanted, unwanted, None)), others, query)
    if alone and wanted is None and not unwanted:
        return Matches(order.rows[query.skip : query.end], len(order.rows), query.skip)
    rows = list(islice(_walk(order, wanted, unwanted, query.end), query.end))
    return Matches(rows, _count(order, wanted, unwanted) if query.count else len(rows))


def merge_page(matches: Sequence[Matches], query: Query) -> list[Content]:
    if len(matches) == 1:
        [(rows, _, skipped)] = matches
        return [content for _, content in rows[query.skip - skipped :]]
    merged = heapq.merge(*(each.rows for each in matches), key=itemgetter(0))
    return [content for _, content in islice(merged, query.skip, query.end)]


def _look_up(
    rules: Sequence[Filter], indexes: Sequence[object]
) -> tuple[AbstractSet[str] | None, AbstractSet[str]]:
    """The ids that pass the positive rules (None with no such rule), and those ruled out."""
    wanted: AbstractSet[str] | None = None
    unwanted: AbstractSet[str] = frozenset()
    for rule, index in zip(rules, indexes, strict=True):
        ids = cast(ValueIndex, index).holding(wanted_terms(rule.texts))
        if rule.negated:
            unwanted = unwanted | ids if unwanted else ids
        else:
            wanted = ids if wanted is None else wanted & ids
    return wanted, unwanted


def _walk(
    order: OrderIndex, wanted: AbstractSet[str] | None, unwanted: AbstractSet[str], end: int | None
) -> Iterable[Row]:
    size = len(order.rows)
    if wanted is None:
        return (row for row in order.rows if row[1].id not in unwanted) if unwanted else order.rows
    # Walking passes about size / len(wanted) rows for each match; sorting costs ~4 a candidate.
    if min(end or size, len(wanted)) * size < 4 * len(wanted) ** 2:
        return (row for row in order.rows if row[1].id in wanted and row[1].id not in unwanted)
    rows = filter(None, map(order.row_of.get, wanted - unwanted if unwanted else wanted))
    return sorted(rows, key=itemgetter(0))


def _count(order: OrderIndex, wanted: AbstractSet[str] | None, unwanted: AbstractSet[str]) -> int:
    listed = order.row_of.keys()
    if wanted is None:
        return len(listed) - len(listed & unwanted)
    return len((listed & wanted) - unwanted)


def _placed(contents: Iterable[Content], ordering: Ordering) -> list[Row]:
    listed = (content for content in contents if is_listed(content, ordering.languages))
    return sorted((ordering.place(content), content) for content in listed)


async def _scan(rows: list[Row], rules: Sequence[Filter], query: Query) -> Matches:
    tests = [(rule.path, compile_filter(rule)) for rule in rules]
    if not tests:
        return Matches(rows[: query.end], len(rows))
    found: list[Row] = []
    async for step in in_steps(rows):
        for row in step:
            reader = Reader(row[1], query.view.languages)
            if all(test(reader.cells(path)) for path, test in tests):
                found.append(row)
        if not query.count and query.end is not None and len(found) >= query.end:
            break
    return Matches(found[: query.end], len(found))
