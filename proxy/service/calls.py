"""The calls to the CMSs over time and by cause, and what a month will come to."""

import asyncio
from collections import Counter
from collections.abc import Sequence

from proxy import clock
from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.redis.call_history import DAY, HOUR, KEPT, MINUTE, Counts, Slot
from proxy.sync.reading import Cause
from proxy.sync.source import Source

MONTH = 30 * DAY

_NAMES = {MINUTE: "minutes", HOUR: "hours", DAY: "days"}


async def calls_over_time(sources: Sequence[Source]) -> Json:
    counts = await asyncio.gather(*(each.shared.call_history.read() for each in sources))
    total, now = Counter[Slot](), int(clock.now())
    for each in counts:
        total.update(each.calls)
    months = [_month(*each, now) for each in zip(sources, counts, strict=True)]
    return {
        "since": format_time(min(each.since for each in counts)),
        "isComplete": all(each.is_complete for each in counts),
        "month": {
            "calls": round(sum(calls for calls, _ in months)),
            "measuredHours": min(hours for _, hours in months),
        },
        **{name: _series(total, period, now) for period, name in _NAMES.items()},
    }


def _series(calls: Counter[Slot], period: int, now: int) -> list[Json]:
    return [
        {"at": format_time(start)} | {c.value: calls[Slot(period, start, c)] for c in Cause}
        for start in _starts(period, now)
    ]


def _starts(period: int, now: int) -> range:
    current = now - now % period
    return range(current - (KEPT[period] - 1) * period, current + 1, period)


def _month(source: Source, counts: Counts, now: int) -> tuple[float, int]:
    """The calls, and the whole hours that they rest on. With none, the timetable's estimate.

    The time in which counting began is left out, since it holds the first load.
    """
    hours = [start for start in _starts(HOUR, now)[:-1] if start > counts.since + 10 * MINUTE]
    if not (hours and counts.is_complete):
        source.timetable.update()
        return source.timetable.periods.daily.calls * MONTH / DAY, 0
    calls = sum(counts.calls[Slot(HOUR, start, cause)] for start in hours for cause in Cause)
    return calls / len(hours) * MONTH / HOUR, len(hours)
