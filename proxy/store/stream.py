"""The one stream of a source's changes, which everything derived from its contents follows.

The position moves when a change is announced and again for each content that it alters. So what was
derived at the current position is valid, and anything older can ask what it has missed.
"""

from collections import deque
from typing import NamedTuple

from proxy.core.change import MAX_NAMED_ITEMS, Edit, Edits
from proxy.query.footprint import Effect

MAX_EVENTS = 4 * MAX_NAMED_ITEMS
MAX_BYTES = 8 * 1024 * 1024
# Checking an answer against more edits than this would cost as much as building it again.
MAX_MISSED = 16


class _Event(NamedTuple):
    position: int
    version: int
    what: Effect | str | None
    """An edit; else the collection that changed in too many ways to list, or None for all."""

    @property
    def size(self) -> int:
        edit = self.what.edit if isinstance(self.what, Effect) else ()
        return sum(each.size for each in edit if each)


class Stream:
    def __init__(self) -> None:
        self.position = 0
        self._events: deque[_Event] = deque()
        self._bytes = 0
        self._last_dropped = _Event(0, 0, None)
        self._interrupted_at = 0

    def announce(self) -> None:
        self.position += 1

    def interrupt(self) -> None:
        """No content has changed, but what answers must say of them has."""
        self.position = self._interrupted_at = self.position + 1

    def add(self, what: Edit | str | None, version: int) -> None:
        """`version` is that of the latest change which could have caused it."""
        self.position += 1
        self._events.append(
            _Event(self.position, version, Effect(what) if isinstance(what, Edit) else what)
        )
        self._bytes += self._events[-1].size
        while len(self._events) > MAX_EVENTS or self._bytes > MAX_BYTES:
            dropped = self._events.popleft()
            self._bytes -= dropped.size
            self._last_dropped = dropped._replace(what=None)

    def missed_since(self, position: int) -> list[Effect] | None:
        """The edits after a position. None if they are too many, or not known."""
        if position < self._interrupted_at:
            return None
        missed: list[Effect] = []
        for count, event in enumerate(reversed(self._events)):
            if event.position <= position:
                return missed
            if count == MAX_MISSED or not isinstance(event.what, Effect):
                return None
            missed.append(event.what)
        return missed if position >= self._last_dropped.position else None

    def edits_after(self, version: int) -> Edits:
        events = [
            each.what for each in (self._last_dropped, *self._events) if each.version > version
        ]
        return Edits(
            [each.edit for each in events if isinstance(each, Effect)],
            frozenset(each for each in events if isinstance(each, str)),
            everything=None in events,
        )
