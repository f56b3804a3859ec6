"""Loading the cache ahead of traffic."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from proxy.cache import trace
from proxy.cache.responses import Ask
from proxy.cache.source_cache import SourceCache
from proxy.cache.trace import Trace
from proxy.config.settings import Settings
from proxy.core.errors import ProxyError
from proxy.core.pacing import pause
from proxy.service.responder import Responder

POPULAR_QUERIES = 50


class Outcome(NamedTuple):
    what: str
    contents: int = 0
    error: str | None = None


Progress = Callable[[int, int], None]
"""Called with the steps done and the steps known of so far."""


class Warmer:
    def __init__(
        self, settings: Settings, sources: Mapping[str, SourceCache], responder: Responder
    ) -> None:
        self._settings = settings
        self._sources = sources
        self._responder = responder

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
            await run.step(f"?{query}", self._answer(query))
        return run.outcomes

    async def rebuild_popular(self) -> None:
        trace.begin(Trace())
        for ask in self._responder.responses.popular(POPULAR_QUERIES):
            # Readers who waited for the refetch go first, and may have built it again.
            await pause()
            latest = self._responder.responses.previous(ask)
            if latest and not latest.is_current():
                with suppress(ProxyError):
                    await self._responder.build(ask, for_reader=False)

    async def _load_source(self, run: "_Run", source: SourceCache) -> None:
        try:
            names = (await source.schemas.for_fetching()).collections
        except ProxyError as error:
            run.outcomes.append(Outcome(source.name, error=str(error)))
            return
        run.total += len(names)
        await asyncio.gather(*(run.step(f"{source.name}/{n}", _load(source, n)) for n in names))

    async def _answer(self, query: str) -> int:
        for scope in self._settings.scopes():
            ask = Ask(scope, "list", query.removeprefix("?"))
            await self._responder.build(ask, for_reader=False)
        return 0


class _Run:
    def __init__(self, progress: Progress, total: int) -> None:
        self.outcomes: list[Outcome] = []
        self.total = total
        self._progress = progress
        self._done = 0

    async def step(self, what: str, work: Awaitable[int]) -> None:
        trace.begin(Trace())
        self._progress(self._done, self.total)
        try:
            self.outcomes.append(Outcome(what, await work))
        except ProxyError as error:
            self.outcomes.append(Outcome(what, error=str(error)))
        self._done += 1
        self._progress(self._done, self.total)


async def _load(source: SourceCache, name: str) -> int:
    await source.collections.renewed(name)
    collection = await source.collections.get(name)
    return len(collection.contents) if collection else 0
