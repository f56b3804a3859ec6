"""The caches of all sources, on one Redis connection and one subscription."""

import asyncio
from contextlib import suppress
from typing import Self

from proxy.cache import keys
from proxy.cache.backend import open_backend
from proxy.cache.link import REDIS_FAILURES
from proxy.cache.nudges import Nudges
from proxy.cache.source_cache import SourceCache
from proxy.cache.tasks import Tasks
from proxy.config.settings import Settings

RESUBSCRIBE_SECONDS = 0.5
# Well within the 100 ms in which a change must spread once Redis is back.
RECHECK_SECONDS = 0.05


class Hub:
    def __init__(self, settings: Settings) -> None:
        self.tasks = Tasks()
        self.backend = open_backend(settings.cache)
        self._nudges = Nudges(keys.channel(settings))
        self.sources = {
            name: SourceCache(settings, source, self.backend, self._nudges, self.tasks)
            for name, source in settings.sources.items()
        }

    async def __aenter__(self) -> Self:
        await asyncio.gather(*(source.log.sync() for source in self.sources.values()))
        for source in self.sources.values():
            self.tasks.repeat(source.log.follow)
        if self.backend.is_shared:
            self.tasks.repeat(self._listen)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.tasks.close()
        for source in self.sources.values():
            await source.upstream.close()
        with suppress(*REDIS_FAILURES):
            await self.backend.close()

    async def _listen(self) -> None:
        if not any(source.link.is_up for source in self.sources.values()):
            await asyncio.sleep(RECHECK_SECONDS)
            return
        with suppress(*REDIS_FAILURES):
            await self._nudges.relay(self.backend.client)
        await asyncio.sleep(RESUBSCRIBE_SECONDS)
