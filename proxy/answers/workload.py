"""The answers under way in one process: what each should cost, and which are given up.

Clients may share a token and an address, so a query is also known by its shape. One that has been
quick before goes first, and each of a flood stands behind the others of its shape.
"""

import asyncio
import re
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, Literal, TypeVar

from proxy import metrics
from proxy.answers.response_cache import RequestKey
from proxy.config.settings import Settings
from proxy.core import turns
from proxy.core.errors import Unavailable
from proxy.core.turns import Errand, take_turn, work_on
from proxy.sync.reading import Cause, Demand
from proxy.sync.single_flight import Flight, SingleFlight
from proxy.tasks import Tasks

T = TypeVar("T")

MAX_SHAPES = 10_000
SWEEP_SECONDS = 0.1

Reason = Literal["hang_up", "crowded", "timeout"]

_MESSAGES: dict[Reason, str] = {
    "hang_up": "Nobody is waiting for this answer",
    "crowded": "Too many answers are being built (limits.pending_answers)",
    "timeout": "This answer took too long to build (server.request_timeout); "
    "try again, or ask for less",
}
# No client has this name, so refusals have lines of their own.
_REFUSED = "\0"
_NEED_OF_A_REFUSAL = 1 / 16
# The other values, such as the type and `take`, say much about the cost.
_VARYING = re.compile(r"&((?:fields\.|id|name|lastUpdate|or|search=|skip|pagination)[^&=]*)[^&]*")
_LENGTHS_ALIKE = 256


Asker = tuple[str, RequestKey]
"""The name of a client, and what it asks for."""


@dataclass(slots=True)
class _Pending:
    flight: Flight[Any]
    shape: int
    deadline: float


class Workload:
    def __init__(self, settings: Settings, tasks: Tasks) -> None:
        self._settings = settings
        self._flights: SingleFlight[Any] = SingleFlight(tasks)
        self._pending: dict[Errand, _Pending] = {}
        self._errands: dict[Flight[Any], Errand] = {}
        self._by_client: defaultdict[str, int] = defaultdict(int)
        self._by_shape: dict[int, int] = {}
        self._quick_shapes: dict[int, float] = {}
        """Those whose last answer took less than a turn, with how much of one."""
        self._is_sweeping = False

    def __len__(self) -> int:
        return len(self._flights)

    async def do(
        self, name: Hashable, work: Callable[[Demand], Awaitable[T]], asker: Asker | None
    ) -> T:
        """Once for all who ask under that name. With no asker, it is never given up."""
        flight = None
        try:
            flight = self._flights.get(name) or self._start(name, work, asker)
            outcome: T = await flight.join()
            return outcome
        except asyncio.CancelledError:
            if flight and not flight.waiters and (errand := self._errands.get(flight)):
                self._stop(errand, "hang_up")
            raise
        except Unavailable:
            if asker and (flight is None or flight.refusal):
                # A flood that is refused at once comes back at once, and fills the event loop.
                work_on(Errand(_REFUSED, 0, _NEED_OF_A_REFUSAL))
                await take_turn()
            raise

    def _start(
        self, name: Hashable, work: Callable[[Demand], Awaitable[T]], asker: Asker | None
    ) -> Flight[T]:
        if asker is None:
            self._make_room(Errand("", 0))
            return self._flights.start([name], lambda: work(Demand(may_fetch=self._may_fetch())))
        client, shape = asker[0], _shape_of(*asker)
        alike = self._by_shape.get(shape, 0) + 1
        need = self._quick_shapes.get(shape, 1)
        errand = Errand(client, alike * need, need, waits=1)
        self._make_room(errand)
        flight: Flight[T] = self._flights.start([name], partial(self._run, errand, work))
        deadline = flight.started + self._settings.server.request_timeout
        self._pending[errand], self._errands[flight] = _Pending(flight, shape, deadline), errand
        self._by_shape[shape] = self._by_shape.get(shape, 0) + 1
        self._by_client[client] += 1
        if not self._is_sweeping:
            self._is_sweeping = True
            asyncio.get_running_loop().call_at(deadline, self._sweep)
        return flight

    async def _run(self, errand: Errand, work: Callable[[Demand], Awaitable[T]]) -> T:
        shape, deadline = self._pending[errand].shape, self._pending[errand].deadline
        errand.waits -= 1  # it has waited for its task to start
        work_on(errand)
        expected = errand.cost
        try:
            await take_turn()
            began = perf_counter()
            patience_ends = asyncio.get_running_loop().time() + self._settings.cache.refetch_wait
            demand = Demand(True, patience_ends, deadline, self._may_fetch(), Cause.READERS)
            outcome = await work(demand)
            if errand.cost == expected:
                self._learn(shape, (perf_counter() - began) / turns.TURN_SECONDS)
            return outcome
        finally:
            if errand.cost > expected:
                self._learn(shape, 1)
            self._end(errand)

    def _may_fetch(self) -> bool:
        """Those that wait for a turn take no room from one that needs the CMS."""
        others, limit = len(self._flights) - 1, self._settings.limits.pending_answers
        return others < limit or others - len(self._in_line()) < limit

    def _make_room(self, new: Errand) -> None:
        """Past the limit, as many again may be built from what is cached. Then the costliest goes.

        It is one of the client that has the most under way.
        """
        if len(self._flights) < 2 * self._settings.limits.pending_answers:
            return
        in_line, load = self._in_line(), self._by_client
        busiest = max({new.client, *[each.client for each in in_line]}, key=load.__getitem__)
        own = [each for each in (*in_line, new) if each.client == busiest]
        costliest = max(own, key=lambda each: each.cost)
        if costliest is new:
            metrics.BUILDS_STOPPED.labels("crowded").inc()
            raise Unavailable(_MESSAGES["crowded"])
        self._stop(costliest, "crowded")

    def _in_line(self) -> list[Errand]:
        return [errand for errand in self._pending if errand.waits]

    def _learn(self, shape: int, taken: float) -> None:
        """One slow answer, such as after an edit, does not make a shape costly."""
        expected = min(taken, 2 * self._quick_shapes.pop(shape, 1))
        if expected < 1:
            self._quick_shapes[shape] = expected
            if len(self._quick_shapes) > MAX_SHAPES:
                del self._quick_shapes[next(iter(self._quick_shapes))]

    def _sweep(self) -> None:
        """One that waits for a CMS has the same deadline, and says more about it."""
        loop = asyncio.get_running_loop()
        now = loop.time()
        for errand in self._in_line():
            if now >= self._pending[errand].deadline:
                self._stop(errand, "timeout")
        self._is_sweeping = bool(self._pending)
        if self._is_sweeping:
            oldest = next(iter(self._pending.values()))
            loop.call_at(max(oldest.deadline, now + SWEEP_SECONDS), self._sweep)

    def _stop(self, errand: Errand, reason: Reason) -> None:
        metrics.BUILDS_STOPPED.labels(reason).inc()
        self._flights.stop(self._pending[errand].flight, Unavailable(_MESSAGES[reason]))
        self._end(errand)

    def _end(self, errand: Errand) -> None:
        if errand.is_over:
            return
        errand.is_over = True
        pending = self._pending.pop(errand)
        del self._errands[pending.flight]
        self._by_client[errand.client] -= 1
        if alike := self._by_shape.pop(pending.shape) - 1:
            self._by_shape[pending.shape] = alike


def _shape_of(client: str, key: RequestKey) -> int:
    """What queries have in common that differ only in the values that they look for."""
    if native := key.native:
        names, text = tuple([name for name, _ in native.parameters]), native.graphql or b""
        outline: Hashable = (native.segments[:-1], names, len(text) // _LENGTHS_ALIKE)
    else:
        query = key.raw_query
        outline = (tuple(_VARYING.split(f"&{query}")), len(query) // _LENGTHS_ALIKE)
    return hash((client, key.sources, key.route, key.content_id is None, outline))
