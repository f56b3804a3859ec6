"""Kontent.ai's own API through the proxy."""

import asyncio
import random
from dataclasses import replace

import pytest
from aiohttp import web

from proxy.demo.simulators.kontent import ENVIRONMENT
from proxy.demo.site import Entry, FieldModel, Site
from proxy.sources.kontent.settings import KontentSettings
from tests.support.native import CHECKED, checked, recording
from tests.support.rig import edit, eventually
from tests.support.sdks import SITE_TOKEN, Sdk
from tests.support.sites import blog, post

NATIVE = "/sources/cms/native"
POSTS = "items?system.type=post"
SITE = {"Authorization": f"bearer {SITE_TOKEN}"}
TOPICS = {
    "system": {"id": "1", "name": "Topics", "codename": "topics"},
    "terms": [{"name": "Tea", "codename": "tea", "terms": []}],
}


async def serving(rig, site=None, **source):
    cms = await rig.cms("kontent", site or blog(5, authors=2, languages=("en", "de")))
    cms.taxonomies.append(TOPICS)
    return await recording(rig, cms, source)


async def get(proxy, route, **headers):
    target = route if route.startswith("/") else f"/{ENVIRONMENT}/{route}"
    return await proxy.get(NATIVE + target, **SITE | headers)


async def titles(proxy, route):
    body = (await get(proxy, route)).json
    items = [*body["items"], *body["modular_content"].values()]
    return [item["elements"]["title"]["value"] for item in items]


def sdk_of(cms):
    env = {"ENVIRONMENT_ID": ENVIRONMENT, "CMS_URL": cms.url, "CMS_TOKEN": cms.token}
    return Sdk("@kontent-ai/delivery-sdk", "kontent", **env)


async def test_the_sdk_reads_the_same_through_the_proxy(rig):
    cms, proxy = await serving(rig)
    sdk, cms.feed_page_size = sdk_of(cms), 2
    direct, through = await asyncio.gather(sdk.direct("read"), sdk.through(proxy, "read"))
    assert through == direct
    assert through["byLink"] == through["byContinuation"] == [["p0", "p1"], ["p2", "p3"], ["p4"]]
    assert through["usedIn"] == [["p0", "p2"], ["p4"]]
    assert through["total"] == 5
    assert list(through["item"]["linkedItems"]) == ["a1", "t0"]
    assert [each["code"] for each in through["errors"]] == [100, 101]
    assert not any(SITE_TOKEN in f"{each.raw_path} {each.headers}" for each in cms.arrived)


async def test_the_sdk_raises_our_errors(rig):
    cms, proxy = await serving(rig)
    sdk = sdk_of(cms)
    refused, unknown = await asyncio.gather(
        sdk.through(proxy, "sync"), sdk.through(proxy, "sync", token="wrong")
    )
    assert (refused["code"], unknown["code"]) == (403, 401)
    assert "Sync API" in refused["message"]


async def test_only_the_link_to_the_next_page_is_rewritten(rig):
    cms, proxy = await serving(rig)
    await proxy.publish(cms, "p0", title='"next_page":"http://127.0.0.1/kept"')
    route = f"{POSTS}&limit=2"
    reply = await get(proxy, route)
    following = reply.json["pagination"]["next_page"]
    assert following == f"{proxy.url}{NATIVE}/{ENVIRONMENT}/{route}&skip=2"
    direct = await (await rig.client(cms.url)).get(
        f"/{ENVIRONMENT}/{route}", Authorization=f"Bearer {cms.token}"
    )
    assert reply.body == direct.body.replace(cms.url.encode(), (proxy.url + NATIVE).encode())
    assert (await get(proxy, f"{route}&skip=4")).json["pagination"]["next_page"] == ""


@pytest.mark.parametrize("routes", [[], ["/*"]])
async def test_no_spelling_leaves_the_environment_or_shows_a_draft(rig, routes):
    cms, proxy = await serving(rig, native_routes=routes)
    chance = random.Random(20)
    starts = [ENVIRONMENT] * 8 + [f"v2/{ENVIRONMENT}", f"V2/{ENVIRONMENT}", f"{ENVIRONMENT}0"]
    starts += ["other", f"{ENVIRONMENT}/../other", f"{ENVIRONMENT}%2F..%2Fother", f"/{ENVIRONMENT}"]
    ends = ["items", "items/p1", "items-feed", "types", "sync", "sync/init", "SYNC", "%73ync"]
    ends += ["items/../sync", "items/%2e%2e/sync", "items/..%2Fsync", "sync;a", "./sync", "sync/"]
    for number in range(250):
        target = f"{NATIVE}/{chance.choice(starts)}/{chance.choice(ends)}?limit={number}"
        method = chance.choice(("GET", "GET", "GET", "POST"))
        await proxy.request(method, target, headers=SITE | {"X-HTTP-Method-Override": "POST"})
    assert len(cms.arrived) > 15
    allowed = {f"/{ENVIRONMENT}/{end}" for end in ends[:4]}
    for each in cms.arrived:
        assert (each.method, each.headers["Authorization"]) == ("GET", f"Bearer {cms.token}")
        assert each.path in allowed
        assert "X-HTTP-Method-Override" not in each.headers


@pytest.mark.parametrize("preview", [False, True])
async def test_the_source_decides_whether_drafts_show(rig, preview):
    site = blog(2)
    site.entries.append(replace(post(7), draft=True))
    _, proxy = await serving(rig, site, preview=preview)
    assert (await get(proxy, "items/p7")).status == (200 if preview else 404)


async def test_an_edit_shows_though_the_cdn_would_give_its_old_copy(rig, no_rebuilding):
    cms, proxy = await serving(rig)
    assert {"Post 1", "Author 1"} <= set(await titles(proxy, POSTS))
    await proxy.publish(cms, "p1", title="Edited")
    assert "Edited" in await titles(proxy, POSTS)
    await proxy.publish(cms, "a1", title="Linked")
    assert "Linked" in await titles(proxy, POSTS)


async def test_an_answer_that_the_cdn_calls_old_is_not_kept(rig):
    cms, proxy = await serving(rig)
    old = b'{"items": [{"system": {"codename": "p1"}}]}'
    cms.fail(200, body=old, headers={"X-Stale-Content": "1"}, times=1, matches=lambda c: POSTS in c)
    reply = await get(proxy, POSTS)
    assert (reply.body, reply.headers["X-Stale-Content"]) == (old, "1")
    assert "Post 1" in await titles(proxy, POSTS)


async def test_items_enter_and_leave_a_list(rig):
    cms, proxy = await serving(rig)

    async def shown():
        listed = await titles(proxy, f"{POSTS}&elements.slug=tea&depth=0")
        return listed, (await get(proxy, "items/p7")).status

    assert await shown() == ([], 404)
    cms.put(post(7, authors=2, slug="tea"))
    await proxy.deliver(cms.webhook(cms.entries["p7"]))
    assert await shown() == (["Post 7"], 200)
    await proxy.unpublish(cms, "p7")
    assert await shown() == ([], 404)


async def test_a_check_finds_an_edit_to_a_linked_item(rig, advance):
    cms, proxy = await serving(rig, **CHECKED)
    assert "Author 1" in await titles(proxy, POSTS)
    edit(cms, "a1", title="Linked")
    await checked(proxy, advance)
    assert "Linked" in await titles(proxy, POSTS)


async def test_a_check_finds_an_edit_in_a_language_that_is_not_loaded(rig, advance):
    cms, proxy = await serving(rig, languages=["en"], **CHECKED)
    assert "Post 1" in await titles(proxy, f"{POSTS}&language=de")
    cms.put(replace(cms.entries["p1"], translations={"de": {"title": "Tee"}}))
    await checked(proxy, advance)
    assert "Tee" in await titles(proxy, f"{POSTS}&language=de")


async def test_what_no_check_sees_lasts_ttl(rig, advance):
    values = {
        "plain": {},
        "covered": {"cover": "tea.jpg"},
        "illustrated": {"body": '<figure data-asset-id="1"></figure>'},
    }
    types = {"page": {"cover": FieldModel("image"), "body": FieldModel("html")}}
    site = Site(types, [Entry("page", key, key, each) for key, each in values.items()])
    cms, proxy = await serving(rig, site, **CHECKED)
    routes = [*(f"items/{key}" for key in values), "taxonomies"]

    async def fetches():
        for route in routes:
            assert (await get(proxy, route)).status == 200
        return [sum(each.path.endswith(route) for each in cms.arrived) for route in routes]

    async def are_fetched_again():
        return await fetches() == [1, 2, 2, 2]

    assert await fetches() == [1, 1, 1, 1]
    await checked(proxy, advance)
    assert await eventually(are_fetched_again)


async def test_graphql_is_cached_until_a_publish(rig, no_rebuilding):
    arrived = []

    async def answer(request):
        arrived.append(request.headers)
        return web.json_response({"data": {"calls": len(arrived), "next_page": "kept"}})

    async def ask():
        body = {"query": "{ post_All { items { title } } }"}
        return (await proxy.request("POST", f"{NATIVE}/graphql", json=body, headers=SITE)).json

    url = str((await rig.raw_server(answer)).make_url(f"/{ENVIRONMENT}"))
    cms, proxy = await serving(rig, native_graphql=True, graphql_url=url)
    assert await ask() == await ask() == {"data": {"calls": 1, "next_page": "kept"}}
    await proxy.publish(cms, "p1", title="Edited")
    assert (await ask())["data"]["calls"] == 2
    sent = {(each["Authorization"], each["X-KC-Wait-For-Loading-New-Content"]) for each in arrived}
    assert sent == {(f"Bearer {cms.token}", "true")}


@pytest.mark.parametrize(("preview", "host"), [(False, "graphql"), (True, "preview-graphql")])
def test_graphql_has_a_host_of_its_own_for_preview(preview, host):
    settings = KontentSettings(name="cms", kind="kontent", environment_id="e1", preview=preview)
    assert settings.default_graphql_url == f"https://{host}.kontent.ai/e1"
