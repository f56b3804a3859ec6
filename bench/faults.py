"""Readers and an editor at work while Redis, the CMS and one of three proxies die and return.

A post's `rank` counts its edits. An answer is wrong if it is not the post asked for, or if, with
no stale mark, it is older than an edit that this proxy acknowledged, or another did over 1 s ago.
"""

import asyncio
import random
import time
from collections import Counter
from statistics import quantiles

import aiohttp

from bench import content
from bench.harness import AUTH, UPSTREAM_SECONDS, Bench, require
from proxy.demo.simulators.base import Simulator
from tests.support.rig import Instance, edit, eventually

POSTS, READERS = 50, 8
BOUND_SECONDS = 1.0


class Run:
    def __init__(self, bench: Bench, cms: Simulator, proxies: list[Instance]) -> None:
        self.bench, self.cms, self.proxies = bench, cms, proxies
        self.survivors = proxies[:2]
        self.counts = Counter[str](
            dict.fromkeys(("reads", "stale reads", "wrong answers", "failed reads"), 0)
        )
        self.to_fresh: list[float] = []
        self.is_over = False
        self._rng = random.Random(1)
        self._acknowledged: dict[int, list[tuple[float, Instance, int]]] = {
            n: [] for n in range(POSTS)
        }
        self._faults = 0
        self._is_healthy = True

    async def keep_reading(self) -> None:
        while not self.is_over:
            proxy, number, now = (
                self._rng.choice(self.proxies),
                self._rng.randrange(POSTS),
                time.monotonic(),
            )
            owed = [
                rank
                for at, taker, rank in self._acknowledged[number]
                if taker is proxy or at < now - BOUND_SECONDS
            ]
            self.counts["reads"] += 1
            try:
                reply = await proxy.get(
                    f"contents?contentType=post&fields.slug=post-{number}", **AUTH
                )
            except aiohttp.ClientError:
                reply = None
            if reply is None or reply.status != 200:
                self.counts["failed reads"] += proxy in self.survivors
                continue
            self.counts["stale reads"] += reply.is_stale
            is_right = reply.ids == [f"cms:post_{number}"] and (
                reply.is_stale or reply.field("rank")[0] >= max(owed, default=0)
            )
            self.counts["wrong answers"] += not is_right
            await asyncio.sleep(0.002)

    async def keep_publishing(self) -> None:
        while not self.is_over:
            await asyncio.sleep(0.05)
            taker, number = self._rng.choice(self.survivors), self._rng.randrange(POSTS)
            rank = self.cms.entries[f"post_{number}"].values["rank"] + 1
            faults, was_healthy, began = self._faults, self._is_healthy, time.monotonic()
            reply = await taker.deliver(
                self.cms.webhook(edit(self.cms, f"post_{number}", rank=rank))
            )
            if reply.status == 202:
                self._acknowledged[number].append((time.monotonic(), taker, rank))
            if was_healthy:
                await asyncio.gather(
                    *(self._shown(proxy, number, rank, faults) for proxy in self.survivors)
                )
                if faults == self._faults:
                    self.to_fresh.append((time.monotonic() - began) * 1000)

    async def _shown(self, proxy: Instance, number: int, rank: int, faults: int) -> None:
        while faults == self._faults:
            if (await proxy.get(f"contents/cms:post_{number}", **AUTH)).field("rank") == rank:
                return
            await asyncio.sleep(0.002)

    async def break_things(self) -> None:
        pause, redis = self.bench.plan.seconds, self.bench.redis
        outages = (
            (lambda: asyncio.to_thread(redis.kill), lambda: asyncio.to_thread(redis.start)),
            (self.cms.stop, self.cms.start),
        )
        for down, up in outages:
            await asyncio.sleep(pause)
            self._faults, self._is_healthy = self._faults + 1, False
            await down()
            await asyncio.sleep(pause)
            await up()
            await eventually(self._has_recovered, 120)
            self._is_healthy = True
        await asyncio.sleep(pause)
        self.proxies[2].process.kill()
        await asyncio.sleep(pause)
        self.proxies[2] = await self.bench.served(self.cms)
        await asyncio.sleep(pause)
        self.is_over = True

    async def _has_recovered(self) -> bool:
        replies = [await proxy.get("contents?contentType=post", **AUTH) for proxy in self.survivors]
        return not any(reply.is_stale for reply in replies)


async def run(bench: Bench) -> None:
    for _ in range(bench.plan.rounds):
        bench.redis.run("FLUSHALL")
        cms = await bench.cms("kontent", content.posts(POSTS), latency=UPSTREAM_SECONDS)
        proxies = [await bench.served(cms, cache={"redis_timeout": None}) for _ in range(3)]
        await asyncio.gather(*(proxy.warm() for proxy in proxies))
        state = Run(bench, cms, proxies)
        await asyncio.gather(
            state.break_things(),
            state.keep_publishing(),
            *(state.keep_reading() for _ in range(READERS)),
        )
        centiles = quantiles(state.to_fresh, n=100, method="inclusive")
        figures = {**state.counts, "publishes timed": len(state.to_fresh)}
        figures |= {
            "publish to fresh, median ms": centiles[49],
            "publish to fresh, p99 ms": centiles[98],
        }
        for name, value in figures.items():
            bench.results.add(name, "a run", value)
        require(not state.counts["wrong answers"] + state.counts["failed reads"], str(state.counts))
        for proxy in proxies:
            proxy.process.kill()
