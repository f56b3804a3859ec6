"""Single-flight across processes. A lease is renewed while its holder lives, and lapses if not."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from secrets import token_hex

from proxy.cache.keys import Keys
from proxy.cache.link import Link, RedisUnavailable, Script
from proxy.cache.nudges import Nudge, Nudges
from proxy.cache.tasks import Tasks

LEASE_MS = 2000
POLL_SECONDS = 0.1

_TAKE = Script("""
if redis.call('PTTL', KEYS[1]) > 0 then return 0 end
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
""")
_RENEW = Script("""
if redis.pcall('GET', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('PEXPIRE', KEYS[1], ARGV[2])
""")
_RELEASE = Script("""
if redis.pcall('GET', KEYS[1]) ~= ARGV[1] then return end
redis.call('DEL', KEYS[1])
redis.pcall('PUBLISH', ARGV[2], KEYS[1])
""")


class Leases:
    def __init__(self, link: Link, keys: Keys, nudges: Nudges, tasks: Tasks) -> None:
        self._link = link
        self._keys = keys
        self._nudges = nudges
        self._tasks = tasks

    @asynccontextmanager
    async def turn(self, name: str) -> AsyncIterator[bool]:
        """Gives True to the one that should do the work; without Redis, that is everyone.

        The others get False once the holder may have finished or died: look for its result then.
        """
        key, token = self._keys.shared(f"lease:{name}"), token_hex(8)
        release = self._nudges.about(key)
        if not await self._take(key, token):
            await self._released(key, release)
            yield False
            return
        is_over = asyncio.Event()
        self._tasks.spawn(self._renew(key, token, is_over))
        try:
            yield True
        finally:
            is_over.set()
            with suppress(RedisUnavailable):
                await self._link.call(_RELEASE([key], token, self._nudges.channel))

    async def _take(self, key: str, token: str) -> bool:
        with suppress(RedisUnavailable):
            return bool(await self._link.call(_TAKE([key], token, LEASE_MS)))
        return True

    async def _renew(self, key: str, token: str, is_over: asyncio.Event) -> None:
        """Told to stop, not cancelled: redis-py can swallow that, and the lease would never end."""
        await asyncio.sleep(LEASE_MS / 4000)
        while not is_over.is_set():
            with suppress(RedisUnavailable):
                await self._link.call(_RENEW([key], token, LEASE_MS))
            await asyncio.sleep(LEASE_MS / 4000)

    async def _released(self, key: str, release: Nudge) -> None:
        """The poll is for a holder that has died, and for lost pub/sub."""
        with suppress(RedisUnavailable):
            while not await release.within(POLL_SECONDS):
                if await self._link.call(lambda redis: redis.pttl(key)) <= 0:
                    return
