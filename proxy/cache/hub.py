"""The caches of all sources, on one Redis connection and one subscription."""

import asyncio
from contextlib import suppress
from typing import Self

from proxy.cache import keys
from proxy.cache.backend import open_backend
from proxy.cache.link import REDIS_FAILURES
from proxy.cache.source_cache import SourceCache
from proxy.cache.tasks import Tasks
from proxy.config.settings import Settings

RESUBSCRIBE_SECONDS = 0.5
PING_SECONDS = 5


class Hub:
    def __init__(self, settings: Settings) -> None:
        self.tasks = Tasks()
        self.backend = open_backend(settings.cache)
        self.sources = {
            name: SourceCache(settings, source, self.backend, self.tasks)
            for name, source in settings.sources.items()
        }
        self._channel = keys.channel(settings)
        self._is_shared = settings.cache.redis_url is not None

    async def __aenter__(self) -> Self:
        await asyncio.gather(*(source.log.sync() for source in self.sources.values()))
        for source in self.sources.values():
            self.tasks.repeat(source.log.follow)
        if self._is_shared:
            self.tasks.repeat(self._listen)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.tasks.close()
        for source in self.sources.values():
            await source.upstream.close()
        with suppress(*REDIS_FAILURES):
            await self.backend.close()

    async def _listen(self) -> None:
        """A message only says whose log to read, so losing one costs time and nothing else."""
        with suppress(*REDIS_FAILURES):
            if any(source.link.is_up for source in self.sources.values()):
                await self._relay_messages()
        await asyncio.sleep(RESUBSCRIBE_SECONDS)

    async def _relay_messages(self) -> None:
        async with self.backend.client.pubsub() as subscription:
            await subscription.subscribe(self._channel)
            awaiting_pong = False
            while (
                message := await subscription.get_message(timeout=PING_SECONDS)
            ) or not awaiting_pong:
                awaiting_pong = message is None
                if message is None:
                    await subscription.ping()
                elif message["type"] == "message":
                    name = message["data"].decode(errors="replace")
                    if source := self.sources.get(name):
                        source.log.nudged.set()
