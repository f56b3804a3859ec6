"""Sites whose own code bends WordPress's lists and routes. What can be read is, and `check` names
the rest."""

import asyncio
from pathlib import Path

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.customising import (
    NO_REDIS,
    Customisation,
    assert_check,
    cold_and_warm,
    rehearse,
    table,
)
from tests.real.wordpress.site import Site, real_wordpress
from tests.support.follower import Follower
from tests.support.rig import eventually

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

POSTS = {"types": ["post"], "relations": {}}
TAGS = {"types": ["post_tag"], "relations": {}}
ALL_POSTS = "contents?contentType=post&select=title"
NEWEST = "contents?contentType=post&sort=fields.date:desc&take=3&select=title"
LAST_EDITED = "contents?contentType=post&sort=lastUpdate:desc&take=3&select=title"


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=12, PLUGIN="no") as env:
        yield env


@pytest.fixture
async def site(env, rig, monkeypatch):
    """With over a page of posts and of tags. `site.ids` has the ids of the stories, in order."""
    monkeypatch.setattr("proxy.sources.upstream.FIRST_BACKOFF", 0)
    monkeypatch.setattr("proxy.sources.wordpress.page_cache.DATE_SECONDS", 0)
    monkeypatch.setattr("proxy.sources.wordpress.catching_up.SAVE_SECONDS", 0)
    site = await Site.of(env, rig)
    if "STORIES" not in env:
        env["STORIES"] = await site.php(STORIES)
    site.ids = env["STORIES"]
    return site


# Dates rise with ids, and titles tie, as `menu_order` does.
STORIES = """global $wpdb;
    $wpdb->query("UPDATE $wpdb->posts SET post_date = '2020-01-01' + INTERVAL ID DAY,
        post_date_gmt = post_date, post_modified = post_date, post_modified_gmt = post_date
        WHERE post_status = 'publish'");
    foreach (range(1, 110) as $n) {
        $ids[] = wp_insert_post(['post_title' => 'Story ' . $n % 3, 'post_name' => "story-$n",
            'post_content' => $n == 108 ? '[odd]' : 'Text', 'post_status' => 'publish',
            'post_author' => 1, 'post_date' => gmdate('Y-m-d 12:00:00', 1700000000 + 86400 * $n)]);
        wp_insert_term("Tag $n", 'post_tag');
    }
    return $ids;"""


def on_posts(php):
    return f"""add_action('pre_get_posts', function ($q) {{
        if ($q->get('post_type') === 'post' && $_SERVER['REQUEST_METHOD'] === 'GET') {{ {php} }}
    }});"""


def on_requests(condition, php):
    return f"""add_filter('rest_pre_dispatch', function ($result, $server, $request) {{
        if ({condition}) {{ {php} }}
        return $result;
    }}, 10, 3);"""


def targets(site):
    return [
        ALL_POSTS,
        f"contents/cms:post:{site.ids[50]}",
        "contents?contentType=post&fields.slug=story-51",
        NEWEST,
        LAST_EDITED,
    ]


async def stock_answers(rig, site):
    proxy = await rig.proxy({"cms": site.source(**POSTS)}, **NO_REDIS)
    return [(await proxy.get(target)).json for target in targets(site)]


async def polling_proxy(rig, site, settings=POSTS):
    proxy = await rig.proxy({"cms": site.source(poll=0.2, **settings)}, **NO_REDIS)
    await proxy.warm()
    return proxy


async def assert_polls_follow(proxy, site):
    """An edit and an unpublish, of posts that no forced order puts first."""
    edited, unpublished = site.ids[40:42]
    before = await site.php(f"return [get_post({edited}), get_post({unpublished})];")

    async def is_gone():
        reply = await proxy.list(f"contentType=post&id=cms:post:{unpublished}")
        return reply.json == []

    try:
        await site.php(f"wp_update_post(['ID' => {edited}, 'post_content' => 'Edited']);")

        async def is_edited():
            return "Edited" in (await proxy.get(f"contents/cms:post:{edited}")).field("content")

        await eventually(is_edited, 90)
        await site.php(f"wp_update_post(['ID' => {unpublished}, 'post_status' => 'draft']);")
        await eventually(is_gone, 90)
    finally:
        resets = (
            f"""$wpdb->update($wpdb->posts, ['post_content' => 'Text', 'post_status' => 'publish',
                'post_modified' => '{post["post_modified"]}',
                'post_modified_gmt' => '{post["post_modified_gmt"]}'], ['ID' => {post["ID"]}]);"""
            for post in before
        )
        await site.php(f"global $wpdb; {' '.join(resets)}")


def shortcode(php, also=""):
    return f"add_shortcode('odd', function () {{ {php} }}); {also}"


@pytest.mark.parametrize(
    "php",
    [
        pytest.param(shortcode("no_such_function();"), id="crashes"),
        pytest.param(shortcode("wp_redirect('/login'); exit;"), id="redirects"),
        pytest.param(shortcode("wp_die('Members only', '', 403);"), id="dies with 403"),
        pytest.param(shortcode("wp_die('Soon', '', 503);"), id="dies with 503"),
        pytest.param(shortcode("exit;"), id="exits"),
        pytest.param(shortcode("echo '<div>Form</div>';"), id="echoes"),
        pytest.param(
            shortcode("wp_die('No');", on_posts("$q->set('nopaging', true);")),
            id="dies in a list with no pages",
        ),
    ],
)
async def test_one_post_that_cannot_be_rendered_affects_no_other(rig, site, php):
    bad = f"cms:post:{site.ids[107]}"
    everything, *stock = await stock_answers(rig, site)
    earlier = await polling_proxy(rig, site)
    row = Customisation(php, says=(f"could not give {bad}",), source=POSTS)
    its_own = [f"contents/{bad}", "contents?contentType=post&fields.slug=story-108"]
    listed, by_id, by_slug, newest, its_id, its_slug = await rehearse(
        rig, site, row, [*targets(site)[:4], *its_own]
    )
    assert listed.json == [each for each in everything if each["id"] != bad]
    assert [by_id.json, by_slug.json] == stock[:2]
    assert newest.ids == [f"cms:post:{site.ids[n]}" for n in (109, 108, 106)]
    assert its_id.status == 502
    assert all(bad in each.headers["X-Query-Warning"] for each in (listed, newest, its_slug))
    with site.customised(php):
        await site.php(f"add_post_meta({site.ids[107]}, 'related', 1);")
        await assert_polls_follow(earlier, site)
        assert (await earlier.get(f"contents/{bad}")).field("slug") == "story-108"


def too_large(php):
    return Customisation(
        on_requests("$request['per_page'] > 20", php), ("fails on pages of 100",), source=POSTS
    )


def own_size(php):
    return Customisation(php, ("chooses for itself how many rows",), source=POSTS)


def own_order(php):
    return Customisation(on_posts(php), ("forces its own order on 'post'",), source=POSTS)


def without(parameter):
    return on_requests("true", f"unset($request['{parameter}']);")


BENT_LISTS = {
    "500 for large pages": too_large("return new WP_Error('big', '', ['status' => 500]);"),
    "503 for large pages": too_large("status_header(503); exit;"),
    "no memory for large pages": too_large(
        "ini_set('memory_limit', '64M'); str_repeat('x', 10 ** 8);"
    ),
    "400 for over 10 rows": Customisation(
        """add_filter('rest_post_collection_params', function ($params) {
            $params['per_page']['maximum'] = 10;
            return $params;
        });""",
        ("fails on pages of 100",),
        source=POSTS,
    ),
    "a silent cap": own_size(
        on_posts("$q->set('posts_per_page', min(30, $q->get('posts_per_page')));")
    ),
    "a fixed page size": own_size(on_posts("$q->set('posts_per_page', 12);")),
    "nopaging": own_size(on_posts("$q->set('nopaging', true);")),
    "no_found_rows": Customisation(
        on_posts("$q->set('no_found_rows', true);"), ("does not count the rows",), source=POSTS
    ),
    "menu_order": own_order("$q->set('orderby', 'menu_order'); $q->set('order', 'ASC');"),
    "title": own_order("$q->set('orderby', 'title');"),
    "random": own_order("$q->set('orderby', 'rand');"),
    "oldest first": own_order("$q->set('orderby', 'date'); $q->set('order', 'ASC');"),
    "by date, either way": Customisation(on_posts("$q->set('orderby', 'date');"), source=POSTS),
    "sticky first": own_size(
        """add_filter('the_posts', fn($posts, $q) => $q->get('post_type') === 'post'
            ? [...array_map('get_post', get_option('sticky_posts')), ...$posts] : $posts, 10, 2);"""
    ),
    "include ignored": Customisation(without("include"), ("one id or slug",), source=POSTS),
    "slug ignored": Customisation(without("slug"), ("one id or slug",), source=POSTS),
    "_fields ignored": Customisation(without("_fields"), ("ignores _fields",), source=POSTS),
}


@table(BENT_LISTS)
async def test_a_bent_list_gives_the_same_answers_and_polls_follow_it(rig, site, row):
    stock = await stock_answers(rig, site)
    assert len(stock[0]) > 120
    assert [each.json for each in await rehearse(rig, site, row, targets(site))] == stock
    with site.customised(row.php):
        await assert_polls_follow(await polling_proxy(rig, site), site)


async def test_the_last_edited_are_not_taken_from_an_order_that_looks_right(rig, site):
    old = site.ids[0]
    await site.php(f"wp_update_post(['ID' => {old}]);")
    row = own_order("$q->set('orderby', 'date');")
    [reply] = await rehearse(rig, site, row, [LAST_EDITED])
    await site.php(
        f"""global $wpdb; $wpdb->query("UPDATE $wpdb->posts SET post_modified = post_date,
            post_modified_gmt = post_date_gmt WHERE ID = {old}");"""
    )
    assert reply.ids[0] == f"cms:post:{old}"


def term_order(sql):
    php = f"add_filter('get_terms_orderby', fn() => '{sql}');"
    return Customisation(php, ("forces its own order on 'post_tag'",), source=TAGS)


@table({"ties": term_order("t.term_id % 2, t.term_group"), "random": term_order("RAND()")})
async def test_terms_in_a_forced_order_are_all_served(rig, site, row):
    tags = await site.rows("tags")
    [reply] = await rehearse(rig, site, row, ["contents?contentType=post_tag"])
    assert sorted(reply.ids) == sorted(f"cms:post_tag:{each['id']}" for each in tags)
    with site.customised(row.php):
        proxy, number = await polling_proxy(rig, site, TAGS), tags[60]["id"]
        name = f"{tags[60]['name']} again"
        await site.write(f"tags/{number}", name=name)
        await proxy.shows(f"contents/cms:post_tag:{number}", "name", name)


def unreadable(php, cause):
    source = {"types": ["post", "page"], "relations": {}}
    return Customisation(on_posts(php), ("/wp/v2/posts", cause), passes=False, source=source)


@table(
    {
        "posts_per_page -1": unreadable("$q->set('posts_per_page', -1);", "posts_per_page to -1"),
        "an offset": unreadable("$q->set('offset', 1);", "sets an offset"),
        "an offset for each page": unreadable(
            "$q->set('offset', 2 + (max(1, $q->get('paged')) - 1) * $q->get('posts_per_page'));",
            "sets an offset",
        ),
    }
)
async def test_a_list_that_cannot_be_read_whole_is_an_error(rig, site, row):
    *posts, pages = await rehearse(rig, site, row, [*targets(site), "contents?contentType=page"])
    assert [each.status for each in posts] == [502] * 5
    assert len(pages.ids) == 2


def removed(route, **options):
    php = f"""add_filter('rest_endpoints', fn($all) => array_filter($all,
        fn($route) => !str_starts_with($route, '{route}'), ARRAY_FILTER_USE_KEY));"""
    return Customisation(php, (route,), **options)


def refused(route, status, methods="'GET', 'OPTIONS'", **options):
    condition = f"""$request->get_route() === '{route}'
        && in_array($request->get_method(), [{methods}])"""
    php = on_requests(condition, f"return new WP_Error('no', '', ['status' => {status}]);")
    return Customisation(php, (route,), **options)


@table(
    {
        "tags removed": removed("/wp/v2/tags"),
        "categories 403": refused("/wp/v2/categories", 403),
        "only the list of tags 401": refused("/wp/v2/tags", 401, "'GET'", passes=False),
        "users 401": refused("/wp/v2/users", 401),
        "search removed": removed("/wp/v2/search"),
        "users removed, in a preview": removed("/wp/v2/users", source={"preview_as": "EDITOR"}),
    }
)
async def test_posts_are_served_without_a_route_that_they_point_at(rig, site, row):
    with site.customised(row.php):
        query = "contents?contentType=post&fields.slug=post-3"
        [reply] = await cold_and_warm(rig, site.source(**row.source), [query])
        output = await assert_check(rig, site, row)
    assert reply.field("title") == ["Post 3"]
    assert all(len(reply.field(name)[0]) for name in ("tags", "categories", "author"))
    assert output.count("'post_tag'") <= 1 >= output.count("'user'")


EDITOR = POSTS | {"preview_as": "EDITOR"}


def cached(header):
    return Customisation(f"header('{header}');", ("page cache", header, "rest_route"), source=TAGS)


@table(
    {
        "LiteSpeed": cached("X-LiteSpeed-Cache: hit"),
        "Cloudflare": cached("CF-Cache-Status: HIT"),
        "Varnish": cached("Age: 31"),
        "application passwords off": Customisation(
            "add_filter('wp_is_application_passwords_available', '__return_false');",
            ("application passwords turned off", "Wordfence"),
            passes=False,
            source=EDITOR,
        ),
        "Authorization stripped": Customisation(
            "unset($_SERVER['PHP_AUTH_USER'], $_SERVER['HTTP_AUTHORIZATION']);",
            ("not logged in", "strips the Authorization header"),
            passes=False,
            source=EDITOR,
        ),
        "fields removed": Customisation(
            """add_filter('rest_prepare_post', function ($response) {
                unset($response->data['excerpt'], $response->data['author']);
                return $response;
            });""",
            ("fields of 'post' that its rows lack: author, excerpt",),
            source=POSTS,
        ),
    }
)
async def test_check_names_what_serving_cannot_mend(rig, site, row):
    with site.customised(row.php):
        await assert_check(rig, site, row)


@pytest.mark.parametrize("role", [None, "EDITOR"])
async def test_check_finds_nothing_bent_on_a_stock_site(rig, site, role, monkeypatch):
    monkeypatch.undo()
    row = Customisation("", source={"preview_as": role})
    lines = (await assert_check(rig, site, row)).splitlines()
    assert [each for each in lines if each.startswith("warn") and "public" not in each] == []


async def test_checks_for_changes_render_nothing(rig, site, tmp_path):
    log = Path(tmp_path, "rendered")
    php = f"""foreach (['the_content', 'the_excerpt', 'get_the_excerpt'] as $hook) {{
            add_filter($hook, function ($text) {{
                file_put_contents('{log}', '.', FILE_APPEND);
                return $text;
            }});
        }}
        add_action('init', fn() => add_post_type_support('shop', 'excerpt'), 20);"""
    with site.customised(php):
        follower = await Follower.of(rig, site.source())
        # The first reads again what was saved in the last seconds.
        await follower.check()
        await asyncio.to_thread(log.unlink)
        for _ in range(9):
            assert not any((await follower.check())[:-1])
    assert len(follower.held["shop"]) == 2
    assert not await asyncio.to_thread(log.exists)
