"""One URL, again and again: a URL cache's home ground.

Off the fast path, a hit goes through aiohttp's handler, and pays for the token check, the request
id, counters, the freshness check, connection limits and headers. Bare aiohttp does none of that.
"""

import sys

from bench import content, peers
from bench.harness import AUTH, TOKEN, Bench, Load, require
from tests.support.redis_servers import free_port
from tests.support.rig import Instance
from tests.support.wire import fast_replies

QUERIES = {
    "1 KB": "contents?contentType=note&take=1",
    "20 KB": "contents?contentType=note&take=20",
    "140 KB": "contents?contentType=post&take=20&includeRelatedContent=2",
}
# A dot in a header's name is unusual enough to keep a request off the fast path.
OFF_FAST_PATH = {"X.Unusual": "1"}


async def run(bench: Bench) -> None:
    cms = await bench.cms("content-island", content.trees(20))
    proxy, logging_proxy = [
        await bench.served(cms, server={"access_log": is_on}) for is_on in (False, True)
    ]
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
                "cms-proxy, off the fast path": (proxy, path, OFF_FAST_PATH),
                "bare aiohttp": (bare, f"constant/{name.split()[0]}", {}),
                "nginx": (nginx, path, {}),
                "Varnish": (varnish, path, {}),
            }
            if name == "20 KB":
                contenders["cms-proxy, access log on"] = (logging_proxy, path, {})
            for contender, (server, target, headers) in contenders.items():
                await bench.take_turns()
                before = (await server.get(target, **AUTH)).body
                load = await _checked_load(bench, server, target, headers, contender)
                require(
                    before == expected == (await server.get(target, **AUTH)).body,
                    f"{contender} is wrong",
                )
                bench.results.add(contender, f"{name}, req/s", load.rate)
            bench.results.add("(body, bytes)", f"{name}, req/s", len(expected))


async def _checked_load(
    bench: Bench, server: Instance, target: str, headers: dict[str, str], contender: str
) -> Load:
    """Our own rows must have taken the path that they are named for."""
    is_ours = contender.startswith("cms-proxy")
    before = await fast_replies(server, "clients[0]") if is_ours else 0
    load = await bench.load(server, [target], headers=headers, seconds=min(2, bench.plan.seconds))
    if is_ours:
        share = (await fast_replies(server, "clients[0]") - before) / load.requests
        is_as_named = share == 0 if headers == OFF_FAST_PATH else share > 0.9
        require(is_as_named, f"{contender}: {share:.0%} took the fast path")
    return load
