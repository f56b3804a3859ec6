"""What is in Redis, and what a process makes of it."""

import asyncio
import base64
import gc
import json
import time
from contextlib import suppress
from pathlib import Path

import pytest

from proxy.redis import changelog
from proxy.store import journal
from proxy.sync import listings
from tests.support.rig import edit, eventually
from tests.support.sites import blog

EVERYTHING = "includeRelatedContent=2"


@pytest.fixture
async def cms(rig):
    return await rig.cms("kontent", blog(40))


async def test_a_new_process_on_a_warm_redis_calls_nobody(rig, cms):
    edit(cms, "p0", author="nobody")
    first = await rig.proxy(cms)
    await first.warm()
    await first.publish(cms, "p1", title="New")
    await first.unpublish(cms, "p2")
    queries = [
        "id=cms:p0&includeRelatedContent=1",
        "fields.slug=post-1",
        "sort=lastUpdate:desc&take=3",
        EVERYTHING,
    ]
    expected = [(await first.list(query)).body for query in queries]
    cms.calls.clear()
    for query, body in zip(queries, expected, strict=True):
        reply = await (await rig.proxy(cms)).list(query)
        assert (reply.body, reply.headers["Cache-Status"]) == (body, "cms-proxy; hit; detail=redis")
    assert not cms.calls


async def test_other_settings_share_no_content_but_other_tuning_does(rig, cms):
    await (await rig.proxy(cms)).warm()
    cms.calls.clear()
    await (await rig.proxy(cms, source={"timeout": 3, "ttl": 999})).list()
    assert not cms.calls
    assert (await (await rig.proxy(cms, source={"token": "wrong-key"})).list()).status == 502


async def test_one_process_refreshes_for_all(rig, cms, advance):
    first, second = await rig.proxy(cms), await rig.proxy(cms)
    target = "content?contentType=post"
    await first.get(target), await second.get(target)
    edit(cms, "p0", title="New")
    advance(3601)
    cms.calls.clear()
    await asyncio.gather(first.shows(target, "title", "New"), second.shows(target, "title", "New"))
    assert sum("items-feed" in call for call in cms.calls) == 1


async def test_readers_who_come_during_a_refetch_cost_redis_nothing(rig, cms, own_redis):
    proxy = await rig.proxy(cms)
    await proxy.warm()
    async with cms.stall() as refetch:
        await proxy.publish(cms, "p1", title="New")
        await refetch.reached.wait()
        own_redis.run("CONFIG RESETSTAT")
        readers = asyncio.gather(*(proxy.list(f"fields.title=New&take={n}") for n in (1, 2, 3)))
        await eventually(lambda: len(proxy.inside.responder._workload) == 3)
    assert [reply.ids for reply in await readers] == [["cms:p1"]] * 3
    assert "cmdstat_mget" not in own_redis.client.info("commandstats")


async def test_the_log_is_capped_and_new_processes_still_need_no_crawl(
    rig, cms, own_redis, monkeypatch
):
    for module in (journal, changelog, listings):
        monkeypatch.setattr(module, "MAX_RECORDS", 20)
    first = await rig.proxy(cms)
    await first.warm()
    cms.calls.clear()
    for number in range(70):
        await first.publish(cms, f"p{number % 7}", title=f"Edit {number}")
        assert (await first.list(f"fields.title=Edit+{number}")).ids == [f"cms:p{number % 7}"]
    assert own_redis.client.zcard(f"{rig.key_prefix}:v1:{{cms}}:log") == 20
    assert (await (await rig.proxy(cms)).list()).body == (await first.list()).body
    assert not [call for call in cms.calls if "system.type" in call]


@pytest.mark.parametrize(("evicted", "calls"), [(3, "codename[in]"), (30, "system.type")])
@pytest.mark.loose
async def test_evicted_contents_are_fetched_again(rig, cms, own_redis, evicted, calls):
    expected = (await (await rig.proxy(cms)).list("contentType=post")).body
    own_redis.client.delete(*own_redis.client.keys("*:content:*")[:evicted])
    cms.calls.clear()
    assert (await (await rig.proxy(cms)).list("contentType=post")).body == expected
    assert [calls in call for call in cms.calls] == [True]


async def test_an_evicted_log_revives_nothing(rig, cms, own_redis):
    first = await rig.proxy(cms)
    await first.warm()
    cms.fail(500)
    await first.unpublish(cms, "p1")
    own_redis.client.delete(*own_redis.client.keys("*:log"))
    second = await rig.proxy(cms)
    assert (await second.get("contents/cms:p1")).status == 502
    assert "cms:p1" not in (await first.list()).ids


DAMAGE = {
    "garbage": lambda redis, key: redis.set(key, b"9" * 80),
    "cut short": lambda redis, key: redis.set(
        key, redis.get(key)[:-5] if redis.type(key) == b"string" else b""
    ),
    "wrong type": lambda redis, key: (redis.delete(key), redis.hset(key, "a", "b")),
    "odd log line": lambda redis, key: key.endswith(b":log") and redis.zadd(key, {"1 [[": 2e15}),
}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_damaged_values_are_replaced(rig, cms, own_redis, damage):
    first = await rig.proxy(cms)
    expected = (await first.list(EVERYTHING)).body
    for key in own_redis.client.keys("*"):
        DAMAGE[damage](own_redis.client, key)
    second = await rig.proxy(cms)
    for proxy in (second, first):
        reply = await proxy.list(EVERYTHING)
        assert (reply.body, reply.is_stale) == (expected, False)
    await second.publish(cms, "p1", title="New")
    await first.shows("contents/cms:p1", "title", "New")
    cms.calls.clear()
    await (await rig.proxy(cms)).list(EVERYTHING)
    assert not cms.calls


async def test_with_no_redis_the_process_caches_are_bounded(rig):
    cms = await rig.cms("kontent", blog(0))
    rig.redis_url = None
    small = {"embedded_bytes": 2**20, "entry_bytes": 2**20, "response_bytes": 2**18}
    proxy = await rig.proxy(cms, cache=small, limits={"collection_contents": 1})
    for batch in range(12):
        ids = ",".join(f"cms:u{batch}_{number}" for number in range(500))
        assert (await proxy.list(f"id[in]={ids}")).json == []
    for number in range(300):
        await proxy.list(f"contentType=none{number}")
    cache = proxy.inside.sources["cms"]
    assert 500 < len(cache.mirror.contents.held) < 1100
    assert 2**17 < proxy.inside.responder.responses.bytes <= 2**18


async def test_a_ready_answer_gives_the_garbage_collector_little_to_walk(rig, cms):
    proxy = await rig.proxy(cms)

    async def containers_after(numbers):
        for number in numbers:
            for _ in range(2):  # the second is learnt by the fast path
                await proxy.list(f"contentType=post&name[ne]={number}&take=5&{EVERYTHING}")
        gc.collect()
        gc.collect()  # a tuple of tuples takes two to be found harmless
        return len(gc.get_objects())

    before = await containers_after(range(100))
    assert await containers_after(range(100, 500)) - before < 400 * 5


@pytest.mark.parametrize("sample", ["format_v1.json", "format_v2.json", "format_v3.json"])
async def test_data_in_each_format_opens_whole(rig, own_redis, advance, sample):
    """The file holds what that format wrote. It must be served with the CMS out of reach."""
    stored = json.loads(Path(__file__).with_name(sample).read_text(encoding="utf-8"))
    for key, value in stored["keys"].items():
        if isinstance(value, dict):
            own_redis.client.zadd(key, value)
        elif ":block:" in key:
            own_redis.client.set(key, base64.b64decode(value))
        else:
            own_redis.client.set(key, value)
    advance(stored["written_at"] - time.time())
    rig.key_prefix = "cms-proxy"
    proxy = await rig.proxy({"cms": stored["source"]})
    for query, body in stored["answers"].items():
        reply = await proxy.list(query)
        assert (reply.json, reply.is_stale) == (body, False)


async def test_a_renewal_under_way_does_not_keep_a_released_lease(rig, cms, monkeypatch):
    """redis-py can swallow a cancellation that comes just as a command has been sent."""
    proxy = await rig.proxy(cms)
    connection = proxy.inside.sources["cms"].shared.connection
    call, renewing, released = connection.call, asyncio.Event(), asyncio.Event()

    async def deaf_to_cancelling(command):
        if not renewing.is_set():
            renewing.set()
            with suppress(asyncio.CancelledError):
                await released.wait()
        return await call(command)

    async with cms.stall() as crawl:
        listing = asyncio.create_task(proxy.list("contentType=post"))
        await crawl.reached.wait()
        monkeypatch.setattr(connection, "call", deaf_to_cancelling)
        await renewing.wait()
    await listing
    released.set()
    edit(cms, "p0", title="New")
    await proxy.admin("purge")
    await proxy.shows("content?contentType=post", "title", "New")
