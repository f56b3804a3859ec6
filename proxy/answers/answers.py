"""One query over several sources: select in each, merge, slice, expand."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from proxy import headroom
from proxy.answers import gaps, tags
from proxy.answers.candidates import Search, concerns, concurrently, searches_in
from proxy.answers.dependencies import Dependencies
from proxy.answers.expansions import Expansions
from proxy.answers.facets import Found, count_facets
from proxy.answers.highlighting import with_snippets
from proxy.answers.project import project_languages
from proxy.answers.response_cache import Route, Summary
from proxy.answers.warnings import Page, Warnings
from proxy.config.settings import Settings
from proxy.core.content import Content
from proxy.core.errors import InvalidRequest, UpstreamError
from proxy.core.query import FIELD_PREFIX, Query
from proxy.query.expansion import Item
from proxy.query.footprint import Criteria, Named, Shown
from proxy.query.ordering import Ordering
from proxy.query.parsing import MAX_FACET_VALUES, USUAL_FACET_VALUES
from proxy.query.selection import page_in_steps
from proxy.sync.reading import Reading
from proxy.sync.source import Source

T = TypeVar("T")


class Answer(NamedTuple):
    body: bytes | None
    summary: Summary
    shown: Shown | None = None
    criteria: Criteria | None = None
    drawn_on: tuple[str, ...] = ()
    """The sources whose contents it searched, or would have but for their failure."""


class _Made(NamedTuple):
    body: bytes | None
    summary: Summary
    shown: Shown
    types_by_id: Callable[[], Mapping[str, str | None]]
    doubted: Query
    """The query, less the parts that have proved their names right."""
    roots: Sequence[Content] = ()


class Answers:
    def __init__(self, settings: Settings, sources: Mapping[str, Source]) -> None:
        self._sources, self._max_bytes = sources, settings.limits.response_bytes
        self._rank = {name: rank for rank, name in enumerate(sources)}
        self.expansions = Expansions(settings, sources)
        self._warnings = Warnings()
        self._tags_header = settings.server.cache_tags

    async def answer(
        self, readable: list[Source], route: Route, query: Query, reading: Reading
    ) -> Answer:
        if route == "facets" and not query.facets:
            return await self._content_called_facets(readable, query, reading)
        query, dependencies = _for_route(route, query), self.expansions.dependencies()
        attempts = _Attempts([source for source in readable if concerns(source, query)], query)
        made = None
        # A source that fails on related contents is left out whole, so all is chosen again.
        while made is None:
            searches = await self._searches(readable, attempts, query, reading)
            found = await _run(searches, attempts, reading)
            if query.view.flat:
                query = query.with_project_languages(project_languages(readable))
            made = await attempts.make(
                self._facets(query, found, reading)
                if query.facets
                else self._page(route, query, found, dependencies, reading)
            )
        body, summary, shown, types_by_id, doubted, roots = made
        if failed := attempts.failed():
            summary = summary._replace(failed_sources=failed)
        warnings = gaps.in_answer(attempts.working(), query, searches, types_by_id, reading)
        page = Page(roots, body or b"")
        if not failed and (
            misspelt := await self._warnings.about(doubted, readable, searches, page)
        ):
            warnings.append(misspelt)
        if warnings:
            summary = summary._replace(warning="; ".join(warnings))
        if self._tags_header:
            carried = tags.tags_of_answer(query, types_by_id())
            summary = summary._replace(tags=tags.in_header(self._tags_header, carried))
        drawn_on = tuple(dict.fromkeys([*(each.source.name for each in searches), *failed]))
        return Answer(body, summary, shown, Criteria.of(query), drawn_on)

    async def _page(
        self, route: Route, query: Query, found: Found, dependencies: Dependencies, reading: Reading
    ) -> _Made:
        matches = [each for _, each in found]
        roots = await page_in_steps(matches, query)
        items = await self.expansions.expand(roots, query, dependencies, reading)
        if query.highlight and query.search:
            items = await with_snippets(items, roots, query, self._sources, self._max_bytes)
        body, summary = _render(route, query, items, sum(each.total for each in matches))
        shown = tuple([item.ids for item in items] if query.depth else [_ids(roots)])
        return _Made(body, summary, shown, partial(_types_by_id, roots, items), query, roots)

    async def _facets(self, query: Query, found: Found, reading: Reading) -> _Made:
        body, targets, empty = await count_facets(query, found, self._max_bytes, reading)
        summary = Summary(total=sum(each.total for _, each in found) if query.count else None)
        return _Made(body, summary, (Named(targets),), targets.copy, replace(query, facets=empty))

    async def _content_called_facets(
        self, readable: list[Source], query: Query, reading: Reading
    ) -> Answer:
        """With no `id_prefix`, the route's name can be an id, which earlier releases served."""
        answer = await self.answer(readable, "one", query.only_id("facets"), reading)
        if answer.body is None:
            example = "facets=contentType,fields.categories,fields.date:month"
            raise InvalidRequest("facets", f"Say what to count by, as in {example}")
        return answer

    async def _searches(
        self, readable: list[Source], attempts: "_Attempts", query: Query, reading: Reading
    ) -> list[Search]:
        schemas = {source: source.read.schema_at_hand(reading) for source in attempts.working()}
        if unknown := [source for source, schema in schemas.items() if not schema]:
            discovered = await concurrently(
                attempts.make(each.read.schema(reading)) for each in unknown
            )
            schemas.update(zip(unknown, discovered, strict=True))
        for source, (seconds, names) in gaps.doubtful_schemas(schemas, query, readable).items():
            schemas[source] = await attempts.make(
                gaps.rediscovered(source, seconds, names, reading)
            )
        # Which language a content sorts by depends on the languages of the other sources too.
        by_field = any(key.path.startswith(FIELD_PREFIX) for key in query.sort)
        preference = project_languages(readable) if by_field else ()
        return [
            search
            for source, schema in schemas.items()
            if schema
            for search in searches_in(
                source,
                schema,
                query,
                Ordering(query.sort, query.view.languages, preference, self._rank[source.name]),
            )
        ]


class _Attempts:
    """The sources that a query concerns, and which of them have failed it."""

    def __init__(self, asked: list[Source], query: Query) -> None:
        self._asked = asked
        self._may_be_partial = query.allow_partial_sources
        self._failed: set[str] = set()

    def working(self) -> list[Source]:
        return [source for source in self._asked if source.name not in self._failed]

    def failed(self) -> tuple[str, ...]:
        return tuple(source.name for source in self._asked if source.name in self._failed)

    async def make(self, step: Awaitable[T]) -> T | None:
        """None if a source failed, and the answer may come from the rest."""
        try:
            return await step
        except UpstreamError as error:
            self._failed.add(error.source)
            if not (self._may_be_partial and self.working()):
                raise
            return None


async def _run(searches: list[Search], attempts: _Attempts, reading: Reading) -> Found:
    results = await concurrently(attempts.make(each.run(reading)) for each in searches)
    failed = attempts.failed()
    pairs = zip(searches, results, strict=True)
    return [
        (each.source, found) for each, found in pairs if found and each.source.name not in failed
    ]


def _ids(roots: list[Content]) -> tuple[str, ...]:
    return tuple([root.id for root in roots])


def _types_by_id(roots: list[Content], items: list[Item]) -> dict[str, str | None]:
    shown: dict[str, str | None] = {root.id: root.type for root in roots}
    for item in items:
        shown.update(zip(item.ids, item.types, strict=True))
    return shown


def _for_route(route: Route, query: Query) -> Query:
    if route == "facets":
        take = USUAL_FACET_VALUES if query.take is None else query.take
        if take > MAX_FACET_VALUES:
            raise InvalidRequest("take", f"A facet gives at most {MAX_FACET_VALUES:,} values")
        return replace(query, take=take, skip=0, sort=())
    if query.facets:
        raise InvalidRequest("facets", "facets is for the route /api/1.0/contents/facets")
    if route == "size":
        return replace(query, count=True, take=0, skip=0, sort=())
    return replace(query, take=0 if query.take == 0 else 1) if route == "one" else query


def _render(
    route: Route, query: Query, items: list[Item], total: int
) -> tuple[bytes | None, Summary]:
    if route == "size":
        return b"%d" % total, Summary()
    step = (route == "list" and query.count and query.take) or 0
    summary = Summary(
        resolved_depth=max([item.resolved_depth for item in items], default=0),
        partial=any(item.partial for item in items),
        total=total if query.count else None,
        previous_skip=max(0, query.skip - step) if step and query.skip else None,
        next_skip=query.end if step and query.skip + step < total else None,
    )
    if route == "one":
        return items[0].json if items else None, summary
    # One join, so that a large body is copied once.
    pieces = [b","] * (2 * len(items))
    pieces[1::2] = [item.json for item in items]
    headroom.require(sum(map(len, pieces)))
    return b"".join([b"[", *pieces[1:], b"]"]), summary
