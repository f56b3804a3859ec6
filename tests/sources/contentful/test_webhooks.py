"""Signatures, topics, and a Delivery API that lags its webhooks."""

import hashlib
import hmac
from dataclasses import replace

import pytest
from aiohttp import web

from proxy import clock
from proxy.demo.simulators.base import Delivery
from tests.simulators.contentful_queries import link
from tests.sources.contentful.spaces import put_entry, send, space
from tests.support.rig import edit, eventually
from tests.support.sites import blog

NOTHING = {"everything": False, "ids": []}
P0 = {"everything": False, "ids": ["cms:p0"]}


@pytest.fixture
async def cms(rig):
    return await rig.cms("contentful", blog())


def moved(resource, **links):
    return {"sys": resource["sys"] | {key: link(key.title(), to) for key, to in links.items()}}


async def test_the_signature_covers_the_body_the_topic_the_path_and_the_time(rig, cms, advance):
    proxy = await rig.proxy(cms)
    headers, body = delivery = cms.webhook(cms.entries["p0"])
    cms.webhook_path = "/webhooks/other"
    for altered in (
        Delivery(headers, body.replace(b"Post 0", b"Post 1")),
        Delivery(headers | {"x-contentful-topic": "ContentManagement.Entry.delete"}, body),
        Delivery(headers | {"x-contentful-timestamp": "nan"}, body),
        cms.webhook(cms.entries["p0"]),
    ):
        assert (await proxy.deliver(altered)).status == 401
    advance(61)  # the vendor's last retry
    assert (await proxy.deliver(delivery)).json == P0
    advance(300)
    assert (await proxy.deliver(delivery)).status == 401


async def test_a_query_is_signed_as_the_vendor_escapes_it(rig, cms):
    proxy = await rig.proxy(cms)
    now, names = int(clock.now() * 1000), "x-contentful-timestamp,x-contentful-signed-headers"
    message = (
        "POST\n/webhooks/cms?a%253Db\n"
        f"x-contentful-signed-headers:{names};x-contentful-timestamp:{now}\n{{}}"
    )
    digest = hmac.new(cms.webhook_secret.encode(), message.encode(), hashlib.sha256)
    headers = {
        "X-Contentful-Signed-Headers": names,
        "X-Contentful-Timestamp": str(now),
        "X-Contentful-Signature": digest.hexdigest(),
    }
    assert (await proxy.deliver(Delivery(headers, b"{}"), "cms?a=b")).status == 202


async def test_a_space_that_does_not_sign_can_send_the_secret_in_a_header(rig, cms):
    proxy = await rig.proxy(cms)
    headers = {
        "X-Webhook-Secret": cms.webhook_secret,
        "X-Contentful-Topic": "ContentManagement.Entry.publish",
    }
    assert (await proxy.deliver(Delivery(headers, cms.webhook(cms.entries["p0"]).body))).json == P0


async def test_events_that_publish_nothing_cost_nothing(rig, cms):
    proxy = await rig.proxy(cms, source={"types": ["post", "author"]})
    await proxy.warm()
    cms.calls.clear()
    entry, actions = cms.records["p0"], ("create", "save", "auto_save", "archive", "unarchive")
    for topic, resource in (
        *((f"{kind}.{action}", entry) for kind in ("Entry", "Asset") for action in actions),
        ("ContentType.save", cms.types["post"]),
        ("ReleaseAction.execute", {"sys": {"id": "r"}}),
        ("Comment.create", {"sys": {"id": "c"}}),
        ("EnvironmentAlias.change_target", {"sys": {"id": "another-alias"}}),
        ("Entry.publish", cms.records["t0"]),
        ("Entry.unpublish", moved(entry, environment="staging")),
        ("Entry.unpublish", moved(entry, space="another")),
    ):
        assert await send(proxy, cms, topic, resource) == NOTHING, topic
    assert len((await proxy.list()).ids) == 15
    assert not cms.calls
    assert (await proxy.status())["recentChanges"] == []


async def test_autosaves_do_not_fill_the_change_log(rig, cms):
    proxy = await rig.proxy(cms)
    await proxy.warm()
    journal = proxy.inside.sources["cms"].journal
    before = journal.version
    await send(proxy, cms, "Entry.auto_save", cms.records["p0"])
    assert journal.version == before


async def test_a_preview_source_follows_drafts(rig, cms):
    proxy = await rig.proxy(
        cms,
        source={"preview": True, "token": cms.preview_token},
        clients=[{"token": "draft-token", "sources": ["cms"]}],
    )

    async def read():
        return await proxy.get("contents/cms:p0", Authorization="Bearer draft-token")

    await read()
    cms.put(replace(edit(cms, "p0", title="Draft"), draft=True))
    await send(proxy, cms, "Entry.auto_save", cms.records["p0"])
    assert (await read()).field("title") == "Draft"
    cms.fail()
    await send(proxy, cms, "Entry.unpublish", cms.records["p0"])
    assert (await read()).field("title") == "Draft"
    await send(proxy, cms, "Entry.archive", cms.records["p0"])
    assert (await read()).status == 404


@pytest.mark.parametrize("sys_type", ["Entry", "DeletedEntry"])
async def test_an_unpublished_entry_is_not_served_from_a_stale_copy(rig, cms, sys_type):
    proxy = await rig.proxy(cms)
    await proxy.warm()
    cms.fail()
    await send(proxy, cms, "Entry.unpublish", {"sys": {"id": "p0", "type": sys_type}})
    assert (await proxy.get("contents/cms:p0")).status == 404


async def test_an_alias_takes_the_events_of_its_target(rig, cms):
    cms.alias_target = "release-1"
    proxy = await rig.proxy(cms, source={"webhook_environments": ["release-2"]})
    for name in ("master", "release-1", "release-2"):
        event = moved(cms.records["p0"], environment=name)
        assert await send(proxy, cms, "Entry.publish", event) == P0


@pytest.mark.parametrize(
    ("topic", "key"),
    [
        ("EnvironmentAlias.change_target", "master"),
        ("ContentType.publish", "post"),
        ("Novelty.happen", "x"),
        ("Entry.publish", None),
    ],
)
async def test_other_events_refresh_the_source(rig, cms, topic, key):
    proxy = await rig.proxy(cms)
    await proxy.warm()
    edit(cms, "p0", title="New")
    assert (await send(proxy, cms, topic, {"sys": {"id": key}}))["everything"]
    assert (await proxy.list("contentType=post&take=1")).field("title") == ["New"]


async def test_an_edit_shows_at_once_though_the_cdn_has_not_been_purged(rig, cms):
    proxy = await rig.proxy(cms)
    with cms.purges_held_up():
        await proxy.warm()
        for title in ("Second", "Third"):
            await proxy.publish(cms, "p0", title=title)
            assert (await proxy.get("contents/cms:p0")).field("title") == title
        await proxy.admin("purge")
        assert (await proxy.list("contentType=post&take=1")).field("title") == ["Third"]


def revision_checks(cms):
    return sum("select=sys&" in call and "sys.id[in]" in call for call in cms.calls)


@pytest.mark.parametrize("action", ["publish", "unpublish", "asset"])
async def test_a_lag_beyond_webhook_lag_is_waited_out_before_notify(rig, action):
    cms = await space(rig)
    cms.put_asset("photo", "old.jpg")
    put_entry(cms, "a", cover={"en": link("Asset", "photo")})
    seen_by_build = []

    async def build(request):
        seen_by_build.append((await proxy.list()).body)
        return web.Response()

    notify = [{"url": str((await rig.raw_server(build)).make_url("/"))}]
    proxy = await rig.proxy(cms, source={"webhook_lag": 0.01, "notify": notify})
    assert b"old.jpg" in (await proxy.list()).body
    with cms.lagging():
        if action == "publish":
            await send(proxy, cms, "Entry.publish", put_entry(cms, "a"))
        elif action == "unpublish":
            await send(proxy, cms, "Entry.unpublish", {"sys": cms.records.pop("a")["sys"]})
        else:
            await send(proxy, cms, "Asset.publish", cms.put_asset("photo", "new.jpg"))
        await eventually(lambda: revision_checks(cms) >= 2)
    [body] = await eventually(lambda: seen_by_build)
    assert b"old.jpg" not in body
    assert (b'"cms:a"' in body) == (action != "unpublish")


async def test_a_revision_that_never_comes_is_given_up_on(rig, cms, advance):
    proxy = await rig.proxy(cms, source={"webhook_lag": 0.01})
    await send(proxy, cms, "Entry.publish", {"sys": cms.records["p0"]["sys"] | {"revision": 9}})
    await eventually(lambda: revision_checks(cms))
    assert not await proxy.has_looked_again()
    advance(121)
    await eventually(proxy.has_looked_again)


async def test_a_revision_that_was_unpublished_since_is_not_waited_for(rig, cms):
    proxy = await rig.proxy(cms, source={"webhook_lag": 0.01})
    with cms.lagging():
        await proxy.publish(cms, "p0", title="Brief")
        await proxy.unpublish(cms, "p0")
    await eventually(proxy.has_looked_again)
