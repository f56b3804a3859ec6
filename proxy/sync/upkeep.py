"""Starting a source's background work when it is due. Each process runs this for what it holds.

The jobs first look in Redis for what another process has done, so the calls are made once for all.
"""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from math import inf

from proxy import clock
from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.core.errors import OutOfMemory, ProxyError, UpstreamError
from proxy.store.entries import Kind
from proxy.store.log_entries import Reason
from proxy.store.states import State
from proxy.store.values import SCHEMA_KEY
from proxy.sync.backoff import pause_after
from proxy.sync.left_out import LeftOutRetries
from proxy.sync.reading import Reading
from proxy.sync.source import Source
from proxy.sync.timetable import ROUND_SHARE
from proxy.tasks import Tasks

# What is due also changes with readers and with what they load.
TICK_SECONDS = 1.0
SHORTEST_SLEEP = 0.01
RETRY_SECONDS = 5
_LAST = "last"


class Upkeep:
    def __init__(self, source: Source, tasks: Tasks) -> None:
        self._source = source
        self._tasks = tasks
        self._mirror = source.mirror
        self._timetable = source.syncer.timetable
        self._demands = source.syncer.demands
        self._last_poll: Json | None = None
        self._has_recalled = False
        self._left_out = LeftOutRetries(self._mirror, self._timetable)
        self._recall_at = self._discovery_tried_at = 0.0

    async def last_poll(self) -> Json | None:
        """By any process."""
        stored = await self._source.syncer.sharing.recall_json(Kind.POLL, [_LAST])
        polls = filter(None, [*stored.values(), self._last_poll])
        return max(polls, key=lambda poll: poll["at"], default=None)

    async def keep_confirmed(self) -> None:
        """One turn."""
        await self._recall_once()
        await self._source.syncer.doubt.share()
        self._timetable.update()
        affordable_at = self._timetable.affordable_at
        due = {name: max(at, affordable_at) for name, at in self._confirmations_due()}
        if names := [name for name, at in due.items() if clock.now() >= at]:
            self._tasks.spawn(self._confirm(names))
        if not self._timetable.is_resting and clock.now() >= affordable_at:
            self._rediscover_if_due()
            self._left_out.retry_if_due()
        # The next turn can come due while the last is still being made.
        await _sleep_until(min([*due.values(), clock.now() + self._timetable.periods.check]))

    async def go_round(self) -> None:
        """One turn of the sweeps and re-reads."""
        for replica in list(self._mirror.collections.held.values()):
            await self._source.syncer.listings.keep_up(replica)
        await _sleep_until(await self._source.syncer.rounds.advance())

    def _confirmations_due(self) -> Iterator[tuple[str, float]]:
        settings, timetable = self._source.settings, self._timetable
        loaded, is_resting = self._mirror.collections.loaded(), timetable.is_resting
        for name, state in list(self._mirror.states.items()):
            if self._demands.is_loading(name):
                continue
            if state.failure:
                # What did not fit in memory is loaded again only for a reader.
                is_wanted = name in loaded or not isinstance(state.failure.error, OutOfMemory)
                if is_wanted and (not is_resting or settings.poll):
                    yield name, self._retry_at(state)
            elif name in loaded:
                check = timetable.check_due(name) if settings.poll or not is_resting else inf
                crawl = timetable.crawl_due(name) if settings.reread or not is_resting else inf
                yield name, 0 if state.suspects else min(check, crawl)

    def _retry_at(self, state: State) -> float:
        """Only a refusal may be for good. Readers of the collection try sooner."""
        assert state.failure
        error, since, retry_at = state.failure
        is_refusal = isinstance(error, UpstreamError) and error.vendor_status in (401, 403, 404)
        pause = (
            pause_after(retry_at - since) if is_refusal else RETRY_SECONDS * (not state.progress)
        )
        return retry_at + min(pause, self._timetable.periods.check)

    async def _confirm(self, names: list[str]) -> None:
        source, version = self._source, self._mirror.journal.version
        reading, error = Reading(), None
        try:
            await self._demands.reload(Kind.CHECK, names, reading)
        except ProxyError as failure:
            error = str(failure)
        finally:
            self._timetable.spend(reading.receipt.upstream_calls)
        if source.settings.poll_seconds and (reading.receipt.upstream_calls or error):
            records = source.journal.since(version)
            found = [each.change for each in records if each.reason == Reason.UNANNOUNCED]
            self._last_poll = {
                "at": format_time(clock.now()),
                "found": sum(len(change.items) + len(change.types) for change in found),
                "error": error,
            }
            await source.syncer.sharing.save_json(Kind.POLL, {_LAST: self._last_poll})

    def _rediscover_if_due(self) -> None:
        mirror, period = self._mirror, ROUND_SHARE * self._timetable.periods.discovery
        if (entry := mirror.schemas.held.get(SCHEMA_KEY)) is None:
            return
        since = mirror.schema_doubted_since
        # Discovery takes many calls, and a reader who names a missing type starts one anyway.
        wait = min(period, max(RETRY_SECONDS, entry.fetched_at - since)) if since else period
        if clock.now() >= max(entry.fetched_at + wait, self._discovery_tried_at + min(wait, 60)):
            self._discovery_tried_at = clock.now()
            self._tasks.spawn(self._rediscover(entry.fetched_at))

    async def _rediscover(self, fetched_at: float) -> None:
        reading = Reading()
        try:
            await self._demands.rediscover(reading, newer_than=fetched_at)
        finally:
            self._timetable.spend(reading.receipt.upstream_calls)

    async def _recall_once(self) -> None:
        """After a restart behind a CDN, no reader may come to load what `notify` must tell of."""
        settings, read = self._source.settings, self._source.read
        if self._has_recalled or not settings.notify or clock.now() < self._recall_at:
            return
        self._recall_at = clock.now() + RETRY_SECONDS
        with suppress(ProxyError):
            for name in (await read.schema(Reading())).collections:
                await read.recall(name, Reading())
            self._has_recalled = True


async def _sleep_until(due: float = inf) -> None:
    await asyncio.sleep(min(max(due - clock.now(), SHORTEST_SLEEP), TICK_SECONDS))
