"""Keeping whole collections out of a Redis that is too small for them.

Writing one there would evict the change log. Every copy would then be outdated and crawled again,
and writing that crawl would evict the log once more.
"""

import logging
from typing import Any

from proxy import clock
from proxy.redis.connection import Connection

log = logging.getLogger(__name__)

SMALL_BYTES = 512 * 1024
# Redis rounds each value up, keeps a key and an expiry with it, and needs memory of its own.
USABLE_SHARE = 0.7
KEY_BYTES = 250
PAUSE_SECONDS = 3600

_EFFECT = "so each process fetches its own copy. Raise its maxmemory"


class Capacity:
    def __init__(self, connection: Connection, source: str) -> None:
        self._connection = connection
        self._source = source
        self._paused_until = 0.0
        self._shared: dict[str, int] = {}
        self._too_large: set[str] = set()
        self._evictions = 0
        self._losses = 0

    @property
    def warning(self) -> str | None:
        if self._too_large or self._connection.is_full or clock.now() < self._paused_until:
            return f"Redis is too small for the contents of source '{self._source}', {_EFFECT}"
        return None

    async def admits(self, name: str, keys: int, size: int) -> bool:
        """Whether to write a collection. A refusal is warned of."""
        if await self.has_room_for(name, keys, size):
            self._too_large.discard(name)
            return True
        if name not in self._too_large and clock.now() >= self._paused_until:
            self._too_large.add(name)
            log.warning(self.warning, extra={"source": self._source, "collection": name})
        return False

    async def has_room_for(self, name: str, keys: int, size: int) -> bool:
        """Beside what the source has there already. If so, it is counted from now on."""
        if clock.now() < self._paused_until:
            return False
        size += keys * KEY_BYTES
        limit = await self._figure("memory", "maxmemory") if size > SMALL_BYTES else None
        if limit and sum((self._shared | {name: size}).values()) > USABLE_SHARE * limit:
            return False
        self._shared[name] = size
        return True

    async def log_was_lost(self) -> None:
        """A flush or a failover loses it too. Where INFO is forbidden, twice is taken as proof."""
        self._losses += 1
        evictions = await self._figure("stats", "evicted_keys")
        if self._losses > 1 if evictions is None else evictions > self._evictions:
            self._paused_until = clock.now() + PAUSE_SECONDS
            log.warning(self.warning, extra={"source": self._source})
        self._evictions = evictions or 0

    async def _figure(self, section: str, name: str) -> int | None:
        info: dict[str, Any] | None = await self._connection.optional(lambda r: r.info(section))
        figure = info.get(name) if info else None
        return figure if isinstance(figure, int) else None
