"""Stamped values in Redis. A value that is missing, damaged or out of reach is simply not there."""

from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import suppress
from itertools import compress, product

from xxhash import xxh3_64_hexdigest

from proxy import clock, headroom
from proxy.core.pacing import in_steps
from proxy.redis.connection import Connection, RedisUnavailable, Script
from proxy.redis.keys import Keys
from proxy.store.entries import Entry

KEYS_A_COMMAND = 200
BYTES_A_REPLY = 1024 * 1024

_READ_WHAT_FITS = Script("""
local room, count = tonumber(ARGV[1]), 0
while room > 0 and count < #KEYS do
    count = count + 1
    local size = redis.pcall('STRLEN', KEYS[count])
    if type(size) == 'number' then room = room - size end
end
return redis.call('MGET', unpack(KEYS, 1, count))
""")
_EACH_EXISTS = Script("""
local flags = {}
for index, key in ipairs(KEYS) do flags[index] = redis.call('EXISTS', key) end
return flags
""")
_EXPIRE_EACH = Script("""
local flags = {}
for index, key in ipairs(KEYS) do
    local is_text = type(redis.pcall('STRLEN', key)) == 'number'
    flags[index] = is_text and redis.call('PEXPIRE', key, ARGV[1]) or 0
end
return flags
""")
_WRITE_UNLESS_NEWER = Script("""
local version = tonumber(ARGV[1])
for index, key in ipairs(KEYS) do
    local held = redis.pcall('GETRANGE', key, 16, 35)
    held = type(held) == 'string' and tonumber(held) or 0
    -- No clock gives a version as high as the second bound, but a damaged value can.
    if not (version < held and held < 1e17) then
        redis.call('SET', key, ARGV[index + 2], 'PX', ARGV[2])
    end
end
""")

# The index scores each "<size> <key>" by its time. Its first member has minus their total size.
_WRITE_WITHIN = Script("""
local key, index = KEYS[1], KEYS[2]
local version, keep_ms, value, budget = tonumber(ARGV[1]), ARGV[2], ARGV[3], tonumber(ARGV[4])
local overhead = 400
local held = redis.pcall('GETRANGE', key, 16, 35)
local old = type(held) == 'string' and redis.call('STRLEN', key) or 0
held = type(held) == 'string' and tonumber(held) or 0
if version < held and held < 1e17 then return end
redis.call('SET', key, value, 'PX', keep_ms)
if type(redis.pcall('ZCARD', index)) ~= 'number' then redis.call('DEL', index) end
local total = -math.min(0, tonumber(redis.call('ZRANGE', index, 0, 0, 'WITHSCORES')[2]) or 0)
total = total - redis.call('ZREM', index, string.format('%.0f %s', old, key)) * (old + overhead)
local member = string.format('%.0f %s', #value, key)
total = total + redis.call('ZADD', index, ARGV[5], member) * (#value + overhead)
redis.call('ZADD', index, -1, 'total')
while total > budget do
    local oldest = redis.call('ZRANGE', index, 1, 1)[1]
    if not oldest then total = 0 break end
    local size, name = string.match(oldest, '^(%d+) (.+)$')
    redis.call('ZREM', index, oldest)
    if size then
        redis.call('DEL', name)
        total = total - tonumber(size) - overhead
    end
end
redis.call('ZADD', index, string.format('%.0f', -total), 'total')
redis.call('PEXPIRE', index, keep_ms)
""")


class StoredValues:
    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection = connection
        self._keys = keys

    @property
    def generation(self) -> str:
        """Changes when a reload brings a token that may see other contents."""
        return self._keys.fingerprint

    async def read(
        self, kind: str, names: Sequence[str], *, inherited: bool = False
    ) -> AsyncIterator[tuple[str, Entry[bytes]]]:
        """Those that are there. A reply ends with the value that takes it past BYTES_A_REPLY."""
        done, fingerprint = 0, self._keys.fingerprint
        with suppress(RedisUnavailable):
            while asked := names[done : done + KEYS_A_COMMAND]:
                keys = [self._keys.data(kind, name, inherited=inherited) for name in asked]
                values = await self._connection.call(_READ_WHAT_FITS(keys, BYTES_A_REPLY))
                done += len(values)
                for name, key, sealed in zip(asked, keys, values, strict=False):
                    if sealed is None or self._keys.fingerprint != fingerprint:
                        continue
                    if entry := _opened(sealed, inherited):
                        headroom.require_for_json(len(entry.value))
                        yield name, entry
                    else:
                        await self._delete(key)

    async def present(self, kinds: Sequence[str], names: Sequence[str]) -> dict[str, str]:
        """Those that have a value, current or inherited, each with the last kind that it has."""
        wanted = list(product(kinds, (False, True), names))
        keys = [self._keys.data(kind, name, inherited=old) for kind, old, name in wanted]
        with suppress(RedisUnavailable):
            flags = await self._connection.call(_EACH_EXISTS(keys)) if keys else []
            return {name: kind for kind, _, name in compress(wanted, flags)}
        return {}

    async def expire_in(self, seconds: float, kind: str, names: Sequence[str]) -> set[str]:
        """Gives those that have a value."""
        keys, keep_ms = [self._keys.data(kind, name) for name in names], max(1, int(seconds * 1000))
        with suppress(RedisUnavailable):
            flags = await self._connection.call(_EXPIRE_EACH(keys, keep_ms)) if keys else []
            return set(compress(names, flags))
        return set()

    async def write(
        self,
        kind: str,
        values: Iterable[tuple[str, bytes]],
        version: int,
        fetched_at: float,
        seconds: float,
    ) -> bool:
        """False if not all were taken. `values` is drawn on a command's worth at a time."""
        if not self._connection.is_up:
            return False
        stamp, keep_ms = _stamp(version, fetched_at), max(1, int(seconds * 1000))
        with suppress(RedisUnavailable):
            async for step in in_steps(values, KEYS_A_COMMAND):
                keys = [self._keys.data(kind, name) for name, _ in step]
                sealed = [_sealed(stamp + value) for _, value in step]
                await self._connection.call(_WRITE_UNLESS_NEWER(keys, version, keep_ms, *sealed))
                self._connection.is_full = False
            return True
        return False

    async def write_within(
        self, budget: int, kind: str, name: str, entry: Entry[bytes], seconds: float
    ) -> None:
        """For a kind whose names clients choose. The oldest go once it has `budget` bytes."""
        keys = [self._keys.data(kind, name), self._keys.data(kind, "index")]
        with suppress(RedisUnavailable):
            # One large value must not push out a great many small ones.
            if len(entry.value) > budget // 4:
                await self._delete(keys[0])
                return
            sealed = _sealed(_stamp(entry.version, entry.fetched_at) + entry.value)
            keep_ms, now_ms = max(1, int(seconds * 1000)), int(clock.now() * 1000)
            await self._connection.call(
                _WRITE_WITHIN(keys, entry.version, keep_ms, sealed, budget, now_ms)
            )

    async def _delete(self, key: str) -> None:
        await self._connection.call(lambda redis: redis.delete(key))


def _stamp(version: int, fetched_at: float) -> bytes:
    return b"%020d%015d" % (version, fetched_at * 1000)


def _sealed(stamped: bytes) -> bytes:
    """16 digits of checksum, then 20 of version, 15 of fetch time in ms, and the value."""
    return xxh3_64_hexdigest(stamped).encode() + stamped


def _opened(sealed: bytes, inherited: bool) -> Entry[bytes] | None:
    if sealed[:16] != xxh3_64_hexdigest(memoryview(sealed)[16:]).encode():
        return None
    return Entry(sealed[51:], int(sealed[16:36]), int(sealed[36:51]) / 1000, inherited)
