"""Asking for memory while collections load, and not trying again and again what will not fit."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from proxy import clock, headroom
from proxy.core.errors import OutOfMemory
from proxy.store.collections import Collections

Take = Callable[[int], None]

CONTENT_OVERHEAD = 400
# How far a load got says little of its size, so each failure raises the estimate.
_MARGIN = 1.25


class _Estimate(NamedTuple):
    size: int
    until: float


class Room:
    def __init__(self, collections: Collections, ttl: float) -> None:
        self._ttl = ttl
        self._collections = collections
        self._needs: dict[str, _Estimate] = {}

    @contextmanager
    def loading(self, names: Sequence[str]) -> Iterator[Take]:
        """Gives what to call with the bytes that it takes, or frees. Raises OutOfMemory.

        A refresh may use the room that is kept for answers, since it frees what it replaces.
        """
        is_new = not all(map(self._collections.servable, names))
        needs = (self._needs.get(name) for name in names)
        if known := sum(need.size for need in needs if need and clock.now() < need.until):
            headroom.require(known, to_keep=is_new)
        taken = 0

        def take(size: int) -> None:
            nonlocal taken
            if size > 0:
                headroom.require(size, to_keep=is_new)
            taken += size

        try:
            yield take
        except OutOfMemory as error:
            if len(names) == 1:
                size = int(max(known, taken + error.size) * _MARGIN)
                self._needs[names[0]] = _Estimate(size, clock.now() + self._ttl)
            raise
        for name in names:
            self._needs.pop(name, None)
