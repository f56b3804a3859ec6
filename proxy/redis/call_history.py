"""How many calls a source's CMS has had, by minute, hour and day, over all processes.

A process counts in memory, and adds that to Redis every few seconds. With no Redis it keeps it all.
"""

import asyncio
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from proxy import clock
from proxy.redis.connection import Connection, RedisUnavailable, Script

MINUTE, HOUR, DAY = 60, 3600, 86400
KEPT = {MINUTE: 60, HOUR: 24, DAY: 30}
"""How many periods of each length, the current one included."""
SAVE_SECONDS = 5

_SINCE = "since"
# Each member is "<when it expires> <period> <start> <cause>", scored by its count.
_ADD = Script("""
local key, now = KEYS[1], tonumber(ARGV[1])
redis.call('PEXPIRE', key, ARGV[2])
if type(redis.pcall('ZCARD', key)) ~= 'number' then redis.call('DEL', key) end
redis.call('ZADD', key, 'NX', ARGV[3], 'since')
for index = 4, #ARGV, 2 do redis.call('ZADD', key, 'INCR', ARGV[index + 1], ARGV[index]) end
for _, member in ipairs(redis.call('ZRANGE', key, 0, -1)) do
    local expires = tonumber(string.match(member, '^%d+') or now + 1)
    if expires <= now then redis.call('ZREM', key, member) end
end
redis.call('PEXPIRE', key, ARGV[2])
""")


class Slot(NamedTuple):
    period: int
    start: int
    cause: str

    @property
    def expires(self) -> int:
        return self.start + KEPT[self.period] * self.period


class Counts(NamedTuple):
    calls: Counter[Slot]
    since: float
    is_complete: bool
    """False while Redis cannot be read."""


class CallHistory:
    def __init__(self, connection: Connection, key: str) -> None:
        self._connection = connection
        self._key = key
        self._unsaved = Counter[Slot]()
        self._since = clock.now()
        self._has_news = asyncio.Event()
        self._saving = asyncio.Lock()

    def count(self, cause: str) -> None:
        now = int(clock.now())
        self._unsaved.update(Slot(period, now - now % period, cause) for period in KEPT)
        self._has_news.set()

    async def keep_saved(self) -> None:
        """One turn."""
        await self._has_news.wait()
        await asyncio.sleep(SAVE_SECONDS)
        await self.save()

    async def save(self) -> None:
        async with self._saving:
            now = clock.now()
            self._unsaved = Counter({s: n for s, n in self._unsaved.items() if s.expires > now})
            sent = self._unsaved.copy()
            pairs = [part for slot, count in sent.items() for part in (_member(slot), count)]
            command = _ADD([self._key], int(now), KEPT[DAY] * DAY * 1000, int(self._since), *pairs)
            with suppress(RedisUnavailable):
                if sent:
                    await self._connection.call(command)
                # If Redis loses the counts, they begin again from here.
                self._unsaved, self._since = self._unsaved - sent, now
            if not (self._unsaved and self._connection.pool.client):
                self._has_news.clear()

    async def read(self) -> Counts:
        async with self._saving:
            try:
                rows = await self._connection.call(
                    lambda redis: redis.zrange(self._key, 0, -1, withscores=True)
                )
                is_complete = True
            except RedisUnavailable:
                rows, is_complete = [], self._connection.pool.client is None
            calls, since = self._unsaved.copy(), self._since
        for member, score in rows:
            match member.decode(errors="replace").split():
                case [name] if name == _SINCE:
                    since = score
                case [_, period, start, cause] if period.isdecimal() and start.isdecimal():
                    calls[Slot(int(period), int(start), cause)] += int(score)
        return Counts(calls, since, is_complete)


def _member(slot: Slot) -> str:
    return f"{slot.expires} {slot.period} {slot.start} {slot.cause}"
