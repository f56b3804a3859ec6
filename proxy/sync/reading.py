"""One caller's use of the cache: the demand that goes down, and the receipt that comes back."""

from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum
from math import inf
from typing import NamedTuple

from proxy import clock


class Cause(StrEnum):
    """Why the CMS is called. A call that serves several counts for the first of them here."""

    WEBHOOKS = "webhooks"
    """Purges too."""
    READERS = "readers"
    BACKGROUND = "background"

    @classmethod
    def first_of(cls, causes: Collection["Cause"]) -> "Cause":
        """With none, the planner has chosen the call to serve lookups, which readers make."""
        return next((each for each in cls if each in causes), cls.READERS)


class Demand(NamedTuple):
    urgent: bool = False
    """Whether someone is waiting. Other work gives way at the rate limit."""
    patience_ends: float = inf
    """The loop time after which an old copy is better than waiting."""
    deadline: float = inf
    """The loop time after which failing is better than waiting."""
    may_fetch: bool = True
    """False when too many wait already: what is not cached is then refused."""
    cause: Cause = Cause.BACKGROUND


@dataclass(slots=True)
class Receipt:
    """How fresh the data was, and what it cost."""

    expires: float = inf
    """When the first of it is due for a refresh."""
    stale: set[str] = field(default_factory=set)
    """Sources whose copy was past its TTL, or outdated by a change."""
    fetched: set[str] = field(default_factory=set)
    """Sources for which the caller waited on the CMS."""
    unread_targets: set[str] = field(default_factory=set)
    """Ids that a filter followed a relation to, and that the CMS could not give."""
    beyond_collections: bool = False
    """Whether a page or a single content was read, whose edits the change stream does not show."""
    used_redis: bool = False
    upstream_calls: int = 0


class Reading:
    """Passed to every read. With no demand, it is background work with no deadline."""

    __slots__ = ("began", "demand", "receipt")

    def __init__(self, demand: Demand | None = None) -> None:
        self.began = clock.now()
        self.demand = demand or Demand()
        self.receipt = Receipt()
