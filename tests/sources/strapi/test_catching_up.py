"""What a check for changes finds in Strapi, and what it costs."""

import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from proxy.core.dates import format_instant
from proxy.demo.site import Entry, FieldModel, Site
from tests.support.follower import Follower
from tests.support.rig import edit
from tests.support.sites import START, blog, post


async def follow(rig, cms, **options):
    follower = await Follower.of(rig, cms, **options)
    follower.cursor = await follower.adapter.start_cursor(follower.schema)
    cms.calls.clear()
    return follower


async def calls_of_a_quiet_check(follower, cms):
    cms.calls.clear()
    delta = await follower.check()
    assert (delta.ids, delta.mentions, delta.unaccounted) == ([], [], [])
    return len(cms.calls)


def now():
    return format_instant(datetime.now(UTC))


async def test_one_edit_or_removal_among_many_costs_a_few_calls(rig):
    cms = await rig.cms("strapi", blog(1500))
    follower = await follow(rig, cms)
    # Of three types, none has media. One call each will do from the second check on.
    assert await calls_of_a_quiet_check(follower, cms) == 2 * 3
    assert await calls_of_a_quiet_check(follower, cms) == 3

    edit(cms, "p700", title="New")
    assert (await follower.check()).ids == ["cms:post:p700"]
    assert await calls_of_a_quiet_check(follower, cms) == 2 + 1 + 1

    cms.remove("p900")
    assert (await follower.check()).ids == ["cms:post:p900"]
    assert len([call for call in cms.calls if "/posts" in call]) < 8 + 2 + 12

    edit(cms, "a0", title="An author of 500 posts")
    delta = await follower.check()
    assert (delta.ids, delta.mentions, delta.unaccounted) == (["cms:author:a0"], [], [])
    assert await follower.is_current()


def shops():
    """Posts by authors, and shops with photos."""
    site = blog(30)
    entries = [Entry("shop", key, key, {"photo": f"{key}.jpg"}) for key in ("a", "b")]
    return Site(site.types | {"shop": {"photo": FieldModel("image")}}, site.entries + entries)


async def quiet(rig, cms, **options):
    follower = await follow(rig, cms, **options)
    await follower.check()
    return follower


@pytest.mark.parametrize("only", [None, ["post"], ["shop"], ["author"]])
async def test_check_cost_is_what_an_idle_check_costs(rig, only):
    cms = await rig.cms("strapi", replace(shops(), languages=("en", "es")))
    cms.types["team"]["kind"] = "singleType"
    follower = await quiet(rig, cms, only=only)
    sizes = {name: len(each) for name, each in follower.held.items()}
    cost = follower.adapter.check_cost(follower.schema, sizes)
    assert await calls_of_a_quiet_check(follower, cms) == cost.calls <= 6


@pytest.mark.parametrize("change", ["updatedAt", "publishedAt", "added", "removed", "replaced"])
async def test_the_one_call_of_a_quiet_type_shows_each_kind_of_change(rig, change):
    cms = await rig.cms("strapi", blog(60))
    follower = await quiet(rig, cms)
    assert await calls_of_a_quiet_check(follower, cms) == 3
    if change.endswith("At"):
        cms.records["p0"]["rows"][0] |= {"title": "New", change: now()}
    if change in ("removed", "replaced"):
        cms.remove("p3")
    if change in ("added", "replaced"):
        cms.put(post(60))
        cms.records["p60"]["rows"][0]["publishedAt"] = format_instant(START)
    assert (await follower.check()).ids
    assert await follower.is_current()


@pytest.mark.parametrize("status", [403, 404, 500])
@pytest.mark.parametrize("path", ["/authors", "/upload/files", "/upload/files?"])
async def test_a_part_that_fails_is_caught_up_with_when_it_recovers(rig, path, status, monkeypatch):
    # Else the overlap alone would cover what was missed.
    monkeypatch.setattr("proxy.sources.strapi.marks.OVERLAP", timedelta(seconds=-5))
    cms = await rig.cms("strapi", shops())
    follower = await quiet(rig, cms, only=["post", "shop"])
    marks = follower.cursor["marks"]
    file = next(iter(cms.files.values()))
    file |= {"alternativeText": "New", "updatedAt": marks["shop"]["file#"]["since"]}
    cms.remove("a1")
    cms.remove("p3")
    cms.fail(status, matches=lambda call: path in call)
    monkeypatch.setattr("proxy.sources.strapi.marks.OVERLAP", timedelta(seconds=-60))
    assert (await follower.check()).ids == ["cms:post:p3"]
    cms.recover()
    await follower.check()
    assert await follower.is_current()


@pytest.mark.parametrize("then", [["post"], ["post", "author"]], ids=["apart", "together"])
async def test_what_one_collection_s_check_has_seen_still_reaches_the_others(rig, then):
    cms = await rig.cms("strapi", blog())
    follower = await quiet(rig, cms)
    held = follower.held
    cms.remove("a1")
    for names in (["author"], then):
        follower.held = {name: held[name] for name in names}
        await follower.check()
    follower.held = held
    assert await follower.is_current()


@pytest.mark.parametrize("posts", [30, 600])
async def test_an_emptied_strapi_is_never_unchanged(rig, posts):
    cms = await rig.cms("strapi", blog(posts))
    follower = await quiet(rig, cms)
    for key in list(cms.entries):
        cms.remove(key)
    # As when the proxy doubts the removals, and keeps its copies.
    for _ in range(2):
        delta = await follower.adapter.catch_up(follower.schema, follower.held, follower.cursor)
        follower.cursor = delta.cursor
        for name, held in follower.held.items():
            assert name in delta.unaccounted or held.keys() <= set(delta.ids)


async def test_a_document_that_fails_or_is_malformed_fails_no_check(rig):
    cms = await rig.cms("strapi", blog())
    follower = await quiet(rig, cms)
    cms.poison = {"Fatal"}
    edit(cms, "p1", title="Fatal")
    cms.records["p2"]["rows"][0]["locale"] = 7
    for _ in range(2):
        delta = await follower.adapter.catch_up(follower.schema, follower.held, follower.cursor)
        follower.cursor = delta.cursor
        assert delta.ids == ["cms:post:p1", "cms:post:p2"]


async def test_an_import_with_old_dates_does_not_cancel_out_a_removal(rig):
    cms = await rig.cms("strapi", blog(150))
    follower = await follow(rig, cms)
    cms.remove("p3")
    cms.put(post(150))
    cms.records["p150"]["rows"][0]["publishedAt"] = format_instant(START)
    assert (await follower.check()).ids == ["cms:post:p150", "cms:post:p3"]


@pytest.mark.parametrize("time", ["updatedAt", "publishedAt"])
async def test_either_time_shows_an_edit(rig, time):
    cms = await rig.cms("strapi", blog(60))
    follower = await follow(rig, cms)
    cms.records["p0"]["rows"][0] |= {"title": "New", time: now()}
    assert (await follower.check()).ids == ["cms:post:p0"]


@pytest.mark.parametrize("only", [None, ["post"]], ids=["held", "not held"])
async def test_relations_follow_their_target(rig, only):
    cms = await rig.cms("strapi", blog())
    follower = await follow(rig, cms, only=only)
    author = cms.remove("a1")
    await follower.check()
    assert b"author:a1" not in follower.held["post"]["cms:post:p1"].json
    cms.put(author)
    cms.records["p0"]["rows"][0]["author"] = {"documentId": "a1"}
    await follower.check()
    assert b"author:a1" in follower.held["post"]["cms:post:p0"].json
    assert await follower.is_current()
    assert await calls_of_a_quiet_check(follower, cms) <= 2 * 3


async def test_a_target_that_is_not_held_may_lose_one_locale(rig):
    site = blog(3, languages=("en", "es"))
    entries = [replace(each, translations={"es": {}}) for each in site.entries]
    cms = await rig.cms("strapi", replace(site, entries=entries))
    follower = await follow(rig, cms, only=["post"])
    await follower.check()
    cms.put(replace(cms.entries["a1"], translations={}))
    await follower.check()
    assert follower.held["post"]["cms:post:p1"].json.count(b"author:a1") == 1


async def test_edited_and_deleted_files_are_found(rig):
    entries = [Entry("shop", key, key, {"photo": f"{key}.jpg"}) for key in ("a", "b", "c")]
    cms = await rig.cms("strapi", Site({"shop": {"photo": FieldModel("image")}}, entries))
    follower = await follow(rig, cms)
    first, second, _ = cms.files.values()
    first |= {"alternativeText": "New", "updatedAt": now()}
    assert len((await follower.check()).mentions) == 1
    del cms.files[second["id"]]
    assert len((await follower.check()).mentions) == 1
    assert await follower.is_current()
    assert await calls_of_a_quiet_check(follower, cms) == 3


async def test_a_check_does_without_what_the_token_may_not_read(rig):
    cms = await rig.cms("strapi", blog(), forbidden={"upload", "authors"})
    follower = await follow(rig, cms, only=["post"])
    edit(cms, "p1", title="New")
    assert (await follower.check()).ids == ["cms:post:p1"]


async def test_checks_keep_up_with_random_edits_and_lost_cursors(rig):
    rng = random.Random(5)
    cms = await rig.cms("strapi", blog(130, languages=("en", "es")))
    follower = await follow(rig, cms)
    for round_ in range(15):
        for _ in range(rng.randint(1, 4)):
            entry = post(rng.randrange(160), title=f"Round {round_}")
            if entry.key in cms.entries and rng.random() < 0.4:
                cms.remove(entry.key)
            else:
                cms.put(replace(entry, translations=rng.choice([{}, {"es": {}}])))
        if rng.random() < 0.2:
            follower.cursor = None
        assert not (await follower.check()).unaccounted
        assert await follower.is_current(), round_


async def test_polling_keeps_a_source_with_no_webhook_fresh(rig):
    cms = await rig.cms("strapi", blog())
    proxy = await rig.proxy(cms, source={"webhook_secret": None, "poll": 0.1})
    query = "contents?contentType=post&fields.rank[gte]=10&sort=fields.rank:asc"
    await proxy.shows(query, "title", ["Post 10", "Post 11"])
    edit(cms, "p10", title="New")
    cms.remove("p11")
    cms.put(post(12))
    await proxy.shows(query, "title", ["New", "Post 12"])


@pytest.mark.parametrize("poison", ["Post 3", '"p3"'], ids=["whole", "bare too"])
async def test_a_document_that_was_never_read_does_not_cancel_out_a_removal(rig, poison):
    cms = await rig.cms("strapi", blog(30), poison={poison})
    follower = await follow(rig, cms, only=["post"])
    adapter, schema, held = follower.adapter, follower.schema, follower.held
    cursor = (await adapter.catch_up(schema, held, follower.cursor)).cursor
    cms.remove("p2")
    assert "cms:post:p2" in (await adapter.catch_up(schema, held, cursor)).ids
