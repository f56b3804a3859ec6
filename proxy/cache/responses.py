"""Rendered answers, in a byte-bounded cache inside the process. A hit touches no Redis or JSON."""

import heapq
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import Literal, NamedTuple

from proxy import clock
from proxy.cache.source_cache import SourceCache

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


@dataclass(slots=True, eq=False)
class Response:
    body: bytes | None
    """None when a single content was asked for and there is none."""
    is_gzipped: bool
    etag: str
    facts: Facts
    basis: tuple[tuple[SourceCache, int], ...]
    """The sources that it depends on, each with its version when the work began."""
    expires: float
    stale_sources: Collection[str]
    hits: int = 0

    def is_current(self) -> bool:
        for source, version in self.basis:
            if source.journal.version != version:
                return False
        return clock.now() < self.expires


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

    def popular_but_outdated(self, count: int) -> list[Ask]:
        recent = islice(reversed(self._held.items()), _RECENT)
        popular = heapq.nlargest(count, recent, key=lambda pair: pair[1].hits)
        return [ask for ask, response in popular if response.hits and not response.is_current()]


def _size(ask: Ask, response: Response) -> int:
    return len(response.body or b"") + len(ask.raw_query) + len(ask.content_id or "") + _OVERHEAD
