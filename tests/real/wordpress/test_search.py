"""A search finds the contents whose text has the word, on a real WordPress with plugins."""

from pathlib import Path

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.acf_and_polylang import acf, update_fields
from tests.real.wordpress.site import Site, real_wordpress
from tests.support.exploring import explore_everything

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

YOAST = Path(__file__).with_name("imitations") / "yoast.php"
WORDS = ("publish", "open", "closed", "standard", "approved", "hentry", "jpeg", "zanzibar")


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=12) as env:
        yield env


async def test_bookkeeping_and_seo_heads_are_not_text(env, rig):
    site = await Site.of(env, rig)
    await site.write("settings", title="Zanzibar")
    said = "We publish open, closed, standard, approved hentry jpeg in Zanzibar"
    post = await site.publish("Said", content=f"<p>{said}</p>")
    in_meta = await site.publish("In meta", meta={"subtitle": said})
    page = await site.publish("Page", "pages", excerpt=said)
    untitled = await site.publish("", content="Nothing", slug="nothing")
    term = (await site.write("categories", name="Term", description=said))["id"]
    comment = (await site.write("comments", post=post, content=said))["id"]
    await site.write("users/1", description=said)
    with site.customised(YOAST):
        proxy = await rig.proxy({"cms": site.source(extra_types=["comment", "site", "menu"])})
        await proxy.warm()
    expected = {f"post:{post}", f"post:{in_meta}", f"page:{page}", f"category:{term}"}
    expected = {f"cms:{each}" for each in (*expected, f"comment:{comment}", "user:1")}
    for word in WORDS:
        own_name = {"cms:site:1"} if word == "zanzibar" else set()
        assert set((await proxy.list(f"search={word}+{word}")).ids) == expected | own_name, word

    posts = await proxy.list("contentType=post")
    assert all("Zanzibar" in head for head in posts.field("yoast_head"))
    assert (await proxy.list("contentType=post&search=publish&searchIn=status")).ids == posts.ids
    found = await proxy.list("search=post&highlight=true")
    assert f"cms:post:{untitled}" not in found.ids
    texts = {"title", "content", "excerpt", "name", "description", "slug"}
    assert set() < {each["snippet"]["field"] for each in found.json} <= texts


async def test_custom_fields_are_text_at_any_depth(env, rig):
    site = await Site.of(env, rig)
    async with acf(site):
        post = await site.publish("Event")
        sections = [{"acf_fc_layout": "prose", "text": "By the <em>light</em>house"}]
        await update_fields(site, post, tagline="Moonrise", sections=sections)
        proxy = await rig.proxy({"cms": site.source()})
        await proxy.warm()
    for query, field in {
        "moonrise": "acf.tagline",
        "lighthouse&searchIn=acf.sections": "acf.sections.text",
    }.items():
        [found] = (await proxy.list(f"search={query}&highlight=true")).json
        assert (found["id"], found["snippet"]["field"]) == (f"cms:post:{post}", field)
    assert (await proxy.list("search=prose&fields.title=Event")).ids == []


async def test_the_consoles_routes(env, rig):
    site = await Site.of(env, rig)
    post = await site.publish("Before", slug="edited-behind-its-back")
    with site.customised(YOAST):
        source = site.source(native=True, poll=0, ttl=3600, extra_types=["comment", "site"])
        proxy = await rig.proxy({"cms": source})
        await proxy.warm()
        await explore_everything(proxy)
        update = f"$wpdb->update($wpdb->posts, ['post_title' => 'After'], ['ID' => {post}]);"
        await site.php(f"global $wpdb; {update}")
        reply = await proxy.admin("refetch", subject=f"{site.url}/2027/01/edited-behind-its-back/")
    assert (reply.json["changed"], reply.json["failed"]) == ([f"cms:post:{post}"], [])
    assert (await proxy.get(f"contents/cms:post:{post}")).json["name"] == "After"
