"""A failure is one collection's or one content's, loses no work, and ends when its cause does."""

import asyncio
import random
from dataclasses import replace

import pytest

from proxy.config.loading import from_data
from proxy.sources.registry import ADAPTERS, KINDS
from tests.sources.wordpress.magazine import Magazine
from tests.support.rig import edit, eventually
from tests.support.sites import blog, our_id, post

pytestmark = pytest.mark.usefixtures("quick_upkeep")
every_kind = pytest.mark.parametrize("kind", ADAPTERS)
# The others have one size of page.
SHRINKING = ["content-island", "flotiq", "contento", "strapi", "wordpress", "contentful"]
POSTS = "contents?contentType=post&sort=fields.rank:asc&take=2"
POLLED = {"webhook_secret": None, "poll": 30}


@pytest.fixture(autouse=True)
def _no_pause_between_attempts(monkeypatch):
    monkeypatch.setattr("proxy.sources.upstream.FIRST_BACKOFF", 0)


async def stale(proxy, target=POSTS):
    async def is_stale():
        return (await proxy.get(target)).is_stale

    await eventually(is_stale)


async def recovers(proxy, advance, target, titles):
    """Within 15 s. A retry that was under way may still fail."""
    for _ in range(2):
        advance(5)
        await proxy.get(target)
    advance(5)
    await proxy.shows(target, "title", titles)


@every_kind
async def test_a_proxy_that_started_before_its_cms_recovers(rig, kind, advance):
    cms = await rig.cms(kind, blog())
    await cms.stop()
    proxy = await rig.proxy(cms)
    for _ in range(8):
        assert (await proxy.get(POSTS)).status == 502
        advance(2)
    assert (await proxy.status())["health"] == "down"
    await cms.start()
    advance(5)
    assert (await proxy.get(POSTS)).field("title") == ["Post 0", "Post 1"]


@every_kind
async def test_an_outage_is_marked_and_polls_go_on_after_it(rig, kind, advance):
    cms = await rig.cms(kind, blog())
    proxy = await rig.proxy(cms, source=POLLED, cache={"stale_if_error": 100})
    await proxy.warm()
    await proxy.get(POSTS)
    cms.fail(503)
    advance(30)
    await stale(proxy)
    for _ in range(8):
        advance(600)
        reply = await proxy.get(POSTS)
    assert reply.status == 502
    cms.recover()
    await recovers(proxy, advance, POSTS, ["Post 0", "Post 1"])
    edit(cms, "p1", title="New")
    advance(30)
    await proxy.shows(POSTS, "title", ["Post 0", "New"])


@pytest.mark.parametrize("status", [403, 404, 500])
@pytest.mark.parametrize("kind", ["strapi", "wordpress", "flotiq", "content-island", "core"])
async def test_one_failing_type_leaves_the_others_fresh(rig, kind, status, advance):
    cms = await rig.cms(kind, blog())
    proxy = await rig.proxy(cms, source=POLLED)
    await proxy.warm()
    authors = "contents?contentType=author&sort=fields.title:asc&take=1"
    signs = ("/authors", "%2Fauthors&", "/author?", "]=author", "Type=author")
    cms.fail(status, matches=lambda call: any(each in call for each in signs))
    for number in range(7):
        edit(cms, "p1", title=f"Edit {number}")
        advance(30)
        await proxy.shows(POSTS, "title", ["Post 0", f"Edit {number}"])
    await stale(proxy, authors)
    # An edit shows a moment before it is announced, which leaves its type unconfirmed until read.
    journal = proxy.inside.sources["cms"].journal
    await eventually(lambda: sum(bool(each.change.items) for each in journal.records) >= 7)
    await proxy.get(POSTS)
    states = {each["name"]: each["state"] for each in (await proxy.status())["collections"]}
    assert (states["author"], states["post"]) == ("failing", "confirmed")
    cms.recover()
    await recovers(proxy, advance, authors, ["Author 0"])


@pytest.mark.parametrize("kind", SHRINKING)
async def test_a_content_that_the_cms_trips_on_is_left_out_and_named(rig, kind, advance, caplog):
    cms = await rig.cms(kind, blog(130))
    cms.poison = {'"post-77"'}
    proxy = await rig.proxy(cms)
    reply = await proxy.list("contentType=post")
    assert sorted(reply.field("rank")) == [n for n in range(130) if n != 77]
    assert "could not give" in reply.headers["X-Query-Warning"]
    assert "could not be read" in (await proxy.status())["warnings"][0]
    assert "a content could not be read" in caplog.text
    assert (await proxy.get(f"contents/{our_id(cms, 'p77')}")).status == 502
    cms.poison.clear()
    await recovers(proxy, advance, "contents?contentType=post&fields.rank=77", ["Post 77"])

    # Fetching it by id may be quicker than the crawl, which alone shows that no other row is lost.
    async def is_whole():
        return "X-Query-Warning" not in (await proxy.list("contentType=post")).headers

    await eventually(is_whole)


@pytest.mark.parametrize("kind", ["kontent", "flotiq", "strapi", "wordpress", "contentful"])
async def test_an_edit_that_cannot_be_read_keeps_its_old_copy_and_holds_up_no_other(rig, kind):
    cms = await rig.cms(kind, blog())
    proxy = await rig.proxy(cms)
    await proxy.warm()
    cms.poison = {"Bad edit"}
    await proxy.publish(cms, "p5", title="Bad edit")
    await proxy.publish(cms, "p1", title="New")
    await proxy.shows(POSTS, "title", ["Post 0", "New"])
    reply = await proxy.get(f"contents/{our_id(cms, 'p5')}")
    assert (reply.field("title"), reply.is_stale) == ("Post 5", True)
    await proxy.publish(cms, "p5", title="Mended")
    await proxy.shows(f"contents/{our_id(cms, 'p5')}", "title", "Mended")


async def test_check_names_a_content_that_is_left_out(rig):
    cms = await rig.cms("wordpress", blog())
    cms.poison = {'"post-3"'}
    _, output = await rig.run("check", "--config", rig.config_file(cms))
    assert f"could not give {our_id(cms, 'p3')}" in output


@every_kind
async def test_a_crawl_resumes_after_an_outage_and_says_how_far_it_is(rig, kind, advance):
    cms = await rig.cms(kind, blog(2100))
    proxy = await rig.proxy(cms, source={"types": ["post", "author", "team"]})
    cms.bodies = []
    cms.fail(503, matches=lambda call: any(b'"post-' in body for body in cms.bodies))
    assert (await proxy.list("contentType=post")).status == 502
    [loading] = (await proxy.status())["loading"]
    assert loading["state"] == "failing"
    assert 0 < loading["progress"]["read"] < 2100
    cms.recover()
    advance(5)

    async def is_loaded():
        return (await proxy.status())["collections"]

    await eventually(is_loaded)
    assert (await proxy.get("contents/size?contentType=post")).json == 2100
    assert sum(body.count(b'"post-') for body in cms.bodies) < 2200 * (1 + (kind == "contento"))


@pytest.mark.parametrize("status", [500, 520])
async def test_a_few_failing_calls_cost_a_few_more_calls(rig, status):
    cms, rng = await rig.cms("wordpress", blog(3000)), random.Random(3)
    proxy = await rig.proxy(cms)
    cms.calls.clear()
    cms.fail(status, matches=lambda call: rng.random() < 0.1)
    assert (await proxy.get("contents/size?contentType=post")).json == 3000
    assert 30 < len(cms.calls) < 38


async def test_an_import_during_a_crawl_does_not_restart_it(rig, monkeypatch):
    for module in ("store.journal", "redis.changelog", "sync.listings", "sync.crawl"):
        monkeypatch.setattr(f"proxy.{module}.MAX_RECORDS", 20)
    cms = await rig.cms("kontent", blog(30), feed_page_size=10)
    proxy = await rig.proxy(cms)
    async with cms.stall(lambda call: call.endswith("system.type=post")) as crawl:
        listing = asyncio.create_task(proxy.list("contentType=post"))
        await crawl.reached.wait()
        for number in range(50):
            cms.put(replace(post(30 + number), key=f"a_import{number}"))
            await proxy.publish(cms, f"a_import{number}")
    await listing
    for each in (proxy, await rig.proxy(cms)):
        assert (await each.get("contents/size?contentType=post")).json == 80
    assert sum(call.endswith("system.type=post") for call in cms.calls) == 3


@pytest.mark.parametrize("target", [POSTS, "contents?id=cms:p1", "contents?fields.slug=post-1"])
async def test_what_the_last_token_read_is_dropped(rig, target):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms)
    async with cms.stall() as reading:
        waiting = asyncio.create_task(proxy.get(target))
        await reading.reached.wait()
        cms.token = "another-token"
        edit(cms, "p1", title="As the new token sees it")
        proxy.inside.reload(from_data(rig.config(cms), KINDS))
    for reply in (await waiting, await (await rig.proxy(cms)).get(target)):
        assert reply.field("title")[-1] == "As the new token sees it"


@pytest.mark.parametrize("kind", ["wordpress", "strapi", "contentful", "flotiq", "core"])
async def test_the_vendors_count_refuses_a_type_that_is_too_large(rig, kind):
    cms = await rig.cms(kind, blog(1300))
    proxy = await rig.proxy(cms, limits={"collection_contents": 1200})
    cms.calls.clear()
    assert (await proxy.list("contentType=post")).status == 400
    assert len(cms.calls) == 1


@pytest.mark.parametrize("status", [403, 500])
@pytest.mark.parametrize("was_known", [False, True])
async def test_a_type_that_could_not_be_discovered_is_never_an_empty_list(
    rig, advance, was_known, status
):
    cms = await rig.cms("wordpress", blog())
    authors = "contents?contentType=author&sort=fields.title:asc&take=1"
    if was_known:
        proxy = await rig.proxy(cms)
        await proxy.warm()
    cms.fail(status, matches=lambda call: "search" in call)
    if was_known:
        await proxy.inside.sources["cms"].rediscover()
        assert (await proxy.get(authors)).field("title") == ["Author 0"]
    else:
        proxy = await rig.proxy(cms)
        for target in (authors, f"contents/{our_id(cms, 'a0', 'author')}"):
            assert (
                "did not describe the type 'author'" in (await proxy.get(target)).error["message"]
            )
        assert "author" in (await proxy.list()).headers["X-Query-Warning"]
        assert (await proxy.get(POSTS)).field("title") == ["Post 0", "Post 1"]
    cms.recover()
    advance(5)
    assert (await proxy.get(authors)).field("title") == ["Author 0"]


async def test_maintenance_that_ends_early_is_not_waited_out(rig, advance):
    cms = await rig.cms("wordpress", blog())
    proxy = await rig.proxy(cms, source={"timeout": 1})
    cms.fail(503, headers={"Retry-After": "600"})
    assert (await proxy.get(POSTS)).status == 503
    cms.recover()
    await recovers(proxy, advance, POSTS, ["Post 0", "Post 1"])


async def test_a_collection_that_outgrows_the_limit_by_edits_is_given_up(rig):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms, limits={"collection_contents": 12})
    await proxy.get(POSTS)
    cms.put(post(12))
    await proxy.publish(cms, "p12")

    async def is_refused():
        return (await proxy.get(POSTS)).status == 400

    await eventually(is_refused)


async def test_a_mention_that_is_gone_takes_no_memory(rig):
    site = await Magazine.of(rig)
    proxy = await rig.proxy(site.cms)
    await proxy.warm()
    site.cms.remove_row("post", 1)
    await proxy.admin("purge", ids=["cms:post:1"])
    assert len((await proxy.list("contentType=post")).ids) == 4
    posts = proxy.inside.sources["cms"].mirror.collections.loaded()["post"]
    assert len(posts._mentioned_by) == 4
