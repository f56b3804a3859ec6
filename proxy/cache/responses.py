"""Rendered answers, in a byte-bounded cache inside the process. A hit touches no Redis or JSON."""

import heapq
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import Literal, NamedTuple, Self

from proxy import clock
from proxy.cache.source_cache import SourceCache
from proxy.core.footprint import Footprint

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
        return cls(source, source.journal.version, source.collections.patches.count)


@dataclass(slots=True, eq=False)
class Response:
    body: bytes | None
    """None when a single content was asked for and there is none."""
    is_gzipped: bool
    etag: str
    facts: Facts
    basis: tuple[Basis, ...]
    expires: float
    stale_sources: Collection[str]
    footprint: Footprint | None
    """None unless it was drawn from whole collections alone."""
    hits: int = 0

    def is_current(self) -> bool:
        now = clock.now()
        for source, version, _ in self.basis:
            if now >= source.log.overdue_at:
                return False
            if source.journal.version != version and not self._carry_over():
                return False
        return now < self.expires

    def stale_now(self) -> list[str]:
        """A source that is cut off from Redis counts too: it may have missed a change."""
        stale = self.stale_sources
        return [s.name for s, _, _ in self.basis if not s.link.is_up or s.name in stale]

    def _carry_over(self) -> bool:
        """Move to the current versions, if nothing that was edited concerns this answer."""
        if self.footprint is None:
            return False
        moved = []
        for basis in self.basis:
            source, version, patch_count = basis
            if source.journal.version != version:
                patched = source.collections.patches.since(patch_count)
                if patched is None or not source.collections.are_patched_up_from(version):
                    return False
                if self.footprint.covers_any(patched):
                    return False
            moved.append(basis if source.journal.version == version else Basis.of(source))
        self.basis = tuple(moved)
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

    def put(self, ask: Ask, response: Response) -> None:
        if old := self._held.pop(ask, None):
            self.bytes -= _size(ask, old)
            response.hits += old.hits // 2
        # One large answer must not push out a great many small ones.
        if _size(ask, response) <= self.max_bytes // 4:
            self._held[ask] = response
            self.bytes += _size(ask, response)
        while self.bytes > self.max_bytes:
            self.bytes -= _size(*self._held.popitem(last=False))

    def popular(self, count: int) -> list[Ask]:
        recent = islice(reversed(self._held.items()), _RECENT)
        popular = heapq.nlargest(count, recent, key=lambda pair: pair[1].hits)
        return [ask for ask, response in popular if response.hits]


def _size(ask: Ask, response: Response) -> int:
    # The query is held parsed as well, where each value of a list is an object of its own.
    values = ask.raw_query.count(",") + ask.raw_query.count("%") + ask.raw_query.count("&")
    query = 3 * len(ask.raw_query) + 150 * values
    related = 8 * sum(map(len, response.footprint.related)) if response.footprint else 0
    return len(response.body or b"") + query + related + len(ask.content_id or "") + _OVERHEAD
