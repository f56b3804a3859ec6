"""`notify` is owed until it is delivered."""

import asyncio
import json
from datetime import datetime
from unittest.mock import AsyncMock

import pytest

from proxy import clock
from proxy.config.loading import from_data
from proxy.core.change import Change, Item, in_batches
from proxy.redis import changelog
from proxy.sources.registry import KINDS
from proxy.store import journal
from proxy.sync.reading import Reading
from proxy.sync.source import Source
from proxy.sync.upkeep import Upkeep
from tests.notify.receiver import Receiver
from tests.support.rig import edit, eventually
from tests.support.sites import blog
from tests.support.webhooks import naming_nothing

FAILED = 'cms_proxy_notifications_total{outcome="failed",source="cms"}'


def state(proxy, position=0):
    return proxy.inside.notifiers["cms"].status()[position]


def seconds_to_next_try(proxy):
    moment = state(proxy)["nextTry"]
    return datetime.fromisoformat(moment).timestamp() - clock.now() if moment else 0


async def start(rig, cms, *entries, **source):
    proxy = await rig.proxy(cms, source={"notify": list(entries), **source})
    await proxy.warm()
    return proxy


def saved(redis):
    return json.loads(redis.client.get(*redis.client.keys("*:v1:{cms}:notify:*")))


async def stop(proxy):
    await proxy.inside.tasks.close()


async def has_failed(proxy):
    await eventually(lambda: state(proxy)["lastError"])


async def nothing_else_is_sent(proxy, hook):
    """Anything owed would come before this purge's call, or with it."""
    await eventually(lambda: not state(proxy)["owed"])
    await proxy.admin("purge", ids=["cms:t0"])
    event = await hook.next()
    assert (event["ids"], event["everything"], event["contentTypes"]) == (["cms:t0"], False, [])


@pytest.mark.parametrize("status", [None, 503, 408, 429, 401, 404, 302])
async def test_a_failing_receiver_gets_one_call_for_all_in_the_end(rig, cms, hook, advance, status):
    proxy = await start(rig, cms, hook.entry())
    hook.refuse(status)
    await proxy.publish(cms, "p0", title="New")
    await has_failed(proxy)
    assert (seconds_to_next_try(proxy) > 15) == (status in (401, 404, 302))
    await proxy.publish(cms, "p1", title="New")
    await eventually(lambda: advance(100) or len(hook.refused[-1]["ids"]) == 2)
    hook.accept()
    await eventually(lambda: advance(100) or not hook.taken.empty())
    assert (await hook.next())["ids"] == ["cms:p0", "cms:p1"]


async def test_a_failing_receiver_does_not_affect_another(rig, either_store, cms, hook, advance):
    other = await Receiver().start(rig)
    proxy = await start(rig, cms, hook.entry(), other.entry())
    hook.refuse(429, retry_after=60)
    for key in ("p0", "p1"):
        await proxy.publish(cms, key, title="New")
        assert (await other.next())["ids"] == [f"cms:{key}"]
    await eventually(lambda: not state(proxy, 1)["owed"])
    await has_failed(proxy)
    assert (state(proxy)["owed"], state(proxy)["lastError"]) == (True, "status 429")
    hook.accept()
    advance(61)
    assert (await hook.next())["ids"] == ["cms:p0", "cms:p1"]
    await nothing_else_is_sent(proxy, other)


async def test_a_process_that_starts_later_takes_over_the_call_and_its_wait(
    rig, cms, hook, own_redis, advance
):
    first = await start(rig, cms, hook.entry())
    hook.refuse(429, retry_after=900)
    await first.publish(cms, "p0", title="New")
    await has_failed(first)
    await eventually(lambda: (saved(own_redis)["call"] or {}).get("error"))
    await stop(first)
    hook.accept()
    second = await start(rig, cms, hook.entry())
    await has_failed(second)
    assert (seconds_to_next_try(second) > 800, hook.taken.empty()) == (True, True)
    assert all(own_redis.client.pttl(key) != -1 for key in own_redis.client.keys("*"))
    advance(901)
    assert (await hook.next())["ids"] == ["cms:p0"]


async def test_parts_that_were_taken_are_not_sent_again(rig, cms, hook, advance):
    whole = await Receiver().start(rig)
    proxy = await start(rig, cms, hook.entry(tags_per_call=1), whole.entry())
    hook.refuse(429, retry_after=1800, after=2)
    await proxy.publish(cms, "p0", title="New", slug="new")
    expected, got = (await whole.next())["tags"], []
    while len(got) < len(expected):
        got += (await hook.next())["tags"]
        if len(got) % 2 == 0 and len(got) < len(expected):
            await eventually(lambda: seconds_to_next_try(proxy) > 1000)
            hook.allowance = 2
            advance(1801)
    assert (got, len(got) > 6) == (expected, True)


async def test_it_is_given_up_after_an_hour(rig, cms, hook, advance, caplog):
    proxy = await start(rig, cms, hook.entry())
    before = await proxy.metric(FAILED)
    hook.refuse(404)
    await proxy.publish(cms, "p0", title="New")
    await has_failed(proxy)
    advance(3601)
    await eventually(lambda: not state(proxy)["owed"])
    assert await proxy.metric(FAILED) == before + 1
    assert [r.levelname for r in caplog.records if r.msg == "notify failed"] == ["WARNING", "ERROR"]
    hook.accept()
    await nothing_else_is_sent(proxy, hook)


@pytest.mark.parametrize("loss", ["flush", "restart"])
@pytest.mark.parametrize("moment", ["in the lag", "in the refetch", "between tries"])
async def test_it_survives_losing_redis(
    rig, cms, hook, own_redis, lag_passed, advance, moment, loss
):
    proxy = await start(rig, cms, hook.entry(), webhook_lag=0.01)

    def lose():
        if loss == "flush":
            own_redis.run("FLUSHALL")
        else:
            own_redis.kill()
            own_redis.start()

    if moment == "between tries":
        hook.refuse(429, retry_after=60)
    async with cms.stall():
        await proxy.publish(cms, "p0", title="New")
        if moment != "in the lag":
            lag_passed.set()
            await eventually(proxy.has_looked_again)
        if moment != "between tries":
            lose()
    lag_passed.set()
    if moment == "between tries":
        await has_failed(proxy)
        lose()
        hook.accept()
        advance(61)
    assert (await hook.next())["ids"] == ["cms:p0"]


async def test_a_process_that_starts_after_a_flush_does_not_cancel_it(
    rig, cms, hook, own_redis, advance, monkeypatch
):
    first = await start(rig, cms, hook.entry())
    hook.refuse(429, retry_after=60)
    await first.publish(cms, "p0", title="New")
    await has_failed(first)
    log, is_held, may_look = first.inside.sources["cms"].log, asyncio.Event(), asyncio.Event()
    look = log.saved

    async def held_look(name):
        is_held.set()
        await may_look.wait()
        return await look(name)

    # The newcomer saves an offset with nothing owed, before the first can put its own back.
    monkeypatch.setattr(log, "saved", held_look)
    await is_held.wait()
    own_redis.run("FLUSHALL")
    await start(rig, cms, hook.entry())
    await eventually(lambda: own_redis.client.keys("*:v1:{cms}:notify:*"))
    assert saved(own_redis)["call"] is None
    may_look.set()
    await eventually(lambda: saved(own_redis)["call"])
    hook.accept()
    advance(61)
    assert "cms:p0" in (await hook.next())["ids"]


async def test_changes_that_left_the_log_unread_are_told_as_everything(rig, cms, hook, monkeypatch):
    for module in (journal, changelog):
        monkeypatch.setattr(module, "MAX_RECORDS", 5)
    first = await start(rig, cms, hook.entry())
    await nothing_else_is_sent(first, hook)
    await eventually(lambda: not state(first)["owed"])
    await stop(first)
    without = await start(rig, cms)
    for number in range(8):
        await without.publish(cms, f"p{number}", title="New")
    last = await start(rig, cms, hook.entry())
    event = await hook.next()
    assert (event["everything"], "cmsall" in event["tags"]) == (True, True)
    await nothing_else_is_sent(last, hook)


async def test_a_start_a_reload_or_a_flush_with_nothing_owed_sends_nothing(
    rig, cms, hook, own_redis
):
    first = await start(rig, cms)
    await first.publish(cms, "p0", title="New")
    first.inside.reload(from_data(rig.config(cms, source={"notify": [hook.entry()]}), KINDS))
    await nothing_else_is_sent(first, hook)
    second = await start(rig, cms, hook.entry())
    await nothing_else_is_sent(second, hook)
    await eventually(lambda: not (state(first)["owed"] or state(second)["owed"]))
    own_redis.run("FLUSHALL")
    await nothing_else_is_sent(second, hook)


async def test_a_target_that_a_reload_removes_is_called_no_more(rig, cms, hook):
    other = await Receiver().start(rig)
    proxy = await start(rig, cms, other.entry())
    proxy.inside.reload(from_data(rig.config(cms, source={"notify": [hook.entry()]}), KINDS))
    for _ in range(2):
        await nothing_else_is_sent(proxy, hook)
    assert other.taken.empty()


async def test_an_import_gets_one_call_and_costs_no_crawl(
    rig, hook, own_redis, advance, lag_passed
):
    cms = await rig.cms("kontent", blog(600))
    proxy = await start(rig, cms, hook.entry(quiet=60), webhook_lag=0.01)
    cms.calls.clear()
    for first in range(0, 600, 50):
        entries = [edit(cms, f"p{number}", title="New") for number in range(first, first + 50)]
        systems = [cms.render(each)["variants"]["en"]["system"] for each in entries]
        await proxy.deliver(cms.notify(*(("content_item", "published", each) for each in systems)))
    lag_passed.set()
    await eventually(lambda: seconds_to_next_try(proxy) > 30)
    # They are read again in batches, and the clock must not run ahead of the last.
    await eventually(lambda: (saved(own_redis)["call"] or {}).get("everything"))
    assert not any(each["everything"] for each in (await proxy.status())["recentChanges"])
    await eventually(lambda: advance(20) or not hook.taken.empty())
    assert "cmsall" in (await hook.next())["tags"]
    assert not [call for call in cms.calls if "system.type" in call]


async def test_steady_edits_put_a_call_off_for_ten_times_quiet(
    rig, cms, hook, advance, still_clock
):
    proxy = await start(rig, cms, hook.entry(quiet=10))
    for number in range(11):
        await proxy.publish(cms, f"p{number}", title="New")
        await eventually(lambda: seconds_to_next_try(proxy) > 9)
        assert hook.taken.empty()
        advance(9)
    advance(1)
    await proxy.publish(cms, "p11", title="New")
    assert len((await hook.next())["ids"]) >= 11


@pytest.mark.parametrize("is_named", [True, False])
async def test_a_failing_type_is_told_of_once_it_is_fresh(rig, hook, own_redis, advance, is_named):
    cms = await rig.cms("flotiq", blog())
    proxy = await start(rig, cms, hook.entry())
    cms.fail(403, matches=lambda call: "/content/author" in call)
    if is_named:
        await proxy.publish(cms, "a0", title="New")
        await proxy.publish(cms, "p0", title="New")
    else:
        await proxy.admin("purge")
    event = await hook.next()
    expected = (["cms:post:p0"], []) if is_named else ([], ["post", "team"])
    assert (event["ids"], event["contentTypes"], event["everything"]) == (*expected, False)
    assert state(proxy)["waitsFor"] == ["author"]

    # This one holds no authors, so it must not take them for fresh.
    await eventually(lambda: not saved(own_redis)["call"])
    await stop(proxy)
    calls = len(cms.calls)
    proxy = await rig.proxy(cms, source={"notify": [hook.entry()]})
    await eventually(lambda: len(cms.calls) > calls and seconds_to_next_try(proxy) > 0)
    assert hook.taken.empty()
    cms.recover()
    await eventually(lambda: advance(30) or not hook.taken.empty())
    event = await hook.next()
    expected = (["cms:author:a0"], []) if is_named else ([], ["author"])
    assert (event["ids"], event["contentTypes"], "allauthor" in event["tags"]) == (*expected, True)


async def test_a_failing_type_that_is_recalled_during_the_refresh_is_not_taken_for_fresh(
    rig, hook, own_redis, monkeypatch
):
    cms = await rig.cms("flotiq", blog())
    first = await start(rig, cms, hook.entry())
    cms.fail(403, matches=lambda call: "/content/author" in call)
    await first.publish(cms, "a0", title="New")
    await eventually(lambda: state(first)["waitsFor"] and saved(own_redis)["waits_for"])
    await stop(first)
    refresh = Source.refresh

    async def then_recall(source, since):
        unfresh = await refresh(source, since)
        await source.read.recall("author", Reading())
        return unfresh

    monkeypatch.setattr(Source, "refresh", then_recall)
    monkeypatch.setattr(Upkeep, "_recall_once", AsyncMock())
    second = await rig.proxy(cms, source={"notify": [hook.entry()]})
    await eventually(lambda: not hook.taken.empty() or seconds_to_next_try(second) > 0)
    assert hook.taken.empty()


async def test_a_change_that_names_nothing_waits_while_nothing_is_fresh(rig, cms, hook, advance):
    proxy = await start(rig, cms, hook.entry())
    cms.fail(403)
    await proxy.deliver(naming_nothing(cms))
    await eventually(lambda: state(proxy)["waitsFor"])
    assert hook.taken.empty()
    cms.recover()
    await eventually(lambda: advance(30) or not hook.taken.empty())
    assert (await hook.next())["everything"]
    await nothing_else_is_sent(proxy, hook)


async def test_a_content_that_is_read_only_by_id_is_told_of_once_it_is_fresh(
    rig, cms, hook, advance
):
    proxy = await rig.proxy(cms, source={"notify": [hook.entry()]})
    await proxy.get("contents/cms:p0")
    cms.fail(403)
    await proxy.publish(cms, "p0", title="New")
    await eventually(lambda: state(proxy)["waitsFor"])
    assert hook.taken.empty()
    cms.recover()
    await eventually(lambda: advance(30) or not hook.taken.empty())
    assert (await hook.next())["ids"] == ["cms:p0"]


async def test_reading_the_same_contents_again_sends_nothing(rig, cms, hook, advance):
    proxy = await start(rig, cms, hook.entry(), ttl=100)
    cms.calls.clear()
    advance(101)
    await proxy.warm()
    assert cms.calls
    await nothing_else_is_sent(proxy, hook)


@pytest.mark.parametrize("max_queued", [20, 1])
async def test_what_waits_for_redis_is_batched_up_to_a_bound(
    rig, cms, own_redis, monkeypatch, max_queued
):
    monkeypatch.setattr(changelog, "MAX_QUEUED", max_queued)
    proxy = await rig.proxy(cms)
    own_redis.kill()
    for first in (0, 300):
        await proxy.admin("purge", ids=[f"cms:p{n}" for n in range(first, first + 300)])
    own_redis.start()
    await eventually(proxy.has_redis)
    assert (await proxy.status())["recentChanges"][0]["everything"] == (max_queued == 1)


def test_batches_name_every_item_once():
    changes = [Change((Item(str(n % 1200), gone=n == 1200),), types=("a",)) for n in range(1300)]
    batches = in_batches(changes)
    assert [(len(each.items), each.types) for each in batches] == [
        (500, ("a",)),
        (500, ()),
        (200, ()),
    ]
    assert batches[0].items[0].gone
    assert in_batches([Change()]) == [Change()]
