"""Telling from its headers that an answer came from a cache in front of the CMS."""

import re
from collections.abc import Mapping

_FROM_A_CACHE = re.compile(r"(?<![a-z])(hit|stale|updating|cached)(?![a-z])", re.IGNORECASE)


def sign_of_a_cache(headers: Mapping[str, str]) -> str | None:
    """Every product has its own header: X-Cache, CF-Cache-Status, X-Kinsta-Cache and so on."""
    for name, value in headers.items():
        key = name.lower()
        is_status = ("cache" in key and not key.endswith("control")) or key == "x-ac"
        is_aged = key == "age" and value.strip("0 ")
        if is_aged or (is_status and _FROM_A_CACHE.search(value)):
            return f"{name[:40]}: {value[:40]}"
    return None
