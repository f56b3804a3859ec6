"""Signing in and out, and a proxy that goes away."""

from contextlib import asynccontextmanager

import pytest
from playwright.async_api import expect

from proxy.config.loading import from_data
from proxy.service.proxy import Proxy
from proxy.sources.registry import KINDS
from proxy.web.server import listen, serving, url_of
from tests.console.driver import shows
from tests.support.sites import blog

pytestmark = pytest.mark.real_server

CLIENTS = [{"token": "a-client-token"}]


async def test_signing_in_lasts_for_the_tab_until_signing_out(rig, console):
    proxy, page = await rig.proxy(await rig.cms("kontent", blog()), clients=CLIENTS), console.page
    await console.visit(proxy.url)
    for token in ("wrong", "contraseña ✓", "a-client-token", "  "):
        await console.sign_in(token)
        await shows(page.locator("#refusal"), "That token is wrong")
        await expect(page.get_by_label("Admin token")).to_be_focused()
    await console.sign_in()
    await console.go_to("Explorer")
    await page.reload()
    await expect(console.query).to_be_visible()

    other = await page.context.new_page()
    await other.goto(f"{proxy.url}/admin/")
    await expect(other.get_by_label("Admin token")).to_be_visible()

    await console.press("Sign out")
    await expect(page.locator("#views")).to_be_empty()
    await expect(page.get_by_label("Admin token")).to_have_value("")
    await page.reload()
    await expect(page.get_by_label("Admin token")).to_be_visible()


async def test_a_token_that_is_rotated_while_the_page_is_open(rig, console):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms)
    await console.open(proxy)
    config = rig.config(cms, server={"admin_token": "the-next-admin-token"})
    proxy.front.reconfigure(from_data(config, KINDS))
    await shows(console.page.locator("#refusal"), "That token is wrong")
    await expect(console.card()).to_have_count(0)
    await console.sign_in("the-next-admin-token")
    await expect(console.card()).to_be_visible()


async def test_a_proxy_that_stops_and_starts_again(rig, console):
    @asynccontextmanager
    async def running(listener, name):
        settings = from_data(rig.config({name: cms}), KINDS)
        async with Proxy(settings) as proxy, serving(proxy, listener):
            yield

    cms, listener = await rig.cms("kontent", blog()), listen("127.0.0.1", 0)
    address = listener.getsockname()
    async with running(listener, "cms"):
        await console.visit(url_of(listener))
        await console.sign_in()
        await console.press("Warm")
        await expect(console.state()).to_have_text("Up to date")
        await console.go_to("Explorer")
        await console.run("contentType=post")
        await shows(console.answer, "Post 3")

    await shows(console.alert, "The proxy is unreachable")
    await console.run("contentType=author")
    await shows(console.verdict, "The proxy is unreachable")
    await expect(console.answer).to_be_hidden()
    await console.go_to("Health")
    await expect(console.card().locator(".badge")).to_have_text(["Unknown"] * 4)
    await console.press("Warm")
    await shows(console.card(), "It is not known whether this was done")

    async with running(listen(*address), "renamed"):
        await expect(console.card("renamed")).to_be_visible()
        await expect(console.card("cms")).to_have_count(0)
        await expect(console.alert).to_be_hidden()


async def test_a_gateway_with_no_proxy_behind_it_and_a_proxy_that_hangs(rig, console):
    proxy, page = await rig.proxy(await rig.cms("kontent", blog())), console.page
    await console.open(proxy, "Explorer")
    for status, body in ((502, "<h1>Bad gateway</h1>"), (200, "<h1>Please log in</h1>")):
        await page.route("**/*", lambda route, _, s=status, b=body: route.fulfill(status=s, body=b))
        await shows(console.alert, "The proxy is unreachable", f"status {status}")
        if status == 502:
            await console.run("take=1")
            await shows(console.verdict, "The proxy is unreachable")
        await page.unroute_all(behavior="wait")
        await expect(console.alert).to_be_hidden()

    await page.route("**/admin/status", lambda route: None)
    await page.evaluate("t = AbortSignal.timeout; AbortSignal.timeout = () => t.call(null, 50); 0")
    await shows(console.alert, "The proxy did not answer in time")
