"""Stamped values in Redis. A value that is missing, damaged or out of reach is simply not there."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from xxhash import xxh3_64_hexdigest

from proxy.cache.keys import Keys
from proxy.cache.link import Link, RedisUnavailable, Script
from proxy.core.pacing import in_steps

V = TypeVar("V")
W = TypeVar("W")

KEYS_A_COMMAND = 200

_WRITE_UNLESS_NEWER = Script("""
local version = tonumber(ARGV[1])
for index, key in ipairs(KEYS) do
    local held = redis.pcall('GETRANGE', key, 16, 35)
    if not (type(held) == 'string' and (tonumber(held) or 0) > version) then
        redis.call('SET', key, ARGV[index + 2], 'PX', ARGV[2])
    end
end
""")


@dataclass(slots=True, eq=False)
class Entry(Generic[V]):
    value: V
    version: int
    """Every change up to this one is reflected in the value."""
    fetched_at: float

    def holding(self, value: W) -> "Entry[W]":
        return Entry(value, self.version, self.fetched_at)


class Shelf:
    def __init__(self, link: Link, keys: Keys) -> None:
        self._link = link
        self.key = keys.data

    async def read(self, kind: str, names: Sequence[str]) -> dict[str, Entry[bytes]]:
        found = {}
        with suppress(RedisUnavailable):
            async for step in in_steps(names, KEYS_A_COMMAND):
                found.update(await self._read_some(kind, step))
        return found

    async def holds_all(self, kind: str, names: Sequence[str]) -> bool:
        keys = [self.key(kind, name) for name in names]
        with suppress(RedisUnavailable):
            return bool(await self._link.call(lambda redis: redis.exists(*keys)) == len(keys))
        return False

    async def write(
        self,
        kind: str,
        values: Mapping[str, bytes],
        version: int,
        fetched_at: float,
        seconds: float,
    ) -> bool:
        """False if not all of them were taken. Keep to KEYS_A_COMMAND values a call."""
        stamp = b"%020d%015d" % (version, fetched_at * 1000)
        sealed = {self.key(kind, name): _seal(stamp + value) for name, value in values.items()}
        await self._link.backend.make_room({key: len(value) for key, value in sealed.items()})
        keep_ms = max(1, int(seconds * 1000))
        with suppress(RedisUnavailable):
            await self._link.call(
                _WRITE_UNLESS_NEWER(list(sealed), version, keep_ms, *sealed.values())
            )
            return True
        return False

    async def _read_some(self, kind: str, names: list[str]) -> dict[str, Entry[bytes]]:
        keys = [self.key(kind, name) for name in names]
        values = await self._link.call(lambda redis: redis.mget(keys))
        found, damaged = {}, []
        for name, key, sealed in zip(names, keys, values, strict=True):
            if sealed is None:
                continue
            if sealed == _seal(sealed[16:]):
                found[name] = Entry(sealed[51:], int(sealed[16:36]), int(sealed[36:51]) / 1000)
            else:
                damaged.append(key)
        if damaged:
            await self._link.call(lambda redis: redis.delete(*damaged))
        return found


def _seal(stamped: bytes) -> bytes:
    """16 digits of checksum, then 20 of version, 15 of fetch time in ms, and the value."""
    return xxh3_64_hexdigest(stamped).encode() + stamped
