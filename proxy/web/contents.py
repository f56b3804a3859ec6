"""The read API: from a request to its key, and from a cached response to HTTP."""

import re
from functools import lru_cache
from math import inf
from typing import NamedTuple
from urllib.parse import quote

from aiohttp import web

from proxy.answers.response_cache import CachedResponse, RequestKey, Route
from proxy.config.settings import ServerSettings
from proxy.core.errors import InvalidRequest, MethodNotAllowed, NotFound, Unauthorized
from proxy.core.turns import Errand, work_on
from proxy.query.parsing import decode, with_skip
from proxy.service.proxy import Proxy
from proxy.sync.reading import Receipt
from proxy.web import streaming
from proxy.web.access import Access, Client
from proxy.web.cache_control import NEVER_STORE, CacheControl
from proxy.web.conditions import accepts_gzip, cache_status, holds
from proxy.web.cors import PREFLIGHT, Cors
from proxy.web.fast_path import REPEATABLE, Repeatable
from proxy.web.header_budget import WARNING
from proxy.web.replies import JSON, REQUEST_ID, TEXT, error_reply
from proxy.web.reporting import read_counters

DEPTH = "X-Related-Content-Resolved-Depth"
METHODS = "GET, HEAD, OPTIONS"

ROUTES: dict[str, Route] = {
    "contents": "list",
    "content": "one",
    "contents/size": "size",
    "contents/facets": "facets",
    "project": "project",
    "project/types.ts": "types",
    "project/export": "export",
}
_CONTENT_ROUTES = ("list", "one", "size", "facets")
_NO_SOURCES = frozenset[str]()
_PATH = re.compile(
    r"(?:/sources/([^/]+))?/api/1\.0/(project(?:/types\.ts|/export)?|contents?(?:/([^/]+))?)/?"
)
_CACHE_BUSTER = re.compile(r"(?:^|&)_=[^&]*")


class Target(NamedTuple):
    source: str | None
    route: Route
    raw_id: str | None


@lru_cache(maxsize=64)
def match(raw_path: str) -> Target | None:
    if not (parts := _PATH.fullmatch(raw_path)):
        return None
    route = ROUTES.get(parts[2])
    return Target(parts[1], route or "one", None if route else parts[3])


class ContentRoutes:
    def __init__(self, proxy: Proxy, settings: ServerSettings, access: Access) -> None:
        self._responder = proxy.responder
        self._tags_header = proxy.settings.server.cache_tags
        self._access = access
        self._cors = Cors(settings.cors_origins)
        self._cache_control = CacheControl(settings.cache_control)

    async def handle(
        self, request: web.BaseRequest, target: Target, client: Client | None
    ) -> web.Response:
        if request.method == "OPTIONS":
            return web.Response(status=204, headers=PREFLIGHT | {"Allow": METHODS})
        if request.method not in ("GET", "HEAD"):
            raise MethodNotAllowed(METHODS)
        if client is None:
            raise Unauthorized("Send a client token as 'Authorization: Bearer <token>'")
        client.admit()
        source, query = target.source, request.raw_path.partition("?")[2]
        key = RequestKey(
            self._access.only(client, decode("source", source)) if source else client.sources,
            target.route,
            (_CACHE_BUSTER.sub("", query) if "_=" in query else query).lstrip("&"),
            target.raw_id and decode("id", target.raw_id),
            accepts_gzip(request.headers.get("Accept-Encoding", "")),
        )
        if key.route == "types":
            # Each query would be one more pass over every content, for the same answer.
            key = key._replace(raw_query="")
        elif key.route == "export":
            return await self._export(key, client)
        response, receipt = await self._responder.respond(key, client.name)
        stale = response.stale_now()
        fetched = frozenset(receipt.fetched) if receipt else _NO_SOURCES
        for counter in read_counters(response.drawn_on, stale, fetched):
            counter.inc()
        headers = self._headers(
            request, key, response, receipt, is_stale=bool(stale), is_private=client.has_token
        )
        if response.body is None:
            reply = error_reply(NotFound("No content matches"), request[REQUEST_ID])
            # A CDN may keep a 404 only if a purge can reach it.
            reply.headers.update(
                headers if self._tags_header else headers | {"Cache-Control": NEVER_STORE}
            )
            return reply
        headers["ETag"] = response.etag
        if holds(request.headers.get("If-None-Match"), response.etag):
            reply = web.Response(status=304, headers=headers)
        else:
            headers["Content-Type"] = TEXT if key.route == "types" else JSON
            if response.is_gzipped:
                headers["Content-Encoding"] = "gzip"
            reply = web.Response(body=response.body, headers=headers)
        if receipt is None:
            reply[REPEATABLE] = Repeatable(
                response.key, response.etag, stale, response.drawn_on, client
            )
        return reply

    def finish(self, request: web.BaseRequest, target: Target, reply: web.Response) -> None:
        """Add what every reply of these routes has, errors too."""
        headers = reply.headers
        headers.extend(self._cors.headers(request.headers.get("Origin", "")))
        if target.route in _CONTENT_ROUTES:
            headers.setdefault(DEPTH, "0")

    async def _export(self, key: RequestKey, client: Client) -> web.Response:
        if key.raw_query:
            raise InvalidRequest("query", "An export takes no query; to filter, use /contents")
        export, receipt = await self._responder.export(key, client.name)
        # This task goes on to stream it, which is as costly as work can be.
        work_on(Errand(client.name, cost=inf))
        headers = {
            "Content-Type": JSON,
            "Cache-Control": NEVER_STORE,
            "Cache-Status": cache_status(receipt, bool(receipt.stale)),
        }
        if export.warning:
            headers[WARNING] = export.warning
        body = streaming.chunks(export)
        if key.gzip:
            headers["Content-Encoding"], body = "gzip", streaming.gzipped(body)
        return web.Response(body=body, headers=headers)

    def _headers(
        self,
        request: web.BaseRequest,
        key: RequestKey,
        response: CachedResponse,
        receipt: Receipt | None,
        *,
        is_stale: bool,
        is_private: bool,
    ) -> dict[str, str]:
        summary = response.summary
        headers = {"Cache-Status": cache_status(receipt, is_stale)}
        if summary.failed_sources:
            headers["X-Sources-Failed"] = ",".join(summary.failed_sources)
            headers["Cache-Control"] = NEVER_STORE
        else:
            headers["Cache-Control"] = self._cache_control.of(is_stale, is_private)
        if receipt and receipt.fetched:
            headers["X-Upstream-Calls"] = str(receipt.upstream_calls)
        if self._tags_header:
            headers[self._tags_header] = summary.tags
        if summary.warning:
            headers[WARNING] = summary.warning
        if summary.resolved_depth:
            headers[DEPTH] = str(summary.resolved_depth)
        if summary.partial:
            headers["X-Related-Content-Partial"] = "true"
        if summary.total is not None:
            headers["X-Total-Count"] = str(summary.total)
        if summary.next_skip is not None or summary.previous_skip is not None:
            path = request.raw_path.partition("?")[0]
            headers["Link"] = ", ".join(
                f'<{_escaped(f"{path}?{with_skip(key.raw_query, skip)}")}>; rel="{relation}"'
                for relation, skip in (("next", summary.next_skip), ("prev", summary.previous_skip))
                if skip is not None
            )
        return headers


def _escaped(url: str) -> str:
    return quote(url, safe="%/?&=+,:;[]@!$'()*", errors="surrogateescape")
