import json

import pytest

from proxy.config.loading import from_data
from proxy.config.problems import ConfigError
from proxy.demo.simulators.base import Delivery
from proxy.sources.registry import KINDS
from proxy.sources.wordpress.markup import plain_text, stable_html
from tests.simulators.wordpress import Registered
from tests.sources.wordpress.magazine import FIRST_FILE, Magazine, body
from tests.support.rig import values

PREVIEW = {"source": {"preview": True}, "clients": [{"token": "drafts", "sources": ["cms"]}]}
AS_PREVIEW = {"Authorization": "Bearer drafts"}


@pytest.fixture
async def site(rig):
    return await Magazine.of(rig)


async def fields_of(proxy, vendor_id, query=""):
    return values((await proxy.get(f"contents/cms:{vendor_id}?{query}")).json)


async def send(proxy, cms, *changes):
    event = json.dumps({"sender": "cms-proxy-webhook", "changes": changes}).encode()
    reply = await proxy.deliver(Delivery({"X-Webhook-Secret": cms.webhook_secret}, event))
    assert reply.status == 202
    return reply.json


async def test_a_post_s_fields(rig, site):
    title = {"rendered": "Ana&#8217;s <em>rye</em> &#038; more"}
    site.change("post", 1, title=title, slug="a%c3%b1o", categories=[3, 1])
    details = {"width": 64, "height": 48, "sizes": {"small": {"source_url": "/s.jpg", "width": 4}}}
    site.change("attachment", FIRST_FILE + 1, alt_text="Rye", media_details=details)
    proxy = await rig.proxy(site.cms)
    [post] = (await proxy.list("fields.slug=a%C3%B1o&fields.date=2026-01-01T00:01:00Z")).json
    assert post["name"] == "Ana’s rye & more"
    assert {
        "slug": "año",
        "date": "2026-01-01T01:01:00+01:00",
        "date_gmt": "2026-01-01T00:01:00.000Z",
        "meta": {},
        "author": "cms:user:1",
        "categories": ["cms:category:3", "cms:category:1"],
    }.items() <= values(post).items()
    assert {
        "name": "1.jpg",
        "url": f"{site.cms.url}/uploads/1.jpg",
        "mimeType": "image/jpeg",
        "width": 64,
        "height": 48,
        "alt": "Rye",
        "sizes": {"small": {"url": f"{site.cms.url}/s.jpg", "width": 4, "height": None}},
    }.items() <= values(post)["featured_media"].items()
    assert "parent" not in await fields_of(proxy, "category:1")


async def test_relations_in_custom_fields(rig, site):
    site.cms.registered["post"].properties["acf"] = {"type": "object"}
    sections = [{"by": {"ID": 1}, "photo": FIRST_FILE + 2}, {"by": False, "photo": 999}]
    acf = {"sections": sections, "next": "4", "previous": ""}
    site.change("post", 1, meta={"related": [3, 2]}, acf=acf)
    relations = {
        "post.meta.related": "post",
        "post.acf.sections.by": "user",
        "post.acf.sections.photo": "attachment",
        "post.acf.next": "post",
        "post.acf.previous": "post",
    }
    proxy = await rig.proxy(site.cms, source={"relations": relations})
    post = await fields_of(proxy, "post:1", "includeRelatedContent=1")
    assert post["meta"] == {"related": [3, 2]}
    assert post["acf"] == {"sections": sections, "next": "4"}
    assert [each["name"] for each in post["meta__related"]] == ["Post 3", "Post 2"]
    assert [each["name"] for each in post["acf__sections__by"]] == ["Ana"]
    assert [each["name"] for each in post["acf__sections__photo"]] == ["2.jpg"]
    assert post["acf__next"]["name"] == "Post 4"
    assert "acf__previous" not in post
    assert (await fields_of(proxy, "post:2"))["meta__related"] == []


async def test_protected_posts_and_hidden_or_broken_files_are_left_out(rig, site):
    site.change("post", 1, content=body("", protected=True))
    site.change("post", 2, status="draft")
    site.change("attachment", FIRST_FILE + 3, post=2)
    site.change("attachment", FIRST_FILE + 4, source_url=False)
    proxy = await rig.proxy(site.cms)
    assert (await proxy.get("contents/cms:post:1")).status == 404
    posts = await proxy.list("contentType=post")
    assert posts.field("title") == ["Post 3", "Post 4", "Post 5"]
    assert [bool(cover) for cover in posts.field("featured_media")] == [False, False, True]


async def test_a_type_that_is_not_public_is_served_only_by_name(rig, site):
    site.cms.registered["post"].public = False
    assert (await (await rig.proxy(site.cms)).get("contents/cms:post:1")).status == 404
    named = await rig.proxy(site.cms, source={"types": ["post"]})
    assert (await named.get("contents/cms:post:1")).status == 200


async def test_a_site_that_hides_its_users_is_served_without_them(rig, site):
    site.cms.closed_routes.add("/wp/v2/users")
    proxy = await rig.proxy(site.cms)
    assert len((await proxy.list()).ids) == 8
    assert (await fields_of(proxy, "post:1", "includeRelatedContent=1"))["author"] == "cms:user:1"


async def test_a_type_named_user_is_told_from_the_users(rig, site):
    posts = site.cms.registered["post"]
    site.cms.registered["user"], accounts = (
        Registered("post", "/wp/v2/members", posts.properties),
        site.cms.registered["user"],
    )
    site.cms.registered["account"] = accounts
    proxy = await rig.proxy(site.cms)
    types = [each["name"] for each in (await proxy.get("project")).json["contentTypes"]]
    assert sorted(types) == ["category", "post", "user", "user_"]
    change = {"kind": "post", "type": "user", "id": 7, "status": "publish", "was": []}
    assert (await send(proxy, site.cms, change))["ids"] == ["cms:user_:7"]


async def test_a_preview_with_a_wrong_password_fails(rig, site):
    wrong = PREVIEW | {"source": {"preview": True, "token": "editor:wrong"}}
    reply = await (await rig.proxy(site.cms, **wrong)).get("contents", **AS_PREVIEW)
    assert reply.status == 502
    assert "'cms' refused the proxy's credentials" in reply.error["message"]


async def test_a_draft_s_webhook_concerns_only_a_preview(rig, site):
    saved = {"kind": "post", "type": "post", "id": 1, "status": "draft", "was": ["draft"]}
    menu = {"kind": "post", "type": "wp_navigation", "id": 9, "status": "publish", "was": []}
    site.cms.registered["wp_navigation"] = Registered("post", "/wp/v2/navigation", {}, public=False)
    published, preview = await rig.proxy(site.cms), await rig.proxy(site.cms, **PREVIEW)
    assert await send(published, site.cms, saved, menu) == {"everything": False, "ids": []}
    assert (await send(preview, site.cms, saved))["ids"] == ["cms:post:1"]


async def test_a_file_s_webhook_refetches_only_the_posts_that_show_it(rig, site):
    site.change("post", 4, content=body(f'<img class="wp-image-{FIRST_FILE + 2}">'))
    proxy = await rig.proxy(site.cms)
    await proxy.warm()
    site.change("attachment", FIRST_FILE + 2, alt_text="New")
    site.cms.calls.clear()
    await send(proxy, site.cms, {"kind": "media", "id": FIRST_FILE + 2})
    covers = (await proxy.list("contentType=post")).field("featured_media")
    assert [cover.get("alt") for cover in covers] == [None, "New", None, None, None]
    assert len(site.cms.calls) == 2
    assert "include=2,4&" in site.cms.calls[0]


async def test_the_newest_are_right_in_the_hour_that_the_clocks_repeat(rig):
    site = await Magazine.of(rig, posts=30)
    for number in range(2, 31):
        summer = {"modified": f"2026-10-25T02:{number + 20}:00"}
        site.change("post", number, modified_gmt=f"2026-10-25T00:{number + 20}:00", **summer)
    site.change("post", 1, modified="2026-10-25T02:05:00", modified_gmt="2026-10-25T01:05:00")
    site.change("post", 2, modified="2026-10-25T03:05:00", modified_gmt="2026-10-25T02:05:00")
    proxy = await rig.proxy(site.cms)
    newest = await proxy.list("contentType=post&sort=lastUpdate:desc&take=2")
    assert newest.ids == ["cms:post:2", "cms:post:1"]


@pytest.mark.parametrize(
    ("html", "text"),
    [("a < b &amp; c > d", "a < b & c > d"), ("&lt;b&gt;", "<b>"), ("One<br />\ntwo", "One two")],
)
def test_titles_as_plain_text(html, text):
    assert plain_text(html) == text


@pytest.mark.parametrize(
    "html",
    [
        '<figure class="wp-block-gallery wp-block-gallery-{0}"><i class="wp-block-gallery-{1}">',
        '<label for="wp-block-search__input-{0}"><input id="wp-block-search__input-{0}">',
        '<div class="wp-container-core-columns-is-layout-{0} is-style-outline--{0}">',
        "<style>\t#gallery-{0} img {{}}</style><div id='gallery-{0}' class='galleryid-8'>",
        '<video class="wp-video-shortcode" id="video-8-{0}"><source type="" src="a.mp4?_={0}" />',
    ],
)
def test_counters_start_from_one(html):
    assert stable_html(html.format(41, 47)) == html.format(1, 2)


def test_what_only_looks_like_a_counter_stays():
    html = (
        '<p id="modal-4">Use wp-container-5 or <a href="/wp-block-gallery-6">this</a></p>'
        '<img alt="" src="wp-container-7.png" class="is-style-columns-3">'
    )
    assert stable_html(html) == html


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"preview": True}, "token"),
        ({"preview": True, "token": "abcd efgh"}, "user:application password"),
        ({"relations": {"related": "post"}}, "type.meta.key"),
    ],
)
def test_bad_settings_say_what_to_write(keys, message):
    source = {"kind": "wordpress", "base_url": "https://example.com"} | keys
    with pytest.raises(ConfigError, match=message):
        from_data({"server": {"public": True}, "sources": {"blog": source}}, KINDS)


async def test_a_new_taxonomy_is_a_relation_from_the_first_post_that_has_it(rig, site):
    proxy = await rig.proxy(site.cms)
    await proxy.warm()
    site.cms.registered["post_tag"] = Registered("term", "/wp/v2/tags", {})
    site.cms.registered["post"].taxonomies += ("post_tag",)
    site.cms.registered["post"].properties["tags"] = {"type": "array"}
    site.change("post", 1, tags=[8])
    await send(proxy, site.cms, {"kind": "post", "type": "post", "id": 1, "status": "publish"})
    await proxy.shows("contents/cms:post:1", "tags", ["cms:post_tag:8"])


async def test_a_plugin_s_field_that_no_schema_has_is_kept_and_costs_nothing_later(rig, site):
    site.change("post", 1, seo={"title": "Rye"})
    proxy = await rig.proxy(site.cms)
    await proxy.warm()
    site.cms.calls.clear()
    site.change("post", 1, seo={"title": "Spelt"})
    await send(proxy, site.cms, {"kind": "post", "type": "post", "id": 1, "status": "publish"})
    assert (await fields_of(proxy, "post:1"))["seo"] == {"title": "Spelt"}
    assert len(site.cms.calls) == 2


@pytest.mark.parametrize("event", [b"post_id=2", b'{"post": {"ID": 2}}'])
async def test_another_plugin_s_webhook_finds_the_edit_with_no_crawl(rig, site, event):
    proxy = await rig.proxy(site.cms)
    await proxy.warm()
    site.change("post", 2, title={"rendered": "Edited"})
    site.cms.calls.clear()
    await proxy.deliver(Delivery({"X-Webhook-Secret": site.cms.webhook_secret}, event))
    assert (await fields_of(proxy, "post:2"))["title"] == "Edited"
    assert all(
        "_fields=" in call or "include=" in call for call in site.cms.calls if "page=" in call
    )
