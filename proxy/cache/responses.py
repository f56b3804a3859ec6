"""Rendered answers, in a byte-bounded cache inside the process. A hit touches no Redis or JSON.

A full garbage collection stops the process for about a microsecond a container, and there can be
tens of thousands of answers. So one keeps no parsed query, and shares the tuples that others have.
"""

import heapq
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from operator import attrgetter
from sys import getsizeof
from typing import Literal, NamedTuple, Self

from proxy import clock
from proxy.cache.source_cache import SourceCache
from proxy.core.footprint import Related, covers_any
from proxy.core.parsing import parse_query
from proxy.core.query import Query
from proxy.core.sharing import shared

Route = Literal["list", "one", "size", "project"]

_OVERHEAD = 1500
_RECENT = 2000


class Ask(NamedTuple):
    """All that an answer depends on. Nothing about the caller but what it may read is in it."""

    sources: tuple[str, ...]
    route: Route
    raw_query: str
    content_id: str | None = None
    gzip: bool = True

    def query(self) -> Query:
        query = parse_query(self.raw_query)
        return query if self.content_id is None else query.only_id(self.content_id)


class Facts(NamedTuple):
    """What the headers say of an answer."""

    resolved_depth: int = 0
    partial: bool = False
    total: int | None = None
    previous_skip: int | None = None
    next_skip: int | None = None
    failed_sources: tuple[str, ...] = ()


class Basis(NamedTuple):
    """A source that an answer depends on, as it stood when the work began."""

    source: SourceCache
    version: int
    patch_count: int

    @classmethod
    def of(cls, source: SourceCache) -> Self:
        return cls(source, source.journal.version, source.patches.count)


@dataclass(slots=True, eq=False)
class Response:
    ask: Ask
    body: bytes | None
    """None when a single content was asked for and there is none."""
    is_gzipped: bool
    etag: str
    facts: Facts
    basis: tuple[Basis, ...]
    expires: float
    stale_sources: Collection[str]
    related: Related | None
    """None unless it was drawn from whole collections alone."""
    hits: int = 0

    def __post_init__(self) -> None:
        self.facts, self.basis = shared(self.facts), shared(self.basis)

    def is_current(self) -> bool:
        now = clock.now()
        for source, version, _ in self.basis:
            if now >= source.log.overdue_at:
                return False
            if source.journal.version != version and not self._carry_over():
                return False
        return now < self.expires

    def stale_now(self) -> tuple[str, ...]:
        """A source that is cut off from Redis counts too: it may have missed a change."""
        stale = self.stale_sources
        return tuple([s.name for s, _, _ in self.basis if not s.link.is_up or s.name in stale])

    def _carry_over(self) -> bool:
        """Move to the current versions, if nothing that was edited concerns this answer."""
        if self.related is None:
            return False
        moved = list(self.basis)
        for index, (source, version, patch_count) in enumerate(self.basis):
            if source.journal.version == version:
                continue
            patched = source.patches.since(patch_count)
            if patched is None or not source.collections.are_up_to_date():
                return False
            if patched and covers_any(self.ask.query(), self.related, patched):
                return False
            moved[index] = Basis.of(source)
        self.basis = shared(tuple(moved))
        return True


class Responses:
    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.bytes = 0
        self._held: OrderedDict[Ask, Response] = OrderedDict()

    def __len__(self) -> int:
        return len(self._held)

    def hit(self, ask: Ask) -> Response | None:
        response = self._held.get(ask)
        if response is None or not response.is_current():
            return None
        response.hits += 1
        self._held.move_to_end(ask)
        return response

    def previous(self, ask: Ask) -> Response | None:
        """Current or not."""
        return self._held.get(ask)

    def put(self, response: Response) -> None:
        if old := self._held.pop(response.ask, None):
            self.bytes -= _size(old)
            response.hits += old.hits // 2
        # One large answer must not push out a great many small ones.
        if (size := _size(response)) <= self.max_bytes // 4:
            self._held[response.ask] = response
            self.bytes += size
        while self.bytes > self.max_bytes:
            self.bytes -= _size(self._held.popitem(last=False)[1])

    def popular(self, count: int) -> list[Ask]:
        recent = islice(reversed(self._held.values()), _RECENT)
        most_hit = heapq.nlargest(count, recent, key=attrgetter("hits"))
        return [response.ask for response in most_hit if response.hits]


def _size(response: Response) -> int:
    ask, related = response.ask, 8 * sum(map(len, response.related or ()))
    asked = getsizeof(ask.raw_query) + getsizeof(ask.content_id)
    return len(response.body or b"") + asked + related + _OVERHEAD
