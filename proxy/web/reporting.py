"""What a request leaves in the metrics and the log, whichever path answered it."""

import logging
import re
from functools import lru_cache
from typing import NamedTuple

from prometheus_client import Counter

from proxy import metrics

log = logging.getLogger(__name__)

_MAX_QUERY = 2000
_SECRET_NAME = re.compile(r"(?i)secret|token|key|passw|signature|auth")


class AccessLine(NamedTuple):
    request_id: str
    method: str
    path: str
    query: str
    client: str | None
    address: str | None
    forwarded_for: str | None
    status: int
    cache_status: str | None
    seconds: float | None = None
    """None on the fast path, which waits for nothing."""
    error: str | None = None


def log_request(entry: AccessLine) -> None:
    facts = {
        "requestId": entry.request_id,
        "method": entry.method,
        "path": entry.path[:200],
        "query": _without_secrets(entry.query[:_MAX_QUERY]) or None,
        "client": entry.client,
        "address": entry.address,
        # The end is what the nearest proxies wrote; a caller can make up the start.
        "forwardedFor": entry.forwarded_for[-200:] if entry.forwarded_for else None,
        "status": entry.status,
        "ms": round((entry.seconds or 0) * 1000, 1),
        "cache": entry.cache_status,
        "fastPath": entry.seconds is None,
        "error": entry.error and entry.error[:300],
    }
    log.log(logging.WARNING if entry.status >= 500 else logging.INFO, "request", extra=facts)


def _without_secrets(query: str) -> str:
    """No parameter of ours is secret, but callers send other APIs' too, such as `access_token`."""
    if not _SECRET_NAME.search(query):
        return query
    named = ((segment.partition("=")[0], segment) for segment in query.split("&"))
    return "&".join(
        each for name, each in named if "fields." in name or not _SECRET_NAME.search(name)
    )


# Finding a counter by its labels costs several times as much as counting.
@lru_cache(maxsize=1024)
def response_counters(
    route: str, status: int, client: str | None = None, fast_path: bool = False
) -> tuple[Counter, ...]:
    by_route = metrics.RESPONSES.labels(route, status)
    if client is None:
        return (by_route,)
    return by_route, metrics.CLIENT_REQUESTS.labels(client, status, str(fast_path).lower())


@lru_cache(maxsize=1024)
def read_counters(
    sources: tuple[str, ...],
    stale: tuple[str, ...],
    fetched: frozenset[str] = frozenset(),
    is_native: bool = False,
) -> tuple[Counter, ...]:
    family = metrics.NATIVE_READS if is_native else metrics.READS
    return tuple(
        family.labels(name, "stale" if name in stale else "miss" if name in fetched else "hit")
        for name in sources
    )
