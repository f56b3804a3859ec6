"""Why something is stale: how current a subject's copies are, and what they are waiting for."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from proxy import clock
from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.core.errors import ProxyError
from proxy.service import advice
from proxy.service.changes import describe_change
from proxy.service.concerns import about_left_out, concerns_of, failure_of, refuses_webhooks
from proxy.service.proxy import Proxy
from proxy.service.status import counts_by_source
from proxy.service.subjects import Part, Subject, collections_for
from proxy.sources.schema import belongs_in
from proxy.store.log_entries import LogEntry, Reason
from proxy.store.states import Phase
from proxy.sync.source import Source

Verdict = Literal["stale", "unconfirmed", "not held", "current"]
_WORST_FIRST: tuple[Verdict, ...] = ("stale", "unconfirmed", "not held", "current")
_BY_PHASE: dict[Phase, Verdict] = {
    Phase.CONFIRMED: "current",
    Phase.UNCONFIRMED: "unconfirmed",
    Phase.FAILING: "stale",
    Phase.DOUBTED: "stale",
}


class _Copy(NamedTuple):
    kind: Literal["content", "collection", "answer"]
    name: str
    verdict: Verdict
    fetched_at: float | None = None
    confirmed_at: float | None = None
    last_change: LogEntry | None = None
    facts: Json | None = None


class _Wait(NamedTuple):
    text: str
    until: float | None = None
    fix: str | None = None
    is_problem: bool = False


async def explain(proxy: Proxy, subject: Subject) -> Json:
    parts = [await _part(proxy, subject, each) for each in subject.parts]
    return {
        "now": format_time(clock.now()),
        "kind": subject.kind,
        "verdict": _worst([each["verdict"] for each in parts]),
        "isCut": subject.is_cut,
        "sources": parts,
    }


async def _part(proxy: Proxy, subject: Subject, part: Part) -> Json:
    source = part.source
    await source.log.read_if_overdue()
    copies = [_native(proxy, subject)] if subject.kind == "native" else []
    copies += [_collection(source, name) for name in part.collections]
    copies += [_content(source, each) for each in part.ids]
    names = [*part.collections, *(n for each in part.ids for n in collections_for(source, each))]
    names = list(dict.fromkeys(names))
    waits = [*_obstacles(part, names)]
    concerns = await concerns_of(source)
    waits += [_Wait(e.text, None, e.fix, True) for e in concerns if e.kind == "removal"]
    waits += [*_next_steps(source, names, copies), *_announcements(proxy, source)]
    # A vendor's own answer does not come from the collections, which only watch over it.
    verdict = _worst([each.verdict for each in (copies[:1] if subject.copy else copies)])
    is_marked = source.log.is_in_doubt or source.mirror.states.has_doubt
    return {
        "source": source.name,
        "verdict": "stale" if is_marked and verdict != "not held" else verdict,
        "copies": [
            {
                "kind": each.kind,
                "name": each.name,
                "verdict": each.verdict,
                "fetchedAt": format_time(each.fetched_at),
                "confirmedAt": format_time(each.confirmed_at),
                "lastChange": each.last_change and describe_change(each.last_change),
            }
            | (each.facts or {})
            for each in copies
        ],
        "waitingFor": [
            {"text": text, "until": format_time(until), "fix": fix or None, "isProblem": is_problem}
            for text, until, fix, is_problem in {each.text: each for each in waits}.values()
        ],
    }


def _worst(verdicts: list[Verdict]) -> Verdict:
    return next((each for each in _WORST_FIRST if each in verdicts), "not held")


def _collection(source: Source, name: str) -> _Copy:
    collections, changed = source.mirror.collections, _last_change(source, name)
    if not ((replica := collections.servable(name)) and replica.value):
        return _Copy("collection", name, "not held", last_change=changed)
    verdict = _BY_PHASE[collections.phase(name)]
    times = replica.fetched_at, source.mirror.states[name].confirmed_at
    return _Copy("collection", name, verdict, *times, changed, {"contents": len(replica.contents)})


def _content(source: Source, content_id: str) -> _Copy:
    mirror = source.mirror
    content, entry = mirror.old_copy(content_id), mirror.contents.servable(content_id)
    names, changed = collections_for(source, content_id), _touched_by(source, content_id)
    homes = [_collection(source, name) for name in names]
    if homes and all(each.verdict != "not held" for each in homes):
        verdict = _worst([each.verdict for each in homes])
        fetched_at = max(min(e.fetched_at or 0 for e in homes), entry.fetched_at if entry else 0)
        confirmed_at = max(min(each.confirmed_at or 0 for each in homes), fetched_at)
    elif entry:
        table, fetched_at, confirmed_at = mirror.contents, entry.fetched_at, entry.fetched_at
        is_current = table.is_current(content_id, entry, source.journal.version)
        verdict = "current" if is_current and not table.is_due(entry) else "unconfirmed"
    else:
        return _Copy("content", content_id, "not held", last_change=changed)
    if verdict == "unconfirmed" and source.vendor.upstream.breaker.last_failure:
        verdict = "stale"
    if content_id in mirror.states.left_out:
        verdict, confirmed_at = "stale" if content else "not held", 0
    facts: Json = {"exists": None if verdict == "not held" else content is not None}
    if content:
        document = content.document()
        facts |= {"title": document.get("name"), "lastUpdate": document.get("lastUpdate")}
    return _Copy("content", content_id, verdict, fetched_at, confirmed_at, changed, facts)


def _native(proxy: Proxy, subject: Subject) -> _Copy:
    assert subject.key
    assert subject.key.native
    [part], copy, path = subject.parts, subject.copy, subject.key.native.path
    if not (copy and copy.is_reusable):
        return _Copy("answer", path, "not held")
    source, freshness = part.source, proxy.responder.natives[part.source.name].freshness
    is_failing = copy.retry_at or source.vendor.upstream.breaker.last_failure
    verdict: Verdict = "stale" if is_failing else "unconfirmed"
    confirmed_at = copy.fetched_at
    if freshness.is_fresh(copy):
        verdict, confirmed_at = "current", freshness.confirmed_at(copy)
    changes = [_last_change(source, name) for name in part.collections]
    changes += [_touched_by(source, each) for each in part.ids]
    changed = max(filter(None, changes), key=lambda each: each.version, default=None)
    facts = {"status": copy.status}
    return _Copy("answer", path, verdict, copy.fetched_at, confirmed_at, changed, facts)


def _changes(source: Source) -> Iterator[LogEntry]:
    """Latest first."""
    return (r for r in reversed(source.journal.records) if r.change and r.reason != Reason.START)


def _last_change(source: Source, name: str) -> LogEntry | None:
    replica = source.mirror.collections.held.get(name)
    held = replica.contents if replica else {}
    for record in _changes(source):
        change = record.change
        types = [*change.types, *(each.type for each in change.items if each.type)]
        is_named = any(belongs_in(name, each) for each in types)
        if change.everything or is_named or any(each.id in held for each in change.items):
            return record
    return None


def _touched_by(source: Source, content_id: str) -> LogEntry | None:
    content, type_name = source.mirror.old_copy(content_id), source.type_of(content_id)
    mentions = set(content.mentions if content else ())
    for record in _changes(source):
        change = record.change
        is_named = any(each.id == content_id for each in change.items)
        is_covered = change.everything or type_name in change.types
        if is_named or is_covered or not mentions.isdisjoint(change.mentions):
            return record
    return None


def _obstacles(part: Part, names: list[str]) -> Iterator[_Wait]:
    source, states = part.source, part.source.mirror.states

    def failed(error: ProxyError, retry_at: float | None = None) -> _Wait:
        return _Wait(str(error), retry_at, advice.fix_for(source, error), is_problem=True)

    if problem := source.shared.connection.problem:
        text = f"Redis cannot be reached ({problem}), so this process may be missing changes"
        yield _Wait(text, None, advice.FOR_REDIS, is_problem=True)
    own = [each for n in names if n in states and (each := states[n].failure)]
    is_general = source.vendor.upstream.breaker.last_failure or source.mirror.failed_discovery
    if not own and is_general and (error := failure_of(source)):
        yield failed(error)
    if not states.has_doubt:
        yield from (failed(each.error, each.retry_at) for each in own)
    rows = [row for name in part.collections for row in states.left_out_of(name)[:3]]
    for row in (*filter(None, map(states.left_out.get, part.ids)), *rows):
        _, text, fix = about_left_out(row)
        yield _Wait(text, None, fix, is_problem=True)


def _next_steps(source: Source, names: list[str], copies: list[_Copy]) -> Iterator[_Wait]:
    collections, timetable, settings = source.mirror.collections, source.timetable, source.settings
    for name in names:
        if name in source.mirror.states and (progress := source.mirror.states[name].progress):
            yield _Wait(f"'{name}' to finish loading ({progress})")
    held = [each for name in names if (each := collections.servable(name)) and each.value]
    if any(
        each.version < source.journal.changed_at or collections.is_behind(each) for each in held
    ):
        yield _Wait("The CMS to deliver a change that has been announced")
    latest = next((e for e in _changes(source) if e.reason != Reason.CATCH_UP), None)
    if settings.webhook_lag and latest and latest.reason == Reason.WEBHOOK:
        text = "One more read after the last webhook, in case the CMS was slow to show the edit"
        yield _Wait(text, latest.made_at + settings.webhook_lag)
    is_due = any(each.kind == "answer" and each.verdict != "current" for each in copies)
    if is_due or any(each.verdict == "not held" for each in copies):
        yield _Wait("A reader: it is fetched from the CMS when it is next asked for")
    sound = [each.name for each in held if not source.mirror.states[each.name].failure]
    if sound and timetable.is_resting and not settings.poll:
        yield _Wait("A reader: checks have stopped, as nobody has read this source for a while")
    elif sound:
        due = max(min(map(timetable.check_due, sound)), timetable.affordable_at)
        yield _Wait("The next check for changes", due)
    elif not held and (fetched := [each.fetched_at for each in copies if each.fetched_at]):
        expires = min(fetched) + source.mirror.contents.ages.ttl
        yield _Wait("Its copy to expire, after which a reader gets a new one", expires)


def _announcements(proxy: Proxy, source: Source) -> Iterator[_Wait]:
    """Those that should reach the proxy, and those that it owes."""
    key = f"sources.{source.name}.webhook_secret"
    if source.settings.webhook_secret is None:
        text = "No webhook is set up, so an edit shows only after a check"
        yield _Wait(text, fix=f"set {key}, and paste the URL that cms-proxy check prints")
    elif refuses_webhooks(source, refused := counts_by_source()[source.name]["refused"]):
        text = f"Webhooks have been refused for a wrong secret ({refused:,} so far)"
        yield _Wait(text, None, advice.for_refused_webhooks(source), is_problem=True)
    elif not any(each.reason == Reason.WEBHOOK for each in source.journal.records):
        text = "A webhook: none has arrived lately"
        fix = "if there have been edits, check the webhook's URL and events in the CMS"
        yield _Wait(text, fix=fix)
    for number, target in enumerate(proxy.notifiers[source.name].status(), 1):
        if target["owed"]:
            failure = f" (last try: {target['lastError']})" if target["lastError"] else ""
            text = f"The call to notify URL {number}, so a CDN or a build may be behind{failure}"
            yield _Wait(text, None, failure and advice.for_notify(source, number), bool(failure))
