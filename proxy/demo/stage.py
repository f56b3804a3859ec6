"""The demo: five simulators, a proxy in front of them, and a way to edit a post."""

import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import aiohttp
from aiohttp import web
from pydantic import Field

from proxy.config.loading import from_data
from proxy.config.outbound import bypass_for_loopback
from proxy.demo import bakery
from proxy.demo.simulators import SIMULATORS
from proxy.demo.simulators.base import Simulator
from proxy.service.proxy import Proxy
from proxy.sources.registry import KINDS
from proxy.web.admin import Order, read_order
from proxy.web.app import Endpoint
from proxy.web.replies import json_reply
from proxy.web.server import serving, url_of

ADMIN_TOKEN = "demo-admin-token"
EDITED_POST = "winter_sourdough"
NATIVE_SOURCE = "shop"
LATENCY = 0.05
PORTRAITS = {"ines.jpg": "#b5651d", "tomas.jpg": "#4f7942"}


class EditOrder(Order):
    title: str = Field(min_length=1, max_length=200)


@asynccontextmanager
async def demo(listener: socket.socket) -> AsyncIterator[dict[str, Simulator]]:
    bypass_for_loopback()
    async with AsyncExitStack() as stack:
        simulators = {}
        for name, (kind, site) in bakery.SOURCES.items():
            simulators[name] = await stack.enter_async_context(SIMULATORS[kind](site))
            simulators[name].latency = LATENCY
        config = {
            "server": {"public": True, "admin_token": ADMIN_TOKEN, "cors_origins": ["*"]},
            "sources": {
                name: simulator.settings() | {"native": name == NATIVE_SOURCE}
                for name, simulator in simulators.items()
            },
        }
        proxy = await stack.enter_async_context(Proxy(from_data(config, KINDS)))
        edit = partial(_edit, proxy, simulators["blog"], f"{url_of(listener)}/webhooks/blog")
        extra = {"/admin/demo/edit": Endpoint("POST", edit, needs_admin=True)}
        extra |= _host_portraits(simulators["blog"], url_of(listener))
        await stack.enter_async_context(serving(proxy, listener, extra))
        yield simulators


def _host_portraits(blog: Simulator, url: str) -> dict[str, Endpoint]:
    """Stand in for the CMS's file host, so that a site built on the demo has real images."""
    blog.media_url = f"{url}/demo/media"
    for entry in list(blog.entries.values()):
        blog.put(entry)
    return {
        f"/demo/media/{name}": Endpoint("GET", partial(_portrait, colour))
        for name, colour in PORTRAITS.items()
    }


async def _portrait(colour: str, request: web.BaseRequest) -> web.Response:
    drawing = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8" fill="{colour}">'
        '<circle cx="4" cy="2.5" r="1.8"/><circle cx="4" cy="8" r="3.2"/></svg>'
    )
    return web.Response(text=drawing, content_type="image/svg+xml")


async def _edit(
    proxy: Proxy, blog: Simulator, webhook_url: str, request: web.BaseRequest
) -> web.Response:
    """Do what an editor and the CMS would: change the post, then send the signed webhook."""
    order = await read_order(proxy, request, EditOrder)
    post = blog.entries[EDITED_POST]
    post = replace(post, values=post.values | {"title": order.title}, updated=datetime.now(UTC))
    blog.put(post)
    headers, body = blog.webhook(post)
    async with aiohttp.request("POST", webhook_url, data=body, headers=headers) as reply:
        return json_reply({"id": f"blog:{post.key}", "webhookStatus": reply.status})
