"""One source: its store, its syncer and its part of Redis."""

import asyncio
from collections.abc import Awaitable, Iterable, Sequence
from contextlib import suppress

from proxy.config.settings import Settings, SourceSettings
from proxy.core.change import merge
from proxy.core.errors import OutOfMemory, ProxyError
from proxy.redis.connection import Pool
from proxy.redis.pubsub import PubSub
from proxy.redis.shared import Shared
from proxy.sources.schema import Schema
from proxy.store.entries import Kind
from proxy.store.log_entries import Reason
from proxy.store.mirror import Mirror
from proxy.store.replica import Replica
from proxy.store.values import SCHEMA_KEY
from proxy.sync.lookup import Lookup
from proxy.sync.read_through import ReadThrough
from proxy.sync.reading import Cause, Demand, Reading
from proxy.sync.syncer import Syncer
from proxy.tasks import Tasks


class Source:
    def __init__(
        self,
        settings: Settings,
        source: SourceSettings,
        pool: Pool,
        pubsub: PubSub,
        tasks: Tasks,
    ) -> None:
        self.name = source.name
        self.webhook_refused_at = 0.0
        self.mirror = Mirror(settings, source)
        self.journal, self.stream = self.mirror.journal, self.mirror.stream
        self.shared = Shared(settings, source, self.mirror, pool, pubsub, tasks)
        self.log = self.shared.log
        self.syncer = Syncer(settings, source, self.mirror, self.shared, tasks)
        self.vendor, self.timetable = self.syncer.vendor, self.syncer.timetable
        self.read = ReadThrough(self.mirror, self.syncer)
        self.by_id = Lookup(self.mirror, self.syncer, self.read).find

    @property
    def settings(self) -> SourceSettings:
        return self.vendor.settings

    def follow(self, settings: SourceSettings) -> None:
        """Take on new secrets. A new token may see other contents, so all is refreshed."""
        keys = self.shared.keys
        before = keys.fingerprint
        self.vendor.follow(settings)
        keys.follow(settings)
        if keys.fingerprint != before:
            self.mirror.mark_all_inherited()
            self.syncer.start_over()

    def type_of(self, content_id: str) -> str | None:
        """If a copy is held, or the id reveals it."""
        content = self.mirror.old_copy(content_id)
        return content.type if content else self.vendor.type_of(content_id)

    def unread_among(self, ids: Iterable[str]) -> set[str]:
        """Those that were left out, or are of a type that could not be discovered."""
        types, left_out = self.mirror.undiscovered, self.mirror.states.left_out
        if not types:
            return left_out.keys() & ids if left_out else set()
        return {each for each in ids if each in left_out or self.vendor.type_of(each) in types}

    async def current_schema(self, reading: Reading) -> Schema:
        """Never an outdated one."""
        demands, schemas = self.syncer.demands, self.mirror.schemas
        entries = await demands.current(schemas, [SCHEMA_KEY], reading, accepts_inherited=False)
        return entries[SCHEMA_KEY].value.schema

    async def rediscover(self) -> None:
        """Ask the CMS, whatever is cached."""
        await self.syncer.demands.rediscover(Reading())

    async def recall_whole(self, names: Iterable[str]) -> bool:
        """Hold those that Redis has all of, with no call to the CMS. True if there were any."""

        async def leave_gaps(ids: Sequence[str]) -> None:
            return None

        listings, held = self.syncer.listings, self.mirror.collections.held
        cold = await listings.listed([name for name in names if name not in held])
        for name in cold:
            with suppress(OutOfMemory):
                await listings.recall(name, leave_gaps)
        return any(name in held for name in cold)

    async def load(self, name: str, reading: Reading | None = None) -> Replica:
        """Wait, however long, for a copy that is current and confirmed."""
        collections, demands = self.mirror.collections, self.syncer.demands
        reading = reading or Reading()
        self.timetable.read_at, replica = reading.began, collections.servable(name)
        if replica is None or collections.is_outdated(replica):
            await demands.reload(Kind.COLLECTION, [name], reading)
        replica = await demands.collection(name, reading)
        if replica.is_inherited or reading.began >= collections.fresh_until(name):
            await demands.confirm(name, reading)
        return await demands.collection(name, reading)

    async def refresh(self, since: int) -> set[str]:
        """Bring what is loaded up to date, and fetch what was named after a version.

        Gives the loaded collections that are not up to date after all. Raises ProxyError if a
        change of model could not be read.
        """
        records = self.journal.since(since)
        change = merge(record.change for record in records)
        named = merge(record.change for record in records if not record.findings).items
        ids = {each.id for each in named if each.type is None or self.settings.serves(each.type)}
        # Readers will want a few contents at once. Crawls give way until one waits for them.
        needs_crawl = (
            change.everything or change.types or (change.unnamed and not self.vendor.can_catch_up())
        )
        is_announced = any(r.reason not in (Reason.UNANNOUNCED, Reason.START) for r in records)
        cause = Cause.WEBHOOKS if is_announced else Cause.BACKGROUND
        reading, demands = Reading(Demand(urgent=not needs_crawl, cause=cause)), self.syncer.demands
        if change.everything:
            await self.current_schema(reading)
        names = list(self.mirror.collections.loaded())
        # The items first, so that one batch serves every collection.
        _, schema, *collections = await asyncio.gather(
            _fails(demands.current(self.mirror.patches, ids, reading, accepts_inherited=False)),
            _fails(self.current_schema(reading) if change else asyncio.sleep(0)),
            *(_fails(demands.collection(name, reading)) for name in names),
        )
        if not self.log.is_in_doubt:
            for replica in list(self.mirror.collections.held.values()):
                await self.syncer.listings.relist_if_behind(replica)
        failures = zip(names, collections, strict=True)
        return {n for n, failed in failures if failed or schema or self.mirror.states[n].vanished}

    async def poll(self, names: Iterable[str]) -> None:
        """Ask the CMS what has changed in loaded collections, and record what is found."""
        await self.syncer.demands.reload(Kind.CHECK, names, Reading(), is_forced=True)


async def _fails(work: Awaitable[object]) -> bool:
    try:
        await work
    except ProxyError:
        return True
    return False
