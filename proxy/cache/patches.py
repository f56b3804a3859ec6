"""The contents that recent patches put into a source's collections, or took out of them."""

from collections import deque

from proxy.core.content import Content

# Checking an answer against more than this would cost as much as building it again.
MAX_KEPT = 32


class Patches:
    def __init__(self) -> None:
        self._kept: deque[tuple[int, Content]] = deque()
        self._forgotten_until = 0

    def note(self, version: int, old: Content | None, new: Content | None) -> None:
        if old is not new:
            self._kept += ((version, content) for content in (old, new) if content)
        while len(self._kept) > MAX_KEPT:
            self._forgotten_until = max(self._forgotten_until, self._kept.popleft()[0])

    def since(self, version: int) -> list[Content] | None:
        if version < self._forgotten_until:
            return None
        return [content for patched_at, content in self._kept if patched_at > version]
