"""The one queue of all that is wanted of a source, and the jobs that work it off.

Callers take tickets. Whenever tickets come or a job ends, the whole queue is planned again. A
finished ticket promises nothing: its holder looks at the mirror again, and may take another.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Sequence

from proxy.core.errors import ProxyError
from proxy.sources.schema import belongs_in
from proxy.store.entries import Kind
from proxy.store.mirror import Mirror
from proxy.store.values import SCHEMA_KEY
from proxy.sync.backoff import Backoff
from proxy.sync.job import Job, Ticket
from proxy.sync.plan import Race, Situation, Step, Wanted, Way, plan
from proxy.sync.reading import Cause
from proxy.sync.timetable import Timetable
from proxy.sync.vendor import Vendor
from proxy.tasks import Tasks

log = logging.getLogger(__name__)

# A crawl may be slow, or another process's, so the time that it takes counts as calls too.
CALLS_A_SECOND_WAITED = 2
REPLAN_SECONDS = 0.1

_KINDS = {
    Way.DISCOVER: [Kind.SCHEMA],
    Way.BATCH: [Kind.CONTENT],
    Way.PUSHDOWN: [Kind.PAGE],
    Way.CHECK: [Kind.CHECK],
    Way.RECHECK: [Kind.CHECK],
    Way.CRAWL: [Kind.COLLECTION, Kind.CHECK],
}


class Scheduler:
    def __init__(
        self,
        mirror: Mirror,
        vendor: Vendor,
        timetable: Timetable,
        tasks: Tasks,
        run: Callable[[Job], Awaitable[None]],
    ) -> None:
        self.backoff = Backoff()
        self._mirror = mirror
        self._vendor = vendor
        self._timetable = timetable
        self._tasks = tasks
        self._run = run
        self._queued: dict[tuple[Kind, str], Ticket] = {}
        self._running: dict[tuple[Kind, str], Ticket] = {}
        """The latest for each key."""
        self._jobs: dict[Job, list[Ticket]] = {}
        self._work_of: dict[Job, asyncio.Task[None]] = {}
        self._crawls: dict[str, Job] = {}
        self._spent_on_lookups: Counter[str] = Counter()
        self._batches_from: Counter[str] = Counter()
        self._timer: asyncio.TimerHandle | None = None
        self._is_planning_soon = False
        self._is_closed = False

    def ticket_for(self, kind: Kind, key: str, since: int = 0) -> Ticket | None:
        """One that is out already. A job from before the change at `since` is no use."""
        running = self._running.get((kind, key))
        if running and running.job and running.job.version >= since:
            return running
        return self._queued.get((kind, key))

    def issue(self, kind: Kind, key: str, candidates: Sequence[str] = ()) -> Ticket:
        loop = asyncio.get_running_loop()
        if not self._is_planning_soon:
            # After this turn of the loop, so that all who ask in it are planned together.
            self._is_planning_soon = True
            loop.call_soon(self._plan)
        return self._queued.setdefault(
            (kind, key), Ticket(kind, key, loop.time(), candidates=tuple(candidates))
        )

    def withdraw(self, ticket: Ticket) -> None:
        """Unless its job has started, or another caller waits for it."""
        if not ticket.waiters and self._queued.get((ticket.kind, ticket.key)) is ticket:
            del self._queued[ticket.kind, ticket.key]
            ticket.finish(None, None)

    def is_waiting_for_a_slot(self, ticket: Ticket) -> bool:
        """As against running, or waiting for a crawl that costs no more for each who waits."""
        awaits_crawl = ticket.candidates and all(name in self._crawls for name in ticket.candidates)
        return not (ticket.job or awaits_crawl or ticket.is_done.is_set())

    def start_over(self) -> None:
        """Drop what the running jobs have read. Those who wait for them will ask again."""
        self.backoff.clear()
        for job, task in list(self._work_of.items()):
            job.is_dropped, job.entries, job.failures = True, {}, {}
            task.cancel()
            self._finish(job)
        self._plan()

    def close(self) -> None:
        self._is_closed = True

    def _plan(self) -> None:
        self._is_planning_soon = False
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._release_lookups()
        if self._is_closed or not self._queued:
            return
        for step in plan(self._wanted(), self._situation()):
            self._start(step)
        if waiting := [ticket for ticket in self._queued.values() if ticket.candidates]:
            self._hurry_crawls(name for each in waiting if each.urgent for name in each.candidates)
            self._timer = asyncio.get_running_loop().call_later(REPLAN_SECONDS, self._plan)

    def _wanted(self) -> Wanted:
        tickets: dict[Kind, list[Ticket]] = {kind: [] for kind in Kind}
        for ticket in sorted(self._queued.values(), key=lambda each: not each.urgent):
            tickets[ticket.kind].append(ticket)
        return Wanted(
            schema=[each.key for each in tickets[Kind.SCHEMA]],
            ids={each.key: each.candidates for each in tickets[Kind.CONTENT]},
            pages={each.key: each.candidates[0] for each in tickets[Kind.PAGE]},
            checks=[each.key for each in tickets[Kind.CHECK]],
            collections={each.key: each.urgent for each in tickets[Kind.COLLECTION]},
        )

    def _situation(self) -> Situation:
        collections, adapter = self._mirror.collections, self._vendor.adapter
        candidates = _candidates(self._queued.values())
        return Situation(
            running=Counter(job.way for job in self._jobs),
            crawling=self._crawls.keys(),
            uncrawlable={
                name
                for name in candidates
                if collections.servable(name) or self.backoff.delay(Kind.COLLECTION, name)
            },
            batches_from=self._batches_from,
            checkable={
                name
                for kind, name in self._queued
                if kind == Kind.CHECK and self._timetable.can_check(name)
            },
            failing={name for name, state in self._mirror.states.items() if state.failure},
            races={name: self._race(name) for name in candidates},
            batches_ids=adapter.batches_ids,
            crawls_together=adapter.crawls_together,
            has_one_feed=adapter.has_complete_feed,
        )

    def _race(self, name: str) -> Race:
        lookups = [job for job in self._jobs if name in job.candidates]
        spent = self._spent_on_lookups[name] + sum(max(1, job.calls) for job in lookups)
        crawl, now = self._crawls.get(name), asyncio.get_running_loop().time()
        cost = max(crawl.calls - 1, (now - crawl.started) * CALLS_A_SECOND_WAITED) if crawl else 0
        return Race(cost, spent, len(lookups))

    def _hurry_crawls(self, names: Iterable[str]) -> None:
        for name in self._crawls.keys() & names:
            self._crawls[name].urgent = True

    def _start(self, step: Step) -> None:
        now = asyncio.get_running_loop().time()
        if step.way == Way.CRAWL and not (step := self._with_companions(step)).keys:
            return
        job = Job(step.way, step.keys, self._mirror.journal.version, now)
        kinds = _KINDS[step.way]
        if step.way == Way.CRAWL:
            self._crawls.update(dict.fromkeys(step.keys, job))
            for name in step.keys:
                self._queued.setdefault((Kind.COLLECTION, name), Ticket(Kind.COLLECTION, name, now))
        tickets = [
            t for kind in kinds for k in step.keys if (t := self._queued.pop((kind, k), None))
        ]
        for ticket in tickets:
            ticket.job, self._running[ticket.kind, ticket.key] = job, ticket
            job.urgent |= ticket.urgent
            job.newer_than = max(job.newer_than, ticket.newer_than)
        job.cause = Cause.first_of({cause for ticket in tickets for cause in ticket.causes})
        self._jobs[job], job.candidates = tickets, _candidates(tickets)
        self._work_of[job] = self._tasks.spawn(self._work(job))

    def _with_companions(self, crawl: Step) -> Step:
        """An interrupted pass over several collections goes on with them all."""
        unfinished = (self._mirror.states[name].progress for name in crawl.keys)
        names = [*crawl.keys, *(name for each in unfinished if each for name in each.together)]
        return crawl._replace(keys=tuple(n for n in dict.fromkeys(names) if n not in self._crawls))

    async def _work(self, job: Job) -> None:
        try:
            await self._run(job)
        except ProxyError as error:
            unmet = [key for key in job.keys if key not in job.entries]
            job.failures = dict.fromkeys(unmet, error.detached()) | job.failures
        except Exception:
            log.exception("loading failed", extra={"source": self._vendor.settings.name})
            job.failures = dict.fromkeys(job.keys, ProxyError("The proxy failed; see its log"))
        if job.is_dropped:
            return
        for message in {str(error) for error in job.failures.values()}:
            log.warning(
                "fetch failed", extra={"source": self._vendor.settings.name, "error": message}
            )
        self._finish(job)
        self._plan()

    def _finish(self, job: Job) -> None:
        took = asyncio.get_running_loop().time() - job.started
        for name in self._crawls.keys() & job.candidates:
            self._spent_on_lookups[name] += job.calls
        if job.way == Way.BATCH:
            self._batches_from.update(_drawn_on(job, self._jobs[job]))
        self._note_failures(job, took)
        del self._work_of[job]
        for ticket in self._jobs.pop(job):
            if self._running.get((ticket.kind, ticket.key)) is ticket:
                del self._running[ticket.kind, ticket.key]
            ticket.finish(job, job.failures.get(ticket.key))
        if job.way == Way.CRAWL:
            self._release_those_behind(job)

    def _note_failures(self, job: Job, took: float) -> None:
        kind = _KINDS[job.way][0]
        for key in set(job.keys) - job.failures.keys():
            self.backoff.succeeded(kind, key)
        for key, error in job.failures.items():
            # The breaker does not see pages that were read before a failure, nor a refused type.
            is_refused = job.way == Way.CRAWL and getattr(error, "vendor_status", None) == 403
            retry_at = self.backoff.failed(
                kind,
                key,
                error,
                job.version,
                took * job.is_wasted,
                binds_all=job.pages > 0 or is_refused,
            )
            if kind in (Kind.COLLECTION, Kind.CHECK):
                self._mirror.states.fail(key, error, retry_at)
        if kind == Kind.SCHEMA and not job.is_dropped:
            self._mirror.note_discovery(job.failures.get(SCHEMA_KEY))

    def _release_those_behind(self, crawl: Job) -> None:
        """If it failed, lookups go their own way, and those who need the collection fail too."""
        self._release_lookups()
        for name in crawl.keys:
            del self._crawls[name]
            self._spent_on_lookups.pop(name, None)
            for kind in _KINDS[Way.CRAWL]:
                if ticket := self._queued.pop((kind, name), None):
                    ticket.finish(crawl, crawl.failures.get(name))

    def _release_lookups(self) -> None:
        """Those that a collection now answers, whether its crawl has ended or not."""
        copy = self._mirror.collections.servable
        for ticket in list(self._queued.values()):
            if landed := [n for n in ticket.candidates if (replica := copy(n)) and replica.value]:
                del self._queued[ticket.kind, ticket.key]
                ticket.finish(self._crawls.get(landed[0]), None)


def _candidates(tickets: Iterable[Ticket]) -> set[str]:
    return {name for ticket in tickets for name in ticket.candidates}


def _drawn_on(batch: Job, tickets: list[Ticket]) -> set[str]:
    """Not every id tells its type, but what was found does. An absence concerns all."""
    names: set[str] = set()
    for ticket in tickets:
        if entry := batch.entries.get(ticket.key):
            names.update(
                n for n in ticket.candidates if not entry.value or belongs_in(n, entry.value.type)
            )
    return names
