"""Filters that change what a row holds, and what a site cannot give without our plugin."""

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.acf_and_polylang import acf, polylang, translate, update_fields
from tests.real.wordpress.customising import Customisation, assert_check, cold_and_warm, rehearse
from tests.real.wordpress.site import RELATIONS, Site, real_wordpress

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

POSTS = {"types": ["post"], "relations": {}}


def setting(key, value, *says):
    php = f"""add_filter('rest_prepare_post', function ($reply, $post) {{
        if (isset($reply->data['{key}'])) $reply->data['{key}'] = {value};
        return $reply;
    }}, 10, 2);"""
    return Customisation(php, says, source=POSTS)


def dated(zone, date):
    php = f"""add_filter('pre_option_timezone_string', fn() => '{zone}');
    add_filter('rest_prepare_post', function ($reply) {{
        $reply->data['date'] = mysql_to_rfc3339('{date}');
        $reply->data['date_gmt'] = mysql_to_rfc3339(get_gmt_from_date('{date}'));
        return $reply;
    }});"""
    return Customisation(php, source=POSTS)


NO_MEDIA = """add_filter('rest_endpoints', fn($all) => array_diff_key($all, ['/wp/v2/media' => 1]));
    add_filter('get_post_metadata',
        fn($value, $id, $key) => $key === '_thumbnail_id' ? 77 : $value, 10, 3);"""
NO_INDEX = "add_filter('rest_index', fn() => new WP_Error('closed', '', ['status' => 403]));"
ROWS = {
    "a plain title": (setting("title", "'Rye &amp; co'"), "title", "Rye & co"),
    "plain content": (setting("content", "'<p>Rye</p>'"), "content", "<p>Rye</p>"),
    "a cover as a URL": (setting("featured_media", "'/a.png'"), "featured_media", "/a.png"),
    "an author's name": (setting("author", "'Ana'"), "author", "Ana"),
    "names of categories": (setting("categories", "['News']"), "categories", ["News"]),
    "a date in words": (setting("date", "'1 June 2026'"), "date", "1 June 2026"),
    "Madrid in 1899": (
        dated("Europe/Madrid", "1899-06-01 12:00:00"),
        "date",
        "1899-06-01T12:14:44.000Z",
    ),
    "Monrovia in 1970": (
        dated("Africa/Monrovia", "1970-06-01 12:00:00"),
        "date",
        "1970-06-01T12:44:30.000Z",
    ),
    "no media route": (
        Customisation(NO_MEDIA, ("/wp/v2/media",), source=POSTS),
        "featured_media",
        77,
    ),
    "no index": (Customisation(NO_INDEX, ("index of its API",), source=POSTS), "path", "/fair/"),
}


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=6, PLUGIN="no", FOLDER="/blog") as env:
        yield env


@pytest.fixture
async def site(env, rig):
    return await Site.of(env, rig)


@pytest.fixture
async def post(site):
    number = await site.publish("Fair")
    yield number
    await site.delete(f"posts/{number}")


@pytest.mark.parametrize(("row", "field", "value"), ROWS.values(), ids=ROWS.keys())
async def test_the_value_is_kept(rig, site, post, row, field, value):
    targets = [f"contents/cms:post:{post}?format=flat", "contents?format=flat"]
    alone, listed = await rehearse(rig, site, row, targets)
    assert alone.json[field] == value
    assert alone.json in listed.json


async def test_check_names_a_field_that_differs_at_every_read(rig, site):
    row = setting("excerpt", "['rendered' => uniqid()]", "with another excerpt on a second read")
    with site.customised(row.php):
        await assert_check(rig, site, row)


@pytest.mark.parametrize(
    ("source", "says", "passes"),
    [
        ({"types": ["post", "nav_menu_item"]}, "add 'menu' to sources.cms.extra_types", False),
        ({"types": ["nav_menu"]}, 'extra_types = ["menu"]', False),
        ({"types": ["post", "comment"]}, "add it to sources.cms.extra_types", False),
        ({"extra_types": ["menu"]}, "menus need the cms-proxy plugin", False),
        ({"extra_types": ["site", "comment"]}, "front page and posts page before", True),
        ({"multilingual": True}, "does not tell the language of any content", False),
    ],
)
async def test_check_says_what_is_missing(rig, site, source, says, passes):
    await assert_check(rig, site, Customisation("", (says,), passes, POSTS | source))


async def test_what_cannot_be_served_is_an_error_and_the_rest_works(rig, site):
    source = site.source(types=["post", "nav_menu_item"], extra_types=["menu", "site"])
    targets = [f"contents?contentType={each}" for each in ("menu", "nav_menu_item", "site")]
    menus, items, settings = await cold_and_warm(rig, source, targets)
    assert (menus.status, items.status) == (502, 502)
    assert "plugin" in menus.error["message"]
    assert "extra_types" in items.error["message"]
    assert settings.field("name") == ["Bakery"]


async def test_custom_fields_as_far_as_the_api_tells(rig, site, post):
    page = await site.publish("Venue", "pages")
    source = {"relations": RELATIONS | {"post.acf.see_also": "post|page"}}
    async with acf(site, default_format="standard"):
        sessions = [{"day": "20260302"}]
        await update_fields(site, post, price="", sessions=sessions, see_also=[page, post], host=1)
        row = Customisation("", ("which ACF fields are WYSIWYG",), source=source)
        [reply] = await rehearse(rig, site, row, [f"contents/cms:post:{post}?format=flat"])
    assert reply.json["acf"] == {
        "sold_out": False,
        "see_also": [page, post],
        "host": 1,
        "sessions": [{"day": "2026-03-02"}],
    }
    assert reply.json["acf__see_also"] == [f"cms:page:{page}", f"cms:post:{post}"]


async def test_polylang_pro_needs_no_plugin_of_ours(rig, site, post):
    async with polylang(site, pro=True, languages_route=True):
        await translate(site, fr=post)
        row = Customisation("", source=POSTS | {"multilingual": True})
        targets = ["contents?fields.slug=fair&format=flat", "contents?fields.slug=fair&language=de"]
        own, german = await rehearse(rig, site, row, targets)
    assert ([each["_language"] for each in own.json], german.json) == (["fr"], [])
