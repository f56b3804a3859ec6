"""Routing, and what happens around every request: its id, errors, metrics and the log."""

import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import NamedTuple

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from proxy import metrics
from proxy.config.settings import Settings
from proxy.core.errors import InvalidRequest, MethodNotAllowed, NotFound, ProxyError
from proxy.service.collection_states import CollectionMetrics
from proxy.service.proxy import Proxy
from proxy.service.readiness import TRY_SECONDS, why_unready
from proxy.service.status import status
from proxy.web import admin, console, contents, header_budget, native, webhooks
from proxy.web.access import Access, Client
from proxy.web.cache_control import NEVER_STORE
from proxy.web.openapi import openapi
from proxy.web.replies import (
    BODY_READER,
    REQUEST_ID,
    BodyReader,
    error_reply,
    forget_traceback,
    json_reply,
    new_request_id,
    well_formed_id,
)
from proxy.web.reporting import AccessLine, log_request, response_counters

log = logging.getLogger(__name__)

MAX_URL = 32 * 1024
# Too common to log unasked: a missing page, and a client that is being held back.
_UNLOGGED = (404, 429)

Handler = Callable[[web.BaseRequest], Awaitable[web.Response]]


class Endpoint(NamedTuple):
    method: str
    handler: Handler
    needs_admin: bool = False


def url_too_long() -> InvalidRequest:
    return InvalidRequest("url", f"The URL is over {MAX_URL:,} bytes; split the request")


class App:
    def __init__(self, proxy: Proxy, extra: Mapping[str, Endpoint] | None = None) -> None:
        self._proxy = proxy
        self._settings = proxy.settings.server
        self._access = Access(proxy.settings)
        self._contents = contents.ContentRoutes(proxy, self._settings, self._access)
        self._native = native.NativeRoutes(proxy, self._settings, self._access)
        self._bodies = BodyReader(self._settings.read_timeout)
        self._extra = list(extra or ())
        self.endpoints = {
            webhooks.PREFIX: Endpoint("POST", partial(webhooks.take_webhook, proxy)),
            console.PAGE: Endpoint("GET", self._console),
            console.FILES: Endpoint("GET", self._console),
            "/admin/status": Endpoint("GET", self._status, needs_admin=True),
            **{
                path: Endpoint(method, partial(handler, proxy), needs_admin=True)
                for path, (method, handler) in admin.ROUTES.items()
            },
            "/metrics": Endpoint("GET", self._metrics),
            "/healthz": Endpoint("GET", self._health),
            "/readyz": Endpoint("GET", self._readiness),
            "/openapi.json": Endpoint("GET", self._openapi),
            **(extra or {}),
        }

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings.server
        self._access = Access(settings, previous=self._access)
        self._contents = contents.ContentRoutes(self._proxy, self._settings, self._access)
        self._native = native.NativeRoutes(self._proxy, self._settings, self._access)
        self._bodies.seconds = self._settings.read_timeout

    async def __call__(self, request: web.BaseRequest) -> web.Response:
        began, path, headers = time.monotonic(), request.rel_url.raw_path, request.headers
        offered_id = headers.get("X-Request-Id")
        request_id = (offered_id and well_formed_id(offered_id)) or new_request_id()
        request[REQUEST_ID] = request_id
        target = contents.match(path) or native.match(path)
        if isinstance(target, native.Target):
            client = self._native.identify(request, target)
        else:
            client = self._access.identify(headers.get("Authorization", ""))
        route = target.route if target else self._endpoint_path(path)
        failure = None
        try:
            if len(request.raw_path) > MAX_URL:
                raise url_too_long()
            if isinstance(target, contents.Target):
                reply = await self._contents.handle(request, target, client)
            elif target:
                request[BODY_READER] = self._bodies
                reply = await self._native.handle(request, target, client)
            else:
                reply = await self._other(request, route, client)
        except Exception as error:
            failure = str(error) if isinstance(error, ProxyError) else None
            reply = self._error_reply(target, error, request_id)
            forget_traceback(error)
        if isinstance(target, contents.Target):
            self._contents.finish(request, target, reply)
            header_budget.fit(reply.headers)
        elif target:
            self._native.finish(request, target, reply)
        reply.headers["X-Request-Id"] = request_id

        name = client.name if client and (target or client.has_token) else None
        for counter in response_counters(route, reply.status, name if target else None):
            counter.inc()
        if self._settings.access_log or (failure and reply.status not in _UNLOGGED):
            # Any other route's query may hold a webhook's secret, under any misspelling.
            logs_query = target and self._settings.access_log
            entry = AccessLine(
                request_id=request_id,
                method=request.method,
                path=path,
                query=request.rel_url.raw_query_string if logs_query else "",
                client=name,
                address=request.remote,
                forwarded_for=", ".join(headers.getall("X-Forwarded-For", ())),
                status=reply.status,
                cache_status=reply.headers.get("Cache-Status"),
                seconds=time.monotonic() - began,
                error=failure,
            )
            log_request(entry)
        return reply

    def _error_reply(
        self, target: contents.Target | native.Target | None, error: Exception, request_id: str
    ) -> web.Response:
        if not isinstance(error, ProxyError):
            log.error("request failed", exc_info=error, extra={"requestId": request_id})
            error = ProxyError("The proxy failed; its log has this request id")
        if isinstance(target, native.Target):
            return self._native.error_reply(target, error, request_id)
        return error_reply(error, request_id)

    def _endpoint_path(self, path: str) -> str:
        for prefix in (webhooks.PREFIX, console.FILES):
            if path.startswith(prefix):
                return prefix
        return path if path in self.endpoints or path == "/admin" else "unknown"

    async def _other(
        self, request: web.BaseRequest, path: str, client: Client | None
    ) -> web.Response:
        if path == "/admin":
            return web.Response(status=308, headers={"Location": "admin/"})
        if path not in self.endpoints:
            raise native.misdirected(*request.raw_path.partition("?")[::2]) or NotFound(
                "No such route. Contents are at /api/1.0/contents; see /openapi.json"
            )
        method, handler, needs_admin = self.endpoints[path]
        allowed = ("GET", "HEAD") if method == "GET" else (method,)
        if request.method not in allowed:
            raise MethodNotAllowed(", ".join(allowed))
        if needs_admin or (path == "/metrics" and self._settings.admin_token):
            self._access.require_admin(client)
        request[BODY_READER] = self._bodies
        return await handler(request)

    async def _console(self, request: web.BaseRequest) -> web.Response:
        self._access.require_admin_routes()
        return console.console_file(request)

    async def _status(self, request: web.BaseRequest) -> web.Response:
        return json_reply(await status(self._proxy) | {"extraRoutes": self._extra})

    async def _metrics(self, request: web.BaseRequest) -> web.Response:
        collections = CollectorRegistry()
        collections.register(CollectionMetrics(self._proxy.sources.values()))
        body = generate_latest(metrics.registry()) + generate_latest(collections)
        headers = {"Content-Type": CONTENT_TYPE_LATEST, "Cache-Control": NEVER_STORE}
        return web.Response(body=body, headers=headers)

    async def _health(self, request: web.BaseRequest) -> web.Response:
        return json_reply({"status": "ok"})

    async def _readiness(self, request: web.BaseRequest) -> web.Response:
        """Ready without Redis too: taking every instance out would make its outage ours."""
        sources = list(self._proxy.sources.values())
        redis = "down" if any(each.shared.connection.problem for each in sources) else "up"
        warm = request.query.get("warm", "false").lower()
        if warm not in ("true", "false", "1", "0"):
            raise InvalidRequest("warm", "warm must be true or false")
        problem = await self._proxy.warmer.why_cold(TRY_SECONDS) if warm in ("true", "1") else None
        if problem := problem or await why_unready(sources):
            return json_reply({"status": "unready", "redis": redis, "error": problem}, 503)
        return json_reply({"status": "ok" if redis == "up" else "degraded", "redis": redis})

    async def _openapi(self, request: web.BaseRequest) -> web.Response:
        return json_reply(openapi())
