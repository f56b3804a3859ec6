"""A ticket for each thing that is wanted, and a job for each step that brings some."""

import asyncio
from dataclasses import dataclass, field
from math import inf
from typing import Any

from proxy.core.errors import ProxyError
from proxy.store.entries import Entry, Kind
from proxy.sync.plan import Way
from proxy.sync.reading import Cause, Demand, Reading


class OutOfCalls(Exception):
    """A job has made its `max_calls`."""


@dataclass(slots=True, eq=False)
class Job:
    way: Way
    keys: tuple[str, ...]
    version: int
    """What it brings reflects every change up to this one."""
    started: float
    """By the loop's clock."""
    urgent: bool = False
    """Whether a reader has come to wait for it. Others give way at the rate limit."""
    cause: Cause = Cause.BACKGROUND
    newer_than: float = -inf
    """What was fetched up to this time will not do, though it may be current."""
    is_wasted: bool = False
    """Whether a retry would repeat its work."""
    is_dropped: bool = False
    candidates: set[str] = field(default_factory=set)
    """Of a lookup: the cold collections whose crawls it races."""
    calls: int = 0
    max_calls: float = inf
    pages: int = 0
    """How many a crawl has read."""
    entries: dict[str, Entry[Any]] = field(default_factory=dict)
    """Results go back by hand, since a table may have no room to hold them all."""
    failures: dict[str, ProxyError] = field(default_factory=dict)

    @property
    def is_forced(self) -> bool:
        return self.newer_than == inf

    def has_ended(self, key: str) -> bool:
        return key in self.entries or key in self.failures

    def reading(self) -> Reading:
        """For what the job itself needs loaded."""
        return Reading(Demand(urgent=self.urgent, cause=self.cause))


@dataclass(slots=True, eq=False)
class Ticket:
    """Shared by all who want one key."""

    kind: Kind
    key: str
    issued: float
    """By the loop's clock."""
    urgent: bool = False
    newer_than: float = -inf
    candidates: tuple[str, ...] = ()
    """Cold collections whose arrival would answer it too."""
    causes: set[Cause] = field(default_factory=set)
    waiters: int = 0
    job: Job | None = None
    error: ProxyError | None = None
    is_done: asyncio.Event = field(default_factory=asyncio.Event)

    def hurry(self) -> None:
        self.urgent = True
        if self.job:
            self.job.urgent = True

    def finish(self, job: Job | None, error: ProxyError | None) -> None:
        self.job, self.error = job, error
        self.is_done.set()
