"""The contents that have lately entered or left a source's collections.

They are counted, not kept by version: a crawl or a refetch can bring in an edit before the webhook
that gives it a version has come.
"""

from collections import deque

from proxy.core.content import Content

# Checking an answer against more than this would cost as much as building it again.
MAX_KEPT = 32


class Patches:
    def __init__(self) -> None:
        self.count = 0
        self._kept: deque[Content] = deque(maxlen=MAX_KEPT)

    def note(self, old: Content | None, new: Content | None) -> None:
        for content in (old, new) if old is not new else ():
            if content:
                self._kept.append(content)
                self.count += 1

    def note_everything(self) -> None:
        """Too many to list, or a change of schema."""
        self._kept.clear()
        self.count += 1

    def since(self, count: int) -> list[Content] | None:
        """None if they are no longer all known."""
        start = len(self._kept) - (self.count - count)
        return list(self._kept)[start:] if start >= 0 else None
