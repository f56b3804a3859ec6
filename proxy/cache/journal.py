"""One process's knowledge of a source's recent changes, and so of what is out of date.

Each change has a version, and versions only grow. Whatever is fetched is stamped with the version
that was current before the fetch began. It is out of date if a later change concerns it, so a slow
fetch that lands after a purge is out of date on arrival, and nothing is ever deleted to invalidate.

Only the last MAX_RECORDS changes are kept. What is stamped before them, below `floor`, cannot be
vouched for and counts as out of date.
"""

import asyncio
from collections import OrderedDict, deque
from enum import StrEnum
from itertools import takewhile
from typing import Any, NamedTuple

from proxy import clock
from proxy.core.change import Change
from proxy.core.content import Content
from proxy.sources.schema import ALL_TYPES

MAX_RECORDS = 1000
MAX_REMOVALS = 20_000


class Reason(StrEnum):
    START = "start"
    """The log was made, or made again after Redis lost it."""
    WEBHOOK = "webhook"
    SECOND_LOOK = "second look"
    PURGE = "purge"


class Record(NamedTuple):
    version: int
    reason: Reason
    change: Change
    made_at: float
    seen_at: float
    """By this process's loop clock."""


class Journal:
    def __init__(self) -> None:
        self.version = 0
        self.floor = 0
        self.reset_at = 0
        """The latest version that outdated everything."""
        self.records: deque[Record] = deque()
        self._item_at: dict[str, int] = {}
        self._mention_at: dict[str, int] = {}
        self._type_at: dict[str, int] = {}
        self._item_of_type_at: dict[str | None, int] = {}
        self._removed_at: OrderedDict[str, int] = OrderedDict()
        self._advanced = asyncio.Event()

    def add(
        self, version: int, reason: Reason, change: Change, made_at: float | None = None
    ) -> None:
        # Changes applied while cut off from Redis may have taken this version's number.
        self.version = version = max(version, self.version + 1)
        now = asyncio.get_running_loop().time()
        self.records.append(Record(version, reason, change, made_at or clock.now(), now))
        if change.everything:
            self.reset_at = version
        for item in change.items:
            self._item_at[item.id] = version
            self._item_of_type_at[item.type] = self._item_of_type_at[ALL_TYPES] = version
            if item.gone:
                self._removed_at[item.id] = version
                self._removed_at.move_to_end(item.id)
        self._mention_at.update(dict.fromkeys(change.mentions, version))
        if change.types:
            self._type_at.update(dict.fromkeys((*change.types, ALL_TYPES), version))
        self._trim()
        self._advanced.set()
        self._advanced = asyncio.Event()

    def forget_before(self, version: int) -> None:
        self.floor = max(self.floor, version)
        self.reset_at = max(self.reset_at, version)

    async def advanced_past(self, version: int) -> None:
        while self.version <= version:
            await self._advanced.wait()

    def since(self, version: int) -> list[Record]:
        return list(takewhile(lambda each: each.version > version, reversed(self.records)))[::-1]

    def collection_needs(self, name: str) -> int:
        """The version since which a collection can be patched and need not be crawled."""
        return max(self.reset_at, self._type_at.get(name, 0))

    def page_needs(self, collection: str) -> int:
        named = self._item_of_type_at
        return max(self.collection_needs(collection), named.get(collection, 0), named.get(None, 0))

    def content_needs(self, content_id: str, content: Content | None) -> int:
        return max(
            self.collection_needs(content.type if content else ALL_TYPES),
            self._item_at.get(content_id, 0),
            *(self._mention_at.get(key, 0) for key in (content.mentions if content else ())),
        )

    def removed_since(self, version: int) -> list[str]:
        newest_first = reversed(self._removed_at)
        return list(takewhile(lambda each: self._removed_at[each] > version, newest_first))

    def removed_at(self, content_id: str) -> int:
        return self._removed_at.get(content_id, 0)

    def _trim(self) -> None:
        while len(self._removed_at) > MAX_REMOVALS:
            self._removed_at.popitem(last=False)
        if len(self.records) > MAX_RECORDS:
            version, _, change, _, _ = self.records.popleft()
            self.forget_before(version)
            for item in change.items:
                _drop(self._item_at, item.id, version)
                _drop(self._item_of_type_at, item.type, version)
            for key in change.mentions:
                _drop(self._mention_at, key, version)
            for name in change.types:
                _drop(self._type_at, name, version)


def _drop(marks: dict[Any, int], key: str | None, version: int) -> None:
    if marks.get(key) == version:
        del marks[key]
