"""How much all clients together may make a process hold: connections, and unanswered requests.

Past either limit the clients that have been in the way longest are closed, so that a crowd of idle
or stalled ones never keeps a new one out.
"""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Collection
from heapq import nlargest
from math import inf
from typing import Literal, Protocol

from proxy import metrics
from proxy.config.settings import MIB
from proxy.core.errors import Unavailable
from proxy.logs import OnceAMinute
from proxy.web.trickle import Trickle

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 100_000
MAX_REQUEST_MEMORY = 32 * MIB
# A connection that holds no more than this is bounded by the number of connections alone.
ORDINARY_REQUEST_MEMORY = 16 * 1024
# Finding whom to close means looking at every connection, so several are closed at a time,
# and a look that found too few is not repeated at once.
CLOSED_AT_A_TIME = 1 / 16
REST_SECONDS = 0.05

Limit = Literal["connections", "request_memory"]

_MESSAGES: dict[Limit, str] = {
    "connections": "The proxy has as many connections as its memory and open files allow",
    "request_memory": "Too many large or unfinished requests are waiting at once",
}


class Occupant(Protocol):
    @property
    def request_memory(self) -> int: ...

    @property
    def wasted_seconds(self) -> float | None: ...

    def evict(self, reason: Unavailable) -> bool: ...


class ConnectionLimits:
    def __init__(self, connections: Collection[Occupant]) -> None:
        """`connections` is a live view of them all, oldest first."""
        self.max_connections = MAX_CONNECTIONS
        self.max_request_memory = MAX_REQUEST_MEMORY
        self.hang_ups = Trickle()
        self._connections = connections
        self._holding: OrderedDict[Occupant, int] = OrderedDict()
        self._held = 0
        self._rests_until = -inf
        self._warnings = OnceAMinute(_now)

    def admit(self, new: Occupant) -> None:
        """It is turned away if the last look found too few others that are not being served."""
        if (excess := len(self._connections) - self.max_connections) <= 0:
            return
        spare: list[Occupant] = []
        if _now() >= self._rests_until:
            wanted = excess + int(self.max_connections * CLOSED_AT_A_TIME)
            spare = self._longest_in_the_way(wanted, new)
            if len(spare) < wanted:
                self._rests_until = _now() + REST_SECONDS
        for connection in spare or [new]:
            self._evict(connection, "connections")

    def weigh(self, connection: Occupant) -> None:
        """Call it when a connection's unanswered requests have changed."""
        self._record(connection, connection.request_memory)
        while self._held > self.max_request_memory:
            oldest, recorded = next(iter(self._holding.items()))
            if (size := oldest.request_memory) < recorded:  # its handler has read the body since
                self._record(oldest, size)
            else:
                self._evict(oldest, "request_memory")

    def _longest_in_the_way(self, count: int, new: Occupant) -> list[Occupant]:
        wasted = {
            each: seconds
            for each in self._connections
            if each is not new and (seconds := each.wasted_seconds) is not None
        }
        return nlargest(count, wasted, key=wasted.__getitem__)

    def _record(self, connection: Occupant, size: int) -> None:
        self._held -= self._holding.get(connection, 0)
        if size > ORDINARY_REQUEST_MEMORY:
            self._holding[connection] = size
            self._held += size
        else:
            self._holding.pop(connection, None)

    def _evict(self, connection: Occupant, limit: Limit) -> None:
        self._record(connection, 0)
        if connection.evict(Unavailable(_MESSAGES[limit])):
            metrics.CLIENT_EVICTIONS.labels(limit).inc()
            if self._warnings.allows(limit):
                most = self.max_connections if limit == "connections" else self.max_request_memory
                log.warning("closing connections to make room", extra={"limit": limit, "at": most})


def _now() -> float:
    return asyncio.get_running_loop().time()
