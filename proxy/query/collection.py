"""A set of contents that can be edited. It is read and indexed only when a query needs that."""

from collections.abc import Iterable, Sequence

from proxy.core.content import Content
from proxy.query.indexes.stored_words import WordStore
from proxy.query.indexes.table import Snapshot, Table


class Collection:
    def __init__(self, contents: Iterable[Content] = (), words: WordStore | None = None) -> None:
        self.contents: dict[str, Content] = {}
        self.loose_bytes = 0
        self.loose: dict[str, Content] = {}
        """Those that were in no pack when they came, oldest first."""
        self._words = words
        self.types: set[str] = set()
        """Every type that it has held."""
        self._mentioned_by: dict[str, set[str]] = {}
        self._table: Table | None = None
        for content in contents:
            self.put(content.id, content)

    def put(self, content_id: str, content: Content | None) -> None:
        """Add, replace or, with None, remove."""
        old = self.contents.get(content_id)
        if content is old or (content and content.same_as(old)):
            return
        if self._table:
            self._table.unread.setdefault(content_id, old)
        if old:
            del self.contents[content_id]
            self.not_loose(old)
            for key in old.mentions:
                self._mentioned_by[key].discard(content_id)
                if not self._mentioned_by[key]:
                    del self._mentioned_by[key]
        if content:
            self.add_all([content])

    def add_all(self, contents: Sequence[Content]) -> None:
        """Contents whose ids are new."""
        for content in contents:
            self.contents[content.id] = content
            self.types.add(content.type)
            if content.pack is None:
                self.loose[content.id] = content
                self.loose_bytes += content.size
            for key in content.mentions:
                self._mentioned_by.setdefault(key, set()).add(content.id)
            if self._table:
                self._table.unread.setdefault(content.id)

    def not_loose(self, content: Content) -> None:
        if self.loose.get(content.id) is content:
            del self.loose[content.id]
            self.loose_bytes -= content.size

    def mentioning(self, keys: Iterable[str]) -> set[str]:
        return {each for key in keys for each in self._mentioned_by.get(key, ())}

    def drop_indexes(self) -> None:
        """Free their memory. Queries build again the ones that they need."""
        self._table = None

    async def snapshot(self) -> Snapshot:
        """A state that holds every edit made before this call, and that later ones leave alone."""
        if self._table is None:
            self._table = Table(self.contents, self._words)
        snapshot = await self._table.snapshot()
        if snapshot.table is self._table and self._table.is_worn:
            self._table = self._table.renewed()
            return await self._table.snapshot()
        return snapshot
