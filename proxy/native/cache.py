"""What a reader gets of one source's own API.

| The copy is | A reader gets |
|---|---|
| fresh | it |
| outdated or expired | a refetch; if that fails or is slow, the copy, marked stale |
| missing | the fetch, or its failure |

One process makes the call, under a lease, and the others find the answer in Redis.
"""

import asyncio
from contextlib import suppress
from functools import partial
from math import inf
from typing import NamedTuple
from weakref import WeakValueDictionary

from cachetools import LRUCache
from xxhash import xxh3_128_hexdigest

from proxy import clock
from proxy.config.settings import Settings
from proxy.core.errors import (
    OutOfMemory,
    ProxyError,
    StillLoading,
    Unavailable,
    UpstreamBusy,
    UpstreamError,
)
from proxy.core.native import NativeRequest, Scope
from proxy.native.copies import Copy
from proxy.native.freshness import Freshness
from proxy.native.guard import permit
from proxy.native.relay import Relay
from proxy.sources.schema import Schema
from proxy.store.entries import Entry, Kind
from proxy.sync.reading import Cause, Demand, Reading
from proxy.sync.single_flight import Flight, SingleFlight
from proxy.sync.source import Source
from proxy.tasks import Tasks

RETRY_SECONDS = 1
# How long a reader who has a copy waits for a CMS that failed the last time.
BRIEF_WAIT = 0.25

_OVERHEAD = 1500


class _Outcome(NamedTuple):
    copy: Copy | None
    """After a failure, the old one."""
    failure: ProxyError | None = None
    calls: int = 0


class NativeCache:
    def __init__(self, settings: Settings, source: Source, tasks: Tasks) -> None:
        self._source = source
        self._settings = settings.cache
        self.freshness = Freshness(settings, source)
        self._relay = Relay(settings, source)
        self._flights: SingleFlight[_Outcome] = SingleFlight(tasks)
        self._deserted: set[str] = set()
        """The flights for new URLs whose callers have all hung up."""
        self._held: WeakValueDictionary[str, Copy] = WeakValueDictionary()
        """Ready answers own their copies, so the one bound on memory serves for both."""
        room = settings.cache.entry_bytes // 4
        self._latest: LRUCache[str, Copy] = LRUCache(
            room, lambda copy: min(len(copy.gzipped) + _OVERHEAD, room)
        )
        """Owns those that no answer has been built from, as when the reader gave up."""

    def clear(self) -> None:
        self._latest.clear()

    async def read(self, request: NativeRequest, reading: Reading) -> Copy:
        source, receipt = self._source, reading.receipt
        schema = await permit(source, request, reading)
        # The schema's age says nothing of the answer's.
        receipt.stale.clear()
        name = self._name_of(request)
        copy = self._held.get(name)
        if not (copy and self.freshness.is_fresh(copy)):
            copy = await self._renewed(name, request, schema, reading)
        if source.mirror.states.has_doubt:
            receipt.stale.add(source.name)
        receipt.expires = self.freshness.until(copy) if copy.is_reusable else 0
        self._keep_watched(copy.scope)
        return copy

    async def copy_of(self, request: NativeRequest) -> Copy | None:
        """What the process or Redis holds, fresh or not. The CMS is not called."""
        return await self._recall(self._name_of(request))

    def _name_of(self, request: NativeRequest) -> str:
        settings = self._source.settings
        address = settings.graphql_url if request.graphql else ""
        return xxh3_128_hexdigest(
            repr((self._source.shared.keys.fingerprint, address, request)).encode()
        )

    def _keep_watched(self, scope: Scope) -> None:
        """Only loaded collections are checked for changes."""
        collections = self._source.mirror.collections
        for name in self.freshness.collections(scope):
            if replica := collections.held.get(name):
                replica.read_at = clock.now()
            elif not self._source.mirror.states[name].failure:
                self._source.syncer.demands.load_behind(Kind.COLLECTION, [name])

    async def _renewed(
        self, name: str, request: NativeRequest, schema: Schema, reading: Reading
    ) -> Copy:
        source, receipt, old = self._source, reading.receipt, self._held.get(name)
        is_pointless = old and (source.mirror.states.has_doubt or clock.now() < old.retry_at)
        if old and is_pointless and self.freshness.may_stand_in(request, old):
            receipt.stale.add(source.name)
            return old
        # A fetch from before a change is no use after it.
        key = f"{name} {source.journal.changed_at}"
        if (flight := self._flights.get(key)) is None:
            if not (old or reading.demand.may_fetch):
                raise Unavailable("Too many answers are waiting for a CMS (limits.pending_answers)")
            flight = self._flights.start([key], partial(self._renew, key, name, request, schema))
        self._deserted.discard(key)
        try:
            copy, failure, calls = await self._wait_for(flight, name, request, reading.demand)
        except asyncio.CancelledError:
            if not (old or flight.waiters or flight.task.done()):
                self._deserted.add(key)
            raise
        receipt.upstream_calls += calls
        receipt.used_redis = True
        if calls or failure:
            receipt.fetched.add(source.name)
        if copy and not failure:
            return copy
        if copy and self.freshness.may_stand_in(request, copy):
            receipt.stale.add(source.name)
            return copy
        assert failure
        raise failure.again()

    async def _wait_for(
        self, flight: Flight[_Outcome], name: str, request: NativeRequest, demand: Demand
    ) -> _Outcome:
        """Patience counts from the refetch's start, so not every reader pays for a slow one."""
        old = self._held.get(name)
        is_failing = (old and old.retry_at) or self._source.vendor.upstream.breaker.last_failure
        patience = min(self._settings.refetch_wait, BRIEF_WAIT if is_failing else inf)
        limits = min(flight.started + patience, demand.patience_ends), demand.deadline
        for limit in limits if demand.urgent else (None,):
            with suppress(TimeoutError):
                async with asyncio.timeout_at(limit):
                    return await flight.join()
            # By now the flight may have found a copy in Redis.
            if (old := self._held.get(name)) and self.freshness.may_stand_in(request, old):
                break
        return _Outcome(
            old, StillLoading(self._source.name, "is slow to answer; try again shortly")
        )

    async def _renew(self, key: str, name: str, request: NativeRequest, schema: Schema) -> _Outcome:
        shared, old = self._source.shared, self._held.get(name)
        try:
            while True:
                async with shared.leases.turn([f"{Kind.NATIVE} {key}"]) as is_mine:
                    old = await self._recall(name) or old
                    if old and self.freshness.is_fresh(old):
                        return _Outcome(old)
                    if is_mine:
                        copy, calls = await self._relay.fetch(
                            request, schema, partial(self._require_wanted, key), is_known=bool(old)
                        )
                        await self._refuse_if_doubtful(request, old, copy)
                        await self._keep(name, old, copy)
                        return _Outcome(copy, calls=calls)
        except (UpstreamError, OutOfMemory) as error:
            failure = error.detached()
            if old and not isinstance(failure, UpstreamBusy):
                old.retry_at = clock.now() + RETRY_SECONDS
            return _Outcome(old, failure)
        finally:
            self._deserted.discard(key)

    def _require_wanted(self, key: str) -> None:
        if key in self._deserted and (flight := self._flights.get(key)):
            self._flights.forget(flight)
            raise Unavailable("Nobody is waiting for this answer")

    async def _refuse_if_doubtful(
        self, request: NativeRequest, old: Copy | None, new: Copy
    ) -> None:
        """A CMS that is being restored answers with nothing, and only a check can tell."""
        source = self._source
        if not (new.is_empty and source.settings.removal_grace):
            return
        has_emptied = old and old.is_reusable and not old.is_empty
        if old and has_emptied and not self.freshness.shows_removed(request, old):
            loaded = source.mirror.collections.loaded()
            reading = Reading(Demand(urgent=True, cause=Cause.READERS))
            with suppress(UpstreamError):
                await source.syncer.demands.reload(Kind.CHECK, loaded, reading, is_forced=True)
        if doubt := await source.syncer.doubt.standing():
            raise doubt

    async def _recall(self, name: str) -> Copy | None:
        async for _, entry in self._source.shared.store.read(Kind.NATIVE, [name]):
            self._hold(name, Copy.from_stored(entry))
        return self._held.get(name)

    async def _keep(self, name: str, old: Copy | None, new: Copy) -> None:
        if not (new.is_reusable or (old and old.is_reusable)):
            return
        if old and old.digest == new.digest:
            new.was_repeated = not self.freshness.is_outdated(old)
        self._hold(name, new)
        await self._source.shared.store.write_within(
            self._settings.native_bytes,
            Kind.NATIVE,
            name,
            Entry(new.stored(), new.version, new.fetched_at),
            self._source.mirror.ages.lifetime + self.freshness.reread,
        )

    def _hold(self, name: str, copy: Copy) -> None:
        """Unless it was overtaken on its way here."""
        held = self._held.get(name)
        if not held or (copy.version, copy.fetched_at) > (held.version, held.fetched_at):
            self._held[name] = self._latest[name] = copy
