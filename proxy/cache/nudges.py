"""Wake-ups between processes, over one pub/sub channel.

A nudge only says where to look, and whoever waits for one also polls. So losing one costs time and
nothing else.
"""

import asyncio
from contextlib import suppress
from weakref import WeakSet

from redis.asyncio import Redis

PING_SECONDS = 5


class Nudge:
    def __init__(self, topic: str) -> None:
        self.topic = topic.encode()
        self.has_come = asyncio.Event()

    async def within(self, seconds: float) -> bool:
        """Whether one came, in that time or since the last call."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.has_come.wait()
        came = self.has_come.is_set()
        self.has_come.clear()
        return came


class Nudges:
    def __init__(self, channel: str) -> None:
        self.channel = channel
        self._awaited: WeakSet[Nudge] = WeakSet()

    def about(self, topic: str) -> Nudge:
        """Hears `topic` being published, for as long as the caller holds it."""
        self._awaited.add(nudge := Nudge(topic))
        return nudge

    async def relay(self, client: Redis) -> None:
        """Returns when Redis has stopped answering."""
        async with client.pubsub() as subscription:
            await subscription.subscribe(self.channel)
            awaiting_pong = False
            while (
                message := await subscription.get_message(timeout=PING_SECONDS)
            ) or not awaiting_pong:
                awaiting_pong = message is None
                if message is None:
                    await subscription.ping()
                else:
                    self._pass_on(message["type"], message["data"])

    def _pass_on(self, kind: str, topic: object) -> None:
        for nudge in self._awaited:
            # Before a new subscription, anything may have been missed.
            if kind == "subscribe" or (kind == "message" and topic == nudge.topic):
                nudge.has_come.set()
