"""A real Strapi's own API through the proxy. The token has full access, so only our guards hold."""

import asyncio
import contextlib
import re
from random import Random
from urllib.parse import unquote

import aiohttp
import pytest
from aiohttp import web
from yarl import URL

from tests.real.servers import INSTALL_SECONDS
from tests.real.strapi.client import WEBHOOK_SECRET
from tests.real.strapi.editor import EDITS, Editor
from tests.real.strapi.native_urls import PATHS, probing_url, site_url
from tests.support.rig import eventually
from tests.support.sdks import CLIENTS, SITE_TOKEN, Sdk

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]

PRIVATE = re.compile(r'reader@|admin@|"username"|Draft only|unpublished edit|"publishedAt":null')


class Site:
    """A proxy, and between it and Strapi a relay that keeps what arrives."""

    @classmethod
    async def start(cls, rig, strapi, **settings):
        site = cls()
        site.token, site.arrivals = strapi.env["STRAPI_FULL_TOKEN"], []
        site.strapi = await rig.client(strapi.url)
        session = await rig.enter_async_context(aiohttp.ClientSession())

        async def relay(request):
            site.arrivals.append((request.method, request.raw_path))
            url = URL(strapi.url + request.raw_path, encoded=True)
            async with session.request(request.method, url, headers=request.headers) as reply:
                headers = {name: reply.headers[name] for name in ("Content-Type", "Date")}
                return web.Response(status=reply.status, body=await reply.read(), headers=headers)

        site.relay = await rig.raw_server(relay)
        own = {"base_url": str(site.relay.make_url("")), "token": site.token, "native": True}
        site.proxy = await rig.proxy({"cms": strapi.settings(**own | settings)}, clients=CLIENTS)
        await site.proxy.warm()
        site.arrivals.clear()
        return site

    async def get(self, target):
        token = f"Bearer {SITE_TOKEN}"
        return await self.proxy.get(f"/sources/cms/native{target}", Authorization=token)

    async def direct(self, target):
        return await self.strapi.get(target, Authorization=f"Bearer {self.token}")


async def site_urls(strapi, seed, count):
    documents = {
        name: [row["documentId"] for row in await strapi.api("GET", f"{path}?sort=createdAt")]
        for name, path in PATHS.items()
        if name != "homepage"
    }
    rng = Random(seed)
    return list(dict.fromkeys(site_url(rng, documents) for _ in range(count)))


async def test_the_sdk_gives_the_same_through_the_proxy(rig, strapi):
    site = await Site.start(rig, strapi)
    sdk = Sdk("@strapi/client", "strapi", CMS_URL=strapi.url, CMS_TOKEN=site.token)
    direct = await sdk.direct("reads")
    assert [len(page["data"]) for page in direct["pages"]] == [5, 5, 2]
    assert [each["status"] for each in direct["errors"]] == [404, 400, 404]
    assert await sdk.through(site.proxy, "reads") == direct

    site.arrivals.clear()
    refusals = await sdk.through(site.proxy, "refused")
    assert [each["name"] for each in refusals] == ["HTTPForbiddenError"] * 2 + ["HTTPError"]
    assert site.arrivals == []
    [first, *_] = await sdk.through(site.proxy, "refused", token="wrong")
    assert first["name"] == "HTTPAuthorizationError"


async def test_no_spelling_reaches_a_draft_or_an_account(rig, strapi):
    site, rng = await Site.start(rig, strapi), Random(20)
    refused = []
    for target in (probing_url(rng) for _ in range(600)):
        reply = await site.get(target)
        assert not PRIVATE.search(reply.body.decode()), target
        refused += [target] if reply.status == 403 else []

    arrivals = [each for each in site.arrivals if "pagination[limit]=2&" in each[1]]
    assert len(arrivals) > 100
    for method, target in arrivals:
        path, _, query = target.partition("?")
        assert method == "GET"
        assert path.removeprefix("/api/") in (*PATHS.values(), "upload/files")
        names = [unquote(each.partition("=")[0]) for each in query.split("&")]
        statuses = [name for name in names if re.match(r"\[?status(\]|\[|$)", name)]
        assert statuses == ["status"] * query.split("&").count("status=published"), target
        assert len(statuses) <= 1
        assert not re.search(r"account|createdBy|lookup|where|[pP]ubli\w+=", unquote(query)), target
        # No published text starts so.
        if "Draft" in query and (reply := await site.direct(target)).status == 200:
            assert "homepage" in path or reply.body.startswith((b"[]", b'{"data":[]')), target

    # Or else the URLs would prove nothing.
    leaks = [PRIVATE.search((await site.direct(each)).body.decode()) for each in refused[:80]]
    assert {"username", "publishedAt"} <= {re.search(r"\w+", each[0])[0] for each in leaks if each}


async def test_with_strapi_unreachable_every_url_seen_before_is_served(rig, strapi, advance):
    site = await Site.start(rig, strapi)
    seen = {target: await site.get(target) for target in await site_urls(strapi, 21, 30)}
    assert {reply.status for reply in seen.values()} <= {200, 404}
    await site.relay.close()
    advance(3601)
    for target, before in seen.items():
        reply = await site.get(target)
        assert (reply.status, reply.body, reply.is_stale) == (before.status, before.body, True)


@pytest.mark.parametrize("way", ["webhook", "polling"])
async def test_every_cached_url_follows_every_kind_of_edit(rig, strapi, way):
    if way == "webhook":
        site = await Site.start(rig, strapi, webhook_secret=WEBHOOK_SECRET)
        await strapi.send_webhooks_to(site.proxy)
    else:
        site = await Site.start(rig, strapi, poll=0.3)
    seed = 22 + (way == "polling")
    targets, editor = await site_urls(strapi, seed, 24), Editor(strapi, seed)
    replies, differing = [], []

    async def answers(ask):
        replies[:] = await asyncio.gather(*map(ask, targets))
        return [(reply.status, reply.json) for reply in replies]

    async def are_equal():
        served = await answers(site.get)
        differing[:] = [t for t, a, b in zip(targets, served, expected, strict=True) if a != b]
        return not differing

    await answers(site.get)
    hits = 0
    for _ in EDITS:
        edit = await editor.edit()
        expected = await answers(site.direct)
        with contextlib.suppress(TimeoutError):
            await eventually(are_equal)
        assert differing == [], f"after {edit}"
        hits += sum("hit" in reply.headers["Cache-Status"] for reply in replies)
    # A proxy that kept nothing would be equal too.
    assert hits > len(EDITS) * len(targets) / 4
