"""The state of each source, for the console and `/admin/status`."""

import asyncio
from collections import Counter, defaultdict
from itertools import islice

from proxy import metrics
from proxy.answers.project import content_types, languages
from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.service.collection_states import collection_states
from proxy.service.proxy import Proxy
from proxy.store.log_entries import LogEntry, Reason
from proxy.sync.source import Source

RECENT_CHANGES = 10


async def status(proxy: Proxy) -> Json:
    await asyncio.gather(*(source.log.read_if_overdue() for source in proxy.sources.values()))
    polled = [name for name, source in proxy.sources.items() if source.settings.poll_seconds]
    polls = {name: await proxy.upkeep[name].last_poll() for name in polled}
    counts = _counts_by_source()
    responses = proxy.responder.responses
    return {
        "redis": "embedded" if proxy.settings.cache.redis_url is None else "shared",
        "redisWarnings": proxy.cache.redis_warnings(),
        "responseCache": {
            "answers": len(responses),
            "bytes": responses.bytes,
            "maxBytes": responses.max_bytes,
        },
        "sources": [
            _source(source, counts[name])
            | {"lastPoll": polls.get(name), "notify": proxy.notifiers[name].status()}
            for name, source in proxy.sources.items()
        ],
    }


def _source(source: Source, counts: Counter[str]) -> Json:
    breaker = source.vendor.upstream.breaker
    reads = {each: counts[each] + counts[f"native {each}"] for each in ("hit", "miss", "stale")}
    source.timetable.update()
    states, held = collection_states(source), source.mirror.collections.held
    periods, errors = source.timetable.periods, (each["error"] for each in states)
    error = str(breaker.last_failure) if breaker.last_failure else next(filter(None, errors), None)
    changes = [r for r in source.journal.records if r.reason != Reason.START and r.change]
    return {
        "name": source.name,
        "kind": source.settings.kind,
        "health": "down" if breaker.is_open else "failing" if error else "ok",
        "error": error,
        "warnings": _warnings(source),
        "redisError": source.shared.connection.problem,
        "processes": source.log.processes,
        "version": source.journal.version,
        "ttl": source.mirror.ages.ttl,
        "poll": source.settings.poll_seconds or None,
        "takesWebhooks": source.settings.webhook_secret is not None,
        "languages": languages(source),
        "types": [model["name"] for model in content_types(source)],
        "reads": reads,
        "hitRatio": reads["hit"] / sum(reads.values()) if any(reads.values()) else None,
        "native": _native(counts) if source.settings.has_native else None,
        "upstreamCalls": counts["calls"],
        "refusedWebhooks": counts["refused"],
        "background": {
            "isResting": source.timetable.is_resting,
            "checkSeconds": round(periods.check, 3),
            "stretch": round(periods.stretch, 2),
            "callsADay": round(periods.daily.calls),
        },
        "collections": [each for each in states if each["name"] in held],
        "loading": [each for each in states if each["name"] not in held],
        "recentChanges": [_change(record) for record in changes[: -RECENT_CHANGES - 1 : -1]],
    }


def _native(counts: Counter[str]) -> Json:
    return {
        each: counts[f"native {each}"] for each in ("hit", "miss", "stale", "refused", "failed")
    }


def _warnings(source: Source) -> list[str]:
    mirror, stretch = source.mirror, source.timetable.periods.stretch
    doubts = (each.failure for each in mirror.states.values() if each.vanished)
    warnings = [str(each.error) for each in doubts if each]
    undiscovered = mirror.undiscovered
    warnings += [f"The type '{n}' could not be described: {why}" for n, why in undiscovered.items()]
    if incomplete := mirror.incomplete:
        warnings.append(f"Contents may be incomplete: the CMS {incomplete}")
    elif mirror.schema_doubted_since and not undiscovered:
        warnings.append("The CMS has stopped describing some types, so the last model is kept")
    warnings += [
        f"{each.id or 'A content'} could not be read: {each.reason}"
        for each in islice(mirror.states.left_out.values(), RECENT_CHANGES)
    ]
    if stretch > 1:
        warnings.append(f"Periods are stretched {stretch:.1f} times to fit background_calls")
    return warnings


def _change(record: LogEntry) -> Json:
    return {
        "at": format_time(record.made_at),
        "reason": record.reason,
        "everything": record.change.is_open_ended,
        "contentTypes": record.change.types,
        "ids": [item.id for item in record.change.items[:20]],
    }


def _counts_by_source() -> dict[str, Counter[str]]:
    """Read back from the metrics, which are summed over all workers."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for family in metrics.registry().collect():
        for name, labels, value, *_ in family.samples:
            if name == "cms_proxy_reads_total":
                counts[labels["source"]][labels["result"]] += int(value)
            elif name == "cms_proxy_native_reads_total":
                counts[labels["source"]][f"native {labels['result']}"] += int(value)
            elif name == "cms_proxy_upstream_calls_total":
                counts[labels["source"]]["calls"] += int(value)
            elif name == "cms_proxy_webhooks_total":
                counts[labels["source"]][labels["outcome"]] += int(value)
    return counts
