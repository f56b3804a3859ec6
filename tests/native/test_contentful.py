"""Contentful's own API through the proxy."""

import asyncio
import random

import pytest
from aiohttp import web

from proxy.sources.contentful.settings import ContentfulSettings
from tests.support.native import CHECKED, checked, recording
from tests.support.rig import edit, eventually
from tests.support.sdks import SITE_TOKEN, Sdk
from tests.support.sites import blog, post

NATIVE = "/sources/cms/native"
MASTER = "/spaces/space1/environments/master"
POSTS = "entries?content_type=post&order=sys.id"
SITE = {"Authorization": f"Bearer {SITE_TOKEN}"}


async def serving(rig, *, environment="master", **source):
    cms = await rig.cms("contentful", blog(5, languages=("en", "de")), environment=environment)
    cms.put_asset("logo", "logo.jpg")
    cms.tags["tea"] = "Tea"
    return await recording(rig, cms, source)


async def get(proxy, route, **headers):
    target = route if route.startswith("/") else f"{MASTER}/{route}"
    return await proxy.get(NATIVE + target, **SITE | headers)


async def titles(proxy, route):
    body = (await get(proxy, route)).json
    rows = body["items"] + body.get("includes", {}).get("Entry", [])
    return [row["fields"]["title"] for row in rows]


def sdk_of(cms):
    env = {"SPACE_ID": cms.space_id, "CMS_HOST": f"127.0.0.1:{cms.port}", "CMS_TOKEN": cms.token}
    return Sdk("contentful", "contentful", **env)


async def test_the_sdk_reads_the_same_through_the_proxy(rig):
    cms, proxy = await serving(rig)
    sdk = sdk_of(cms)
    direct, through = await asyncio.gather(sdk.direct("read"), sdk.through(proxy, "read"))
    assert through == direct
    assert through["bySkip"] == through["byCursor"] == [["p0", "p1"], ["p2", "p3"], ["p4"]]
    assert through["entry"]["fields"]["author"]["fields"]["team"]["fields"] == {"title": "Team"}
    assert [each["name"] for each in through["errors"]] == ["NotFound", "NotFound", "InvalidQuery"]
    assert not any(SITE_TOKEN in f"{each.raw_path} {each.headers}" for each in cms.arrived)


async def test_the_sdk_raises_our_errors(rig):
    cms, proxy = await serving(rig)
    sdk = sdk_of(cms)
    refused, unknown = await asyncio.gather(
        sdk.through(proxy, "release"), sdk.through(proxy, "release", token="wrong")
    )
    assert (refused["name"], refused["status"]) == ("AccessDenied", 403)
    assert "preview = true" in refused["message"]
    assert (unknown["name"], unknown["status"]) == ("AccessTokenInvalid", 401)


async def test_a_token_in_the_query_is_ours_and_no_part_of_the_key(rig):
    cms, proxy = await serving(rig)
    reply = await proxy.get(f"{NATIVE}{MASTER}/tags?access_token={SITE_TOKEN}")
    assert reply.status == 200
    assert (await get(proxy, "tags")).body == reply.body
    assert [each.raw_path for each in cms.arrived] == [f"{MASTER}/tags"]


async def test_only_the_header_for_locales_is_sent_on_and_keyed(rig):
    cms, proxy = await serving(rig)
    by_locale, spaces = "X-Contentful-Locale-Based-Publishing", "X-Contentful-Resource-Resolution"
    for headers in ({spaces: "e30="}, {}, {by_locale: "true"}):
        assert (await get(proxy, POSTS, **headers)).status == 200
    sent = [(each.headers.get(by_locale), each.headers.get(spaces)) for each in cms.arrived]
    assert sent == [(None, None), ("true", None)]


async def test_a_path_with_no_environment_means_master(rig):
    _, proxy = await serving(rig)
    assert (await get(proxy, "/spaces/space1/entries")).json["total"] == 9
    rig.key_prefix += "-staging"
    cms, proxy = await serving(rig, environment="staging")
    reply = await get(proxy, "/spaces/space1/entries")
    assert reply.status == 403
    assert "sources.cms.environment" in reply.json["message"]
    assert cms.arrived == []


@pytest.mark.parametrize("routes", [[], ["/*"]])
async def test_no_spelling_leaves_the_environment_or_shows_a_draft(rig, routes):
    cms, proxy = await serving(rig, environment="staging", native_routes=routes)
    ours, chance = "/spaces/space1/environments/staging", random.Random(20)
    odd = ["..", "%2e%2e", ".", "", "other", "master", "Environments", "a%2Fb", "a;b", "%00"]
    ends = ["entries", "entries/p1", "assets", "tags", "sync", "Sync", "%73ync", "asset_keys"]
    ends += ["timeline/entries", "TIMELINE/assets", "../master/entries", "entries/..%2Fsync"]
    names = ["access_token", "access%5Ftoken", "access_token[]", "ACCESS_TOKEN", "release[lte]"]
    names += ["timestamp", "+release", "locale", "x%26access_token"]
    for number in range(250):
        parts = [chance.choice(odd) if chance.random() < 0.1 else p for p in ours.split("/")[1:]]
        path = "/".join([*parts[: chance.choice((2, 4, 4, 4))], chance.choice(ends)])
        query = [f"{name}={cms.preview_token}" for name in names if chance.random() < 0.08]
        await get(proxy, f"/{path}?{'&'.join([f'limit={number}', *query])}")
    assert len(cms.arrived) > 15
    for each in cms.arrived:
        assert each.method == "GET"
        assert each.headers["Authorization"] == f"Bearer {cms.token}"
        assert each.raw_path.startswith(f"{ours}/")
        assert each.path.split("/")[5] in ("entries", "assets", "tags")
        assert ".." not in each.path
        assert set(each.query) <= {"limit", "locale", "sys.id[ne]"}


async def test_a_preview_source_may_ask_for_a_timeline(rig):
    cms, proxy = await serving(rig, preview=True)
    await get(proxy, "timeline/entries?release[lte]=r1")
    assert [each.raw_path for each in cms.arrived] == [f"{MASTER}/timeline/entries?release[lte]=r1"]


@pytest.mark.parametrize("route", [POSTS, "entries?sys.id=p1", f"{POSTS}&sys.id[ne]=p0"])
async def test_an_edit_shows_though_the_cdn_keeps_its_old_copy(rig, route):
    cms, proxy = await serving(rig)
    with cms.purges_held_up():
        assert {"Post 1", "Author 1"} <= set(await titles(proxy, route))
        await proxy.publish(cms, "p1", title="Edited")
        assert "Edited" in await titles(proxy, route)
        await proxy.publish(cms, "a1", title="Linked")
        assert "Linked" in await titles(proxy, route)


@pytest.mark.parametrize("include", [0, 1])
async def test_entries_enter_and_leave_a_list(rig, include):
    cms, proxy = await serving(rig)
    route = f"{POSTS}&fields.slug=tea&include={include}"
    assert await titles(proxy, route) == []
    cms.put(post(7, slug="tea"))
    await proxy.deliver(cms.webhook(cms.entries["p7"]))
    assert "Post 7" in await titles(proxy, route)
    await proxy.unpublish(cms, "p7")
    assert await titles(proxy, route) == []


async def test_a_check_finds_an_edit_to_a_linked_entry(rig, advance):
    cms, proxy = await serving(rig, **CHECKED)
    assert "Author 1" in await titles(proxy, POSTS)
    edit(cms, "a1", title="Linked")
    await checked(proxy, advance)
    assert "Linked" in await titles(proxy, POSTS)


@pytest.mark.parametrize("preview", [False, True])
async def test_a_check_finds_changes_to_an_asset_that_no_entry_uses(rig, advance, preview):
    cms, proxy = await serving(rig, preview=preview, **CHECKED)
    assert await titles(proxy, "assets") == ["logo.jpg"]
    cms.put_asset("logo", "new.jpg")
    await checked(proxy, advance)
    assert await titles(proxy, "assets") == ["new.jpg"]
    cms.remove_asset("logo")
    await checked(proxy, advance)
    assert await titles(proxy, "assets") == []


async def test_what_no_check_sees_lasts_ttl(rig, advance):
    cms, proxy = await serving(rig, **CHECKED)
    routes = ("tags/tea", "assets/logo", f"{POSTS}&cursor=true", POSTS)

    async def fetches():
        for route in routes:
            assert (await get(proxy, route)).status == 200
        return [sum(route in each.raw_path for each in cms.arrived) for route in routes[:3]]

    async def are_fetched_again():
        return await fetches() == [2, 2, 2]

    assert await fetches() == [1, 1, 1]
    await checked(proxy, advance)
    assert await eventually(are_fetched_again)
    assert sum(f"{POSTS}&sys.id[ne]" in each.raw_path for each in cms.arrived) == 1


async def test_a_lost_environment_is_a_failure_and_not_an_absence(rig):
    cms, proxy = await serving(rig)
    cms.environment = "renamed"
    reply = await get(proxy, POSTS)
    assert (reply.status, reply.json["sys"]["id"]) == (502, "ServerError")


async def graphql(rig, **source):
    arrived = []

    async def answer(request):
        arrived.append((request.headers["Authorization"], await request.json()))
        return web.json_response({"data": {"calls": len(arrived)}})

    url = str((await rig.raw_server(answer)).make_url("/content/v1"))
    cms, proxy = await serving(rig, native_graphql=True, graphql_url=url, **source)

    async def ask(query, **variables):
        body = {"query": query, "variables": variables}
        return await proxy.request("POST", f"{NATIVE}/graphql", json=body, headers=SITE)

    return cms, proxy, ask, arrived


async def test_graphql_is_cached_until_a_publish(rig, no_rebuilding):
    cms, proxy, ask, arrived = await graphql(rig)
    query = "query($p: Boolean) { postCollection(preview: $p, where: {preview: true}) { total } }"
    assert [(await ask(query, p=False)).json["data"]["calls"] for _ in range(2)] == [1, 1]
    await proxy.publish(cms, "p1", title="Edited")
    assert (await ask(query, p=False)).json["data"]["calls"] == 2
    assert {token for token, _ in arrived} == {f"Bearer {cms.token}"}


@pytest.mark.parametrize("preview", [False, True])
async def test_graphql_shows_drafts_only_on_a_preview_source(rig, preview):
    _, _, ask, arrived = await graphql(rig, preview=preview)
    replies = [
        await ask('{ post(id: "p1", preview: true) { title } }'),
        await ask("query($p: Boolean) { postCollection(preview: $p) { total } }", p=True),
        await ask("query($p: Boolean = true) { postCollection(preview: $p) { total } }"),
        await ask("{ post { ...F } } fragment F on Post { a: author(preview: true) { title } }"),
        await ask('{ postCollection(timeline: {release_lte: "r1"}) { total } }'),
        await ask('query @timeline(where: {release_lte: "r1"}) { postCollection { total } }'),
    ]
    assert [each.status for each in replies] == [200 if preview else 403] * 6
    assert len(arrived) == (6 if preview else 0)


def test_graphql_stays_in_the_region_of_the_space():
    def default(**keys):
        keys |= {"name": "cms", "kind": "contentful", "space_id": "space1"}
        return ContentfulSettings(**keys).default_graphql_url

    assert default() == f"https://graphql.contentful.com/content/v1{MASTER}"
    in_europe = default(base_url="https://cdn.eu.contentful.com")
    assert in_europe == f"https://graphql.eu.contentful.com/content/v1{MASTER}"
