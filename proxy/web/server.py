"""Serving a proxy on a socket, and draining it."""

import asyncio
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from aiohttp import web

from proxy.service.proxy import Proxy
from proxy.web.app import App, Endpoint
from proxy.web.connection import Connection
from proxy.web.shortcuts import Shortcuts

BACKLOG = 1024


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, backlog=BACKLOG)


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@asynccontextmanager
async def serving(
    proxy: Proxy, listener: socket.socket, extra: Mapping[str, Endpoint] | None = None
) -> AsyncIterator[None]:
    """On leaving, no new connection is taken, and requests in flight get time to finish."""
    settings = proxy.settings.server
    server = web.Server(App(proxy, extra))
    shortcuts = None if settings.access_log else Shortcuts(proxy.responder.responses)
    accepting = await asyncio.get_running_loop().create_server(
        lambda: Connection(server, shortcuts), sock=listener, backlog=BACKLOG
    )
    proxy.keep_fresh()
    try:
        yield
    finally:
        accepting.close()
        await asyncio.sleep(0)  # requests that were already read reach their handlers
        server.pre_shutdown()
        await server.shutdown(settings.drain_timeout / 2)  # aiohttp waits this long twice
