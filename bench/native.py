"""WordPress's own API, on a real WordPress with our plugin: through the proxy, and through nginx.

WordPress has the load generator's core. Site traffic comes at a fixed rate, the same for both, and
is drawn by Zipf from the URLs that a typical frontend asks for. A post's title is edited every few
seconds, and nginx is purged as each save returns. Every answer is checked for an older title.

What a miss adds is measured with an origin that answers at once, with one of WordPress's answers:
beside WordPress's own tens of milliseconds, it would be lost in the noise.
"""

import asyncio
import os
import random
import time
from collections import Counter
from itertools import count, product
from statistics import median
from typing import Any

from aiohttp import web
from yarl import URL

from bench import content, peers
from bench.harness import AUTH, TOKEN, Bench, require
from bench.metering import serve_counted
from bench.peers import Peer
from proxy.core.compression import gzipped
from tests.real.wordpress.site import WEBHOOK_SECRET, Site, real_wordpress
from tests.support.rig import Instance, Reply

POSTS = 300
PUBLISHES_A_RUN = 3
RATES = (20, 60)
MISSES = 200
NATIVE = "/sources/cms/native"
API = "/wp-json/wp/v2"
CANNED = "search=canned"


class Origin:
    """Stands before WordPress, to count the calls of either cache."""

    def __init__(self, wordpress: Instance) -> None:
        self.tally: Counter[str] = Counter()
        self.canned = b""
        self._wordpress = wordpress

    async def start(self, bench: Bench) -> int:
        app = web.Application()
        app.router.add_get("/{path:.*}", self._handle)
        return await serve_counted(bench, app, self.tally)

    async def _handle(self, request: web.Request) -> web.Response:
        if CANNED in request.raw_path:
            return web.Response(body=self.canned, content_type="application/json")
        reply = await self._wordpress.get(request.raw_path)
        names = ("Content-Type", "X-WP-Total", "X-WP-TotalPages", "Link")
        headers = {name: reply.headers[name] for name in names if name in reply.headers}
        response = web.Response(status=reply.status, body=reply.body, headers=headers)
        if "cms_proxy" not in request.query:
            # So that nginx keeps and sends the gzipped form, as the proxy does.
            response.body = await gzipped(reply.body)
            response.headers["Content-Encoding"] = "gzip"
        return response


async def site_urls(site: Site) -> list[str]:
    """Three in four are single posts. The front page's are the most popular."""
    posts = [row for row in await site.rows("posts") if row["slug"].startswith("post-")]
    filters = [
        "",
        *(f"categories={row['id']}&" for row in await site.rows("categories") if row["count"] > 9),
        *(f"author={each}&" for each in sorted({row["author"] for row in posts})),
    ]
    pages = range(1, len(posts) // 30 + 2)
    lists = [
        f"posts?{where}_embed=true&per_page=10&page={page}"
        for where, page in product(filters, pages[:-1] or pages)
    ]
    others = [*(f"posts?slug={row['slug']}&_embed=true" for row in posts), *lists[1:]]
    others += ["pages?slug=about", "pages", "tags?per_page=100", "users"]
    random.Random(1).shuffle(others)
    return [f"{API}/{each}" for each in (lists[0], "categories?per_page=100", *others)]


class Traffic:
    def __init__(self, bench: Bench, site: Site, origin: Origin, urls: list[str]) -> None:
        self._bench, self._site, self._origin = bench, site, origin
        self._urls, self._weights = urls, content.zipf(len(urls))
        self._edits = count(1)
        self._saved: dict[int, int] = {}
        """The number of each post's last edit."""

    async def measure(self, name: str, cache: Peer, root: str, rate: int, seed: int) -> None:
        """The same seed gives the same requests and edits."""
        gap, rng = self._bench.plan.seconds, random.Random(seed)
        urls = rng.choices(self._urls, cum_weights=self._weights, k=rate * gap * PUBLISHES_A_RUN)
        slugs = [URL(url).query["slug"] for url in urls if "slug=post-" in url]
        posts = [await self._site.id_of(slug) for slug in slugs[:PUBLISHES_A_RUN]]

        async def publish(post: int, at: float) -> None:
            await asyncio.sleep(at - time.monotonic())
            number = next(self._edits)
            await self._site.write(f"posts/{post}", title=f"Edit {number}")
            await cache.purge()
            self._saved[post] = number

        async def read(url: str, at: float) -> tuple[float, bool]:
            await asyncio.sleep(at - time.monotonic())
            saved, began = dict(self._saved), time.monotonic()
            reply = await cache.server.get(root + url, **AUTH)
            took = time.monotonic() - began
            require(reply.status == 200, f"{name} failed {url}")
            is_marked = "stale" in reply.headers.get("Cache-Status", "")
            return took, is_marked or not _is_as_new_as(reply.json, saved)

        self._origin.tally.clear()
        start = time.monotonic() + 0.1
        reads, _ = await asyncio.gather(
            asyncio.gather(*(read(url, start + n / rate) for n, url in enumerate(urls))),
            asyncio.gather(*(publish(post, start + n * gap) for n, post in enumerate(posts))),
        )
        times, stale = sorted(1000 * took for took, _ in reads), sum(each for _, each in reads)
        for column, value in {
            "median, ms": median(times),
            "p99, ms": times[len(times) * 99 // 100],
            "upstream calls": self._origin.tally["calls"],
            "stale answers": stale,
        }.items():
            self._bench.results.add(f"{rate} req/s, {name}", column, value)
        require(not (stale and root), "the proxy gave a stale answer")


def _is_as_new_as(rows: list[Any], saved: dict[int, int]) -> bool:
    titles = {row["id"]: row["title"]["rendered"] for row in rows if row.get("type") == "post"}
    return all(
        titles[post].startswith("Edit ") and int(titles[post].split()[1]) >= saved[post]
        for post in titles.keys() & saved.keys()
    )


async def run(bench: Bench) -> None:
    env = bench.enter_context(real_wordpress(POSTS=max(30, POSTS // bench.plan.shrink)))
    site, wordpress = await Site.of(env, bench), await bench.client(env["WORDPRESS_URL"])
    origin = Origin(wordpress)
    port = await origin.start(bench)
    source = {"kind": "wordpress", "base_url": f"http://127.0.0.1:{port}", "native": True}
    proxy = await bench.served({"cms": source | {"webhook_secret": WEBHOOK_SECRET}})
    await site.send_webhooks_to(f"{proxy.url}/webhooks/cms")
    await proxy.warm()
    nginx = await peers.nginx(bench, port, TOKEN)
    urls = await site_urls(site)
    traffic = Traffic(bench, site, origin, urls)
    origin.canned = (await wordpress.get(urls[0])).body
    direct = await bench.client(source["base_url"])

    ours = Peer(proxy, lambda: asyncio.sleep(0))

    for seed in range(bench.plan.rounds):
        await _misses(bench, proxy, direct)
        for name, server, root in (("cms-proxy", proxy, NATIVE), ("nginx", nginx.server, "")):
            await _repeated(bench, name, server, root + urls[0], await wordpress.get(urls[0]))
        for rate in RATES[: 1 if bench.plan.is_quick else None]:
            # nginx is about to be purged, so it need not be filled.
            for url in urls:
                await proxy.get(NATIVE + url, **AUTH)
            await traffic.measure("cms-proxy", ours, NATIVE, rate, seed)
            await site.send_webhooks_to()
            await traffic.measure("nginx, purged", nginx, "", rate, seed)
            await site.send_webhooks_to(f"{proxy.url}/webhooks/cms")
            await nginx.purge()
            await proxy.admin("purge")
            await proxy.warm()


async def _repeated(bench: Bench, name: str, server: Instance, path: str, truth: Reply) -> None:
    ids = [row["id"] for row in (await server.get(path, **AUTH)).json]
    require(ids == [row["id"] for row in truth.json], f"{name} is wrong")
    load = await bench.load(server, [path], seconds=min(2, bench.plan.seconds))
    bench.results.add(f"one URL, {name}", "req/s", load.rate)
    bench.results.add(f"one URL, {name}", "body, bytes", len(truth.body))


async def _misses(bench: Bench, proxy: Instance, direct: Instance) -> None:
    async def took(server: Instance, path: str) -> float:
        began = time.perf_counter()
        reply = await server.request("GET", path, headers=AUTH, auto_decompress=False)
        require(reply.status == 200, f"failed: {path}")
        return time.perf_counter() - began

    added = []
    for _ in range(MISSES // bench.plan.shrink):
        path = f"{API}/posts?{CANNED}{os.urandom(4).hex()}"
        added.append(await took(proxy, NATIVE + path) - await took(direct, path))
        # A call to a real CMS is long enough for the proxy to finish with the one before.
        await asyncio.sleep(0.005)
    bench.results.add("a miss", "ms added", 1000 * median(added))
