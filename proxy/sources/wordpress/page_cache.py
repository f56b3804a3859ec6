"""Finding a page cache or a CDN that keeps the REST API's answers, for `cms-proxy check`."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from proxy.core.errors import UpstreamError
from proxy.sources.adapter import Finding
from proxy.sources.http_caches import sign_of_a_cache
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.outline import Outline

# A Date header is in whole seconds.
DATE_SECONDS = 1.1


async def page_cache_finding(api: Api, outlines: Mapping[str, Outline]) -> Finding | None:
    """Tried on the first list that answers, with posts before users."""
    for outline in sorted(outlines.values(), key=lambda each: each["kind"] != "post"):
        with suppress(UpstreamError):
            return await _finding_at(api.on_trial(), outline["route"])
    return None


async def _finding_at(api: Api, route: str) -> Finding | None:
    """The same call twice, so that a cache has it by the second."""
    params = [("_fields", "id"), ("per_page", "1")]
    first = (await api.get(route, params)).headers
    await asyncio.sleep(DATE_SECONDS)
    second = (await api.get(route, params)).headers
    sign = sign_of_a_cache(second) or sign_of_a_cache(first)
    if not sign and "Date" in first and first["Date"] == second.get("Date"):
        sign = "two answers a second apart have the same Date"
    if not sign:
        return None
    return Finding(
        f"has a page cache in front of its REST API ({sign}), so edits show only when that expires",
        "in the cache plugin, the host's panel or the CDN, exclude URLs whose query has rest_route",
        is_failure=False,
    )
