"""One query over several sources: select in each, merge, slice, expand."""

from collections import defaultdict
from collections.abc import Awaitable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

from proxy.cache.responses import Facts, Route
from proxy.cache.source_cache import SourceCache
from proxy.config.settings import Settings
from proxy.core.content import Content
from proxy.core.errors import UpstreamError
from proxy.core.expansion import Expander
from proxy.core.ordering import Ordering
from proxy.core.query import FIELD_PREFIX, Query
from proxy.core.selection import Matches, merge_page
from proxy.core.templates import Templates
from proxy.service.candidates import concerns, concurrently, matches_in
from proxy.service.project import project_languages

T = TypeVar("T")


class Answer(NamedTuple):
    body: bytes | None
    facts: Facts


class Answers:
    def __init__(self, settings: Settings, sources: Mapping[str, SourceCache]) -> None:
        self._sources = sources
        self._rank = {name: rank for rank, name in enumerate(sources)}
        self._expander = Expander(
            Templates(settings.cache.response_bytes // 2),
            settings.limits.response_bytes,
            {name for name, source in settings.sources.items() if source.omit_missing_related},
        )

    async def answer(self, readable: list[SourceCache], route: Route, query: Query) -> Answer:
        asked = [source for source in readable if concerns(source, query)]
        failures: dict[str, UpstreamError] = {}
        while True:
            try:
                working = [source for source in asked if source.name not in failures]
                matches = await self._select(readable, working, _for_route(route, query), failures)
                if failures and len(failures) == len(asked):
                    break
                body, facts = await self._render(route, _for_route(route, query), matches)
            except UpstreamError as error:
                if not query.allow_partial_sources:
                    raise
                failures[error.source] = error
                continue
            failed = tuple(source.name for source in asked if source.name in failures)
            return Answer(body, facts._replace(failed_sources=failed) if failed else facts)
        raise failures[asked[0].name]

    async def _select(
        self,
        readable: list[SourceCache],
        asked: list[SourceCache],
        query: Query,
        failures: dict[str, UpstreamError],
    ) -> list[Matches]:
        async def attempt(step: Awaitable[T]) -> T | None:
            try:
                return await step
            except UpstreamError as error:
                if not query.allow_partial_sources:
                    raise
                failures[error.source] = error
                return None

        async def in_source(source: SourceCache) -> list[Matches]:
            ordering = Ordering(
                query.sort, query.view.languages, preference, self._rank[source.name]
            )
            return await matches_in(source, await source.schemas.get(), query, ordering)

        preference: tuple[str, ...] = ()
        if any(key.path.startswith(FIELD_PREFIX) for key in query.sort):
            # Which language a content sorts by depends on the languages of the other sources.
            await concurrently(attempt(s.schemas.get()) for s in asked if not s.schemas.at_hand())
            preference = project_languages(readable)
        working = [source for source in asked if source.name not in failures]
        results = await concurrently(attempt(in_source(source)) for source in working)
        return [matches for result in results for matches in result or ()]

    async def _render(self, route: Route, query: Query, matches: list[Matches]) -> Answer:
        total = sum(each.total for each in matches)
        if route == "size":
            return Answer(b"%d" % total, Facts())
        roots = merge_page(matches, query)
        items, depth, partial = await self._expander.expand(
            roots, query.view, query.depth, self._load
        )
        facts = Facts(depth, partial, total if query.count else None)
        if route == "one":
            return Answer(items[0] if items else None, facts)
        if query.count and query.take:
            facts = facts._replace(
                previous_skip=max(0, query.skip - query.take) if query.skip else None,
                next_skip=query.end if query.skip + query.take < total else None,
            )
        return Answer(b"[%b]" % b",".join(items), facts)

    async def _load(self, sources_by_id: Mapping[str, str]) -> dict[str, Content]:
        ids_by_source = defaultdict(list)
        for content_id, source in sources_by_id.items():
            ids_by_source[source].append(content_id)
        found: dict[str, Content] = {}
        lookups = (self._sources[name].by_id(ids) for name, ids in ids_by_source.items())
        for contents in await concurrently(lookups):
            found |= contents
        return found


def _for_route(route: Route, query: Query) -> Query:
    if route == "size":
        return replace(query, count=True, take=0, skip=0, sort=())
    return replace(query, take=0 if query.take == 0 else 1) if route == "one" else query
