"""What our plugin shows the public: menus, the site's pages and old slugs."""

import json

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.menus import LOCATIONS, add_item, block, new_menu, outline
from tests.real.wordpress.site import Site, real_wordpress

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=3) as env:
        yield env


@pytest.fixture
async def site(env, rig):
    site = await Site.of(env, rig)
    with site.customised(LOCATIONS):
        yield site


async def ours(site, route, role=None):
    status, _, body = await site.call("GET", f"/cms-proxy/v1/{route}", role=role)
    assert status == 200, body
    return body


async def menus_of(site, role=None):
    return {menu["id"]: menu for menu in await ours(site, "menus", role)}


async def hidden_posts(site):
    """The type and id of one of each kind that the public cannot see."""
    trashed = await site.publish("Trashed secret")
    await site.write(f"posts/{trashed}", "DELETE")
    rows = await site.rows("posts", "ADMIN", status="draft,private,future,trash", search="secret")
    assert {row["status"] for row in rows} == {"draft", "private", "future", "trash"}
    return [(row["type"], row["id"]) for row in rows + await site.rows("memos")]


async def old_slugs(site, route):
    return (await site.call("GET", route))[2]["old_slugs"]


async def test_a_menu_is_a_tree_with_its_targets(site):
    menu = await new_menu(site, "top", "foot")
    about, bread = await site.id_of("about", "pages"), await site.id_of("bread", "categories")
    top = await add_item(site, menu, ("page", about))
    await add_item(site, menu, ("category", bread), type="taxonomy", parent=top, menu_order=2)
    details = {"classes": ["a", "b"], "description": "More", "attr_title": "Tip"}
    link = await add_item(
        site, menu, title="Q & A", url="/q?a=1&b=2", target="_blank", xfn=["me"], menu_order=3,
        **details,
    )  # fmt: skip
    shown = (await menus_of(site))[menu]
    assert shown["locations"] == ["top", "foot"]
    assert outline(shown["items"]) == ["About", ["Bread"], "Q &#038; A"]
    page, custom = shown["items"]
    assert page["url"] == f"{site.url}/about/"
    assert page["target"] == {"kind": "post", "type": "page", "id": about}
    assert page["children"][0]["target"] == {"kind": "term", "type": "category", "id": bread}
    expected = {"id": link, "url": "/q?a=1&b=2", "target": None, "new_tab": True, "rel": "me"}
    assert custom.items() >= (expected | details).items()


async def test_only_menus_that_the_site_shows_are_public(site):
    before = (await ours(site, "about"))["unplaced_menus"]
    made = unplaced, retired, in_widget, idle, in_lost_sidebar, chosen = [
        await new_menu(site) for _ in range(6)
    ]
    await site.php(f"""
        set_theme_mod('nav_menu_locations', ['gone' => {retired}] + get_nav_menu_locations());
        update_option('widget_nav_menu', [2 => ['nav_menu' => {in_widget}],
            3 => ['nav_menu' => {idle}], 4 => ['nav_menu' => {in_lost_sidebar}]]);
        update_option('sidebars_widgets', ['side' => ['nav_menu-2'], 'lost' => ['nav_menu-4'],
            'wp_inactive_widgets' => ['nav_menu-3'], 'array_version' => 3]);""")
    with site.customised(f"""
        add_action('widgets_init', fn() => register_sidebar(['id' => 'side']));
        add_filter('cms_proxy_menu_is_public', fn($is, $menu) => $is || $menu->term_id === {chosen}
            || $menu->term_id === {unplaced} && is_user_logged_in(), 10, 2);"""):
        for role in (None, "ADMIN"):
            assert (await menus_of(site, role)).keys() & made == {in_widget, chosen}
            assert (await ours(site, "about", role))["unplaced_menus"] == before + 4


async def test_items_for_hidden_targets_give_their_place_to_their_children(site):
    menu = await new_menu(site, "top")
    hidden = await hidden_posts(site)
    for position, to in enumerate(hidden, 1):
        item = await add_item(site, menu, to, description="secret", menu_order=position)
        await add_item(site, menu, title=f"Below {position}", parent=item, menu_order=position + 20)
    await add_item(site, menu, title="Unsaved secret", status="draft")
    await add_item(site, menu, title="Secret list", type="post_type_archive", object="memo")
    with site.customised("""
        add_action('init', fn() => register_taxonomy('desk', 'post', ['public' => false]));
        add_filter('wp_get_nav_menu_items', function ($items) {
            foreach (is_user_logged_in() ? $items : [] as $item) $item->title = 'For members';
            return $items;
        });"""):
        await site.php(f"""wp_update_nav_menu_item({menu}, 0, ['menu-item-type' => 'taxonomy',
            'menu-item-object' => 'desk', 'menu-item-status' => 'publish',
            'menu-item-object-id' => wp_insert_term('Secret desk', 'desk')['term_id']]);""")
        shown = (await menus_of(site))[menu]
        assert (await menus_of(site, "ADMIN"))[menu] == shown
    assert sorted(outline(shown["items"])) == [f"Below {n + 1}" for n in range(len(hidden))]
    assert "secret" not in json.dumps(shown).lower()


async def test_loops_lost_parents_and_scripts_do_no_harm(site):
    menu = await new_menu(site, "top")
    a, b, own, below, lost = [
        await add_item(site, menu, title=title, menu_order=position)
        for position, title in enumerate(["A", "B", "Own", "Below", "Lost"], 1)
    ]
    parents = {a: b, b: a, own: own, below: lost, lost: 99999}
    await site.php(f"""
        foreach (json_decode('{json.dumps(parents)}', true) as $item => $parent)
            update_post_meta($item, '_menu_item_menu_item_parent', $parent);
        update_post_meta({lost}, '_menu_item_url', 'javascript:alert(1)');""")
    items = (await menus_of(site))[menu]["items"]
    assert outline(items) == ["Lost", ["Below"], "A", ["B"], "Own"]
    assert items[0]["url"] == ""


async def test_a_block_menu_has_the_same_shape(site):
    post, [tag] = await site.id_of("post-1"), await site.rows("tags")
    below = block("navigation-link", label="Below a secret", url="/secret")
    content = [
        block("home-link", label="Start"),
        block(
            "navigation-submenu",
            block("navigation-link", label="One", type="post", id=post, url="/post-1/"),
            block("navigation-link", label="Easy", kind="taxonomy", type="tag", id=tag["id"]),
            label="<em>More</em>",
            opensInNewTab=True,
            className="a b",
        ),
        *(
            block(name, below, label="Secret", kind="post-type", type=kind, id=hidden)
            for kind, hidden in [*await hidden_posts(site), ("post", 99999)]
            for name in ("navigation-link", "navigation-submenu")
        ),
        block("navigation-link", label=["odd"], url=5),
        block("search", label="Search"),
        block("page-list", className="pages"),
    ]
    await site.publish("Secret page", "pages", status="private")
    made = await site.publish("Header", "navigation", content="\n".join(content))
    draft = await site.publish("Secret", "navigation", content=content[0], status="draft")
    menus = await menus_of(site, "ADMIN")
    assert f"block-{draft}" not in menus
    items = menus[f"block-{made}"]["items"]
    assert outline(items) == [
        "Start", "<em>More</em>", ["One", "Easy"], "About", ["Team"], "Sample Page",
    ]  # fmt: skip
    assert (items[0]["url"], items[1]["new_tab"], items[1]["classes"]) == (
        site.url,
        True,
        ["a", "b"],
    )
    assert [item["target"] for item in items[1]["children"]] == [
        {"kind": "post", "type": "post", "id": post},
        {"kind": "term", "type": "post_tag", "id": tag["id"]},
    ]
    assert "secret" not in json.dumps(items).lower()


async def test_about_names_only_published_pages_that_are_in_use(site):
    async def pages():
        about = await ours(site, "about")
        return about["front_page"], about["posts_page"]

    front, news = [await site.publish(title, "pages") for title in ("Front", "News")]
    await site.write("settings", show_on_front="page", page_on_front=front, page_for_posts=news)
    assert await pages() == (front, news)
    await site.write(f"pages/{news}", status="draft")
    assert await pages() == (front, 0)
    await site.write("settings", show_on_front="posts")
    assert await pages() == (0, 0)
    about = await ours(site, "about")
    assert {"webhook", "menus", "old-slugs"} <= set(about["parts"])
    assert about["sends_webhooks"] is False
    await site.send_webhooks_to(f"{site.url}/unused")
    assert (await ours(site, "about"))["sends_webhooks"] is True
    await site.send_webhooks_to()


@pytest.mark.parametrize("route", ["posts", "pages", "recipes"])
async def test_old_slugs_are_those_that_were_public(site, route):
    post = f"{route}/{await site.publish('Secret plan', route, slug='secret-plan', status='draft')}"
    for change, expected in [
        ({"slug": "one", "status": "publish"}, []),
        ({"slug": "ライ"}, ["one"]),
        ({"slug": "3-rye"}, ["%e3%83%a9%e3%82%a4", "one"]),
        ({"slug": "one"}, ["%e3%83%a9%e3%82%a4", "3-rye"]),
    ]:
        await site.write(post, **change)
        assert sorted(await old_slugs(site, post)) == expected
    await site.publish("Takes a slug", route, slug="ライ")
    assert await old_slugs(site, post) == ["3-rye"]

    await site.write(post, "DELETE")
    await site.write(post, status="draft", slug="secret-again")
    await site.write(post, status="publish", slug="four")
    assert sorted(await old_slugs(site, post)) == ["3-rye", "one"]


async def test_a_page_under_another_parent_takes_no_old_slug(site):
    page = await site.publish("Prices", "pages")
    await site.write(f"pages/{page}", slug="rates")
    await site.publish("Prices", "pages", parent=await site.id_of("about", "pages"))
    assert await old_slugs(site, f"pages/{page}") == ["prices"]


async def test_slugs_from_before_the_plugin_are_given_and_cost_no_query(site):
    post = await site.id_of("post-2")
    await site.php(f"""add_post_meta({post}, '_wp_old_slug', 'early');
        add_post_meta({post}, '_wp_old_slug', 'post-2__trashed');""")
    assert await old_slugs(site, f"posts/{post}") == ["early"]

    async def queries(fields):
        _, headers, _ = await site.call("GET", "posts", params={"_fields": fields})
        return int(headers["X-Queries"])

    with site.customised("""add_filter('rest_post_dispatch', function ($reply) {
        $reply->header('X-Queries', get_num_queries());
        return $reply;
    });"""):
        assert await queries("id,old_slugs") == await queries("id")


async def test_only_answers_to_the_proxy_are_kept_out_of_page_caches(site):
    with site.customised("""
        add_filter('rest_post_dispatch', function ($reply) {
            $reply->header('X-Told', json_encode(
                [defined('DONOTCACHEPAGE'), did_action('litespeed_control_set_nocache') > 0]));
            return $reply;
        });"""):
        routes = ("posts", "posts/99999", "/", "/cms-proxy/v1/menus")
        for route, mark in (*((each, 1) for each in routes), ("posts", 0)):
            _, headers, _ = await site.call("GET", route, params={"cms_proxy": mark})
            assert headers["X-Told"] == "[true,true]"
            assert "no-store" in headers["Cache-Control"]
        _, headers, _ = await site.call("GET", "posts")
        assert headers["X-Told"] == "[false,false]"
        assert "Cache-Control" not in headers
