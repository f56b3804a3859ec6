"""One entry of `notify`, which is owed each change until a call has delivered it.

    the log ──(refresh)──→ fresh ──→ Offset.call ──(quiet, retries)──→ the receiver
                           not yet ─→ Offset.held, and round again

Any process may take the next step, under the target's lease, and saves the offset after it. Each
also keeps a copy of the offset, and puts that back if Redis loses it.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from math import inf

import aiohttp
from pydantic import ValidationError

from proxy import clock, metrics
from proxy.config.settings import NotifySettings
from proxy.core.change import EVERYTHING, Change, merge
from proxy.notify.delivery import Failure, deliver
from proxy.notify.edits import edits_after, purged_tags, refresh, split
from proxy.notify.offset import Call, Offset
from proxy.redis.changelog import HEARTBEAT_SECONDS, NOTIFY, POLL_SECONDS
from proxy.redis.connection import RedisUnavailable
from proxy.store.journal import MAX_RECORDS
from proxy.store.log_entries import LogEntry, Reason
from proxy.sync.source import Source

log = logging.getLogger(__name__)

GIVE_UP_SECONDS = 3600
# How often, while a call is owed, to see what other processes have done about it.
LOOK_SECONDS = 1
# The shortest and longest pause. Between them, a pause is as long as the trouble has lasted.
AFTER_FAILURE, AFTER_REFUSAL, WHILE_UNFRESH = (0.5, 60), (30, 300), (1, 30)

Warm = Callable[[], Awaitable[None]]
"""Fetches again the answers that a change has outdated, and that cost a call each."""


class Target:
    def __init__(
        self, source: Source, key: str, settings: NotifySettings, warm: Warm, is_new: bool
    ) -> None:
        self._warm = warm
        self.settings = settings
        self.position = 0
        """Names it in logs, since its URL is a secret."""
        self.is_removed = False
        version = source.journal.version
        self.offset = Offset(origin=version, version=version, seen=version)
        self._source, self._journal, self._key, self._is_new = source, source.journal, key, is_new
        self._saved_at = clock.now()
        self._refreshed, self._refresh_at = 0, 0.0

    def changes(self, until: float = inf) -> list[LogEntry]:
        """Those that call for a call, and that the offset has not passed."""
        final = Reason.AFTER_LAG if self._source.settings.webhook_lag else Reason.WEBHOOK
        reasons = (final, Reason.PURGE, Reason.UNANNOUNCED)
        records = self._journal.since(self.offset.version)
        return [r for r in records if r.reason in reasons and r.change and r.version <= until]

    def next_try(self) -> float | None:
        if call := self.offset.call:
            return call.due_at(self.settings.quiet)
        return self._refresh_at if self.offset.waiting_since else None

    async def turn(self) -> None:
        if self.is_removed:
            raise asyncio.CancelledError
        until = self._journal.version
        try:
            is_saved = await self._read()
            if not is_saved or self._has_news(until) or self._is_due():
                await self._step(until)
                return
        except RedisUnavailable:
            await asyncio.sleep(AFTER_FAILURE[0])
            return
        next_try, pause = self.next_try(), HEARTBEAT_SECONDS / 4
        if next_try is not None:
            pause = min(next_try - clock.now(), LOOK_SECONDS)
        with suppress(TimeoutError):
            async with asyncio.timeout(pause):
                await self._journal.advanced_past(until)

    async def _step(self, until: int) -> None:
        if changes := self.changes(until):
            # One poll, so that even an instance with no pub/sub has heard of the change.
            now = asyncio.get_running_loop().time()
            await asyncio.sleep(changes[-1].seen_at + POLL_SECONDS - now)
        async with self._source.shared.leases.turn([self._key]) as is_mine:
            if not is_mine:
                return
            await self._read()
            if self._has_news(until):
                await self._take_in(until)
            if not (self.changes(until) or self._has_gap()):
                self.offset.seen = max(self.offset.seen, until)
            await self._save()
            if self.offset.call and self._is_due():
                await self._send(self.offset.call)

    async def _read(self) -> bool:
        """Take on the latest offset. False if it needs saving."""
        source, journal, offset = self._source, self._journal, self.offset
        with suppress(ValidationError):
            saved = Offset.model_validate_json(await source.log.saved(self._key) or b"")
            if saved.supersedes(offset):
                if saved.saves != offset.saves:
                    self._saved_at = clock.now()
                self.offset = saved
                is_behind = (
                    saved.seen < journal.floor or len(journal.since(saved.seen)) > MAX_RECORDS / 2
                )
                is_recent = clock.now() < self._saved_at + HEARTBEAT_SECONDS / 2
                return is_recent and (bool(saved.waiting_since) or not is_behind)
        if not offset.saves:
            offset.origin = offset.seen = max(offset.seen, journal.floor)
            if not self._is_new:
                # Take over from a release that kept one offset for all targets.
                offset.version = await source.log.done_until(NOTIFY) or offset.version
        return False

    async def _save(self) -> None:
        offset = self.offset
        offset.saves, self._saved_at = offset.saves + 1, clock.now()
        # With nothing owed, it must not outlive the log, or that would look like a gap.
        seconds = self._source.mirror.ages.lifetime + HEARTBEAT_SECONDS
        if self.next_try() is not None:
            seconds += GIVE_UP_SECONDS
        await self._source.log.save(self._key, offset.model_dump_json().encode(), seconds)

    def _has_gap(self) -> bool:
        """Whether changes have left the log unread. A flush takes none out of the journal."""
        journal, seen = self._journal, self.offset.seen
        if seen >= journal.floor:
            return False
        unseen = journal.since(seen)
        was_flushed = any(r.version == journal.floor and r.reason == Reason.START for r in unseen)
        return not was_flushed or len(unseen) == len(journal.records)

    def _has_news(self, until: int) -> bool:
        changes = self.changes(until)
        if self.offset.waiting_since and clock.now() < self._refresh_at:
            return any(each.version > self._refreshed for each in changes)
        return bool(changes or self.offset.waiting_since or self._has_gap())

    def _is_due(self) -> bool:
        call, quiet = self.offset.call, self.settings.quiet
        has_more = bool(self.changes()) and not self.offset.waiting_since
        return call is not None and clock.now() >= call.due_at(quiet, has_more)

    async def _take_in(self, until: int) -> None:
        """Move what is fresh into the call, and hold the rest."""
        source, offset, records = self._source, self.offset, self.changes(until)
        unknown = EVERYTHING if self._has_gap() else Change()
        change = merge([offset.held, *(r.change for r in records), unknown])
        unfresh = await refresh(source, records, offset.waits_for)
        edits = edits_after(source, offset.version)
        if parts := split(source, change, edits, unfresh):
            fresh, held = parts
            if fresh:
                await self._warm()
                tags = await purged_tags(source, fresh, edits, offset.held)
                offset.call = offset.call or Call(since=clock.now())
                offset.call.add(fresh, tags)
            offset.held, offset.seen = held, max(offset.seen, until)
            offset.version = records[-1].version if records else offset.version
        if parts and not offset.held:
            offset.waits_for, offset.waiting_since = set(), None
        else:
            offset.waits_for, offset.waiting_since = unfresh, offset.waiting_since or clock.now()
            pause = _within(clock.now() - offset.waiting_since, *WHILE_UNFRESH)
            self._refreshed, self._refresh_at = until, clock.now() + pause

    async def _send(self, call: Call) -> None:
        source, failure = self._source.settings, None
        event = {
            "source": source.name,
            "everything": call.everything,
            "contentTypes": call.types,
            "ids": call.ids,
        }
        tags, size = call.tags, self.settings.tags_per_call or len(call.tags)
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(source.timeout)) as session:
            for part in (tags[start : start + size] for start in range(0, len(tags), size)):
                if failed := await deliver(session, self.settings, event | {"tags": part}):
                    failure = failed
                    # A refusal may be of this part alone.
                    if failure.is_refusal:
                        continue
                    break
                call.tags, call.failing_since = [t for t in call.tags if t not in part], None
                if call.tags:
                    await self._save()
        if failure:
            self._put_off(call, failure)
        else:
            self.offset.call = None
            metrics.NOTIFICATIONS.labels(source.name, "ok").inc()
        await self._save()

    def _put_off(self, call: Call, failure: Failure) -> None:
        now, name = clock.now(), self._source.name
        call.failing_since = call.failing_since or now
        lasted = now - call.failing_since
        pause = _within(lasted, *(AFTER_REFUSAL if failure.is_refusal else AFTER_FAILURE))
        call.retry_at = now + _within(failure.retry_after, pause, GIVE_UP_SECONDS)
        details = {"source": name, "target": self.position, "error": failure.error}
        if lasted >= GIVE_UP_SECONDS:
            metrics.NOTIFICATIONS.labels(name, "failed").inc()
            log.error("notify failed", extra=details)
            # A change that joined the call later has its own hour.
            call.failing_since = call.changed_at
            if now - call.changed_at >= GIVE_UP_SECONDS:
                self.offset.call = None
        elif failure.error != call.error:
            log.warning("notify failed", extra=details | {"retryIn": round(call.retry_at - now)})
        call.error = failure.error


def _within(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
