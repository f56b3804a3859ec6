"""Why something is stale: how current each of a subject's copies is."""

from typing import Literal, NamedTuple

from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.service import waits
from proxy.service.changes import LastChanges, describe_change, latest_of
from proxy.service.proxy import Proxy
from proxy.service.status import counts_by_source
from proxy.service.subjects import Part, Subject, collections_for
from proxy.store.log_entries import LogEntry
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
    verdict: Verdict = "not held"
    fetched_at: float = 0
    confirmed_at: float = 0
    facts: Json | None = None


class _Row(NamedTuple):
    kind: Literal["answer", "collection", "content"]
    name: str
    copy: _Copy
    change: LogEntry | None


async def explain(proxy: Proxy, subject: Subject) -> Json:
    counts = counts_by_source()
    parts = [
        await _part(proxy, subject, each, counts[each.source.name]["refused"])
        for each in subject.parts
    ]
    return {
        "kind": subject.kind,
        "verdict": _worst([each["verdict"] for each in parts]),
        "isCut": subject.is_cut,
        "sources": parts,
    }


async def _part(proxy: Proxy, subject: Subject, part: Part, refused_webhooks: int) -> Json:
    source = part.source
    await source.log.read_if_overdue()
    names = part.all_collections()
    waiting_for, changes = await waits.obstacles(part, names), LastChanges(source)
    rows = [
        _Row("collection", name, _collection(source, name), changes.of_collection(name))
        for name in part.collections
    ] + [
        _Row("content", each, _content(source, each), changes.of_content(each)) for each in part.ids
    ]
    copies = [each.copy for each in rows]
    if subject.key and subject.key.native:
        # A vendor's own answer does not come from the collections, which only watch over it.
        copies = [_native(proxy, subject, source)]
        change = latest_of(each.change for each in rows)
        rows.insert(0, _Row("answer", subject.key.native.path, copies[0], change))
    verdict = _worst([each.verdict for each in copies])
    must_fetch = verdict == "not held" or (subject.copy and verdict != "current")
    fetched_at = None if must_fetch else min(each.fetched_at for each in copies) or None
    waiting_for += waits.next_steps(source, names, changes.latest, fetched_at)
    waiting_for += waits.announcements(proxy, source, refused_webhooks)
    is_marked = source.log.is_in_doubt or source.mirror.states.has_doubt
    return {
        "source": source.name,
        "verdict": "stale" if is_marked and verdict != "not held" else verdict,
        "copies": list(map(_described, rows)),
        "waitingFor": [
            {"text": text, "until": format_time(until), "fix": fix, "isProblem": is_problem}
            for text, until, fix, is_problem in {each.text: each for each in waiting_for}.values()
        ],
    }


def _described(row: _Row) -> Json:
    kind, name, copy, change = row
    return {
        "kind": kind,
        "name": name,
        "verdict": copy.verdict,
        "fetchedAt": format_time(copy.fetched_at),
        "confirmedAt": format_time(copy.confirmed_at),
        "lastChange": change and describe_change(change),
        **(copy.facts or {}),
    }


def _worst(verdicts: list[Verdict]) -> Verdict:
    return next((each for each in _WORST_FIRST if each in verdicts), "not held")


def _collection(source: Source, name: str) -> _Copy:
    collections = source.mirror.collections
    if not ((replica := collections.servable(name)) and replica.value):
        return _Copy()
    times = replica.fetched_at, source.mirror.states[name].confirmed_at
    return _Copy(_BY_PHASE[collections.phase(name)], *times, {"contents": len(replica.contents)})


def _content(source: Source, content_id: str) -> _Copy:
    mirror = source.mirror
    content, entry = mirror.old_copy(content_id), mirror.contents.servable(content_id)
    homes = [_collection(source, name) for name in collections_for(source, content_id)]
    if homes and all(each.verdict != "not held" for each in homes):
        verdict = _worst([each.verdict for each in homes])
        fetched_at = max(min(each.fetched_at for each in homes), entry.fetched_at if entry else 0)
        confirmed_at = max(min(each.confirmed_at for each in homes), fetched_at)
    elif entry:
        table, fetched_at, confirmed_at = mirror.contents, entry.fetched_at, entry.fetched_at
        is_current = table.is_current(content_id, entry, source.journal.version)
        verdict = "current" if is_current and not table.is_due(entry) else "unconfirmed"
    else:
        return _Copy(facts={"exists": None})
    if content_id in mirror.states.left_out:
        if content is None:
            return _Copy(facts={"exists": None})
        verdict, confirmed_at = "stale", 0
    elif verdict == "unconfirmed" and source.vendor.upstream.breaker.last_failure:
        verdict = "stale"
    facts: Json = {"exists": content is not None}
    if content:
        document = content.document()
        facts |= {"title": document.get("name"), "lastUpdate": document.get("lastUpdate")}
    return _Copy(verdict, fetched_at, confirmed_at, facts)


def _native(proxy: Proxy, subject: Subject, source: Source) -> _Copy:
    copy, freshness = subject.copy, proxy.responder.natives[source.name].freshness
    if not (copy and copy.is_reusable):
        return _Copy()
    facts = {"status": copy.status}
    if freshness.is_fresh(copy):
        return _Copy("current", copy.fetched_at, freshness.confirmed_at(copy), facts)
    is_failing = copy.retry_at or source.vendor.upstream.breaker.last_failure
    return _Copy("stale" if is_failing else "unconfirmed", copy.fetched_at, copy.fetched_at, facts)
