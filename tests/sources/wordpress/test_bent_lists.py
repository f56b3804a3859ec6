"""Lists that a site bends, at sizes and in moments that are slow to make on the real server."""

import re
from datetime import timedelta

import pytest

from proxy.core.errors import UpstreamError
from proxy.sources import upstream
from proxy.sources.adapter import NEVER
from proxy.sources.wordpress import listing
from tests.simulators import wordpress
from tests.sources.walking import walked
from tests.sources.wordpress.magazine import FIRST_FILE, Magazine, at, body
from tests.support.follower import Follower
from tests.support.sites import START

LATER = START + timedelta(days=30)


@pytest.fixture(autouse=True)
def _no_backoff(monkeypatch):
    monkeypatch.setattr(upstream, "FIRST_BACKOFF", 0)


async def follow(rig, posts, **forced):
    site = await Magazine.of(rig, posts)
    site.cms.forced = forced
    follower = await Follower.of(rig, site.cms)
    await follower.check()
    site.cms.calls.clear()
    return site, follower


def is_large(call):
    return any(int(size) > 20 for size in re.findall(r"per_page=(\d+)", call))


def ids(contents):
    return [each.id for each in contents]


@pytest.mark.parametrize("forced", [{}, {"no_found_rows": "1"}], ids=["counted", "uncounted"])
async def test_more_rows_in_a_random_order_than_a_url_can_exclude(rig, forced):
    site = await Magazine.of(rig, 900)
    site.add_post(40_000)
    follower = await Follower.of(rig, site.cms, only=["user"])
    site.cms.forced = {"orderby": "rand"} | forced
    _, stamps = await walked(follower, bare=True)
    assert len(stamps) == 901
    assert max(map(len, site.cms.calls)) < 4000


@pytest.mark.parametrize("forced", [{"orderby": "rand"}, {"per_page": "30"}, {"page": "1"}])
async def test_a_failing_row_is_named_though_it_has_no_place(rig, forced):
    site = await Magazine.of(rig, 130)
    follower = await Follower.of(rig, site.cms, only=["user"])
    site.cms.forced, site.cms.poison, site.cms.poison_status = forced, {"Fatal"}, 403
    site.change("post", 17, content=body("Fatal"))
    walk, found = await walked(follower)
    assert (len(found), [each.id for each in walk.left_out]) == (129, ["cms:post:17"])


async def test_under_a_forced_order_an_idle_check_lists_no_more_than_edits(rig):
    site, follower = await follow(rig, 330, orderby="date", order="asc")
    site.change("post", 200, content=body("New"), **at(LATER))
    assert ids((await follower.check()).contents) == ["cms:post:200"]
    site.cms.calls.clear()
    assert not any((await follower.check())._replace(cursor=None))
    assert sum("%2Fposts&" in call for call in site.cms.calls) == 2
    site.cms.remove_row("post", 250)
    assert (await follower.check()).removed == ["cms:post:250"]


async def test_an_order_that_looks_right_is_found_out(rig):
    site, follower = await follow(rig, 130, orderby="date")
    site.change("post", 20, content=body("New"), **at(LATER))
    newest = await follower.adapter.newest(follower.schema, "post", 25)
    assert newest.horizon == NEVER
    deltas = [await follower.check() for _ in range(listing.LOOKS_A_TEST + 1)]
    assert [each for delta in deltas for each in ids(delta.contents)] == ["cms:post:20"]


@pytest.mark.parametrize("status", [400, 500, 502, 503, 504])
async def test_checks_remember_the_page_size_that_the_site_bears(rig, status):
    site, follower = await follow(rig, 45)
    site.cms.fail(status, matches=is_large)
    site.change("attachment", FIRST_FILE + 3, alt_text="A loaf", **at(LATER))
    site.cms.remove_row("post", 44)
    delta = await follower.check()
    assert (ids(delta.contents), delta.removed) == (["cms:post:3"], ["cms:post:44"])
    site.cms.calls.clear()
    await follower.check()
    assert not any(map(is_large, site.cms.calls))


async def test_large_pages_that_time_out_are_read_in_parts(rig):
    site = await Magazine.of(rig, 45)
    follower = await Follower.of(rig, site.cms.settings() | {"timeout": 1}, only=["post"])
    site.cms.remove_row("post", 44)
    async with site.cms.stall(lambda call: is_large(call) and "%2Fposts" in call):
        assert (await follower.check()).removed == ["cms:post:44"]


async def test_one_failure_does_not_make_pages_smaller(rig):
    site, follower = await follow(rig, 45)
    site.cms.fail(500, matches=lambda call: "%2Fposts" in call, times=1)
    await follower.check()
    site.cms.calls.clear()
    await follower.check()
    assert sum("%2Fposts&" in call for call in site.cms.calls) == 1


@pytest.mark.parametrize("posts", [20, 130])
async def test_rows_that_an_offset_hides_are_not_taken_for_removed(rig, posts):
    site, follower = await follow(rig, posts)
    site.cms.forced = {"offset": "1"}
    site.change("post", 5, content=body("New"), **at(LATER))

    async def check_on():
        for _ in range(listing.LOOKS_A_TEST + 1):
            assert not (await follower.check()).removed

    with pytest.raises(UpstreamError, match="skips the first rows"):
        await check_on()


async def test_check_sees_a_page_cache_by_its_date(rig):
    site = await Magazine.of(rig, 1)
    headers = {"Date": "Thu, 01 Jan 2026 00:00:00 GMT", "X-WP-Total": "0", "X-WP-TotalPages": "0"}
    follower = await Follower.of(rig, site.cms)
    site.cms.fail(200, body=b"[]", headers=headers, matches=lambda call: "per_page" in call)
    findings = await follower.adapter.diagnose(follower.schema)
    assert sum("the same Date" in each.problem for each in findings) == 1


async def test_a_protected_post_hides_no_removal_from_the_first_check(rig):
    site = await Magazine.of(rig, 130)
    site.change("post", 6, content=body("", protected=True), password="secret")
    follower = await Follower.of(rig, site.cms)
    site.cms.remove_row("post", 40)
    assert (await follower.check()).removed == ["cms:post:40"]


def filter_posts(monkeypatch, change):
    """As `rest_prepare_post` does."""
    trimmed = wordpress._trimmed

    def filtered(row, fields):
        shown = trimmed(row, fields)
        return change(shown) if row.get("type") == "post" else shown

    monkeypatch.setattr(wordpress, "_trimmed", filtered)


@pytest.mark.parametrize("forced", [{}, {"per_page": "2"}])
async def test_a_row_that_a_filter_empties_is_named_and_stops_no_check(rig, monkeypatch, forced):
    filter_posts(monkeypatch, lambda row: None if row["id"] == 3 else row)
    site, follower = await follow(rig, 5, **forced)
    walk, found = await walked(follower)
    assert (len(found), len(walk.left_out)) == (4, 1)
    site.change("post", 1, content=body("New"), **at(LATER))
    assert ids((await follower.check()).contents) == ["cms:post:1"]


async def test_ids_may_be_text(rig, monkeypatch):
    filter_posts(monkeypatch, lambda row: row | {"id": str(row["id"])})
    site, follower = await follow(rig, 5)
    site.change("post", 1, content=body("New"), **at(LATER))
    assert ids((await follower.check()).contents) == ["cms:post:1"]
