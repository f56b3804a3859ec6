"""Loading the cache ahead of traffic."""

import asyncio
from collections.abc import Awaitable, Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import starmap
from typing import Literal, NamedTuple

from proxy import clock
from proxy.answers.responder import Responder
from proxy.answers.response_cache import RequestKey
from proxy.config.settings import Settings
from proxy.core.errors import InvalidRequest, ProxyError
from proxy.core.pacing import pause
from proxy.sync.reading import Reading
from proxy.sync.source import Source

POPULAR_QUERIES = 50

Origin = Literal["cms", "redis"] | None
"""None for a query, and for a collection that was already at hand."""
_Loaded = tuple[int, Origin]


class Outcome(NamedTuple):
    what: str
    contents: int = 0
    error: ProxyError | None = None
    source: Source | None = None
    origin: Origin = None


Progress = Callable[[int, int], None]
"""Called with the steps done and the steps known of so far."""


class Warmer:
    def __init__(
        self, settings: Settings, sources: Mapping[str, Source], responder: Responder
    ) -> None:
        self._settings = settings
        self._sources = sources
        self._responder = responder
        self._has_been_warm = not settings.cache.warm

    async def warm(
        self,
        sources: Sequence[str] | None = None,
        queries: Sequence[str] | None = None,
        progress: Progress = lambda done, total: None,
    ) -> list[Outcome]:
        """Load the sources' collections, then the queries. With neither named: all of both."""
        if sources is None and queries is None:
            sources, queries = list(self._sources), self._settings.cache.warm
        queries = queries or ()
        run = _Run(progress, len(queries))
        await asyncio.gather(*(self._load_source(run, self._sources[n]) for n in sources or ()))
        for query in queries:
            await run.step(Outcome(f"?{query}"), self._answer(query))
        return run.outcomes

    async def reload(self, source: Source, names: Container[str]) -> list[Outcome]:
        """Wait until those of its collections are current."""
        run = _Run(lambda done, total: None, 0)
        await self._load_source(run, source, only=names)
        return run.outcomes

    async def why_cold(self, seconds: float) -> str | None:
        """None once the queries in `cache.warm` could be answered. Asking tries them again."""
        problem, queries = None, self._settings.cache.warm
        try:
            async with asyncio.timeout(seconds):
                for query in () if self._has_been_warm else queries:
                    await self._answer(query)
        except ProxyError as error:
            problem = str(error)
        except TimeoutError:
            crawls = (
                f"; '{source.name}/{name}': {state.progress}"
                for source in self._sources.values()
                for name, state in source.mirror.states.items()
                if state.progress
            )
            problem = "The queries in cache.warm are still loading" + "".join(crawls)
        self._has_been_warm |= problem is None
        return problem

    async def rebuild_popular(self) -> None:
        await self._rebuild(self._responder.responses.popular(POPULAR_QUERIES))

    async def refetch_native(self, source: str) -> None:
        """Before `notify`, whose receiver is likely to ask for just these."""
        if self._sources[source].settings.has_native:
            popular = self._responder.responses.popular(POPULAR_QUERIES)
            with suppress(TimeoutError):
                async with asyncio.timeout(self._settings.server.request_timeout):
                    await self._rebuild(k for k in popular if k.native and source in k.sources)

    async def _rebuild(self, keys: Iterable[RequestKey]) -> None:
        for key in keys:
            # Readers who waited for the refetch go first, and may have built it again.
            await pause()
            latest = self._responder.responses.previous(key)
            if latest and not latest.revalidate(clock.now()):
                with suppress(ProxyError):
                    await self._responder.build(key, for_reader=False)

    async def _load_source(
        self, run: "_Run", source: Source, only: Container[str] | None = None
    ) -> None:
        try:
            names = (await source.current_schema(Reading())).collections
        except ProxyError as error:
            run.outcomes.append(Outcome(source.name, error=error.detached(), source=source))
            return
        names = [name for name in names if only is None or name in only]
        run.total += len(names)
        steps = [
            (Outcome(f"{source.name}/{n}", source=source), self._load(source, n)) for n in names
        ]
        await asyncio.gather(*starmap(run.step, steps))

    async def _load(self, source: Source, name: str) -> _Loaded:
        was_held, reading = source.mirror.collections.servable(name), Reading()
        replica = await source.load(name, reading)
        if replica.value is None:
            limit = self._settings.limits.collection_contents
            message = (
                f"It has over {limit:,} contents (limits.collection_contents); raise the limit"
            )
            raise InvalidRequest("contentType", message)
        await replica.value.snapshot()  # reads the contents, which the first query would have to
        await source.syncer.listings.packing(name).words.settled()
        origin: Origin = "cms" if reading.receipt.upstream_calls else None if was_held else "redis"
        return len(replica.contents), origin

    async def _answer(self, query: str) -> _Loaded:
        for scope in self._settings.scopes():
            key = RequestKey(scope, "list", query.removeprefix("?"))
            await self._responder.warm(key)
        return 0, None


class _Run:
    def __init__(self, progress: Progress, total: int) -> None:
        self.outcomes: list[Outcome] = []
        self.total = total
        self._progress = progress
        self._done = 0

    async def step(self, outcome: Outcome, work: Awaitable[_Loaded]) -> None:
        self._progress(self._done, self.total)
        try:
            contents, origin = await work
            self.outcomes.append(outcome._replace(contents=contents, origin=origin))
        except ProxyError as error:
            self.outcomes.append(outcome._replace(error=error.detached()))
        self._done += 1
        self._progress(self._done, self.total)
