"""The job that asks the vendor what has changed, and so confirms the copies with no crawl.

One process checks, and shares the outcome with a digest of each collection. Another patches in what
was found, and is confirmed too if its digest is the same. If it is not, it checks for itself.
"""

import asyncio
from functools import partial
from typing import NamedTuple

from proxy import clock
from proxy.config.settings import SourceSettings
from proxy.core.change import MAX_NAMED_ITEMS, Change
from proxy.core.content import Content
from proxy.core.errors import ProxyError, UpstreamError
from proxy.sources.adapter import Adapter
from proxy.sources.catch_up import Delta, HeldContents
from proxy.sources.schema import Schema
from proxy.store.entries import Kind
from proxy.store.log_entries import FeedPosition, Findings, Reason
from proxy.store.replica import Replica
from proxy.store.values import Discovery
from proxy.sync.commit import Found, Writer
from proxy.sync.context import Context
from proxy.sync.fetch import Fetching
from proxy.sync.job import Job
from proxy.sync.plan import Way


class _Outcome(NamedTuple):
    replicas: list[Replica]
    found: Found
    unaccounted: set[str]
    cursor: FeedPosition | None


class Checking:
    def __init__(self, context: Context, fetching: Fetching, writer: Writer) -> None:
        self._context = context
        self._fetching = fetching
        self._writer = writer
        self._journal = context.mirror.journal
        self._states = context.mirror.states
        self._collections = context.mirror.collections
        self._unaccounted: dict[str, tuple[int, int]] = {}
        """Each collection's digest at the last such check, and how many have found it so."""

    async def check(self, job: Job) -> None:
        """Of all sound collections if any needs it. A failing one has a job of its own."""
        held, before = self._collections.held, dict(self._collections.held)
        await self._take_turn(job)
        # What went wrong with one copy says nothing of a crawl that has replaced it meanwhile.
        job.failures = {n: e for n, e in job.failures.items() if held.get(n) is before.get(n)}

    async def _take_turn(self, job: Job) -> None:
        context = self._context
        lease = " ".join(job.keys) if job.way == Way.RECHECK else ""
        while True:
            async with context.turn(Kind.CHECK, [(lease, 0)]) as is_mine:
                await context.log.read_if_moved()
                replicas = await self._patched(job)
                await context.sharing.recall_confirmations(replicas)
                is_due = any(self._is_due(each, job) for each in replicas)
                if not (is_due or any(self._states[each.name].suspects for each in replicas)):
                    return
                if is_mine and (discovery := context.mirror.own_discovery):
                    if is_due:
                        await self._check(job, replicas, discovery)
                    await self._fetch_suspects(job, replicas)
                    return

    def _is_due(self, replica: Replica, job: Job) -> bool:
        is_late = clock.now() >= self._context.timetable.check_due(replica.name)
        is_unsure = self._collections.is_behind(replica) or self._states[replica.name].failure
        return bool(job.is_forced or is_late or is_unsure)

    async def _patched(self, job: Job) -> list[Replica]:
        """Those to check. A patch may take over another process's check, and spare this one."""

        def is_covered(replica: Replica) -> bool:
            name = replica.name
            is_ours = name in job.keys if job.way == Way.RECHECK else not self._states[name].failure
            return is_ours and name not in job.failures and self._context.timetable.can_check(name)

        for replica in list(filter(is_covered, self._collections.held.values())):
            try:
                await self._context.demands.patch(replica, job.reading())
            except ProxyError as error:
                job.failures[replica.name] = error.detached()
        return list(filter(is_covered, self._collections.held.values()))

    async def _check(self, job: Job, replicas: list[Replica], discovery: Discovery) -> None:
        version, began = min(each.version for each in replicas), clock.now()
        is_after_webhook = any(map(self._collections.is_behind, replicas))
        must_find = not self._context.vendor.settings.webhook_lag or self._journal.is_past_lag
        outcomes = await self._ask_apart(job, replicas, discovery)
        replicas = [replica for each in outcomes for replica in each.replicas]
        if not replicas:
            return
        found = {key: value for each in outcomes for key, value in each.found.items()}
        to_crawl = {name for each in outcomes for name in each.unaccounted}
        put_off = {e.name for e in replicas if self._can_wait(e, e.name in to_crawl)}
        # An event that names nothing may be about the schema, which is discovered meanwhile. That
        # may have ended before this check began, so what counts is what the copies were read with.
        read_with = {discovery.digest, *(each.schema_digest for each in replicas)}
        if read_with != {(await self._fetching.discovery(job)).digest}:
            found, to_crawl, put_off = {}, {each.name for each in replicas}, set()
        to_crawl -= set() if is_after_webhook else put_off
        for name in to_crawl:
            self._states[name].needs_crawl = True
        vouched_for = {each.name for each in replicas} - to_crawl
        edits = await self._writer.commit(job, replicas, found, version, vouched_for)
        found_cause = bool(edits or to_crawl or any(self._states[n].vanished for n in job.failures))
        if is_after_webhook and must_find and not (found_cause or self._journal.is_explained):
            to_crawl = {each.name for each in replicas}
        cursors = {replica: each.cursor for each in outcomes for replica in each.replicas}
        # Only a cursor that covers all the collections is any use to another of them.
        cursor = outcomes[0].cursor if len(outcomes) == 1 else None
        self._journal.cursor = cursor or self._journal.cursor
        confirmed = [each for each in replicas if each.name not in {*to_crawl, *job.failures}]
        findings = Findings({}, version, {e.name: e.digest for e in confirmed}, cursor, found_cause)
        if is_after_webhook:
            await self._writer.announce(Reason.CATCH_UP, edits, to_crawl, findings)
        elif edits:
            await self._writer.announce(Reason.UNANNOUNCED, edits, (), findings)
        for replica in replicas:
            # With its old cursor, the next check finds again what was put off.
            if replica.name not in put_off:
                replica.cursor = cursors[replica] or replica.cursor
        for replica in confirmed:
            replica.checked = max(replica.checked, version)
            self._states[replica.name].confirming_took = clock.now() - began
            self._collections.confirm(replica, began)
        await self._context.sharing.save_confirmations(confirmed)
        if not is_after_webhook:
            self._context.demands.load_behind(Kind.COLLECTION, to_crawl, cause=job.cause)

    async def _ask_apart(
        self, job: Job, replicas: list[Replica], discovery: Discovery
    ) -> list[_Outcome]:
        """All together if that works, and else so that one collection's fault is not another's."""
        try:
            return [await self._ask(job, replicas, discovery.schema)]
        except UpstreamError as error:
            has_one_feed = self._context.vendor.adapter.has_complete_feed
            if len(replicas) == 1 or has_one_feed or not error.may_be_one_type:
                job.failures |= {each.name: error.detached() for each in replicas}
                return []
        apart = await asyncio.gather(*(self._ask_apart(job, [one], discovery) for one in replicas))
        return [outcome for outcomes in apart for outcome in outcomes]

    async def _ask(self, job: Job, replicas: list[Replica], schema: Schema) -> _Outcome:
        began, names = clock.now(), {each.name for each in replicas}
        about = replicas[0].name if len(replicas) == 1 else None
        delta = await self._fetching.call(job, partial(self._catch_up, replicas), about, schema)
        if delta.touched and self._context.vendor.settings.has_native:
            # No content has these mentions, so they outdate only the vendor's own answers.
            change = Change(mentions=tuple(f"rows of {name}" for name in delta.touched))
            await self._context.log.record(Reason.UNANNOUNCED, change)
        cursor = None if delta.cursor is None else FeedPosition(began, delta.cursor)
        serves, states = self._context.vendor.settings.serves, self._states
        found: dict[str, Content | None] = {
            each.id: each for each in delta.contents if serves(each.type)
        }
        self._collections.note_readable(found)
        # An adapter may take what it could not read for gone.
        found |= dict.fromkeys(set(delta.removed) - found.keys() - states.left_out.keys())
        ids = {*delta.ids, *delta.removed} - found.keys()
        for replica in replicas:
            ids |= replica.value.mentioning(delta.mentions) if replica.value else set()
        if len(ids) > MAX_NAMED_ITEMS:
            return _Outcome(replicas, {}, names, cursor)
        found |= await self._fetching.by_id(job, sorted(ids))
        return _Outcome(replicas, found, names.intersection(delta.unaccounted), cursor)

    async def _fetch_suspects(self, job: Job, replicas: list[Replica]) -> None:
        for replica in replicas:
            state, version = self._states[replica.name], replica.version
            if (ids := set(state.suspects)) and replica.name not in job.failures:
                try:
                    found = await self._fetching.by_id(job, sorted(ids))
                except UpstreamError as error:
                    job.failures[replica.name] = error.detached()
                    continue
                state.suspects -= ids
                if edits := await self._writer.commit(job, replicas, found, version):
                    await self._writer.announce(Reason.UNANNOUNCED, edits)

    def _can_wait(self, replica: Replica, is_unaccounted: bool) -> bool:
        """A count may be off for good. Crawls that find nothing grow rarer, down to one a `ttl`."""
        digest, times = self._unaccounted.pop(replica.name, (0, 0))
        # A feed that has lost its place shows no edits at all, until a crawl gives it a new one.
        if not is_unaccounted or self._context.vendor.adapter.has_complete_feed:
            return False
        times = times + 1 if digest == replica.digest else 1
        self._unaccounted[replica.name] = replica.digest, times
        is_old = self._context.mirror.ages.is_expired(replica.fetched_at)
        return times.bit_count() > 1 and not is_old

    async def _catch_up(
        self, replicas: list[Replica], adapter: Adapter[SourceSettings], schema: Schema
    ) -> Delta:
        """Copies, since patches may land while the adapter works."""
        held = {each.name: HeldContents(each.contents) for each in replicas}
        for name, contents in held.items():
            contents.unread = [e.id for e in self._states.left_out_of(name) if e.id not in contents]
        cursors = [each.cursor for each in replicas if each.cursor]
        has_all = len(cursors) == len(replicas)
        oldest = min(cursors, key=lambda each: each.taken_at) if has_all else None
        return await adapter.catch_up(schema, held, oldest and oldest.value)
