"""What every adapter that can catch up must do, behind a running proxy."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from proxy.demo.site import Entry, FieldModel
from proxy.sources.registry import ADAPTERS
from tests.sources.traits import traits_of
from tests.support.rig import eventually
from tests.support.sites import blog, our_id, post

every_kind = pytest.mark.parametrize("kind", [k for k in ADAPTERS if traits_of(k).catches_up])

POSTS = 130
LAST_POSTS = f"contents?contentType=post&fields.rank[gte]={POSTS - 1}&sort=fields.rank:asc"


def save(cms, number, **values):
    """As an editor does, whose CMS notes the time."""
    cms.put(replace(post(number, **values), updated=datetime.now(UTC) + timedelta(seconds=1)))


async def loaded(rig, kind, site, **source):
    types = site.types | {"post": site.types["post"] | {"note": FieldModel("text")}}
    entries = [post(50, note="untouched") if each.key == "p50" else each for each in site.entries]
    cms = await rig.cms(kind, replace(site, types=types, entries=entries))
    proxy = await rig.proxy(cms, source=source)
    await proxy.warm()
    cms.calls.clear()
    cms.bodies = []
    return cms, proxy


async def signal(proxy, cms):
    assert (await proxy.deliver(traits_of(cms.kind).unnamed_event(cms))).status == 202


async def poll(proxy):
    source = proxy.inside.sources["cms"]
    await source.poll(source.mirror.collections.loaded())


def was_crawled(cms):
    """Whether an old post, which nobody edits, was read in full."""
    return any(b"untouched" in body for body in cms.bodies)


@every_kind
async def test_an_unnamed_webhook_brings_an_edit_and_an_addition_with_no_crawl(rig, kind):
    cms, proxy = await loaded(rig, kind, blog(POSTS))
    save(cms, 3, title="Edited")
    await signal(proxy, cms)
    assert (await proxy.list("contentType=post&fields.title=Edited")).ids == [our_id(cms, "p3")]
    save(cms, POSTS)
    await signal(proxy, cms)
    assert (await proxy.get(LAST_POSTS)).field("rank") == [POSTS - 1, POSTS]
    assert not was_crawled(cms)


@every_kind
async def test_an_unnamed_webhook_brings_a_removal_though_an_addition_evens_the_count(rig, kind):
    cms, proxy = await loaded(rig, kind, blog(POSTS))
    cms.remove("p3")
    save(cms, POSTS)
    await signal(proxy, cms)
    ranks = (await proxy.list("contentType=post")).field("rank")
    assert set(ranks) == set(range(POSTS + 1)) - {3}


@every_kind
async def test_polling_keeps_a_source_with_no_webhook_fresh(rig, kind):
    cms, proxy = await loaded(rig, kind, blog(POSTS), poll=0.05, webhook_secret=None)
    save(cms, POSTS - 1, title="Edited")
    await proxy.shows(LAST_POSTS, "title", ["Edited"])
    save(cms, POSTS, title="Added")
    await proxy.shows(LAST_POSTS, "title", ["Edited", "Added"])
    assert not was_crawled(cms)
    cms.remove(f"p{POSTS - 1}")
    await proxy.shows(LAST_POSTS, "title", ["Added"])


@every_kind
async def test_an_idle_poll_costs_at_most_two_calls_for_each_type(rig, kind):
    cms, proxy = await loaded(rig, kind, blog(POSTS, authors=30))
    # The media library counts as a type.
    types = [*cms.site.types, "media"]
    for _ in range(3):
        cms.calls.clear()
        await poll(proxy)
        assert 0 < len(cms.calls) <= 2 * len(types)
    assert not was_crawled(cms)


@every_kind
async def test_with_catching_up_turned_off_the_source_is_crawled(rig, kind):
    cms, proxy = await loaded(rig, kind, blog(POSTS), catch_up=False)
    save(cms, POSTS - 1, title="Edited")
    await signal(proxy, cms)
    assert (await proxy.get(LAST_POSTS)).field("title") == ["Edited"]
    assert was_crawled(cms)


@pytest.mark.parametrize(
    ("kind", "calls"), [("content-island", 2), ("kontent", 1), ("flotiq", 3), ("contento", 2)]
)
async def test_what_an_idle_poll_of_three_types_in_two_languages_costs(rig, kind, calls):
    site = blog(0, languages=("en", "es"))
    posts = [replace(post(number), translations={"es": {}}) for number in range(30)]
    cms, proxy = await loaded(rig, kind, replace(site, entries=[*site.entries, *posts]))
    await poll(proxy)
    assert len(cms.calls) == calls


async def test_one_edit_among_ten_thousand_contents_on_content_island(rig):
    site = blog(6000, authors=3000)
    teams = [Entry("team", f"t{number}", "Team", {}) for number in range(1, 1000)]
    cms, proxy = await loaded(rig, "content-island", replace(site, entries=site.entries + teams))
    assert (await proxy.get("contents/size")).json == 10_000
    save(cms, 3, title="Edited")
    await signal(proxy, cms)
    assert (await proxy.list("fields.title=Edited")).ids == [our_id(cms, "p3")]
    assert len(cms.calls) == 3
    assert sum(body.count(b'"lastUpdate"') for body in cms.bodies) == 10


async def test_a_malformed_row_does_not_cost_a_crawl_on_every_poll(rig):
    cms = await rig.cms("content-island", blog(POSTS))
    traits_of(cms.kind).spoil(cms.records["p3"])
    proxy = await rig.proxy(cms)
    await proxy.warm()
    held = proxy.inside.sources["cms"].mirror.collections.held
    first_copies = set(held.values())
    await poll(proxy)
    # The count was off, so all are crawled once.
    await eventually(lambda: first_copies.isdisjoint(held.values()))
    await poll(proxy)
    cms.calls.clear()
    for _ in range(5):
        await poll(proxy)
    # The row itself is asked for again now and then, on its own timer.
    assert len([call for call in cms.calls if "id[in]" not in call]) == 5 * 2
    assert sum("id[in]" in call for call in cms.calls) < 5
    assert not any("take=1000" in call for call in cms.calls)


async def test_a_new_contento_translation_reaches_the_links_that_awaited_it(rig):
    site = blog(0, languages=("en", "es"))
    posts = [replace(post(number), translations={"es": {}}) for number in range(30)]
    cms, proxy = await loaded(rig, "contento", replace(site, entries=[*site.entries, *posts]))
    cms.put(replace(cms.entries["a0"], translations={"es": {}}, updated=datetime.now(UTC)))
    await signal(proxy, cms)
    assert (await proxy.get("contents/cms:c_p0-es")).field("author", "es") == ["cms:c_a0-es"]


@every_kind
async def test_a_row_that_was_never_read_hides_no_removal_from_the_first_check(rig, kind):
    cms = await rig.cms(kind, blog(POSTS))
    traits_of(kind).spoil(cms.records[cms.record_key(cms.entries["p3"])])
    proxy = await rig.proxy(cms)
    await proxy.admin("warm")
    cms.remove("p40")
    await poll(proxy)

    async def is_gone():
        return our_id(cms, "p40") not in (await proxy.list("contentType=post")).ids

    await eventually(is_gone)
