"""The headers of HTTP caching that every read route takes or gives."""

import re
from functools import lru_cache

from proxy.sync.reading import Receipt

_REFUSES_GZIP = re.compile(r"\s*q\s*=\s*0(\.0*)?\s*")


def cache_status(receipt: Receipt | None, is_stale: bool) -> str:
    if receipt and receipt.fetched:
        return "cms-proxy; fwd=stale; detail=stale" if is_stale else "cms-proxy; fwd=miss"
    origin = "response" if receipt is None else "redis" if receipt.used_redis else "memory"
    return f"cms-proxy; hit; detail={'stale' if is_stale else origin}"


@lru_cache(maxsize=64)
def accepts_gzip(header: str) -> bool:
    codings = [each.partition(";") for each in header.lower().split(",")]
    welcome = {name.strip(): not _REFUSES_GZIP.fullmatch(weight) for name, _, weight in codings}
    return welcome.get("gzip", welcome.get("*", False))


def holds(if_none_match: str | None, etag: str) -> bool:
    if if_none_match is None:
        return False
    return if_none_match.strip() == "*" or etag.removeprefix("W/") in if_none_match
