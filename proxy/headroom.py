"""Asking for memory before taking much of it.

Memory belongs to the process and not to a request, so this is global, as the clock is.
"""

from typing import Protocol


class Guard(Protocol):
    longest_json: float

    def require(self, size: int, *, to_keep: bool) -> None: ...

    def require_for_json(self, length: int) -> None: ...

    def can_spare(self, size: int) -> bool: ...


guard: Guard | None = None
"""Set by a serving process that has a budget."""


def require(size: int, *, to_keep: bool = False) -> None:
    """Raises OutOfMemory unless so many more bytes fit. Caches may be emptied to make room."""
    if guard:
        guard.require(size, to_keep=to_keep)


def can_spare(size: int) -> bool:
    """For work that nobody has asked for: whether it fits with no cache being emptied."""
    return guard is None or guard.can_spare(size)


def has_room_for_json(length: int) -> bool:
    """Whether orjson can take a text of that length. Only `ulimit -v` limits it."""
    return guard is None or length <= guard.longest_json


def require_for_json(length: int) -> None:
    """Raises OutOfMemory unless orjson can read and write a text of that length from now on."""
    if guard and length > guard.longest_json:
        guard.require_for_json(length)
