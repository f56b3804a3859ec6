"""The job that reads whole collections.

A crawl is stamped with the version at its start, and the contents named since are patched in after
it. So it lands, and is right, however much is published meanwhile. One that fails is kept, and the
next job goes on with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from proxy import clock
from proxy.config.settings import SourceSettings
from proxy.core.content import Content
from proxy.core.errors import Doubted, OutOfMemory, UpstreamError
from proxy.core.pacing import in_steps
from proxy.sources.adapter import Adapter
from proxy.sources.schema import ALL_TYPES, Schema
from proxy.sources.walk import Walk
from proxy.store.collections import Need
from proxy.store.entries import Entry, Kind
from proxy.store.journal import MAX_RECORDS
from proxy.store.log_entries import FeedPosition
from proxy.store.replica import Replica
from proxy.store.states import CrawlProgress
from proxy.sync.commit import Writer
from proxy.sync.context import Context
from proxy.sync.fetch import Fetching
from proxy.sync.job import Job
from proxy.sync.room import CONTENT_OVERHEAD, Take

# After so many tries that got no further, a pass over several types is given up for one each.
MAX_STALLS = 2


@dataclass(eq=False)
class _Crawl:
    replicas: dict[str, Replica]
    walk: Walk
    version: int
    schema_digest: str
    began: float
    worked: float = 0
    """The seconds spent on it, without its pauses."""
    stalls: int = 0


class Crawling:
    def __init__(self, context: Context, fetching: Fetching, writer: Writer) -> None:
        self._context = context
        self._fetching = fetching
        self._writer = writer
        self._journal = context.mirror.journal
        self._states = context.mirror.states
        self._collections = context.mirror.collections
        self._unfinished: dict[str, _Crawl] = {}

    async def crawl(self, job: Job) -> None:
        """One at a time each, or steady publishing would start them faster than they end."""
        context, missing = self._context, list(job.keys)
        while missing:
            async with context.turn(Kind.COLLECTION, [(name, 0) for name in missing]) as mine:
                listed = await context.listings.listed(missing)
                for name in missing:
                    await self._recall(name, job, is_listed=name in listed)
                await self._crawl_apart([name for name in missing if name in mine], job)
            missing = [name for name in missing if not job.has_ended(name)]

    def drop_unfinished(self) -> None:
        for crawl in set(self._unfinished.values()):
            self._drop(crawl)

    def drop_interrupted(self) -> None:
        for name, crawl in list(self._unfinished.items()):
            if not self._context.demands.is_loading(name):
                self._drop(crawl)

    async def _recall(self, name: str, job: Job, *, is_listed: bool) -> None:
        context = self._context
        try:
            was_recalled = is_listed and await context.listings.recall(
                name, context.demands.fill_gaps
            )
        except OutOfMemory as error:
            job.failures[name] = error.detached()
            return
        if (was_recalled or not job.is_forced) and self._will_do(name, job):
            job.entries[name] = _LANDED
            if crawl := self._unfinished.get(name):
                self._drop(crawl)

    def _will_do(self, name: str, job: Job) -> bool:
        timetable, replica = self._context.timetable, self._collections.servable(name)
        if replica is None or self._collections.need(name, job.version) == Need.CRAWL:
            return False
        if timetable.can_check(name):
            return True
        is_behind = replica.value and replica.checked < min(job.version, self._journal.unnamed_at)
        due = min(timetable.check_due(name), timetable.crawl_due(name))
        state = self._states[name]
        return clock.now() < due and not (is_behind or state.failure or state.suspects)

    async def _crawl_apart(self, names: list[str], job: Job) -> None:
        """In one pass if that works, and else so that one collection's fault is not another's."""
        while names := [name for name in names if not job.has_ended(name)]:
            crawl = await self._crawl_for(names, job)
            try:
                await self._finish(crawl, job)
            except (UpstreamError, OutOfMemory) as error:
                failure = error.detached()
            else:
                continue
            is_split = await self._is_worth_splitting(crawl, failure, job)
            if is_split or isinstance(failure, OutOfMemory):
                self._drop(crawl)
            for name in crawl.replicas:
                if is_split:
                    await self._crawl_apart([name], job)
                else:
                    job.failures[name] = failure

    async def _is_worth_splitting(self, crawl: _Crawl, error: Exception, job: Job) -> bool:
        names = list(crawl.replicas)
        if len(names) == 1 or not isinstance(error, UpstreamError):
            return len(names) > 1
        if not error.may_be_one_row:
            return error.may_be_one_type
        if crawl.walk.rows and crawl.stalls < MAX_STALLS:
            return False
        return any([await self._fetching.is_answering(job, name) for name in (names[0], names[-1])])

    async def _crawl_for(self, names: list[str], job: Job) -> _Crawl:
        """One that was interrupted, if it is still any good, or else a new one."""
        discovery = await self._fetching.discovery(job)
        for crawl in {self._unfinished[name] for name in names if name in self._unfinished}:
            is_purged = any(map(self._collections.is_outdated, crawl.replicas.values()))
            if crawl.schema_digest == discovery.digest and not is_purged:
                return crawl
            self._drop(crawl)
        version, cursor, schema = self._journal.version, self._latest_cursor(), discovery.schema
        known = [name for name in names if schema.has_type(name)]
        empty = self._context.listings.new_collection
        crawl = _Crawl(
            {n: Replica(n, empty(n), version, 0, discovery.digest, cursor) for n in names},
            Walk(self._context.vendor.adapter.lists(schema, known, bare=False) if known else []),
            version,
            discovery.digest,
            clock.now(),
        )
        self._unfinished.update(dict.fromkeys(names, crawl))
        self._journal.pins[crawl] = version
        self._note_progress(crawl)
        return crawl

    async def _finish(self, crawl: _Crawl, job: Job) -> None:
        began, rows, pages = clock.now(), crawl.walk.rows, job.pages
        try:
            with self._context.listings.room.loading(list(crawl.replicas)) as take:
                too_large = await self._read(crawl, job, take)
        except UpstreamError:
            crawl.stalls = 0 if crawl.walk.rows > rows else crawl.stalls + 1
            job.is_wasted |= crawl.stalls > 0 and job.pages > pages + 1
            raise
        finally:
            crawl.worked += clock.now() - began
        if too_large:
            await self._land(crawl, Replica(too_large, None, self._journal.version, 0), job)
        elif crawl.walk.is_done and self._is_current(crawl):
            for replica in crawl.replicas.values():
                await self._complete(crawl, replica, job)
            for replica in crawl.replicas.values():
                await self._land(crawl, replica, job)
        self._drop(crawl)

    async def _read(self, crawl: _Crawl, job: Job, take: Take) -> str | None:
        """To the end, or until the model changes. Gives a collection that proves too large."""
        walk, limit = crawl.walk, self._context.limits.collection_contents
        about = next(iter(crawl.replicas)) if len(crawl.replicas) == 1 else None
        while not walk.is_done and self._is_current(crawl):
            await self._fetching.call(job, partial(self._step, crawl, take), about)
            job.pages += 1
            self._note_progress(crawl)
            counted = walk.total if about and walk.total else 0
            for replica in crawl.replicas.values():
                if max(len(replica.contents), counted) > limit:
                    return replica.name
        return None

    async def _step(
        self,
        crawl: _Crawl,
        take: Take,
        adapter: Adapter[SourceSettings],
        schema: Schema,
    ) -> None:
        if self._is_current(crawl):
            await self._put_page(crawl, (await crawl.walk.step(adapter, schema)).contents, take)

    def _is_current(self, crawl: _Crawl) -> bool:
        discovery = self._context.mirror.own_discovery
        return discovery is None or discovery.digest == crawl.schema_digest

    async def _put_page(self, crawl: _Crawl, page: Sequence[Content], take: Take) -> None:
        serves, held = self._context.vendor.settings.serves, self._collections.held
        async for step in in_steps(page):
            for content in step:
                replica = crawl.replicas.get(content.type) or crawl.replicas.get(ALL_TYPES)
                if replica and serves(content.type):
                    # Reusing what is unchanged keeps its templates, and halves the memory.
                    old = held.get(replica.name, replica).contents.get(content.id)
                    if not content.same_as(old):
                        take(content.size + CONTENT_OVERHEAD)
                    replica.put(content.id, old if content.same_as(old) else content)
        for name, replica in crawl.replicas.items():
            if replica.value:
                packer = self._context.listings.packing(name).packer
                take(-await packer.pack_loose(replica.value))

    async def _complete(self, crawl: _Crawl, replica: Replica, job: Job) -> None:
        """Keep the old copy of what could not be read, and come within reach of the capped log."""
        name, old = replica.name, self._collections.held.get(replica.name)
        left_out = [
            each
            for each in crawl.walk.left_out
            if each.id not in replica.contents and name in (each.collection or name, ALL_TYPES)
        ]
        missing = old.contents.keys() - replica.contents.keys() if old and left_out else set()
        self._states.leave_out((), in_place_of=replica.contents)
        self._states.replace_left_out(name, left_out)
        if missing:
            for each in (await self._fetching.by_id(job, sorted(missing))).items():
                replica.put(*each)
        is_far_behind = len(self._journal.since(replica.version)) > MAX_RECORDS // 2
        if is_far_behind and not self._collections.is_outdated(replica):
            version = self._journal.version
            named = self._collections.named_since(replica, replica.version)
            for each in (
                await self._context.demands.patches(replica, named, job.reading())
            ).items():
                replica.put(*each)
            replica.version = replica.listed = version

    async def _land(self, crawl: _Crawl, replica: Replica, job: Job) -> None:
        replica.fetched_at = replica.saved_at = clock.now()
        # Its first page is as old as its start. But with no check, to say so would mean no end.
        can_check = self._context.vendor.can_catch_up()
        replica.as_of = crawl.began + (0 if can_check else crawl.worked)
        self._states[replica.name].confirming_took = crawl.worked
        try:
            await self._writer.commit_whole(job, replica)
            job.entries[replica.name] = _LANDED
        except Doubted as error:
            job.failures[replica.name] = error.detached()

    def _note_progress(self, crawl: _Crawl) -> None:
        total = crawl.walk.total if len(crawl.replicas) == 1 else None
        for name, replica in crawl.replicas.items():
            self._states[name].progress = CrawlProgress(
                len(replica.contents), total, (*crawl.replicas,)
            )

    def _drop(self, crawl: _Crawl) -> None:
        self._journal.pins.pop(crawl, None)
        for name in crawl.replicas:
            if self._unfinished.get(name) is crawl:
                del self._unfinished[name]
                self._states[name].progress = None

    def _latest_cursor(self) -> FeedPosition | None:
        """Any from before the crawl will do, and the latest has the least to repeat."""
        holders = (
            self._context.mirror.own_discovery,
            self._journal,
            *self._collections.held.values(),
        )
        cursors = [each.cursor for each in holders if each and each.cursor]
        return max(cursors, key=lambda cursor: cursor.taken_at, default=None)


_LANDED: Entry[None] = Entry(None, 0, 0)
