"""Paths, dates, custom fields and languages, and values that a plugin has bent."""

import pytest
from aiohttp import web

from tests.sources.traits.wordpress import TOO_DEEP
from tests.sources.wordpress.magazine import FIRST_FILE, Magazine
from tests.support.rig import values

HOME = "https://wordpress.example"
OPTIONAL = ["string", "null"]
DAY = {"type": OPTIONAL, "description": "A `Ymd` formatted date string."}
ACF = {
    "price": {"type": ["number", "null"]},
    "note": {"type": OPTIONAL},
    "day": DAY,
    "starts": {"type": OPTIONAL, "description": "A `Y-m-d H:i:s` formatted date string."},
    "sessions": {"type": ["array", "null"], "items": {"properties": {"day": DAY}}},
    "sections": {
        "type": ["array", "null"],
        "items": {
            "oneOf": [
                {"properties": {"acf_fc_layout": {"pattern": "^event$"}, "when": DAY}},
                {
                    "properties": {
                        "acf_fc_layout": {"pattern": "^code$"},
                        "when": {"type": OPTIONAL},
                    }
                },
            ]
        },
    },
}


@pytest.fixture
async def site(rig):
    return await Magazine.of(rig)


async def first_post(rig, site, **source):
    reply = await (await rig.proxy(site.cms, source=source)).get("contents/cms:post:1")
    assert reply.status == 200, reply.body
    return reply.json


@pytest.mark.parametrize(
    ("home", "link", "path"),
    [
        (HOME, f"{HOME}/about/team", "/about/team/"),
        (HOME, f"{HOME}/2026/a%c3%b1o/", "/2026/año/"),
        (HOME, HOME, "/"),
        (HOME, f"{HOME}/about/?lang=fr#top", "/about/"),
        (HOME, "/relative/", "/relative/"),
        (f"{HOME}/blog", f"{HOME}/blog/blog/rye/", "/blog/rye/"),
        (f"{HOME}/blog/", f"{HOME}/blog", "/"),
        (f"{HOME}/blog", "https://frontend.example/blogroll/", "/blogroll/"),
        (HOME, f"{HOME}/?p=1", None),
        (f"{HOME}/blog", f"{HOME}/blog/index.php?p=1", None),
        (HOME, "http://[", None),
        (HOME, False, None),
    ],
)
async def test_a_path_starts_at_the_site_s_root(rig, site, home, link, path):
    site.cms.about["home"] = home
    site.change("post", 1, link=link)
    assert values(await first_post(rig, site)).get("path") == path


async def test_a_site_s_own_path_field_keeps_its_name(rig, site):
    site.cms.registered["post"].properties["path"] = {"type": "string"}
    site.change("post", 1, link=f"{HOME}/rye/", path="theirs")
    post = values(await first_post(rig, site))
    assert (post["path"], post["path_"]) == ("theirs", "/rye/")


@pytest.mark.parametrize(
    ("local", "utc", "written"),
    [
        ("1899-06-01T12:00:00", "1899-06-01T12:14:44", "1899-06-01T12:14:44.000Z"),
        ("1930-06-01T12:00:00", "1930-06-01T10:40:28", "1930-06-01T10:40:28.000Z"),
        ("0800-12-25T12:00:00", "0800-12-25T12:00:00", "0800-12-25T12:00:00+00:00"),
        ("2026-07-01T12:00:00", None, "2026-07-01T12:00:00+02:00"),
        ("-0001-11-30T00:00:00", "-0001-11-30T00:00:00", None),
        ("1 June 2026", "2026-06-01T10:00:00", "1 June 2026"),
    ],
)
async def test_a_date_is_rfc_3339_or_stays_as_it_came(rig, site, local, utc, written):
    site.cms.about["timezone_string"] = "Europe/Madrid"
    site.change("post", 1, date=local, date_gmt=utc)
    assert values(await first_post(rig, site))["date"] == written


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("title", "Plain", "short-text"),
        ("title", {"en": "Rye"}, "json"),
        ("title", 1984, "number"),
        ("content", "<p>Plain</p>", "long-text"),
        ("content", [{"blockName": "core/paragraph"}], "json"),
        ("guid", "urn:1", "short-text"),
        ("slug", 404, "number"),
        ("date", 1767225600, "number"),
        ("featured_media", f"{HOME}/rye.jpg", "short-text"),
        ("featured_media", {"id": FIRST_FILE + 1, "src": "rye.jpg"}, "json"),
        ("author", "Ana", "short-text"),
        ("author", {"id": 1, "name": "Ana"}, "json"),
        ("categories", ["News", 2], "json"),
        ("meta", "none", "json"),
    ],
)
async def test_a_value_in_another_shape_is_kept(rig, site, name, value, kind):
    site.change("post", 1, **{name: value})
    [field] = [each for each in (await first_post(rig, site))["fields"] if each["name"] == name]
    assert (field["value"], field["type"]) == (value, kind)


async def test_an_object_is_a_relation_if_the_config_says_so(rig, site):
    site.change("post", 1, author={"id": 1, "name": "Ana"})
    post = await first_post(rig, site, relations={"post.author": "user"})
    assert values(post)["author"] == "cms:user:1"


async def test_a_file_in_another_shape_is_still_a_cover(rig, site):
    details = {"sizes": {"odd": {"source_url": "http://["}, "none": []}, "width": "8"}
    site.change("attachment", FIRST_FILE + 1, title="Rye", caption=None, media_details=details)
    cover = values(await first_post(rig, site))["featured_media"]
    assert (cover["title"], cover["width"], list(cover["sizes"])) == ("Rye", 8, ["odd"])


@pytest.mark.parametrize("is_warm", [False, True])
async def test_with_the_media_library_closed_a_cover_is_its_number(rig, site, is_warm):
    proxy = await rig.proxy(site.cms)
    if is_warm:
        await proxy.list("contentType=category")
    site.cms.closed_routes.add("/wp/v2/media")
    covers = (await proxy.list("contentType=post&take=2")).field("featured_media")
    assert covers == [FIRST_FILE + 1, FIRST_FILE + 2]


@pytest.fixture
def with_acf(site):
    site.cms.about["timezone_string"] = "Europe/Madrid"
    site.cms.registered["post"].properties["acf"] = {"type": "object", "properties": ACF}


@pytest.mark.usefixtures("with_acf")
async def test_custom_fields_are_typed_at_any_depth_and_unset_ones_are_missing(rig, site):
    link = {"title": "Go", "url": "/go", "target": ""}
    sections = [{"acf_fc_layout": each, "when": "20260301"} for each in ("event", "code")]
    acf = {"price": "4.5", "note": "", "day": "20261399", "starts": "2026-07-01 14:30:00"}
    acf |= {"sessions": [{"day": "20260302"}, {"day": None}], "sections": sections}
    site.change("post", 1, acf=acf | {"link": link, "free": False, "none": 0, "topics": []})
    assert values(await first_post(rig, site))["acf"] == {
        "price": 4.5,
        "day": "20261399",
        "starts": "2026-07-01T14:30:00+02:00",
        "sessions": [{"day": "2026-03-02"}, {}],
        "sections": [sections[0] | {"when": "2026-03-01"}, sections[1]],
        "link": link,
        "free": False,
        "none": 0,
    }


@pytest.mark.usefixtures("with_acf")
async def test_custom_fields_filter_sort_and_are_searched(rig, site):
    site.change("post", 1, acf={"price": "", "day": "20260301", "starts": "2026-07-01 01:00:00"})
    site.change("post", 2, acf={"price": 10, "day": "20261225", "starts": "2026-07-01 03:00:00"})
    sections = [{"acf_fc_layout": "code", "when": "<p>At <b>sun</b>rise</p>"}]
    site.change("post", 3, acf={"price": 9, "day": "", "sections": sections})
    proxy = await rig.proxy(site.cms)
    for query, numbers in {
        "fields.acf.price[lt]=10": [3],
        "sort=fields.acf.price:asc&take=2": [3, 2],
        "fields.acf.day[gte]=2026-12-24": [2],
        "fields.acf.day=2026-03-01": [1],
        "fields.acf.starts[lt]=2026-07-01T00:00:00Z": [1],
        "search=sunrise": [3],
        "search=code": [],
    }.items():
        found = await proxy.list(f"contentType=post&{query}")
        assert found.ids == [f"cms:post:{each}" for each in numbers], query


@pytest.mark.parametrize("is_described", [True, False])
async def test_whole_posts_and_users_in_custom_fields_become_ids(rig, site, is_described):
    if is_described:
        site.cms.registered["post"].properties["acf"] = {"type": "object"}
    draft = {"ID": 7, "post_status": "draft", "post_password": "secret"}
    acf = {"rows": [{"see": [draft]}], "host": {"ID": 1, "user_email": "ana@example.test"}}
    site.change("post", 1, acf=acf)
    site.change("attachment", FIRST_FILE + 1, acf=acf)
    post = values(await first_post(rig, site))
    assert post["acf"] == post["featured_media"]["acf"] == {"rows": [{"see": [7]}], "host": 1}


async def test_with_polylang_pro_and_listed_languages(rig, site):
    site.cms.registered["post"].properties |= {"lang": {}, "translations": {"type": "object"}}
    group = {"en": 1, "fr": 2, "de": 3}
    for code, number in group.items():
        site.change("post", number, lang=code, translations=group)
    site.change("post", 3, status="draft")
    site.change("post", 4, lang=False, translations=[])
    source = {"languages": ["en", "fr"], "language_map": {"fr": "fr-FR"}}
    proxy = await rig.proxy(site.cms, source=source | {"multilingual": True})
    french = (await proxy.list("contentType=post&language=fr-FR&format=flat")).json
    assert [(each["_name"], each["_language"], each["translations"]) for each in french] == [
        ("Post 2", "fr-FR", ["cms:post:1"]),
        ("Post 4", "fr-FR", []),
        ("Post 5", "fr-FR", []),
    ]
    released = await rig.proxy(site.cms, source=source)
    first, *others = (await released.list("contentType=post&language=fr-FR&format=flat")).json
    assert (first["lang"], first["translations"], len(others)) == ("en", group, 3)


async def test_a_type_of_which_no_row_can_be_read_is_an_error_and_not_empty(rig):
    site = await Magazine.of(rig, posts=2)
    for number in (1, 2):
        site.change("post", number, template=TOO_DEEP)
    proxy = await rig.proxy(site.cms)
    await proxy.admin("warm")
    posts, everything = await proxy.list("contentType=post"), await proxy.list()
    assert (posts.status, len(everything.ids)) == (502, 4)
    assert "could not give cms:post:1, cms:post:2" in posts.error["message"]


@pytest.mark.parametrize("content", ["", {"rendered": ""}])
async def test_a_protected_post_is_left_out_though_a_filter_hides_that_it_is(rig, site, content):
    site.change("post", 1, content=content)
    site.change("post", 2, content=content, password="secret")
    proxy = await rig.proxy(site.cms)
    assert (await proxy.get("contents/cms:post:2")).status == 404
    assert (await proxy.list("contentType=post&take=2")).ids == ["cms:post:1", "cms:post:3"]


def break_route(cms, route):
    def refuse(request):
        return web.Response(status=500) if request.query["rest_route"] == route else None

    cms.about |= {"home": f"{HOME}/blog", "namespaces": ["wp/v2", "cms-proxy/v1"]}
    cms.refuse = refuse


@pytest.mark.parametrize("route", ["/", "/cms-proxy/v1/about"])
async def test_posts_are_served_with_a_warning_while_a_plugin_breaks_a_route(rig, site, route):
    break_route(site.cms, route)
    proxy = await rig.proxy(site.cms)
    reply = await proxy.list("contentType=post")
    assert len(reply.ids) == 5
    assert "answered with status 500 for" in reply.headers["X-Query-Warning"]
    assert "answered with status 500 for" in (await proxy.get("project")).headers["X-Query-Warning"]


async def test_paths_stay_while_the_index_fails(rig, site):
    break_route(site.cms, "/none")
    site.change("post", 1, link=f"{HOME}/blog/rye/")
    proxy = await rig.proxy(site.cms)
    await proxy.warm()
    break_route(site.cms, "/")
    await proxy.inside.sources["cms"].rediscover()
    await proxy.inside.sources["cms"].poll(["post"])
    assert (await proxy.list("fields.path=/rye/")).ids == ["cms:post:1"]
