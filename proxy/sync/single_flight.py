"""Single-flight inside one process: those who need the same thing share one task.

The task belongs to none of them, so a caller that leaves cancels nothing. Its owner may stop it.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Sequence
from contextlib import asynccontextmanager
from typing import Generic, TypeVar

from proxy.core.errors import ProxyError
from proxy.tasks import Tasks

T = TypeVar("T")


class Flight(Generic[T]):
    """A refusal is passed on as a value: a task that raised would tie its frames into a cycle."""

    __slots__ = ("keys", "refusal", "started", "task", "waiters")

    def __init__(self, keys: Sequence[Hashable], task: asyncio.Task[T | ProxyError]) -> None:
        self.keys = keys
        self.task = task
        self.started = task.get_loop().time()
        self.waiters = 0
        self.refusal: ProxyError | None = None
        """Why it was stopped."""

    async def join(self) -> T:
        self.waiters += 1
        try:
            outcome = await asyncio.shield(self.task)
        except asyncio.CancelledError:
            caller = asyncio.current_task()
            if self.refusal is None or (caller and caller.cancelling()):
                raise
            outcome = self.refusal
        finally:
            self.waiters -= 1
        if isinstance(outcome, ProxyError):
            raise outcome.again()
        return outcome


class SingleFlight(Generic[T]):
    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._by_key: dict[Hashable, Flight[T]] = {}

    def __len__(self) -> int:
        return len(self._by_key)

    def get(self, key: Hashable) -> Flight[T] | None:
        return self._by_key.get(key)

    def start(self, keys: Sequence[Hashable], work: Callable[[], Awaitable[T]]) -> Flight[T]:
        """One flight may work for a batch; it is then found under each key."""
        flight = Flight(keys, self._tasks.spawn(self._fly(keys, work)))
        self._by_key.update(dict.fromkeys(keys, flight))
        return flight

    def stop(self, flight: Flight[T], refusal: ProxyError) -> None:
        """Those who wait get the refusal, and whoever comes next starts a new flight."""
        flight.refusal = refusal
        flight.task.cancel()
        self.forget(flight)

    def forget(self, flight: Flight[T]) -> None:
        self._forget(flight.keys, flight.task)

    async def _fly(
        self, keys: Sequence[Hashable], work: Callable[[], Awaitable[T]]
    ) -> T | ProxyError:
        try:
            return await work()
        except ProxyError as error:
            return error.detached()
        finally:
            self._forget(keys, asyncio.current_task())

    def _forget(self, keys: Sequence[Hashable], task: object) -> None:
        for key in keys:
            if (flight := self._by_key.get(key)) and flight.task is task:
                del self._by_key[key]


class Barriers:
    """Lets steps that end at different times go on together."""

    def __init__(self) -> None:
        self._inside: Counter[Hashable] = Counter()
        self._emptied: dict[Hashable, asyncio.Event] = {}

    @asynccontextmanager
    async def of(self, group: Hashable) -> AsyncIterator[None]:
        """The block is left only when all of the group who entered it have reached its end."""
        emptied = self._emptied.setdefault(group, asyncio.Event())
        self._inside[group] += 1
        try:
            yield
        finally:
            self._inside[group] -= 1
            if not self._inside[group]:
                del self._inside[group], self._emptied[group]
                emptied.set()
        await emptied.wait()
