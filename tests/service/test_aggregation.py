import asyncio
import random
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import timedelta

import pytest

from proxy.demo.site import Entry, FieldModel, Site
from tests.support import model
from tests.support.sites import KINDS, START, blog, post

SHOP = Site(
    {"product": {"title": FieldModel("text")}}, [Entry("product", "mug", "Mug", {"title": "Mug"})]
)


@pytest.mark.parametrize("seed", range(2))
async def test_paging_over_all_five_yields_each_content_once_in_order(rig, seed):
    rng = random.Random(seed)

    def random_post(number):
        entry = post(
            number, title=rng.choice(["a", "A", "á", "b", "Z"]), rank=rng.choice([1, 2.5, 10, None])
        )
        return replace(entry, updated=START + timedelta(days=rng.randint(0, 5)))

    kinds = rng.sample(KINDS, 5)
    sources = {
        kind: await rig.cms(kind, replace(blog(), entries=list(map(random_post, range(30)))))
        for kind in kinds
    }
    proxy = await rig.proxy(sources)
    documents = [
        each
        for kind in kinds
        for each in (await proxy.get(f"/sources/{kind}/api/1.0/contents")).json
    ]
    assert len(documents) == 150
    for round_, sort in enumerate(
        (
            [],
            [("lastUpdate", "desc")],
            [("fields.rank", "desc")],
            [("fields.title", "asc"), ("fields.rank", "asc")],
            [("lastUpdate", "asc"), ("fields.title", "desc")],
        )
    ):
        cold = await rig.proxy(sources, cache={"key_prefix": f"{rig.key_prefix}{round_}"})
        target = f"contents?sort={','.join(map(':'.join, sort))}&take=7"
        paged = [
            each
            for skip in range(0, 160, 7)
            for each in (await cold.get(f"{target}&skip={skip}")).json
        ]
        assert paged == model.listed(documents, [], sort, None, ["en"])


async def test_sources_are_asked_at_the_same_time(rig):
    sources = {kind: await rig.cms(kind, blog()) for kind in KINDS}
    proxy = await rig.proxy(sources)
    async with AsyncExitStack() as stack:
        gates = [await stack.enter_async_context(cms.stall()) for cms in sources.values()]
        size = asyncio.create_task(proxy.get("contents/size?contentType=post"))
        await asyncio.gather(*(gate.reached.wait() for gate in gates))
    assert (await size).json == 60


@pytest.fixture
async def sources(rig):
    return {"blog": await rig.cms("kontent", blog(3)), "shop": await rig.cms("flotiq", SHOP)}


async def test_sources_that_cannot_match_are_not_asked(rig, sources):
    proxy = await rig.proxy(sources)
    sources["shop"].calls.clear()
    for query in (
        "contentType=post",
        "source=blog",
        "source[ne]=shop",
        "id=blog:p1",
        "fields.slug=post-1",
    ):
        assert (await proxy.list(query)).ids
    assert not sources["shop"].calls


async def test_a_failing_source_fails_the_request_unless_partial_answers_are_allowed(rig, sources):
    sources["shop"].fail(500)
    proxy = await rig.proxy(sources)
    failed = await proxy.list()
    assert (failed.status, failed.error["details"]) == (502, {"source": "shop"})
    partial = await proxy.list("allowPartialSources=true&sort=fields.title:asc")
    assert len(partial.ids) == 7
    assert (partial.headers["X-Sources-Failed"], partial.headers["Cache-Control"]) == (
        "shop",
        "private, no-store, max-age=0",
    )
    assert (await proxy.list("allowPartialSources=true&source=shop")).status == 502


async def test_a_source_that_fails_during_expansion_is_left_out_whole(rig, sources):
    proxy = await rig.proxy(sources)
    query = "contentType[in]=post,product&allowPartialSources=true"
    await proxy.list(query)
    sources["blog"].fail(500)
    reply = await proxy.list(f"{query}&includeRelatedContent=1")
    assert (reply.ids, reply.headers["X-Sources-Failed"]) == (["shop:product:mug"], "blog")
    sources["blog"].recover()
    whole = await proxy.list(f"{query}&includeRelatedContent=1")
    assert (len(whole.ids), "X-Sources-Failed" in whole.headers) == (4, False)


async def test_project_merges_sources_and_survives_one_that_is_down(rig):
    down = await rig.cms("core", SHOP)
    down.fail(500)
    sources = {
        "one": await rig.cms("kontent", blog(languages=("en-US", "de"))),
        "two": await rig.cms(
            "flotiq",
            replace(
                SHOP,
                types=SHOP.types | {"post": {"price": FieldModel("number")}},
                languages=("pl", "en"),
            ),
        ),
        "three": down,
    }
    project = (
        await (await rig.proxy(sources, source={"language_map": {"en-US": "us"}})).get("project")
    ).json
    types = {
        each["name"]: [field["name"] for field in each["fields"]]
        for each in project["contentTypes"]
    }
    assert project["languages"] == ["us", "de", "pl", "en"]
    assert list(types) == ["post", "author", "team", "product"]
    assert {"title", "price"} <= set(types["post"])


async def test_total_count_and_links_walk_the_whole_list(rig, sources):
    proxy = await rig.proxy(sources)
    first = await proxy.list("pagination[skip]=0&take=3&includeTotalCount=true&name[ne]=%3E")
    assert first.headers["X-Total-Count"] == "8"
    base = "/api/1.0/contents?take=3&includeTotalCount=true&name[ne]=%3E"
    assert first.headers["Link"] == f'<{base}&skip=3>; rel="next"'
    middle, last = await proxy.get(f"{base}&skip=3"), await proxy.get(f"{base}&skip=6")
    assert middle.headers["Link"] == f'<{base}&skip=6>; rel="next", <{base}&skip=0>; rel="prev"'
    assert last.headers["Link"] == f'<{base}&skip=3>; rel="prev"'
    assert first.ids + middle.ids + last.ids == (await proxy.list()).ids


async def test_filters_and_sort_see_fields_that_are_not_selected(rig, sources):
    reply = await (await rig.proxy(sources)).list(
        "fields.rank[gt]=0&sort=fields.rank:desc&select=title,slug&exclude=slug"
    )
    assert [[field["value"] for field in each["fields"]] for each in reply.json] == [
        ["Post 2"],
        ["Post 1"],
    ]
