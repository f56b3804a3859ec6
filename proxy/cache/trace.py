"""What one request, or one shared fetch, drew on: how fresh it was and what it cost."""

from contextvars import ContextVar
from dataclasses import dataclass, field
from math import inf


@dataclass(slots=True)
class Trace:
    urgent: bool = False
    """Whether a reader is waiting. Others give way at the rate limit."""
    patience_ends: float = inf
    """The loop time after which an old copy is better than waiting."""
    deadline: float = inf
    """The loop time after which failing is better than waiting."""
    may_fetch: bool = True
    """False when too many wait already: what is not cached is then refused."""
    expires: float = inf
    """When the first of the data used is due for a refresh."""
    stale: set[str] = field(default_factory=set)
    outdated: bool = False
    """Whether a stale copy was one that a change had outdated, and not merely an old one."""
    fetched: set[str] = field(default_factory=set)
    """Sources for which it waited on the CMS."""
    beyond_collections: bool = False
    """Whether it read a page or a single content, of which no patch would tell."""
    used_redis: bool = False
    upstream_calls: int = 0


_current: ContextVar[Trace] = ContextVar("trace")


def begin(trace: Trace) -> Trace:
    """Holds for the rest of this task, and for tasks that it gathers."""
    _current.set(trace)
    return trace


def current() -> Trace:
    return _current.get(None) or begin(Trace())
