"""Comments, settings, custom fields and languages, through the proxy and with our plugin."""

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.acf_and_polylang import acf, polylang, translate, update_fields
from tests.real.wordpress.customising import checked, cold_and_warm
from tests.real.wordpress.site import WEBHOOK_SECRET, Site, real_wordpress
from tests.support.rig import values

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

EXTRAS = {"extra_types": ["comment", "site", "menu"]}


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=6) as env:
        yield env


@pytest.fixture
async def site(env, rig):
    site = await Site.of(env, rig)
    yield site
    await site.send_webhooks_to()


@pytest.fixture(params=["webhooks", "polls"])
def follow(request, rig, site):
    """Starts a warm proxy that learns of edits in one of the two ways."""

    async def start(**settings):
        if request.param == "polls":
            proxy = await rig.proxy({"cms": site.source(poll=1, rate_limit=100, **settings)})
        else:
            source = site.source(webhook_secret=WEBHOOK_SECRET, **settings)
            proxy = await rig.proxy({"cms": source}, cache={"refetch_wait": 60})
            await site.send_webhooks_to(f"{proxy.url}/webhooks/cms")
        await proxy.warm()
        return proxy

    return start


async def comment_on(site, post, text, parent=0, approved=1):
    return await site.php(f"""return wp_insert_comment([
        'comment_post_ID' => {post}, 'comment_content' => '{text}',
        'comment_parent' => {parent}, 'comment_approved' => {approved},
        'comment_author' => 'Di &amp; Jo', 'comment_author_email' => 'di@example.test',
        'comment_author_IP' => '192.0.2.7',
    ]);""")


@pytest.mark.parametrize("preview_as", [None, "ADMIN"])
async def test_only_approved_comments_on_served_posts_with_nothing_personal(rig, site, preview_as):
    word = f"word{preview_as}"
    page = await site.publish("Open", "pages")
    first = await comment_on(site, page, word)
    reply = await comment_on(site, page, word, parent=first)
    await comment_on(site, page, word, approved=0)
    for hidden in (
        await site.publish("Locked", password="pw"),
        await site.publish("Private", status="private"),
        await site.publish("Not public", "memos"),
    ):
        await comment_on(site, hidden, word)
    clients = {"clients": [{"token": "drafts", "sources": ["cms"]}]} if preview_as else {}
    with site.customised("add_filter('pre_option_show_avatars', '__return_true');"):
        proxy = await rig.proxy({"cms": site.source(preview_as, **EXTRAS)}, **clients)
        login = {"Authorization": "Bearer drafts"} if preview_as else {}
        found = await proxy.get(f"contents?contentType=comment&search={word}", **login)
    assert found.ids == [f"cms:comment:{first}", f"cms:comment:{reply}"]
    assert {
        "post": f"cms:page:{page}",
        "parent": f"cms:comment:{first}",
        "author_name": "Di & Jo",
        "content": f"<p>{word}</p>\n",
    }.items() <= values(found.json[1]).items()
    assert not [each for each in (b"avatar", b"example.test", b"192.0.2") if each in found.body]


async def test_comments_come_and_go_with_their_post(site, follow):
    post = await site.publish("Discussed")
    comment = await comment_on(site, post, "First")
    proxy = await follow(types=["post"], extra_types=["comment"])
    target = f"contents?contentType=comment&fields.post=cms:post:{post}"
    await proxy.shows(target, "content", ["<p>First</p>\n"])
    for hiding in ({"status": "draft"}, {"password": "pw"}):
        await site.write(f"posts/{post}", **hiding)
        await proxy.shows(target, "content", [])
        await site.write(f"posts/{post}", status="publish", password="")
        await proxy.shows(target, "content", ["<p>First</p>\n"])
    await site.write(f"comments/{comment}", content="Edited")
    await proxy.shows(target, "content", ["<p>Edited</p>\n"])
    await site.write(f"comments/{comment}", status="hold")
    await proxy.shows(target, "content", [])


async def test_a_page_of_comments_that_are_all_hidden_does_not_end_the_list(rig, site):
    hidden, post = await site.publish("Hidden", status="private"), await site.publish("Shown")
    await site.php(f"""for ($n = 0; $n < 210; $n++)
        wp_insert_comment(['comment_post_ID' => {hidden}, 'comment_content' => 'Hidden']);""")
    last = await comment_on(site, post, "Last")
    [found] = await cold_and_warm(rig, site.source(**EXTRAS), ["contents?contentType=comment"])
    assert found.ids[-1] == f"cms:comment:{last}"
    assert b"Hidden" not in found.body
    await site.delete(f"posts/{hidden}")


async def test_the_site_s_settings(site, follow):
    front = await site.publish("Welcome", "pages")
    logo = (await site.rows("media"))[0]
    await site.write("settings", title="Bakery", show_on_front="posts")
    proxy = await follow(types=["page"], extra_types=["site"])
    [before] = (await proxy.list("contentType=site&format=flat")).json
    assert (before["home"], before["timezone"]) == (site.url, "Europe/Madrid")
    assert "front_page" not in before
    settings = {"show_on_front": "page", "page_on_front": front, "site_logo": logo["id"]}
    await site.write("settings", title="Ana's <3 & co", **settings)
    await proxy.shows("contents/cms:site:1", "front_page", f"cms:page:{front}")
    await proxy.shows("contents/cms:site:1", "name", "Ana's <3 & co")
    assert (
        values((await proxy.get("contents/cms:site:1")).json)["logo"]["url"] == logo["source_url"]
    )
    await proxy.shows(f"contents/cms:page:{front}", "path", "/")


async def test_a_post_type_keeps_its_name_beside_an_extra_type(rig, site):
    php = """add_action('init', fn() => register_post_type('site',
        ['public' => true, 'show_in_rest' => true, 'rest_base' => 'building-sites']));"""
    with site.customised(php):
        await site.publish("Harbour", "building-sites")
        targets = ["contents?contentType=site", "contents?contentType=site_"]
        source = site.source(types=["site"], extra_types=["site"])
        own, settings = await cold_and_warm(rig, source, targets)
    assert (own.field("title"), settings.ids) == (["Harbour"], ["cms:site_:1"])


async def test_custom_fields_need_no_config_with_the_plugin(rig, site):
    page, other = await site.publish("Venue", "pages"), await site.publish("Other")
    draft = await site.publish("Secret draft", status="draft")
    post, photo = await site.publish("Fair"), (await site.rows("media"))[0]
    async with acf(site, default_format="standard"):
        await update_fields(
            site,
            post,
            price="",
            day="20260301",
            starts="2026-03-01 14:30:00",
            body="One\n\nTwo",
            photo=photo["id"],
            see_also=[page, draft, other],
            venue=page,
            host=1,
        )
        source = site.source(webhook_secret=WEBHOOK_SECRET)
        [reply] = await cold_and_warm(rig, source, [f"contents/cms:post:{post}?format=flat"])
        assert {
            "day": "2026-03-01",
            "starts": "2026-03-01T14:30:00+01:00",
            "body": "<p>One</p>\n<p>Two</p>\n",
        }.items() <= reply.json["acf"].items()
        assert "price" not in reply.json["acf"]
        assert reply.json["acf__photo"]["url"] == photo["source_url"]
        assert reply.json["acf__see_also"] == [f"cms:page:{page}", f"cms:post:{other}"]
        assert (reply.json["acf__venue"], reply.json["acf__host"]) == (
            f"cms:page:{page}",
            "cms:user:1",
        )
        assert not [each for each in (b"Secret draft", b"example.test") if each in reply.body]


async def test_a_relation_to_several_types_follows_its_targets(site, follow):
    page, post = await site.publish("Later", "pages", status="draft"), await site.publish("Fair")
    async with acf(site):
        await update_fields(site, post, see_also=[page, post])
        proxy, target = await follow(types=["post", "page"]), f"contents/cms:post:{post}"
        await proxy.shows(target, "acf__see_also", [f"cms:post:{post}"])
        await site.write(f"pages/{page}", status="publish")
        await proxy.shows(target, "acf__see_also", [f"cms:page:{page}", f"cms:post:{post}"])
        await site.write(f"pages/{page}", status="future", date="2099-01-01T00:00:00")
        await proxy.shows(target, "acf__see_also", [f"cms:post:{post}"])
        await site.time_passes(page)
        await proxy.shows(target, "acf__see_also", [f"cms:page:{page}", f"cms:post:{post}"])
        await site.delete(f"pages/{page}")
        await proxy.shows(target, "acf__see_also", [f"cms:post:{post}"])


@pytest.mark.parametrize("pro", [False, True])
async def test_each_content_has_its_own_language_and_translations(site, follow, pro):
    en, fr = await site.publish("Bread"), await site.publish("Pain")
    de = await site.publish("Brot", status="draft")
    async with polylang(site, pro=pro):
        await translate(site, en=en, fr=fr, de=de)
        proxy = await follow(types=["post", "user"], multilingual=True)
        ours = f"id[in]=cms:post:{en},cms:post:{fr}&format=flat"
        assert [e["_language"] for e in (await proxy.list(ours)).json] == ["en", "fr"]
        [french] = (await proxy.list(f"{ours}&language=fr&includeRelatedContent=1")).json
        assert (french["title"], french["author"]["name"]) == ("Pain", "admin")
        await proxy.shows(f"contents/cms:post:{en}", "translations", [f"cms:post:{fr}"])
        await site.write(f"posts/{de}", status="publish")
        others = [f"cms:post:{fr}", f"cms:post:{de}"]
        await proxy.shows(f"contents/cms:post:{en}", "translations", others)


async def test_check_offers_multilingual_and_finds_nothing_else_to_fail(rig, site):
    async with polylang(site), acf(site):
        passed, output = await checked(rig, site.source(**EXTRAS))
    assert passed, output
    assert "set sources.cms.multilingual = true" in output
    assert "WYSIWYG" not in output


async def test_menu_items_are_typed_on_a_site_with_no_menu(rig, site):
    proxy = await rig.proxy({"cms": site.source(types=["page"], extra_types=["menu"])})
    assert (await proxy.list("contentType=menu")).json == []
    types = (await proxy.get("project/types.ts")).body.decode()
    assert "items?: MenuItem[];" in types
    assert "children?: MenuItem[];" in types


async def test_each_language_has_its_own_menu(rig, site):
    with site.customised("register_nav_menus(['header' => 'Header']);"):
        async with polylang(site):
            await site.php("""$menus = ['fr' => wp_create_nav_menu('French')];
                $stored = [get_stylesheet() => ['header' => $menus, 'gone' => $menus]];
                $others = get_option('polylang', []);
                update_option('polylang', ['nav_menus' => $stored] + $others);""")
            proxy = await rig.proxy({"cms": site.source(types=["page"], extra_types=["menu"])})
            menus = await proxy.list("contentType=menu&fields.name=French")
    assert menus.field("locations") == [["header___fr"]]


def on_comments(php):
    return f"add_filter('rest_prepare_comment', function ($r) {{ {php}; return $r; }});"


@pytest.mark.parametrize(
    "php", ["unset($r->data['post'])", "$r->data['post'] = 'a-slug'", "$r->data['gravatar'] = 'x'"]
)
async def test_a_filter_lets_no_comment_out_and_loses_none(rig, site, php):
    await comment_on(site, await site.publish("Served", "pages"), "Shown")
    await comment_on(site, await site.publish("Not served"), "Hidden")
    source = site.source(types=["page"], extra_types=["comment"])
    [stock] = await cold_and_warm(rig, source, ["contents?contentType=comment"])
    with site.customised(on_comments(php)):
        [bent] = await cold_and_warm(rig, source, ["contents?contentType=comment"])
    assert bent.ids == stock.ids != []
    assert b"avatar" not in bent.body


async def test_comments_with_a_forced_offset_are_an_error(rig, site):
    post = await site.publish("Discussed")
    first, _ = [await comment_on(site, post, text) for text in ("One", "Two")]
    with site.customised("add_filter('rest_comment_query', fn($a) => ['offset' => 1] + $a);"):
        targets = ["contents?contentType=comment", f"contents/cms:comment:{first}"]
        source = site.source(types=["post"], extra_types=["comment"])
        assert [each.status for each in await cold_and_warm(rig, source, targets)] == [502, 502]


async def test_a_menu_that_crashes_is_named_and_spoils_no_other(rig, site):
    good, bad = await site.php("""return array_map(function ($name) {
        $menu = wp_create_nav_menu($name);
        foreach (['/about/', '/files/menu.pdf'] as $url) wp_update_nav_menu_item($menu, 0, [
            'menu-item-title' => $name, 'menu-item-url' => $url, 'menu-item-status' => 'publish']);
        return $menu;
    }, ['Good', 'Bad']);""")
    php = """add_filter('cms_proxy_menu_is_public', '__return_true');
        add_filter('wp_setup_nav_menu_item', fn($i) => $i->title === 'Bad' ? crash() : $i);"""
    with site.customised(php):
        source = site.source(types=["page"], extra_types=["menu"])
        [menus] = await cold_and_warm(rig, source, ["contents?contentType=menu&format=flat"])
    [items] = [each["items"] for each in menus.json if each["_id"] == f"cms:menu:{good}"]
    assert [each.get("path") for each in items] == ["/about/", None]
    assert f"cms:menu:{bad}" in menus.headers["X-Query-Warning"]


async def test_settings_in_another_shape_are_kept(rig, site):
    php = """add_filter('rest_index', function ($r) {
        $r->data = ['site_logo' => '/logo.png', 'name' => ['rendered' => 'N']] + $r->data;
        return $r;
    });"""
    with site.customised(php):
        source = site.source(types=["page"], extra_types=["site"])
        [reply] = await cold_and_warm(rig, source, ["contents/cms:site:1?format=flat"])
    shown = [reply.json[key] for key in ("logo", "name", "_name")]
    assert shown == ["/logo.png", {"rendered": "N"}, "site"]


async def test_our_routes_being_refused_is_not_taken_for_a_missing_plugin(rig, site):
    php = """add_filter('rest_pre_dispatch', fn($result, $_, $request) =>
        str_starts_with($request->get_route(), '/cms-proxy')
            ? new WP_Error('no', '', ['status' => 401]) : $result, 10, 3);"""
    with site.customised(php):
        source = site.source(types=["page"], extra_types=["site", "menu"])
        [reply] = await cold_and_warm(rig, source, ["contents?contentType=site"])
        passed, output = await checked(rig, source)
    assert "refuses /cms-proxy/v1/about" in reply.headers["X-Query-Warning"]
    assert not passed
    assert "refuses /cms-proxy/v1/about" in output
    assert "copy all" not in output
