"""The read-through rule for everything that is cached: process, then Redis, then the CMS.

| The copy is | A reader gets |
|---|---|
| current | it |
| current, but past its TTL | it, marked stale, while a refresh runs |
| outdated by a change | the refetch; if that fails or is slow, the copy, marked stale |
| missing | the fetch, or its failure |

"Current" is judged by the changes known when the reader arrived. Later ones cannot keep it waiting.
"""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, MutableMapping, Sequence
from math import inf
from typing import ClassVar, Generic, TypeVar

from cachetools import LRUCache
from xxhash import xxh3_128_hexdigest

from proxy import clock
from proxy.cache import trace
from proxy.cache.context import Context
from proxy.cache.flights import Flight, Flights
from proxy.cache.shelf import KEYS_A_COMMAND, Entry
from proxy.core.errors import Unavailable, UpstreamError, UpstreamTimeout
from proxy.core.pacing import in_steps
from proxy.sources.adapter import UNEXPECTED_SHAPE

log = logging.getLogger(__name__)

V = TypeVar("V")
Entries = dict[str, Entry[V]]

SHORTEST_REST, LONGEST_REST = 1.0, 60.0


class Table(ABC, Generic[V]):
    kind: ClassVar[str]
    """Its part of the Redis key."""

    def __init__(self, context: Context, held: MutableMapping[str, Entry[V]]) -> None:
        self.context = context
        self.journal = context.journal
        self.held = held
        self._recalls: Flights[Entries[V]] = Flights(context.tasks)
        self._renewals: Flights[Entries[V]] = Flights(context.tasks)
        self._resting_until: LRUCache[tuple[str, int], float] = LRUCache(2000)

    @abstractmethod
    def needs(self, key: str, value: V | None) -> int:
        """The version of the latest change that concerns this key."""

    @abstractmethod
    async def fetch(self, keys: Sequence[str], version: int) -> Mapping[str, V]:
        """A value for every key, from the CMS."""

    @abstractmethod
    async def encode(self, value: V) -> bytes: ...

    @abstractmethod
    async def decode(self, key: str, stored: Entry[bytes]) -> Entry[V] | None: ...

    def generation(self, key: str) -> int:
        """Fetches are shared within a generation, so none from before a change is waited for."""
        entry = self.held.get(key)
        return self.needs(key, entry.value if entry else None)

    def seconds_in_redis(self, values: Iterable[V]) -> float:
        return self.context.lifetime

    def copy(self, key: str) -> Entry[V] | None:
        """What the process holds, current or not, unless it is too old to serve."""
        entry = self.held.get(key)
        return entry if entry and clock.now() < entry.fetched_at + self.context.lifetime else None

    def stale_copy(self, key: str) -> Entry[V] | None:
        return self.copy(key)

    def ready(self, key: str) -> Entry[V] | None:
        """A current copy, if one can be had with no waiting."""
        entry = self.copy(key)
        if entry and self._is_current(key, entry, self.journal.version):
            self._note_use({key: entry})
            return entry
        return None

    async def read(self, keys: Collection[str]) -> Entries[V]:
        try:
            return await self.current(keys, has_copy=lambda key: bool(self.stale_copy(key)))
        except UpstreamError:
            copies = {key: entry for key in keys if (entry := self.stale_copy(key))}
            if len(copies) < len(keys):
                raise
            trace.current().stale.add(self.context.source.name)
            return copies

    async def current(
        self, keys: Collection[str], has_copy: Callable[[str], bool] = lambda key: False
    ) -> Entries[V]:
        """Never an outdated copy. A caller with one to fall back on is not kept waiting long."""
        arrival = self.journal.version
        found: Entries[V] = {}

        def accept(offered: Mapping[str, Entry[V] | None]) -> list[str]:
            for key, entry in offered.items():
                if entry and key in keys and self._is_current(key, entry, arrival):
                    found[key] = entry
            return [key for key in keys if key not in found]

        if missing := accept({key: self.copy(key) for key in keys}):
            await self.recall([key for key in missing if not self._is_renewing(key)])
            missing = accept({key: self.copy(key) for key in missing})
        self._note_use(found)
        while missing:
            trace.current().fetched.add(self.context.source.name)
            missing = accept(await self._renewed(missing, all(map(has_copy, missing))))
        self._note_expiry(found)
        return found

    async def recall(self, keys: Sequence[str]) -> None:
        """Take from Redis whatever is newer than the process's own."""
        flights = {flight for key in keys if (flight := self._recalls.get(key))}
        if unasked := [key for key in keys if not self._recalls.get(key)]:
            flights.add(self._recalls.start(unasked, lambda: self._recall(unasked)))
        for flight in flights:
            if await flight.join():
                trace.current().used_redis = True

    def renew_behind(self, keys: Iterable[str]) -> None:
        self._renewing([key for key in keys if not self._is_resting(key)])

    async def store(self, values: Mapping[str, V], version: int) -> Entries[V]:
        now = clock.now()
        entries = {
            key: await self.adopt(key, Entry(value, version, now)) for key, value in values.items()
        }
        await self.save(values, version, now)
        return entries

    async def save(self, values: Mapping[str, V], version: int, fetched_at: float) -> bool:
        """Write to Redis alone. False if it did not take them all."""
        async for keys in in_steps(values, KEYS_A_COMMAND):
            encoded = {key: await self.encode(values[key]) for key in keys}
            seconds = self.seconds_in_redis(values[key] for key in keys)
            if not await self.context.shelf.write(self.kind, encoded, version, fetched_at, seconds):
                return False
        return True

    async def adopt(self, key: str, entry: Entry[V]) -> Entry[V]:
        """Hold `entry`, unless it was overtaken on its way here."""
        held = self.held.get(key)
        if held and held.version > entry.version:
            return held
        self.held[key] = entry
        return entry

    def is_news(self, key: str, stored: Entry[bytes]) -> bool:
        held = self.held.get(key)
        return not held or (stored.version, stored.fetched_at) > (held.version, held.fetched_at)

    def _is_current(self, key: str, entry: Entry[V], arrival: int) -> bool:
        return entry.version >= arrival or entry.version >= self.needs(key, entry.value)

    def _is_expired(self, entry: Entry[V]) -> bool:
        return clock.now() >= entry.fetched_at + self.context.ttl

    def _is_renewing(self, key: str) -> bool:
        """A renewal looks in Redis too."""
        return bool(self._renewals and self._renewals.get((key, self.generation(key))))

    def _is_resting(self, key: str) -> bool:
        return clock.now() < self._resting_until.get((key, self.generation(key)), 0)

    def _note_use(self, entries: Entries[V]) -> None:
        self._note_expiry(entries)
        if expired := [key for key, entry in entries.items() if self._is_expired(entry)]:
            trace.current().stale.add(self.context.source.name)
            self.renew_behind(expired)

    def _note_expiry(self, entries: Entries[V]) -> None:
        reader = trace.current()
        for entry in entries.values():
            reader.expires = min(reader.expires, entry.fetched_at + self.context.ttl)

    async def _renewed(self, keys: list[str], has_copy: bool) -> Entries[V]:
        name = self.context.source.name
        if has_copy and any(map(self._is_resting, keys)):
            raise UpstreamError(name, "failed a moment ago")
        if not trace.current().may_fetch:
            raise Unavailable("Too many answers are waiting for a CMS (limits.pending_answers)")
        flights = self._renewing(keys)
        renewed: Entries[V] = {}
        deadline = self._patience_ends(flights) if has_copy else trace.current().deadline
        try:
            async with asyncio.timeout_at(deadline if deadline < inf else None):
                for flight in flights:
                    renewed |= await flight.join()
        except TimeoutError:
            raise UpstreamTimeout(name, "is still loading; try again shortly") from None
        return renewed

    def _patience_ends(self, flights: set[Flight[Entries[V]]]) -> float:
        """Counted from the refetch's start, so that its slowness is not paid by every reader."""
        changed = self.journal.records[-1].seen_at if self.journal.records else 0
        started = max(changed, *(flight.started for flight in flights))
        return min(
            started + self.context.settings.cache.refetch_wait, trace.current().patience_ends
        )

    def _renewing(self, keys: list[str]) -> set[Flight[Entries[V]]]:
        tickets = sorted((key, self.generation(key)) for key in keys)
        flights = {flight for ticket in tickets if (flight := self._renewals.get(ticket))}
        if unasked := [ticket for ticket in tickets if not self._renewals.get(ticket)]:
            flights.add(self._renewals.start(unasked, lambda: self._renew(unasked)))
        return flights

    async def _renew(self, tickets: list[tuple[str, int]]) -> Entries[V]:
        began, arrival = clock.now(), self.journal.version
        renewed: Entries[V] = {}
        missing = self._lease_names(tickets)
        try:
            while missing:
                async with self.context.leases.turn(missing.values()) as mine:
                    await self._recall(list(missing))
                    for key in missing:
                        entry = self.held.get(key)
                        if (
                            entry
                            and self._is_current(key, entry, arrival)
                            and not self._is_expired(entry)
                        ):
                            renewed[key] = entry
                    if due := [k for k in missing if k not in renewed and missing[k] in mine]:
                        renewed |= await self._fetch_and_store(due)
                missing = {key: lease for key, lease in missing.items() if key not in renewed}
        except UpstreamError as error:
            log.warning("fetch failed", extra={"source": error.source, "error": str(error)})
            # While there is a copy to serve, a failing fetch is not repeated for every reader.
            rest = min(max(SHORTEST_REST, 2 * (clock.now() - began)), LONGEST_REST)
            self._resting_until.update(dict.fromkeys(tickets, clock.now() + rest))
            raise
        return renewed

    def _lease_names(self, tickets: list[tuple[str, int]]) -> dict[str, str]:
        """One a key, since processes batch differently. A batch too large for that shares one."""
        table = self.context.shelf.key(self.kind, "")

        def name(covered: list[tuple[str, int]]) -> str:
            return xxh3_128_hexdigest(repr((table, covered)).encode())

        if len(tickets) > KEYS_A_COMMAND:
            return dict.fromkeys((key for key, _ in tickets), name(tickets))
        return {key: name([(key, generation)]) for key, generation in tickets}

    async def _fetch_and_store(self, keys: list[str]) -> Entries[V]:
        version = self.journal.version
        try:
            values = await self.fetch(keys, version)
        except UNEXPECTED_SHAPE as error:
            log.warning(
                "unexpected answer", extra={"source": self.context.source.name}, exc_info=True
            )
            raise self.context.adapter.failure("answered in an unexpected shape") from error
        return await self.store(values, version)

    async def _recall(self, keys: Sequence[str]) -> Entries[V]:
        recalled = {}
        for key, stored in (await self.context.shelf.read(self.kind, keys)).items():
            # Below the floor, it may hold what was since removed: it is no use even as stale.
            usable = stored.version >= self.journal.floor and self.is_news(key, stored)
            if usable and (entry := await self.decode(key, stored)):
                recalled[key] = await self.adopt(key, entry)
        return recalled


class Bounded(LRUCache[str, Entry[V]]):
    """Holds about `max_bytes`. A value larger than that is held alone, not refused."""

    def __init__(self, max_bytes: int, size_of: Callable[[V], int]) -> None:
        super().__init__(max_bytes, lambda entry: min(size_of(entry.value) + 600, max_bytes))
