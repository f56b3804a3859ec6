"""Getting a caller current values: from the mirror, else from Redis, else by a ticket.

Nothing here gives an outdated copy. A caller that has one to fall back on says so, and is not kept
waiting long.
"""

import asyncio
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from math import inf
from typing import Any, TypeVar

from proxy.config.settings import Settings
from proxy.core.content import Content
from proxy.core.errors import Doubted, StillLoading, Unavailable, UpstreamBusy, UpstreamError
from proxy.store.collections import Need
from proxy.store.entries import Entry, EntryCache, Kind
from proxy.store.mirror import Mirror
from proxy.store.replica import Replica
from proxy.store.values import SCHEMA_KEY
from proxy.sync.job import Ticket
from proxy.sync.listings import Listings
from proxy.sync.reading import Cause, Demand, Reading
from proxy.sync.scheduler import Scheduler
from proxy.sync.sharing import Sharing
from proxy.sync.single_flight import Barriers, SingleFlight
from proxy.tasks import Tasks

V = TypeVar("V")

Candidates = Callable[[str], Sequence[str]]

_LOOKUPS = (Kind.CONTENT, Kind.PAGE)


class Demands:
    def __init__(
        self,
        source: str,
        settings: Settings,
        mirror: Mirror,
        sharing: Sharing,
        listings: Listings,
        scheduler: Scheduler,
        tasks: Tasks,
    ) -> None:
        self._source = source
        self._settings = settings
        self._mirror = mirror
        self._sharing = sharing
        self._listings = listings
        self._scheduler = scheduler
        self._recalls: SingleFlight[bool] = SingleFlight(tasks)
        self._barriers = Barriers()
        self._in_line: dict[Reading, Ticket] = {}

    async def current(
        self,
        table: EntryCache[V],
        keys: Collection[str],
        reading: Reading,
        *,
        has_copy: Callable[[str], bool] = lambda key: False,
        accepts_inherited: bool = True,
    ) -> dict[str, Entry[V]]:
        arrival, found = self._mirror.journal.version, dict[str, Entry[V]]()
        keys = await self.cached(
            table, keys, reading, found, arrival, accepts_inherited=accepts_inherited
        )
        while keys:
            fetched = await self.fetch(table, keys, reading, has_copy=all(map(has_copy, keys)))
            found |= {k: v for k, v in fetched.items() if table.is_current(k, v, arrival)}
            keys = [key for key in keys if key not in found]
        return found

    async def cached(
        self,
        table: EntryCache[V],
        keys: Iterable[str],
        reading: Reading,
        found: dict[str, Entry[V]],
        arrival: int,
        *,
        accepts_inherited: bool = True,
        accepts_expired: bool = True,
    ) -> list[str]:
        """Adds to `found` what is current in the process or in Redis, and gives the other keys."""

        def still_missing(keys: Iterable[str]) -> list[str]:
            for key in keys:
                entry = table.servable(key)
                is_fit = entry and (
                    accepts_inherited
                    if entry.is_inherited
                    else accepts_expired or not table.is_due(entry)
                )
                if entry and is_fit and table.is_current(key, entry, arrival):
                    found[key] = entry
            return [key for key in keys if key not in found]

        missing = still_missing(list(keys))
        for inherited in (False, True) if accepts_inherited else (False,):
            # A job looks in Redis too. And what this format has had is not taken from the last.
            unasked = [
                key
                for key in missing
                if not self._scheduler.ticket_for(table.kind, key, table.needed_version(key))
                and not (inherited and (held := table.held.get(key)) and not held.is_inherited)
            ]
            if unasked:
                await self._recall(table, unasked, inherited, reading)
                missing = still_missing(missing)
        return missing

    async def fetch(
        self,
        table: EntryCache[V],
        keys: Sequence[str],
        reading: Reading,
        *,
        has_copy: bool,
        candidates: Candidates = lambda key: (),
    ) -> dict[str, Entry[V]]:
        """One round. A key is left out if one of its `candidates` was crawled instead."""
        needs = {key: table.needed_version(key) for key in keys}
        tickets = await self._wait(table.kind, needs, reading, has_copy, candidates)
        brought = ((each.key, each.job and each.job.entries.get(each.key)) for each in tickets)
        return {key: entry for key, entry in brought if entry}

    async def collection(
        self, name: str, reading: Reading, only: Collection[str] | None = None
    ) -> Replica:
        """With `only`, the caller will read just those ids, and waits for no other's patch."""
        collections, arrival = self._mirror.collections, self._mirror.journal.version
        has_recalled = False
        while True:
            need, replica = collections.need(name, arrival), collections.servable(name)
            if replica and need == Need.NOTHING:
                return replica
            if replica and need == Need.PATCH:
                if await self.patch(replica, reading, only):
                    return replica
            elif need == Need.CRAWL and not has_recalled:
                has_recalled = True
                await self.recall_collection(name, reading)
            else:
                kind = Kind.CHECK if need == Need.CHECK else Kind.COLLECTION
                await self._wait(kind, {name: 0}, reading, replica is not None)

    async def patch(
        self, replica: Replica, reading: Reading, only: Collection[str] | None = None
    ) -> bool:
        """Bring in the contents that changes have named. True if none of `only` was among them."""
        collections, target = self._mirror.collections, self._mirror.journal.version
        if collections.is_outdated(replica):
            return False
        named = collections.named_since(replica, replica.version)
        if named and only is not None and named.isdisjoint(only):
            return not collections.is_behind(replica) or await self.patch(replica, reading)
        contents = await self.patches(replica, named, reading)
        if collections.held.get(replica.name) is replica and replica.version < target:
            collections.apply_named(replica, contents, target)
        return False

    async def patches(
        self, replica: Replica, ids: Collection[str], reading: Reading
    ) -> dict[str, Content | None]:
        table, is_inherited = self._mirror.patches, replica.is_inherited
        return _values(
            await self.current(
                table, ids, reading, has_copy=lambda _: True, accepts_inherited=is_inherited
            )
        )

    async def confirm(self, name: str, reading: Reading) -> None:
        """Wait until a held collection is known to have been current when the caller came."""
        collections = self._mirror.collections
        # A check may have begun too early, and the next may call for a crawl.
        for _ in range(3):
            await self._wait(Kind.CHECK, {name: 0}, reading, has_copy=True)
            if reading.began < collections.fresh_until(name):
                return

    async def recall_collection(self, name: str, reading: Reading) -> None:
        is_held = self._mirror.collections.servable(name)
        if is_held and self._scheduler.ticket_for(Kind.COLLECTION, name):
            return
        key = (Kind.COLLECTION, name)
        flight = self._recalls.get(key) or self._recalls.start(
            [key], lambda: self._listings.recall(name, self.fill_gaps)
        )
        # What one request finds missing must reach the planner in one turn, to share one crawl.
        # Work with no deadline, such as warming, counts as one request.
        async with self._barriers.of(reading if reading.demand.deadline < inf else None):
            was_found = await flight.join()
        reading.receipt.used_redis |= was_found

    async def fill_gaps(self, ids: Sequence[str]) -> dict[str, Content | None] | None:
        try:
            reading = Reading(Demand(urgent=True, cause=Cause.READERS))
            entries = await self.current(
                self._mirror.contents, ids, reading, has_copy=lambda _: True
            )
        except UpstreamError:
            return None
        return _values(entries)

    async def reload(
        self, kind: Kind, keys: Iterable[str], reading: Reading, *, is_forced: bool = False
    ) -> None:
        """Wait for one job on each key, though its copy may be current."""
        newer_than = inf if is_forced else -inf
        await self._wait(kind, dict.fromkeys(keys, 0), reading, False, newer_than=newer_than)

    async def rediscover(self, reading: Reading, newer_than: float = inf) -> None:
        """Ask the CMS for its schema, unless some process has since that time."""
        since = self._mirror.journal.version + 1 if newer_than == inf else 0
        has_copy = newer_than < inf
        await self._wait(Kind.SCHEMA, {SCHEMA_KEY: since}, reading, has_copy, newer_than=newer_than)

    def is_loading(self, name: str) -> bool:
        return any(self._scheduler.ticket_for(k, name) for k in (Kind.CHECK, Kind.COLLECTION))

    def load_behind(
        self,
        kind: Kind,
        keys: Iterable[str],
        candidates: Candidates = lambda key: (),
        cause: Cause = Cause.READERS,
    ) -> None:
        scheduler = self._scheduler
        for key in keys:
            if not (scheduler.ticket_for(kind, key) or scheduler.backoff.delay(kind, key)):
                scheduler.issue(kind, key, candidates(key)).causes.add(cause)

    async def _recall(
        self, table: EntryCache[Any], keys: list[str], inherited: bool, reading: Reading
    ) -> None:
        async def recall() -> bool:
            return bool(
                await self._sharing.recall(table, [key for *_, key in unasked], inherited=inherited)
            )

        # A look from before the latest change could miss what that change's recorder wrote.
        wanted = [(table.kind, inherited, self._mirror.journal.version, key) for key in keys]
        flights = {flight for each in wanted if (flight := self._recalls.get(each))}
        if unasked := [each for each in wanted if not self._recalls.get(each)]:
            flights.add(self._recalls.start(unasked, recall))
        for flight in flights:
            reading.receipt.used_redis |= await flight.join()

    async def _wait(
        self,
        kind: Kind,
        needs: Mapping[str, int],
        reading: Reading,
        has_copy: bool,
        candidates: Candidates = lambda key: (),
        *,
        newer_than: float = -inf,
    ) -> list[Ticket]:
        reading.receipt.fetched.add(self._source)
        tickets = self._take_tickets(kind, needs, reading, has_copy, candidates)
        for ticket in tickets:
            ticket.waiters += 1
            ticket.causes.add(reading.demand.cause)
            ticket.newer_than = max(ticket.newer_than, newer_than)
            if reading.demand.urgent:
                ticket.hurry()
        deadline = self._patience_ends(tickets, reading) if has_copy else reading.demand.deadline
        is_given_up = False
        try:
            async with asyncio.timeout_at(deadline if deadline < inf else None):
                for ticket in tickets:
                    await ticket.is_done.wait()
        except TimeoutError:
            raise self._still_loading(tickets) from None
        except asyncio.CancelledError:
            # Others will want a collection or a patch, but a client chooses what it looks up.
            is_given_up = kind in _LOOKUPS and not has_copy
            raise
        finally:
            for ticket in tickets:
                ticket.waiters -= 1
                if is_given_up:
                    self._scheduler.withdraw(ticket)
            jobs = {ticket.job for ticket in tickets if ticket.job}
            reading.receipt.upstream_calls += sum(job.calls for job in jobs)
        for ticket in tickets:
            if ticket.error and not self._is_overtaken_doubt(ticket):
                raise ticket.error.again()
        return tickets

    def _is_overtaken_doubt(self, ticket: Ticket) -> bool:
        """A purge that came while the job ran may settle it, so the caller should ask again."""
        if not (
            ticket.kind == Kind.COLLECTION and ticket.job and isinstance(ticket.error, Doubted)
        ):
            return False
        return self._mirror.journal.is_purged(ticket.key, ticket.job.version)

    def _still_loading(self, tickets: list[Ticket]) -> StillLoading:
        names = (
            n for t in tickets for n in ([t.key] if t.kind == Kind.COLLECTION else t.candidates)
        )
        states = self._mirror.states
        crawls = {n: states[n].progress for n in names if n in states and states[n].progress}
        progress = "".join(f" ('{name}': {each})" for name, each in list(crawls.items())[:3])
        return StillLoading(self._source, f"is still loading{progress}; try again shortly")

    def _take_tickets(
        self,
        kind: Kind,
        needs: Mapping[str, int],
        reading: Reading,
        has_copy: bool,
        candidates: Candidates,
    ) -> list[Ticket]:
        scheduler = self._scheduler
        for key, version in needs.items():
            changed_at = self._mirror.journal.collection_needs(key) * (kind == Kind.COLLECTION)
            delay = scheduler.backoff.delay(kind, key, version or changed_at)
            if delay and (has_copy or delay.binds_all):
                raise delay.error.again()
        if not reading.demand.may_fetch:
            raise Unavailable("Too many answers are waiting for a CMS (limits.pending_answers)")
        shared = {key: scheduler.ticket_for(kind, key, version) for key, version in needs.items()}
        # Only a client can ask for ever more keys, and only a client's request has a deadline.
        is_lookup = kind in _LOOKUPS and reading.demand.deadline < inf
        if joins_line := is_lookup and not all(shared.values()):
            self._require_place_in_line(reading)
        tickets = [
            each or scheduler.issue(kind, key, candidates(key)) for key, each in shared.items()
        ]
        if joins_line:
            self._in_line[reading] = tickets[-1]
        return tickets

    def _require_place_in_line(self, reading: Reading) -> None:
        """A request takes one place, however much it asks for."""
        is_waiting = self._scheduler.is_waiting_for_a_slot
        self._in_line = {
            each: ticket for each, ticket in self._in_line.items() if is_waiting(ticket)
        }
        if (
            reading not in self._in_line
            and len(self._in_line) >= self._settings.limits.upstream_queue
        ):
            raise UpstreamBusy(
                self._source, "has too many requests waiting (limits.upstream_queue)"
            )

    def _patience_ends(self, tickets: list[Ticket], reading: Reading) -> float:
        """Counted from the refetch's start, so that its slowness is not paid by every reader."""
        records = self._mirror.journal.records
        started = max(records[-1].seen_at if records else 0, *(each.issued for each in tickets))
        return min(started + self._settings.cache.refetch_wait, reading.demand.patience_ends)


def _values(entries: Mapping[str, Entry[Content | None]]) -> dict[str, Content | None]:
    return {key: entry.value for key, entry in entries.items()}
