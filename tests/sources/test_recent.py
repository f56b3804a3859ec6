"""Catching up by the newest rows and a count, asked of the adapters themselves."""

from dataclasses import replace
from datetime import timedelta

import pytest

from proxy.core.errors import UpstreamError
from proxy.sources import recent, upstream
from tests.sources.traits import traits_of
from tests.support.follower import Follower
from tests.support.sites import START, blog, our_id, post

pytestmark = pytest.mark.parametrize("kind", ["content-island", "flotiq", "contento"])

LATER = START + timedelta(days=30)


@pytest.fixture(autouse=True)
def no_backoff(monkeypatch):
    monkeypatch.setattr(upstream, "FIRST_BACKOFF", 0)


async def crawls(follower, checks):
    """Whether each of some checks asked for a crawl."""
    return [bool((await follower.check()).unaccounted) for _ in range(checks)]


async def follow(rig, kind, site, **traits):
    """With a collection for each type, and a cursor."""
    cms = await rig.cms(kind, site, **traits)
    follower = await Follower.of(rig, cms.settings() | {"types": list(site.types)})
    await follower.check()
    cms.calls.clear()
    return cms, follower


def rewrite(cms, numbers, updated, title="New"):
    for number in numbers:
        cms.put(replace(post(number, title=title), updated=updated))


async def test_a_removal_and_an_addition_do_not_cancel_out(rig, kind):
    cms = await rig.cms(kind, blog(40))
    follower = await Follower.of(rig, cms)
    cms.remove("p3")
    cms.put(post(40))
    assert (await follower.check()).unaccounted
    assert await follower.is_current()
    assert not (await follower.check()).unaccounted


@pytest.mark.parametrize(("edits", "is_crawled"), [(10, False), (130, False), (230, True)])
async def test_many_edits_in_one_second(rig, kind, edits, is_crawled, monkeypatch):
    monkeypatch.setattr(recent, "_PAGES", recent._PAGES[:3])
    cms = await rig.cms(kind, blog(edits + 60))
    follower = await Follower.of(rig, cms)
    rewrite(cms, range(edits), LATER)
    assert bool((await follower.check()).unaccounted) == is_crawled
    assert await follower.is_current()


async def test_a_bulk_edit_that_goes_on_in_the_second_of_a_check(rig, kind):
    cms = await rig.cms(kind, blog(80))
    follower = await Follower.of(rig, cms)
    for numbers in (range(40), range(40, 43), [0]):
        rewrite(cms, numbers, LATER, title=f"New {numbers}")
        assert not (await follower.check()).unaccounted
        assert await follower.is_current()


async def test_a_missed_edit_is_found_behind_later_ones_that_webhooks_brought(rig, kind):
    cms = await rig.cms(kind, blog(80))
    follower = await Follower.of(rig, cms)
    await follower.check()
    rewrite(cms, [0], LATER)
    rewrite(cms, range(1, 30), LATER + timedelta(seconds=1))
    await follower.fetch([our_id(cms, f"p{number}") for number in range(1, 30)])
    assert [content.id for content in (await follower.check()).contents] == [our_id(cms, "p0")]


async def test_an_old_list_does_not_undo_a_newer_content(rig, kind):
    cms = await rig.cms(kind, blog(40))
    rewrite(cms, [39], LATER)
    follower = await Follower.of(rig, cms)
    cms.put(post(39))
    delta = await follower.check()
    assert (delta.contents, delta.ids) == ([], [our_id(cms, "p39")])


async def test_a_malformed_row_costs_one_crawl_and_hides_no_removal(rig, kind):
    cms = await rig.cms(kind, blog(40))
    traits_of(kind).spoil(cms.records[cms.record_key(cms.entries["p3"])])
    follower = await Follower.of(rig, cms)
    assert [bool((await follower.check()).unaccounted) for _ in range(3)] == [True, False, False]
    cms.remove("p4")
    assert [bool((await follower.check()).unaccounted) for _ in range(2)] == [True, False]
    assert await follower.is_current()


async def test_a_removal_leaves_a_large_type_beside_it_alone(rig, kind):
    cms = await rig.cms(kind, blog(400, authors=20))
    follower = await Follower.of(rig, cms)
    cms.remove("a7")
    expected = ["*"] if kind == "contento" else ["author"]
    assert (await follower.check()).unaccounted == expected


async def test_each_language_is_checked(rig, kind):
    site = blog(0, languages=("en", "es"))
    posts = [replace(post(n), translations={"es": {}} if n % 2 else {}) for n in range(60)]
    cms = await rig.cms(kind, replace(site, entries=[*site.entries, *posts]))
    follower = await Follower.of(rig, cms)
    idle = await follower.check()
    assert [*idle.contents, *idle.ids, *idle.unaccounted] == []
    cms.put(replace(posts[2], translations={"es": {"title": "Nueva"}}, updated=LATER))
    assert not (await follower.check()).unaccounted
    assert await follower.is_current()


@pytest.mark.parametrize("posts", [5, 60])
@pytest.mark.parametrize("is_added", [False, True])
async def test_a_row_that_fails_stops_no_check_and_hides_no_change(rig, kind, posts, is_added):
    cms, follower = await follow(rig, kind, blog(posts))
    cms.poison = {"Poison"}
    rewrite(cms, [posts if is_added else 3], LATER, "Poison")
    # The follower keeps no old copy, so the first crawl leaves an edited row as a new surplus.
    assert await crawls(follower, 3) == [True, not is_added, False]
    for minutes in (1, 2):
        rewrite(cms, [1], LATER + timedelta(minutes=minutes), f"Edit {minutes}")
        assert await crawls(follower, 2) == [False, False]
        assert await follower.is_current()
    cms.calls.clear()
    await follower.check()
    idle = follower.adapter.check_cost(follower.schema, dict.fromkeys(follower.held, 1)).calls
    # Content Island's count may be cancelled before it is sent, when the list beside it fails.
    assert len(cms.calls) - idle in ((3, 4) if kind == "content-island" else (4,))
    cms.remove("p2")
    assert await crawls(follower, 2) == [True, False]
    rewrite(cms, [0], LATER + timedelta(minutes=3), "Poison")
    assert await crawls(follower, 3) == [True, True, False]
    cms.poison = set()
    await follower.check()
    assert await follower.is_current()


@pytest.mark.parametrize("fault", ["fails", "is malformed"])
async def test_a_bad_row_whose_old_copy_is_kept_costs_no_more_crawls(rig, kind, fault):
    cms, follower = await follow(rig, kind, blog(40))
    rewrite(cms, [3], LATER, "Poison")
    if fault == "fails":
        cms.poison = {"Poison"}
    else:
        traits_of(kind).spoil(cms.records[cms.record_key(cms.entries["p3"])])
    cursor, asked = follower.cursor, []
    for _ in range(3):
        delta = await follower.adapter.catch_up(follower.schema, follower.held, cursor)
        cursor = delta.cursor
        asked.append(bool(delta.unaccounted))
    assert asked == [fault == "fails", False, False]


async def test_an_outage_is_a_failure_and_no_bad_row(rig, kind):
    cms, follower = await follow(rig, kind, blog(40))
    follower.held = {"post": follower.held["post"]}
    cms.fail(500)
    with pytest.raises(UpstreamError):
        await follower.check()
    assert len(cms.calls) <= 2 * upstream.ATTEMPTS + 1


@pytest.mark.parametrize("is_edited_since", [False, True])
async def test_a_restored_backup_is_found_with_no_crawl(rig, kind, is_edited_since):
    cms, follower = await follow(rig, kind, blog(60))
    rewrite(cms, range(3), LATER)
    await follower.check()
    for number in range(3):
        cms.put(post(number))
    rewrite(cms, [9] if is_edited_since else [], LATER + timedelta(days=1))
    assert await crawls(follower, 1) == [False]
    assert await follower.is_current()


@pytest.mark.parametrize("posts", [2, 60])
async def test_an_emptied_cms_is_never_unchanged(rig, kind, posts):
    cms, follower = await follow(rig, kind, blog(posts))
    for key in list(cms.entries):
        cms.remove(key)
    cursor = follower.cursor
    for _ in range(2):
        delta = await follower.adapter.catch_up(follower.schema, follower.held, cursor)
        cursor = delta.cursor
        for name, contents in follower.held.items():
            assert name in delta.unaccounted or contents.keys() <= set(delta.ids)


async def test_one_cursor_serves_collections_together_and_apart(rig, kind):
    cms = await rig.cms(kind, blog(60, authors=30))
    traits_of(kind).spoil(cms.records[cms.record_key(cms.entries["p3"])])
    follower = await Follower.of(rig, cms.settings() | {"types": list(cms.site.types)})
    everything = dict(follower.held)

    async def round_of_checks():
        crawled = []
        for names in (everything, ["author"], ["post"], ["team"], ["author", "team"]):
            follower.held = {name: everything[name] for name in names}
            crawled += (await follower.check()).unaccounted
        return crawled

    await round_of_checks()
    cms.calls.clear()
    assert await round_of_checks() == []
    assert len(cms.calls) == (10 if kind == "content-island" else 8)
    assert all(len(mark) == 4 for mark in follower.cursor.values())


async def test_a_collection_checked_apart_goes_on_from_the_check_of_all(rig, kind):
    cms, follower = await follow(rig, kind, blog(80))
    rewrite(cms, [0], LATER)
    rewrite(cms, range(1, 30), LATER + timedelta(seconds=1))
    await follower.fetch([our_id(cms, f"p{number}") for number in range(1, 30)])
    follower.held = {"post": follower.held["post"]}
    assert [content.id for content in (await follower.check()).contents] == [our_id(cms, "p0")]


@pytest.mark.parametrize("languages", [("en",), ("en", "es")], ids=len)
async def test_the_stated_cost_is_that_of_an_idle_check(rig, kind, languages):
    site = blog(0, languages=languages)
    translations = {code: {} for code in languages[1:]}
    posts = [replace(post(number), translations=translations) for number in range(30)]
    cms, follower = await follow(rig, kind, replace(site, entries=[*site.entries, *posts]))
    cms.bodies = []
    await follower.check()
    sizes = {name: len(contents) for name, contents in follower.held.items()}
    marker = {"content-island": b"lastUpdate", "flotiq": b"updatedAt", "contento": b"updated_at"}
    rows = sum(body.count(marker[kind]) for body in cms.bodies)
    assert follower.adapter.check_cost(follower.schema, sizes) == (len(cms.calls), 0, rows)
