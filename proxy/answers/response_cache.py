"""Rendered answers, in a byte-bounded cache inside the process. A hit touches no Redis or JSON.

A full garbage collection stops the process for about a microsecond a container, and there can be
tens of thousands of answers. So one keeps no parsed query, and shares the tuples that others have.
"""

import heapq
from collections import OrderedDict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import islice
from operator import attrgetter
from sys import getsizeof
from typing import Literal, NamedTuple

from proxy import clock
from proxy.answers.dependencies import Dependencies, depend_on, missed_by
from proxy.core.native import NativeRequest
from proxy.core.query import Query
from proxy.core.sharing import shared
from proxy.native.copies import Copy
from proxy.query.footprint import Criteria, Shown
from proxy.query.parsing import parse_query

Route = Literal["list", "one", "size", "facets", "project", "types", "export", "native"]

# Long enough that an outage is not slow as well, and short enough not to delay what is fresh.
STALE_SECONDS = 0.05
_OVERHEAD = 1500
_RECENT = 2000


class RequestKey(NamedTuple):
    """All that an answer depends on. Nothing about the caller but what it may read is in it."""

    sources: tuple[str, ...]
    route: Route
    raw_query: str
    content_id: str | None = None
    gzip: bool = True
    native: NativeRequest | None = None
    base: str = ""
    """Where the caller reaches the vendor's own API, for links to other pages."""

    def query(self) -> Query:
        query = parse_query(self.raw_query)
        return query if self.content_id is None else query.only_id(self.content_id)


class Summary(NamedTuple):
    """What the headers say of an answer."""

    resolved_depth: int = 0
    partial: bool = False
    total: int | None = None
    previous_skip: int | None = None
    next_skip: int | None = None
    failed_sources: tuple[str, ...] = ()
    warning: str | None = None
    tags: str = ""


class NativeAnswer(NamedTuple):
    copy: Copy
    headers: Mapping[str, str]


@dataclass(slots=True, eq=False)
class CachedResponse:
    key: RequestKey
    body: bytes | None
    """None when a single content was asked for and there is none."""
    is_gzipped: bool
    etag: str
    summary: Summary
    dependencies: Dependencies
    expires: float
    stale_sources: Collection[str]
    shown: Shown | None
    """None unless it was drawn from whole collections alone."""
    criteria: Criteria | None
    is_renewable: bool
    """Whether it lasts for as long as checks confirm the collections."""
    drawn_on: tuple[str, ...]
    """The sources that count it as a read."""
    hits: int = 0
    native: NativeAnswer | None = None

    def __post_init__(self) -> None:
        self.summary, self.drawn_on = shared(self.summary), shared(self.drawn_on)

    def revalidate(self, now: float) -> bool:
        """Whether it can still be served. If so, it is moved on to the present."""
        for source, position in self.dependencies:
            if now >= source.log.overdue_at:
                return False
            if source.stream.position != position and not self._carry_over():
                return False
        if now >= self.expires and self.is_renewable:
            self.expires = min([source.mirror.fresh_until() for source, _ in self.dependencies])
        return now < self.expires

    def stale_now(self) -> tuple[str, ...]:
        """A source that may have missed a change counts too."""
        stale = self.stale_sources
        return tuple([s.name for s, _ in self.dependencies if s.log.is_in_doubt or s.name in stale])

    def _carry_over(self) -> bool:
        """Move to the current positions, if nothing that was edited concerns this answer."""
        if self.shown is None or (missed := missed_by(self.dependencies)) is None:
            return False
        bookkeeping = {s.name: s.vendor.adapter.bookkeeping for s, _ in self.dependencies}
        for edit in missed:
            if edit.outdates(self.shown, self.criteria, self.key.query, bookkeeping[edit.source]):
                return False
        self.dependencies = depend_on([source for source, _ in self.dependencies])
        return True


class ResponseCache:
    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.bytes = 0
        self._held: OrderedDict[RequestKey, CachedResponse] = OrderedDict()

    def __len__(self) -> int:
        return len(self._held)

    def clear(self) -> None:
        self._held.clear()
        self.bytes = 0

    def hit(self, key: RequestKey) -> CachedResponse | None:
        response, now = self._held.get(key), clock.now()
        if response is None:
            return None
        for source, _ in response.dependencies:
            source.log.has_readers, source.timetable.read_at = True, now
        if not response.revalidate(now):
            return None
        response.hits += 1
        self._held.move_to_end(key)
        return response

    def previous(self, key: RequestKey) -> CachedResponse | None:
        """Current or not."""
        return self._held.get(key)

    def put(self, response: CachedResponse) -> None:
        if old := self._held.pop(response.key, None):
            self.bytes -= _size(old)
            response.hits += old.hits // 2
        # One large answer must not push out a great many small ones.
        if (size := _size(response)) <= self.max_bytes // 4:
            self._held[response.key] = response
            self.bytes += size
        while self.bytes > self.max_bytes:
            self.bytes -= _size(self._held.popitem(last=False)[1])

    def popular(self, count: int) -> list[RequestKey]:
        recent = islice(reversed(self._held.values()), _RECENT)
        most_hit = heapq.nlargest(count, recent, key=attrgetter("hits"))
        return [response.key for response in most_hit if response.hits]


def _size(response: CachedResponse) -> int:
    key, shown = response.key, 8 * sum(map(len, response.shown or ()))
    asked = getsizeof(key.raw_query) + getsizeof(key.content_id)
    if key.native and response.native:
        asked += _native_size(key.native, response.native, response.body)
    return len(response.body or b"") + asked + shown + len(response.summary.tags) + _OVERHEAD


def _native_size(request: NativeRequest, answer: NativeAnswer, body: bytes | None) -> int:
    """An answer keeps its copy alive, and may share the copy's bytes."""
    copy, pairs = answer.copy, (*request.parameters, *request.headers, *answer.headers.items())
    texts = (*request.segments, *(text for pair in pairs for text in pair), request.graphql)
    own = 0 if body is copy.gzipped else len(copy.gzipped)
    return own + 2 * sum(map(getsizeof, texts)) + 200 * len(copy.scope.ids) + _OVERHEAD
