"""The vendors' own APIs: from a request to its key, and from a cached response to HTTP."""

import re
from base64 import b64decode
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote

import orjson
from aiohttp import web

from proxy import metrics
from proxy.answers.response_cache import CachedResponse, RequestKey
from proxy.config.settings import ServerSettings, SourceSettings
from proxy.core.errors import InvalidRequest, MethodNotAllowed, NotFound, ProxyError, Unauthorized
from proxy.core.native import NativeRequest, Pairs, encoded_path
from proxy.native import graphql_requests
from proxy.native.requests import read_path, read_query
from proxy.query.parsing import decode
from proxy.service.proxy import Proxy
from proxy.sources.native import NativeApi
from proxy.sources.registry import ADAPTERS
from proxy.sync.reading import Receipt
from proxy.sync.source import Source
from proxy.web.access import Access, Client, bearer_token
from proxy.web.cache_control import NEVER_STORE, CacheControl
from proxy.web.conditions import accepts_gzip, cache_status, holds
from proxy.web.cors import Cors
from proxy.web.fast_path import REPEATABLE, Repeatable
from proxy.web.replies import TEXT, error_reply, read_body
from proxy.web.reporting import read_counters

_PATH = re.compile(r"/sources/([^/]+)/native(/.*)?", re.DOTALL)
_UNDER_A_SOURCE = re.compile(r"/sources/[^/]+(?=/)")
_HOST = re.compile(r"[A-Za-z0-9_.-]{1,253}(:[0-9]{1,5})?|\[[0-9A-Fa-f:.]{2,45}\](:[0-9]{1,5})?")
_READS, _QUERIES = "GET, HEAD, OPTIONS", "GET, HEAD, POST, OPTIONS"

Api = NativeApi[SourceSettings]


class Target(NamedTuple):
    source: str
    raw_path: str
    route: str = "native"


def match(raw_path: str) -> Target | None:
    parts = _PATH.fullmatch(raw_path)
    return Target(parts[1], parts[2] or "") if parts else None


def misdirected(raw_path: str, raw_query: str) -> NotFound | None:
    """For a path that is no route of ours, but looks like one of a vendor's."""
    path = _UNDER_A_SOURCE.sub("", raw_path, count=1)
    patterns = filter(None, (each.native_api.usual_paths for each in ADAPTERS.values()))
    if path.rstrip("/") == "/graphql":
        setting, example = "native_graphql", "graphql"
    elif any(each.match(path) for each in patterns):
        setting, example = "native", path[1:100]
    elif "rest_route=" in raw_query:
        setting, example = "native", "wp-json/"
    else:
        return None
    return NotFound(
        f"This looks like a CMS's own API. To cache that, set {setting} = true on the source, "
        f"and ask for /sources/<its name>/native/{example}"
    )


class NativeRoutes:
    def __init__(self, proxy: Proxy, settings: ServerSettings, access: Access) -> None:
        self._proxy = proxy
        self._access = access
        self._cors = Cors(settings.cors_origins)
        self._cache_control = CacheControl(settings.cache_control)
        self._public_url = proxy.settings.server.public_url.rstrip("/")
        self._tags_header = proxy.settings.server.cache_tags

    def identify(self, request: web.BaseRequest, target: Target) -> Client | None:
        return self._access.identify_any(_tokens(request, self._api(target) or NativeApi))

    async def handle(
        self, request: web.BaseRequest, target: Target, client: Client | None
    ) -> web.Response:
        methods = _QUERIES if _is_graphql(target) else _READS
        if request.method == "OPTIONS":
            headers = self._cors.preflight(methods, request.headers) | {"Allow": methods}
            return web.Response(status=204, headers=headers)
        if request.method not in methods.split(", "):
            raise MethodNotAllowed(methods)
        if location := self._file_url(target):
            return web.Response(status=302, headers={"Location": location})
        if client is None:
            raise Unauthorized("Send a client token of the proxy in place of the CMS's token")
        client.admit()
        sources = self._access.only(client, decode("source", target.source))
        source = self._proxy.sources[sources[0]]
        key = RequestKey(
            sources,
            "native",
            "",
            gzip=accepts_gzip(request.headers.get("Accept-Encoding", "")),
            native=await self._read(request, target, source),
            base=f"{self._address(request)}/sources/{quote(source.name, safe='')}/native",
        )
        return self._reply(request, client, *await self._proxy.responder.respond(key, client.name))

    def error_reply(self, target: Target, error: ProxyError, request_id: str) -> web.Response:
        reply = error_reply(error, request_id)
        if api := self._api(target):
            result = "refused" if error.status < 500 else "failed"
            metrics.NATIVE_READS.labels(api.settings.name, result).inc()
            body = _graphql_error(error) if _is_graphql(target) else api.error_body(error)
            if isinstance(body, str):
                reply.headers["Content-Type"] = TEXT
            reply.body = body.encode() if isinstance(body, str) else orjson.dumps(body)
        return reply

    def finish(self, request: web.BaseRequest, target: Target, reply: web.Response) -> None:
        """Add what every reply of these routes has, errors too."""
        api = self._api(target) or NativeApi
        varies = (*api.request_headers, *filter(None, [api.token_header]))
        origin = request.headers.get("Origin", "")
        reply.headers.update(self._cors.with_credentials(origin, varies, api.reply_headers))
        reply.headers["X-Content-Type-Options"] = "nosniff"

    def _api(self, target: Target) -> Api | None:
        source = self._proxy.sources.get(target.source)
        return source.vendor.native if source else None

    def _file_url(self, target: Target) -> str | None:
        api, path = self._api(target), target.raw_path.removesuffix("/")
        if api and api.settings.native and api.file_paths and api.file_paths.fullmatch(path):
            return api.settings.origin + encoded_path(read_path(path))
        return None

    async def _read(
        self, request: web.BaseRequest, target: Target, source: Source
    ) -> NativeRequest:
        raw_query = request.raw_path.partition("?")[2]
        if request.method == "POST":
            asked = _plain(source, target, raw_query)
            limit = self._proxy.settings.limits.graphql_bytes
            sent = await read_body(request, limit, "limits.graphql_bytes")
            body = graphql_requests.from_body(sent, request.content_type)
            asked = asked._replace(parameters=(), graphql=body)
        else:
            asked = read_url(source, target, raw_query)
        headers = _deciding_headers(request, source.vendor.native)
        return asked._replace(headers=headers) if headers else asked

    def _address(self, request: web.BaseRequest) -> str:
        if self._public_url:
            return self._public_url
        if not _HOST.fullmatch(host := request.host):
            raise InvalidRequest("Host", "The Host header is not a host name or an address")
        is_secure = request.headers.get("X-Forwarded-Proto", "").lower().startswith("https")
        return f"{'https' if is_secure else 'http'}://{host}"

    def _reply(
        self,
        request: web.BaseRequest,
        client: Client,
        response: CachedResponse,
        receipt: Receipt | None,
    ) -> web.Response:
        assert response.native
        (copy, vendors), key, stale = response.native, response.key, response.stale_now()
        fetched = frozenset(receipt.fetched if receipt else ())
        for counter in read_counters(key.sources, stale, fetched, is_native=True):
            counter.inc()
        headers = {**vendors, "Cache-Status": cache_status(receipt, bool(stale))}
        # A CDN may keep a 404 only if a purge can reach it.
        if copy.is_reusable and (copy.status == 200 or self._tags_header):
            headers["Cache-Control"] = self._cache_control.of(bool(stale), client.has_token)
        else:
            headers["Cache-Control"] = NEVER_STORE
        if receipt and fetched:
            headers["X-Upstream-Calls"] = str(receipt.upstream_calls)
        if self._tags_header:
            headers[self._tags_header] = response.summary.tags
        if copy.status == 200:
            headers["ETag"] = response.etag
        known = request.headers.get("If-None-Match") if request.method != "POST" else None
        if copy.status == 200 and holds(known, response.etag):
            del headers["Content-Type"]
            reply = web.Response(status=304, headers=headers)
        else:
            if response.is_gzipped:
                headers["Content-Encoding"] = "gzip"
            reply = web.Response(status=copy.status, body=response.body, headers=headers)
        if receipt is None:
            reply[REPEATABLE] = Repeatable(response.key, response.etag, stale, key.sources, client)
        return reply


def _is_graphql(target: Target) -> bool:
    return target.raw_path in ("/graphql", "/graphql/")


def _graphql_error(error: ProxyError) -> object:
    return {"errors": [{"message": str(error), "extensions": {"code": error.code}}]}


def read_url(source: Source, target: Target, raw_query: str) -> NativeRequest:
    """As a GET with no headers."""
    asked = _plain(source, target, raw_query)
    if not _is_graphql(target):
        return asked
    return asked._replace(parameters=(), graphql=graphql_requests.from_parameters(asked.parameters))


def _plain(source: Source, target: Target, raw_query: str) -> NativeRequest:
    settings, is_graphql = source.settings, _is_graphql(target)
    if not (settings.native_graphql if is_graphql else settings.native):
        key = f"sources.{source.name}.{'native_graphql' if is_graphql else 'native'}"
        raise NotFound(f"This source does not cache that API of its CMS; set {key} = true")
    token = source.vendor.native.token_parameter
    parameters = tuple(each for each in read_query(raw_query) if each[0] != token)
    return NativeRequest(read_path(target.raw_path), parameters)


def _deciding_headers(request: web.BaseRequest, api: Api) -> Pairs:
    sent = tuple((n, text) for n in api.request_headers if (text := request.headers.get(n)))
    for name, text in sent:
        if not (text.isascii() and text.isprintable()):
            raise InvalidRequest(name, f"The {name} header must be printable ASCII")
    return sent


def _tokens(request: web.BaseRequest, api: Api | type[Api]) -> Iterator[str]:
    """From each place where the vendor's SDK may put one."""
    authorization = request.headers.get("Authorization", "")
    yield bearer_token(authorization)
    scheme, _, login = authorization.partition(" ")
    if api.takes_basic_auth and scheme.lower() == "basic":
        with suppress(ValueError):
            yield b64decode(login).decode().partition(":")[2]
    if api.token_header:
        yield request.headers.get(api.token_header, "")
    if api.token_parameter:
        yield request.query.get(api.token_parameter, "")
