"""Single-flight across processes. A lease is renewed while its holder lives, and lapses if not."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from secrets import token_hex

from proxy.cache.keys import Keys
from proxy.cache.link import Link, RedisUnavailable, Script
from proxy.cache.nudges import Nudges
from proxy.cache.tasks import Tasks

LEASE_MS = 2000
POLL_SECONDS = 0.1

_TAKE = Script("""
local holders = {}
for index, key in ipairs(KEYS) do
    if redis.call('PTTL', key) <= 0 then
        redis.call('DEL', key)
        redis.call('SET', key, ARGV[1], 'PX', ARGV[2])
    end
    holders[index] = redis.call('GET', key)
end
return holders
""")
_RENEW = Script("""
for _, key in ipairs(KEYS) do
    if redis.pcall('GET', key) == ARGV[1] then redis.call('PEXPIRE', key, ARGV[2]) end
end
""")
_RELEASE = Script("""
for _, key in ipairs(KEYS) do
    if redis.pcall('GET', key) == ARGV[1] then redis.call('DEL', key) end
end
redis.pcall('PUBLISH', ARGV[2], ARGV[1])
""")


class Leases:
    def __init__(self, link: Link, keys: Keys, nudges: Nudges, tasks: Tasks) -> None:
        self._link = link
        self._keys = keys
        self._nudges = nudges
        self._tasks = tasks

    @asynccontextmanager
    async def turn(self, names: Iterable[str]) -> AsyncIterator[set[str]]:
        """Gives the names whose work is the caller's to do; without Redis, that is all of them.

        It gives none only once a holder may have finished or died: look for its result then.
        No one waits while holding a lease of the same turn, so overlapping turns cannot deadlock.
        """
        if not self._link.backend.is_shared:
            yield set(names)
            return
        named = {self._keys.shared(f"lease:{name}"): name for name in names}
        token = token_hex(8)
        holders = await self._take(list(named), token)
        mine = [key for key, holder in holders.items() if holder == token]
        if not mine:
            await self._released(*holders.popitem())
            yield set()
            return
        is_over = asyncio.Event()
        self._tasks.spawn(self._renew(mine, token, is_over))
        try:
            yield {named[key] for key in mine}
        finally:
            is_over.set()
            with suppress(RedisUnavailable):
                await self._link.call(_RELEASE(mine, token, self._nudges.channel))

    async def _take(self, keys: list[str], token: str) -> dict[str, str]:
        """Each lease's holder, after taking those that were free."""
        with suppress(RedisUnavailable):
            holders = await self._link.call(_TAKE(keys, token, LEASE_MS))
            return {k: each.decode(errors="replace") for k, each in zip(keys, holders, strict=True)}
        return dict.fromkeys(keys, token)

    async def _renew(self, keys: list[str], token: str, is_over: asyncio.Event) -> None:
        """Told to stop, not cancelled: redis-py can swallow that, and the lease would never end."""
        await asyncio.sleep(LEASE_MS / 4000)
        while not is_over.is_set():
            with suppress(RedisUnavailable):
                await self._link.call(_RENEW(keys, token, LEASE_MS))
            await asyncio.sleep(LEASE_MS / 4000)

    async def _released(self, key: str, holder: str) -> None:
        """The poll is for a holder that has died, and for lost pub/sub."""
        release = self._nudges.about(holder)
        with suppress(RedisUnavailable):
            while await self._link.call(lambda redis: redis.pttl(key)) > 0:
                if await release.within(POLL_SECONDS):
                    return
