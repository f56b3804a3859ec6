"""Not believing at once a CMS that has lost most of its contents, as one does during a restore.

A process may hold too little to tell. So one that doubts says so in Redis, and one that finds a
collection emptied weighs that against the collections in Redis too.
"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from proxy import clock
from proxy.core.content import Content
from proxy.core.errors import Doubted, OutOfMemory, UpstreamError
from proxy.query.collection import Collection
from proxy.sources.schema import Schema
from proxy.store.entries import Kind
from proxy.store.mirror import Mirror
from proxy.store.replica import Replica
from proxy.store.values import SCHEMA_KEY
from proxy.sync.demands import Demands
from proxy.sync.listings import Listings
from proxy.sync.sharing import Sharing
from proxy.sync.vendor import Vendor

FEWEST = 10
SAMPLE = 10
# A doubt in Redis counts for this long unless it is said again, since its process may have died.
SHARED_SECONDS = 10
_KEY = "all"

Fetch = Callable[[Sequence[str]], Awaitable[Mapping[str, Content | None]]]


class _Removal(NamedTuple):
    at: float
    contents: int
    out_of: int


class _Loss(NamedTuple):
    since: float
    collection: str
    contents: int


class Doubt:
    def __init__(
        self, mirror: Mirror, vendor: Vendor, sharing: Sharing, listings: Listings, demands: Demands
    ) -> None:
        self._mirror = mirror
        self._vendor = vendor
        self._sharing = sharing
        self._listings = listings
        self._demands = demands
        self._is_shared = False
        self._believed: list[_Removal] = []
        """The recent ones, as a CMS may be emptied bit by bit."""

    async def about(self, lost_by: Mapping[Replica, int], fetch: Fetch) -> dict[str, Doubted]:
        """Those of the collections whose removals, which no webhook named, must wait."""
        states, grace = self._mirror.states, self._vendor.settings.removal_grace
        vanished = {e.name: count for e, count in lost_by.items() if self._is_telling(e.name)}
        losses = {n: count for n, count in vanished.items() if count and not self._is_purged(n)}
        if not (losses and grace):
            return {}
        earlier = self._own() or await self._anothers()
        since = earlier.since if earlier else clock.now()
        if clock.now() >= since + grace:
            self._believed.clear()
            return {}
        known = {name: each.vanished for name, each in states.items() if each.vanished}
        known |= vanished
        # A restore is not over while contents keep coming back, or while a type is still missing.
        is_restoring = any(count < states[name].vanished for name, count in losses.items()) or (
            earlier and self._is_any_emptied(losses)
        )
        if not (is_restoring or self.is_most(known) or await self._is_widespread(known, fetch)):
            self._believed.append(_Removal(clock.now(), sum(losses.values()), self._loaded()))
            return {}
        # A crawl may have replaced a copy while its loss was being weighed.
        held = self._mirror.collections.held
        for name in losses.keys() & {each.name for each in lost_by if held.get(each.name) is each}:
            if not states.has_doubt:
                self._mirror.stream.interrupt()
            states[name].vanished, states[name].doubted_since = losses[name], since
            states[name].needs_crawl = True
        return {name: self._error(_Loss(since, name, count)) for name, count in losses.items()}

    async def standing(self) -> Doubted | None:
        """While there is one, that the CMS lacks something is no answer, and is not cached."""
        loss = self._own() or await self._anothers()
        return self._error(loss) if loss else None

    async def share(self) -> None:
        """Called every second or so, which also puts it back after a flush."""
        if (loss := self._own()) or self._is_shared:
            said = {"loss": loss and list(loss), "until": clock.now() + SHARED_SECONDS}
            await self._sharing.save_json(Kind.DOUBT, {_KEY: said})
        self._is_shared = loss is not None

    def keeps_schema(self, new: Schema) -> bool:
        """Whether to go on with the last one, as this lacks types that may only be out of sight."""
        mirror, old = self._mirror, self._mirror.own_discovery
        lost = {n for n in old.schema.collections if _is_lost(n, old.schema, new)} if old else set()
        sizes = {n: len(c.contents) for n, c in self._telling().items() if n in lost}
        is_doubtful = bool(lost & new.undiscovered.keys()) or self.is_most(sizes)
        is_doubtful |= bool(new.incomplete and old and not old.schema.incomplete)
        if not (is_doubtful or new.undiscovered or new.incomplete):
            mirror.schema_doubted_since = None
            return False
        since = mirror.schema_doubted_since = mirror.schema_doubted_since or clock.now()
        return (
            is_doubtful
            and clock.now() < since + self._vendor.settings.removal_grace
            and not mirror.journal.is_purged(None, mirror.schemas.held[SCHEMA_KEY].version)
        )

    def is_most(self, vanished: Mapping[str, float]) -> bool:
        oldest = clock.now() - self._vendor.settings.removal_grace
        self._believed = [each for each in self._believed if each.at > oldest]
        now, loaded = sum(vanished.values()), self._loaded()
        # What has been added since makes up for them.
        shrunk_by = max([0, *(each.out_of - loaded for each in self._believed)])
        lately = min(shrunk_by, sum(each.contents for each in self._believed))
        return now > 0 and now + lately >= FEWEST and 2 * (now + lately) > loaded + lately

    def _own(self) -> _Loss | None:
        states = self._mirror.states.items()
        return min(
            (_Loss(s.doubted_since, n, s.vanished) for n, s in states if s.vanished), default=None
        )

    async def _anothers(self) -> _Loss | None:
        said = (await self._sharing.recall_json(Kind.DOUBT, [_KEY])).get(_KEY)
        if self._is_shared or not (said and said["loss"]):
            return None
        loss = _Loss(*said["loss"])
        until = min(said["until"], loss.since + self._vendor.settings.removal_grace)
        return loss if clock.now() < until else None

    def _is_any_emptied(self, vanished: Mapping[str, int]) -> bool:
        held = self._mirror.collections.held
        return any(2 * vanished[n] > len(held[n].contents) for n in held.keys() & vanished)

    async def _recall_the_rest(self) -> None:
        schema, held = self._mirror.last_schema, self._mirror.collections.held
        for name in [each for each in (schema.collections if schema else ()) if each not in held]:
            with suppress(OutOfMemory):
                await self._listings.recall(name, self._demands.fill_gaps)

    async def _is_widespread(self, known: Mapping[str, int], fetch: Fetch) -> bool:
        """Collections are read one by one, so a small one may be the first to be found empty."""
        if not self._is_any_emptied(known):
            return False
        await self._recall_the_rest()
        loaded = {n: each.contents for n, each in self._telling().items()}
        others = {name: len(each) for name, each in loaded.items() if each and name not in known}
        if not (others and self.is_most({**others, **known})):
            return False
        estimates: dict[str, float] = dict(known)
        for name, size in others.items():
            with suppress(UpstreamError):
                found = await fetch(list(islice(loaded[name], 0, None, -(-size // SAMPLE))))
                estimates[name] = size * sum(not each for each in found.values()) / len(found)
        return self.is_most(estimates)

    def _loaded(self) -> int:
        return sum(len(each.contents) for each in self._telling().values())

    def _telling(self) -> dict[str, Collection]:
        loaded = self._mirror.collections.loaded()
        return {name: each for name, each in loaded.items() if self._is_telling(name)}

    def _is_telling(self, name: str) -> bool:
        discovery = self._mirror.own_discovery
        return not (discovery and self._vendor.adapter.vanishes_in_bulk(discovery.schema, name))

    def _is_purged(self, name: str) -> bool:
        """Or read with a new token, which may well see less."""
        replica = self._mirror.collections.held.get(name)
        if replica is None or replica.is_inherited:
            return True
        return self._mirror.journal.is_purged(name, replica.version)

    def _error(self, loss: _Loss) -> Doubted:
        since, name, count = loss
        left = max(0, since + self._vendor.settings.removal_grace - clock.now())
        reason = (
            f"has lost most of its contents at once, {count:,} of them in '{name}', as if it were "
            f"being restored. The old copies are served for {left:.0f} s more "
            "(removal_grace); purge the source to accept the removal now"
        )
        return Doubted(self._vendor.settings.name, reason)


def _is_lost(name: str, old: Schema, new: Schema) -> bool:
    """Where fields are inferred from contents, a type that is emptied loses them all."""
    return not new.has_type(name) or bool(old.fields_of(name) and not new.fields_of(name))
