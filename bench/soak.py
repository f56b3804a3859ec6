"""A long run under a memory cap, on Redis and on the embedded store side by side.

Readers check every answer while an editor publishes, the CMS fails in the middle of crawls, and
other clients send refused queries, stall or hang up. The cap is on the address space, as with
`ulimit -v`, which needs no container.

Under load, memory rises and falls by a third as caches fill and are dropped, which would hide a
small leak. So after the first third and at the end, the load stops and the proxy drops what it
would drop near its budget. A full run fails if what is left has grown by over 5%, for which a leak
of 1 KB for each new answer is enough.
"""

import asyncio
import random
import sys
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from statistics import median

import orjson

from bench import soak_proxy, soak_site
from bench.harness import AUTH, UPSTREAM_SECONDS, Bench, require
from bench.soak_site import COUNTS, Truth, key_of
from proxy.demo.simulators.base import Simulator
from tests.support.rig import Instance, Reply, eventually
from tests.support.wire import Wire, request

FULL_SECONDS, QUICK_SECONDS = 600, 20
CAP_MIB = 512
OUTAGE_EVERY, OUTAGE_SECONDS = 20, 3
STALLED_CLIENTS = 20
SLOWEST_HIT_MS = 250
MOST_GROWTH = 0.05
MOST_REFUSED = 0.02
# A shorter run has no level part, and may be on a busy machine.
SHORTEST_JUDGED = 180

WARMED_UP, AT_THE_END = "memory at rest after warm-up, MiB", "memory at rest at the end, MiB"
PROBED = "/api/1.0/contents?contentType=page"
REFUSED = (
    "contentType=article",
    "contentType=article&exclude=slug&includeRelatedContent=1",
    "id[in]=" + ",".join(map(str, range(1001))),
    "limit=10",
)
_AUTH_LINE = f"Authorization: {AUTH['Authorization']}"


class Soak:
    def __init__(self, bench: Bench, cms: Simulator, proxy: Instance) -> None:
        self._bench, self._cms, self._proxy = bench, cms, proxy
        self._truth = Truth(cms)
        self._rng = random.Random(1)
        self._stalled: deque[Wire] = deque()
        self.counts = Counter[str](
            dict.fromkeys(("reads", "wrong answers", "failed reads", "refused for memory"), 0)
        )
        self.faults: list[str] = []
        self.megabytes: list[float] = []
        self.megabytes_at_rest: list[float] = []
        self.hits_ms: list[float] = []

    async def run(self, seconds: float) -> None:
        """The first third is the warm-up."""
        await self._proxy.warm()
        for part in (1 / 3, 2 / 3):
            await self._load(part * seconds)
            await self._weigh_at_rest()

    async def _weigh_at_rest(self) -> None:
        """Under load, memory rises and falls by a third as caches fill and are dropped."""

        async def is_loaded() -> bool:
            await asyncio.sleep(1)
            return not (await self._proxy.admin("warm")).json["failed"]

        while self._stalled:
            self._stalled.pop().writer.transport.abort()
        await eventually(is_loaded, 120)
        # The lowest of several, since background work may still be holding something.
        self.megabytes_at_rest.append(min([await self._weigh() for _ in range(3)]))

    async def _weigh(self) -> float:
        def readings() -> list[int]:
            lines = self._proxy.log()
            return [line["bytes"] for line in lines if line["message"] == soak_proxy.MESSAGE]

        await asyncio.sleep(1)
        earlier = len(readings())
        self._proxy.process.send_signal(soak_proxy.SIGNAL)
        [size] = await eventually(lambda: readings()[earlier:])
        return size / 2**20

    async def _load(self, seconds: float) -> None:
        async def every(pause: float, act: Callable[[], Awaitable[None]]) -> None:
            while time.monotonic() < end:
                await act()
                await asyncio.sleep(min(pause, end - time.monotonic()))

        probe = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "bench.soak_probe"),
            *(str(self._proxy.port), PROBED, AUTH["Authorization"]),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
        )
        end = time.monotonic() + seconds
        try:
            await asyncio.gather(
                *(every(0.1, self._read) for _ in range(4)),
                every(0.5, self._publish),
                every(1, self._ask_too_much),
                every(1, self._misbehave),
                every(OUTAGE_EVERY, self._fail_in_a_crawl),
                every(0.25, self._measure),
            )
        finally:
            probe.stdin.close()
            self.hits_ms += [float(each) for each in (await probe.communicate())[0].split()]

    async def _measure(self) -> None:
        require(self._proxy.process.returncode is None, "The proxy has died")
        self.megabytes.append(self._proxy.megabytes())

    def _question(self) -> tuple[str, list[str]]:
        """A query, most often one never asked before, and the keys that it must give."""
        rng, type_name = self._rng, self._rng.choice(("note", "article"))
        first, take = rng.randrange(COUNTS[type_name] - 5), rng.randint(1, 5)
        keys = [key_of(type_name, first + n) for n in range(take)]
        query, keys = rng.choice(
            (
                (f"fields.slug={keys[0]}", keys[:1]),
                (f"id[in]={','.join(f'cms:{key}' for key in keys)}", keys),
                (f"sort=fields.slug:asc&skip={first}&take={take}", keys),
                (f"fields.slug[gte]={keys[0]}&take={take}&exclude=f{rng.randrange(50)}", keys),
                (f"search={keys[0].replace('_', '+')}&fields.slug={keys[0]}", keys[:1]),
                (f"id=cms:none_{rng.getrandbits(32)}", []),
            )
        )
        return f"contentType={type_name}&{query}&includeRelatedContent={rng.randrange(2)}", keys

    async def _read(self) -> None:
        (query, keys), began = self._question(), time.monotonic()
        reply = await self._proxy.get(f"contents?{query}", **AUTH)
        self.counts["reads"] += 1
        if reply.status != 200:
            # An id that was never looked up has no copy to be served while the CMS is failing.
            if keys or reply.status != 502:
                self._count_failure(query, reply, "failed reads")
            return
        self.counts["stale reads"] += reply.is_stale
        documents, fresh_as_of = orjson.loads(reply.body), 0 if reply.is_stale else began
        if len(documents) != len(keys) or not all(
            self._truth.is_right(*pair, fresh_as_of) for pair in zip(documents, keys, strict=True)
        ):
            self.counts["wrong answers"] += 1
            self.faults.append(f"wrong answer to {query}")

    def _count_failure(self, query: str, reply: Reply, name: str) -> None:
        if reply.status == 503 and b"limits.memory_bytes" in reply.body:
            self.counts["refused for memory"] += 1
        else:
            self.counts[name] += 1
            self.faults.append(f"{reply.status} to {query[:100]}: {reply.body[:200]!r}")

    async def _publish(self) -> None:
        key, delivery = self._truth.edit(self._rng)
        require((await self._proxy.deliver(delivery)).status == 202, "A webhook was refused")
        self._truth.acknowledge(key)
        self.counts["edits"] += 1

    async def _ask_too_much(self) -> None:
        query = self._rng.choice(REFUSED)
        reply = await self._proxy.get(f"contents?{query}", **AUTH)
        self.counts["queries over a limit"] += 1
        if reply.status != 400:
            self._count_failure(query, reply, "wrong answers")

    async def _misbehave(self) -> None:
        """Each asks for megabytes of its own, or sends half a request."""
        skip = self._rng.randrange(COUNTS["article"] - 40, COUNTS["article"] - 10)
        large = f"contents?contentType=article&take=10&skip={skip}"
        half_sent = request("/webhooks/cms", "Content-Length: 1000000", method="POST")
        sent = self._rng.choice(
            (
                request(large, _AUTH_LINE),
                request(large, _AUTH_LINE, version="1.0"),
                request(large, _AUTH_LINE)[:-10],
                request(large, *(f"X-{n}: {'a' * 8000}" for n in range(100)))[:-10],
                half_sent + b" " * 500_000,
            )
        )
        wire = await Wire().open(self._bench, self._proxy)
        wire.writer.write(sent)
        self.counts["stalls and hang-ups"] += 1
        if self._rng.random() < 0.5:
            await asyncio.sleep(self._rng.random() / 20)
            wire.writer.transport.abort()
        else:
            self._stalled.append(wire)
        if len(self._stalled) > STALLED_CLIENTS:
            self._stalled.popleft().writer.transport.abort()

    async def _fail_in_a_crawl(self) -> None:
        await self._proxy.admin("purge", contentType="article")
        await asyncio.sleep(self._rng.uniform(0.2, 1.5))
        self._cms.fail(self._rng.choice((500, 503)))
        await asyncio.sleep(OUTAGE_SECONDS)
        self._cms.recover()
        self.counts["CMS outages"] += 1


async def run(bench: Bench, seconds: float) -> None:
    async def start(redis_url: str | None) -> tuple[Instance, Soak]:
        cms = await bench.cms(
            "kontent", soak_site.site(), latency=UPSTREAM_SECONDS, feed_page_size=50
        )
        proxy = await bench.served(cms, cache={"redis_url": redis_url}, cap=CAP_MIB * 2**20)
        return proxy, Soak(bench, cms, proxy)

    bench.main_module = soak_proxy.__name__
    runs = {"Redis": await start(bench.redis_url), "embedded": await start(None)}
    await asyncio.gather(*(soak.run(seconds) for _, soak in runs.values()))
    faults = []
    for store, (proxy, soak) in runs.items():
        figures = await _figures(proxy, soak)
        for row, value in figures.items():
            bench.results.add(row, store, value)
        found = (
            soak.faults[:5] + [str(line) for line in proxy.log() if line["level"] == "error"][:5]
        )
        if seconds >= SHORTEST_JUDGED:
            found += _missed_targets(figures)
        faults += (f"{store}: {each}" for each in found)
    require(not faults, "\n".join(["", bench.results.table(), *faults]))


async def _figures(proxy: Instance, soak: Soak) -> dict[str, float]:
    third = len(soak.megabytes) // 3
    require(soak.hits_ms, "The probe saw no cached hit")
    return {
        **soak.counts,
        "median memory, middle third, MiB": median(soak.megabytes[third : 2 * third]),
        "median memory, last third, MiB": median(soak.megabytes[2 * third :]),
        WARMED_UP: soak.megabytes_at_rest[0],
        AT_THE_END: soak.megabytes_at_rest[-1],
        "peak memory, MiB": proxy.megabytes("VmHWM"),
        "peak address space, MiB": proxy.megabytes("VmPeak"),
        "cap, MiB": CAP_MIB,
        "ready answers dropped, times": await proxy.metric(
            'cms_proxy_memory_drops_total{what="answers"}'
        ),
        "cached hits timed": len(soak.hits_ms),
        "slowest cached hit, ms": max(soak.hits_ms),
    }


def _missed_targets(figures: dict[str, float]) -> list[str]:
    growth = figures[AT_THE_END] / figures[WARMED_UP]
    targets = {
        f"memory grew by over {MOST_GROWTH:.0%}": growth <= 1 + MOST_GROWTH,
        f"a hit took over {SLOWEST_HIT_MS} ms": figures["slowest cached hit, ms"] <= SLOWEST_HIT_MS,
        # Or a leak would pass for level, once the budget had stopped it.
        f"over {MOST_REFUSED:.0%} of reads were refused for memory": (
            figures["refused for memory"] <= MOST_REFUSED * figures["reads"]
        ),
    }
    return [miss for miss, is_met in targets.items() if not is_met]
