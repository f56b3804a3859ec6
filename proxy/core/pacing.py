"""Large work in small steps, so that cache hits are served in between.

A content can be 100 bytes or a megabyte, so a count alone bounds nothing. A step is bounded by
its bytes where they are known (`in_steps`, `Effort`), and otherwise by the clock (`paced`).
"""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable, Generator, Iterable
from time import perf_counter
from typing import TypeVar
from weakref import WeakKeyDictionary

from proxy import headroom
from proxy.core.content import Content
from proxy.core.errors import ProxyError
from proxy.core.turns import Workshop, next_turn

T = TypeVar("T")

Steps = Generator[int, None, T]
"""Work that yields the cost of each part, for `Effort`, and then returns its result."""

STEP = 100
STEP_BYTES = 256 * 1024
STEP_SECONDS = 0.001
# While a thread computes, each callback of the event loop waits this long. Python's own is 5 ms.
SWITCH_SECONDS = 0.0002

_threads: WeakKeyDictionary[asyncio.AbstractEventLoop, Workshop] = WeakKeyDictionary()


async def pause() -> None:
    """Let others run. Large jobs take turns, so a hundred delay a hit no more than one does."""
    await next_turn()


async def pause_to_grow() -> None:
    """For work that takes more memory with each step. Raises OutOfMemory."""
    await pause()
    headroom.require(STEP_BYTES)


async def in_a_thread(work: Callable[[], T]) -> T:
    """For a library's work that cannot be cut into steps. One runs at a time."""

    def attempt() -> T | ProxyError:
        try:
            return work()
        except ProxyError as error:
            return error.detached()

    loop = asyncio.get_running_loop()
    async with _threads.setdefault(loop, Workshop(1)).place_for(work, kind=None):
        sys.setswitchinterval(SWITCH_SECONDS)
        running = loop.run_in_executor(None, attempt)
        try:
            outcome = await asyncio.shield(running)
        finally:
            await asyncio.wait([running])  # a thread cannot be cancelled, so it keeps its place
    if isinstance(outcome, ProxyError):
        raise outcome.again()
    return outcome


class Effort:
    """Counts work in bytes of JSON parsed, or as much time. A clock would make runs differ."""

    __slots__ = ("_left",)

    def __init__(self) -> None:
        self._left = STEP_BYTES

    def spend(self, size: int) -> bool:
        """Whether a step is full, and it is time to pause."""
        self._left -= size
        if self._left > 0:
            return False
        self._left = STEP_BYTES
        return True


async def outcome_of(steps: Steps[T], effort: Effort) -> T:
    try:
        while True:
            if effort.spend(next(steps)):
                await pause()
    except StopIteration as end:
        outcome: T = end.value
        return outcome


def at_once(steps: Steps[T]) -> T:
    """For work that is known to be small."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        outcome: T = end.value
        return outcome


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """Yield each item, pausing whenever the caller has worked for `STEP_SECONDS`."""
    until = perf_counter() + STEP_SECONDS
    for item in items:
        if perf_counter() > until:
            await pause()
            until = perf_counter() + STEP_SECONDS
        yield item


def size_of(item: object) -> int:
    """The bytes of a content or a string, or of those in a tuple. Anything else counts as none."""
    if isinstance(item, Content):
        return item.size
    if isinstance(item, bytes | str):
        return len(item)
    return sum(map(size_of, item)) if isinstance(item, tuple) else 0


async def in_steps(
    items: Iterable[T], size: int = STEP, weigh: Callable[[T], int] = size_of
) -> AsyncIterator[list[T]]:
    """Yield lists of at most `size` items, each closed by the item that reaches `STEP_BYTES`.

    Work that fits in one step never suspends.
    """
    step: list[T] = []
    weight = 0
    for item in items:
        step.append(item)
        weight += weigh(item)
        if len(step) == size or weight >= STEP_BYTES:
            yield step
            step, weight = [], 0
            await pause()
    if step:
        yield step
