"""The aiohttp servers to compare with: `python -m bench.baselines PORT DIRECTORY REDIS_URL`."""

import sys
from pathlib import Path
from typing import Any

import orjson
import uvloop
from aiohttp import web
from isal import isal_zlib
from redis.asyncio import Redis

from proxy.core.compression import GZIP_LEVEL

HEADERS = {"Content-Type": "application/json", "Content-Encoding": "gzip"}


def application(directory: Path, redis_url: str) -> web.Application:
    bodies = {path.stem: path.read_bytes() for path in directory.glob("*.gz")}
    roots = (directory / "roots").read_text().split() if (directory / "roots").exists() else []
    redis = Redis.from_url(redis_url, protocol=2)

    async def constant(request: web.Request) -> web.Response:
        return web.Response(body=bodies[request.match_info["name"]], headers=HEADERS)

    async def read(ids: list[str]) -> list[dict[str, Any]]:
        return [orjson.loads(each) for each in await redis.mget([f"plain:{key}" for key in ids])]

    async def assembled(request: web.Request) -> web.Response:
        """Reads each level from Redis, parses and dumps. It is spared filtering and sorting."""
        skip = int(request.query["skip"])
        page = level = await read(roots[skip : skip + int(request.query["take"])])
        for _ in range(int(request.query["includeRelatedContent"])):
            relations = [f for content in level for f in content["fields"] if "|" in f["type"]]
            level = await read([each for field in relations for each in field["value"]])
            by_id = {content["id"]: content for content in level}
            for field in relations:
                field["value"] = [by_id[each] for each in field["value"]]
        return web.Response(
            body=isal_zlib.compress(orjson.dumps(page), GZIP_LEVEL, 31), headers=HEADERS
        )

    app = web.Application()
    app.add_routes(
        [web.get("/api/1.0/constant/{name}", constant), web.get("/api/1.0/contents", assembled)]
    )
    return app


if __name__ == "__main__":
    port, directory, redis_url = sys.argv[1:]
    app = application(Path(directory), redis_url)
    web.run_app(
        app, host="127.0.0.1", port=int(port), access_log=None, loop=uvloop.new_event_loop()
    )
