"""The Redis that a process uses: a real one, or fakeredis with a memory bound."""

import asyncio
from collections import OrderedDict
from collections.abc import Mapping

from redis.asyncio import Redis

from proxy.cache.clients import close_client, open_client
from proxy.config.redis_url import parse_redis_url
from proxy.config.settings import CacheSettings

MAX_COMMANDS_IN_FLIGHT = 32
_KEY_OVERHEAD = 400


class Backend:
    is_shared = True
    """Whether other processes can use it too."""

    def __init__(self, client: Redis, timeout: float) -> None:
        self.client = client
        self.timeout = timeout
        self.slots = asyncio.Semaphore(MAX_COMMANDS_IN_FLIGHT)

    async def make_room(self, sizes: Mapping[str, int]) -> None:
        """Called with what is about to be written. A real Redis evicts by its own policy."""

    async def close(self) -> None:
        await close_client(self.client)


class EmbeddedBackend(Backend):
    """fakeredis never evicts, so the oldest writes are deleted here."""

    is_shared = False

    def __init__(self, max_bytes: int) -> None:
        # Imported here to spare the start-up time and memory of those who do not use it.
        from fakeredis import FakeAsyncRedis, FakeServer

        super().__init__(FakeAsyncRedis(server=FakeServer(), max_connections=10_000), timeout=60)
        self._room = max_bytes
        self._sizes: OrderedDict[str, int] = OrderedDict()

    async def make_room(self, sizes: Mapping[str, int]) -> None:
        for key, size in sizes.items():
            self._room += self._sizes.pop(key, 0)
            self._sizes[key] = size + len(key) + _KEY_OVERHEAD
            self._room -= self._sizes[key]
        evicted = []
        while self._room < 0 and len(self._sizes) > len(sizes):
            key, size = self._sizes.popitem(last=False)
            self._room += size
            evicted.append(key)
        if evicted:
            await self.client.delete(*evicted)


def open_backend(settings: CacheSettings) -> Backend:
    if settings.redis_url is None:
        return EmbeddedBackend(settings.embedded_bytes)
    address = parse_redis_url(settings.redis_url.get_secret_value())
    return Backend(open_client(address, settings.redis_timeout), settings.redis_timeout)
