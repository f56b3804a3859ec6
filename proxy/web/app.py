"""Routing, and what happens around every request: its id, errors, metrics and the log."""

import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import NamedTuple

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from proxy import metrics
from proxy.core.errors import InvalidRequest, MethodNotAllowed, NotFound, ProxyError
from proxy.service.proxy import Proxy
from proxy.service.status import status
from proxy.web import admin, contents, webhooks
from proxy.web.access import Access
from proxy.web.console import console_page
from proxy.web.openapi import openapi
from proxy.web.replies import REQUEST_ID, error_reply, json_reply, new_request_id

log = logging.getLogger(__name__)

MAX_URL = 32 * 1024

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
        self._access = Access(proxy.settings)
        self._contents = contents.ContentRoutes(proxy, self._access)
        self._extra = list(extra or ())
        has_admin = proxy.settings.server.admin_token is not None
        self.endpoints = {
            webhooks.PREFIX: Endpoint("POST", partial(webhooks.take_webhook, proxy)),
            "/admin/": Endpoint("GET", self._console),
            "/admin/status": Endpoint("GET", self._status, needs_admin=True),
            "/admin/warm": Endpoint("POST", partial(admin.warm, proxy), needs_admin=True),
            "/admin/purge": Endpoint("POST", partial(admin.purge, proxy), needs_admin=True),
            "/metrics": Endpoint("GET", self._metrics, needs_admin=has_admin),
            "/healthz": Endpoint("GET", self._health),
            "/readyz": Endpoint("GET", self._readiness),
            "/openapi.json": Endpoint("GET", self._openapi),
            **(extra or {}),
        }

    async def __call__(self, request: web.BaseRequest) -> web.Response:
        began, path = time.monotonic(), request.rel_url.raw_path
        request_id = request[REQUEST_ID] = new_request_id()
        target = contents.match(path)
        route = target.route if target else self._endpoint_path(path)
        failure = None
        try:
            if len(request.raw_path) > MAX_URL:
                raise url_too_long()
            reply = await (
                self._contents.handle(request, target) if target else self._other(request, route)
            )
        except ProxyError as error:
            failure = str(error)
            reply = error_reply(error, request_id)
        except Exception:
            log.exception("request failed", extra={"requestId": request_id})
            reply = error_reply(
                ProxyError("The proxy failed; its log has this request id"), request_id
            )
        if target:
            self._contents.finish(request, target, reply)
        reply.headers["X-Request-Id"] = request_id
        metrics.RESPONSES.labels(route, reply.status).inc()
        if self._proxy.settings.server.access_log or (failure and reply.status != 404):
            # The query is left out: it may hold a webhook's secret.
            facts = {"requestId": request_id, "method": request.method, "path": path[:200]}
            outcome = {"status": reply.status, "ms": round((time.monotonic() - began) * 1000, 1)}
            cause = {"error": failure and failure[:300], "cache": reply.headers.get("Cache-Status")}
            log.log(
                logging.WARNING if reply.status >= 500 else logging.INFO,
                "request",
                extra=facts | outcome | cause,
            )
        return reply

    def _endpoint_path(self, path: str) -> str:
        if path.startswith(webhooks.PREFIX):
            return webhooks.PREFIX
        return path if path in self.endpoints or path == "/admin" else "unknown"

    async def _other(self, request: web.BaseRequest, path: str) -> web.Response:
        if path == "/admin":
            return web.Response(status=308, headers={"Location": "admin/"})
        if path not in self.endpoints:
            raise NotFound("No such route. Contents are at /api/1.0/contents; see /openapi.json")
        method, handler, needs_admin = self.endpoints[path]
        allowed = ("GET", "HEAD") if method == "GET" else (method,)
        if request.method not in allowed:
            raise MethodNotAllowed(", ".join(allowed))
        if needs_admin:
            self._access.require_admin(request.headers.get("Authorization", ""))
        return await handler(request)

    async def _console(self, request: web.BaseRequest) -> web.Response:
        self._access.require_admin_routes()
        return console_page()

    async def _status(self, request: web.BaseRequest) -> web.Response:
        return json_reply(status(self._proxy) | {"extraRoutes": self._extra})

    async def _metrics(self, request: web.BaseRequest) -> web.Response:
        body = generate_latest(metrics.registry())
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def _health(self, request: web.BaseRequest) -> web.Response:
        return json_reply({"status": "ok"})

    async def _readiness(self, request: web.BaseRequest) -> web.Response:
        """Ready without Redis too: taking every instance out would make its outage ours."""
        is_up = all(source.link.is_up for source in self._proxy.sources.values())
        return json_reply(
            {"status": "ok" if is_up else "degraded", "redis": "up" if is_up else "down"}
        )

    async def _openapi(self, request: web.BaseRequest) -> web.Response:
        return json_reply(openapi())
