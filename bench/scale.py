"""Large collections: what grows with them, and what an edit or a crawl does to readers.

The CMS is Kontent.ai, with no added latency. New queries are timed over one connection, and the
sorted page also has a filter. A new process's first answer includes parsing each content once, for
all later indexes. Hits on a list are timed around an edit, and while it is crawled without pause.
"""

import asyncio
import random
import time
from collections.abc import Awaitable

from bench import content
from bench.harness import AUTH, Bench, require, stop
from tests.support.rig import Instance

SMALL, LARGE = 10_000, 100_000
SLUG = "contents?contentType=post&fields.slug[in]=post-{number},{{n}}"
PAGE = "contents?contentType=post&name[ne]={{n}}&sort=fields.title:asc&take=20&skip={number}"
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
            bench.redis.run("FLUSHALL")
            proxy, figures = await bench.served(cms), {}
            figures["crawl, s"] = await timed(proxy, "contents?contentType=post&take=1")
            for name, shape, reach in (
                ("slug lookup", SLUG, size),
                ("sorted page", PAGE, size - 20),
            ):
                paths = [shape.format(number=rng.randrange(reach)) for _ in range(5000)]
                figures[f"first {name}, which builds indexes, s"] = await timed(proxy, paths[0])
                load = await bench.load(proxy, paths, connections=1, seconds=seconds)
                figures[f"new {name}, median ms"] = load.p50_ms
            figures["peak process memory, MB"] = proxy.megabytes("VmHWM")
            figures["Redis memory, MB"] = bench.redis.client.info("memory")["used_memory"] / 2**20
            expected = (await proxy.get(HOT, **AUTH)).body
            figures["a content, bytes"] = len(expected) / 20
            await stop(proxy.process)

            cms.calls.clear()
            fresh = await bench.served(cms)
            figures["new process: first answer, s"] = await timed(
                fresh, "contents?contentType=post&take=1"
            )
            require((await fresh.get(HOT, **AUTH)).body == expected, "the new process is wrong")
            figures["new process: upstream calls"] = len(cms.calls)
            figures |= await _redis_load(bench, fresh, seconds)
            await stop(fresh.process)
            for name, value in figures.items():
                bench.results.add(name, f"{size:,} contents", value)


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
