"""Yoast SEO's heads, from an imitation of it on a real WordPress."""

from contextlib import nullcontext
from pathlib import Path

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.customising import NO_REDIS, checked
from tests.real.wordpress.site import ROUTES, WEBHOOK_SECRET, Site, real_wordpress
from tests.real.wordpress.spying import calls_to, our_plugin
from tests.support.rig import eventually, values

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

YOAST = Path(__file__).with_name("imitations") / "yoast.php"
STAGING = "add_filter('pre_option_imitated_environment', fn() => 'staging');"
TOKEN = "a-token-of-the-tests-that-reads-drafts"
HEADS = ("yoast_head", "yoast_head_json")
TYPES = ("post", "page", "shop", "category", "post_tag", "user")


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=3, PLUGIN="no") as env:
        yield env


@pytest.fixture
async def site(env, rig):
    """Its first page and first shop are protected, and a post is in the middle of the others."""
    site = await Site.of(env, rig)
    if not await site.rows("posts", slug="last"):
        await site.publish("Last")
        await site.publish("Last", ROUTES["shop"])
        await site.write("pages/2", password="secret")
        first = await site.id_of("harbour", ROUTES["shop"])
        await site.write(f"{ROUTES['shop']}/{first}", password="secret")
        await site.php("update_option('blog_public', 1);")
    with site.customised(YOAST):
        yield site


def heads_in(reply):
    assert reply.ids
    return {each["id"]: {key: values(each)[key] for key in HEADS} for each in reply.json}


async def own_heads(site, our_ids):
    heads = {}
    for our_id in our_ids:
        _, name, number = our_id.split(":")
        _, _, row = await site.call("GET", f"{ROUTES[name]}/{number}", role="EDITOR")
        heads[our_id] = {key: row[key] for key in HEADS}
    return heads


async def test_the_imitation_has_both_faults(site):
    *_, last = await site.rows("posts", order="asc")
    assert "author" not in last["yoast_head_json"]["schema"]["@graph"][0]
    with site.customised(STAGING):
        assert len({row["yoast_head"] for row in await site.rows("categories")}) == 1


@pytest.mark.parametrize(
    ("environment", "has_plugin", "role", "more_calls"),
    [
        ("", False, None, {"post": 1, "page": 1, "category": 0, "shop": 0}),
        ("", False, "EDITOR", {"post": 1, "page": 1, "category": 0, "shop": 1}),
        ("", True, None, {"post": 0, "page": 0, "category": 0, "shop": 0}),
        (STAGING, False, None, {"post": 9, "page": 2, "category": 3, "shop": 1}),
        (STAGING, False, "EDITOR", {"category": 3, "shop": 2}),
        (STAGING, True, None, {"post": 0, "page": 0, "category": 0, "shop": 0}),
    ],
    ids=["live", "live preview", "live plugin", "staging", "staging preview", "staging plugin"],
)
async def test_each_has_its_own_head(rig, site, environment, has_plugin, role, more_calls):
    heads, counted = {}, {}
    clients = [{"token": TOKEN, "sources": ["cms"]}]

    async def cold_proxy():
        proxy = await rig.proxy({"cms": site.source(role)}, clients=clients, **NO_REDIS)
        return lambda query: proxy.get(f"contents?{query}", Authorization=f"Bearer {TOKEN}")

    with site.customised(environment), our_plugin(site) if has_plugin else nullcontext():
        listed = await cold_proxy()
        await listed("contentType=post_tag")  # the first head has the schema read again
        for name in TYPES:
            route = ROUTES[name] if "/" in ROUTES[name] else f"/wp/v2/{ROUTES[name]}"
            with calls_to(route) as calls:
                heads |= heads_in(await listed(f"contentType={name}"))
            counted[name] = sum("yoast_head" in each.get("_fields", "") for each in calls)
        by_id = await cold_proxy()
        assert heads_in(await by_id(f"id[in]={','.join(heads)}")) == heads
    assert heads == await own_heads(site, heads)
    assert {name: counted[name] for name in more_calls} == more_calls


@pytest.mark.parametrize(
    "query", ["contentType=post", "id[in]={}", "contentType=post&take=9&sort=lastUpdate:desc"]
)
async def test_a_head_that_fails_costs_only_its_own_post(rig, site, query):
    ids = [f"cms:post:{await site.id_of(f'post-{n}')}" for n in (1, 2, 3)]
    failing = "add_action('imitated_head', fn($post) => $post->post_name === 'post-2' && fail());"
    with site.customised(STAGING + failing):
        proxy = await rig.proxy({"cms": site.source()}, **NO_REDIS)
        heads = heads_in(await proxy.list(query.format(",".join(ids))))
    assert ids[1] not in heads
    assert ids[2] in heads
    assert heads == await own_heads(site, heads)


async def test_check_can_tell_that_heads_take_a_call_each(env, rig):
    site = await Site.of(env, rig)

    async def warns():
        return "a call of its own" in (await checked(rig, site.source(types=["post"])))[1]

    with site.customised(YOAST):
        assert not await warns()
        with site.customised(STAGING):
            assert await warns()
            with our_plugin(site):
                assert not await warns()


POST, ANA, BREAD = (
    "get_page_by_path('post-3', OBJECT, 'post')->ID",
    "get_user_by('login', 'ana')->ID",
    "get_cat_ID('Bread')",
)


def term_setting(key):
    value = f"['category' => [{BREAD} => ['{key}' => 'Set']]]"
    return f"update_option('wpseo_taxonomy_meta', {value})"


EDITS = [
    "update_option('blogname', 'Renamed')",
    "update_option('blogdescription', 'Fresh daily')",
    "add_option('wpseo_titles', ['separator' => '|'])",
    "update_option('wpseo_titles', ['separator' => '*'])",
    "delete_option('wpseo_titles')",
    "update_option('wpseo_social', ['facebook_site' => 'https://example.test/'])",
    "update_option('wpseo', ['enable_enhanced_slack_sharing' => true])",
    "update_option('wpseo', ['enable_enhanced_slack_sharing' => false])",
    f"add_post_meta({POST}, '_yoast_wpseo_meta-robots-noindex', 1)",
    f"delete_post_meta({POST}, '_yoast_wpseo_meta-robots-noindex')",
    f"wp_insert_comment(['comment_post_ID' => {POST}, 'comment_approved' => 1])",
    "wp_update_post(['ID' => get_page_by_path('about')->ID, 'post_title' => 'Us'])",
    term_setting("wpseo_desc"),
    term_setting("wpseo_bctitle"),
    "delete_option('wpseo_taxonomy_meta')",
    f"wp_update_term({BREAD}, 'category', ['name' => 'Loaves'])",
    f"wp_update_user(['ID' => {ANA}, 'display_name' => 'Anna'])",
    f"update_user_meta({ANA}, 'wpseo_job_title', 'Baker')",
    f"update_user_meta({ANA}, 'wpseo_metadesc', 'Bakes')",
    "update_option('blog_public', 0)",
]


async def follows(site, proxy, edits):
    query = "contentType[in]=post,page,category,user"
    heads = heads_in(await proxy.list(query))
    for edit in edits:
        await site.php(f"{edit};")
        before, heads = heads, {}
        # In production, with protected posts left out, WordPress's own lists are right.
        for name in ("post", "page", "category", "user"):
            ids = ",".join(each.split(":")[2] for each in before if each.split(":")[1] == name)
            for row in await site.rows(ROUTES[name], include=ids, _fields=f"id,{','.join(HEADS)}"):
                heads[f"cms:{name}:{row.pop('id')}"] = row
        assert heads != before, edit

        async def is_shown(heads=heads):
            return heads_in(await proxy.list(query)) == heads

        try:
            await eventually(is_shown)
        except TimeoutError:
            pytest.fail(f"Old heads after {edit}")


async def test_with_our_plugin_heads_follow_every_setting(rig, site):
    with our_plugin(site):
        source = site.source(webhook_secret=WEBHOOK_SECRET, poll=0, types=list(TYPES))
        proxy = await rig.proxy({"cms": source}, cache={"refetch_wait": 60})
        await site.send_webhooks_to(f"{proxy.url}/webhooks/cms")
        await follows(site, proxy, EDITS)
        await site.send_webhooks_to()


async def test_without_our_plugin_new_names_are_found(rig, site):
    proxy = await rig.proxy({"cms": site.source(poll=1, types=list(TYPES))})
    renamed = f"wp_update_user(['ID' => {ANA}, 'display_name' => 'Polled'])"
    await follows(site, proxy, [renamed, "update_option('blogname', 'Polled')"])


async def test_nothing_is_reported_without_yoast_or_for_its_bookkeeping(env, rig):
    site = await Site.of(env, rig)

    async def reported(edits):
        listener = "function ($kind) use (&$kinds) { $kinds[] = $kind; }"
        code = f"$kinds = []; add_action('cms_proxy_changed', {listener}); {edits}; return $kinds;"
        return await site.php(code)

    with our_plugin(site):
        edits = f"update_option('wpseo', ['a' => 1]); update_post_meta({POST}, '_yoast_wpseo_x', 1)"
        assert await reported(edits) == []
        with site.customised(YOAST):
            assert (
                await reported("update_option('wpseo', ['a' => 1, 'indexing_started' => 5])") == []
            )
            assert await reported("update_option('wpseo', ['a' => 2])") == ["site"]
