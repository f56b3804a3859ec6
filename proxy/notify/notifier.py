"""A source's `notify` targets."""

import asyncio
from collections import Counter
from contextlib import suppress
from hashlib import sha256

from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.notify.target import Target, Warm
from proxy.redis.changelog import NOTIFY, POLL_SECONDS
from proxy.redis.connection import RedisUnavailable
from proxy.sync.source import Source
from proxy.tasks import Tasks


class Notifier:
    def __init__(self, source: Source, tasks: Tasks, warm: Warm) -> None:
        self._source = source
        self._warm = warm
        self._tasks = tasks
        self._targets: dict[str, Target] = {}

    def start(self) -> None:
        self.follow(is_reload=False)
        self._tasks.repeat(self._stand_in_for_old_releases)

    def follow(self, *, is_reload: bool = True) -> None:
        """Take on the configured targets. One is known by its URL, so its headers can be mended."""
        known, self._targets, uses = self._targets, {}, Counter[str]()
        for position, settings in enumerate(self._source.settings.notify):
            url = settings.url.get_secret_value()
            uses[url] += 1
            key = f"{NOTIFY}:{sha256(f'{uses[url]} {url}'.encode()).hexdigest()[:16]}"
            if not (target := known.pop(key, None)):
                target = Target(self._source, key, settings, self._warm, is_new=is_reload)
                self._tasks.repeat(target.turn)
            target.settings, target.position = settings, position
            self._targets[key] = target
        for target in known.values():
            target.is_removed = True

    def status(self) -> list[Json]:
        """For each target, in the order of the config."""
        return [_status(target) for target in self._targets.values()]

    async def _stand_in_for_old_releases(self) -> None:
        """They call every target under one lease. Holding it while a call is owed keeps them from
        making that call too, and they still make it if this process dies."""
        journal, log = self._source.journal, self._source.log
        if not self._is_busy():
            await journal.advanced_past(journal.version)
            return
        async with self._source.shared.leases.turn([NOTIFY]) as is_mine:
            while is_mine and self._is_busy():  # noqa: ASYNC110
                await asyncio.sleep(POLL_SECONDS)
            with suppress(RedisUnavailable):
                done = min((each.offset.version for each in self._targets.values()), default=0)
                if is_mine and done > await log.done_until(NOTIFY):
                    await log.mark_done(NOTIFY, done)

    def _is_busy(self) -> bool:
        return any(each.offset.call or each.changes() for each in self._targets.values())


def _status(target: Target) -> Json:
    offset, call = target.offset, target.offset.call
    times = [
        call.since if call else None,
        offset.waiting_since,
        *(r.made_at for r in target.changes()),
    ]
    since = min(filter(None, times), default=None)
    return {
        "owed": since is not None,
        "since": format_time(since),
        "lastError": call and call.error,
        "nextTry": format_time(target.next_try()),
        "waitsFor": sorted(offset.waits_for),
    }
