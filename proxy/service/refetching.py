"""Fetching a subject again, at about the cost of an edit to each content that it shows."""

from itertools import islice

from proxy.core.change import EVERYTHING, Change, Item
from proxy.core.content import Json
from proxy.core.errors import ProxyError, Unavailable
from proxy.service import advice
from proxy.service.concerns import about_left_out
from proxy.service.proxy import Proxy
from proxy.service.subjects import Part, Subject, collections_for
from proxy.sources.schema import ALL_TYPES
from proxy.store.entries import Kind
from proxy.store.log_entries import Reason
from proxy.sync.hints import record
from proxy.sync.reading import Cause, Demand, Reading
from proxy.sync.source import Source


async def refetch(proxy: Proxy, subject: Subject) -> Json:
    """Says what turned out to be changed, new or gone, and what could not be read."""
    before, failed = _fingerprints(subject), []
    for part in subject.parts:
        source = part.source
        try:
            await _fetch(proxy, subject, part)
        except ProxyError as error:
            fix = advice.fix_for(source, error)
            failed.append({"what": source.name, "error": str(error), "fix": fix})
        for row in filter(None, map(source.mirror.states.left_out.get, part.ids)):
            _, text, fix = about_left_out(row)
            failed.append({"what": row.id or source.name, "error": text, "fix": fix})
    after = _fingerprints(subject)
    return {
        "changed": [key[-1] for key in after if before.get(key, after[key]) != after[key]],
        "new": [key[-1] for key in after if key not in before],
        "removed": [key[-1] for key in before if key not in after],
        "failed": failed,
    }


async def _fetch(proxy: Proxy, subject: Subject, part: Part) -> None:
    source, mirror = part.source, part.source.mirror
    reading = Reading(Demand(urgent=True, cause=Cause.WEBHOOKS))
    unrecorded = None
    if change := _outdating(subject, part):
        try:
            await record({source: change}, Reason.PURGE)
        except Unavailable as error:
            unrecorded = error.detached()
    await source.current_schema(reading)
    demands, loaded = source.syncer.demands, mirror.collections.loaded()
    await demands.current(mirror.patches, part.ids, reading, accepts_inherited=False)
    if checked := [name for name in part.collections if name in loaded]:
        await demands.reload(Kind.CHECK, checked, reading, is_forced=True)
    homes = {name for each in part.ids for name in collections_for(source, each)}
    for name in loaded.keys() & {*checked, *homes}:
        await demands.collection(name, reading, only=None if name in checked else part.ids)
    if subject.key and subject.kind == "native":
        await _fetch_native(proxy, subject, source)
    else:
        for name in part.collections:
            await source.load(name, reading)
    # This process is up to date, and the others may not be.
    if unrecorded:
        raise unrecorded


async def _fetch_native(proxy: Proxy, subject: Subject, source: Source) -> None:
    assert subject.key
    response, receipt = await proxy.responder.build(subject.key, for_reader=False)
    if receipt.stale:
        raise source.vendor.upstream.breaker.last_failure or source.vendor.failure(
            "gave no new answer, so the old one is still served"
        )
    subject.copy = response.native.copy if response.native else None


def _outdating(subject: Subject, part: Part) -> Change:
    """Naming one content outdates its type's own-API lists, where a purge would cost a crawl."""
    source, ids = part.source, list(part.ids)
    loaded, cold = source.mirror.collections.loaded(), []
    for name in part.collections if subject.kind == "native" else ():
        if name in loaded and loaded[name].contents:
            ids += islice(loaded[name].contents, 1)
        else:
            cold.append(name)
    if subject.copy and not (ids or cold):
        return EVERYTHING
    items = (Item(each, source.type_of(each)) for each in ids)
    return Change(tuple(items), types=tuple(cold))


def _fingerprints(subject: Subject) -> dict[tuple[str, ...], object]:
    """A digest for each thing that is held. The last part of its key is its name."""
    if subject.kind == "native":
        return {("the answer",): subject.copy.digest} if subject.copy else {}
    marks: dict[tuple[str, ...], object] = {}
    for part in subject.parts:
        mirror = part.source.mirror
        for name in part.collections:
            if replica := mirror.collections.held.get(name):
                shown = "the list of contents" if name == ALL_TYPES else f"the list of '{name}'"
                marks[part.source.name, shown] = replica.digest
        for content in filter(None, map(mirror.old_copy, part.ids)):
            marks[part.source.name, content.id] = content.revision
    return marks
