"""A circuit breaker: what keeps failing is left alone, and readers get their stale copy at once.

Each type has a circuit of its own, so that one which is broken cannot shut out the others. Calls
that are about no one type share the source's circuit, which stops all calls while it is open.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from proxy import clock
from proxy.core.errors import UpstreamError

FAILURES_TO_OPEN = 5
OPEN_SECONDS = 5.0


@dataclass
class _Circuit:
    failures: int = 0
    error: UpstreamError | None = None
    """Set while it is open."""
    open_until: float = 0
    trial: asyncio.Lock = field(default_factory=asyncio.Lock)

    def refuse_if_open(self) -> None:
        if self.error and clock.now() < self.open_until:
            raise self.error.again()


class Breaker:
    def __init__(self) -> None:
        self.last_failure: UpstreamError | None = None
        """Set while the latest call was a failure."""
        self.last_failed_at = 0.0
        self.quiet_until = 0.0
        """Before this, the CMS has asked not to be called."""
        self._circuits: defaultdict[str | None, _Circuit] = defaultdict(_Circuit)

    @property
    def is_open(self) -> bool:
        return bool(self.last_failure) and any(each.error for each in self._circuits.values())

    @asynccontextmanager
    async def call(self, subject: str | None) -> AsyncIterator[None]:
        """While open, one call in every OPEN_SECONDS tries the CMS, and others await its outcome.

        Were they refused, a caller that needs two at once would cancel the trial every time.
        """
        self._circuits[None].refuse_if_open()
        circuit = self._circuits[subject]
        if circuit.error:
            async with circuit.trial:
                if circuit.error:
                    circuit.refuse_if_open()
                    yield
                    return
        yield

    def succeeded(self, subject: str | None) -> None:
        self.last_failure = None
        for circuit in self._circuits[subject], self._circuits[None]:
            circuit.failures, circuit.error = 0, None

    def failed(self, subject: str | None, error: UpstreamError) -> None:
        circuit, self.last_failure = self._circuits[subject], error.again()
        self.last_failed_at = clock.now()
        # A 403 may be for one of the types that a call covers.
        circuit.failures = 0 if error.vendor_status == 403 else circuit.failures + 1
        circuit.error = self.last_failure if circuit.failures >= FAILURES_TO_OPEN else None
        circuit.open_until = clock.now() + OPEN_SECONDS
