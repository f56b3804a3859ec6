"""Locales, assets, rich text, tags, and the vendor's limits."""

import asyncio
import logging

import pytest

from proxy.cli.checking import check_all
from proxy.config.loading import from_data
from proxy.sources.registry import KINDS
from tests.simulators.contentful_queries import link
from tests.sources.contentful.spaces import PAGE_FIELDS, node, put_entry, put_type, send, space
from tests.support.rig import values
from tests.support.sites import blog


async def test_fallback_follows_the_chain_field_by_field(rig):
    cms = await space(rig, {"it": "en", "es": "it", "de": None})
    put_entry(
        cms,
        "a",
        title={"en": "House", "it": "Casa"},
        slug={"en": "house", "es": ""},
        note={"en": "Old", "it": None},
        code={"en": "H1", "es": "left from when it was localized"},
    )
    for source in ({}, {"languages": ["es", "de"]}):
        proxy = await rig.proxy(cms, source=source)
        content = (await proxy.get("contents/cms:a?exclude=createdAt")).json
        assert values(content, "es") == {"title": "Casa", "slug": "", "note": None, "code": "H1"}
        assert values(content, "de") == {"code": "H1"}


async def test_an_asset_falls_back_apart_from_the_link_to_it(rig):
    cms = await space(rig, {"es": "en"})
    cms.put_asset("a", "flag.jpg", description="A flag")["fields"]["description"]["es"] = "Bandera"
    put_entry(cms, "a", cover={"en": link("Asset", "a")}, parent={"en": link("Entry", "a")})
    reply = await (await rig.proxy(cms)).get("contents/cms:a")
    assert reply.field("parent", "es") == "cms:a"
    assert reply.field("cover", "es") == {
        "name": "flag.jpg",
        "url": "https://images.ctfassets.net/space1/a/flag.jpg",
        "mimeType": "image/jpeg",
        "width": 1200,
        "height": 800,
        "alt": "Bandera",
        "assetId": "a",
        "title": "flag.jpg",
        "description": "Bandera",
        "fileName": "flag.jpg",
        "size": 48_000,
    }


async def test_an_assets_events_refresh_only_the_entries_that_show_it(rig):
    cms = await space(rig)
    put_entry(cms, "shows", gallery={"en": [link("Asset", "other")]})
    put_entry(cms, "other", title={"en": "An entry with the asset's id"})
    proxy = await rig.proxy(cms)

    async def names():
        [gallery] = (await proxy.list("contentType=page&skip=1")).field("gallery")
        return [each["name"] for each in gallery]

    assert await names() == []
    cms.calls.clear()
    for name in ("first.jpg", "second.jpg"):
        await send(proxy, cms, "Asset.publish", cms.put_asset("other", name))
        assert await names() == [name]
    await send(proxy, cms, "Asset.unpublish", cms.remove_asset("other"))
    assert await names() == []
    assert all("sys.id[in]=shows&" in call for call in cms.calls if "/entries" in call)


async def test_rich_text_keeps_its_tree_and_lists_what_it_links_to(rig):
    cms = await space(rig)
    cms.put_asset("photo", "photo.jpg")
    cms.put_asset("menu", "menu.jpg")
    elsewhere = {"sys": {"type": "ResourceLink", "linkType": "Contentful:Entry", "urn": "crn:x"}}
    inline = node("embedded-entry-inline", target=link("Entry", "z"))
    tree = node(
        "document",
        node("unordered-list", node("list-item", node("paragraph", inline))),
        node("embedded-entry-block", target=link("Entry", "about")),
        node("embedded-resource-block", target=elsewhere),
        node("embedded-asset-block", target=link("Asset", "photo")),
        node("heading-1", inline, node("entry-hyperlink", target=link("Entry", "about"))),
        node("blockquote", node("asset-hyperlink", target=link("Asset", "menu"))),
    )
    put_entry(cms, "a", body={"en": tree})
    put_entry(cms, "about", title={"en": "About"}, slug={"en": "about"})
    proxy = await rig.proxy(cms)
    reply = await proxy.get("contents/cms:a")
    assert reply.field("body") == tree
    assert reply.field("body__items") == ["cms:z", "cms:about"]
    assert [each["name"] for each in reply.field("body__images")] == ["photo.jpg"]
    about, menu = reply.field("body__links")
    described = {"id": "cms:about", "entryId": "about", "type": "page", "name": "About"}
    assert about == described | {"slug": "about"}
    assert menu["url"].endswith("/menu.jpg")

    await send(proxy, cms, "Entry.publish", put_entry(cms, "about", slug={"en": "about-us"}))
    assert (await proxy.get("contents/cms:a")).field("body__links")[0]["slug"] == "about-us"


async def test_a_link_reveals_nothing_of_a_type_that_is_not_served(rig):
    cms = await space(rig)
    put_type(cms, "memo", PAGE_FIELDS)
    put_entry(cms, "m", "memo", title={"en": "Secret"}, slug={"en": "secret"})
    put_entry(cms, "a", body={"en": node("entry-hyperlink", target=link("Entry", "m"))})
    proxy = await rig.proxy(cms, source={"types": ["page"]})
    assert (await proxy.list()).field("body__links") == [[{"id": "cms:m", "entryId": "m"}]]


async def test_tags_have_names_and_can_be_filtered(rig):
    cms = await space(rig)
    cms.tags["tea"] = "Green tea"
    put_entry(cms, "a")["metadata"] = {"tags": [link("Tag", "tea")]}
    del put_entry(cms, "empty")["fields"]
    proxy = await rig.proxy(cms)
    reply = await proxy.list("fields.metadata__tags=tea")
    assert reply.field("metadata__tags") == [[{"name": "Green tea", "codename": "tea"}]]
    assert (await proxy.get("contents/cms:empty")).json["name"] == "empty"


async def test_the_vendors_fields_keep_their_names(rig):
    cms = await space(rig)
    own = {"createdAt": {"en": "1066"}, "body__items": {"en": "mine"}}
    put_type(cms, "page", PAGE_FIELDS | {name: {"type": "Symbol"} for name in own})
    embed = node("embedded-entry-block", target=link("Entry", "b"))
    entry = put_entry(cms, "a", body={"en": embed}, **own)
    reply = await (await rig.proxy(cms)).get("contents/cms:a?exclude=body")
    assert values(reply.json) == {
        "createdAt": "1066",
        "createdAt_": entry["sys"]["createdAt"],
        "body__items": "mine",
        "body__items_": ["cms:b"],
    }


async def test_pages_shrink_to_fit_an_answer_and_grow_again(rig):
    cms = await space(rig, max_answer_bytes=70_000)
    for number in range(600):
        put_entry(cms, f"e{number:03}", note={"en": "x" * (20_000 if number < 12 else 10)})
    proxy = await rig.proxy(cms)
    assert (
        len((await proxy.list("id[in]=" + ",".join(f"cms:e{n:03}" for n in range(12)))).ids) == 12
    )
    assert len((await proxy.list("sort=lastUpdate:asc&take=600")).ids) == 600
    assert len(cms.calls) < 100


async def test_an_entry_over_the_cap_fails_by_name(rig):
    cms = await space(rig, max_answer_bytes=7_000)
    put_entry(cms, "a", note={"en": "x" * 8_000})
    reply = await (await rig.proxy(cms)).list()
    assert reply.status == 502
    assert "7 MB" in reply.error["message"]


async def test_a_removal_that_an_addition_hides_loses_no_row(rig):
    cms = await rig.cms("contentful", blog(1005))
    proxy = await rig.proxy(cms)
    async with cms.stall(lambda call: "order=sys.createdAt" in call, times=1) as first_page:
        listing = asyncio.create_task(proxy.list("contentType=post"))
        await first_page.reached.wait()
        for number in range(3):
            cms.remove(f"p{number}")
            put_entry(cms, f"new{number}", "post")
    assert set((await listing).field("rank")) >= set(range(3, 1005))


async def test_long_ids_are_asked_for_in_urls_that_fit(rig):
    cms = await space(rig)
    keys = [f"{number:x>64}" for number in range(230)]
    for key in keys:
        cms.put_asset(key, "a.jpg")
    put_entry(cms, "a", gallery={"en": [link("Asset", key) for key in keys]})
    gallery = (await (await rig.proxy(cms)).get("contents/cms:a")).field("gallery")
    assert [each["assetId"] for each in gallery] == keys


async def test_the_rate_limit_header_is_obeyed(rig):
    cms = await rig.cms("contentful", blog())
    proxy = await rig.proxy(cms)
    cms.fail(429, headers={"X-Contentful-RateLimit-Reset": "90"}, times=1)
    cms.calls.clear()
    for key in ("p0", "p1"):
        reply = await proxy.get(f"contents/cms:{key}")
        assert reply.status == 503
        assert 60 < int(reply.headers["Retry-After"]) <= 90
    assert len(cms.calls) == 1


@pytest.mark.parametrize(
    ("keys", "origin", "rate"),
    [
        ({}, "https://cdn.contentful.com", 55),
        ({"preview": True}, "https://preview.contentful.com", 14),
        ({"preview": True, "rate_limit": 20}, "https://preview.contentful.com", 20),
    ],
)
def test_preview_has_its_own_host_and_rate_limit(keys, origin, rate):
    source = {"kind": "contentful", "space_id": "s", "token": "t"} | keys
    config = {
        "clients": [{"token": "client-token", "sources": ["cms"]}],
        "sources": {"cms": source},
    }
    settings = from_data(config, KINDS).sources["cms"]
    assert (settings.origin, settings.rate_limit) == (origin, rate)


async def test_a_new_field_locale_or_tag_refreshes_the_schema(rig):
    cms = await space(rig)
    cms.put_asset("photo", "photo.jpg")
    proxy = await rig.proxy(cms)
    await proxy.warm()

    async def published(tags=(), **fields):
        entry = put_entry(cms, "a", **fields)
        entry["metadata"] = {"tags": [link("Tag", each) for each in tags]}
        await send(proxy, cms, "Entry.publish", entry)
        return await proxy.get("contents/cms:a")

    put_type(cms, "page", PAGE_FIELDS | {"hero": PAGE_FIELDS["cover"]})
    assert (await published(hero={"en": link("Asset", "photo")})).field("hero")["width"] == 1200
    cms.locales.append({"code": "fr", "default": False, "fallbackCode": None})
    assert (await published(title={"fr": "Thé"})).field("title", "fr") == "Thé"
    cms.tags["tea"] = "Tea"
    assert (await published(["tea"])).field("metadata__tags")[0]["name"] == "Tea"


async def test_a_removed_type_does_not_fail_the_source(rig):
    cms = await space(rig)
    for query in ("", "&fields.slug=a", "&sort=lastUpdate:desc&take=1"):
        put_type(cms, "old", PAGE_FIELDS)
        proxy = await rig.proxy(cms, cache={"key_prefix": f"{rig.key_prefix}{len(query)}"})
        del cms.types["old"]
        assert (await proxy.list(f"contentType=old{query}")).ids == []


async def test_all_types_and_locales_are_read_in_one_pass(rig):
    cms = await rig.cms("contentful", blog(languages=("en", "es", "de")))
    proxy = await rig.proxy(cms)
    assert len((await proxy.list()).ids) == 16
    assert sum("locale=" in call for call in cms.calls) == 1


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ({"token": "wrong"}, "Content Delivery API token"),
        ({"environment": "staging"}, "access to that environment"),
        ({"languages": ["en-GB"]}, "has no locale en-GB"),
    ],
)
async def test_check_says_what_to_fix(rig, capsys, mistake, advice):
    cms = await rig.cms("contentful", blog(1))
    try:
        assert not await check_all(from_data(rig.config(cms, source=mistake), KINDS))
    finally:
        logging.disable(logging.NOTSET)
    assert advice in capsys.readouterr().out
