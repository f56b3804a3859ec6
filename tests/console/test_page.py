"""The page as a whole: accessibility, phones, its policy, and many sources."""

from itertools import product

import pytest
from aiohttp import web
from playwright.async_api import Error, expect

from proxy.demo.site import Entry, FieldModel, Site
from proxy.sync.timetable import IDLE_SECONDS
from tests.console.driver import shows
from tests.support.node import NODE_PROJECT, install_client
from tests.support.sites import blog

pytestmark = pytest.mark.real_server

AUDIT = """async () => (await axe.run()).violations.map(
  (each) => [each.id, each.impact, each.nodes.map((node) => node.html).slice(0, 3)])"""


async def test_every_view_is_accessible_at_both_widths_in_light_and_dark(rig, console):
    async def audit():
        for width, scheme in product((1280, 320), ("light", "dark")):
            await page.set_viewport_size({"width": width, "height": 800})
            await page.emulate_media(color_scheme=scheme)
            assert await page.evaluate(AUDIT) == [], (width, scheme)
            assert await page.evaluate("document.documentElement.scrollWidth") <= width

    install_client()
    cms, down = await rig.cms("wordpress", blog()), await rig.cms("flotiq", blog())
    cms.poison = {'"post-7"'}
    await down.stop()
    proxy, page = await rig.proxy({"cms": cms, "down": down}), console.page
    await proxy.warm(sources=["cms"])
    await console.visit(proxy.url)
    await page.evaluate((NODE_PROJECT / "node_modules/axe-core/axe.min.js").read_text() + ";0")
    await console.sign_in("wrong")
    await shows(page.locator("#refusal"), "wrong")
    await audit()

    await console.sign_in()
    await shows(page.locator(".chart"), "a month")
    await audit()
    await console.press("Purge", console.card())
    await audit()
    await console.agree("Cancel")

    await console.go_to("Explorer")
    await console.press("post 11")
    await console.press("Copy curl")
    await shows(console.fields, "Post 1")
    await audit()
    await console.press("Headers")
    await console.query.fill("so")
    await console.query.press("ArrowDown")
    await audit()

    await console.go_to("Why is this stale?")
    await console.explain("take=2")
    await shows(console.card("down"), "refused")
    await audit()


async def test_the_keyboard_keeps_its_place_while_the_page_updates(rig, console):
    proxy, page = await rig.proxy(await rig.cms("kontent", blog())), console.page
    await console.visit(proxy.url)
    await expect(page.get_by_label("Admin token")).to_be_focused()
    await page.keyboard.type("test-admin-token\n")
    await expect(page.get_by_role("link", name="Health")).to_be_focused()
    for key in ("Tab", "Tab", "Tab", "Tab", "Enter"):
        await page.keyboard.press(key)
    await shows(console.card(), "Warmed.", "16 contents in 3 types")
    await console.polls(2)
    await expect(page.get_by_role("button", name="Warm")).to_be_focused()
    for key in ("Tab", "Enter", "Escape"):
        await page.keyboard.press(key)
    await expect(console.card().get_by_role("button", name="Purge")).to_be_focused()


async def test_the_browser_itself_refuses_markup_and_other_hosts(rig, console):
    proxy = await rig.proxy(await rig.cms("kontent", blog()))
    other = await rig.cms("kontent", blog())
    await console.open(proxy)
    for script in ("document.body.innerHTML = '<b>'", f"fetch('{other.url}', {{mode: 'no-cors'}})"):
        with pytest.raises(Error, match=r"TrustedHTML|Failed to fetch"):
            await console.page.evaluate(script)
    assert not other.calls
    await console.polls(2)
    console.script_errors.clear()


async def test_many_slow_warms_do_not_make_the_proxy_look_dead(rig, console):
    cms = await rig.cms("kontent", blog())
    names = [f"site{number}" for number in range(8)]
    await console.open(await rig.proxy(dict.fromkeys(names, cms)))
    async with cms.stall():
        for name in names:
            await console.press("Warm", console.card(name))
        await console.polls(3)
        await expect(console.alert).to_be_hidden()
    for name in names:
        await shows(console.card(name), "Warmed.")


async def test_under_a_path_of_another_server(rig, console):
    async def forward(request):
        target = request.raw_path.removeprefix("/cms")
        headers = {"Authorization": request.headers.get("Authorization", "")}
        reply = await proxy.get(target, **headers, Accept_Encoding="identity")
        assert target != request.raw_path
        return web.Response(status=reply.status, body=reply.body, headers=reply.headers)

    proxy = await rig.proxy(await rig.cms("kontent", blog()))
    url = str((await rig.raw_server(forward)).make_url("/cms"))
    await console.visit(url)
    await console.sign_in()
    await console.go_to("Explorer")
    await console.run("id=cms:p1")
    await shows(console.answer, "Post 1")
    await console.press("Copy URL")
    copied = console.page.get_by_label("The text to copy")
    await expect(copied).to_have_value(f"{url}/api/1.0/contents?id=cms:p1")


async def test_fifty_sources_and_polling_that_costs_the_cms_nothing(rig, console, advance):
    names = [f"type{number}" for number in range(4)]
    types = {name: {"title": FieldModel("text")} for name in names}
    site = Site(types, [Entry(name, name, name, {"title": name}) for name in names])
    cms, down = await rig.cms("kontent", site), await rig.cms("kontent", site)
    await down.stop()
    sources = {f"site{number}": cms for number in range(49)} | {"site49": down}
    proxy, page = await rig.proxy(sources), console.page
    await proxy.warm(sources=list(sources)[:49])
    advance(IDLE_SECONDS + 1)
    calls = len(cms.calls)

    await console.open(proxy)
    await shows(page.locator(".overview"), "1 of 50 sources needs attention: site49")
    await expect(page.get_by_role("article")).to_have_count(50)
    await page.get_by_label("Only those with problems").check()
    await expect(page.get_by_role("article")).to_have_count(1)
    await console.go_to("Explorer")
    await expect(console.types.get_by_role("button")).to_have_count(196)
    await page.get_by_label("Find a type").fill("site17")
    await expect(console.types.get_by_role("button")).to_have_count(4)
    await console.go_to("Why is this stale?")
    await console.explain("source=site17")
    await shows(console.card("site17"), "checks have stopped")
    await console.polls(3)

    assert len(cms.calls) == calls
    for name in ("site0", "site17"):
        status = await proxy.status(name)
        assert (status["background"]["isResting"], status["hitRatio"]) == (True, None)
