"""Each collection's state. The stale mark, the status, readiness and the metrics all read it.

| State | Entered when | Readers get | Left when |
|---|---|---|---|
| loading | it is first wanted | what the vendor can answer, or a wait | its crawl ends |
| confirmed | a check or a crawl ends | the copy | `ttl` passes, or a change is announced |
| unconfirmed | either of those | the copy, once it is checked or refetched | that ends, or fails |
| failing | a check or a crawl fails | the copy, marked stale, or the error | a retry succeeds |
| doubted | most contents vanish | the copy, marked stale | they return; the grace ends; a purge |
| too large | it is over the limit | what the vendor can answer | a crawl finds that it fits |
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from proxy import clock
from proxy.core.errors import ProxyError
from proxy.sources.lists import LeftOut
from proxy.store.stream import Stream

log = logging.getLogger(__name__)

MAX_LEFT_OUT = 1000


class Phase(StrEnum):
    LOADING = "loading"
    CONFIRMED = "confirmed"
    UNCONFIRMED = "unconfirmed"
    FAILING = "failing"
    DOUBTED = "doubted"
    TOO_LARGE = "too large"


class CrawlProgress(NamedTuple):
    read: int
    total: int | None
    together: tuple[str, ...]
    """The collections that the crawl covers."""

    def __str__(self) -> str:
        of_all = f" of about {max(self.total, self.read):,}" if self.total else ""
        return f"{self.read:,}{of_all} read"


class Failure(NamedTuple):
    error: ProxyError
    since: float
    retry_at: float


@dataclass(slots=True)
class State:
    confirmed_at: float = 0
    """When the copy was last known to equal the CMS."""
    confirming_took: float = 0
    changed_at: float | None = None
    progress: CrawlProgress | None = None
    """Of a crawl that has not ended."""
    failure: Failure | None = None
    vanished: int = 0
    """How many removals are being doubted."""
    doubted_since: float = 0
    needs_crawl: bool = False
    """Set when a check or a sweep finds something that it cannot explain."""
    suspects: set[str] = field(default_factory=set)
    """Ids to fetch, as the CMS may differ from the copy in them."""


class States(dict[str, State]):
    def __init__(self, source: str, stream: Stream) -> None:
        self.left_out: dict[str, LeftOut] = {}
        """By id, or by some other key for one whose id is not known."""
        self.left_out_since = 0.0
        self.doubt_ended_at = 0.0
        self._source = source
        self._stream = stream

    def __missing__(self, name: str) -> State:
        return self.setdefault(name, State())

    def confirm(self, name: str, as_of: float) -> None:
        state = self[name]
        if state.vanished:
            self.doubt_ended_at = clock.now()
        state.confirmed_at, state.failure, state.vanished = as_of, None, 0

    def fail(self, name: str, error: ProxyError, retry_at: float) -> None:
        before = self[name].failure
        self[name].failure = Failure(error, before.since if before else clock.now(), retry_at)
        if not before:
            self._stream.interrupt()

    @property
    def has_doubt(self) -> bool:
        return any(state.vanished for state in self.values())

    def forget(self, name: str) -> None:
        self.pop(name, None)
        self.replace_left_out(name, ())

    def left_out_of(self, name: str) -> list[LeftOut]:
        return [each for each in self.left_out.values() if each.collection in (name, None)]

    def leave_out(self, contents: Iterable[LeftOut], in_place_of: Iterable[str] = ()) -> None:
        """`in_place_of` are the keys of those that have since been read, or found to be gone."""
        before = set(self.left_out)
        for key in before.intersection(in_place_of) if before else ():
            del self.left_out[key]
        for number, each in enumerate(contents):
            if len(self.left_out) < MAX_LEFT_OUT:
                self.left_out[each.id or f"{each.collection} #{number}"] = each
        for key in self.left_out.keys() - before:
            self.left_out_since = clock.now()
            facts = {"source": self._source, **self.left_out[key]._asdict()}
            log.warning("a content could not be read", extra=facts)
        if self.left_out.keys() != before:
            self._stream.interrupt()

    def replace_left_out(self, name: str, contents: Iterable[LeftOut]) -> None:
        earlier = [key for key, each in self.left_out.items() if each.collection == name]
        # One whose id alone is known may be of any type.
        claimed = (
            e if e.id and not e.collection else e._replace(collection=name) for e in contents
        )
        self.leave_out(claimed, earlier)
