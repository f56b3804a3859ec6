"""A list of 20 posts with their related contents: from the proxy, and from the real CMS itself.

The CMS and its database have the same one core as the proxy, no cache in front, and four
connections, which keep that core busy.
"""

import asyncio
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from itertools import count
from typing import Any, NamedTuple

from bench.harness import AUTH, LOAD_CORE, SERVER_CORE, Bench, require, stop
from tests.real.servers import real_server
from tests.support.rig import Instance

ITEMS = 20
# Enough to keep its one core busy.
CMS_CONNECTIONS = 4


class Contest(NamedTuple):
    """In the paths, `{skip}` is an offset, and `{n}` a number that is never sent twice."""

    variables: dict[str, Any]
    source: Callable[[dict[str, str]], dict[str, Any]]
    direct: str
    proxied: str
    slugs: Callable[[Any], list[str]]


_STRAPI_POPULATE = [
    *("[cover]", "[author][populate][avatar]", "[categories]", "[related]", "[leads]"),
    *("[seo][populate][image]", "[seo][populate][links][populate][post]"),
    "[sections][on][shared.quote][populate][by]",
    "[sections][on][shared.gallery][populate][images]",
    "[sections][on][shared.gallery][populate][more][populate][post]",
    "[sections][on][shared.prose]",
]
_PROXIED = f"contents?contentType=post&name[ne]={{n}}&take={ITEMS}&skip={{skip}}&language=en"

CONTESTS = {
    "Strapi": Contest(
        {"NODE_ENV": "production"},
        lambda env: {"base_url": env["STRAPI_URL"], "token": env["STRAPI_TOKEN"]},
        f"/api/posts?filters[title][$ne]={{n}}&sort=views&pagination[limit]={ITEMS}"
        "&pagination[start]={skip}&pagination[withCount]=false"
        + "".join(f"&populate{each}=true" for each in _STRAPI_POPULATE),
        f"{_PROXIED}&sort=fields.views:asc&includeRelatedContent=1",
        lambda body: [each["slug"] for each in body["data"]],
    ),
    "WordPress": Contest(
        {},
        lambda env: {"base_url": env["WORDPRESS_URL"], "languages": ["en"]},
        # A bare `_embed` would also look up comments, which the proxy does not serve.
        "/wp-json/wp/v2/posts?_embed=author,wp:term,wp:featuredmedia"
        f"&orderby=id&order=asc&per_page={ITEMS}&offset={{skip}}&n={{n}}",
        f"{_PROXIED}&sort=id:asc&includeRelatedContent=1",
        lambda body: [each["slug"] for each in body],
    ),
}


async def run(bench: Bench) -> None:
    posts = max(ITEMS + 2, 60 // bench.plan.shrink)
    for name, contest in CONTESTS.items():
        with ExitStack() as servers:
            # The CMS and its database inherit the one core that the proxy also has.
            os.sched_setaffinity(0, {SERVER_CORE})
            env = servers.enter_context(real_server(name.lower(), POSTS=posts, **contest.variables))
            os.sched_setaffinity(0, {LOAD_CORE})
            await _compare(bench, name, contest, contest.source(env), posts)


async def _compare(
    bench: Bench, name: str, contest: Contest, source: dict[str, Any], posts: int
) -> None:
    proxy = await bench.served({name.lower(): source | {"kind": name.lower(), "poll": 0}})
    await proxy.warm()
    cms = await bench.client(source["base_url"])
    login = {"Authorization": f"Bearer {source['token']}"} if "token" in source else {}

    def paths(template: str, skips: range, n: str) -> list[str]:
        return [template.format(skip=skip, n=n) for skip in skips]

    every_page = range(posts - ITEMS + 1)
    for skip in (every_page[0], every_page[-1]):
        ours = await proxy.get(contest.proxied.format(skip=skip, n="x"), **AUTH)
        theirs = await cms.get(contest.direct.format(skip=skip, n="x"), **login)
        slugs = contest.slugs(theirs.json)
        require(len(slugs) == ITEMS and ours.field("slug") == slugs, f"{name}'s list differs")
        require(ours.headers["X-Related-Content-Resolved-Depth"] == "1", "nothing was expanded")

    seconds = min(3, bench.plan.seconds)
    kinds = {"repeated URL": (range(1), "x"), "never-seen queries": (every_page, "{n}")}
    for _ in range(bench.plan.rounds):
        for kind, variety in kinds.items():
            direct = await _rate_of(cms, paths(contest.direct, *variety), login, seconds)
            proxied = await bench.load(proxy, paths(contest.proxied, *variety), seconds=seconds)
            row = f"{name}, {kind}"
            bench.results.add(row, "the CMS, req/s", direct)
            bench.results.add(row, "cms-proxy, req/s", proxied.rate)
            bench.results.add(row, "times", proxied.rate / direct)
            bench.results.add(row, "the CMS's body, bytes", len(theirs.body))
            bench.results.add(row, "cms-proxy's body, bytes", len(ours.body))
    await stop(proxy.process)


async def _rate_of(cms: Instance, paths: list[str], login: dict[str, str], seconds: int) -> float:
    """Not by wrk, which drops the answers under way at its end: here they are a large share."""
    began, numbers = time.monotonic(), count()

    async def ask() -> None:
        while time.monotonic() < began + seconds:
            path = paths[next(numbers) % len(paths)].replace("{n}", os.urandom(6).hex())
            require((await cms.get(path, **login)).status == 200, f"{cms.url} failed a request")

    await asyncio.gather(*(ask() for _ in range(CMS_CONNECTIONS)))
    return next(numbers) / (time.monotonic() - began)
