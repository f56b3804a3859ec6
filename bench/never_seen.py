"""A query that no cache has seen, over contents that are all cached.

Twenty items are expanded two levels, to 140 contents. The baseline reads each level from Redis,
parses, dumps and compresses alike, and is spared filtering and sorting. "No item seen before" has
`expansion_bytes = 0`, and shows the first request for those items.

About a third of that request is gzip, which the baseline pays too. Compressing each content once
would save it, but bodies would be nearly twice as large.
"""

import sys

import orjson

from bench import content
from bench.harness import AUTH, Bench, require
from tests.support.redis_servers import free_port


async def run(bench: Bench) -> None:
    roots = 700 // bench.plan.shrink
    cms = await bench.cms("content-island", content.trees(roots))
    proxy = await bench.served(cms)
    forgetful = await bench.served(cms, cache={"expansion_bytes": 0})
    await proxy.warm()
    await forgetful.warm()
    bench.redis.client.mset(
        {f"plain:{each['id']}": orjson.dumps(each) for each in cms.records.values()}
    )
    (bench.directory / "roots").write_text(
        " ".join(cms.vendor_id("post", f"post_{n}") for n in range(roots))
    )
    port = free_port()
    baseline = await bench.server(
        port, sys.executable, "-m", "bench.baselines", str(port), bench.directory, bench.redis.url
    )

    paths = [
        f"contents?contentType=post&name[ne]={{n}}&sort=fields.rank:asc&take=20&skip={skip}&includeRelatedContent=2"
        for skip in range(roots - 19)
    ]
    contenders = {
        "cms-proxy": (proxy, paths),
        "cms-proxy, no item seen before": (forgetful, paths),
        "cms-proxy, no item seen before, flat": (forgetful, [f"{p}&format=flat" for p in paths]),
        "Redis, parse and dump": (baseline, paths),
    }
    cms.calls.clear()
    for _ in range(bench.plan.rounds):
        for name, (server, asked) in contenders.items():
            await bench.take_turns()
            load = await bench.load(server, asked)
            bench.results.add(name, "req/s", load.rate)
            bench.results.add(name, "p99, ms", load.p99_ms)
    for path in paths[::7]:
        ours, theirs = await proxy.get(path, **AUTH), await baseline.get(path, **AUTH)
        require(
            ours.body == theirs.body and ours.body.count(b'"contentType"') == 140,
            "the bodies differ",
        )
        flat = await forgetful.get(f"{path}&format=flat", **AUTH)
        require(
            [each["_id"] for each in flat.json] == theirs.ids
            and flat.body.count(b'"_type"') == 140,
            "the flat body differs",
        )
    require(not cms.calls, "the proxy called the CMS")
