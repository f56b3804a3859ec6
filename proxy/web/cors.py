"""CORS headers. They are made for each request, and never stored with an answer."""

import re
from collections.abc import Mapping, Sequence

_EXPOSED = (
    "ETag, Link, Cache-Status, Retry-After, X-Request-Id, X-Total-Count, X-Sources-Failed, "
    "X-Related-Content-Resolved-Depth, X-Related-Content-Partial, X-Upstream-Calls, "
    "X-Query-Warning"
)
PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, HEAD, OPTIONS",
    # The wildcard does not cover Authorization.
    "Access-Control-Allow-Headers": "Authorization, *",
    "Access-Control-Max-Age": "86400",
}
_HEADER_NAMES = re.compile(r"[A-Za-z0-9_, -]{1,1000}")


class Cors:
    def __init__(self, origins: Sequence[str]) -> None:
        self._origins = {origin.rstrip("/").lower() for origin in origins}
        self._for_all = "*" in self._origins
        self._vary = "Accept-Encoding, Authorization"
        if origins and not self._for_all:
            self._vary += ", Origin"

    def headers(self, origin: str) -> dict[str, str]:
        if not (self._for_all or origin.lower() in self._origins):
            return {"Vary": self._vary}
        return {
            "Vary": self._vary,
            "Access-Control-Allow-Origin": "*" if self._for_all else origin,
            "Access-Control-Expose-Headers": _EXPOSED,
        }

    def with_credentials(
        self, origin: str, varies: Sequence[str], exposed: Sequence[str]
    ) -> dict[str, str]:
        """For a vendor's own API, and its headers. Only a named origin may send credentials."""
        headers = self.headers(origin)
        if self._for_all and len(self._origins) > 1:
            varies = ("Origin", *varies)
        headers["Vary"] = ", ".join([self._vary, *varies])
        if "Access-Control-Allow-Origin" in headers:
            headers["Access-Control-Expose-Headers"] = ", ".join([_EXPOSED, *exposed])
        if origin != "*" and origin.lower() in self._origins:
            headers["Access-Control-Allow-Origin"] = origin
            headers["Access-Control-Allow-Credentials"] = "true"
        return headers

    def preflight(self, methods: str, asked: Mapping[str, str]) -> dict[str, str]:
        """With credentials, a browser takes no wildcard, so the headers it names are echoed."""
        headers = PREFLIGHT | {"Access-Control-Allow-Methods": methods}
        if _HEADER_NAMES.fullmatch(names := asked.get("Access-Control-Request-Headers", "")):
            headers["Access-Control-Allow-Headers"] = names
        return headers
