"""Sweeps and re-reads: going round a large collection a page at a time, spread over a period.

A round writes nothing. Where the CMS seems to differ from the copy, it names suspects, which the
next check fetches. So a page that was slow to come cannot undo an edit.
"""

import asyncio
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from secrets import token_hex
from typing import NamedTuple

from proxy import clock
from proxy.config.settings import SourceSettings
from proxy.core.change import MAX_NAMED_ITEMS
from proxy.core.errors import ProxyError
from proxy.sources.adapter import Adapter
from proxy.sources.schema import Schema, belongs_in
from proxy.sources.walk import Slice, Walk
from proxy.store.entries import Kind
from proxy.store.replica import Replica
from proxy.sync.backoff import pause_after
from proxy.sync.context import Context
from proxy.sync.fetch import Fetching
from proxy.sync.job import Job
from proxy.sync.plan import MAX_SINGLE_FETCHES, Way
from proxy.sync.reading import Cause
from proxy.sync.timetable import ROUND_SHARE, SMALL_PAGES, RoundPeriods

log = logging.getLogger(__name__)

SWEEP, REREAD = "sweep", "reread"
# A round that is overdue, and has failed for this long, is given up for a crawl.
GIVE_UP_SECONDS = 30
# Another process's round is taken over once its next page is this late.
TAKE_OVER_SECONDS = 10


class Position(NamedTuple):
    """Shared in Redis, so that one process goes round for all, and another can take over."""

    began: float
    pages: int = 0
    rows: int = 0
    owner: str = ""


@dataclass
class Round:
    position: Position
    not_before: float = 0
    failing_since: float | None = None
    walk: Walk | None = None
    unseen: set[str] = field(default_factory=set)


class Rounds:
    def __init__(self, context: Context, fetching: Fetching) -> None:
        self._context = context
        self._fetching = fetching
        self._states = context.mirror.states
        self._rounds: dict[tuple[str, str], Round] = {}
        self._me = token_hex(4)

    async def advance(self) -> float:
        """Read the page that is most overdue, if any is. Gives when the next one is due."""
        due, way, replica = min(
            self._pages_due(), key=lambda each: each[0], default=(inf, "", None)
        )
        if replica is None or clock.now() < (
            due := max(due, self._context.timetable.affordable_at)
        ):
            return due
        began = asyncio.get_running_loop().time()
        async with self._context.turn(Kind.ROUND, [(f"{way}:{replica.name}", 0)]) as is_mine:
            await self._take_over(way, replica)
            if is_mine and clock.now() >= self._due(way, replica):
                await self._read_page(way, replica)
        # A round that is overdue hurries, but leaves the CMS alone for half of the time.
        await asyncio.sleep(asyncio.get_running_loop().time() - began)
        return 0

    def position(self, way: str, name: str) -> Position | None:
        return self._rounds[way, name].position if (way, name) in self._rounds else None

    def _pages_due(self) -> Iterator[tuple[float, str, Replica]]:
        timetable, held = self._context.timetable, self._context.mirror.collections.held
        self._rounds = {key: each for key, each in self._rounds.items() if key[1] in held}
        ways = [SWEEP, REREAD]
        if timetable.is_resting:
            ways = [REREAD] if self._context.vendor.settings.reread else []
        for name in list(timetable.periods.rounds) if ways else ():
            if timetable.can_check(name) and not self._states[name].failure:
                yield from ((self._due(way, held[name]), way, held[name]) for way in ways)

    def _round(self, way: str, replica: Replica) -> Round:
        """A crawl does a whole round's work."""
        current = self._rounds.get((way, replica.name))
        if current is None or current.position.began < replica.fetched_at:
            current = self._rounds[way, replica.name] = Round(Position(replica.fetched_at))
        return current

    def _due(self, way: str, replica: Replica) -> float:
        plan = self._context.timetable.periods.rounds.get(replica.name)
        if plan is None or (way == REREAD and plan.reread_pages <= SMALL_PAGES):
            return inf
        period, pages = _period_and_pages(plan, way)
        current = self._round(way, replica)
        began, done, _, owner = current.position
        due = began + ROUND_SHARE * period * min(1, (done + 1) / pages)
        return max(current.not_before, due + TAKE_OVER_SECONDS * (owner not in ("", self._me)))

    async def _take_over(self, way: str, replica: Replica) -> None:
        """Another's round says nothing of a copy that differs, unless this one came from there."""
        current, key = self._round(way, replica), f"{way}:{replica.name}"
        if shared := (await self._context.sharing.recall_json(Kind.ROUND, [key])).get(key):
            position = Position(*shared["position"])
            is_like_ours = shared["digest"] == replica.digest or not current.position.owner
            if is_like_ours and position[:2] > current.position[:2]:
                self._rounds[way, replica.name] = Round(position)

    async def _read_page(self, way: str, replica: Replica) -> None:
        context, current = self._context, self._round(way, replica)
        job = Job(Way.ROUND, (), replica.version, asyncio.get_running_loop().time())

        async def step(adapter: Adapter[SourceSettings], schema: Schema) -> tuple[Walk, Slice]:
            if current.walk is None:
                lists = adapter.lists(schema, [replica.name], bare=way == SWEEP)
                current.walk = Walk(lists, current.position.rows)
                current.unseen = {*replica.contents}
            return current.walk, await current.walk.step(adapter, schema)

        try:
            walk, page = await self._fetching.call(job, step, replica.name)
        except ProxyError as error:
            log.warning(f"{way} failed", extra={"collection": replica.name, "error": str(error)})
            self._put_off(way, replica, current)
            return
        finally:
            context.timetable.spend(job.calls)
        current.failing_since = None
        current.unseen -= {*page.stamps, *(content.id for content in page.contents)}
        current.position = Position(
            current.position.began, current.position.pages + 1, walk.rows, self._me
        )
        self._suspect(replica, self._differing(replica, page))
        if walk.is_done:
            self._end(way, replica, current, walk)
        shared = {"position": list(current.position), "digest": replica.digest}
        await context.sharing.save_json(Kind.ROUND, {f"{way}:{replica.name}": shared})

    def _put_off(self, way: str, replica: Replica, current: Round) -> None:
        """If the crawl fails too, the copy is marked stale."""
        now, plan = clock.now(), self._context.timetable.periods.rounds.get(replica.name)
        since = current.failing_since = current.failing_since or now
        current.not_before = now + pause_after(now - since)
        period = _period_and_pages(plan, way)[0] if plan else inf
        if now >= max(current.position.began + period, since + min(period, GIVE_UP_SECONDS)):
            self._states[replica.name].needs_crawl = True

    def _differing(self, replica: Replica, page: Slice) -> set[str]:
        adapter, held = self._context.vendor.adapter, replica.contents
        return {
            content_id
            for content_id, stamp in page.stamps.items()
            if content_id not in held or adapter.listed_stamp(held[content_id]) != stamp
        } | {
            each.id
            for each in page.contents
            if belongs_in(replica.name, each.type) and adapter.settings.serves(each.type)
            if not each.same_as(held.get(each.id)) or each.id in self._states.left_out
        }

    def _end(self, way: str, replica: Replica, current: Round, walk: Walk) -> None:
        if walk.is_from_the_start:
            missing = current.unseen & replica.contents.keys()
            batches_ids = self._context.vendor.adapter.batches_ids
            if len(missing) > (MAX_NAMED_ITEMS if batches_ids else MAX_SINGLE_FETCHES):
                self._states[replica.name].needs_crawl = True
            else:
                self._suspect(replica, missing)
            if way == REREAD:
                self._states.replace_left_out(replica.name, walk.left_out)
        current.position, current.walk = Position(clock.now(), owner=self._me), None
        current.unseen = set()

    def _suspect(self, replica: Replica, ids: set[str]) -> None:
        if ids:
            self._states[replica.name].suspects |= ids
            self._context.demands.load_behind(Kind.CHECK, [replica.name], cause=Cause.BACKGROUND)


def _period_and_pages(plan: RoundPeriods, way: str) -> tuple[float, int]:
    return (plan.sweep, plan.sweep_pages) if way == SWEEP else (plan.reread, plan.reread_pages)
