"""A copy is fresh while checks confirm it, and sweeps and re-reads find what checks cannot."""

import asyncio
from dataclasses import replace

import pytest

from proxy.sources.registry import ADAPTERS
from proxy.sync.rounds import Position
from tests.sources.traits import traits_of
from tests.support.rig import ADMIN, edit, eventually
from tests.support.sites import START, blog, our_id, post

checked_kinds = pytest.mark.parametrize("kind", [k for k in ADAPTERS if traits_of(k).catches_up])
pytestmark = pytest.mark.usefixtures("still_clock", "quick_upkeep")
NO_WEBHOOK = {"webhook_secret": None}
FIRST = "content?contentType=post&sort=fields.rank:asc"
HOUR, DAY = 3600, 86400


async def loaded(rig, kind, posts=130, **source):
    cms = await rig.cms(kind, blog(posts))
    proxy = await rig.proxy(cms, source=NO_WEBHOOK | source)
    await proxy.warm()
    cms.calls.clear()
    cms.bodies = []
    return cms, proxy


async def state_of(proxy, name="post"):
    return next(
        each for each in (await proxy.status())["collections"] if each["name"] in (name, "*")
    )


async def pass_time(proxy, advance, seconds, step=500):
    """With a reader, so that the source does not rest."""
    for _ in range(round(seconds / step)):
        advance(step)
        assert not (await proxy.get(FIRST)).is_stale


@checked_kinds
async def test_passing_the_ttl_costs_a_check_and_marks_nothing_stale(rig, kind, advance):
    cms, proxy = await loaded(rig, kind, poll=0)
    edit(cms, "p0", title="New")
    advance((await proxy.status())["ttl"] * 0.94)
    await proxy.get(FIRST)
    advance((await proxy.status())["ttl"] * 0.07)
    reply = await proxy.get(FIRST)
    assert (reply.field("title"), reply.is_stale) == ("New", False)
    # Flotiq's ttl is an hour, in which it is swept with whole pages.
    assert kind == "flotiq" or not any(b'"post-50"' in body for body in cms.bodies)


async def test_a_ready_answer_outlives_the_ttl_while_checks_confirm_it(rig, advance):
    _, proxy = await loaded(rig, "kontent")
    await proxy.get(FIRST)
    advance(299)

    async def is_confirmed():
        return (await state_of(proxy))["ageSeconds"] == 0

    await eventually(is_confirmed)
    advance(2)
    assert (await proxy.get(FIRST)).headers["Cache-Status"].endswith("detail=response")


@pytest.mark.parametrize("kind", ["strapi", "wordpress"])
async def test_with_no_reader_polls_stop_and_the_next_reader_waits_for_one(rig, kind, advance):
    cms, proxy = await loaded(rig, kind, 12)
    other = await loaded(rig, kind, 12, poll=30)
    advance(601)
    await eventually(lambda: other[0].calls)
    await proxy.get("/metrics", **ADMIN), await proxy.get("/readyz")
    assert (await proxy.status())["background"]["isResting"]
    assert not cms.calls
    edit(cms, "p0", title="New")
    reply = await proxy.get(FIRST)
    assert (reply.field("title"), reply.is_stale) == ("New", False)


@pytest.mark.parametrize("kind", ADAPTERS)
async def test_a_restored_backup_is_found_within_the_hour(rig, kind, advance):
    cms, proxy = await loaded(rig, kind)
    cms.put(replace(post(60, title="From the backup"), updated=START.replace(year=2025)))
    cms.remove("p129")
    cms.put(replace(post(500), updated=START.replace(year=2025)))
    await pass_time(proxy, advance, HOUR)
    target = "contents?contentType=post&fields.rank[in]=60,129,500&sort=fields.rank:asc"
    await proxy.shows(target, "title", ["From the backup", "Post 500"])


@pytest.mark.parametrize("source", [{}, {"reread": 2000}, {"ttl": 2000}], ids=str)
async def test_an_edit_that_moves_no_date_shows_after_reread(rig, advance, source):
    cms, proxy = await loaded(rig, "wordpress", 700, **source)
    cms.records[cms.vendor_id("post", "p599")]["content"] = {
        "rendered": "Rendered anew",
        "protected": False,
    }
    target = f"contents/{our_id(cms, 'p599')}"
    await pass_time(proxy, advance, 1000)
    assert (await proxy.get(target)).field("content") == ""
    await pass_time(proxy, advance, *((1000,) if source else (DAY, DAY / 2)))
    await proxy.shows(target, "content", "Rendered anew")


async def test_a_reread_is_paced_made_once_for_all_and_taken_over(rig, advance):
    cms, first = await loaded(rig, "wordpress", 1000, reread=1000, poll=0)
    second = await rig.proxy(cms, source=NO_WEBHOOK | {"reread": 1000, "poll": 0})
    await second.warm()

    def pages():
        calls = (
            c for c in cms.calls if "posts&" in c and "_fields" not in c and "_method" not in c
        )
        return [int(call.rpartition("page=")[2].partition("&")[0]) for call in calls]

    async def has_saved_three():
        saved = await second.inside.sources["cms"].syncer.sharing.recall_json("round", [key])
        return key in saved and Position(*saved[key]["position"]).pages >= 3

    key = "reread:post"
    advance(300)
    await eventually(has_saved_three)
    await first.inside.__aexit__()
    assert pages() == [1, 2, 3]
    advance(300)
    await eventually(lambda: len(pages()) >= 6)
    assert pages() == [1, 2, 3, 4, 5, 6]


async def test_one_process_confirms_for_all_and_for_those_yet_to_start(rig, advance):
    cms, first = await loaded(rig, "kontent")
    second = await rig.proxy(cms, source=NO_WEBHOOK)
    await second.warm()
    advance(700)
    await asyncio.gather(first.get(FIRST), second.get(FIRST))
    assert not (await (await rig.proxy(cms, source=NO_WEBHOOK)).get(FIRST)).is_stale
    assert len(cms.calls) == 1


@pytest.mark.loose
async def test_a_copy_that_is_only_ever_checked_stays_in_redis(rig, own_redis, advance):
    cms = await rig.cms("kontent", blog())
    options = {"source": NO_WEBHOOK, "cache": {"stale_if_error": 1000}}
    proxy = await rig.proxy(cms, **options)
    await proxy.warm()
    [key] = own_redis.client.keys("*:collection:post")
    saved = own_redis.client.get(key)
    await pass_time(proxy, advance, 1000)
    await eventually(lambda: own_redis.client.get(key) != saved)
    await pass_time(proxy, advance, 500)
    cms.calls.clear()
    assert (await (await rig.proxy(cms, **options)).get(FIRST)).field("rank") == 0
    assert not any("items-feed" in call for call in cms.calls)


async def test_background_calls_stretches_the_periods_and_the_status_says_so(rig, advance):
    cms, proxy = await loaded(rig, "strapi", 12, background_calls=500)
    status = await proxy.status()
    assert 400 < status["background"]["callsADay"] <= 500
    assert "background_calls" in status["warnings"][0]
    advance(status["background"]["checkSeconds"] - 5)
    assert not (await proxy.get(FIRST)).is_stale
    assert not cms.calls
    advance(10)
    await eventually(lambda: cms.calls)


async def test_the_status_and_the_metrics_give_each_collections_state(rig, advance):
    cms, proxy = await loaded(rig, "kontent", 12)
    before = await state_of(proxy)
    assert (before["state"], before["contents"], before["changedAt"]) == ("confirmed", 12, None)
    edit(cms, "p0", title="New")
    advance(300)
    await proxy.get(FIRST)
    after = await state_of(proxy)
    assert after["changedAt"] == after["confirmedAt"] > before["confirmedAt"]
    cms.fail(400)
    advance(300)
    assert (await proxy.get(FIRST)).is_stale
    assert "status 400" in (await state_of(proxy))["error"]
    series = 'cms_proxy_collection_state{collection="post",source="cms",state="%s"}'
    assert [await proxy.metric(series % each) for each in ("confirmed", "failing")] == [0, 1]


@pytest.mark.parametrize("kind", ["wordpress", "contentful"])
async def test_check_says_what_a_month_will_cost(rig, kind):
    cms = await rig.cms(kind, blog(250))
    calls = []
    for source in (NO_WEBHOOK, NO_WEBHOOK | {"background_calls": 100}):
        _, output = await rig.run("check", "--config", rig.config_file(cms, source=source))
        assert "MB a month to keep 254 contents fresh" in output
        calls.append(int(output.partition("expect: about ")[2].split()[0].replace(",", "")))
    # A check every 30 s of at least a call a type, or of two calls every 5 minutes.
    assert 260_000 < calls[0] < 900_000 if kind == "wordpress" else 17_000 <= calls[0] < 20_000
    assert 2500 < calls[1] <= 3000
