"""What is fetched, kept and shared of a vendor's own API."""

import asyncio

import pytest

from tests.support.native import MARK, POSTS, is_marked, marked_calls, native_proxy, titles
from tests.support.rig import eventually
from tests.support.sites import blog, post

URL = f"{POSTS}?{MARK}1"


async def test_an_answer_is_the_vendors_and_is_fetched_once(rig, either_store):
    cms, proxy = await native_proxy(rig)
    direct = await (await rig.client(cms.url)).get("/api/v1/content/post", X_Auth_Token=cms.token)
    first = await proxy.get(URL)
    again = [await proxy.get(URL, Accept_Encoding=each) for each in ("gzip", "identity") * 3]

    assert {reply.body for reply in (first, *again)} == {direct.body}
    assert (first.headers["Cache-Status"], marked_calls(cms)) == ("cms-proxy; fwd=miss", 1)
    assert all("hit" in reply.headers["Cache-Status"] for reply in again)


async def test_concurrent_misses_in_two_processes_make_one_call(rig):
    cms, first = await native_proxy(rig)
    _, second = await native_proxy(rig, cms)
    async with cms.stall(is_marked) as gate:
        replies = asyncio.gather(*(each.get(URL) for each in (first, second) * 5))
        await gate.reached.wait()
    assert {len(titles(reply)) for reply in await replies} == {12}
    assert marked_calls(cms) == 1


async def test_a_404_is_kept_until_the_content_is_published(rig, no_rebuilding):
    cms, proxy = await native_proxy(rig)
    url = f"{POSTS}/p99?{MARK}1"
    missing = [await proxy.get(url) for _ in range(4)]
    assert ({each.status for each in missing}, marked_calls(cms)) == ({404}, 1)
    assert {each.body for each in missing} == {missing[0].body} != {b""}

    cms.put(post(99))
    await proxy.publish(cms, "p99")
    assert (await proxy.get(url)).json["title"] == "Post 99"


@pytest.mark.parametrize("status", [400, 419])
async def test_another_4xx_is_passed_on_and_not_kept(rig, status):
    cms, proxy = await native_proxy(rig)
    cms.fail(status, body=b'{"limit": ["bad"]}', times=1, matches=is_marked)
    refused = await proxy.get(URL)
    assert (refused.status, refused.json) == (status, {"limit": ["bad"]})
    assert "no-store" in refused.headers["Cache-Control"]
    assert len(titles(await proxy.get(URL))) == 12


@pytest.mark.parametrize(
    ("status", "body", "ours"),
    [
        (500, b"{}", 502),
        (401, b"{}", 502),
        (302, b"", 502),
        (404, b"<h1>nginx</h1>", 502),
        (200, b"<h1>Maintenance</h1>", 502),
        (429, b"{}", 503),
        (414, b"<h1>Too long</h1>", 400),
    ],
)
async def test_a_failure_is_our_error_and_is_not_kept(rig, status, body, ours):
    cms, proxy = await native_proxy(rig)
    cms.fail(status, body=body, matches=is_marked)
    failed = await proxy.get(URL)
    assert (failed.status, failed.json["code"]) == (ours, ours)
    cms.recover()
    assert len(titles(await proxy.get(URL))) == 12


async def test_a_url_that_breaks_the_cms_does_not_shut_out_others(rig, monkeypatch):
    monkeypatch.setattr("proxy.sources.upstream.FIRST_BACKOFF", 0)
    cms, proxy = await native_proxy(rig)
    cms.fail(500, matches=is_marked)
    assert {(await proxy.get(f"{URL}{n}")).status for n in range(8)} == {502}
    assert len(titles(await proxy.get(POSTS))) == 12
    assert (await proxy.status())["health"] == "ok"


async def test_an_outage_is_served_from_the_copy_until_it_ends(rig, either_store, advance):
    cms, proxy = await native_proxy(rig, source={"ttl": 60})
    before = await proxy.get(URL)
    await cms.stop()
    advance(3600)
    for encoding in ("gzip", "identity"):
        during = await proxy.get(URL, Accept_Encoding=encoding)
        assert (during.body, during.is_stale) == (before.body, True)
    assert (await proxy.get(f"{URL}2")).status == 502

    await cms.start()
    advance(15)
    await eventually(lambda: _is_fresh(proxy))


async def _is_fresh(proxy):
    return not (await proxy.get(URL)).is_stale


async def test_a_process_that_starts_in_an_outage_has_the_copy_from_redis(rig, advance):
    cms, first = await native_proxy(rig, source={"ttl": 60})
    before = await first.get(URL)
    await cms.stop()
    advance(3600)
    second = await rig.proxy(cms, source={"native": True, "ttl": 60})
    during = await second.get(URL)
    assert (during.body, during.is_stale) == (before.body, True)


async def test_a_copy_is_not_served_past_stale_if_error(rig, advance):
    cms, proxy = await native_proxy(rig, source={"ttl": 60}, cache={"stale_if_error": 100})
    await proxy.get(URL)
    await cms.stop()
    advance(300)
    assert (await proxy.get(URL)).status == 502


async def test_a_slow_refetch_gives_the_copy_and_is_not_lost(rig, either_store, no_rebuilding):
    cms, proxy = await native_proxy(rig, cache={"refetch_wait": 0})
    await proxy.get(URL)
    async with cms.stall(is_marked) as gate:
        await proxy.publish(cms, "p1", title="New")
        waited = await proxy.get(URL)
        assert (titles(waited)["p1"], waited.is_stale) == ("Post 1", True)
        await gate.reached.wait()
    await eventually(lambda: _is_fresh(proxy))
    assert (titles(await proxy.get(URL))["p1"], marked_calls(cms)) == ("New", 2)


async def test_a_stale_copy_never_shows_what_was_unpublished(rig, no_rebuilding):
    cms, proxy = await native_proxy(rig, await rig.cms("flotiq", blog(posts=9)))
    without = f"{URL}&limit=1"
    assert "p5" in titles(await proxy.get(URL))
    assert "p5" not in titles(await proxy.get(without))
    cms.fail(500, matches=is_marked)
    await proxy.unpublish(cms, "p5")

    assert (await proxy.get(URL)).status == 502
    assert (await proxy.get(without)).is_stale


async def test_a_copy_is_given_up_once_the_cms_refuses_the_url(rig, no_rebuilding):
    cms, proxy = await native_proxy(rig)
    await proxy.get(URL)
    cms.fail(410, matches=is_marked)
    await proxy.publish(cms, "p1", title="New")
    assert (await proxy.get(URL)).status == 410
    cms.fail(500, matches=is_marked)
    assert (await proxy.get(URL)).status == 502


async def test_it_is_served_with_redis_down(rig, own_redis):
    cms, proxy = await native_proxy(rig)
    own_redis.kill()
    assert [len(titles(await proxy.get(URL))) for _ in range(2)] == [12, 12]
    assert marked_calls(cms) == 1


async def test_turning_it_on_keeps_the_cached_contents(rig):
    cms = await rig.cms("flotiq", blog())
    await (await rig.proxy(cms)).warm()
    cms.calls.clear()
    await native_proxy(rig, cms, {"native_routes": ["/api/v1/x"]})
    assert not cms.calls
