"""/contents/facets, and which edits a ready search page outlives."""

from dataclasses import replace

import pytest

from proxy.demo.site import Entry, FieldModel, Site
from proxy.sources.registry import ADAPTERS
from tests.support.sites import BLOG_TYPES, START, blog, document, field, island, our_id

BY_AUTHOR = "contentType=post&facets=fields.author"


async def facets(proxy, query, **headers):
    """Each facet's entries, as tuples."""
    reply = await proxy.get(f"contents/facets?{query}", **headers)
    assert reply.status == 200, reply.body
    return [[tuple(entry.values()) for entry in entries] for entries in reply.json.values()]


@pytest.mark.parametrize("kind", ADAPTERS)
async def test_every_vendor_cold_and_warm(rig, kind):
    cms = await rig.cms(kind, blog(posts=13, authors=2))
    first, second = (our_id(cms, f"a{n}", "author") for n in (0, 1))
    for query, expected in {
        BY_AUTHOR: [(first, 7, "Author 0"), (second, 6, "Author 1")],
        f"{BY_AUTHOR}&fields.slug[in]=post-1,post-3": [(second, 2, "Author 1")],
        f"facets=fields.author&id={our_id(cms, 'p2')}": [(first, 1, "Author 0")],
        f"{BY_AUTHOR}&sort=lastUpdate:desc&take=1&skip=3": [(first, 7, "Author 0")],
    }.items():
        proxy = await rig.proxy(cms, cache={"key_prefix": f"{rig.key_prefix}{len(query)}"})
        assert await facets(proxy, query) == [expected], query
        await proxy.warm()
        assert await facets(proxy, f"{query}&select=x") == [expected], query


async def test_counts_add_up_over_sources_and_a_failed_one_is_never_a_zero(rig):
    sources = {"a": await rig.cms("kontent", blog(20)), "b": await rig.cms("flotiq", blog(2))}
    proxy, query = await rig.proxy(sources), "facets=source,contentType&facets=fields.rank&take=3"
    sources["b"].fail(401)
    assert (await proxy.get(f"contents/facets?{query}")).status == 502
    partial = await proxy.get(f"contents/facets?{query}&allowPartialSources=true")
    assert (partial.headers["X-Sources-Failed"], partial.json["source"]) == (
        "b",
        [{"value": "a", "count": 24}],
    )
    sources["b"] = await rig.cms("flotiq", blog(2))
    proxy = await rig.proxy(sources)
    assert await facets(proxy, query) == [
        [("a", 24), ("b", 6)],
        [("post", 22), ("author", 6), ("team", 2)],
        [(0, 2), (1, 2), (2, 1)],
    ]
    only = await proxy.get("/sources/b/api/1.0/contents/facets?facets=source")
    assert only.json == {"source": [{"value": "b", "count": 6}]}


async def test_a_source_whose_targets_fail_is_left_out_whole(rig):
    sources = {"a": await rig.cms("kontent", blog(1)), "b": await rig.cms("flotiq", blog(1))}
    proxy = await rig.proxy(sources)
    sources["b"].fail(401, matches=lambda call: "/author" in call)
    assert (await proxy.get(f"contents/facets?{BY_AUTHOR}")).status == 502
    assert await facets(proxy, f"{BY_AUTHOR},source&allowPartialSources=true") == [
        [("a:a0", 1, "Author 0")],
        [("a", 1)],
    ]


async def test_a_target_that_may_not_be_read_has_no_name(rig):
    cms = await rig.cms("kontent", blog(1))
    sources = {"open": cms.settings() | {"types": ["post"]}, "all": cms}
    proxy = await rig.proxy(sources, clients=[{"token": "site", "sources": ["open"]}])
    assert await facets(proxy, "facets=fields.author,source", Authorization="Bearer site") == [
        [("open:a0", 1)],
        [("open", 1)],
    ]
    assert (await proxy.get("contents/facets?facets=source")).status == 401


async def test_a_collection_that_is_too_large_answers_only_what_its_vendor_can(rig):
    proxy = await rig.proxy(await rig.cms("kontent", blog(60)), limits={"collection_contents": 50})
    refused = await proxy.get(f"contents/facets?{BY_AUTHOR}&sort=lastUpdate:desc&take=2")
    assert (refused.status, "limits.collection_contents" in refused.error["message"]) == (400, True)
    assert await facets(proxy, f"{BY_AUTHOR}&fields.slug=post-1") == [[("cms:a1", 1, "Author 1")]]


@pytest.mark.parametrize("copies", [1, 20])
async def test_values_of_every_kind_with_or_without_an_index(rig, copies):
    days = ["2026-01-01T00:30:00+02:00", "2025-12-31T23:30:00-05:00", "2025-W01-1", "soon"]
    fields = [
        field("day", days, "date-time"),
        field("extra", {"day": "2024-02-29T23:00:00-09:00"}, "json"),
        field(
            "mixed", ["b", "B", "á", 5, 5.0, 2.5, "5", True, 1, "", None, ["x"], {"a": 1}], "json"
        ),
        field("terms", [{"name": "Rye", "codename": "rye"}, {"value": "big"}], "json"),
        field("size", f"{0:024x}", "e1|Size"),
    ]
    cms = await island(rig, [document(n, *fields) for n in range(copies)])
    cms.models.append({"id": "e1", "name": "Size", "type": "enum", "values": []})
    proxy = await rig.proxy(cms)
    for facet, values in {
        "day:year": ["2026", "2025", "2024"],
        "day:month": ["2026-01", "2025-12", "2024-12"],
        "day:day": ["2026-01-01", "2025-12-31", "2024-12-30"],
        "day": [days[1], days[0], days[2]],
        "extra.day:month": ["2024-02"],
        "mixed": [1, 2.5, 5, "5", "á", "B", "b", True],
        "terms": ["big", "rye"],
        "terms.name": ["Rye"],
        "size": [f"{0:024x}"],
    }.items():
        found = await facets(proxy, f"facets=fields.{facet}")
        assert repr(found) == repr([[(value, copies) for value in values]])


async def test_take_bounds_each_facet_however_many_values_there_are(rig, monkeypatch):
    monkeypatch.setattr("proxy.query.facets.KEYS_A_STEP", 64)
    documents = [
        document(n, field("code", [n, min(n + 1, 1100)], "number"), type_name="ab"[n % 2])
        for n in range(1200)
    ]
    proxy = await rig.proxy(await island(rig, documents))
    expected = [(1100, 101), *((n, 2) for n in range(1, 1000))]
    for take, count in {"": 100, "take=0": 0, "take=1000": 1000}.items():
        assert await facets(proxy, f"facets=fields.code&{take}") == [expected[:count]]
    small = await rig.proxy(await island(rig, documents), limits={"response_bytes": 8000})
    refused = await small.get("contents/facets?facets=fields.code&take=1000")
    assert (refused.status, "limits.response_bytes" in refused.error["message"]) == (400, True)


async def test_mistakes_are_refused_or_warned_of(rig):
    proxy = await rig.proxy(await rig.cms("kontent", blog()))
    for query, words in {
        "": "as in facets=",
        "facets=": "as in facets=",
        "facets=author": "did you mean 'fields.author'?",
        "facets=contenttype": "did you mean 'contentType'?",
        "facets=id": "a facet is contentType, source, lastUpdate or fields.<name>",
        "facets=lastUpdate:week": ":year, :month or :day",
        "facets=source:year": "source is not a date",
        "facets=source&take=1001": "at most 1,000",
        "facets=" + ",".join(f"fields.f{n}" for n in range(11)): "more than 10 facets",
        "facet=source": "did you mean 'facets'?",
    }.items():
        reply = await proxy.get(f"contents/facets?{query}")
        assert (reply.status, words in reply.error["message"]) == (400, True), reply.body
    for facet, warning in {
        "fields.autor": "Unknown field 'autor', did you mean 'author'?",
        "fields.author.title": "A facet cannot follow the relation 'author'",
        "fields.title:month": "Field 'title' is not a date",
        "fields.author&name=nobody": None,
    }.items():
        reply = await proxy.get(f"contents/facets?facets={facet}")
        assert (*reply.json.values(), reply.headers.get("X-Query-Warning")) == ([], warning)


async def test_a_content_called_facets_can_still_be_read(rig):
    cms = await rig.cms("kontent", Site({"page": {}}, [Entry("page", "facets", "Facets", {})]))
    proxy = await rig.proxy(cms, source={"id_prefix": ""})
    assert (await proxy.get("contents/facets?language=en")).json["name"] == "Facets"
    assert await facets(proxy, "facets=contentType") == [[("page", 1)]]


async def test_it_has_the_headers_and_the_fast_path_of_other_routes(rig, advance):
    cms, origin = await rig.cms("kontent", blog()), "https://www.example.com"
    proxy = await rig.proxy(cms, server={"cors_origins": [origin]})
    await proxy.warm()
    target = f"contents/facets?{BY_AUTHOR}"
    fast = 'cms_proxy_client_requests_total{client="public",fast_path="true",status="200"}'
    series = ['cms_proxy_responses_total{route="facets",status="200"}', fast]
    before = [await proxy.metric(each) for each in series]
    *_, last = [await proxy.get(target, Origin=origin) for _ in range(4)]
    assert last.headers["Access-Control-Allow-Origin"] == origin
    assert (await proxy.get(target, If_None_Match=last.headers["ETag"])).status == 304
    assert [await proxy.metric(each) for each in series] == [before[0] + 4, before[1] + 2]
    cms.fail(401)
    advance(4000)
    stale = await proxy.get(target)
    assert (stale.is_stale, stale.body) == (True, last.body)


async def test_an_edit_outdates_only_the_answers_that_it_changes(rig, no_rebuilding):
    site = blog(posts=12)
    types = BLOG_TYPES | {"post": BLOG_TYPES["post"] | {"day": FieldModel("date")}}
    cms = await rig.cms("kontent", replace(site, types=types))
    proxy = await rig.proxy(cms)
    await proxy.publish(cms, "p5", day=START, title="Rye")
    await proxy.warm()
    targets = {
        "authors": f"contents/facets?{BY_AUTHOR}&fields.rank[lt]=9",
        "months": "contents/facets?contentType=post&facets=fields.day:month",
        "found": "contents/facets?facets=fields.author&search=rye",
        "page": "contents?search=rye&highlight=true&select=slug",
        "dated": "contents?fields.day[gt]=2026-01-10&select=slug",
    }

    async def rebuilt():
        replies = {name: await proxy.get(target) for name, target in targets.items()}
        return {n for n, r in replies.items() if not r.headers["Cache-Status"].endswith("response")}

    await rebuilt()
    for key, changes, expected in [
        ("p1", {"title": "Spelt"}, set()),
        ("p1", {"rank": 2}, set()),
        ("p1", {"rank": 20}, {"authors"}),
        ("p1", {"author": "a0"}, set()),
        ("p2", {"author": "a0"}, {"authors"}),
        ("p1", {"title": "Dark rye"}, {"found", "page"}),
        ("p1", {"title": "Light rye"}, {"page"}),
        ("p5", {"day": START.replace(day=20)}, {"page", "dated"}),
        ("p5", {"day": START.replace(month=2)}, {"page", "dated", "months"}),
        ("a0", {"title": "Not its name"}, set()),
    ]:
        await proxy.publish(cms, key, **changes)
        await proxy.get("contents/size")
        assert await rebuilt() == expected, (key, changes)
    cms.entries["a0"] = replace(cms.entries["a0"], name="Ana")
    await proxy.publish(cms, "a0")
    assert (await facets(proxy, f"{BY_AUTHOR}&fields.rank[lt]=9"))[0][0] == ("cms:a0", 4, "Ana")
    await proxy.unpublish(cms, "a0")
    assert (await facets(proxy, f"{BY_AUTHOR}&fields.rank[lt]=9"))[0][0] == ("cms:a0", 4)
