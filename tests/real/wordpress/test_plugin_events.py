"""What our plugin reports, and what it keeps to itself."""

import shutil
from pathlib import Path

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.menus import LOCATIONS, add_item, block, new_menu
from tests.real.wordpress.site import WEBHOOK_SECRET, Site, real_wordpress
from tests.real.wordpress.webhooks import Receiver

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


@pytest.fixture
async def receiver(site, rig):
    receiver = await Receiver.start(rig)
    await site.send_webhooks_to(receiver.url)
    yield receiver
    await site.send_webhooks_to()


@pytest.fixture
def told(site, receiver):
    """What is reported for a write, or for some PHP."""

    async def told(action):
        receiver.take()
        await (site.php(action) if isinstance(action, str) else action)
        return receiver.take()

    return told


def comment_on(post, approved=1, parent=0, kind="comment"):
    return f"""wp_insert_comment(['comment_post_ID' => {post}, 'comment_content' => 'Hello',
        'comment_approved' => '{approved}', 'comment_parent' => {parent},
        'comment_type' => '{kind}'])"""


async def test_other_code_reports_changes_with_an_action(site, receiver):
    await site.php("""
        foreach ([['comment', '7'], ['menu'], ['menu', 'block-3'], ['settings'], ['author', 1],
            ['post', 1], ['term', 1], ['user', 1], ['site'], ['comment', 7], ['post', 99999],
            ['unknown', 1]] as $change) do_action('cms_proxy_changed', ...$change);""")
    [body] = receiver.bodies
    assert body["extras"] == [
        {"kind": "comment", "id": 7},
        {"kind": "menu"},
        {"kind": "menu", "id": "block-3"},
        {"kind": "settings"},
        {"kind": "author", "id": 1},
    ]
    assert body["changes"] == [
        {"kind": "post", "type": "post", "id": 1, "status": "publish", "was": ["publish"]},
        {"kind": "term", "type": "category", "id": 1},
        {"kind": "user", "type": "user", "id": 1},
        {"kind": "site"},
    ]


async def test_comments_that_were_never_public_are_not_reported(told):
    assert not await told(f"""
        $held = {comment_on(1, 0)};
        wp_update_comment(['comment_ID' => $held, 'comment_content' => 'Edited']);
        wp_spam_comment($held);
        wp_delete_comment($held, true);
        wp_trash_comment({comment_on(1, "spam")});
        {comment_on(1, kind="order_note")};""")


async def test_each_change_of_a_public_comment_is_reported(site, told):
    held = await site.php(f"return {comment_on(1, 0)};")
    for status in ("approved", "hold", "approved", "spam", "approved"):
        assert await told(site.write(f"comments/{held}", status=status)) == {f"comment {held}"}
    assert await told(site.write(f"comments/{held}", content="Edited")) == {f"comment {held}"}
    assert await told(f"{comment_on(1, parent=held)};") == {f"comment {held + 1}"}
    assert await told(site.delete(f"comments/{held}")) == {f"comment {held}", f"comment {held + 1}"}


async def test_comments_follow_their_post(site, told):
    post = await site.publish("Discussed")
    shown = await site.php(f"{comment_on(post, 0)}; return {comment_on(post)};")

    async def comments(action):
        return {each for each in await told(action) if each.startswith("comment")}

    assert not await comments(site.write(f"posts/{post}", content="Edited"))
    for change in (
        {"status": "draft"}, {"status": "publish"}, {"password": "x"}, {"password": ""},
        {"slug": "moved"}, {"status": "private"}, {"status": "publish"},
    ):  # fmt: skip
        assert await comments(site.write(f"posts/{post}", **change)) == {f"comment {shown}"}, change
    assert await comments(site.write(f"posts/{post}", "DELETE")) == {f"comment {shown}"}
    back = f"wp_untrash_post({post}); wp_publish_post({post});"
    assert await comments(back) == {f"comment {shown}"}
    assert await comments(site.delete(f"posts/{post}")) == {f"comment {shown}"}


async def test_each_change_that_shows_in_a_menu_is_reported(site, told):
    menu = await new_menu(site)
    post, in_block, other = [await site.publish(title) for title in ("Linked", "Block", "Other")]
    item = await add_item(site, menu, ("post", post))
    link = block("navigation-link", label="A", type="post", id=in_block)
    blocks = await site.publish("Header", "navigation", content=link)
    about, bread = await site.id_of("about", "pages"), await site.id_of("bread", "categories")
    for route, change in [
        (f"menus/{menu}", {"locations": ["top"]}),
        (f"menus/{menu}", {"name": "Renamed"}),
        (f"menu-items/{item}", {"title": "Own title"}),
        (f"posts/{post}", {"title": "Retitled"}),
        (f"posts/{post}", {"slug": "moved"}),
        (f"posts/{post}", {"status": "draft"}),
        (f"posts/{post}", {"status": "publish"}),
        (f"posts/{in_block}", {"status": "private"}),
        (f"pages/{about}", {"parent": 2}),
        (f"categories/{bread}", {"slug": "loaves"}),
        (f"navigation/{blocks}", {"content": link * 2}),
        (f"navigation/{blocks}", {"status": "draft"}),
    ]:
        assert "menu" in await told(site.write(route, **change)), (route, change)
    for code in (
        "set_theme_mod('nav_menu_locations', []);",
        "update_option('widget_nav_menu', [2 => ['nav_menu' => 1]]);",
        "wp_set_sidebars_widgets(['side' => ['nav_menu-2']]);",
        f"update_post_meta({item}, '_menu_item_classes', ['new']);",
        f"wp_delete_post({item}, true);",
        f"wp_delete_nav_menu({menu});",
    ):
        assert "menu" in await told(code), code
    assert "menu" not in await told(site.write(f"posts/{other}", title="In no menu"))
    assert "menu" not in await told(site.write(f"pages/{about}", content="Only the text"))
    assert "menu" not in await told(site.publish("A draft", "pages", status="draft"))


async def test_settings_are_reported_from_their_first_write(site, told):
    await site.php("delete_option('site_logo'); delete_option('category_base');")
    for code in (
        "update_option('blogname', 'Mill');",
        "update_option('blogdescription', 'Flour');",
        "update_option('site_icon', 5);",
        "add_option('site_logo', 5);",
        "delete_option('site_logo');",
        "set_theme_mod('custom_logo', 6);",
        "update_option('page_for_posts', 2);",
    ):
        assert await told(code) - {"menu"} == {"settings"}, code
    assert "settings" in await told(site.write("pages/2", status="draft"))
    assert await told("update_option('timezone_string', 'Asia/Tokyo');") == {"settings", "site"}
    assert "site" in await told("add_option('category_base', 'topics');")
    assert "site" in await told("update_option('page_on_front', 2);")
    assert not await told("update_option('unrelated', 1); set_transient('blogname', 1);")


async def test_custom_fields_are_reported_and_counters_are_not(site, told):
    with site.customised("""add_action('rest_api_init', fn() => register_rest_field('post', 'price',
        ['get_callback' => fn($row) => get_post_meta($row['id'], 'price', true)]));"""):
        for code in (
            "update_post_meta(1, 'subtitle', 'Registered');",
            "update_post_meta(1, 'price', 5);",
            "delete_post_meta(1, 'price');",
        ):
            assert await told(code) == {"post 1"}
        assert not await told("update_post_meta(1, '_edit_lock', 1); add_post_meta(1, 'views', 1);")
    assert await told("delete_post_meta_by_key('subtitle');") == {"site"}


async def test_the_proxy_shows_each_edit_at_once(rig, site):
    post, menu = await site.publish("Talked of"), await new_menu(site, "foot")
    item = await add_item(site, menu, ("post", post))
    comment = await site.php(f"return {comment_on(post, 0)};")
    extras = ["comment", "site", "menu"]
    source = site.source(webhook_secret=WEBHOOK_SECRET, types=["post"], extra_types=extras)
    proxy = await rig.proxy({"cms": source | {"relations": {}}}, cache={"refetch_wait": 60})
    await site.send_webhooks_to(f"{proxy.url}/webhooks/cms")
    await proxy.warm()

    async def flat(key):
        return (await proxy.get(f"contents/cms:{key}?format=flat")).json

    async def titles():
        return [each["title"] for each in (await flat(f"menu:{menu}")).get("items", [])]

    async def comments():
        return (await proxy.list(f"contentType=comment&fields.post=cms:post:{post}")).ids

    await site.write("settings", title="Oven")
    assert (await flat("site:1"))["name"] == "Oven"
    await site.write(f"posts/{post}", title="Renamed", slug="renamed")
    assert await titles() == ["Renamed"]
    assert (await flat(f"post:{post}"))["old_slugs"] == ["talked-of"]
    await site.write(f"menu-items/{item}", title="Read & talk", menus=menu)
    assert await titles() == ["Read & talk"]
    for status in ("approved", "hold", "approved", "trash", "approved"):
        await site.write(f"comments/{comment}", status=status)
        assert await comments() == [f"cms:comment:{comment}"] * (status == "approved"), status
    await site.write(f"posts/{post}", status="draft")
    assert (await comments(), await titles()) == ([], [])
    await site.write(f"posts/{post}", status="publish")
    assert (await comments(), await titles()) == ([f"cms:comment:{comment}"], ["Read & talk"])
    await site.write(f"menus/{menu}", locations=[])
    assert (await proxy.get(f"contents/cms:menu:{menu}")).status == 404
    await site.send_webhooks_to()


async def test_a_failure_in_our_hooks_breaks_no_save(site, told):
    with site.customised("""add_action('pre_get_posts', function ($query) {
        if ($query->get('post_type') === 'attachment') throw new Error('broken');
    });"""):
        assert "site" in await told(site.publish("Saved all the same"))
    assert await site.id_of("saved-all-the-same")


@pytest.fixture
def webhook_file_alone(env, tmp_path):
    folder = Path(env["WORDPRESS_FOLDER"], "wp-content/mu-plugins")
    for file in set(folder.glob("cms-proxy-*.php")) - {folder / "cms-proxy-webhook.php"}:
        shutil.move(file, tmp_path)
    yield
    for file in tmp_path.glob("cms-proxy-*.php"):
        shutil.move(file, folder)


async def test_the_webhook_file_works_alone(told, webhook_file_alone):
    assert await told("wp_update_post(['ID' => 1, 'post_title' => 'Alone']);") == {"post 1"}
