"""One process's knowledge of a source's recent changes, and so of what is out of date.

Each change has a version, and versions only grow. Whatever is fetched is stamped with the version
that was current before the fetch began. It is out of date if a later change concerns it, so a slow
fetch that lands after a purge is out of date on arrival, and nothing is ever deleted to invalidate.

Only the last MAX_RECORDS changes are kept, and those that a crawl will need. What is stamped before
them, below `floor`, cannot be vouched for and counts as out of date.
"""

import asyncio
from collections import deque
from itertools import takewhile
from typing import Any

from proxy import clock
from proxy.core.change import Change
from proxy.core.content import Content
from proxy.sources.schema import ALL_TYPES
from proxy.store.log_entries import FeedPosition, Findings, LogEntry, Reason
from proxy.store.removals import Removals
from proxy.store.stream import Stream

MAX_RECORDS = 1000
MAX_PINNED = 200_000


class Journal:
    def __init__(self, stream: Stream) -> None:
        self.version = 0
        self.floor = 0
        self.changed_at = 0
        """The latest version that concerned any content."""
        self.reset_at = 0
        """The latest version that outdated everything."""
        self.unnamed_at = 0
        """The latest version that calls for catching up."""
        self.mentioned_at = 0
        """The latest version that told of something other than a content, such as a file."""
        self.records: deque[LogEntry] = deque()
        self.pins: dict[object, int] = {}
        """The version at which each unfinished crawl began."""
        self.removals = Removals()
        self.checks: dict[str, LogEntry] = {}
        """The latest check of each collection."""
        self.cursor: FeedPosition | None = None
        """Where the latest check left the vendor's change feed."""
        self.is_explained = True
        """Whether an edit has been found since the last webhook that named nothing."""
        self.is_past_lag = True
        """Whether that webhook has been read again after the vendor's lag."""
        self._stream = stream
        self._item_at: dict[str, int] = {}
        self._found: dict[str, LogEntry] = {}
        self._mention_at: dict[str, int] = {}
        self._type_at: dict[str, int] = {}
        self._item_of_type_at: dict[str | None, int] = {}
        self._advanced = asyncio.Event()

    def add(
        self,
        version: int,
        reason: Reason,
        change: Change,
        findings: Findings | None = None,
        made_at: float | None = None,
    ) -> None:
        # Changes applied while cut off from Redis may have taken this version's number.
        self.version = version = max(version, self.version + 1)
        seen_at = asyncio.get_running_loop().time()
        record = LogEntry(version, reason, change, findings, made_at or clock.now(), seen_at)
        self.records.append(record)
        if change:
            self._mark(record)
        if findings:
            self.checks.update(dict.fromkeys(findings.digests, record))
            self.cursor = findings.cursor or self.cursor
            self.is_explained |= findings.found_cause
        pinned = min(self.pins.values(), default=version)
        while len(self.records) > (
            MAX_RECORDS if self.records[0].version <= pinned else MAX_PINNED
        ):
            self._forget(self.records.popleft())
        self._advanced.set()
        self._advanced = asyncio.Event()

    def forget_before(self, version: int) -> None:
        self.floor = max(self.floor, version)
        self.reset_at = max(self.reset_at, version)
        self.changed_at = max(self.changed_at, version)
        self._stream.announce()

    async def advanced_past(self, version: int) -> None:
        while self.version <= version:
            await self._advanced.wait()

    def since(self, version: int) -> list[LogEntry]:
        return list(takewhile(lambda each: each.version > version, reversed(self.records)))[::-1]

    def ids_named_since(self, version: int) -> set[str]:
        return {item.id for each in self.since(version) for item in each.change.items}

    def is_purged(self, collection: str | None, since: int) -> bool:
        purges = (each.change for each in self.since(since) if each.reason == Reason.PURGE)
        return any(each.everything or collection in each.types for each in purges)

    def schema_needs(self) -> int:
        return max(self.reset_at, self.unnamed_at)

    def collection_needs(self, name: str) -> int:
        """The version since which a collection can be brought up to date without a crawl."""
        return max(self.reset_at, self._type_at.get(name, 0))

    def page_needs(self, collection: str) -> int:
        named = self._item_of_type_at
        latest_item = max(named.get(collection, 0), named.get(None, 0))
        return max(self.collection_needs(collection), self.unnamed_at, latest_item)

    def item_needs(self, collection: str, content_id: str) -> int:
        """For something that shows a content and does not know its revision."""
        found = self._found.get(content_id)
        named_at = max(self._item_at.get(content_id, 0), found.version if found else 0)
        return max(self.collection_needs(collection), self.unnamed_at, named_at)

    def content_needs(self, content_id: str, content: Content | None) -> int:
        return max(self.patch_needs(content_id, content), self.unnamed_at)

    def patch_needs(self, content_id: str, content: Content | None) -> int:
        """For a content that goes into a collection, which does its own catching up."""
        found = self._found.get(content_id)
        if found and found.findings and found.findings.revisions[content_id] == revision(content):
            found = None
        return max(
            self.collection_needs(content.type if content else ALL_TYPES),
            self._item_at.get(content_id, 0),
            found.version if found else 0,
            *(self._mention_at.get(key, 0) for key in (content.mentions if content else ())),
        )

    def _mark(self, record: LogEntry) -> None:
        version, change = record.version, record.change
        self.changed_at = version
        if change.everything:
            self.reset_at = version
        if change.unnamed:
            self.unnamed_at = version
            self.is_past_lag = record.reason == Reason.AFTER_LAG
            # An event that names an item as well has given its own cause.
            self.is_explained &= self.is_past_lag or bool(change.items)
        for item in change.items:
            if record.findings and item.id in record.findings.revisions:
                self._found[item.id] = record
            else:
                self._item_at[item.id] = version
            self._item_of_type_at[item.type] = self._item_of_type_at[ALL_TYPES] = version
            self.removals.note(item, version)
        self._mention_at.update(dict.fromkeys(change.mentions, version))
        if change.has_other_mentions:
            self.mentioned_at = version
        if change.types:
            self._type_at.update(dict.fromkeys((*change.types, ALL_TYPES), version))
        self._stream.announce()

    def _forget(self, record: LogEntry) -> None:
        self.forget_before(record.version)
        for item in record.change.items:
            _drop(self._found, item.id, record)
            _drop(self._item_at, item.id, record.version)
            _drop(self._item_of_type_at, item.type, record.version)
        for key in record.change.mentions:
            _drop(self._mention_at, key, record.version)
        for name in record.change.types:
            _drop(self._type_at, name, record.version)


def revision(content: Content | None) -> str:
    return content.revision if content else ""


def _drop(marks: dict[Any, Any], key: str | None, mark: object) -> None:
    if marks.get(key) == mark:
        del marks[key]
