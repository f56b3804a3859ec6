"""Prometheus metrics. Every label is a source's name, a type's, or comes from a fixed set."""

import asyncio
import importlib
import os
import sys
from pathlib import Path

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram

from proxy.metric_files import VARIABLE, MetricFiles

_files = MetricFiles(Path(os.environ[VARIABLE])) if VARIABLE in os.environ else None

RESPONSES = Counter("cms_proxy_responses", "HTTP responses sent", ["route", "status"])
CLIENT_REQUESTS = Counter(
    "cms_proxy_client_requests", "Reads by a known client", ["client", "status", "fast_path"]
)
CLIENT_TIMEOUTS = Counter(
    "cms_proxy_client_timeouts", "Connections closed because the client stalled", ["phase"]
)
CLIENT_EVICTIONS = Counter(
    "cms_proxy_client_evictions", "Connections closed to make room for others", ["limit"]
)
READS = Counter(
    "cms_proxy_reads", "Answers drawn from a source: hit, miss or stale", ["source", "result"]
)
NATIVE_READS = Counter(
    "cms_proxy_native_reads",
    "Requests to a vendor's own API: hit, miss, stale, refused or failed",
    ["source", "result"],
)
BUILD_SECONDS = Histogram(
    "cms_proxy_build_seconds",
    "Time to build an answer that was not in the response cache",
    buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10),
)
BUILDS_STOPPED = Counter(
    "cms_proxy_builds_stopped", "Answers given up: hang_up, crowded or timeout", ["reason"]
)
UPSTREAM_CALLS = Counter(
    "cms_proxy_upstream_calls", "Calls to a CMS, retries included", ["source", "outcome"]
)
UPSTREAM_BYTES = Counter(
    "cms_proxy_upstream_bytes", "Bytes read from a CMS, after decompression", ["source"]
)
UPSTREAM_SECONDS = Histogram(
    "cms_proxy_upstream_seconds",
    "Duration of a call to a CMS",
    ["source"],
    buckets=(0.025, 0.1, 0.25, 1, 2.5, 10),
)
MALFORMED_ITEMS = Counter(
    "cms_proxy_malformed_items", "Items left out because they could not be read", ["source"]
)
WEBHOOKS = Counter("cms_proxy_webhooks", "Webhooks received", ["source", "outcome"])
NOTIFICATIONS = Counter("cms_proxy_notifications", "Calls to notify URLs", ["source", "outcome"])
PUBSUB_REFUSALS = Counter("cms_proxy_redis_pubsub_refusals", "Subscriptions that Redis refused")
REDIS_ERRORS = Counter("cms_proxy_redis_errors", "Redis commands that failed or timed out")
MEMORY_DROPS = Counter("cms_proxy_memory_drops", "Caches emptied to save memory", ["what"])
MEMORY_REFUSALS = Counter("cms_proxy_memory_refusals", "Work refused for lack of memory")

if _files:
    _files.hold()


def add_up_in(folder: Path) -> None:
    """For a new worker. A metric decides where it counts when it is made, so all are made again."""
    os.environ[VARIABLE] = str(folder)
    for metric in [each for each in globals().values() if isinstance(each, Counter | Histogram)]:
        REGISTRY.unregister(metric)
    importlib.reload(sys.modules[__name__])


def registry() -> CollectorRegistry:
    """The metrics of every worker of this server."""
    if _files is None:
        return REGISTRY
    merged = CollectorRegistry()
    merged.register(_files)
    return merged


async def keep_files() -> None:
    """One turn of a worker's watch over its files."""
    await asyncio.sleep(1)
    if _files:
        _files.restore()
