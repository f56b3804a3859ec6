"""The parts of one source's syncer, put together."""

import asyncio
from collections.abc import Sequence

from proxy.config.settings import Settings, SourceSettings
from proxy.core.change import UNNAMED, Change, Revision
from proxy.core.query import ALL
from proxy.query.search import Scope
from proxy.redis.shared import Shared
from proxy.sources.adapter import UNEXPECTED_SHAPE, Finding, Webhook
from proxy.sources.schema import SchemaOutdated
from proxy.store.mirror import Mirror
from proxy.sync.check import Checking
from proxy.sync.commit import Writer
from proxy.sync.context import Context
from proxy.sync.crawl import Crawling
from proxy.sync.demands import Demands
from proxy.sync.doubt import Doubt
from proxy.sync.fetch import Fetching
from proxy.sync.job import Job
from proxy.sync.listings import Listings
from proxy.sync.plan import Way
from proxy.sync.reading import Cause
from proxy.sync.rehearsal import Rehearsal
from proxy.sync.rounds import Rounds
from proxy.sync.scheduler import Scheduler
from proxy.sync.sharing import Sharing
from proxy.sync.timetable import Timetable
from proxy.sync.vendor import Vendor
from proxy.tasks import Tasks


class Syncer:
    def __init__(
        self,
        settings: Settings,
        source: SourceSettings,
        mirror: Mirror,
        shared: Shared,
        tasks: Tasks,
    ) -> None:
        self.vendor = Vendor(source, mirror, shared, settings.limits.upstream_bytes)
        self.timetable = Timetable(settings, mirror, self.vendor)
        self.sharing = Sharing(source.name, mirror, shared)
        usual_search = Scope(ALL, (), self.vendor.adapter.bookkeeping)
        self.listings = Listings(source.name, mirror, shared, self.sharing, usual_search, tasks)
        self._mirror = mirror
        self._scheduler = Scheduler(
            mirror, self.vendor, self.timetable, tasks, lambda job: self._ways[job.way](job)
        )
        self.demands = Demands(
            source.name, settings, mirror, self.sharing, self.listings, self._scheduler, tasks
        )
        self.doubt = Doubt(mirror, self.vendor, self.sharing, self.listings, self.demands)
        self._context = context = Context(
            settings.limits,
            mirror,
            self.vendor,
            self.timetable,
            self.doubt,
            self.demands,
            self.sharing,
            self.listings,
            shared.log,
            shared.keys,
            shared.leases,
        )
        self._fetching = fetching = Fetching(context)
        writer = Writer(context, fetching)
        self.crawling = Crawling(context, fetching, writer)
        checking = Checking(context, fetching, writer)
        self.rounds = Rounds(context, fetching)
        self._ways = {
            Way.DISCOVER: fetching.discover,
            Way.BATCH: fetching.batch,
            Way.PUSHDOWN: fetching.push_down,
            Way.CHECK: checking.check,
            Way.RECHECK: checking.check,
            Way.CRAWL: self.crawling.crawl,
        }

    def start_over(self) -> None:
        """What is being read with the last token must not be stored as the new one's."""
        self.crawling.drop_unfinished()
        self._scheduler.start_over()

    async def read_webhook(self, webhook: Webhook) -> Change:
        """What an authentic event names. The adapter may need a call to tell."""
        discovery = self._mirror.own_discovery
        with self.vendor.adapter_for(self._errand(Cause.WEBHOOKS)) as adapter:
            try:
                return await adapter.read_webhook(webhook, discovery.schema if discovery else None)
            except (*UNEXPECTED_SHAPE, SchemaOutdated):
                return UNNAMED

    async def undelivered(self, awaited: Sequence[Revision]) -> list[Revision]:
        with self.vendor.adapter_for(self._errand(Cause.WEBHOOKS)) as adapter:
            return await adapter.undelivered(awaited)

    async def diagnose(self) -> list[Finding]:
        return await self._fetching.call(
            self._errand(), lambda adapter, schema: adapter.diagnose(schema)
        )

    def rehearsal(self) -> Rehearsal:
        return Rehearsal(self._context, self._fetching, self._errand)

    def stop(self) -> None:
        """No further job is started."""
        self._scheduler.close()

    def _errand(self, cause: Cause = Cause.BACKGROUND) -> Job:
        """For calls whose answers are not cached, and so need no plan."""
        now = asyncio.get_running_loop().time()
        return Job(Way.BATCH, (), self._mirror.journal.version, now, urgent=True, cause=cause)
