"""Single-flight inside one process: those who need the same thing share one task.

The task belongs to none of them, so a caller that disconnects cancels nothing.
"""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from proxy.cache import trace
from proxy.cache.tasks import Tasks
from proxy.cache.trace import Trace

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Flight(Generic[T]):
    task: asyncio.Task[T]
    trace: Trace
    started: float

    async def join(self) -> T:
        waiter = trace.current()
        self.trace.urgent |= waiter.urgent
        try:
            return await asyncio.shield(self.task)
        finally:
            waiter.upstream_calls += self.trace.upstream_calls


class Flights(Generic[T]):
    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._by_key: dict[Hashable, Flight[T]] = {}

    def __len__(self) -> int:
        return len(self._by_key)

    def get(self, key: Hashable) -> Flight[T] | None:
        return self._by_key.get(key)

    def start(self, keys: Sequence[Hashable], work: Callable[[], Awaitable[T]]) -> Flight[T]:
        """One flight may fetch a batch; it is then found under each key."""

        async def fly() -> T:
            trace.begin(flight.trace)
            try:
                return await work()
            finally:
                for key in keys:
                    del self._by_key[key]

        started = asyncio.get_running_loop().time()
        flight: Flight[T] = Flight(self._tasks.spawn(fly()), Trace(), started)
        self._by_key.update(dict.fromkeys(keys, flight))
        return flight
