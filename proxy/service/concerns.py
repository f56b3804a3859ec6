"""What is wrong with a source, in plain words and with what to do about it."""

from collections.abc import Iterator
from itertools import islice
from typing import Literal, NamedTuple

from proxy.core.errors import ProxyError
from proxy.service import advice
from proxy.sources.lists import LeftOut
from proxy.store.log_entries import Reason
from proxy.sync.source import Source

MAX_LEFT_OUT = 10


class Concern(NamedTuple):
    kind: Literal["removal", "model", "content", "budget"]
    text: str
    fix: str


def failure_of(source: Source) -> ProxyError | None:
    """The CMS's latest, else one that still holds for the content model or for a collection."""
    mirror, breaker = source.mirror, source.vendor.upstream.breaker
    failed = (state.failure.error for _, state in sorted(mirror.states.items()) if state.failure)
    of_model = mirror.failed_discovery[0] if mirror.failed_discovery else None
    return breaker.last_failure or of_model or next(failed, None)


async def concerns_of(source: Source) -> list[Concern]:
    states = source.mirror.states
    doubts = [each.failure.error for each in states.values() if each.vanished and each.failure]
    # Another process may hold what this one has not loaded.
    if not doubts and (anothers := await source.syncer.doubt.standing()):
        doubts = [anothers]
    return [
        *(Concern("removal", str(each), advice.FOR_DOUBT) for each in doubts),
        *_about_the_model(source),
        *map(about_left_out, islice(states.left_out.values(), MAX_LEFT_OUT)),
        *_about_the_budget(source),
    ]


def refuses_webhooks(source: Source, refused: int) -> bool:
    """`refused` counts since start-up, so one that was taken later means that it is mended."""
    records = reversed(source.journal.records)
    taken_at = next((each.made_at for each in records if each.reason == Reason.WEBHOOK), 0)
    return refused > 0 and taken_at <= source.webhook_refused_at


def about_left_out(row: LeftOut) -> Concern:
    text = f"{row.id or 'A content'} could not be read: {row.reason}"
    return Concern("content", text, advice.FOR_LEFT_OUT)


def _about_the_model(source: Source) -> Iterator[Concern]:
    mirror = source.mirror
    for name, why in mirror.undiscovered.items():
        fix = source.vendor.adapter.explain_undiscovered(name, why).fix
        yield Concern("model", f"The type '{name}' could not be described: {why}", fix)
    if incomplete := mirror.incomplete:
        text = f"Contents may be incomplete: the CMS {incomplete}"
        yield Concern("model", text, "run cms-proxy check, which tests this CMS's set-up")
    elif mirror.schema_doubted_since and not mirror.undiscovered:
        text = "The CMS has stopped describing some types, so the last model is kept"
        yield Concern("removal", text, advice.FOR_DOUBT)


def _about_the_budget(source: Source) -> Iterator[Concern]:
    if (stretch := source.timetable.periods.stretch) > 1:
        text = f"The time between checks is stretched {stretch:.1f} times to fit background_calls"
        fix = f"raise sources.{source.name}.background_calls to have edits found sooner"
        yield Concern("budget", text, fix)
