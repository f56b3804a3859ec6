"""Finding a page cache or a CDN that keeps the REST API's answers, for `cms-proxy check`."""

import asyncio
import re
from collections.abc import Mapping
from contextlib import suppress

from proxy.core.errors import UpstreamError
from proxy.sources.adapter import Finding
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.outline import Outline

# A Date header is in whole seconds.
DATE_SECONDS = 1.1

_FROM_A_CACHE = re.compile(r"(?<![a-z])(hit|stale|updating|cached)(?![a-z])", re.IGNORECASE)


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
    sign = _sign_in(second) or _sign_in(first)
    if not sign and "Date" in first and first["Date"] == second.get("Date"):
        sign = "two answers a second apart have the same Date"
    if not sign:
        return None
    return Finding(
        f"has a page cache in front of its REST API ({sign}), so edits show only when that expires",
        "in the cache plugin, the host's panel or the CDN, exclude URLs whose query has rest_route",
        is_failure=False,
    )


def _sign_in(headers: Mapping[str, str]) -> str | None:
    """Every product has its own header: X-Cache, CF-Cache-Status, X-Kinsta-Cache and so on."""
    for name, value in headers.items():
        key = name.lower()
        is_status = ("cache" in key and not key.endswith("control")) or key == "x-ac"
        is_aged = key == "age" and value.strip("0 ")
        if is_aged or (is_status and _FROM_A_CACHE.search(value)):
            return f"{name[:40]}: {value[:40]}"
    return None
