"""Fetching a subject again, at about the cost of an edit to each content that it shows."""

from itertools import islice

from proxy.core.change import EVERYTHING, Change, Item
from proxy.core.content import Json
from proxy.core.errors import ProxyError, Unavailable, UpstreamError
from proxy.service import advice
from proxy.service.concerns import about_left_out, failure_of
from proxy.service.proxy import Proxy
from proxy.service.subjects import Part, Subject
from proxy.sources.schema import ALL_TYPES
from proxy.store.entries import Kind
from proxy.store.log_entries import Reason
from proxy.sync.hints import record
from proxy.sync.reading import Cause, Demand, Reading
from proxy.sync.source import Source

_ANSWER = ("the answer",)

Digests = dict[tuple[str, ...], object]
"""One for each thing that is held. The last part of its key is its name."""


async def refetch(proxy: Proxy, subject: Subject) -> Json:
    """Says what turned out to be changed, new or gone, and what could not be read."""
    answer: Digests = {_ANSWER: subject.copy.digest} if subject.copy else {}
    before, failures = _digests(subject) | answer, list[Json]()
    for part in subject.parts:
        failures += await _fetch_part(subject, part)
    if subject.parts and not failures:
        try:
            answer = await _answer(proxy, subject)
        except ProxyError as error:
            name = (
                error.source if isinstance(error, UpstreamError) else subject.parts[0].source.name
            )
            failures.append(_failure(proxy.sources[name], error))
    after = _digests(subject) | answer
    return {
        "changed": [key[-1] for key in after if before.get(key, after[key]) != after[key]],
        "new": [key[-1] for key in after if key not in before],
        "removed": [key[-1] for key in before if key not in after],
        "failed": failures,
    }


async def _fetch_part(subject: Subject, part: Part) -> list[Json]:
    """Gives the failures."""
    source, failures = part.source, []
    try:
        if change := _outdating(subject, part):
            await record({source: change}, Reason.PURGE)
    except Unavailable as error:
        # It is applied here all the same.
        failures.append(_failure(source, error))
    try:
        await _fetch(part)
    except ProxyError as error:
        failures.append(_failure(source, error))
    for row in filter(None, map(source.mirror.states.left_out.get, part.ids)):
        _, text, fix = about_left_out(row)
        failures.append({"what": row.id, "error": text, "fix": fix})
    return failures


def _outdating(subject: Subject, part: Part) -> Change:
    """Naming one content outdates its type's own-API lists, where a purge would cost a crawl."""
    source, ids, types = part.source, list(part.ids), _not_loaded(part)
    loaded = source.mirror.collections.loaded()
    for name in loaded.keys() & part.collections if subject.copy else ():
        ids += islice(loaded[name].contents, 1)
        types += [] if loaded[name].contents else [name]
    if subject.copy and not (ids or types):
        return EVERYTHING
    return Change(tuple(Item(each, source.type_of(each)) for each in ids), types=tuple(types))


async def _fetch(part: Part) -> None:
    source, mirror = part.source, part.source.mirror
    reading = Reading(Demand(urgent=True, cause=Cause.WEBHOOKS))
    await source.current_schema(reading)
    demands, loaded = source.syncer.demands, mirror.collections.loaded()
    await demands.current(mirror.patches, part.ids, reading, accepts_inherited=False)
    if checked := [name for name in part.collections if name in loaded]:
        await demands.reload(Kind.CHECK, checked, reading, is_forced=True)
    for name in loaded.keys() & part.all_collections():
        await demands.collection(name, reading, only=None if name in checked else part.ids)


async def _answer(proxy: Proxy, subject: Subject) -> Digests:
    """Ask as a reader would, where the answer does not come from loaded collections alone."""
    if not (subject.key and (subject.key.native or any(map(_not_loaded, subject.parts)))):
        return {}
    response, receipt = await proxy.responder.build(subject.key, for_reader=False)
    if receipt.stale:
        source = proxy.sources[min(receipt.stale)]
        raise (failure_of(source) or source.vendor.failure("gave no new answer")).again()
    return {_ANSWER: response.native.copy.digest if response.native else response.etag}


def _not_loaded(part: Part) -> list[str]:
    loaded = part.source.mirror.collections.loaded()
    return [name for name in part.collections if name not in loaded]


def _digests(subject: Subject) -> Digests:
    digests: Digests = {}
    for part in subject.parts if subject.kind != "native" else ():
        source, mirror = part.source.name, part.source.mirror
        for name in mirror.collections.loaded().keys() & part.collections:
            shown = "the list of contents" if name == ALL_TYPES else f"the list of '{name}'"
            digests[source, shown] = mirror.collections.held[name].digest
        for content in filter(None, map(mirror.old_copy, part.ids)):
            digests[source, content.id] = content.revision
    return digests


def _failure(source: Source, error: ProxyError) -> Json:
    return advice.describe_failure(source.name, source, error)
