"""A CMS that loses most of its contents at once is not believed at once."""

import asyncio
from functools import partial

import pytest
from aiohttp import web

from proxy.config.loading import from_data
from proxy.sources.registry import ADAPTERS, KINDS
from proxy.store.entries import Kind
from proxy.sync.commit import Writer
from proxy.sync.doubt import Doubt
from proxy.sync.reading import Demand, Reading
from proxy.sync.sharing import Sharing
from tests.support.rig import eventually
from tests.support.sites import blog, our_id
from tests.support.webhooks import naming_nothing

pytestmark = pytest.mark.usefixtures("quick_upkeep")
POSTS = 30


async def loaded(rig, kind, **source):
    cms = await rig.cms(kind, blog(POSTS))
    proxy = await rig.proxy(cms, source={"poll": 30} | source)
    await proxy.warm()
    return cms, proxy


async def comes_to(proxy, size, *, is_stale, query=""):
    async def has_come():
        reply = await proxy.get(f"contents/size?{query}")
        assert not is_stale or reply.json == size
        return (reply.json, reply.is_stale) == (size, is_stale)

    await eventually(has_come)


def remove(cms, count):
    for number in range(count):
        cms.remove(f"p{number}")


@pytest.mark.parametrize("kind", ADAPTERS)
async def test_a_cms_that_is_empty_while_it_is_restored(rig, kind, advance, caplog):
    async def receive(request):
        events.append(await request.json())
        return web.Response()

    events = []
    url = str((await rig.raw_server(receive)).make_url("/"))
    cms, proxy = await loaded(rig, kind, notify=[{"url": url}], reread=30)
    with cms.emptied():
        for _ in range(3):
            advance(30)
            await comes_to(proxy, POSTS + 4, is_stale=True)
        await comes_to(proxy, 1, is_stale=True, query="contentType=team")
        reply = await proxy.get(f"contents/{our_id(cms, 'p1')}")
        assert (reply.status, reply.is_stale) == (200, True)
        assert "removal_grace" in (await proxy.status())["warnings"][0]
        assert any("removal_grace" in getattr(each, "error", "") for each in caplog.records)
        assert (await (await rig.proxy(cms)).get("contents/size")).json == POSTS + 4
    advance(15)
    await comes_to(proxy, POSTS + 4, is_stale=False)
    assert not events


@pytest.mark.parametrize("cause", ["webhook", "lost log", "sweep", "no types"])
async def test_however_it_is_found(rig, own_redis, advance, cause):
    kind = "content-island" if cause == "no types" else "wordpress"
    cms, proxy = await loaded(rig, kind, poll=0, ttl=9000, reread=9000)
    with cms.emptied():
        if cause == "lost log":
            own_redis.client.flushall()
        elif cause == "sweep":
            advance(3600)
        else:
            cms.models = []
            await proxy.deliver(naming_nothing(cms))
        for type_name, size in (("team", 1), ("author", 3), ("post", POSTS)):
            await comes_to(proxy, size, is_stale=True, query=f"contentType={type_name}")


@pytest.mark.parametrize("kind", ["wordpress", "kontent", "core"])
@pytest.mark.parametrize("how", ["grace", "purge", "purge of the type"])
async def test_the_removal_is_accepted_in_the_end(rig, kind, advance, how):
    cms, proxy = await loaded(rig, kind)
    remove(cms, 25)
    advance(30)
    await comes_to(proxy, POSTS + 4, is_stale=True)
    if how == "grace":
        advance(600)
        await comes_to(proxy, 9, is_stale=False)
    else:
        await proxy.admin("purge", **({} if how == "purge" else {"contentType": "post"}))
        reply = await proxy.get("contents/size")
        assert (reply.json, reply.is_stale) == (9, False)


@pytest.mark.parametrize(("count", "source"), [(17, {}), (POSTS, {"removal_grace": 0})])
async def test_half_is_believed_and_so_is_all_with_no_grace(rig, advance, count, source):
    cms, proxy = await loaded(rig, "strapi", **source)
    remove(cms, count)
    advance(30)
    await comes_to(proxy, POSTS + 4 - count, is_stale=False)


async def test_removals_that_webhooks_name_are_believed(rig):
    cms, proxy = await loaded(rig, "kontent")
    for number in range(POSTS):
        await proxy.unpublish(cms, f"p{number}")
    reply = await proxy.get("contents/size")
    assert (reply.json, reply.is_stale) == (4, False)


async def test_a_cms_that_is_emptied_bit_by_bit(rig, advance):
    cms, proxy = await loaded(rig, "wordpress")
    remove(cms, 12)
    advance(30)
    await comes_to(proxy, 22, is_stale=False)
    for number in range(12, 20):
        cms.remove(f"p{number}")
    advance(30)
    await comes_to(proxy, 22, is_stale=True)


async def test_a_backup_that_lacks_a_few_is_believed_once_it_stops_growing(rig, advance):
    cms, proxy = await loaded(rig, "wordpress")
    with cms.emptied():
        advance(30)
        await comes_to(proxy, POSTS, is_stale=True, query="contentType=post")
    remove(cms, 2)

    async def is_believed():
        advance(1)
        reply = await proxy.get("contents/size")
        return (reply.json, reply.is_stale) == (POSTS + 2, False)

    await eventually(is_believed)


async def test_meanwhile_what_is_not_loaded_is_not_said_to_be_absent(rig, advance):
    cms = await rig.cms("wordpress", blog(POSTS))
    proxy = await rig.proxy(cms, source={"poll": 30})
    await proxy.list("contentType=post")
    queries = ["contentType=team", "contentType=author&fields.slug=a1"]
    queries.append(f"id={our_id(cms, 'a0', 'author')}")
    with cms.emptied():
        advance(30)
        await comes_to(proxy, POSTS, is_stale=True, query="contentType=post")
        assert [(await proxy.list(each)).status for each in queries] == [502] * 3

    async def is_back():
        advance(1)
        return all([(await proxy.get(f"contents/size?{each}")).body == b"1" for each in queries])

    await eventually(is_back)


async def test_a_new_token_may_see_less(rig):
    cms, proxy = await loaded(rig, "kontent")
    remove(cms, 25)
    cms.token = "another-token"
    proxy.inside.reload(from_data(rig.config(cms), KINDS))
    await comes_to(proxy, 9, is_stale=False)


async def test_a_purge_overtakes_a_doubt_that_is_still_being_weighed(rig, advance, monkeypatch):
    cms, proxy = await loaded(rig, "core")
    weighing, may_end, anothers = asyncio.Event(), asyncio.Event(), Doubt._anothers

    async def gated(doubt):
        weighing.set()
        await may_end.wait()
        return await anothers(doubt)

    monkeypatch.setattr(Doubt, "_anothers", gated)
    remove(cms, 25)
    advance(30)
    await weighing.wait()
    purge = asyncio.create_task(proxy.admin("purge"))
    source = proxy.inside.sources["cms"]
    collections = source.mirror.collections
    await eventually(lambda: collections.is_outdated(collections.held["post"]))
    reader = asyncio.create_task(
        source.syncer.demands.collection("post", Reading(Demand(urgent=True)))
    )
    await eventually(lambda: source.syncer._scheduler.ticket_for(Kind.COLLECTION, "post").urgent)
    may_end.set()
    assert len((await reader).contents) == 5
    await purge


@pytest.mark.parametrize(
    ("owner", "step"), [(Writer, "commit"), (Doubt, "_anothers"), (Sharing, "save_confirmations")]
)
async def test_a_check_that_outlasts_a_purge_casts_no_doubt_on_its_crawl(
    rig, advance, monkeypatch, owner, step
):
    cms, proxy = await loaded(rig, "wordpress")
    reached, may_end, ungated = asyncio.Event(), asyncio.Event(), getattr(owner, step)

    async def gated(*arguments):
        if not reached.is_set():
            reached.set()
            await may_end.wait()
        return await ungated(*arguments)

    monkeypatch.setattr(owner, step, gated)
    # As with a large removal, the check's copy is then replaced, not patched.
    monkeypatch.setattr("proxy.store.collections.MAX_PATCH", 0)
    remove(cms, 25)
    advance(30)
    await reached.wait()
    await proxy.admin("purge", contentType="post")
    await comes_to(proxy, 5, is_stale=False, query="contentType=post")
    # With no retry to mend it, a wrong mark would stay.
    async with cms.stall():
        may_end.set()
        poll = await eventually(partial(last_poll, proxy))
        reply = await proxy.get("contents/size")
        assert (reply.json, reply.is_stale, poll["error"]) == (9, False, None)


async def last_poll(proxy):
    return (await proxy.status())["lastPoll"]
