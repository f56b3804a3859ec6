"""Keeping a process within its budget: first by dropping what can be rebuilt, then by refusing.

Loading stops at a lower mark than answering, so that what is loaded can always be served.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from math import inf
from typing import NoReturn

from proxy import metrics
from proxy.config.settings import MIB
from proxy.core.errors import OutOfMemory
from proxy.logs import OnceAMinute
from proxy.memory.budget import Budget
from proxy.memory.process import Usage, release_free_memory

log = logging.getLogger(__name__)

# Shares of the budget. The last tenth is for what nobody asks leave for, such as socket buffers.
DROP_TO, DROP_FROM, LOAD_UP_TO, ANSWER_UP_TO = 0.65, 0.75, 0.8, 0.9
# orjson takes address space for up to so many times its text, and crashes if it cannot.
JSON_FACTOR = 24
# Shares of the address space that stay free: a spare part, and what the longest JSON text needs.
SPARE, FOR_JSON_AT_FIRST, FOR_JSON_AT_MOST = 0.05, 0.05, 0.25
WORTH_DROPPING = 0.05
WATCH_SECONDS = 0.1
# After dropping everything has not helped, it is not tried again at once.
RETRY_SECONDS = 30
# Small requests are added up to this before the kernel is asked again.
UNMEASURED_BYTES = 256 * 1024


class MemoryGuard:
    def __init__(
        self,
        budget: Budget,
        read: Callable[[], Usage],
        drops: Mapping[str, Callable[[], object]],
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        """`drops` frees one kind of thing each, the cheapest to rebuild first."""
        self._budget = budget
        self.longest_json = (budget.address_space or inf) * FOR_JSON_AT_FIRST / JSON_FACTOR
        """It never falls, since a content may be parsed again for as long as it is held."""
        self._read = read
        self._drops = drops
        self._now = now
        self._empty = read().resident
        self._floor = self._empty
        """What was still in use when everything had last been dropped."""
        self._floor_at = -inf
        self._unmeasured = 0
        self._warnings = OnceAMinute(now)

    def require(self, size: int, *, to_keep: bool = False) -> None:
        """Make room for `size` more bytes, or raise OutOfMemory."""
        self._unmeasured += size
        if self._unmeasured >= UNMEASURED_BYTES:
            self._make_room(size, to_keep)
            self._unmeasured = 0

    def require_for_json(self, length: int) -> None:
        """Raise `longest_json` to `length`, or raise OutOfMemory."""
        size = JSON_FACTOR * length
        if size > (self._budget.address_space or inf) * FOR_JSON_AT_MOST:
            self._refuse(f"read {length:,} bytes of JSON in one piece under `ulimit -v`", size)
        self._make_room(size - int(JSON_FACTOR * self.longest_json), to_keep=False)
        self.longest_json = length

    def can_spare(self, size: int) -> bool:
        return self._fits(self._budget.bytes * DROP_FROM - size, size)

    def check(self) -> None:
        """Drops only after growth, so a process that rests near its budget keeps its caches."""
        used, budget = self._read().resident, self._budget.bytes
        self._floor = min(self._floor, used)
        if used > budget * DROP_FROM and used - self._floor >= budget * WORTH_DROPPING:
            self.drop_until(lambda: self._read().resident <= budget * DROP_TO)

    async def watch(self) -> None:
        await asyncio.sleep(WATCH_SECONDS)
        self.check()

    def drop_until(self, is_enough: Callable[[], bool]) -> None:
        release_free_memory()
        dropped = []
        for name, drop in self._drops.items():
            if is_enough():
                break
            drop()
            release_free_memory()
            metrics.MEMORY_DROPS.labels(name).inc()
            dropped.append(name)
        else:
            self._floor, self._floor_at = self._read().resident, self._now()
        if dropped:
            self._warn("near the memory budget; dropped caches", dropped=dropped)

    def _make_room(self, size: int, to_keep: bool) -> None:
        mark = self._budget.bytes * (LOAD_UP_TO if to_keep else ANSWER_UP_TO) - size
        if self._fits(mark, size):
            return
        if self._could_reach(mark):
            self.drop_until(lambda: self._fits(min(mark, self._budget.bytes * DROP_FROM), size))
            if self._fits(mark, size):
                return
        self._refuse("load more contents" if to_keep else "build this answer", size)

    def _refuse(self, work: str, size: int) -> NoReturn:
        metrics.MEMORY_REFUSALS.inc()
        self._warn("out of memory; refusing work", neededBytes=size)
        raise OutOfMemory(
            f"The proxy has too little memory to {work} within its {self._budget.bytes // MIB} MiB "
            "(limits.memory_bytes). Try again later, ask for less, or give it more memory",
            size,
        )

    def _fits(self, mark: float, size: int) -> bool:
        used, limit = self._read(), self._budget.address_space
        for_json = JSON_FACTOR * self.longest_json
        if limit and used.address_space + size + for_json > limit * (1 - SPARE):
            # Freed parts of the heap keep their addresses, and small blocks go there.
            return size < MIB and used.resident <= min(mark, self._budget.bytes * DROP_TO)
        return used.resident <= mark

    def _could_reach(self, mark: float) -> bool:
        """Or a client that repeats a hopeless request would keep every cache empty."""
        is_floor_recent = self._now() - self._floor_at < RETRY_SECONDS
        return mark >= (self._floor if is_floor_recent else self._empty)

    def _warn(self, message: str, **facts: object) -> None:
        if self._warnings.allows(message):
            sizes = {"usedBytes": self._read().resident, "budgetBytes": self._budget.bytes}
            log.warning(message, extra=facts | sizes)
