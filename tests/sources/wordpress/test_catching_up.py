"""Checks for changes, asked of the adapter itself. LARGE is too large to be listed whole."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from tests.simulators.wordpress import Registered
from tests.sources.wordpress.magazine import FIRST_FILE, Magazine, at, body
from tests.support.follower import Follower
from tests.support.sites import START

SMALL, LARGE = 20, 330
LATER = START + timedelta(days=30)


async def follow(rig, posts, categories=3):
    site = await Magazine.of(rig, posts, categories)
    site.change("post", 4, categories=[1, 2, 3])
    for protected, scheduled in ((6, 8), (7, 9)):
        site.change("post", protected, content=body("", protected=True))
        site.change("post", scheduled, status="future")
    follower = await Follower.of(rig, site.cms)
    await follower.check()
    site.cms.calls.clear()
    return site, follower


@pytest.mark.parametrize("posts", [SMALL, LARGE])
async def test_each_kind_of_change_shows_within_two_checks(rig, posts):
    site, follower = await follow(rig, posts)
    change, remove, today = site.change, site.cms.remove_row, at(LATER)["modified"]

    async def shows():
        deltas = [await follower.check(), await follower.check()]
        assert any(delta.contents or delta.removed for delta in deltas)
        assert not any(delta.unaccounted for delta in deltas)
        assert await follower.is_current()

    change("post", 1, content=body("New"), **at(LATER))
    change("post", 2, content=body("", protected=True), **at(LATER))
    change("post", 6, content=body("Open"), **at(LATER))
    await shows()
    remove("post", 10)
    await shows()

    # Scheduled and backdated posts have old update times, and a removal can hide them in the count.
    change("post", 8, status="publish", date=today)
    await shows()
    change("post", 9, status="publish", date=today)
    remove("post", 11)
    await shows()
    site.add_post(9000, START - timedelta(days=999))
    remove("post", 12)
    await shows()
    remove("post", 7)
    remove("post", 13)
    await shows()

    # None of these moves a post's update time.
    change("attachment", FIRST_FILE + 3, alt_text="A loaf", **at(LATER))
    change("user", 1, name="Anna")
    change("category", 2, name="A")
    change("post", 4, categories=[2, 1, 3])
    await shows()
    remove("attachment", FIRST_FILE + 5)
    change("post", 5, featured_media=0)
    remove("category", 3)
    change("post", 4, categories=[2, 1])
    await shows()


@pytest.mark.parametrize("size", [SMALL, 199, 201, 600])
async def test_a_check_that_finds_nothing_costs_two_calls_a_type(rig, size):
    site, follower = await follow(rig, size, categories=size)
    for _ in range(3):
        site.cms.calls.clear()
        assert not any((await follower.check())._replace(cursor=None))
        for route in ("posts", "categories", "users", "media"):
            assert 1 <= sum(f"%2F{route}&" in call for call in site.cms.calls) <= 2


async def large_site(rig):
    """As many types as a stock site has, and one more taxonomy. Posts, pages and tags are many."""
    site = await Magazine.of(rig, LARGE, categories=30)
    registered = site.cms.registered
    registered["page"] = Registered("post", "/wp/v2/pages", registered["post"].properties)
    for name, size in (("post_tag", 520), ("cuisine", 150)):
        registered[name] = Registered("term", f"/wp/v2/{name}s", registered["category"].properties)
        for number in range(1, size):
            site.cms.put_row(name, {"id": number, "name": f"T{number}", "slug": "t", "parent": 0})
    for number in range(1, 80):
        site.cms.put_row("page", site.cms.records[f"post:{number}"] | {"id": 5000 + number})
    follower = await Follower.of(rig, site.cms)
    for _ in range(4):
        await follower.check()
    return site, follower


class Unwalkable(dict):
    def __iter__(self):
        raise AssertionError("all that is held was walked")

    keys = values = items = __iter__


async def test_an_idle_check_of_a_large_site_costs_seven_calls_and_walks_nothing(rig):
    site, follower = await large_site(rig)
    adapter, cms, held = follower.adapter, site.cms, follower.held
    cost = adapter.check_cost(follower.schema, {name: len(each) for name, each in held.items()})
    held, cms.bodies = held | {name: Unwalkable(held[name]) for name in ("post", "post_tag")}, []
    for _ in range(8):
        cms.calls.clear()
        delta = await adapter.catch_up(follower.schema, held, follower.cursor)
        follower.cursor = delta.cursor
        assert not any(delta._replace(cursor=None))
        assert len(cms.calls) == cost.calls == 7
    rows = sum(body.count(b'"id":') for body in cms.bodies) / 8
    assert rows == pytest.approx(cost.bare_rows, rel=0.05)
    assert sum(map(len, cms.bodies)) / 8 < 25_000


@pytest.mark.parametrize("posts", [0, SMALL, LARGE])
async def test_check_cost_is_what_an_idle_check_costs(rig, posts):
    site = await Magazine.of(rig, posts)
    follower = await Follower.of(rig, site.cms)
    await follower.check()
    site.cms.calls.clear()
    await follower.check()
    sizes = {name: len(each) for name, each in follower.held.items()}
    assert follower.adapter.check_cost(follower.schema, sizes).calls == len(site.cms.calls)


async def test_what_takes_turns_on_a_large_site_still_shows(rig):
    site, follower = await large_site(rig)
    site.change("attachment", FIRST_FILE + 200, alt_text="A loaf", **at(LATER))
    for _ in range(2):
        await follower.check()
    assert await follower.is_current()
    site.add_post(9000, START - timedelta(days=999))
    site.cms.remove_row("post", 100)
    for _ in range(4):
        await follower.check()
    assert await follower.is_current()


async def test_a_scheduled_post_that_takes_the_place_of_the_latest(rig):
    site, follower = await follow(rig, LARGE)
    site.cms.remove_row("post", LARGE)
    site.change("post", 8, status="publish", date=at(LATER)["modified"])
    await follower.check()
    assert await follower.is_current()


async def test_an_edit_is_found_behind_later_ones_that_webhooks_brought(rig):
    site, follower = await follow(rig, LARGE)
    now = datetime.now(UTC)
    for number in range(20, 35):
        site.change("post", number, content=body("New"), **at(now + timedelta(minutes=number)))
    await follower.fetch([f"cms:post:{number}" for number in range(21, 35)])
    assert [each.id for each in (await follower.check()).contents] == ["cms:post:20"]


async def test_a_restored_backup_takes_back_the_last_edits(rig):
    site, follower = await follow(rig, LARGE)
    backup = site.cms.records["post:50"]
    site.change("post", 50, content=body("Lost"), **at(LATER))
    await follower.check()
    site.cms.put_row("post", backup)
    await follower.check()
    assert await follower.is_current()


@pytest.mark.parametrize("size", [SMALL, LARGE, 600])
async def test_an_emptied_site_is_never_unchanged(rig, size):
    site, follower = await follow(rig, size, categories=size)
    for key in list(site.cms.records):
        site.cms.remove_row(*key.split(":"))
    # As when the proxy doubts the removals, and keeps its copies.
    for _ in range(2):
        delta = await follower.adapter.catch_up(follower.schema, follower.held, follower.cursor)
        follower.cursor = delta.cursor
        for name, held in follower.held.items():
            assert name in delta.unaccounted or held.keys() <= set(delta.removed)


@pytest.mark.parametrize("posts", [SMALL, LARGE])
@pytest.mark.parametrize("part", ["content", "title"])
async def test_a_post_that_wordpress_fails_on_is_named_and_fails_no_check(rig, posts, part):
    site, follower = await follow(rig, posts)
    site.cms.poison = {"Fatal"}
    site.change("post", 3, **{part: body("Fatal")}, **at(LATER))
    site.change("category", 1, slug="new")
    for _ in range(2):
        delta = await follower.adapter.catch_up(follower.schema, follower.held, follower.cursor)
        follower.cursor = delta.cursor
        assert (delta.ids, delta.removed, delta.unaccounted) == (["cms:post:3"], [], [])
        assert [each.id for each in delta.contents] == ["cms:category:1"]


@pytest.mark.parametrize("status", [401, 404, 500])
async def test_a_closed_media_library_is_caught_up_with_when_it_opens(rig, status):
    site, follower = await follow(rig, LARGE)
    site.cms.fail(status, matches=lambda call: "%2Fmedia" in call)
    site.change("attachment", FIRST_FILE + 3, alt_text="A loaf", **at(LATER))
    site.cms.remove_row("post", 20)
    assert (await follower.check()).removed == ["cms:post:20"]
    site.cms.recover()
    assert [each.id for each in (await follower.check()).contents] == ["cms:post:3"]


async def test_more_files_edited_than_a_page_holds(rig):
    site, follower = await follow(rig, LARGE)
    for number in range(50, 200):
        site.change("attachment", FIRST_FILE + number, alt_text="New", **at(LATER))
    assert len((await follower.check()).contents) == 150


async def test_collections_may_be_checked_apart_and_from_an_earlier_release_s_cursor(rig):
    site, follower = await follow(rig, LARGE)
    held = follower.held
    site.change("attachment", FIRST_FILE + 3, alt_text="A loaf", **at(LATER))
    for name in ("user", "category", "post"):
        follower.held = {name: held[name]}
        await follower.check()
    follower.held = held
    assert await follower.is_current()
    del follower.cursor["lists"], follower.cursor["media"]
    assert not any((await follower.check())._replace(cursor=None))


async def test_an_edit_and_a_removal_among_thousands_cost_a_few_calls(rig):
    site, follower = await follow(rig, 2000)
    site.change("post", 1234, content=body("New"), **at(LATER))
    assert [each.id for each in (await follower.check()).contents] == ["cms:post:1234"]
    assert len(site.cms.calls) == 7
    site.cms.calls.clear()
    site.cms.remove_row("post", 1701)
    assert (await follower.check()).removed == ["cms:post:1701"]
    assert len(site.cms.calls) <= 15


async def test_a_second_save_in_the_same_second_is_seen(rig):
    site, follower = await follow(rig, SMALL)
    now = at(datetime.now(UTC))
    for text in ("One", "Two"):
        site.change("post", 2, content=body(text), **now)
        await follower.check()
    assert await follower.is_current()


async def test_more_edits_than_a_page_holds(rig):
    site, follower = await follow(rig, LARGE)
    for number in range(50, 300):
        site.change("post", number, content=body("New"), **at(LATER))
    assert len((await follower.check()).contents) == 250


async def test_an_edit_of_one_term_among_many_shows_in_its_turn(rig):
    site, follower = await follow(rig, SMALL, categories=LARGE)
    site.change("category", 150, slug="new")
    for _ in range(4):
        await follower.check()
    assert await follower.is_current()


async def test_block_counters_are_no_edit(rig):
    site = await Magazine.of(rig)
    for number in (1, 2):
        gallery = body('<figure class="wp-block-gallery-1"></figure>')
        site.change("post", number, content=gallery)
    site.change("post", 2, **at(datetime.now(UTC)))
    follower = await Follower.of(rig, site.cms)
    assert not (await follower.check()).contents
    assert any("include=2&" in call for call in site.cms.calls)


async def test_random_changes_with_a_cursor_that_is_sometimes_old(rig):
    site, follower = await follow(rig, LARGE)
    rng, numbers, old_cursor = random.Random(3), list(range(10, LARGE)), follower.cursor
    for step in range(10):
        times = at(LATER + timedelta(minutes=step))
        for _ in range(rng.randint(0, 3)):
            site.cms.remove_row("post", numbers.pop(rng.randrange(len(numbers))))
        for number in rng.sample(numbers, rng.randint(0, 3)):
            site.change("post", number, content=body(str(step), rng.random() < 0.3), **times)
        if rng.random() < 0.5:
            site.add_post(1000 + step, START)
        if step % 5 == 4:
            follower.cursor = old_cursor
        await follower.check()
        await follower.check()
        assert await follower.is_current(), step
