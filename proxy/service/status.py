"""The state of each source, for the console and `/admin/status`."""

import asyncio
from collections import Counter, defaultdict

from proxy import clock, metrics
from proxy.answers.project import content_types, languages
from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.service import advice
from proxy.service.changes import describe_change, recent_changes
from proxy.service.collection_states import collection_states
from proxy.service.concerns import concerns_of, failure_of, refuses_webhooks
from proxy.service.latest_updates import latest_updates
from proxy.service.proxy import Proxy
from proxy.service.shared_states import states_elsewhere
from proxy.sync.source import Source

RECENT_CHANGES = 10


async def status(proxy: Proxy) -> Json:
    counts, responses = counts_by_source(), proxy.responder.responses
    sources = await asyncio.gather(
        *(_source(proxy, source, counts[name]) for name, source in proxy.sources.items())
    )
    return {
        "now": format_time(clock.now()),
        "redis": "embedded" if proxy.settings.cache.redis_url is None else "shared",
        "redisWarnings": proxy.cache.redis_warnings(),
        "responseCache": {
            "answers": len(responses),
            "bytes": responses.bytes,
            "maxBytes": responses.max_bytes,
        },
        "sources": sources,
    }


async def _source(proxy: Proxy, source: Source, counts: Counter[str]) -> Json:
    await source.log.read_if_overdue()
    source.timetable.update()
    poll = await proxy.upkeep[source.name].last_poll() if source.settings.poll_seconds else None
    updates, concerns = await latest_updates(source, proxy.tasks), await concerns_of(source)
    elsewhere = await states_elsewhere(source)
    states = [e | {"lastUpdate": updates.get(e["name"])} for e in collection_states(source)]
    held, periods = source.mirror.collections.held, source.timetable.periods
    changes = recent_changes(source)
    return {
        "name": source.name,
        "kind": source.settings.kind,
        "preview": source.settings.preview,
        **_health(source),
        "warnings": [each.text for each in concerns],
        "concerns": [each._asdict() for each in concerns],
        "processes": source.log.processes,
        "version": source.journal.version,
        "ttl": source.mirror.ages.ttl,
        "poll": source.settings.poll_seconds or None,
        "takesWebhooks": source.settings.webhook_secret is not None,
        "languages": languages(source),
        "types": [model["name"] for model in content_types(source)],
        **_traffic(source, counts),
        "background": {
            "isResting": source.timetable.is_resting,
            "checkSeconds": round(periods.check, 3),
            "stretch": round(periods.stretch, 2),
            "callsADay": round(periods.daily.calls),
        },
        "collections": [each for each in states if each["name"] in held],
        "loading": [each for each in states if each["name"] not in held],
        "elsewhere": elsewhere,
        "recentChanges": [describe_change(each) for each in changes[: -RECENT_CHANGES - 1 : -1]],
        "lastPoll": poll,
        "notify": [
            each | {"fix": each["lastError"] and advice.for_notify(source, number)}
            for number, each in enumerate(proxy.notifiers[source.name].status(), 1)
        ],
    }


def _health(source: Source) -> Json:
    breaker, error = source.vendor.upstream.breaker, failure_of(source)
    of_model, redis_error = source.mirror.failed_discovery, source.shared.connection.problem
    failed_at = breaker.last_failed_at if breaker.last_failure else of_model and of_model[1]
    return {
        "health": "down" if breaker.is_open else "failing" if error else "ok",
        "error": error and str(error),
        "fix": error and advice.fix_for(source, error),
        "failedAt": format_time(failed_at),
        "hasModel": source.mirror.last_schema is not None,
        "redisError": redis_error,
        "redisFix": redis_error and advice.FOR_REDIS,
    }


def _traffic(source: Source, counts: Counter[str]) -> Json:
    reads = {each: counts[each] + counts[f"native {each}"] for each in ("hit", "miss", "stale")}
    native = {each: counts[f"native {each}"] for each in (*reads, "refused", "failed")}
    is_refusing = refuses_webhooks(source, counts["refused"])
    return {
        "reads": reads,
        "hitRatio": reads["hit"] / sum(reads.values()) if any(reads.values()) else None,
        "native": native if source.settings.has_native else None,
        "upstreamCalls": counts["calls"],
        "refusedWebhooks": counts["refused"],
        "webhookFix": advice.for_refused_webhooks(source) if is_refusing else None,
    }


def counts_by_source() -> dict[str, Counter[str]]:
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
