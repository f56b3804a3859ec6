"""Separate proxy processes that behave as one, on each kind of Redis."""

import asyncio
import re
import signal
from contextlib import ExitStack
from functools import partial

import pytest

from tests.support import redis_servers
from tests.support.rig import eventually
from tests.support.sites import blog, our_id, post

EXPANDED = "contentType=post&includeRelatedContent=2"


@pytest.fixture(scope="module")
def topologies():
    """Starts each kind when it is first asked for."""
    urls = {}
    with ExitStack() as stack:

        def url_of(name):
            if name not in urls:
                urls[name], *_ = stack.enter_context(getattr(redis_servers, name)("redis-password"))
            return urls[name]

        yield url_of


@pytest.fixture(params=["single", "cluster", "sentinel"])
def any_redis(request, rig, topologies):
    if request.param != "single":
        rig.redis_url = topologies(request.param)


async def two_processes(rig, cms, **options):
    return await asyncio.gather(rig.process(cms, **options), rig.process(cms, **options))


@pytest.mark.parametrize("kind", ["kontent", "flotiq"])
async def test_one_edit_among_5000_costs_one_call_and_one_to_look_again(rig, any_redis, kind):
    cms = await rig.cms(kind, blog(5000))
    proxies = first, second = await two_processes(rig, cms, source={"webhook_lag": 1})
    entering, leaving = (
        f"contents?contentType=author&fields.title={t}" for t in ("New", "Author+1")
    )
    parent = f"contents/{our_id(cms, 'p4000')}?includeRelatedContent=1"
    await asyncio.gather(first.warm(), second.warm())
    for proxy in proxies:
        assert [(await proxy.get(each)).field("title") for each in (entering, leaving)] == [
            [],
            ["Author 1"],
        ]
        assert b"Author 1" in (await proxy.get(parent)).body

    async def looked_again(times):
        logs = [(await proxy.status())["recentChanges"] for proxy in proxies]
        return all(sum(each["reason"] == "second look" for each in log) == times for log in logs)

    async def check_author():
        for proxy in proxies:
            await proxy.shows(entering, "title", ["New"])
            assert (await proxy.get(leaving)).json == []
            assert b'"New"' in (await proxy.get(parent)).body

    async def check_post():
        for proxy in proxies:
            await proxy.shows(
                "contents?contentType=post&sort=fields.rank:asc&take=2", "rank", [-1, 0]
            )

    edits = (("a1", {"title": "New"}, check_author), ("p77", {"rank": -1}, check_post))
    for times, (key, change, check) in enumerate(edits, start=1):
        cms.calls.clear()
        await first.publish(cms, key, **change)
        await check()
        await eventually(lambda times=times: looked_again(times))
        await check()
        assert len(cms.calls) == 2


async def test_200_cold_requests_cost_what_one_does_though_the_first_caller_leaves(rig, any_redis):
    cms = await rig.cms("kontent", blog())
    proxies = await two_processes(rig, cms)
    cms.calls.clear()
    async with cms.stall() as crawl:
        first = asyncio.create_task(proxies[0].list(EXPANDED))
        await crawl.reached.wait()
        others = asyncio.gather(*(proxies[n % 2].list(EXPANDED) for n in range(199)))
        first.cancel()
        await asyncio.gather(*(proxy.get("/healthz") for proxy in proxies))
    replies = await others
    assert (len({reply.body for reply in replies}), len(replies[0].ids)) == (1, 12)
    assert len(cms.calls) == 3


async def test_overlapping_batches_on_two_processes_fetch_each_content_once(rig, any_redis):
    cms = await rig.cms("kontent", blog())
    first, second = await two_processes(rig, cms)
    cms.calls.clear()
    async with cms.stall():
        some = asyncio.create_task(first.list("id[in]=cms:p1,cms:p2"))
        await eventually(lambda: len(cms.calls) == 1)
        others = asyncio.create_task(second.list("id[in]=cms:p2,cms:p3"))
        await eventually(lambda: len(cms.calls) == 2)
    assert [(await each).ids for each in (some, others)] == [
        ["cms:p1", "cms:p2"],
        ["cms:p2", "cms:p3"],
    ]
    assert [call.rpartition("=")[2] for call in cms.calls] == ["p1,p2", "p3"]


async def test_when_the_fetching_process_is_killed_another_takes_over(rig, any_redis):
    cms = await rig.cms("kontent", blog())
    doomed, survivor = await two_processes(rig, cms)
    async with cms.stall(times=1) as crawl:
        lost = asyncio.create_task(doomed.list(EXPANDED))
        await crawl.reached.wait()
        waiting = asyncio.create_task(survivor.list(EXPANDED))
        await survivor.get("/healthz")
        doomed.process.kill()
        assert len((await waiting).ids) == 12
    await asyncio.gather(lost, return_exceptions=True)


async def test_pubsub_alone_carries_a_change(rig, any_redis, monkeypatch):
    monkeypatch.setattr("proxy.redis.changelog.POLL_SECONDS", 3600)
    # Sources with these names lie on different nodes of the cluster.
    sources = {name: await rig.cms("kontent", blog()) for name in "abc"}
    taker, listener = await rig.proxy(sources), await rig.proxy(sources)

    async def hears(name):
        await taker.publish(sources[name], "p0", name, title="New")
        return (await listener.status(name))["recentChanges"]

    for name in sources:
        await eventually(lambda name=name: hears(name))
        assert (await listener.get(f"contents/{name}:p0")).field("title") == "New"


async def test_a_change_made_while_pubsub_was_lost_is_heard_as_it_returns(
    rig, own_redis, monkeypatch
):
    monkeypatch.setattr("proxy.redis.changelog.POLL_SECONDS", 3600)
    own_redis.lose_pubsub()
    cms = await rig.cms("kontent", blog())
    taker, listener = await rig.proxy(cms), await rig.proxy(cms)
    await listener.warm()
    await taker.publish(cms, "p0", title="New")
    assert (await listener.get("contents/cms:p0")).field("title") == "Post 0"
    own_redis.restore_pubsub()
    await listener.shows("contents/cms:p0", "title", "New")


@pytest.mark.parametrize("reads_before", [0, 1, 3], ids=["new", "ready answer", "fast path"])
async def test_a_process_that_was_frozen_reads_the_log_before_it_answers(rig, reads_before):
    cms = await rig.cms("kontent", blog())
    taker, frozen = await two_processes(rig, cms)
    await frozen.warm()
    reader, writer = await asyncio.open_connection("127.0.0.1", frozen.port)
    rig.callback(writer.close)

    async def answer():
        head = await reader.readuntil(b"\r\n\r\n")
        return await reader.readexactly(int(re.search(rb"Content-Length: (\d+)", head)[1]))

    request = b"GET /api/1.0/contents/cms:p0 HTTP/1.1\r\nHost: proxy\r\n\r\n"
    for _ in range(reads_before):
        writer.write(request)
        assert b'"Post 0"' in await answer()
    frozen.process.send_signal(signal.SIGSTOP)
    await taker.publish(cms, "p0", title="New")
    await asyncio.sleep(1)  # the contract's bound
    writer.write(request)
    frozen.process.send_signal(signal.SIGCONT)
    assert b'"New"' in await answer()


@pytest.mark.parametrize("told_by", ["pub/sub", "the poll"])
async def test_a_process_that_waits_for_anothers_fetch_learns_of_its_end(
    rig, own_redis, monkeypatch, told_by
):
    cms = await rig.cms("kontent", blog())
    fetcher, waiter = await rig.proxy(cms), await rig.proxy(cms)
    if told_by == "pub/sub":
        monkeypatch.setattr("proxy.redis.leases.POLL_SECONDS", 3600)
        await eventually(lambda: own_redis.run(f"PUBSUB NUMSUB {rig.key_prefix}:v1:changes")[1] > 1)
    else:
        own_redis.lose_pubsub()
    cms.calls.clear()
    async with cms.stall() as crawl:
        first = asyncio.create_task(fetcher.list("contentType=post"))
        await crawl.reached.wait()
        own_redis.run("CONFIG RESETSTAT")
        second = asyncio.create_task(waiter.list("contentType=post"))
        # The first PTTL is its try for the lease; with the second it has begun to wait.
        stats = partial(own_redis.client.info, "commandstats")
        await eventually(lambda: stats().get("cmdstat_pttl", {}).get("calls", 0) >= 2)
    assert (await second).ids == (await first).ids
    assert len(cms.calls) == 1


@pytest.mark.parametrize("kind", ["kontent", "content-island"])
async def test_a_crawl_slower_than_the_gap_between_publishes_lands_and_is_right(
    rig, any_redis, kind
):
    cms = await rig.cms(kind, blog(2100), feed_page_size=700)
    reader, taker = await two_processes(rig, cms, source={"types": ["post"]})
    listing = asyncio.create_task(reader.list("sort=fields.rank:asc&select=title"))
    titles = [f"Post {number}" for number in range(2100)]
    gates = [
        await rig.enter_async_context(
            cms.stall(lambda c: c.endswith("=post") or "skip" in c, times=1)
        )
    ]
    for page in range(3):
        await gates[page].reached.wait()
        gates.append(await rig.enter_async_context(cms.stall(gates[0].matches, times=1)))
        for number in range(page, 2100, 300):
            titles[number] = f"Edit {page}"
            await taker.publish(cms, f"p{number}", title=titles[number])
        cms.put(post(2100 + page))
        titles.append(f"Post {2100 + page}")
        await taker.publish(cms, f"p{2100 + page}")
        gates[page].opened.set()
    gates[-1].opened.set()
    assert len((await listing).ids) >= 2100
    for proxy in (reader, taker):
        await proxy.shows("contents?sort=fields.rank:asc&select=title", "title", titles)


async def test_through_a_sentinel_failover_that_loses_a_write(rig):
    servers = redis_servers.sentinel("redis-password", down_after_ms=3000)
    url, master, replica = rig.enter_context(servers)
    rig.redis_url = url
    cms = await rig.cms("kontent", blog())
    proxies = first, second = await two_processes(rig, cms, cache={"redis_timeout": 2})
    await asyncio.gather(first.warm(), second.warm())
    master.run("WAIT 1 5000")
    replica.run("CONFIG SET masterauth wrong")
    master.run("CLIENT KILL TYPE replica")
    await first.publish(cms, "p1", title="Lost in the failover")
    await second.shows("contents/cms:p1", "title", "Lost in the failover")
    master.kill()

    async def serves_until_redis_is_back():
        for proxy in proxies:
            assert (await proxy.get("contents/cms:p1")).field("title") == "Lost in the failover"
        return replica.client.role()[0] == b"master" and all(
            [await proxy.has_redis() for proxy in proxies]
        )

    await eventually(serves_until_redis_is_back, 40)
    await second.publish(cms, "p2", title="After it")
    await first.shows("contents/cms:p2", "title", "After it")
    assert (await (await rig.proxy(cms)).get("contents/cms:p1")).field(
        "title"
    ) == "Lost in the failover"
