"""Refusals and failures, again and again, in a process under the soak's memory cap."""

import asyncio
import gzip
import random
import re
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from aiohttp import web

from proxy.config.settings import MIB
from proxy.demo.site import Entry, FieldModel, Site
from tests.support.rig import eventually
from tests.support.wire import Wire, request

CAP = 512 * MIB
TIMES = 50
LEVEL_MIB = 15
PUNCTUATION = (b"!#$%'()*+,-.:;=?@^_`{}~ " * 11)[:256]
LIMITS_PAGE = Path(__file__).parents[2] / "docs" / "limits.md"

pytestmark = [
    pytest.mark.real_server,
    pytest.mark.skipif(sys.platform != "linux", reason="reads /proc"),
    pytest.mark.usefixtures("own_redis"),
]


def site(**counts_and_sizes):
    def noise(size):
        """It compresses little, and has no words for a search index."""
        return rng.randbytes(size).translate(PUNCTUATION).decode()

    rng = random.Random(1)
    entries = [
        Entry(name, f"{name}{n}", name, {"body": noise(size), "next": f"{name}0"})
        for name, (count, size) in counts_and_sizes.items()
        for n in range(count)
    ]
    fields = {"body": FieldModel("html")}
    types = {name: fields | {"next": FieldModel("link", name)} for name in counts_and_sizes}
    return Site(types, entries)


def repeated(pattern, count, separator="&"):
    return separator.join(pattern.format(n) for n in range(count))


async def growth_over_refusals(proxy, ask, status, words):
    """In MiB: what is held after them all, over what the first few needed at their peak."""

    async def refuse(numbers):
        for number in numbers:
            reply = await ask(number)
            assert (reply.status, words in reply.body.decode()) == (status, True), reply.body

    needed = await proxy.peak_during(refuse(range(3)))
    await refuse(range(3, TIMES))
    return proxy.megabytes() - needed


async def test_each_documented_limit_is_refused_fifty_times_with_level_memory(rig):
    bomb = gzip.compress(b"[" + b" " * (65 * MIB), 1)

    async def oversized(_):
        return web.Response(body=bomb, headers={"Content-Encoding": "gzip"})

    cms = await rig.cms("kontent", site(article=(70, 500_000), note=(201, 10)))
    huge = cms.settings() | {"base_url": str((await rig.raw_server(oversized)).make_url(""))}
    small = await rig.cms("kontent", site(note=(1, 10)))
    own = small.settings() | {"native": True, "native_graphql": True, "graphql_url": small.url}
    proxy = await rig.process(
        {"cms": cms, "huge": huge, "own": own}, limits={"collection_contents": 200}, cap=CAP
    )

    def listing(query, source="cms"):
        return lambda number: proxy.list(f"source={source}&{query}".replace("#", str(number)))

    def facets(query):
        return lambda number: proxy.get(f"contents/facets?{query}".replace("#", str(number)))

    def webhook(number):
        return proxy.request("POST", "/webhooks/cms", data=b" " * (2 * MIB + 1))

    def native(number):
        return proxy.get(f"/sources/own/native/items?n={number}" + "&a" * 900)

    def graphql(query):
        path = "/sources/own/native/graphql"
        return lambda number: proxy.request("POST", path, json={"query": f"{query} #{number}"})

    articles = "contentType=article&exclude=f#"
    cases = {
        "URL": [(listing("name=#" + "x" * 33_000), 400, "URL is over")],
        "Values in a list": [(listing("id[in]=#," + repeated("v{}", 1000, ",")), 400, "1,000")],
        "Filters": [(listing(repeated("fields.f{}=#", 51)), 400, "50")],
        "Alternatives in `or`": [(listing(repeated("or[{}][name]=#", 11)), 400, "10")],
        "Words in `search`": [(listing("search=" + repeated("w{}", 21, "+")), 400, "20")],
        "Fields in `searchIn`": [(listing("searchIn=#," + repeated("f{}", 20, ",")), 400, "20")],
        "Facets": [(facets("facets=fields.#," + repeated("fields.f{}", 10, ",")), 400, "10")],
        "Values of a facet": [(facets("facets=fields.f#&take=1001"), 400, "1,000")],
        "Sort keys": [(listing("sort=" + repeated("fields.f{}:asc", 9, ",")), 400, "8")],
        "Answer": [
            (listing(query), 400, "limits.response_bytes")
            for query in ("contentType=article", articles, f"{articles}&includeRelatedContent=1")
        ],
        "Webhook body": [(webhook, 400, "limits.webhook_bytes")],
        "Parameters to a CMS's own API": [(native, 400, "900")],
        "GraphQL request body": [(graphql(" " * 140_000), 400, "limits.graphql_bytes")],
        "GraphQL document": [
            (graphql("{" + "a " * 10_000 + "}"), 400, "10,000"),
            (graphql("{a" * 50 + "}" * 50), 400, "40"),
        ],
        "Upstream body": [(listing("take=#", "huge"), 502, "limits.upstream_bytes")],
        "Contents in a collection": [
            (listing("contentType=note&skip=#"), 400, "limits.collection_contents")
        ],
    }
    table = LIMITS_PAGE.read_text(encoding="utf-8").split("\n## ")[1]
    assert set(re.findall(r"^\| ([^|,]+)[^|]* \| \d", table, re.MULTILINE)) == cases.keys()
    for limit, forms in cases.items():
        for form in forms:
            assert await growth_over_refusals(proxy, *form) < LEVEL_MIB, limit
    assert (await proxy.list("source=cms&contentType=article&take=10")).status == 200
    # Level because nothing was kept, and not because the budget cleared it away.
    assert not await proxy.metric('cms_proxy_memory_drops_total{what="answers"}')


async def test_a_crawl_that_keeps_failing_halfway_holds_only_the_pages_that_it_has_read(rig):
    cms = await rig.cms("kontent", site(post=(3000, 8000)))
    usual, pages = cms.refuse, []

    def fail_on_the_second_page(call):
        if "items-feed" in call.path:
            pages.append(call.path)
            if "X-Continuation" in call.headers or "system.codename[gt]" in call.query:
                return web.Response(status=400)
        return usual(call)

    cms.refuse = fail_on_the_second_page
    # Ten sources, since each one backs off after its own failure.
    proxy = await rig.process({f"s{number}": cms for number in range(10)}, cap=CAP)

    def read(number):
        return proxy.list(f"source=s{number // 5}&contentType=post")

    first_pages = 9 * cms.feed_page_size * 8000 / MIB
    assert await growth_over_refusals(proxy, read, 502, "status 400") < first_pages + LEVEL_MIB
    assert len(pages) >= 20
    assert not await proxy.metric('cms_proxy_memory_drops_total{what="answers"}')


SMALL = 256 * MIB
BOUNDS = {"ulimit": {"cap": SMALL + 64 * MIB}, "setting": {"limits": {"memory_bytes": SMALL}}}


def is_refused_for_memory(reply):
    return reply.status == 503 and "limits.memory_bytes" in reply.error["message"]


@pytest.mark.parametrize("bound", BOUNDS)
async def test_more_content_and_clients_than_fit_are_refused_and_the_rest_is_served(rig, bound):
    contents = site(video=(600, 500_000), article=(50, 500_000), note=(10, 10))
    cms = await rig.cms("kontent", contents, feed_page_size=10)
    proxy = await rig.process(cms, **BOUNDS[bound])

    assert is_refused_for_memory(await proxy.list("contentType=video&take=1"))
    for _ in range(10):
        assert is_refused_for_memory(await proxy.list("contentType=video&take=1"))
        assert len((await proxy.list("contentType=note")).ids) == 10
    assert (await proxy.get("contents/cms:video7")).status == 200

    assert (await proxy.list("contentType=article&take=1")).status == 200
    stalled = [await Wire().open(rig, proxy) for _ in range(40)]
    for number, wire in enumerate(stalled):
        view = f"exclude=f{number}&includeRelatedContent={number % 2}" if number % 3 else ""
        wire.writer.write(request(f"contents?contentType=article&take={60 + number}&{view}"))
    heads = await asyncio.gather(*(wire.read_head() for wire in stalled))
    assert {status for status, _ in heads} == {200, 503}
    for wire in stalled:
        wire.writer.transport.abort()

    async def is_served_again():
        return (await proxy.list("contentType=article&skip=1")).status == 200

    await eventually(is_served_again, 60)
    [budget] = [line["bytes"] for line in proxy.log() if line["message"] == "memory budget"]
    assert proxy.megabytes("VmHWM") < budget / MIB < 300
    assert [line for line in proxy.log() if line["level"] == "error"] == []


@pytest.mark.parametrize("cap", range(280, 340, 10))
@pytest.mark.parametrize(("size", "page_size"), [(500_000, 15), (2_500_000, 1)])
async def test_the_json_parser_never_runs_out_of_address_space(rig, cap, size, page_size):
    """It would crash, but only in a narrow band of what is left, so several caps are tried."""
    contents = site(video=(350_000_000 // size, size), note=(10, 10))
    cms = await rig.cms("kontent", contents, feed_page_size=page_size)
    proxy = await rig.process(cms, cap=cap * MIB)
    assert is_refused_for_memory(await proxy.list("contentType=video&take=1"))
    assert len((await proxy.list("contentType=note")).ids) == 10
    assert (await proxy.get("contents/cms:video7?select=body")).status == 200


async def test_a_content_too_large_for_the_address_space_is_refused_from_the_cms_and_redis(rig):
    cms = await rig.cms("kontent", site(book=(1, 20_000_000), note=(10, 10)))
    roomy = await rig.process(cms)

    async def refusal():
        capped = await rig.process(cms, cap=320 * MIB)
        reply = await capped.list("contentType=book&select=body")
        assert len((await capped.list("contentType=note")).ids) == 10
        return reply

    assert "ulimit -v" in (await refusal()).error["message"]
    await roomy.warm()
    assert is_refused_for_memory(await refusal())


async def test_a_content_that_is_too_large_only_with_all_its_languages_is_refused(rig):
    languages = ("en", "es", "de", "fr", "it")
    contents = site(book=(1, 1_000_000))
    [book] = contents.entries
    book = replace(book, translations=dict.fromkeys(languages[1:], book.values))
    cms = await rig.cms("kontent", replace(contents, entries=[book], languages=languages))
    proxy = await rig.process(cms, cap=320 * MIB)
    assert "ulimit -v" in (await proxy.list("contentType=book")).error["message"]
