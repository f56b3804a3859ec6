"""Ordinary conditions in which a proxy could do the CMS more harm than good."""

import asyncio
import random
from base64 import b64encode
from dataclasses import replace

import pytest

from bench.content import magazine
from proxy.demo.site import Entry, FieldModel, Site
from proxy.redis import losses
from tests.support.redis_servers import RedisServer
from tests.support.rig import ADMIN, edit, eventually
from tests.support.sites import blog, our_id, post

DEFAULT_LIMIT = {"rate_limit": None}


def long_posts(count, size):
    def text(number):
        """It hardly compresses."""
        return b64encode(random.Random(number).randbytes(size * 3 // 4)).decode()

    return replace(blog(), entries=[post(n, title=text(n)) for n in range(count)])


async def redis_warnings(proxy):
    return (await proxy.get("/admin/status", **ADMIN)).json["redisWarnings"]


@pytest.mark.parametrize("may_ask_its_size", [True, False])
async def test_a_redis_that_is_too_small_is_named_and_costs_no_endless_crawling(
    rig, may_ask_its_size, caplog
):
    redis = rig.enter_context(RedisServer("maxmemory 4mb", "maxmemory-policy allkeys-lru"))
    rig.redis_url = redis.url
    if not may_ask_its_size:
        redis.run("ACL SETUSER default -info")
    cms = await rig.cms("kontent", long_posts(1500, 4000))
    proxies = [await rig.proxy(cms, source={"types": ["post"]}) for _ in range(2)]
    for _ in range(8):
        for proxy in proxies:
            assert len((await proxy.list("take=3")).ids) == 3
            await proxy.inside.sources["cms"].log.sync()
            await proxy.list("take=3")
        if not may_ask_its_size and not await redis_warnings(proxies[0]):
            # What Redis evicts is partly chance.
            redis.client.delete("none", *redis.client.keys("*:log"))
    crawls = sum("items-feed" in call and "system.type" in call for call in cms.calls) / 2
    assert crawls <= (2 if may_ask_its_size else 6)
    for proxy in proxies:
        assert "hit" in (await proxy.list("take=4")).headers["Cache-Status"]
    assert "Redis is too small" in (await redis_warnings(proxies[0]))[0]
    assert "Redis is too small" in caplog.text


async def test_losing_the_log_again_and_again_has_a_bounded_cost(rig, own_redis, advance):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms)
    await proxy.list("contentType=post")

    async def lose_the_log():
        own_redis.client.delete(*own_redis.client.keys("*:log"))
        await proxy.inside.sources["cms"].log.sync()

    cms.calls.clear()
    await lose_the_log()
    await proxy.get("/healthz")
    assert not cms.calls
    edit(cms, "p0", title="Its webhook was in a lost log")
    for _ in range(40):
        await lose_the_log()
        reply = await proxy.list("contentType=post")
    assert sum("system.type" in call for call in cms.calls) == losses.BURST - 1
    assert reply.is_stale

    await proxy.publish(cms, "p1", title="Named")
    assert (await proxy.get("contents/cms:p1")).field("title") == "Named"
    edit(cms, "p0", title="So was this one's")
    advance(losses.SECONDS_APART)
    await proxy.shows("contents/cms:p0", "title", "So was this one's")


@pytest.mark.parametrize("kind", ["content-island", "kontent", "flotiq", "contento", "core"])
async def test_a_cold_build_moves_to_one_crawl(rig, kind):
    site = blog(48, languages=("en", "es", "fr"))
    cms = await rig.cms(kind, site, latency=0.05)
    proxy = await rig.proxy(cms, source=DEFAULT_LIMIT)
    cms.calls.clear()
    replies = await asyncio.gather(
        *(proxy.list(f"contentType=post&language=en&fields.slug=post-{n}") for n in range(48))
    )
    assert [reply.field("rank") for reply in replies] == [[n] for n in range(48)]
    assert len(cms.calls) <= 14


@pytest.mark.parametrize("kind", ["content-island", "kontent", "core"])
async def test_a_crowd_of_expansions_moves_to_one_crawl_too(rig, kind):
    site = magazine(1000)
    cms = await rig.cms(kind, site, latency=0.05)
    proxy = await rig.proxy(cms)
    await proxy.list("contentType=post&take=1")
    cms.calls.clear()
    query = "contentType=post&includeRelatedContent=1&fields.slug=post-"
    replies = await asyncio.gather(*(proxy.list(f"{query}{n}") for n in range(28)))
    assert all(reply.headers["X-Related-Content-Resolved-Depth"] == "1" for reply in replies)
    assert len(cms.calls) <= (25 if kind == "core" else 6)


async def test_readers_of_a_long_crawl_are_answered_beside_it(rig):
    cms = await rig.cms("kontent", blog(30))
    proxy = await rig.proxy(cms)
    async with cms.stall(lambda call: call.endswith("system.type=post")):
        lookups = (proxy.list(f"contentType=post&fields.slug=post-{n}") for n in range(9))
        assert [each.field("rank") for each in await asyncio.gather(*lookups)] == [
            [n] for n in range(9)
        ]


def many_types(count, languages):
    types = {
        f"type_{n}": {"title": FieldModel("text"), "slug": FieldModel("slug")} for n in range(count)
    }
    entries = [Entry(name, f"one_{name}", name, {"title": name, "slug": name}) for name in types]
    return Site(types, entries, languages)


@pytest.mark.parametrize(("types", "languages"), [(30, 7), (250, 2), (3, 50)])
async def test_many_types_cost_one_feed_a_language(rig, types, languages):
    cms = await rig.cms("kontent", many_types(types, tuple(f"l{n}" for n in range(languages))))
    proxy = await rig.proxy(cms, source=DEFAULT_LIMIT)
    cms.calls.clear()
    assert len((await proxy.list("take=1")).ids) == 1
    assert len(cms.calls) == languages


@pytest.mark.parametrize("query", ["take=1", "fields.slug=type_7", "sort=lastUpdate:desc&take=1"])
@pytest.mark.parametrize("kind", ["kontent", "flotiq"])
async def test_one_request_never_overflows_the_queue(rig, kind, query):
    cms = await rig.cms(kind, many_types(40, ("en",)))
    proxy = await rig.proxy(cms, limits={"upstream_queue": 1})
    assert len((await proxy.list(query)).ids) == 1


@pytest.mark.parametrize("asker", ["reader", "slug lookup", "warming"])
async def test_a_crawl_that_fails_part_of_the_way_backs_off(rig, still_clock, advance, asker):
    cms = await rig.cms("kontent", blog(30), feed_page_size=5)
    proxy = await rig.proxy(cms, source={"types": ["post"]})

    def crawled():
        return sum(call.endswith("system.type=post") for call in cms.calls)

    refuse = cms.refuse

    def fail_on_page_three(request):
        if request.raw_path.endswith("system.type=post") and crawled() % 5 in (3, 4, 0):
            cms.fail(503, times=1)  # after a 500, smaller pages would get past it
            return cms._scripted_failure()
        return refuse(request)

    cms.refuse = fail_on_page_three
    for rounds in (1, 2):
        assert (await proxy.list()).status == 502
        for number in range(10):
            if asker == "reader":
                assert (await proxy.list(f"take={number + 1}")).status == 502
            elif asker == "slug lookup":
                assert (await proxy.list(f"fields.slug=post-{number}")).field("rank") == [number]
            else:
                assert (await proxy.admin("warm")).json["failed"]
        assert crawled() == 5 * rounds
        advance(70)
    cms.refuse = refuse
    assert len((await proxy.list()).ids) == 30


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"types": ["author"]}, {}),
        ({"id_prefix": "old:"}, {}),
        ({"language_map": {"en": "en-GB"}}, {}),
    ],
    ids=str,
)
async def test_a_webhook_counts_whatever_settings_its_taker_has(rig, old, new):
    cms = await rig.cms("kontent", blog())
    taker = await rig.proxy(cms, source=old)
    assert (await rig.run("warm", "--config", rig.config_file(cms, source=new)))[0] == 0
    await taker.publish(cms, "p1", title="New")
    reply = await (await rig.proxy(cms, source=new)).get("contents/cms:p1")
    assert (reply.field("title"), reply.is_stale) == ("New", False)


async def test_instances_with_different_settings_do_not_keep_each_other_busy(rig):
    cms = await rig.cms("content-island", blog())
    proxies = await rig.proxy(cms), await rig.proxy(cms, source={"types": ["post"]})
    for proxy in proxies:
        await proxy.warm()
    await proxies[0].publish(cms, "p1", title="New")
    for proxy in proxies:
        await proxy.shows(f"contents/{our_id(cms, 'p1')}", "title", "New")

    async def have_heard_all():
        statuses = [await proxy.status() for proxy in proxies]
        is_settled = all(each.inside.sources["cms"].mirror.is_settled() for each in proxies)
        return is_settled and statuses[0]["version"] == statuses[1]["version"]

    await eventually(have_heard_all)
    assert len(proxies[0].inside.sources["cms"].journal.records) == 4


async def test_warm_names_the_limit_that_a_collection_is_over(rig):
    path = rig.config_file(await rig.cms("kontent", blog()), limits={"collection_contents": 5})
    code, output = await rig.run("warm", "--config", path)
    assert (code, "'cms/post'" in output, "limits.collection_contents" in output) == (1, True, True)
