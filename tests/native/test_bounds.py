"""Clients choose the URLs, and a flood of new ones must harm nothing else."""

import asyncio

from redis.asyncio import Redis

from tests.support.native import MARK, POSTS, is_marked, marked_calls, native_proxy, titles
from tests.support.rig import ADMIN, eventually


async def test_a_flood_is_bounded_in_memory_and_in_redis(rig):
    cache = {"native_bytes": 30_000, "response_bytes": 100_000}
    cms, proxy = await native_proxy(rig, cache=cache)
    for number in range(70):
        assert (await proxy.get(f"{POSTS}?{MARK}{number}")).status == 200
        assert "hit" in (await proxy.get(POSTS)).headers["Cache-Status"] or number == 0

    async with Redis.from_url(rig.redis_url) as redis:
        keys = [key async for key in redis.scan_iter(f"{rig.key_prefix}:*:native:*")]
        assert min([await redis.pttl(key) for key in keys]) > 0
        sizes = [await redis.strlen(key) for key in keys if not key.endswith(b"index")]
    assert 15_000 < sum(sizes) <= 30_000
    assert (await proxy.get("/admin/status", **ADMIN)).json["responseCache"]["bytes"] <= 100_000
    _, other = await native_proxy(rig, cms, cache=cache)
    assert (await other.get(f"{POSTS}?{MARK}69")).headers["Cache-Status"].endswith("redis")


async def test_an_answer_that_is_fetched_again_takes_no_more_room(rig, no_rebuilding):
    cms, proxy = await native_proxy(rig, cache={"native_bytes": 8000})
    await proxy.get(f"{POSTS}/p2?{MARK}1")
    for number in range(12):
        await proxy.publish(cms, "p1", title="x" * number)
        await proxy.get(POSTS)
    _, other = await native_proxy(rig, cms)
    assert (await other.get(f"{POSTS}/p2?{MARK}1")).status == 200
    assert marked_calls(cms) == 1


async def test_a_flood_leaves_the_syncer_and_known_urls_their_calls(rig):
    cms, proxy = await native_proxy(rig, source={"rate_limit": 20}, cache={"refetch_wait": 60})
    await proxy.get(POSTS)
    flood = [asyncio.ensure_future(proxy.get(f"{POSTS}?{MARK}{n}")) for n in range(150)]
    await eventually(lambda: marked_calls(cms) >= 10)
    await proxy.publish(cms, "p1", title="New")

    assert (await proxy.get("contents/cms:post:p1")).field("title") == "New"
    assert titles(await proxy.get(POSTS))["p1"] == "New"
    await proxy.inside.sources["cms"].poll(["post"])
    assert marked_calls(cms) < 120
    proxy.inside.sources["cms"].shared.rate_limit._rate = 100_000
    assert {each.status for each in await asyncio.gather(*flood)} <= {200, 503}


async def test_past_the_queue_new_urls_are_refused_by_name(rig):
    cms, proxy = await native_proxy(rig, limits={"upstream_queue": 3})
    await proxy.get(POSTS)
    async with cms.stall(is_marked):
        flood = [asyncio.ensure_future(proxy.get(f"{POSTS}?{MARK}{n}")) for n in range(40)]
        refused = await next(asyncio.as_completed(flood))
        assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
        assert "limits.upstream_queue" in refused.json["message"]
        await proxy.publish(cms, "p1", title="New")
        assert titles(await proxy.get(POSTS))["p1"] == "New"
    assert {each.status for each in await asyncio.gather(*flood)} == {200, 503}
