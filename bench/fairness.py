"""One client's new slug lookups, while another floods the process with costly queries.

The two share a token and an address. The flood is 2,100 connections, which is more than
`limits.pending_answers` allows twice over, and no query of it is sent twice. It either asks again
as soon as it has an answer, or hangs up after the last is sent. The lookups go one after another on
one connection, and are timed from the flood's first query on. "Busy" is how long the process went
on using its core after the last hang-up; the count stops at 20 s.
"""

import asyncio
import gc
import resource
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import count
from math import ceil

import orjson

from bench.articles import Magazine
from bench.harness import AUTH, TOKEN, Bench, require
from tests.support.rig import Instance
from tests.support.wire import Wire, request

ARTICLES, FLOOD = 5000, 2100
LONGEST_BUSY = 20
LOOKUP = "content?contentType=article&fields.slug=article-{}&name[ne]={}"
_ALL = "contents?contentType=article"
_SCANS = "".join(f"&fields.body[icontains]={letter}" for letter in "etaoinshrd")
SCAN = f"{_ALL}{_SCANS}&includeTotalCount=true&take=1&name[ne]={{}}"
FLOODS = {
    "ten [icontains]": SCAN,
    "a new index each": f"{_ALL}&take=1&sort=fields.price,fields.x{{}}",
    "1,000 articles each": f"{_ALL}&take=1000&includeRelatedContent=1&name[ne]={{}}",
}
_HEADERS = (f"Authorization: Bearer {TOKEN}", "Accept-Encoding: gzip")
_LOOK_SECONDS = 0.1

_numbers = count()


async def run(bench: Bench) -> None:
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    size, flood = ARTICLES // bench.plan.shrink, FLOOD // bench.plan.shrink
    cms = await bench.cms("content-island", Magazine().site(size))

    async def measure(row: str, load: Callable[[Instance], Awaitable[None]]) -> None:
        await bench.take_turns()
        proxy = await bench.served(cms)
        await proxy.warm()
        for path in LOOKUP.format(0, "first"), SCAN.format("first"):
            require((await proxy.get(path, **AUTH)).status == 200, f"{path} failed")
        wire, over = await Wire().open(bench, proxy), asyncio.Event()
        gc.freeze()  # or this process's own collections would count as the proxy's delays
        lookups = asyncio.create_task(_look_up(wire, size, over))
        await load(proxy)
        busy = await _seconds_busy(proxy)
        over.set()
        times, failed = await lookups
        proxy.process.kill()
        gc.unfreeze()
        require(bench.is_release or not failed, f"{row}: {failed} lookups failed")
        bench.results.add(row, "lookups", len(times))
        bench.results.add(row, "failed", failed)
        for name, share in ("p50", 0.5), ("p99", 0.99), ("max", 1):
            bench.results.add(row, f"{name}, ms", 1000 * times[ceil(share * len(times)) - 1])
        bench.results.add(row, "busy, s", busy)

    def flooding(path: str, callers: int, seconds: float) -> Callable[[Instance], Awaitable[None]]:
        return lambda proxy: _flood(proxy, path, callers, seconds)

    for _ in range(bench.plan.rounds):
        await measure("No flood", flooding(SCAN, 0, 1))
        await measure("ten [icontains], then a hang-up", flooding(SCAN, flood, 0))
        for name, path in FLOODS.items():
            await measure(f"{name}, without pause", flooding(path, flood, bench.plan.seconds))


async def _flood(proxy: Instance, path: str, callers: int, seconds: float) -> None:
    """All hang up that long after the last has sent its first query."""

    async def keep_asking(wire: Wire) -> None:
        with suppress(ConnectionError, asyncio.IncompleteReadError):
            while await wire.read():
                wire.writer.write(request(path.format(next(_numbers)), *_HEADERS))

    wires, asking = [], []
    for _ in range(callers):
        wires.append(wire := Wire())
        wire.reader, wire.writer = await asyncio.open_connection("127.0.0.1", proxy.port)
        wire.writer.write(request(path.format(next(_numbers)), *_HEADERS))
        if seconds:
            asking.append(asyncio.create_task(keep_asking(wire)))
    await asyncio.sleep(seconds)
    for task in asking:
        task.cancel()
    for wire in wires:
        wire.writer.close()
        await asyncio.sleep(0)  # or this process would hold up its own lookups


async def _look_up(wire: Wire, size: int, over: asyncio.Event) -> tuple[list[float], int]:
    """The seconds that each took, in order, and how many failed."""
    times, failed = [], 0
    while not over.is_set():
        number, began = next(_numbers), time.perf_counter()
        asked = request(LOOKUP.format(number % size, number), _HEADERS[0])
        status, _, body = await wire.ask(asked)
        times.append(time.perf_counter() - began)
        failed += status != 200
        slug = orjson.dumps(f"article-{number % size}")
        require(status != 200 or slug in body, "a lookup gave another article")
        await asyncio.sleep(0.005)
    return sorted(times), failed


async def _seconds_busy(proxy: Instance) -> float:
    """Until the first tenth of a second in which it uses under a third of its core."""
    began = time.monotonic()
    while (busy := time.monotonic() - began) < LONGEST_BUSY:
        before = proxy.processor_seconds()
        await asyncio.sleep(_LOOK_SECONDS)
        if proxy.processor_seconds() - before < _LOOK_SECONDS / 3:
            break
    return round(busy, 1)
