"""Bringing a process up to date after a change, before a reader has to ask."""

import asyncio
from collections.abc import Awaitable, Callable

from proxy.cache import trace
from proxy.cache.source_cache import SourceCache
from proxy.cache.trace import Trace
from proxy.core.change import merge
from proxy.core.errors import UpstreamError

FIRST_RETRY, SLOWEST_RETRY = 1.0, 60.0


async def refresh(source: SourceCache, since: int) -> bool:
    """Refetch what changed after a version. False if some of it is still out of date."""
    change = merge(record.change for record in source.journal.since(since))
    # Named items are few and readers will want them at once; crawls give way.
    job = trace.begin(Trace(urgent=not (change.everything or change.types)))
    try:
        schema = await source.schemas.for_fetching()
        source.collections.drop_all_but(schema.collections)
        names = list(source.collections.loaded())
        # The items first, so that one batch serves every collection.
        await asyncio.gather(
            source.contents.current({item.id for item in change.items}),
            *map(source.collections.get, names),
        )
    except UpstreamError:
        return False
    for name in names:
        await source.collections.relist_if_behind(name)
    return not job.outdated


class Refresher:
    """Every process runs one for each source, so a change outlives the process that took it."""

    def __init__(self, source: SourceCache, then: Callable[[], Awaitable[None]]) -> None:
        self._source = source
        self._then = then
        self._done = source.journal.version
        self._retry = FIRST_RETRY

    async def turn(self) -> None:
        journal = self._source.journal
        await journal.advanced_past(self._done)
        target = journal.version
        if await refresh(self._source, self._done):
            self._done, self._retry = target, FIRST_RETRY
            await self._then()
            return
        waiting = asyncio.ensure_future(journal.advanced_past(target))
        try:
            await asyncio.wait([waiting], timeout=self._retry)
        finally:
            waiting.cancel()
        self._retry = min(self._retry * 2, SLOWEST_RETRY)
