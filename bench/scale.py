"""Large collections: what grows with them, and what an edit or a crawl does to readers.

The CMS is Kontent.ai, with no added latency. New queries are timed over one connection, and the
sorted page also has a filter. A new process starts when the one that crawled has gone idle. Its
memory is read after a list, a slug lookup and a sorted page, and again after a search; that of four
workers is the proportional set size of all their processes, once each has answered those queries.
Hits on a list are timed around an edit, and while it is crawled without pause.
"""

import asyncio
import random
import time
from collections.abc import Awaitable
from pathlib import Path
from typing import Any

from aiohttp import ClientSession

from bench import content
from bench.harness import AUTH, Bench, require, stop
from tests.support.rig import Instance
from tests.support.workers import only, started

SMALL, LARGE = 10_000, 100_000
WORKERS = 4
SLUG = "contents?contentType=post&fields.slug[in]=post-{number},{{n}}"
PAGE = "contents?contentType=post&name[ne]={{n}}&sort=fields.title:asc&take=20&skip={number}"
LIST = "contents?contentType=post&take=1"
SEARCH = "contents?contentType=post&search={word}&take=20"
HOT = "contents?contentType=post&sort=fields.rank:asc&take=20"


async def timed(server: Instance, path: str) -> float:
    began = time.perf_counter()
    require((await server.get(path, **AUTH)).ids, f"no answer to {path}")
    return time.perf_counter() - began


async def run(bench: Bench) -> None:
    sizes = [size // bench.plan.shrink for size in (SMALL, LARGE)]
    sites = {size: await bench.cms("kontent", content.posts(size)) for size in sizes}
    rng, seconds = random.Random(1), min(2, bench.plan.seconds)
    for _ in range(bench.plan.rounds):
        for size, cms in sites.items():
            await bench.take_turns()
            bench.redis.run("FLUSHALL")
            proxy, figures = await bench.served(cms), {}
            figures["crawl, s"] = await timed(proxy, LIST)
            figures["busy after the crawl, s"] = await _until_idle(proxy)
            for name, shape, reach in (
                ("slug lookup", SLUG, size),
                ("sorted page", PAGE, size - 20),
            ):
                paths = [shape.format(number=rng.randrange(reach)) for _ in range(5000)]
                figures[f"first {name}, which builds indexes, s"] = await timed(proxy, paths[0])
                load = await bench.load(proxy, paths, connections=1, seconds=seconds)
                figures[f"new {name}, median ms"] = load.p50_ms
            figures["the crawling process, MB"] = proxy.megabytes()
            figures["the crawling process at its peak, MB"] = proxy.megabytes("VmHWM")
            figures["Redis memory, MB"] = bench.redis.client.info("memory")["used_memory"] / 2**20
            expected = (await proxy.get(HOT, **AUTH)).body
            figures["a content, bytes"] = len(expected) / 20
            await stop(proxy.process)

            cms.calls.clear()
            figures |= await _new_processes(bench, cms, expected, seconds)
            figures["new processes: upstream calls"] = len(cms.calls)
            for name, value in figures.items():
                bench.results.add(name, f"{size:,} contents", value)


async def _new_processes(bench: Bench, cms: Any, hot: bytes, seconds: int) -> dict[str, float]:
    slug, search = SLUG.format(number=1), SEARCH.format(word=content.WORDS[100])
    fresh = await bench.served(cms)
    figures = {"new process: first list, s": await timed(fresh, LIST)}
    require((await fresh.get(HOT, **AUTH)).body == hot, "the new process is wrong")
    await timed(fresh, slug)
    figures["new process, MB"] = fresh.megabytes()
    figures["new process: then a first search, s"] = await timed(fresh, search)
    figures["new process with search, MB"] = fresh.megabytes()
    figures |= await _redis_load(bench, fresh, seconds)
    alone = _proportional_megabytes(fresh.process.pid)
    await stop(fresh.process)

    fresh = await bench.served(cms)
    figures["new process: a search as its first request, s"] = await timed(fresh, search)
    await stop(fresh.process)

    several = await bench.served(cms, server={"workers": WORKERS})
    await _ask_every_worker(several, [LIST, HOT, slug, search])
    together = _proportional_megabytes(several.process.pid)
    await stop(several.process)
    return figures | {
        "one process, proportional MB": alone,
        "four workers, proportional MB": together,
        "four workers, times one": together / alone,
    }


async def _ask_every_worker(proxy: Instance, paths: list[str]) -> None:
    pids = await started(proxy, WORKERS)
    for pid in pids:
        with only(pid, pids):
            async with ClientSession(headers=AUTH) as session:
                for path in paths:
                    async with session.get(f"{proxy.url}/api/1.0/{path}") as reply:
                        require(reply.ok and await reply.json(), f"no answer to {path}")


def _proportional_megabytes(pid: int) -> float:
    """Of a process and its children. Each shared page is divided among those that share it."""
    own = Path(f"/proc/{pid}/smaps_rollup").read_text().partition("Pss:")[2].split()[0]
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return int(own) / 1024 + sum(_proportional_megabytes(int(each)) for each in children)


async def _until_idle(proxy: Instance) -> float:
    """The processor time that it goes on to use, as for a search index that it stores."""
    first = last = proxy.processor_seconds()
    while True:
        await asyncio.sleep(0.5)
        before, last = last, proxy.processor_seconds()
        if last - before < 0.05:
            return last - first


async def _redis_load(bench: Bench, proxy: Instance, seconds: int) -> dict[str, float]:
    """Of a process that has readers, and so polls the change log."""

    def commands() -> int:
        stats = bench.redis.client.info("commandstats")
        return sum(each["calls"] for name, each in stats.items() if name != "cmdstat_info")

    before = commands()
    await bench.load(proxy, [HOT], seconds=seconds)
    return {"Redis commands a second, under hits": (commands() - before) / seconds}


async def run_edit(bench: Bench) -> None:
    cms = await bench.cms("kontent", content.posts(LARGE // bench.plan.shrink))
    taker, reader = await bench.served(cms), await bench.served(cms)
    for proxy in (taker, reader):
        await timed(proxy, HOT)

    async def measure(
        row: str, proxy: Instance, meanwhile: Awaitable[object], seconds: int
    ) -> None:
        cms.calls.clear()
        sent = bench.redis.client.info("stats")["total_net_output_bytes"]
        load, _ = await asyncio.gather(bench.load(proxy, [HOT], seconds=seconds), meanwhile)
        sent = bench.redis.client.info("stats")["total_net_output_bytes"] - sent
        figures = {"req/s": load.rate, "p99, ms": load.p99_ms, "slowest, ms": load.max_ms}
        figures |= {"upstream calls": len(cms.calls), "read from Redis, KB": sent / 1024}
        for column, value in figures.items():
            bench.results.add(row, column, value)

    async def publish(title: str) -> None:
        await asyncio.sleep(bench.plan.seconds / 2)
        await taker.publish(cms, "post_1", title=title)

    for round_ in range(bench.plan.rounds):
        await measure(
            "one edit, two processes", reader, publish(f"Edit {round_}"), bench.plan.seconds
        )
        for proxy in (taker, reader):
            require(
                (await proxy.get(HOT, **AUTH)).field("title")[1] == f"Edit {round_}",
                "the edit is missing",
            )
    await stop(taker.process)
    await stop(reader.process)

    # With so short a TTL, the collection that is being read is crawled again without end.
    crawling = await bench.served(cms, source={"ttl": 0.01})
    await timed(crawling, HOT)
    for _ in range(bench.plan.rounds):
        await measure("while it is crawled", crawling, asyncio.sleep(0), 4 * bench.plan.seconds)
        require(cms.calls, "no crawl ran")
