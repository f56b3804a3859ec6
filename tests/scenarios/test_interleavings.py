"""Seeded interleavings of edits, webhooks, reads, slow fetches, evictions and lost pub/sub.

Each post's `rank` counts its edits, so a read shows which version it got. An instance must never
serve, unless marked stale, a version older than the last one that it acknowledged or has heard of.
"""

import asyncio
import random
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest

from tests.support.rig import eventually, values
from tests.support.sites import blog, our_id, post

POSTS = 12


class World:
    def __init__(self, cms, proxies, redis, rng):
        self.cms, self.proxies, self.redis, self.rng = cms, proxies, redis, rng
        self.history = {n: [0] for n in range(POSTS)}
        """Each post's states in order: its rank, or None while it is unpublished."""
        self.announced = dict.fromkeys(range(POSTS), 0)
        self.floors = [dict(self.announced) for _ in proxies]
        self.stalls = AsyncExitStack()
        self.reads = []
        self.checked = 0

    async def edit(self):
        number = self.rng.randrange(POSTS)
        states = self.history[number]
        if states[-1] is not None and self.rng.random() < 0.3:
            states.append(None)
            delivery = self.cms.webhook(self.cms.remove(f"p{number}"), removed=True)
        else:
            states.append(len(states))
            self.cms.put(post(number, rank=states[-1]))
            delivery = self.cms.webhook(self.cms.entries[f"p{number}"])
        if self.rng.random() < 0.3:
            await self.read()
        taker = self.rng.randrange(len(self.proxies))
        assert (await self.proxies[taker].deliver(delivery)).status == 202
        self.announced[number] = len(states) - 1
        # Recording a change reads the log to its end.
        self.floors[taker] = dict(self.announced)

    async def let_news_spread(self):
        """Wait, as the contract's 100 ms or 1 s do, until every instance has read the log."""
        [log] = self.redis.client.keys("*:log") or [None]
        if log is None:
            return
        newest = self.redis.client.zrange(log, -1, -1, withscores=True)[0][1]

        async def have_heard():
            return all([(await proxy.status())["version"] >= newest for proxy in self.proxies])

        await eventually(have_heard)
        self.floors = [dict(self.announced) for _ in self.proxies]

    async def read(self):
        index, numbers = self.rng.randrange(len(self.proxies)), self.rng.sample(range(POSTS), 3)
        query, numbers = self.rng.choice(
            [
                ("contentType=post&sort=fields.rank:desc", range(POSTS)),
                ("contentType=post&sort=lastUpdate:desc&take=20", range(POSTS)),
                (f"id[in]={','.join(our_id(self.cms, f'p{n}') for n in numbers)}", numbers),
                (f"contentType=post&fields.slug=post-{numbers[0]}", numbers[:1]),
            ]
        )
        self.reads.append(
            asyncio.create_task(self.check(index, query, numbers, dict(self.floors[index])))
        )
        await self.proxies[index].get("/healthz")

    async def check(self, index, query, numbers, floors):
        reply = await self.proxies[index].list(query)
        assert reply.status == 200, reply.body
        assert not reply.is_stale
        ranks = {values(each)["slug"]: values(each)["rank"] for each in reply.json}
        for number in numbers:
            assert ranks.get(f"post-{number}") in self.history[number][floors[number] :], (
                query,
                number,
            )
        self.checked += 1

    async def stall(self):
        await self.stalls.enter_async_context(self.cms.stall(times=self.rng.randint(1, 2)))

    async def release(self):
        await self.stalls.aclose()
        await asyncio.gather(*self.reads)

    async def evict(self):
        keys = sorted(self.redis.client.keys())
        self.redis.client.delete(
            "none", *self.rng.sample(keys, self.rng.randint(0, len(keys)) // 2)
        )

    async def toggle_pubsub(self):
        self.rng.choice([self.redis.lose_pubsub, self.redis.restore_pubsub])()

    async def purge(self):
        await self.rng.choice(self.proxies).admin(
            "purge", **self.rng.choice([{}, {"contentType": "post"}])
        )


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("kontent", 1),
        ("flotiq", 2),
        ("content-island", 3),
        ("kontent", 4),
        ("kontent", 6),
        ("flotiq", 10),
    ],
)
async def test_no_read_is_staler_than_the_contract_allows(rig, own_redis, kind, seed):
    rng = random.Random(seed)
    cms = await rig.cms(kind, replace(blog(), entries=[post(n, rank=0) for n in range(POSTS)]))
    # With no deadline to pass, a stale answer is never allowed.
    options = {"cache": {"refetch_wait": 60}, "source": {"timeout": 60}}
    proxies = await asyncio.gather(rig.process(cms, **options), rig.process(cms, **options))
    world = World(cms, proxies, own_redis, rng)
    weights = {
        world.edit: 25,
        world.read: 45,
        world.stall: 8,
        world.release: 8,
        world.let_news_spread: 4,
        world.evict: 5,
        world.toggle_pubsub: 3,
        world.purge: 2,
    }
    for step in rng.choices(list(weights), list(weights.values()), k=400):
        await step()
    await world.release()
    assert world.checked > 150
