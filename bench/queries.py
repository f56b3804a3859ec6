"""New queries of each kind, beside a slug lookup and SQLite; and memory with search in use.

Articles of 5 KB in two languages are asked one request at a time, and never the same one twice.
Pages have 20, but for the slug lookup and the previous post. SQLite runs in a bare aiohttp handler,
with the ideal index for each query and FTS5, and its answers are checked to be the same. The first
query of each kind builds an index, and is timed apart on posts of 1.6 KB.

The facets count 50 categories and 20 authors, with their names, and the months, over the three
tenths of the articles that are in a price band. A search page has flat titles and slugs, or whole
articles. FTS5 cuts its snippets elsewhere, so those are checked to mark the words that were asked.
"""

import os
import random
import socket
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from itertools import cycle, islice
from statistics import median
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, quote

import orjson

from bench import articles, content
from bench.harness import AUTH, Bench, require, stop
from bench.scale import timed
from proxy.core.dates import format_instant
from proxy.query.text import fold
from tests.support.redis_servers import free_port
from tests.support.rig import Instance, Reply
from tests.support.sites import START

SMALL, USUAL, LARGE = 10_000, 20_000, 100_000
PATIENT = {"server": {"request_timeout": 600}, "source": {"ttl": 86_400, "timeout": 120}}
NEWEST = "sort=fields.published:desc"
BEFORE = f"fields.published[lt]={{a}}&{NEWEST}"
CHECKED = 10
TURNS, REQUESTS_A_TURN = 5, 40


class Kind(NamedTuple):
    query: str
    draw: Callable[[], tuple[Any, Any]]
    """Values for `{a}` and `{b}`."""
    peer: str | None = None
    """Its name in `sqlite_peer`."""
    route: str = "contents"

    @property
    def is_in_every_release(self) -> bool:
        return self.route == "contents" and "highlight" not in self.query

    def paths(self, count: int) -> list[tuple[str, str]]:
        """For the proxy, which `source[ne]` keeps from ever having the answer, and for the peer."""
        values = [[quote(str(each)) for each in self.draw()] for _ in range(count)]
        ours = f"{self.route}?contentType=article&source[ne]={{{{n}}}}&{self.query}"
        return [(ours.format(a=a, b=b), f"{self.peer}?a={a}&b={b}") for a, b in values]


def kinds(words: list[str], size: int) -> dict[str, Kind]:
    rng, top = random.Random(size), articles.HIGHEST_PRICE
    common, rare = words[50:300], [word for word in words[-5000:] if len(word) > 6]

    def date() -> tuple[str, int]:
        published = START + timedelta(hours=rng.randrange(size // 2, size))
        return format_instant(published), rng.randrange(size // 4, size // 2 - 20)

    def band(tenths: int = 1) -> tuple[int, int]:
        return (low := rng.randrange(top * (10 - tenths) // 10)), low + top * tenths // 10

    def two(first: list[str], second: list[str]) -> tuple[str, str]:
        return rng.choice(first), rng.choice(second)

    stems = [word[:4] for word in common]
    return {
        "slug lookup": Kind(
            "fields.slug={a}", lambda: (f"article-{rng.randrange(size)}", 0), "slug"
        ),
        "range": Kind(f"{BEFORE}&take=20", date, "range"),
        "counted range": Kind(f"{BEFORE}&take=20&includeTotalCount=true", date, "counted-range"),
        "previous post": Kind(f"{BEFORE}&take=1", date, "previous"),
        "far page of a range": Kind(f"{BEFORE}&take=20&skip={{b}}", date, "far-page"),
        "price band": Kind(
            "fields.price[gte]={a}&fields.price[lt]={b}&sort=fields.price&take=20",
            band,
            "price-band",
        ),
        "prefix": Kind(
            "fields.title[startsWith]={a}&take=20",
            lambda: (rng.choice(common)[:2].capitalize(), 0),
            "prefix",
        ),
        "OR": Kind(
            f"or[0][fields.price][lt]={{a}}&or[1][fields.price][gt]={{b}}&{NEWEST}&take=20",
            lambda: (rng.randrange(10, 50), top - rng.randrange(10, 50)),
            "or",
        ),
        "relation": Kind(
            f"fields.category.slug={{a}}&{NEWEST}&take=20",
            lambda: (f"category-{rng.randrange(articles.CATEGORIES)}", 0),
            "relation",
        ),
        "search": Kind("search={a}+{b}&take=20", lambda: two(common, stems), "search"),
        "three facets over a filtered list": Kind(
            "fields.price[gte]={a}&fields.price[lt]={b}"
            "&facets=fields.category,fields.author,fields.published:month",
            lambda: band(3),
            "facets",
            "contents/facets",
        ),
        "a search page of 20 with snippets": Kind(
            "search={a}+{b}&take=20&highlight=true&format=flat&select=title,slug",
            lambda: two(common, stems),
            "snippets",
        ),
        "the same with whole articles": Kind(
            "search={a}+{b}&take=20&highlight=true", lambda: two(common, stems), "whole-snippets"
        ),
        "contains in the title, rare word": Kind(
            "fields.title[contains]={a}&take=20", lambda: two(rare, rare)
        ),
        "contains in the body, rare word": Kind(
            "fields.body[contains]={a}&take=20", lambda: two(rare, rare)
        ),
        "contains in the body, rare phrase of common words": Kind(
            "fields.body[contains]={a}+{b}&take=20", lambda: two(common, common)
        ),
    }


async def run(bench: Bench) -> None:
    await _latencies(bench)
    await _first_page_and_memory(bench)


async def _latencies(bench: Bench) -> None:
    magazine = articles.Magazine()
    small, usual, large = (size // bench.plan.shrink for size in (SMALL, USUAL, LARGE))
    timings: list[tuple[str, str, Instance, Iterator[str]]] = []
    for size in (small, usual, large):
        cms = await bench.cms("content-island", magazine.site(size))
        proxy = await bench.served(cms, cache={"key_prefix": f"articles{size}"}, **PATIENT)
        await proxy.warm()
        has_peer = size == usual and not bench.is_release
        peer = await _peer(bench, list(cms.records.values())) if has_peer else None
        for row, kind in kinds(magazine.english.words, size).items():
            if bench.is_release and not kind.is_in_every_release:
                continue
            if size == usual or kind.peer:
                ours, theirs = map(list, zip(*kind.paths(1000), strict=True))
                require((await proxy.get(ours[0], **AUTH)).status == 200, f"{row} failed")
                timings.append((row, f"{size:,}, ms", proxy, cycle(ours)))
            if peer and kind.peer:
                await _compare(row, proxy, peer, kind)
                timings.append((row, f"SQLite, {size:,}, ms", peer, cycle(theirs)))

    for _ in range(bench.plan.rounds):
        samples: dict[tuple[str, str], list[float]] = {}
        # In turns, so that a noisy moment falls on every contender alike.
        for _ in range(max(1, TURNS // bench.plan.shrink)):
            await bench.take_turns()
            for row, column, server, paths in timings:
                samples.setdefault((row, column), []).extend(_milliseconds(server, paths))
        ms = {cell: median(each) for cell, each in samples.items()}
        for cell, value in ms.items():
            bench.results.add(*cell, value)
        for row in dict.fromkeys(row for row, column in ms if column == f"{large:,}, ms"):
            ours_at = {size: ms[row, f"{size:,}, ms"] for size in (small, usual, large)}
            ratios = {
                "times a slug lookup": ours_at[usual] / ms["slug lookup", f"{usual:,}, ms"],
                f"{large:,} over {small:,}": ours_at[large] / ours_at[small],
            }
            if sqlite := ms.get((row, f"SQLite, {usual:,}, ms")):
                ratios["times SQLite"] = ours_at[usual] / sqlite
            for column, ratio in ratios.items():
                bench.results.add(row, column, ratio)


def _milliseconds(server: Instance, paths: Iterator[str]) -> Iterator[float]:
    """One request at a time, on a bare socket: an HTTP client would add more than is measured."""
    headers = f"Host: bench\r\nAuthorization: {AUTH['Authorization']}\r\nAccept-Encoding: gzip"
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        for path in islice(paths, REQUESTS_A_TURN):
            target = path.replace("{n}", os.urandom(8).hex())
            request = f"GET /api/1.0/{target} HTTP/1.1\r\n{headers}\r\n\r\n".encode()
            began = time.perf_counter()
            connection.sendall(request)
            head, _, body = connection.recv(1 << 20).partition(b"\r\n\r\n")
            left = int(head.partition(b"Content-Length:")[2].split()[0]) - len(body)
            while left:
                require(part := connection.recv(left), "the answer was cut short")
                left -= len(part)
            yield 1000 * (time.perf_counter() - began)
            # The CMS's own count would not do: a slow sweep goes on in the background.
            is_built_here = b"=response" not in head and b"X-Upstream-Calls" not in head
            require(head.startswith(b"HTTP/1.1 200") and is_built_here, head.decode())


async def _peer(bench: Bench, documents: list[dict[str, Any]]) -> Instance:
    path, port = bench.directory / "articles", free_port()
    path.write_bytes(b"\n".join(map(orjson.dumps, sorted(documents, key=lambda d: d["id"]))))
    return await bench.server(port, sys.executable, "-m", "bench.sqlite_peer", str(port), path)


async def _compare(row: str, proxy: Instance, peer: Instance, kind: Kind) -> None:
    found = 0
    for path, peers_path in kind.paths(CHECKED):
        replies = await proxy.get(path, **AUTH), await peer.get(peers_path)
        ours, theirs = ((_gist(each, path), each.headers.get("X-Total-Count")) for each in replies)
        require(ours == theirs, f"SQLite has another answer to {path}")
        found += any(replies[0].json.values()) if "facets=" in path else len(replies[0].json)
    require(found, f"{row} finds nothing")


def _gist(reply: Reply, path: str) -> Any:
    """The body, less its snippets once they are checked."""
    require(reply.status == 200, f"{path} failed")
    query = dict(parse_qsl(path.partition("?")[2]))
    if "highlight" not in query:
        return reply.body
    items, (word, stem) = reply.json, query["search"].split()
    for item in items:
        snippet = item.pop("_snippet" if "format" in query else "snippet")
        marked = [fold(snippet["text"][start:end]) for start, end in snippet["matches"]]
        is_right = marked and all(each == word or each.startswith(stem) for each in marked)
        require(is_right, f"{snippet} is no snippet for {path}")
    return items


async def _first_page_and_memory(bench: Bench) -> None:
    """Each round has a new process, which loads them from Redis."""
    size = LARGE // bench.plan.shrink
    cms = await bench.cms("kontent", content.posts(size))
    page = "contentType=post&sort=fields.{}&take=20"
    word = str(content.entry("post", 1).values["body"]).split()[0]
    for _ in range(bench.plan.rounds):
        await bench.take_turns()
        proxy = await bench.served(cms, **PATIENT)
        await proxy.warm(queries=[page.format("rank:desc")])
        steps = {
            "first sorted page in a warmed order, ms": page.format("rank:desc") + "&skip=20",
            "first sorted page, ms": page.format("title:asc"),
            "first slug lookup, ms": "contentType=post&fields.slug=post-1",
            "first range, ms": "contentType=post&fields.rank[gt]=5&take=20",
            "first search, ms": f"contentType=post&search={word}&take=20",
        }
        for row, query in steps.items():
            bench.results.add(
                row, f"{size:,} posts", 1000 * await timed(proxy, f"contents?{query}")
            )
        searches = [f"contents?search={word}&source[ne]={{n}}&take=20&skip={n}" for n in range(50)]
        await bench.load(proxy, searches, seconds=bench.plan.seconds)
        bench.results.add("peak memory, MB", f"{size:,} posts", proxy.megabytes("VmHWM"))
        await stop(proxy.process)
