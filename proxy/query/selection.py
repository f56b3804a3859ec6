"""A query's matches in one collection, and a page of their merge over several."""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from pyroaring import BitMap

from proxy.core.content import Content
from proxy.core.pacing import Effort, outcome_of, pause
from proxy.core.query import Query
from proxy.query.collection import Collection
from proxy.query.facets import Tally, tally_of
from proxy.query.filtering import FEW, Filtering, Targets
from proxy.query.indexes.by_facet import FacetIndex
from proxy.query.indexes.by_order import Ordered, OrderIndex, Placed, Tier
from proxy.query.indexes.by_word import SearchIndex
from proxy.query.indexes.table import Snapshot, is_listed
from proxy.query.ordering import Ordering, relevance
from proxy.query.records import Record
from proxy.query.search import Prose, Scope, wanted_words

# To skip this many rows of a merge one by one is quicker than to search for the page's start.
_NEAR = 32
_ROWS_A_STEP = 1000
_FIRST_READ, _LARGEST_READ = 32, 2048


class Matches(NamedTuple):
    rows: list[Placed] | Ordered
    """In order, at least as far as the query's page reaches."""
    total: int
    """Exact only if the query asks for a count."""
    tallies: Sequence[Tally] = ()
    """One for each of the query's facets, if anything matches. There are then no rows."""


async def select(
    collection: Collection, query: Query, ordering: Ordering, targets: Targets | None = None
) -> Matches:
    """With no `targets`, a path through a relation finds nothing there."""
    if len(collection.contents) <= FEW:
        return await select_among(list(collection.contents.values()), query, ordering, targets)
    snapshot = await collection.snapshot()
    table, filtering = snapshot.table, Filtering(query.view.languages, targets, Effort())
    listed = table.listed(snapshot.live, query.view.languages)
    sure, possible = await filtering.verdict(snapshot, listed, query)
    if len(possible) <= FEW and not query.search:
        records = [table.records[row] for row in possible]
        if len(sure) < len(possible):
            records = await filtering.passing(records, query)
        return await _placed(records, query, ordering)

    tiers = await _searched(snapshot, possible, query) if query.search else [(b"", possible)]
    doubtful = None if sure is possible else BitMap().union(*[rows - sure for _, rows in tiers])
    if doubtful and (
        query.count or query.facets or query.end is None or len(doubtful) <= _FIRST_READ
    ):
        row_of = {table.records[row]: row for row in doubtful}
        passed = await filtering.passing(list(row_of), query)
        sure, doubtful = sure | BitMap(map(row_of.__getitem__, passed)), None
        tiers = [(prefix, rows & sure) for prefix, rows in tiers]
    total = sum(len(rows) for _, rows in tiers)
    if total and query.facets:
        return Matches([], total, await _tallies(snapshot, tiers[0][1], query))
    if not total or query.take == 0:
        return Matches([], total)

    ordering = ordering._replace(languages=table.effective(ordering.languages))
    ordered = Ordered(await snapshot.indexed(OrderIndex, ordering), tiers, table.records)
    if doubtful:
        return await _first_passing(ordered, filtering, query)
    return Matches(ordered, total)


async def select_among(
    contents: Iterable[Content], query: Query, ordering: Ordering, targets: Targets | None = None
) -> Matches:
    """For contents that are brought together for one query, and so are not worth an index."""
    languages = query.view.languages
    records = [Record(each) for each in contents if is_listed(each.languages, languages)]
    passed = await Filtering(languages, targets, Effort()).passing(records, query)
    return await _placed(passed, query, ordering)


async def page_in_steps(matches: Sequence[Matches], query: Query) -> list[Content]:
    """With no `take`, a page can be a whole collection."""
    end = sum([len(each.rows) for each in matches])
    end = end if query.end is None else min(end, query.end)
    if end - query.skip <= _ROWS_A_STEP:
        return merge_page(matches, query)
    page: list[Content] = []
    for skip in range(query.skip, end, _ROWS_A_STEP):
        await pause()
        page += merge_page(matches, replace(query, skip=skip, take=min(_ROWS_A_STEP, end - skip)))
    return page


def merge_page(matches: Sequence[Matches], query: Query) -> list[Content]:
    lists = [each.rows for each in matches if len(each.rows)]
    if len(lists) == 1:
        return [content for _, content in lists[0][query.skip : query.end]]
    starts = _starts(lists, query.skip)
    skip = query.skip - sum(starts)
    end = None if query.take is None else skip + query.take
    parts = [
        rows[start : None if end is None else start + end]
        for rows, start in zip(lists, starts, strict=True)
    ]
    return [content for _, content in islice(heapq.merge(*parts, key=itemgetter(0)), skip, end)]


def _starts(lists: Sequence[list[Placed] | Ordered], skip: int) -> list[int]:
    """How many rows of each list are surely among the first `skip` of the merge; nearly all.

    Of n lists, the one whose next skip/n rows end soonest can lose those rows.
    """
    starts = [0] * len(lists)
    while open_ := [i for i, rows in enumerate(lists) if starts[i] < len(rows)]:
        if skip <= max(_NEAR, len(open_)):
            break
        stops = {i: min(starts[i] + skip // len(open_), len(lists[i])) for i in open_}
        _, soonest = min((lists[i][stop - 1 : stop][0][0], i) for i, stop in stops.items())
        skip -= stops[soonest] - starts[soonest]
        starts[soonest] = stops[soonest]
    return starts


async def _searched(snapshot: Snapshot, rows: BitMap, query: Query) -> list[Tier]:
    scope = Scope.of(query, snapshot.table.effective(query.view.languages))
    if scope.paths:
        # A name that this collection lacks must not cost an index.
        scope = scope.among({name for name, _ in snapshot.table.fields})
        if not scope.paths:
            return [(b"", BitMap())]
    index = await snapshot.indexed(SearchIndex, scope)
    words = wanted_words(query.search)
    for word, is_prefix in words:
        rows = await index.anywhere.holding(word, is_prefix, rows)
    if query.sort or query.facets or query.take == 0 or not rows:
        return [(b"", rows)]
    by_score = [rows]
    for word, is_prefix in words:
        raised = await index.prominent.holding(word, is_prefix, rows)
        same, lower = [*by_score, BitMap()], [BitMap(), *by_score]
        by_score = [(a - raised) | (b & raised) for a, b in zip(same, lower, strict=True)]
    return [(relevance(score), each) for score, each in enumerate(by_score) if each][::-1]


async def _tallies(snapshot: Snapshot, rows: BitMap, query: Query) -> list[Tally]:
    languages, effort = snapshot.table.effective(query.view.languages), Effort()
    return [
        await outcome_of((await snapshot.indexed(FacetIndex, facet, languages)).tally(rows), effort)
        for facet in query.facets
    ]


async def _first_passing(candidates: Ordered, filtering: Filtering, query: Query) -> Matches:
    """Read candidates in order, only until the page is full."""
    found: list[Placed] = []
    start, size = 0, _FIRST_READ
    while start < len(candidates) and len(found) < (query.end or 0):
        places = {record: place for place, record in candidates.records(start, start + size)}
        found += [(places[r], r.content) for r in await filtering.passing(list(places), query)]
        start, size = start + size, min(2 * size, _LARGEST_READ)
    return Matches(found, len(found))


async def _placed(records: list[Record], query: Query, ordering: Ordering) -> Matches:
    place, effort, languages = ordering.placer(), Effort(), query.view.languages
    rows: list[Placed] = []
    for record in records:
        content = record.content
        if not query.search:
            rows.append((place(record), content))
        else:
            prose = await outcome_of(Prose.of(content, Scope.of(query, languages)), effort)
            if (score := prose.joined().score(query.search)) is not None:
                rows.append(((b"" if query.sort else relevance(score)) + place(record), content))
        if (query.search or query.sort) and effort.spend(content.size):
            await pause()
    if query.facets:
        passed = {content for _, content in rows}
        records = [record for record in records if record.content in passed]
        tallies = [await tally_of(records, facet, languages) for facet in query.facets]
        return Matches([], len(rows), tallies)
    rows.sort(key=itemgetter(0))
    return Matches(rows, len(rows))
