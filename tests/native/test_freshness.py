"""When a kept answer of a vendor's own API is outdated, and when it is not."""

import asyncio

import pytest

from tests.support.native import (
    AUTHORS,
    MARK,
    POSTS,
    is_marked,
    marked_calls,
    native_proxy,
    titles,
)
from tests.support.rig import edit, eventually
from tests.support.sites import blog, our_id, post

URL = f"{POSTS}?{MARK}1"
POLLED = {"webhook_secret": None, "poll": 30, "ttl": 300, "reread": 86400}


async def shows(proxy, key, title, url=URL):
    async def is_shown():
        reply = await proxy.get(url)
        return titles(reply).get(key) == title and not reply.is_stale

    await eventually(is_shown)


async def check(proxy):
    source = proxy.inside.sources["cms"]
    await source.poll(source.mirror.collections.loaded())


async def test_a_webhook_outdates_what_it_concerns_in_every_process(rig, no_rebuilding):
    cms, first = await native_proxy(rig)
    _, second = await native_proxy(rig, cms)
    unrelated = [f"{AUTHORS}?{MARK}1", f"{POSTS}/p2?{MARK}1"]
    for url in (URL, *unrelated) * 3:
        await first.get(url)
        await second.get(url)
    await first.publish(cms, "p1", title="New")

    assert titles(await first.get(URL))["p1"] == "New"
    await shows(second, "p1", "New")
    assert {(await each.get(url)).status for url in unrelated for each in (first, second)} == {200}
    assert marked_calls(cms) == 4


async def test_a_fetch_that_an_edit_overtakes_is_not_kept(rig, either_store, no_rebuilding):
    cms, proxy = await native_proxy(rig)
    async with cms.stall(is_marked, times=1) as gate:
        early = asyncio.ensure_future(proxy.get(URL))
        await gate.reached.wait()
        await proxy.publish(cms, "p1", title="New")
        assert titles(await proxy.get(URL))["p1"] == "New"
    await early
    assert titles(await proxy.get(URL))["p1"] == "New"


@pytest.mark.parametrize("order", [{}, {"contentType": "post"}, {"ids": ["cms:post:p1"]}])
async def test_a_purge_reaches_it(rig, order):
    cms, proxy = await native_proxy(rig)
    await proxy.get(URL)
    edit(cms, "p1", title="New")
    assert (await proxy.admin("purge", **order)).status == 200
    assert titles(await proxy.get(URL))["p1"] == "New"


async def test_a_poll_finds_an_edit_with_no_use_of_the_unified_api(rig, advance, quick_upkeep):
    cms = await rig.cms("flotiq", blog())
    proxy = await rig.proxy(cms, source=POLLED | {"native": True})
    await proxy.get(URL)
    cms.put(post(99))
    advance(31)
    await shows(proxy, "p99", "Post 99")


async def test_an_edit_that_the_first_crawl_takes_in_is_not_missed(rig, still_clock, advance):
    cms = await rig.cms("flotiq", blog())
    async with cms.stall(lambda call: "/content/" in call and MARK not in call):
        proxy = await rig.proxy(cms, source=POLLED | {"native": True})
        cms.put(post(99))
        assert "p99" in titles(await proxy.get(URL))
        cms.remove("p99")
        advance(1)
    await proxy.warm()
    advance(29.5)
    await check(proxy)
    assert "p99" not in titles(await proxy.get(URL))


async def test_checks_keep_it_for_as_long_as_nothing_changes(rig, still_clock, advance):
    cms, proxy = await native_proxy(rig, source=POLLED)
    calls = []
    for seconds in (1, 100, 100, 150, 400, 400, 40_000, 50_000):
        advance(seconds)
        await check(proxy)
        assert not (await proxy.get(URL)).is_stale
        calls.append(marked_calls(cms))
    # Once more after `ttl`, and then after `reread`.
    assert calls == [1, 1, 1, 2, 2, 2, 2, 3]


async def test_what_came_and_went_between_two_checks_lasts_for_ttl(rig, still_clock, advance):
    cms, proxy = await native_proxy(rig, source=POLLED)
    advance(1)
    cms.put(post(99))
    assert "p99" in titles(await proxy.get(URL))
    cms.remove("p99")
    advance(301)
    await check(proxy)
    assert "p99" not in titles(await proxy.get(URL))


async def test_a_route_that_no_check_sees_is_fetched_after_ttl(rig, still_clock, advance):
    source = {"ttl": 300, "reread": 86400, "native_routes": ["/api/v1/internal/*"]}
    cms, proxy = await native_proxy(rig, source=source)
    calls = []
    for seconds in (1, 200, 101, 301):
        advance(seconds)
        await check(proxy)
        reply = await proxy.get(f"/sources/cms/native/api/v1/internal/contenttype?{MARK}1")
        assert reply.status == 200
        calls.append(marked_calls(cms))
    assert calls == [1, 1, 2, 3]


async def test_an_emptied_cms_is_doubted(rig, advance, quick_upkeep):
    cms, proxy = await native_proxy(rig, await rig.cms("flotiq", blog(30)), {"ttl": 60})
    before = await proxy.get(URL)
    with cms.emptied():
        advance(61)
        during = await proxy.get(URL)
        assert (during.body, during.is_stale) == (before.body, True)
        assert (await proxy.get(f"{URL}2")).status == 502
    advance(61)
    await shows(proxy, "p1", "Post 1")
    await shows(proxy, "p1", "Post 1", f"{URL}2")


async def test_a_list_that_really_empties_is_empty(rig, no_rebuilding):
    cms, proxy = await native_proxy(rig)
    url = f'{URL}&filters={{"title":{{"type":"equals","filter":"Post%201"}}}}'
    assert list(titles(await proxy.get(url))) == ["p1"]
    await proxy.publish(cms, "p1", title="New")
    emptied = await proxy.get(url)
    assert (titles(emptied), emptied.is_stale) == ({}, False)


async def test_popular_answers_are_fetched_again_before_notify(rig, hook):
    cms, proxy = await native_proxy(rig, source={"notify": [hook.entry()]})
    await proxy.get(URL)
    async with cms.stall(is_marked) as gate:
        await proxy.publish(cms, "p1", title="New")
        await gate.reached.wait()
        [target] = proxy.inside.notifiers["cms"]._targets.values()
        await eventually(lambda: len(proxy.inside.responder._workload) and target.changes())
        assert hook.taken.empty()
    assert (await hook.next())["ids"] == [our_id(cms, "p1")]
    reply = await proxy.get(URL)
    assert (titles(reply)["p1"], marked_calls(cms)) == ("New", 2)


async def test_notify_purges_the_tags_of_just_the_answers_that_changed(rig, hook):
    cms, proxy = await native_proxy(
        rig, source={"notify": [hook.entry()]}, server={"cache_tags": "Cache-Tag"}
    )
    altered = [POSTS, f"{POSTS}/p1", f"{POSTS}/p99"]
    kept = [AUTHORS, f"{POSTS}/p2"]
    tags = {url: (await proxy.get(url)).headers["Cache-Tag"].split(",") for url in altered + kept}
    # With no edit that the contents show: the vendor's own answer may still differ.
    await proxy.deliver(cms.webhook(cms.entries["p1"]))
    purged = set((await hook.next())["tags"])
    assert [url for url in tags if purged.intersection(tags[url])] == altered
