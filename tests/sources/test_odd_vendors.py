"""Lists in another order, rows with no time, routes that fail, and webhooks that say little."""

import base64
import hmac
from copy import deepcopy
from dataclasses import replace

import orjson
import pytest

from tests.simulators.contentful_queries import link
from tests.sources.odd_sites import (
    KINDS,
    item,
    put,
    retitle,
    row_of,
    shop,
    time_slot,
    value_slot,
)
from tests.support.rig import eventually
from tests.support.sites import blog, our_id

# More than any check or first page of the newest reads.
ITEMS = 60
# Parts of a webhook that the proxy never looks at.
UNREAD = {"fields", "metadata", "internal", "linkType", "createdAt", "updatedAt", "last_modified"}
UNREAD |= {"name", "collection", "workflow", "workflow_step", "title", "slug", "rank", "author"}
ordered_kinds = pytest.mark.parametrize("kind", [each for each in KINDS if each != "core"])


async def polling(rig, cms, **source):
    proxy = await rig.proxy(cms, source={"poll": 0.05, "webhook_secret": None} | source)
    await proxy.warm()
    return proxy


async def shows_title(proxy, number, title):
    await proxy.shows(f"contents?fields.price={number}", "title", [title])


@ordered_kinds
@pytest.mark.parametrize("path", ["lastUpdate", "fields.day"])
async def test_the_newest_are_right_when_the_order_is_ignored(rig, kind, path):
    cms = await rig.cms(kind, shop(ITEMS), ignores_order=True)
    # By name it ends the first page, where an old date would seem to vouch for the rest.
    cms.put(replace(item(0), key="i30"))
    reply = await (await rig.proxy(cms)).list(f"contentType=item&sort={path}:desc&take=8")
    assert reply.field("price") == list(range(ITEMS))[:-9:-1]


@ordered_kinds
async def test_polls_find_edits_when_the_order_is_ignored(rig, kind):
    cms = await rig.cms(kind, shop(ITEMS), ignores_order=True)
    proxy = await polling(rig, cms)
    for number in (ITEMS - 2, 30):
        retitle(cms, f"i{number}", "Edited")
        await shows_title(proxy, number, "Edited")


@pytest.mark.parametrize("kind", ["contentful", "content-island", "flotiq", "contento"])
@pytest.mark.parametrize("undated", [3, ITEMS])
async def test_rows_with_no_readable_time_are_served_and_polled(rig, kind, undated):
    cms = await rig.cms(kind, shop(ITEMS))
    for number in range(undated):
        put(time_slot(cms, f"i{number}"), [None, "", "0000-00-00 00:00:00"][number % 3])
    proxy = await polling(rig, cms)
    assert len((await proxy.list()).ids) == ITEMS
    for title in ("Edited", "Again"):
        put(value_slot(cms, "i1", "title"), title)
        await shows_title(proxy, 1, title)


@pytest.mark.parametrize("status", [403, 500])
@pytest.mark.parametrize(
    ("kind", "route"),
    [("contentful", "/assets"), ("contentful", "/sync"), ("kontent", "/sync")],
)
async def test_entries_are_polled_while_a_side_route_fails(rig, kind, route, status):
    cms = await rig.cms(kind, shop(5))
    proxy = await polling(rig, cms)
    cms.fail(status, matches=lambda call: route in call)
    for title in ("Edited", "Again"):
        retitle(cms, "i3", title)
        await shows_title(proxy, 3, title)
    assert (await proxy.list("fields.price=3")).field("photo")[0]
    cms.remove("i4")
    await proxy.shows("contents?fields.price=4", "title", [])


async def test_an_asset_edit_shows_while_assets_cannot_be_listed_and_after(rig, advance):
    cms = await rig.cms("contentful", shop(2))
    [asset] = cms.assets
    put(value_slot(cms, "i1", "photo"), link("Asset", "unpublished"))
    cms.fail(403, matches=lambda call: "/assets" in call)
    proxy = await polling(rig, cms)

    async def has_photo(name):
        reply = await proxy.list("fields.price=0")
        return reply.field("photo")[0]["name"] == name and not reply.is_stale

    retitle(cms, "i0", "Edited")
    await shows_title(proxy, 0, "Edited")
    cms.put_asset(asset, "b.jpg")
    advance(200)
    await eventually(lambda: has_photo("b.jpg"))
    cms.put_asset(asset, "c.jpg")
    cms.recover()
    await eventually(lambda: has_photo("c.jpg"))


async def test_with_no_list_of_tags_only_the_types_that_use_them_fail(rig, advance):
    cms = await rig.cms("contentful", blog())
    cms.tags["new"] = "New"
    row_of(cms, "a0")["metadata"]["tags"] = [link("Tag", "new")]
    cms.fail(403, matches=lambda call: "/tags" in call)
    proxy = await rig.proxy(cms)
    assert len((await proxy.list("contentType=post")).ids) == 12
    assert "list of tags" in (await proxy.list("contentType=author")).error["message"]
    _, output = await rig.run("check", "--config", rig.config_file(cms))
    assert "let the proxy reach /tags" in " ".join(output.split())
    cms.recover()
    advance(120)
    await proxy.shows("contents/cms:a0", "metadata__tags", [{"name": "New", "codename": "new"}])


async def test_an_unreadable_entry_in_kontents_feed_does_not_stop_polls(rig):
    cms = await rig.cms("kontent", shop(3))
    proxy = await polling(rig, cms)
    cms.log_change("items", "changed", {"id": "unknown", "codename": None, "type": "item"})
    retitle(cms, "i1", "Edited")
    await shows_title(proxy, 1, "Edited")


def mutations(event):
    """The event with each of its parts, and the whole, in turn replaced or removed."""
    yield from (None, "", [], {}, 7)
    if isinstance(event, dict | list):
        for key in event if isinstance(event, dict) else range(len(event)):
            if key in UNREAD:
                continue
            without = deepcopy(event)
            del without[key]
            yield without
            for inner in mutations(event[key]):
                changed = deepcopy(event)
                changed[key] = inner
                yield changed


def signed(cms, delivery, event):
    body = orjson.dumps(event)
    signature = base64.b64encode(hmac.digest(cms.webhook_secret.encode(), body, "sha256"))
    headers = {"X-Webhook-Secret": cms.webhook_secret, "X-Kontent-ai-Signature": signature.decode()}
    return delivery._replace(headers=delivery.headers | headers, body=body)


@pytest.mark.parametrize("kind", KINDS)
async def test_a_webhook_in_any_shape_names_its_content_or_nothing(rig, kind):
    rig.redis_url = None
    cms = await rig.cms(kind, blog(1))
    proxy = await rig.proxy(cms, source={"types": list(cms.site.types)})
    delivery = cms.webhook(cms.entries["p0"])
    for event in mutations(orjson.loads(delivery.body or b'{"entry": {"id": 1}}')):
        reply = await proxy.deliver(signed(cms, delivery, event))
        assert reply.status == 202, event
        assert reply.json["everything"] or reply.json["ids"] == [our_id(cms, "p0")], event
