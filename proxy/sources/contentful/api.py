"""Reading Contentful's lists, within its limits on the size of a URL and of an answer."""

import re
from collections.abc import Callable, Iterable
from secrets import token_hex
from typing import Any, NamedTuple

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.batching import by_length, gathered
from proxy.sources.shapes import text_of
from proxy.sources.upstream import BodyTooLarge, Params, Reply, Upstream

MAX_LIMIT = 1000
ID_ROOM = 7000  # of the 7,600 characters that a URL may have
PASSES = 3

PATHS = {"Entry": "/entries", "Asset": "/assets"}
ALL_LOCALES: Params = [("locale", "*")]
SYS_ONLY: Params = [("select", "sys")]
OLDEST_FIRST: Params = [("order", "sys.createdAt,sys.id")]
"""An order that edits do not change."""

_ID = re.compile(r"(?!\.+$)[A-Za-z0-9_.-]{1,64}")


class Rows(NamedTuple):
    """One answer to a list."""

    rows: list[Json]
    total: int
    reply: Reply


class UnknownType(UpstreamError):
    """A call named a content type that the vendor does not know."""


def is_id(text: object) -> bool:
    return isinstance(text, str) and bool(_ID.fullmatch(text))


def dig(value: Any, *keys: str) -> Any:
    """What nested objects hold under these keys, or None."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def id_of(resource: Any) -> str:
    """The id of a resource or of a link. Empty if it has none."""
    return text_of(dig(resource, "sys", "id"))


def type_of(entry: Any) -> str:
    return id_of(dig(entry, "sys", "contentType"))


def uncached() -> Params:
    """A filter that excludes nothing, and makes a URL that the CDN has no copy of.

    The CDN's purge can come minutes after the webhook. No header asks for a fresh answer, and an
    unknown parameter is refused.
    """
    return [("sys.id[ne]", token_hex(8))]


class Api:
    def __init__(self, source: str, upstream: Upstream, token: Callable[[], str]) -> None:
        self._source = source
        self._upstream = upstream
        self._token = token

    async def get(self, path: str, params: Params = ()) -> Reply:
        headers = {"Authorization": f"Bearer {self._token()}", "Accept": "*/*"}
        reply = await self._upstream.get(path, params, headers=headers, tolerate=(400,))
        if reply.status == 400:
            raise self._refusal(reply.json)
        if not isinstance(dig(reply.json, "items"), list):
            raise UpstreamError(self._source, "answered with something other than a list")
        return reply

    async def page(
        self, path: str, params: Params, limit: int, skip: int = 0, *, include: int = 0
    ) -> Rows:
        depth: Params = [("include", include)] if path == "/entries" else []
        reply = await self.get(path, [*params, *depth, ("limit", limit), ("skip", skip)])
        return Rows(reply.json["items"], int(reply.json["total"]), reply)

    async def up_to(self, path: str, params: Params, limit: int, skip: int = 0) -> Rows:
        """A page of fewer rows than `limit`, if so many are more than one answer may hold."""
        while True:
            try:
                return await self.page(path, params, limit, skip)
            except BodyTooLarge:
                if limit == 1:
                    raise
                limit //= 2

    async def rows(self, path: str, params: Params = (), most: int = MAX_LIMIT) -> list[Json]:
        """A short list. It is read again if it changes length between two pages."""
        params = [*params, *OLDEST_FIRST]
        for _ in range(PASSES):
            first = page = await self.up_to(path, params, most)
            rows = list(page.rows)
            while page.rows and len(rows) < page.total == first.total:
                page = await self.up_to(path, params, len(page.rows), len(rows))
                rows += page.rows
            if len(rows) >= page.total == first.total:
                return rows
        raise UpstreamError(self._source, f"gave only {len(rows)} of its {first.total} rows")

    async def by_id(self, path: str, ids: Iterable[str], params: Params) -> dict[str, Json]:
        rows = await gathered(
            self.rows(path, [*batch, *params], count) for batch, count in id_filters(ids)
        )
        return {id_of(row): row for row in rows}

    def _refusal(self, error: Any) -> UpstreamError:
        if str(dig(error, "message")).startswith("Response size too big"):
            return BodyTooLarge(self._source, "has entries too large for its own 7 MB answers")
        if "unknownContentType" in str(dig(error, "details")):
            return UnknownType(self._source, "does not know this content type", vendor_status=400)
        return UpstreamError(self._source, "answered with status 400", vendor_status=400)


def id_filters(ids: Iterable[str]) -> Iterable[tuple[Params, int]]:
    """Filters that together name the ids and each fit a URL, with how many each names."""
    for batch in by_length(sorted(set(filter(is_id, ids))), ID_ROOM):
        yield [("sys.id[in]", ",".join(batch)), *uncached()], min(len(batch), MAX_LIMIT)
