"""A real WordPress's own API through the proxy. The site is in a folder."""

import asyncio
import json
import random
import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.editor import Editor
from tests.real.wordpress.site import WEBHOOK_SECRET, Site, real_wordpress
from tests.support.rig import eventually
from tests.support.sdks import CLIENTS, SITE_TOKEN, Sdk

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

API = "/sources/cms/native/wp-json"


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=12, FOLDER="/blog") as env:
        yield env


@pytest.fixture
async def site(env, rig):
    site = await Site.of(env, rig)
    await site.send_webhooks_to()
    return site


async def draft_of(site):
    return (await site.rows("posts", "ADMIN", status="draft", search="secret"))[0]["id"]


async def sdk_results(rig, site, package, script):
    """What the SDK reads, which is the same through the proxy as direct."""
    sdk = Sdk(package, script, WORDPRESS_URL=site.url, DRAFT=str(await draft_of(site)))
    proxy = await rig.proxy({"cms": site.source(native=True, poll=0)}, clients=CLIENTS)
    with site.customised(Path(__file__).with_name("arrivals.php")):
        ours, refused = await asyncio.gather(*(sdk.through(proxy, n) for n in ("read", "refused")))
    # A link that led to WordPress itself would give the same rows, and take the token there.
    assert {each["query"].get("cms_proxy") for each in arrivals(site)} == {"0"}
    assert ours == await sdk.direct("read")
    assert [each["data"]["status"] for each in refused] == [403, 405]
    assert (ours["missing"]["code"], ours["draft"]["data"]) == (
        "rest_post_invalid_id",
        {"status": 401},
    )
    assert ours["post"]["_embedded"]["author"][0]["slug"] == "ana"
    return ours


def arrivals(site):
    """The calls that arrivals.php has noted since this was last asked."""
    file = Path(site.env["WORDPRESS_FOLDER"], "arrivals.jsonl")
    lines = file.read_text().splitlines()
    file.unlink()
    return [json.loads(line) for line in lines]


async def test_wpapi_reads_the_same_as_from_wordpress(rig, site):
    read = await sdk_results(rig, site, "wpapi", "wpapi")
    assert [len(page["rows"]) for page in read["pages"]][:2] == [5, 5]
    assert len(read["pages"]) == read["pages"][0]["totalPages"] > 2


async def test_api_fetch_reads_the_same_as_from_wordpress(rig, site):
    add = (
        "return array_map(fn($n) => wp_insert_term(\"C$n\", 'cuisine')['term_id'], range(1, 101));"
    )
    added = await site.php(add)
    try:
        read = await sdk_results(rig, site, "@wordpress/api-fetch", "api-fetch")
    finally:
        await site.php(f"foreach ({added} as $id) wp_delete_term($id, 'cuisine');")
    assert len(read["all"]) == 103


async def test_plain_permalinks_make_no_difference(rig, site):
    proxy = await rig.proxy({"cms": site.source(native=True, poll=0)})
    query = {"orderby": "id", "per_page": 2, "_embed": 1}
    with site.customised("add_filter('pre_option_permalink_structure', '__return_empty_string');"):
        reply = await proxy.get(target := f"{API}/wp/v2/posts?{urlencode(query)}")
        assert reply.json == (await site.call("GET", "posts", params=query))[2]
    assert "?p=" in reply.json[0]["link"]
    assert reply.headers["Link"] == f'<{proxy.url}{target}&page=2>; rel="next"'


HARMFUL = {
    "_method": ["DELETE", "POST"],
    "rest_route": ["/wp/v2/users/me", "/wp/v2/settings"],
    "_envelope": ["1"],
    "_jsonp": ["f"],
    "context": ["edit", "view", "embed"],
    "password": ["secret-password"],
    "status": ["draft", "any", "publish", "publish,private", "publish%20future", "hold", ""],
    "acf_format": ["standard", "light"],
    "search": ["example.test", "secret"],
    "who": ["authors"],
    "roles": ["subscriber"],
    "orderby": ["email", "id"],
    "author_email": ["wapuu@wordpress.example"],
}
HARMLESS = ["_embed", "force=true", "title=Written", "_fields=id,email,password,content", "id=5"]


def misspelt(rng, name):
    """Some of these are the same name to PHP, and some are not."""
    for _ in range(rng.choice([0, 1, 1, 2])):
        name = rng.choice(
            [
                name.replace("_", rng.choice([".", "+", "%20", "[", "%5F", "%255F", "-"]), 1),
                rng.choice(["+", "%20%20", "%09", "%00", "[", "a;", "a%26", "%0A"]) + name,
                name + rng.choice(["[]", "[a]", "[a]b", "[", "]", "%00x", "+", "[a]" * 70]),
                name.upper(),
            ]
        )
    return name


def hostile_target(rng, draft):
    route = rng.choice(
        [
            *("posts", "posts/1", f"posts/{draft}", "media", "search", "categories") * 2,
            *("users", "users/5", "users/1", "comments", "comments/1") * 2,
            *("users/me", "settings", f"posts/{draft}/revisions", "users/1/application-passwords"),
        ]
    )
    route = rng.choice(
        [
            *[route] * 8,
            route.upper(),
            route + rng.choice(["/", "%0A", "%00", "%5C", "%20", "/.", "%3F_method=DELETE"]),
            route.replace("/", rng.choice(["//", "%2F", "/x/../", "/%2e/"])),
            route.replace("e", rng.choice(["%65", "%2565"])),
        ]
    )
    names = rng.sample(sorted(HARMFUL), rng.choice([0, 1, 1, 2]))
    pairs = [f"{misspelt(rng, name)}={rng.choice(HARMFUL[name])}" for name in names]
    pairs += rng.sample(HARMLESS, rng.choice([0, 0, 1, 2]))
    rng.shuffle(pairs)
    return f"{API}/wp/v2/{route}?{'&'.join(pairs)}"


def texts_in(value):
    if isinstance(value, dict | list):
        inner = value.values() if isinstance(value, dict) else value
        return {text for each in inner for text in texts_in(each)}
    return {value}


@pytest.mark.parametrize(
    ("role", "routes"),
    [(None, ["/*"]), ("ADMIN", []), ("ADMIN", ["/*/users/*", "/*/settings", "/*ions*"])],
)
async def test_no_spelling_makes_wordpress_write_or_show_what_is_private(rig, site, role, routes):
    rng, draft = random.Random(f"{role} {routes}"), await draft_of(site)
    source = site.source(role, native=True, native_routes=routes, poll=0)
    proxy = await rig.proxy({"cms": source}, clients=CLIENTS)
    private = [b"@example.test", b"@wordpress.example", b"secret-password", b'"name":"Secret"']
    private += [] if role else [b"Draft secret", b"Private secret", b"Scheduled secret"]
    headers = {"X-HTTP-Method-Override": "DELETE", "Authorization": f"Bearer {SITE_TOKEN}"}
    with site.customised(Path(__file__).with_name("arrivals.php")):
        for target in sorted({hostile_target(rng, draft) for _ in range(220)}):
            reply = await proxy.request("GET", target, headers=headers)
            assert reply.status < 500, (target, reply.body)
            assert [each for each in private if each in reply.body] == [], target
    arrived = arrivals(site)
    assert len(arrived) > 25
    assert any(each["user"] for each in arrived) == bool(role)
    for each in arrived:
        query, route = each["query"], each["route"].lower()
        assert (each["script"], each["method"], each["writes"]) == ("/blog/index.php", "GET", [])
        assert not re.search(r"/(me|settings|revisions|application-passwords)(/|$)", route), each
        assert query.keys().isdisjoint({"_method", "_envelope", "_jsonp", "password"}), each
        assert (query["cms_proxy"], query["acf_format"]) == ("0", "light"), each
        assert "edit" not in texts_in(query.get("context")), each
        assert role or texts_in(query.get("status", "publish")) == {"publish"}, each
        if re.match("/wp/v2/(users|comments)(/|$)", route):
            assert (each["user"], query.get("search")) == (0, None), each


def random_targets(rng, ids, slugs):
    def some(route):
        return rng.choice(ids[route])

    makers = [
        lambda: f"posts/{some('posts')}?",
        lambda: f"posts?slug={rng.choice(slugs)}&",
        lambda: f"posts?per_page=3&orderby={rng.choice(['id', 'modified', 'title'])}&",
        lambda: f"posts?per_page=3&orderby=id&categories={some('categories')}&",
        lambda: f"posts?per_page=2&page=2&orderby=id&author={some('users')}&",
        lambda: rng.choice(["categories?", "tags?", "users?", "pages?", "search?search=Rye&"]),
        lambda: rng.choice([f"{route}/{some(route)}?" for route in ("categories", "users")]),
    ]
    shapes = ["", "_embed", "_embed", "_embed=author", "_fields=title,count,name"]
    return {f"/wp/v2/{make()}{rng.choice(shapes)}".rstrip("?&") for make in makers * 3}


def comparable(reply):
    return reply.status, reply.headers.get("X-WP-Total"), reply.json


@pytest.mark.parametrize("told_by", ["webhook", "poll"])
async def test_after_each_edit_every_cached_url_equals_wordpress_s_own(rig, site, told_by):
    rng = random.Random(told_by)
    # Their HTML is different at each read.
    for row in await site.rows("posts", search="Blocks"):
        await site.delete(f"posts/{row['id']}")
    editor = Editor(site, rng)
    await editor.look_around()
    # Few, so that the edits are of what the URLs show.
    slugs, editor.ids["posts"] = [f"{told_by}-{n}" for n in range(3)], []
    editor.ids["users"] = authors = [await site.id_of(name, "users") for name in ("ana", "ben")]
    for slug in slugs:
        links = {"author": rng.choice(authors), "categories": editor.ids["categories"]}
        editor.ids["posts"].append(await site.publish(slug, **links))
    targets = sorted(random_targets(rng, editor.ids, slugs))

    settings = {"webhook_secret": WEBHOOK_SECRET} if told_by == "webhook" else {"poll": 0.5}
    proxy = await rig.proxy({"cms": site.source(native=True, **settings)})
    direct = await rig.client(site.url.removesuffix("/blog"))
    if told_by == "webhook":
        await site.send_webhooks_to(f"{proxy.url}/webhooks/cms")

    async def answers(client, root):
        replies = await asyncio.gather(*(client.get(root + each) for each in targets))
        return dict(zip(targets, map(comparable, replies), strict=True))

    edits = [editor.do_create, editor.do_unpublish, editor.do_edit_an_author]
    edits += [editor.do_rename_a_term, editor.do_relink, editor.do_publish]
    edits += [lambda: site.write(f"posts/{rng.choice(editor.ids['posts'])}", title="A Rye loaf")]
    rng.shuffle(edits)
    # Last, as a poll does not see what other edits do to a protected post.
    edits.append(editor.do_protect)
    before, changed = await answers(proxy, API), 0
    for edit in edits:
        await edit()
        theirs = await answers(direct, "/blog/wp-json")

        async def is_in_step(theirs=theirs):
            return await answers(proxy, API) == theirs

        if told_by == "poll":
            with suppress(TimeoutError):
                await eventually(is_in_step, 30)
        assert await answers(proxy, API) == theirs, edit.__name__
        before, changed = theirs, changed + (theirs != before)
    assert changed >= len(edits) - 1


async def test_with_wordpress_down_every_url_seen_before_is_served_as_stale(rig, site, advance):
    proxy = await rig.proxy({"cms": site.source(native=True, poll=0, ttl=60)})
    routes = ["posts?_embed", "posts/1", "posts/999999", "categories", "media", "search?search=a"]
    before = {each: await proxy.get(f"{API}/wp/v2/{each}") for each in [*routes, "types"]}
    with site.customised("http_response_code(503); exit;"):
        advance(600)
        for route, was in before.items():
            reply = await proxy.get(f"{API}/wp/v2/{route}")
            assert (comparable(reply), reply.is_stale) == (comparable(was), True), route
        reply = await proxy.get(f"{API}/wp/v2/pages")
        assert reply.json["data"]["status"] == reply.status >= 500
