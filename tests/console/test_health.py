"""Each source's state, and what its buttons report."""

import asyncio
import re

import pytest
from playwright.async_api import expect

from proxy.demo.simulators.base import Delivery
from proxy.demo.stage import ADMIN_TOKEN, demo
from proxy.web.server import listen, url_of
from tests.console.driver import shows
from tests.support.rig import eventually
from tests.support.sites import blog, our_id

pytestmark = pytest.mark.real_server


def outcome(console, name="cms"):
    return console.card(name).get_by_role("status").first


async def test_the_demo_shows_an_edit_arriving(rig, console):
    listener = listen("127.0.0.1", 0)
    simulators = await rig.enter_async_context(demo(listener))
    await console.visit(url_of(listener))
    await console.sign_in(ADMIN_TOKEN)
    await expect(console.page.locator("article h2")).to_have_text(list(simulators))
    await console.page.get_by_label("Edit a post").fill("Rye <b>now</b>")
    await console.press("Publish")
    await shows(console.page.locator(".demo"), "Arrived in", "“Rye <b>now</b>”")
    await shows(
        console.card("blog"), "Webhook: blog:winter_sourdough", "Read again after a webhook"
    )
    await console.speaks_plainly()


async def test_loading_then_confirmed_then_changed(rig, console):
    cms = await rig.cms("wordpress", blog(350))
    proxy, card = await rig.proxy(cms, source={"poll": 3600}), console.card()
    await console.open(proxy)
    await expect(console.state()).to_have_text("Nothing loaded yet")

    def is_a_later_page(call):
        return "posts" in call and sum("posts" in each for each in cms.calls) > 2

    cms.calls.clear()
    async with cms.stall(is_a_later_page):
        await console.press("Warm")
        bar = card.get_by_role("progressbar", name="Loading post")
        await expect(bar).to_have_attribute("max", "350")
        assert 0 < int(await bar.get_attribute("value")) < 350
        await expect(console.state()).to_have_text("Loading")
    await shows(outcome(console), "Warmed.", "from the CMS")
    await expect(console.state()).to_have_text("Up to date")

    posts = card.get_by_role("row", name="post Up to date 350")
    changed = posts.locator("time").last
    await expect(changed).to_have_attribute("datetime", "2026-01-01T05:49:00.000Z")
    await proxy.publish(cms, "p1", title="Edited")
    await expect(changed).to_have_text(re.compile("just now|seconds ago"))

    await console.press("Warm")
    await shows(outcome(console), "Nothing needed loading", "did not call the CMS")


async def test_what_another_process_loads_is_shown_too(rig, console, monkeypatch):
    monkeypatch.setattr("proxy.service.shared_states.TURN_SECONDS", 0.05)
    cms = await rig.cms("wordpress", blog(350))
    loader, asked = [await rig.proxy(cms, source={"poll": 3600}) for _ in range(2)]
    await console.open(asked)
    cms.calls.clear()
    async with cms.stall(lambda call: sum("posts" in each for each in cms.calls) > 2):
        warming = asyncio.create_task(loader.warm())
        await expect(console.card().get_by_role("progressbar", name="Loading post")).to_be_visible()
    await warming
    await expect(console.card().get_by_role("row", name="post Up to date 350")).to_be_visible()
    await console.go_to("Explorer")
    await shows(console.types, "post 350")
    assert not (await asked.status())["collections"]
    await console.go_to("Health")
    await console.press("Purge", console.card())
    await console.agree("Purge")
    await shows(outcome(console), "Purged. The CMS now gives 354 contents")


async def test_a_cms_that_refuses_connections_is_explained_as_check_does(rig, console):
    cms = await rig.cms("kontent", blog())
    await cms.stop()
    _, checked = await rig.run("check", "--config", rig.config_file(cms))
    [fix] = re.findall(r"fix: c(.*)", checked)
    assert "could not be reached (the connection was refused)" in checked

    await console.open(await rig.proxy(cms))
    await shows(console.card().locator(".notes"), "the connection was refused", f"Fix: C{fix}")
    await shows(console.page.locator(".overview"), "1 of 1 source needs attention: cms")
    await console.press("Warm")
    await shows(outcome(console), "Not warmed", "the connection was refused", fix)
    await expect(outcome(console)).to_have_text(re.compile(r"can reach it\.$"))
    await expect(outcome(console)).to_be_in_viewport()
    await console.speaks_plainly()
    await console.go_to("Explorer")
    await shows(console.types, "Its types could not be read")


async def test_a_purge_asks_first_and_says_how_the_refetch_went(rig, console):
    cms = await rig.cms("flotiq", blog())
    proxy = await rig.proxy(cms)
    await proxy.warm()
    await console.open(proxy)
    for answer in ("Cancel", "Purge"):
        await console.press("Purge", console.card())
        assert f"{proxy.url}/admin/purge" not in console.requests
        await console.agree(answer)
    await shows(outcome(console), "Purged. The CMS now gives 16 contents in 3 types")

    cms.fail(401)
    await console.press("Purge", console.card())
    await console.agree("Purge")
    await shows(outcome(console), "Purged, but not fetched again", "sources.cms.token")
    await expect(console.state()).to_have_text(re.compile("Failing|CMS down"))


@pytest.mark.usefixtures("quick_upkeep")
async def test_a_mass_removal_is_held_until_it_is_accepted(rig, console, advance):
    cms = await rig.cms("flotiq", blog(30))
    proxy = await rig.proxy(cms, source={"poll": 30, "reread": 30})
    await proxy.warm()
    await console.open(proxy)
    accept = console.card().get_by_role("button", name="Accept the removal")
    await expect(accept).to_be_hidden()
    for number in range(25):
        cms.remove(f"p{number}")
    advance(31)
    await expect(console.state()).to_have_text("Removal on hold")
    await shows(console.card(), "25 of them in 'post'")
    assert (await proxy.get("contents/size?contentType=post")).json == 30

    await accept.click()
    await console.agree("Accept")
    await shows(console.card(), "Accepted. The CMS now gives 9 contents")
    await expect(console.state()).to_have_text("Up to date")
    await expect(accept).to_be_hidden()
    assert (await proxy.get("contents/size?contentType=post")).json == 5


async def test_left_out_contents_refused_webhooks_and_owed_calls(rig, console, hook):
    sound, broken = await rig.cms("kontent", blog()), await rig.cms("wordpress", blog())
    broken.poison = {'"post-7"'}
    sources = {"cms": sound.settings() | {"notify": [hook.entry()]}, "broken": broken}
    proxy, card = await rig.proxy(sources), console.card()
    await proxy.warm()
    await console.open(proxy)
    left_out = our_id(broken, "p7", source="broken")
    await shows(console.card("broken"), "1 content left out", left_out, "save it again")
    await expect(console.state("broken")).to_have_text("Needs attention")

    await proxy.publish(sound, "p0", title="Taken")
    await hook.next()
    await proxy.deliver(Delivery({}, b"{}"))
    await shows(card, "1 webhook refused.", "sources.cms.webhook_secret")

    hook.refuse(None)
    await proxy.publish(sound, "p1", title="Owed")
    await shows(card, "A call to notify URL 1 is owed", "the connection was closed")
    await console.speaks_plainly()
    assert "hook-secret" not in await card.text_content()
    hook.accept()
    await expect(console.state()).to_have_text("Up to date")


async def test_polls_and_trouble_with_redis(rig, own_redis, console):
    own_redis.run("ACL SETUSER default resetchannels")
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms, source={"poll": 0.2})
    await proxy.list("contentType=post")
    await console.open(proxy)
    await shows(console.page.locator(".overview"), "Redis refuses pub/sub")
    await shows(console.card(), "found 0 changes")
    own_redis.kill()
    await expect(console.state()).to_have_text("Cut off from Redis")
    await shows(console.card(), "Start Redis")
    await console.speaks_plainly()
    cms.fail(500)
    await shows(console.card(), "failed: Source 'cms' answered with status 500")


async def test_the_chart_and_the_hit_ratio_follow_each_source(rig, console):
    one, other = await rig.cms("kontent", blog()), await rig.cms("kontent", blog())
    proxy = await rig.proxy({"charted": one, "untouched": other})
    discovery = len(one.calls)
    for _ in range(4):
        await proxy.list("source=charted")
    crawl = len(one.calls) - discovery
    await proxy.publish(one, "p0", source="charted", title="Edited")
    await eventually(lambda: len(one.calls) > discovery + crawl)

    await console.open(proxy)
    chart = console.page.get_by_role("region", name="Calls to the CMS")
    await chart.get_by_label("which source").select_option("charted")
    for span, step in (("Last hour", "a minute"), ("Last 30 days", "a day")):
        await chart.get_by_label("what time").select_option(label=span)
        await shows(chart, f"calls {step}", "Webhooks and purges 1", "calls a month")
        await expect(chart.locator("rect.webhooks[height='1']")).to_have_count(1)
    await shows(console.card("charted"), "Hit ratio75.0%")
    await shows(console.card("untouched"), "Hit ratio–")
