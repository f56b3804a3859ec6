"""One URL, again and again: a URL cache's home ground."""

import sys

from bench import content, peers
from bench.harness import AUTH, TOKEN, Bench, require
from tests.support.redis_servers import free_port

QUERIES = {
    "1 KB": "contents?contentType=note&take=1",
    "20 KB": "contents?contentType=note&take=20",
    "140 KB": "contents?contentType=post&take=20&includeRelatedContent=2",
}
# A dot in a header's name is unusual enough to keep a request off the shortcut.
NO_SHORTCUT = {"X.Unusual": "1"}


async def run(bench: Bench) -> None:
    proxy = await bench.served(await bench.cms("content-island", content.trees(20)))
    for name, path in QUERIES.items():
        reply = await proxy.request("GET", path, headers=AUTH, auto_decompress=False)
        (bench.directory / f"{name.split()[0]}.gz").write_bytes(reply.body)
    port = free_port()
    bare = await bench.server(
        port, sys.executable, "-m", "bench.baselines", str(port), bench.directory, bench.redis.url
    )
    nginx, varnish = [
        (await start(bench, proxy.port, TOKEN)).server for start in (peers.nginx, peers.varnish)
    ]

    for _ in range(bench.plan.rounds):
        for name, path in QUERIES.items():
            expected = (await proxy.get(path, **AUTH)).body
            contenders = {
                "cms-proxy": (proxy, path, {}),
                "cms-proxy, no shortcut": (proxy, path, NO_SHORTCUT),
                "bare aiohttp": (bare, f"constant/{name.split()[0]}", {}),
                "nginx": (nginx, path, {}),
                "Varnish": (varnish, path, {}),
            }
            for contender, (server, target, headers) in contenders.items():
                before = (await server.get(target, **AUTH)).body
                load = await bench.load(
                    server, [target], headers=headers, seconds=min(2, bench.plan.seconds)
                )
                require(
                    before == expected == (await server.get(target, **AUTH)).body,
                    f"{contender} is wrong",
                )
                bench.results.add(contender, f"{name}, req/s", load.rate)
            bench.results.add("(body, bytes)", f"{name}, req/s", len(expected))
