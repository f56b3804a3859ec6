"""What a subject's copies are waiting for, in plain words."""

from collections.abc import Iterator
from typing import NamedTuple

from proxy.core.errors import ProxyError
from proxy.service import advice
from proxy.service.concerns import about_left_out, concerns_of, failure_of, refuses_webhooks
from proxy.service.proxy import Proxy
from proxy.service.subjects import Part
from proxy.store.log_entries import LogEntry, Reason
from proxy.sync.source import Source

MAX_LEFT_OUT = 3


class Wait(NamedTuple):
    text: str
    until: float | None = None
    fix: str | None = None
    is_problem: bool = False


async def obstacles(part: Part, collections: list[str]) -> list[Wait]:
    source, mirror, states, waits = part.source, part.source.mirror, part.source.mirror.states, []

    def failed(error: ProxyError, retry_at: float | None = None) -> Wait:
        return Wait(str(error), retry_at, advice.fix_for(source, error), is_problem=True)

    if problem := source.shared.connection.problem:
        text = f"Redis cannot be reached ({problem}), so this process may be missing changes"
        waits.append(Wait(text, None, advice.FOR_REDIS, is_problem=True))
    own = [each for name in collections if name in states and (each := states[name].failure)]
    is_general = source.vendor.upstream.breaker.last_failure or mirror.failed_discovery
    if not own and is_general and (error := failure_of(source)):
        waits.append(failed(error))
    waits += [failed(each.error, each.retry_at) for each in own]
    rows = [row for name in part.collections for row in states.left_out_of(name)[:MAX_LEFT_OUT]]
    concerns = [each for each in await concerns_of(source) if each.kind == "removal"]
    concerns += map(about_left_out, [*filter(None, map(states.left_out.get, part.ids)), *rows])
    return waits + [Wait(text, None, fix, is_problem=True) for _, text, fix in concerns]


def next_steps(
    source: Source, collections: list[str], latest: LogEntry | None, fetched_at: float | None
) -> Iterator[Wait]:
    """`fetched_at` is that of the oldest copy, and None if any must still be fetched."""
    mirror, timetable, settings = source.mirror, source.timetable, source.settings
    for name in collections:
        if name in mirror.states and (progress := mirror.states[name].progress):
            yield Wait(f"'{name}' to finish loading ({progress})")
    held = [each for n in collections if (each := mirror.collections.servable(n)) and each.value]
    if any(map(mirror.collections.lacks_changes, held)):
        yield Wait("The CMS to deliver a change that has been announced")
    if settings.webhook_lag and latest and latest.reason == Reason.WEBHOOK:
        text = "One more read after the last webhook, in case the CMS was slow to show the edit"
        yield Wait(text, latest.made_at + settings.webhook_lag)
    if fetched_at is None:
        yield Wait("A reader: it is fetched when it is next asked for")
    elif not held:
        text = "Its copy to expire, after which a reader gets a new one"
        yield Wait(text, fetched_at + mirror.contents.ages.ttl)
    sound = [each.name for each in held if not mirror.states[each.name].failure]
    if sound and timetable.is_resting and not settings.poll:
        yield Wait("A reader: checks have stopped, as nobody has read this source for a while")
    elif sound:
        due = max(min(map(timetable.check_due, sound)), timetable.affordable_at)
        yield Wait("The next check for changes", due)


def announcements(proxy: Proxy, source: Source, refused: int) -> Iterator[Wait]:
    """The webhooks that should reach the proxy, and the calls that it owes."""
    if source.settings.webhook_secret is None:
        key = f"sources.{source.name}.webhook_secret"
        fix = f"set {key}, and paste the URL that cms-proxy check prints into the CMS"
        yield Wait("No webhook is set up, so an edit shows only after a check", fix=fix)
    elif refuses_webhooks(source, refused):
        text = f"Webhooks have been refused for a wrong secret ({refused:,} so far)"
        yield Wait(text, None, advice.for_refused_webhooks(source), is_problem=True)
    elif not any(each.reason == Reason.WEBHOOK for each in source.journal.records):
        fix = "if there have been edits, check the webhook's URL and events in the CMS"
        yield Wait("A webhook: none has arrived lately", fix=fix)
    for number, target in enumerate(proxy.notifiers[source.name].status(), 1):
        text = f"The call to notify URL {number}, so a CDN or a build may be behind"
        if error := target["lastError"]:
            fix = advice.for_notify(source, number)
            yield Wait(f"{text} (last try: {error})", None, fix, is_problem=True)
        elif target["owed"]:
            yield Wait(text)
