"""The caches of all sources, on one Redis client and one subscription."""

import asyncio
from contextlib import suppress
from typing import Self

from proxy.config.settings import Settings
from proxy.redis import keys, permissions
from proxy.redis.changelog import SharedLog
from proxy.redis.connection import REDIS_FAILURES, Pool
from proxy.redis.pubsub import PubSub
from proxy.sync.source import Source
from proxy.tasks import Tasks

RESUBSCRIBE_SECONDS = 0.5
# Well within the 100 ms in which a change must spread once Redis is back.
RECHECK_SECONDS = 0.05
LEAVING_SECONDS = 0.2


class Cache:
    def __init__(self, settings: Settings) -> None:
        self.tasks = Tasks()
        self._pool = Pool(settings.cache)
        self._pubsub = PubSub(keys.channel(settings))
        self.sources = {
            name: Source(settings, source, self._pool, self._pubsub, self.tasks)
            for name, source in settings.sources.items()
        }
        logs = (source.log for source in self.sources.values())
        self._logs = [each for each in logs if isinstance(each, SharedLog)]

    async def __aenter__(self) -> Self:
        await asyncio.gather(*(log.sync() for log in self._logs))
        for log in self._logs:
            self.tasks.repeat(log.follow)
        if self._logs:
            self.tasks.repeat(self._listen)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        for source in self.sources.values():
            source.syncer.stop()
        await self.tasks.close()
        for source in self.sources.values():
            await source.vendor.upstream.close()
        with suppress(*REDIS_FAILURES):
            async with asyncio.timeout(LEAVING_SECONDS):
                await asyncio.gather(
                    *(log.leave() for log in self._logs),
                    *(each.shared.call_history.save() for each in self.sources.values()),
                )
        with suppress(*REDIS_FAILURES):
            await self._pool.close()

    def redis_warnings(self) -> list[str]:
        """What works, but not as well as it should."""
        warnings = [source.shared.capacity.warning for source in self.sources.values()]
        return [each for each in (self._pubsub.warning, *warnings) if each]

    async def forbidden_commands(self) -> list[str]:
        source = next(iter(self.sources.values()))
        return await permissions.forbidden_commands(self._pool, source.shared.keys.shared("trial:"))

    async def forbidden_channel(self) -> str | None:
        channel = self._pubsub.channel
        return None if await permissions.may_use_channel(self._pool, channel) else channel

    async def _listen(self) -> None:
        is_up = any(source.shared.connection.is_up for source in self.sources.values())
        if is_up and self._pool.client:
            await self._pubsub.listen(self._pool.client)
        await asyncio.sleep(RESUBSCRIBE_SECONDS if is_up else RECHECK_SECONDS)
