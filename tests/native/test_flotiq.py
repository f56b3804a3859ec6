"""Flotiq's own API through the proxy."""

import re
from dataclasses import replace
from functools import partial

import pytest

from proxy.demo.site import FieldModel, Site
from tests.support.native_site import DRAFT, PREFIX, NativeSite, name_in_php
from tests.support.sdks import SITE_TOKEN
from tests.support.sites import post

SDK = "@flotiq/flotiq-api-sdk"
POSTS = "/api/v1/content/post"
SEARCH = "/api/v1/search?q=*&content_type[]=post"


@pytest.fixture
async def site(rig):
    return await NativeSite.start(rig, "flotiq")


def put_photo(cms):
    cms.put_object("_media", {"id": "_media-rye", "fileName": "rye loaf.jpg"})


async def test_the_sdk_gives_the_same_results_as_direct(site):
    put_photo(site.cms)
    through = await site.sdk(SDK).through(site.proxy, "reads")
    assert SITE_TOKEN not in repr(site.arrivals)
    assert through == await site.sdk(SDK).direct("reads")
    assert [page["count"] for page in through["pages"]] == [5, 5, 2]
    assert through["hydrated"]["author"][0]["team"][0]["title"] == "Team"
    assert [through[name]["count"] for name in ("filtered", "found", "foundInTwo")] == [1, 1, 4]
    assert through["missing"]["code"] == 404
    assert list(through["invalid"]) == ["limit"]


async def test_the_sdk_raises_our_errors(site):
    errors = await site.sdk(SDK).through(site.proxy, "refusals")
    assert "_webhooks" in errors["system"]["message"]
    assert "content_type[]" in errors["search"]["message"]
    assert [each["code"] for each in errors.values()] == [403, 403, 405]
    assert (await site.sdk(SDK).through(site.proxy, "firstError", "wrong"))["code"] == 401
    assert site.arrivals == []


async def test_a_media_url_is_redirected_to_the_vendor_and_needs_no_token(rig, site):
    put_photo(site.cms)
    url = await site.sdk(SDK).through(site.proxy, "mediaUrl")
    target = url.removeprefix(site.proxy.url).replace(" ", "%20")
    reply = await site.proxy.get(f"{target}?auth_token={SITE_TOKEN}")
    path = "/image/200x0/_media-rye/rye%20loaf.jpg"
    assert (reply.status // 100, reply.headers["Location"]) == (3, site.cms.url + path)
    assert (await (await rig.client(site.cms.url)).get(path)).body == b"_media-rye"
    for other in ("/image/0x0/../../api", "/image/0x0/%2e%2e/a", "/image//a.example", "/image/a/b"):
        assert "Location" not in (await site.proxy.get(PREFIX + other)).headers


@pytest.mark.parametrize("native_routes", [[], ["/api/v1/*"]])
async def test_only_reads_of_public_user_content_arrive(rig, native_routes):
    site = await NativeSite.start(rig, "flotiq", native_routes=native_routes)
    bodies = await site.probe(
        1,
        paths=[
            *(POSTS + end for end in ("", "/p1", "/p99", "/removed", "/p1/publish")),
            *("/api/v1/content/_media", "/api/v1/search", "/api/v1/search"),
        ],
        words=["_webhooks", "removed", "publish", "unpublish", "archive", "version", "graphql"],
        parameters=[
            *["q=*&content_type[]=post"] * 4,
            *("q=*", "hydrate=2", "page=2", f"auth_token={SITE_TOKEN}", "auth.token=other"),
            *("auth[token=other", "%20auth_token=other", "auth_token[]=other", "_method=DELETE"),
            *("content_type[]=_webhooks", "content_type[0]=_webhooks", "content.type[]=_webhooks"),
            *("content_type=", "content_type[]", "content_type[]=post,_webhooks"),
        ],
        headers={"X-Mode": "preview", "X-Visibility": "all", "X-Auth-Token": SITE_TOKEN},
    )
    assert DRAFT not in bodies
    assert site.cms.webhook_secret not in bodies
    for arrival in site.arrivals:
        assert arrival.headers == {"x-auth-token": site.cms.token, "x-visibility": "public"}
        parameters = [(name_in_php(name), value) for name, value in arrival.parameters]
        assert not {"auth_token", "_method"} & dict(parameters).keys()
        if arrival.path == "/api/v1/search":
            assert {value for name, value in parameters if name == "content_type"} == {"post"}
        elif native_routes and not arrival.path.startswith("/api/v1/content/"):
            assert not re.search("/(graphql|(un)?publish|archive|version)", arrival.path.lower())
        else:
            assert re.fullmatch("/api/v1/content/(post|_media)(/(?!removed$)[^/]+)?", arrival.path)


async def test_a_search_cannot_push_its_types_past_what_php_reads(site):
    reply = await site.get(f"/api/v1/search?q=*&{'a&' * 1000}content_type[]=post")
    assert reply.status // 100 == 4
    assert site.arrivals == []


async def test_hydrate_does_not_show_a_system_object(site):
    links = [
        {"type": "internal", "dataUrl": f"/api/v1/content/{target}"}
        for target in ("_webhooks/hook", "author/a1")
    ]
    site.cms.put_object("post", {"id": "odd", "author": links})
    for _ in ("fetched", "cached"):
        hook, author = (await site.get(f"{POSTS}/odd?hydrate=1")).json["author"]
        assert (hook, author["title"]) == (links[0], "Author 1")


async def test_a_type_made_after_discovery_is_served(site, advance):
    cms = site.cms
    cms.definitions["shop"] = cms.definitions["team"] | {"id": "shop", "name": "shop"}
    cms.put_object("shop", {"id": "s1", "title": "Corner"})
    advance(61)
    assert "Corner" in await site.text("/api/v1/content/shop")


async def test_a_preview_source_shows_drafts(rig):
    site = await NativeSite.start(rig, "flotiq", preview=True)
    assert DRAFT in await site.text(f"{POSTS}/p99")


async def test_edits_show_in_the_answers_that_depend_on_them(site):
    entering = POSTS + '?filters={"title":{"type":"equals","filter":"Rye"}}'.replace('"', "%22")
    one, hydrated = f"{POSTS}/P1", [f"{POSTS}?hydrate=2", f"{POSTS}/p2?hydrate=2"]
    for target in (entering, one, SEARCH, *hydrated):
        assert "Rye" not in await site.text(target)
    assert (await site.get(f"{POSTS}/p50")).status == 404

    await site.proxy.publish(site.cms, "p1", title="Rye")
    await site.shows("Rye", entering, one, SEARCH)
    await site.proxy.publish(site.cms, "t0", title="Millers")
    await site.shows("Millers", *hydrated)
    await site.publish(post(50))
    await site.shows("Post 50", f"{POSTS}/p50")


async def test_an_edit_leaves_other_answers_alone(site):
    others = [POSTS, f"{POSTS}?hydrate=1", "/api/v1/content/author/a1"]
    for target in ("/api/v1/content/team", *others):
        await site.text(target)
    await site.proxy.publish(site.cms, "t0", title="Millers")
    await site.shows("Millers", "/api/v1/content/team")
    for target in others:
        await site.text(target)
        assert site.calls_for(target) == 1


async def test_an_edit_to_media_shows_after_ttl(rig, advance):
    # A check reads the ten latest objects, with their media.
    entries = [replace(post(0), values={"photo": "rye.jpg"}), *map(post, range(1, 15))]
    content = Site({"post": {"photo": FieldModel("image")}}, entries)
    site = await NativeSite.start(rig, "flotiq", content=content)
    rename = partial(site.cms.put_object, "_media", {"id": "_media-rye", "fileName": "spelt.jpg"})
    targets = ["/api/v1/content/_media/_media-rye", f"{POSTS}/p0?hydrate=1"]
    await site.shows_after_ttl(advance, "spelt.jpg", rename, *targets)
