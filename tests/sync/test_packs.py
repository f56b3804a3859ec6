"""Large collections, which are held and stored in packs. Here four contents fill one."""

import random
from dataclasses import replace
from urllib.parse import quote

import pytest

from proxy.core.content import Content
from proxy.query.search import Prose
from proxy.redis import changelog
from proxy.store import journal
from proxy.sync import blocks, listings
from tests.support.redis_servers import RedisServer
from tests.support.rig import edit, eventually
from tests.support.sites import KINDS, blog, our_id, post

pytestmark = pytest.mark.usefixtures("small_packs")

POSTS = "contentType=post"
WORDS = ["rye", "ryvita", "Äpfel", "oat", "東京都", "京都", "wheat"]


@pytest.fixture
async def cms(rig):
    return await rig.cms("kontent", blog(42))


@pytest.fixture
def short_log(monkeypatch):
    """A collection is then listed again after every few edits."""
    for module in (journal, changelog, listings):
        monkeypatch.setattr(module, "MAX_RECORDS", 20)


@pytest.fixture
def read_for_search(monkeypatch):
    """The ids of the contents whose words have been worked out."""
    ids, prose = [], Prose.of
    monkeypatch.setattr(
        Prose, "of", lambda content, scope: ids.append(content.id) or prose(content, scope)
    )
    return ids


def stored(redis, kind):
    return set(redis.client.keys(f"*:{kind}:*"))


def lasting_blocks(redis):
    return {k for k in stored(redis, "block") if redis.client.ttl(k) > blocks.RETIRED_SECONDS}


def crawls(cms):
    return sum("system.type=post" in call for call in cms.calls)


@pytest.mark.parametrize("kind", KINDS)
async def test_a_new_process_gives_the_same_bytes_with_the_cms_down(rig, own_redis, kind):
    cms = await rig.cms(kind, blog(42, languages=("en", "es")))
    first = await rig.proxy(cms)
    await first.warm()
    await first.publish(cms, "p1", title="New")
    await first.unpublish(cms, "p2")
    queries = [
        *("includeRelatedContent=2", f"id={our_id(cms, 'p7')}&includeRelatedContent=1"),
        *("fields.slug=post-1", "search=post+3&language=en", "sort=lastUpdate:desc&take=3"),
    ]
    expected = [(await first.list(query)).body for query in queries]
    assert stored(own_redis, "block")
    cms.fail(500)
    for query, body in zip(queries, expected, strict=True):
        reply = await (await rig.proxy(cms)).list(query)
        assert (reply.body, reply.is_stale) == (body, False), query


async def test_a_packed_content_is_found_by_id_though_other_types_were_never_loaded(rig, cms):
    await (await rig.proxy(cms)).list(POSTS)
    cms.fail(500)
    assert (await (await rig.proxy(cms)).get("contents/cms:p10")).field("title") == "Post 10"


async def test_a_pack_is_preferred_to_an_expired_copy_under_the_contents_own_key(rig, cms, advance):
    await (await rig.proxy(cms, source={"poll": 0})).get("contents/cms:p10")
    edit(cms, "p10", title="New")
    advance(3601)
    await (await rig.proxy(cms)).list(POSTS)
    cms.fail(500)
    assert (await (await rig.proxy(cms)).get("contents/cms:p10")).field("title") == "New"


async def test_a_new_process_parses_and_indexes_only_what_is_in_no_pack(
    rig, cms, read_for_search, monkeypatch
):
    first = await rig.proxy(cms)
    await first.warm()
    await first.publish(cms, "p1", title="Rye")
    await first.list(POSTS)
    read_for_search.clear()
    parsed, parse = set(), Content.document
    monkeypatch.setattr(Content, "document", lambda self: parsed.add(self.id) or parse(self))
    second = await rig.proxy(cms)
    assert (await second.list(f"{POSTS}&search=rye")).ids == ["cms:p1"]
    assert (await second.list(f"{POSTS}&search=post+41")).ids == ["cms:p41"]
    assert (await second.list(f"{POSTS}&sort=fields.rank:desc&take=1")).ids == ["cms:p41"]
    assert parsed == set(read_for_search) == {"cms:p1", "cms:p8", "cms:p9"}


async def test_one_languages_index_is_stored_by_the_first_to_need_it(rig, read_for_search):
    cms = await rig.cms("kontent", blog(40, languages=("en", "es")))
    for number in range(40):
        cms.put(
            replace(cms.entries[f"p{number}"], translations={"es": {"title": f"Nota {number}"}})
        )
    query = f"{POSTS}&search=nota+39&language="
    first = await rig.proxy(cms)
    await first.warm()
    assert [(await first.list(query + each)).ids for each in ("es", "en")] == [["cms:p39"], []]
    read_for_search.clear()
    second = await rig.proxy(cms)
    assert [(await second.list(query + each)).ids for each in ("es", "en")] == [["cms:p39"], []]
    assert not read_for_search


async def test_a_crawl_sends_redis_only_what_has_changed(rig, cms, own_redis):
    proxy = await rig.proxy(cms)
    await proxy.warm()
    before = {key: own_redis.client.get(key) for key in stored(own_redis, "block")}
    edit(cms, "p20", title="New")
    await proxy.admin("purge")
    await proxy.shows("contents?fields.slug=post-20", "title", ["New"])
    await proxy.warm()
    assert {key: own_redis.client.get(key) for key in stored(own_redis, "block")} == before
    cms.fail(500)
    assert (await (await rig.proxy(cms)).list(f"{POSTS}&search=new")).ids == ["cms:p20"]


async def test_what_one_crawl_finds_costs_another_process_no_call(rig, advance):
    cms = await rig.cms("core", blog(42))
    first, second = await rig.proxy(cms), await rig.proxy(cms)
    await first.warm(), await second.warm()
    for number in range(20):
        edit(cms, f"p{number}", title="New")
    await first.inside.sources["cms"].poll(first.inside.sources["cms"].mirror.collections.held)
    cms.fail(500)
    await second.shows("contents?fields.title=New", "title", ["New"] * 20)


async def test_edits_without_end_take_bounded_room(rig, cms, own_redis, short_log):
    proxy = await rig.proxy(cms)
    await proxy.warm()
    at_first, rng = len(lasting_blocks(own_redis)), random.Random(1)
    for number in range(150):
        await proxy.publish(cms, f"p{rng.randrange(42)}", title=f"Edit {number}")
        assert len((await proxy.list(f"{POSTS}&fields.title=Edit+{number}")).ids) == 1
    await proxy.warm()
    held = proxy.inside.sources["cms"].mirror.collections.held["post"].contents.values()
    assert sum(map(len, {each.pack for each in held} - {None})) < 2 * 42
    assert len(lasting_blocks(own_redis)) < 2 * at_first < len(stored(own_redis, "block"))
    cms.calls.clear()
    assert (await (await rig.proxy(cms)).list(POSTS)).body == (await proxy.list(POSTS)).body
    assert not crawls(cms)


@pytest.mark.parametrize("harm", ["evicted", "garbage", "wrong type"])
async def test_lost_blocks_are_fetched_and_stored_again(rig, cms, own_redis, harm):
    first, query = await rig.proxy(cms), f"{POSTS}&search=post"
    await first.warm()
    expected = (await first.list(query)).body
    for key in stored(own_redis, "block"):
        own_redis.client.delete(key)
        if harm == "garbage":
            own_redis.client.set(key, "9" * 80)
        elif harm == "wrong type":
            own_redis.client.hset(key, "a", "b")
    for calls in (1, 0):
        cms.calls.clear()
        assert (await (await rig.proxy(cms)).list(query)).body == expected
        assert crawls(cms) == calls


async def test_a_lost_search_index_costs_no_call(rig, cms, own_redis):
    await (await rig.proxy(cms)).warm()
    [listing] = stored(own_redis, "words:post")
    leaves = own_redis.client.get(listing).partition(b'"leaves"')[2]
    own_redis.client.delete(next(k for k in stored(own_redis, "block") if k[-32:] in leaves))
    cms.calls.clear()
    assert (await (await rig.proxy(cms)).list(f"{POSTS}&search=post+41")).ids == ["cms:p41"]
    assert not cms.calls


async def test_a_lost_pack_is_an_error_and_no_short_list_while_the_cms_is_down(rig, cms, own_redis):
    await (await rig.proxy(cms)).warm()
    [listing] = stored(own_redis, "packed")
    packs = own_redis.client.get(listing)
    own_redis.client.delete(*(k for k in stored(own_redis, "block") if k[-32:] in packs))
    cms.fail(500)
    proxy = await rig.proxy(cms)
    for target in (f"contents?{POSTS}", "contents/cms:p10"):
        assert (await proxy.get(target)).status == 502


async def test_a_copy_that_is_only_ever_checked_keeps_its_blocks(rig, cms, own_redis, advance):
    options = {"source": {"webhook_secret": None}, "cache": {"stale_if_error": 1000}}
    proxy = await rig.proxy(cms, **options)
    await proxy.warm()
    keys = stored(own_redis, "block") | stored(own_redis, "words") | stored(own_redis, "packed")
    for key in keys:
        own_redis.client.expire(key, 100)
    advance(3000)
    await proxy.warm()
    await eventually(lambda: all(own_redis.client.ttl(key) > 100 for key in keys))


async def test_a_collection_that_shrinks_is_not_revived_from_its_packs(rig, cms):
    first = await rig.proxy(cms)
    await first.warm()
    for number in range(42):
        cms.remove(f"p{number}")
    cms.put(post(99))
    await first.admin("purge")
    await first.warm()
    cms.fail(500)
    assert (await (await rig.proxy(cms)).list(POSTS)).ids == ["cms:p99"]


async def test_a_redis_that_holds_the_packs_need_not_hold_the_json(rig):
    redis = rig.enter_context(RedisServer("maxmemory 6mb", "maxmemory-policy allkeys-lru"))
    rig.redis_url = redis.url
    entries = [post(n, title=f"{n} " + "rye bread " * 20_000) for n in range(40)]
    cms = await rig.cms("kontent", replace(blog(), entries=entries))
    await (await rig.proxy(cms)).list(f"{POSTS}&take=1")
    cms.fail(500)
    assert (await (await rig.proxy(cms)).get(f"contents/size?{POSTS}")).json == 40


@pytest.mark.parametrize("seed", range(3))
async def test_processes_agree_with_the_cms_through_edits_crawls_and_restarts(rig, short_log, seed):
    rng = random.Random(seed)

    def title():
        return " ".join(rng.sample(WORDS, 2))

    cms = await rig.cms("kontent", blog(0))
    for number in range(30):
        cms.put(post(number, title=title()))
    proxies = [await rig.proxy(cms), await rig.proxy(cms)]
    for _ in range(60):
        proxy, key = rng.choice(proxies), f"p{rng.randrange(40)}"
        action = rng.choice(["edit"] * 5 + ["remove", "crawl", "restart"])
        if key not in cms.entries:
            cms.put(post(int(key[1:])))
        if action == "remove":
            await proxy.unpublish(cms, key)
        else:
            await proxy.publish(cms, key, title=title())
        if action == "crawl":
            for other in rng.sample([k for k in cms.entries if k.startswith("p")], 8):
                edit(cms, other, title=title())
            await proxy.admin("purge")
        elif action == "restart":
            proxies[rng.randrange(2)] = await rig.proxy(cms)
        word = rng.choice(["ry", "rye", "äpfel", "京都", "東京", "wheat"])
        posts = sorted(
            (each.values["rank"], each.values["title"])
            for each in cms.entries.values()
            if each.type == "post" and word in each.values["title"].lower()
        )
        for proxy in proxies:
            await proxy.inside.sources["cms"].log.sync()
            reply = await proxy.list(f"{POSTS}&search={quote(word)}&sort=fields.rank")
            assert list(zip(reply.field("rank"), reply.field("title"), strict=True)) == posts
