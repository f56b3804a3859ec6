"""Sites whose own code bends WordPress's lists and routes. What can be read is, and `check` names
the rest."""

import asyncio
from pathlib import Path

import pytest

from proxy.sources.wordpress.listing import LOOKS_A_TEST
from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.customising import (
    NO_REDIS,
    Customisation,
    assert_check,
    loaded,
    table,
)
from tests.real.wordpress.site import Site, real_wordpress
from tests.support.follower import Follower
from tests.support.rig import eventually

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

POSTS = {"types": ["post"], "relations": {}}
TAGS = {"types": ["post_tag"], "relations": {}}
ALL_POSTS = "contents?contentType=post&select=title"
BY_SLUG = "contents?contentType=post&fields.slug="
NEWEST = "contents?contentType=post&sort=fields.date:desc&take=3&select=title"
LAST_EDITED = "contents?contentType=post&sort=lastUpdate:desc&take=3&select=title"


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=3, PLUGIN="no") as env:
        yield env


@pytest.fixture
async def site(env, rig, monkeypatch, advance):
    """With over a page of posts and of tags. Story `n` has the id `STORY + n`."""
    monkeypatch.setattr("proxy.sources.upstream.FIRST_BACKOFF", 0)
    monkeypatch.setattr("proxy.sources.wordpress.page_cache.DATE_SECONDS", 0)
    site = await Site.of(env, rig)
    site.advance = advance
    with site.customised(EDITS):
        if "stock" not in env:
            await site.php(STORIES)
            env["stock"] = [each.json for each in await answers(await cold(rig, site, POSTS))]
        site.stock = env["stock"]
        yield site
        await site.call("POST", "/test/v1/edits", params={"undo": 1})


STORY = 1000
# Dates rise with ids, and titles tie, as `menu_order` does.
STORIES = f"""global $wpdb;
    foreach (range(1, 110) as $n) {{
        $wpdb->insert($wpdb->posts, ['ID' => {STORY} + $n, 'post_title' => 'Story ' . $n % 3,
            'post_name' => "story-$n", 'post_content' => $n == 108 ? '[odd]' : 'Text',
            'post_excerpt' => 'Short', 'post_author' => 1]);
        wp_insert_term("Tag $n", 'post_tag');
    }}
    $wpdb->query("UPDATE $wpdb->posts SET post_date = '2020-01-01 12:00' + INTERVAL ID DAY,
        post_date_gmt = post_date, post_modified = post_date, post_modified_gmt = post_date
        WHERE post_status = 'publish'");"""
# Of stories that no forced order puts first, one is edited and one unpublished.
EDITED, UNPUBLISHED = STORY + 41, STORY + 42
EDITS = f"""add_action('rest_api_init', fn() => register_rest_route('test/v1', 'edits', [
    'methods' => 'POST', 'permission_callback' => '__return_true',
    'callback' => function ($request) {{
        global $wpdb;
        if ($request['undo']) {{
            return $wpdb->query("UPDATE $wpdb->posts SET post_content = 'Text',
                post_status = 'publish', post_date_gmt = post_date, post_modified = post_date,
                post_modified_gmt = post_date WHERE ID IN ({EDITED}, {UNPUBLISHED})");
        }}
        return wp_update_post($request['unpublish']
            ? ['ID' => {UNPUBLISHED}, 'post_status' => 'draft']
            : ['ID' => {EDITED}, 'post_content' => 'Edited']);
    }}]));"""


def on_posts(php):
    return f"""add_action('pre_get_posts', function ($q) {{
        if ($q->get('post_type') === 'post' && $_SERVER['REQUEST_METHOD'] === 'GET') {{ {php} }}
    }});"""


def on_requests(condition, php):
    return f"""add_filter('rest_pre_dispatch', function ($result, $server, $request) {{
        if ({condition}) {{ {php} }}
        return $result;
    }}, 10, 3);"""


async def cold(rig, site, settings):
    return await rig.proxy({"cms": site.source(**settings)}, **NO_REDIS)


async def answers(proxy, *more):
    """To narrow queries, which a cold proxy passes on to WordPress, and last to the whole list."""
    narrow = [f"contents/cms:post:{STORY + 51}", f"{BY_SLUG}story-51", NEWEST, LAST_EDITED, *more]
    replies = await asyncio.gather(*(loaded(proxy, each) for each in narrow))
    return [*replies, await loaded(proxy, ALL_POSTS)]


async def polls_show(proxy, site, target, is_shown, polls=2):
    async def has_polled():
        return (await proxy.status())["lastPoll"] != last

    for _ in range(polls):
        last = (await proxy.status())["lastPoll"]
        site.advance(31)
        await eventually(has_polled, 120)
        if is_shown(await proxy.get(target)):
            return
    pytest.fail(f"{target} is as it was after {polls} polls: {await proxy.status()}")


async def assert_polls_follow(proxy, site, polls=2):
    await site.call("POST", "/test/v1/edits")
    edited = f"contents/cms:post:{EDITED}"
    await polls_show(proxy, site, edited, lambda reply: "Edited" in reply.field("content"), polls)
    await site.call("POST", "/test/v1/edits", params={"unpublish": 1})
    await polls_show(proxy, site, f"{BY_SLUG}story-42", lambda reply: reply.ids == [])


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
    bad = f"cms:post:{STORY + 108}"
    with site.customised(php):
        proxy = await cold(rig, site, POSTS)
        *narrow, its_id, its_slug, listed = await answers(
            proxy, f"contents/{bad}", f"{BY_SLUG}story-108"
        )
        by_id, by_slug, newest, _ = narrow
        assert listed.json == [each for each in site.stock[-1] if each["id"] != bad]
        assert [by_id.json, by_slug.json] == site.stock[:2]
        assert newest.ids == [f"cms:post:{STORY + n}" for n in (110, 109, 107)]
        assert its_id.status == 502
        assert all(bad in each.headers["X-Query-Warning"] for each in (listed, newest, its_slug))
        await assert_polls_follow(proxy, site)
        await assert_check(rig, site, Customisation(php, (f"could not give {bad}",), source=POSTS))


async def test_a_warm_proxy_keeps_a_post_that_an_edit_has_broken(rig, site):
    proxy = await cold(rig, site, POSTS)
    await loaded(proxy, ALL_POSTS)
    dies = "str_contains($html, 'Edited') ? wp_die('No', '', 403) : $html"
    with site.customised(f"add_filter('the_content', fn($html) => {dies});"):
        await site.call("POST", "/test/v1/edits")
        await site.call("POST", "/test/v1/edits", params={"unpublish": 1})
        await polls_show(proxy, site, f"{BY_SLUG}story-42", lambda reply: reply.ids == [])
        kept = await proxy.get(f"contents/cms:post:{EDITED}")
    assert (kept.field("content"), kept.is_stale) == ("<p>Text</p>\n", True)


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
    assert len(site.stock[-1]) > 110
    with site.customised(row.php):
        proxy = await cold(rig, site, POSTS)
        assert [each.json for each in await answers(proxy)] == site.stock
        await assert_polls_follow(proxy, site)
        await assert_check(rig, site, row)


async def test_an_order_that_looks_right_hides_no_edit(rig, site):
    row = own_order("$q->set('orderby', 'date');")
    with site.customised(row.php):
        proxy = await cold(rig, site, POSTS)
        await loaded(proxy, ALL_POSTS)
        await assert_polls_follow(proxy, site, polls=LOOKS_A_TEST + 2)
        newest = await loaded(await cold(rig, site, POSTS), LAST_EDITED)
        assert newest.ids[0] == f"cms:post:{EDITED}"
        await assert_check(rig, site, row)


def term_order(sql):
    php = f"add_filter('get_terms_orderby', fn() => '{sql}');"
    return Customisation(php, ("forces its own order on 'post_tag'",), source=TAGS)


@table({"ties": term_order("t.term_id % 2, t.term_group"), "random": term_order("RAND()")})
async def test_terms_in_a_forced_order_are_all_served(rig, site, row):
    tags = await site.rows("tags")
    with site.customised(row.php):
        proxy = await cold(rig, site, TAGS)
        reply = await loaded(proxy, "contents?contentType=post_tag")
        assert sorted(reply.ids) == sorted(f"cms:post_tag:{each['id']}" for each in tags)
        # Enough of them that no luck with a random page could show them all.
        names = {each["id"]: f"{each['name']} again" for each in tags[:60]}
        for number, name in names.items():
            await site.write(f"tags/{number}", name=name)
        target = "contents?contentType=post_tag"
        await polls_show(
            proxy, site, target, lambda reply: {*names.values()} <= {*reply.field("name")}
        )
        await assert_check(rig, site, row)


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
    with site.customised(row.php):
        proxy = await cold(rig, site, row.source)
        assert [each.status for each in await answers(proxy)] == [502] * 5
        assert len((await loaded(proxy, "contents?contentType=page")).ids) == 3
        await assert_check(rig, site, row)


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
    }
)
async def test_posts_are_served_without_a_route_that_they_point_at(rig, site, row):
    with site.customised(row.php):
        reply = await loaded(await cold(rig, site, row.source), f"{BY_SLUG}post-3")
        output = await assert_check(rig, site, row)
    assert reply.field("title") == ["Post 3"]
    assert all(len(reply.field(name)[0]) for name in ("tags", "categories", "author"))
    assert output.count("'post_tag'") <= 1 >= output.count("'user'")


EDITOR = POSTS | {"preview_as": "EDITOR"}


async def test_a_preview_logs_in_without_the_routes_of_users(rig, site):
    clients = [{"name": "editors", "token": "draft-token", "sources": ["cms"]}]
    with site.customised(removed("/wp/v2/users").php):
        proxy = await rig.proxy({"cms": site.source(**EDITOR)}, clients=clients, **NO_REDIS)
        query = "contents?contentType=post&fields.status=draft"
        reply = await loaded(proxy, query, Authorization="Bearer draft-token")
    assert reply.field("title") == ["Draft secret"]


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
    monkeypatch.setattr("proxy.sources.wordpress.page_cache.DATE_SECONDS", 1.1)
    row = Customisation("", source={"preview_as": role})
    lines = (await assert_check(rig, site, row)).splitlines()
    # The fixture has a type that is not public, and a field like ACF's.
    warnings = [each for each in lines if each.startswith("warn")]
    assert [each for each in warnings if "not public" not in each and "ACF" not in each] == []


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
        site.advance(60)  # past the seconds in which posts count as still being saved
        await follower.check()
        await asyncio.to_thread(log.unlink)
        for _ in range(2):
            assert not any((await follower.check())._replace(cursor=None))
    assert len(follower.held["shop"]) == 2
    assert not await asyncio.to_thread(log.exists)
