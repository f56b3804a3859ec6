"""examples/nextjs, built once and run against the real WordPress with its own proxy config."""

import asyncio
import os
import re
import shutil
import signal
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import aiohttp
import pytest
from aiohttp import web

from proxy.config.reading import read_file
from tests.real.servers import INSTALL_SECONDS, kept_folder, require_tools
from tests.real.wordpress.site import WEBHOOK_SECRET, Site, real_wordpress
from tests.support.redis_servers import free_port
from tests.support.rig import eventually

EXAMPLE = Path(__file__).parents[2] / "examples" / "nextjs"
CONTENT = Path(__file__).with_name("nextjs_site.php")
MENU_LOCATIONS = """add_action('after_setup_theme',
    fn() => register_nav_menus(['primary' => 'Primary', 'footer' => 'Footer']));"""


@pytest.fixture
def folder():
    """A new copy of the example, with the packages that the last run installed."""
    require_tools("node", "npm")
    with kept_folder("nextjs") as work:
        folder, packages = work / "site", work / "node_modules"
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(EXAMPLE, folder, ignore=shutil.ignore_patterns("node_modules", ".next"))
        packages.mkdir(exist_ok=True)
        installed = packages.rename(folder / "node_modules")
        yield folder
        installed.rename(packages)


@pytest.fixture
async def wordpress(rig):
    with real_wordpress(POSTS=12) as env:
        site = await Site.of(env, rig)
        with site.customised(MENU_LOCATIONS):
            site.ids = await site.php(f"return require '{CONTENT}';")
            yield site


class Relay:
    """Stands between the site and the proxy, to count calls and to fail those with some text."""

    def __init__(self, proxy):
        self.proxy, self.calls, self.failing = proxy, 0, None

    async def handle(self, request):
        self.calls += 1
        if self.failing and self.failing in request.query_string:
            return web.Response(status=502, text="Bad gateway")
        token = request.headers["Authorization"]
        reply = await self.proxy.get(request.raw_path, Authorization=token)
        headers = {k: v for k, v in reply.headers.items() if not k.startswith("Content-")}
        return web.Response(status=reply.status, body=reply.body, headers=headers)


class Visitor:
    def __init__(self, client):
        self.client, self.url = client, client.url

    async def get(self, path):
        return await self.client.get(quote(path, safe="/?=&"))

    async def status(self, path):
        return (await self.get(path)).status

    async def html(self, path):
        reply = await self.get(path)
        assert reply.status == 200, path
        return _without_scripts(reply)

    async def listed(self, path):
        return re.findall(r'<h2><a href="([^"]+)', await self.html(path))

    async def sees(self, path, text):
        async def is_there():
            reply = await self.get(path)
            return reply.status == 200 and text in _without_scripts(reply)

        await eventually(is_there, 60)

    async def is_sent(self, path, to):
        async def is_redirected():
            reply = await self.get(path)
            return (reply.status, reply.headers.getall("Location", [])) == (308, [quote(to)])

        await eventually(is_redirected, 60)


def _without_scripts(reply):
    """They repeat the page as data."""
    return re.sub("<script.*?</script>|<!-- -->", "", reply.body.decode(), flags=re.DOTALL)


async def npm(rig, command, folder, variables):
    process = await asyncio.create_subprocess_exec(
        "npm", *command.split(), cwd=folder, env=os.environ | variables, start_new_session=True
    )

    async def stop():
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.wait()

    rig.push_async_callback(stop)
    return process


@pytest.fixture
async def running(folder, wordpress, rig):
    port = free_port()
    variables = {
        "WORDPRESS_URL": wordpress.url,
        "SITE_URL": f"http://127.0.0.1:{port}",
        "WEBHOOK_SECRET": WEBHOOK_SECRET,
        "CMS_TOKEN": "the-token-of-the-site",
        "REVALIDATE_KEY": "the-key-of-the-site",
    }
    config = read_file(EXAMPLE / "cms-proxy.toml", variables)
    proxy = await rig.proxy(config.pop("sources"), **config, cache={"refetch_wait": 60})
    await wordpress.send_webhooks_to(f"{proxy.url}/webhooks/blog")
    relay = Relay(proxy)
    variables["CMS_URL"] = str((await rig.raw_server(relay.handle)).make_url(""))
    for command in ("install --no-package-lock --no-audit --no-fund", "run build"):
        assert await (await npm(rig, command, folder, variables)).wait() == 0
    server = await npm(rig, f"start -- -H 127.0.0.1 -p {port}", folder, variables)
    visitor = Visitor(await rig.client(variables["SITE_URL"]))

    async def has_started():
        assert server.returncode is None
        with suppress(aiohttp.ClientConnectionError):
            return await visitor.get("/")

    await eventually(has_started, 60)
    return visitor, relay


@pytest.mark.real_server
@pytest.mark.timeout(INSTALL_SECONDS)
async def test_the_example_serves_wordpress_and_follows_its_edits(running, wordpress):
    visitor, relay = running
    await the_layout_has_the_name_and_the_primary_menu(visitor, wordpress)
    await pages_and_posts_are_at_their_paths(visitor)
    await archives_and_search_have_pages(visitor, wordpress)
    await the_sitemap_lists_every_page(visitor, wordpress)
    await answers_are_kept_until_a_call_with_the_key(visitor, relay)
    await an_error_is_not_kept(visitor, relay)
    await edits_show_with_no_rebuild(visitor, wordpress)
    await old_addresses_redirect(visitor, wordpress)
    await a_partial_answer_is_never_a_404(visitor, wordpress)
    await the_front_page_follows_the_settings(visitor, wordpress)


def outline(html, start, end, label):
    """Nested lists as text, such as `[a [b] c]`."""
    part = html.partition(start)[2].partition(end)[0]
    tokens = re.findall(f"(<[ou]l>)|(</[ou]l>)|{label}", part)
    return " ".join("[" if opens else "]" if ends else text for opens, ends, text in tokens)


async def the_layout_has_the_name_and_the_primary_menu(visitor, wordpress):
    html = await visitor.html("/")
    assert "<title>Bakery</title>" in html
    assert "<footer>Flour &amp; &lt;water&gt;</footer>" in html
    assert outline(html, "<nav", "</nav>", 'href="([^"]+)') == (
        "[ /about/ [ /about/team/ ] /category/bread/rye-spelt/ /shop/?view=map#door"
        f" {wordpress.url}/wp-content/prices.pdf https://example.test/mill ]"
    )
    assert ">Rye &amp; spelt</a>" in html
    assert html.count('target="_blank"') == 1


async def pages_and_posts_are_at_their_paths(visitor):
    assert "<strong>water</strong>" in await visitor.html("/about/team/")
    assert "All about Team" in await visitor.html("/shop/team/")
    assert "<h1>ライ麦パン</h1>" in await visitor.html("/ライ麦パン/")
    post = await visitor.html("/post-3/")
    for expected in ("<title>Post 3 – Bakery<", 'alt="A red box"', '"/author/ana/">Ana<'):
        assert expected in post
    assert '"/category/bread/rye-spelt/">Rye &amp; spelt<' in post
    assert outline(post, "<section", "</section>", "<b>(.*?)</b>") == "[ Dora [ Fay ] Eli Gus ]"
    missing = "nothing team about/nothing protected-secret draft-secret author/secret page/3 100%"
    for path in [*missing.split(), "page/0", "post-3/page/2", "category/bread/page/9"]:
        assert await visitor.status(f"/{path}/") == 404, path


async def archives_and_search_have_pages(visitor, wordpress):
    async def all_pages(path):
        html = await visitor.html(path)
        following = re.search('<a rel="next" href="([^"]+)', html)
        rest = await all_pages(following[1].replace("&amp;", "&")) if following else []
        return [await visitor.listed(path), *rest]

    posts = [row for row in await wordpress.rows("posts") if not row["content"]["protected"]]
    dates = {path_of(row): row["date_gmt"] for row in posts}
    ana, uncategorised = await wordpress.id_of("ana", "users"), [1]
    for path, belongs in {
        "/": lambda row: True,
        "/author/ana/": lambda row: row["author"] == ana,
        "/category/bread/": lambda row: row["categories"] != uncategorised,
        "/tag/easy/": lambda row: row["tags"],
    }.items():
        expected = [path_of(row) for row in posts if belongs(row)]
        pages = await all_pages(path)
        shown = [each for page in pages for each in page]
        assert sorted(shown) == sorted(expected), path
        assert [dates[each] for each in shown] == sorted(map(dates.get, shown), reverse=True)
        assert len(pages[0]) == min(10, len(expected))
    assert len(await visitor.listed("/category/bread/rye-spelt/tools/")) == 8

    assert await visitor.listed("/search/?q=BEST rye") == ["/ano-nuevo/"]
    first, second = await all_pages("/search/?q=flour")
    assert "/about/team/" in first + second
    assert len(first) == 10
    assert not set(first) & set(second)
    assert "Search: &lt;i&gt;zzz</h1><p>Nothing" in await visitor.html("/search/?q=<i>zzz")
    assert await visitor.listed(f"/search/?page=x&q={' '.join(map(str, range(30)))}") == []


def path_of(row):
    path = "/" + row["link"].split("/", 3)[3]
    return re.sub("%..", lambda escape: escape[0].upper(), path)


async def the_sitemap_lists_every_page(visitor, wordpress):
    routes = ("posts", "pages", "categories", "tags", "users")
    rows = [row for route in routes for row in await wordpress.rows(route)]
    paths = ["/", *(path_of(row) for row in rows if "secret" not in row["slug"])]
    listed = re.findall("<loc>(.*?)</loc>", await visitor.html("/sitemap.xml"))
    assert sorted(listed) == sorted(visitor.url + path for path in paths)


async def answers_are_kept_until_a_call_with_the_key(visitor, relay):
    async def calls_after(status, **headers):
        order = {"json": {"tags": ["typecomment"]}, "headers": headers}
        assert (await visitor.client.request("POST", "/api/revalidate/", **order)).status == status
        before = relay.calls
        await visitor.html("/post-3/")
        return relay.calls - before

    assert await calls_after(401) == 0
    assert await calls_after(401, **{"X-Key": "another"}) == 0
    assert await calls_after(204, **{"X-Key": "the-key-of-the-site"}) > 0


async def an_error_is_not_kept(visitor, relay):
    relay.failing = "post-5"
    assert await visitor.status("/post-5/") == 500
    relay.failing = "=comment"
    assert "The comments could not be loaded" in await visitor.html("/post-5/")
    relay.failing = None
    assert "could not be loaded" not in await visitor.html("/post-5/")


async def edits_show_with_no_rebuild(visitor, wordpress):
    ids = wordpress.ids
    await wordpress.write(f"posts/{ids['post']}", title="Rye &lt;b&gt;", content="<i>Sticky</i>")
    await visitor.sees("/post-3/", "<h1>Rye &lt;b&gt;</h1>")
    assert "<i>Sticky</i>" in await visitor.html("/post-3/")
    await wordpress.write(f"menu-items/{ids['item']}", title="Our story")
    await visitor.sees("/post-3/", ">Our story</a>")
    await wordpress.write("settings", title="Ana & Ben")
    await visitor.sees("/post-3/", ">Ana &amp; Ben</a>")
    await wordpress.write("comments", post=ids["post"], content="Lovely crust")
    await visitor.sees("/post-3/", "Lovely crust")
    await wordpress.write(f"users/{await wordpress.id_of('ana', 'users')}", name="Anita")
    await visitor.sees("/post-3/", ">Anita</a>")

    await wordpress.publish("Nothing")  # whose address was a 404
    await visitor.sees("/nothing/", "<h1>Nothing</h1>")
    await visitor.sees("/", 'href="/nothing/"')
    await visitor.sees("/sitemap.xml", "/nothing/")


async def old_addresses_redirect(visitor, wordpress):
    await wordpress.write(f"posts/{await wordpress.id_of('ライ麦パン')}", slug="黒パン")
    await visitor.sees("/黒パン/", "<h1>ライ麦パン</h1>")
    await visitor.is_sent("/ライ麦パン/", "/黒パン/")
    await wordpress.write(f"pages/{wordpress.ids['about']}", slug="story")
    await visitor.sees("/story/team/", 'href="/story/team/"')
    await visitor.is_sent("/about/", "/story/")
    await visitor.is_sent("/about/team/", "/story/team/")
    assert await visitor.status("/elsewhere/team/") == 404


async def a_partial_answer_is_never_a_404(visitor, wordpress):
    unreadable = """add_filter('rest_prepare_post', fn($reply, $post) =>
        $post->post_name === 'burnt' ? throw new Error('burnt') : $reply, 10, 2);"""
    assert await visitor.status("/burnt/") == 404

    async def is_an_error():
        return await visitor.status("/burnt/") == 500

    with wordpress.customised(unreadable):
        await wordpress.php(
            "wp_insert_post(['post_title' => 'Burnt', 'post_status' => 'publish']);"
        )
        await eventually(is_an_error, 60)
        assert "/nothing/" in await visitor.listed("/")
    await visitor.sees("/burnt/", "<h1>Burnt</h1>")
    await visitor.sees("/", 'href="/burnt/"')


async def the_front_page_follows_the_settings(visitor, wordpress):
    ids = wordpress.ids
    await wordpress.write(
        "settings", show_on_front="page", page_on_front=ids["welcome"], page_for_posts=ids["news"]
    )
    await visitor.sees("/", "All about Welcome")
    assert "/nothing/" in await visitor.listed("/news/")
    assert await visitor.listed("/news/page/2/")
    assert await visitor.status("/page/2/") == 404
    assert "/welcome/" not in await visitor.html("/sitemap.xml")
