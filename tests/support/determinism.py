"""Takes the machine's timing out of a test whose proxies and CMS all run in its own event loop.

Time moves only when nothing else can. Redis is real, but is called without waiting on a socket,
and how long each command seems to take comes from the seed.
"""

import asyncio
import math
import time
from contextlib import asynccontextmanager
from itertools import count

from proxy import clock


def fix_timing(monkeypatch, redis, rng):
    loop, ticks = asyncio.get_running_loop(), count()
    now, epoch = math.ceil(loop.time()), time.time() // 1 - math.ceil(loop.time())
    select = loop._selector.select

    def select_or_skip_ahead(timeout):
        nonlocal now
        events = select(0) or (timeout != 0 and select(0.001)) or []
        if not events and timeout:
            # Whole steps, so that rounding does not depend on where the clock began.
            now += math.ceil(timeout * 1024) / 1024
        return events

    monkeypatch.setattr(loop._selector, "select", select_or_skip_ahead)
    call_at = loop.call_at
    monkeypatch.setattr(loop, "call_at", lambda when, *a, **k: call_at(_Moment(when), *a, **k))
    monkeypatch.setattr(loop, "time", lambda: now)
    monkeypatch.setattr(clock, "now", lambda: epoch + now + next(ticks) / 1024 / 1024)
    monkeypatch.setattr("proxy.core.pacing.STEP_SECONDS", math.inf)
    monkeypatch.setattr("proxy.core.turns.TURN_SECONDS", math.inf)
    # Leases lapse by Redis's own clock, and no process dies here.
    monkeypatch.setattr("proxy.redis.leases.LEASE_MS", 3_600_000)
    client = _SeededRedis(redis.client, rng)
    monkeypatch.setattr("proxy.redis.connection.open_client", lambda *_: client)


class _Moment(float):
    """Timers that tie go off in the order they were set. Else earlier tests' timers decide that."""

    _made = count()

    def __init__(self, _):
        self.order = next(self._made)

    def __lt__(self, other):
        return (float(self), self.order) < (float(other), getattr(other, "order", -1))


class _SeededRedis:
    connection_pool = None

    def __init__(self, client, rng):
        self._client, self._rng, self._inboxes = client, rng, []

    def __getattr__(self, name):
        async def command(*arguments, **options):
            await self._take_time()
            result = getattr(self._client, name)(*arguments, **options)
            if name == "publish":
                for inbox in self._inboxes:
                    inbox.put_nowait({"type": "message", "data": arguments[1].encode()})
            await self._take_time()
            return result

        return command

    @asynccontextmanager
    async def pubsub(self):
        subscription = _Subscription()
        self._inboxes.append(subscription)
        yield subscription

    async def aclose(self):
        pass

    async def _take_time(self):
        for _ in range(self._rng.choice([1, 1, 2, 5, 30])):
            await asyncio.sleep(0)


class _Subscription(asyncio.Queue):
    async def subscribe(self, channel):
        self.put_nowait({"type": "subscribe", "data": 1})

    async def get_message(self, **options):
        return await self.get()
