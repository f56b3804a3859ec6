"""Paths through relations, OR, search and warnings, through HTTP."""

import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.sources.registry import ADAPTERS
from tests.support.queries import (
    LANGUAGES,
    SIZE,
    edited,
    edits,
    queries,
    random_document,
    repeatable,
)
from tests.support.rig import ADMIN, edit, eventually
from tests.support.sites import KINDS, blog, island, our_id

BY_AUTHOR = "contentType=post&fields.author.title=Author 1&sort=fields.rank".replace(" ", "+")
BY_TEAM = "contentType=post&fields.author.team.title=Team&sort=fields.rank"
RANKS = list(range(12))


def drawn(strategy, count):
    """Hypothesis cannot drive a test that shares the rig's event loop, so it draws beforehand."""
    examples = []
    repeatable(count)(given(strategy)(lambda example: examples.append(example)))()
    return examples


async def test_answers_equal_the_models_cold_warm_and_kept(rig):
    documents = {number: random_document(number, 0) for number in range(1, SIZE + 1)}
    cms = await island(rig, list(documents.values()), LANGUAGES)
    warm, asked, kept = await rig.proxy(cms), drawn(queries, 60), 0
    await warm.warm()

    async def check(proxy, query):
        page, total = query.expected(list(documents.values()))
        reply = await proxy.list(query.text())
        assert reply.json == page, query.text()
        assert reply.headers.get("X-Total-Count") == (str(total) if query.counted else None)
        return reply.headers["Cache-Status"].endswith("response")

    rounds = drawn(edits.filter(lambda changes: 0 < len(changes) < 4), 3)
    related = [each for each in asked if "link" in each.text()]
    for number, changes in enumerate(rounds):
        documents = edited(documents, changes)
        cms.records.clear()
        for each in documents.values():
            cms.put_record(each["id"], each)
        await warm.admin("purge", ids=[f"{each:024x}" for each in changes])
        kept += sum([await check(warm, query) for query in asked])
        cold = await rig.proxy(cms, cache={"key_prefix": f"{rig.key_prefix}{number}"})
        await check(cold, related[-1 - number])
    assert kept > 10


@pytest.mark.parametrize("kind", KINDS)
async def test_an_edit_to_a_target_outdates_what_filtered_through_it(rig, kind):
    cms = await rig.cms(kind, blog())
    proxy = await rig.proxy(cms)
    assert (await proxy.list(BY_AUTHOR)).field("rank") == RANKS[1::3]
    assert (await proxy.list(BY_TEAM)).field("rank") == RANKS
    await proxy.publish(cms, "a2", title="Author 1")
    assert (await proxy.list(BY_AUTHOR)).field("rank") == [n for n in RANKS if n % 3]
    await proxy.unpublish(cms, "a1")
    assert (await proxy.list(BY_AUTHOR)).field("rank") == RANKS[2::3]
    assert (await proxy.list(BY_TEAM)).field("rank") == [n for n in RANKS if n % 3 != 1]
    await proxy.publish(cms, "t0", title="Renamed")
    assert (await proxy.list(BY_TEAM)).json == []


async def test_a_target_that_appears_later_is_found(rig):
    cms = await rig.cms("kontent", blog())
    team = cms.remove("t0")
    proxy = await rig.proxy(cms)
    assert (await proxy.list(BY_TEAM)).json == []
    cms.put(team)
    await proxy.deliver(cms.webhook(team))
    assert (await proxy.list(BY_TEAM)).field("rank") == RANKS


async def test_new_queries_through_a_relation_cost_nothing_upstream_once_loaded(rig):
    cms = await rig.cms("kontent", blog(authors=12))
    proxy = await rig.proxy(cms)
    await proxy.list(BY_AUTHOR)
    await eventually(lambda: "author" in proxy.inside.sources["cms"].mirror.collections.loaded())
    assert not any("team" in call for call in cms.calls)
    cms.calls.clear()
    for n in RANKS:
        reply = await proxy.list(f"contentType=post&fields.author.title=Author+{n}")
        assert reply.field("rank") == [n]
    assert not cms.calls


async def test_an_edit_to_another_target_keeps_the_answer(rig, no_rebuilding):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms)
    await proxy.warm()
    await proxy.list(BY_AUTHOR)
    await proxy.publish(cms, "a2", title="Someone else")
    await proxy.list("contentType=author")
    await proxy.list("contentType[in]=post,team")
    assert (await proxy.list(BY_AUTHOR)).headers["Cache-Status"].endswith("response")


@pytest.mark.parametrize("narrowing", ["", "&fields.slug=post-1"])
async def test_a_path_reveals_nothing_that_the_caller_may_not_read(rig, narrowing):
    cms = await rig.cms("content-island", blog())
    query = f"contentType=post{narrowing}&fields.author.team.title"
    limited = await rig.proxy(cms, source={"types": ["post", "author"]})
    for test in ("=Team", "[startsWith]=T", "[empty]=false", "[empty]=true"):
        assert (await limited.list(query + test)).json == []
    assert (await limited.list(f"{query}[ne]=Team")).json

    cms.put(replace(cms.entries["t0"], draft=True))
    preview = {"preview": True, "token": f"PREVIEW_{cms.token}"}
    sources = {"live": cms, "drafts": cms.settings() | preview}
    clients = [{"token": "site-token-0123456789", "sources": ["live"]}]
    clients += [{"token": "preview-token-0123456789", "sources": ["drafts"]}]
    proxy = await rig.proxy(sources, clients=clients)
    for client, is_found in zip(clients[::-1], (True, False), strict=True):
        reply = await proxy.get(f"contents?{query}=Team", Authorization=f"Bearer {client['token']}")
        assert bool(reply.ids) == is_found


async def test_targets_in_a_collection_over_the_limit(rig):
    cms = await rig.cms("kontent", blog(authors=30))
    proxy = await rig.proxy(cms, limits={"collection_contents": 20})
    assert (await proxy.list("contentType=author")).status == 400
    assert (await proxy.list(BY_AUTHOR)).field("rank") == [1]
    await proxy.publish(cms, "a2", title="Author 1")
    assert (await proxy.list(BY_AUTHOR)).field("rank") == [1, 2]


async def test_targets_of_a_failing_source_are_stale_or_an_error_and_never_absent(rig):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms)
    await proxy.warm(queries=["contentType[in]=post,author"])
    cms.fail(500)
    assert (await proxy.list(BY_TEAM)).status == 502
    await proxy.deliver(cms.webhook(edit(cms, "a1", title="Renamed")))
    reply = await proxy.list(BY_AUTHOR)
    assert (reply.field("rank"), reply.is_stale) == (RANKS[1::3], True)


async def test_alternatives_load_only_the_types_that_they_name(rig):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms)
    cms.calls.clear()
    reply = await proxy.list("or[0][contentType]=team&or[1][contentType]=post&or[1][fields.rank]=3")
    assert reply.ids == [our_id(cms, "p3"), our_id(cms, "t0", "team")]
    assert not any("author" in call for call in cms.calls)


async def test_far_pages_over_several_sources(rig):
    sources = {kind: await rig.cms(kind, blog(posts=150)) for kind in ("kontent", "flotiq")}
    proxy, query = await rig.proxy(sources), "fields.rank[ne]=70&sort=fields.title:desc"
    everything = (await proxy.list(query)).ids
    assert len(everything) == 2 * 153
    for skip in (33, 150, 299, 305, 306):
        assert (await proxy.list(f"{query}&skip={skip}&take=7")).ids == everything[skip : skip + 7]


async def test_warnings_name_what_no_schema_has_and_the_nearest(rig):
    proxy = await rig.proxy(await rig.cms("kontent", blog()))
    warnings = {
        "contentType=posts": "Unknown type 'posts', did you mean 'post'?",
        "or[0][fields.slgu]=a": "Unknown field 'slgu', did you mean 'slug'?",
        "sort=fields.rnak": "Unknown field 'rnak', did you mean 'rank'?",
        "fields.author.titel=a": "Unknown field 'author.titel', did you mean 'author.title'?",
        "fields.author.sys.id=a": "Unknown field 'author.sys.id', did you mean 'author.id'?",
        "fields.title.en=a": "Field 'title' has no part 'en'",
        "sort=fields.author.title": "A sort cannot follow the relation 'author'",
        "fields.author.team.team.id=a": "'author.team.team.id' goes through more than 2 relations",
        "fields.title%0D%0A=a": "Unknown field 'title%0D%0A', did you mean 'title'?",
        "search=a&searchIn=titel": "Unknown field 'titel', did you mean 'title'?",
        "search=a&searchIn=author.title": "A search cannot follow the relation 'author'",
        "search=a&searchIn=title,fields.author": "A search cannot follow the relation 'author'",
        "search=a&searchIn=name,title,fields.slug": None,
        "fields.author.team.name=a&fields.system__id=a&contentType=post&sort=fields.rank": None,
    }
    for query, warning in warnings.items():
        for route in ("contents", "contents", "contents", "contents/size", "content"):
            reply = await proxy.get(f"{route}?{query}")
            assert reply.status in (200, 404)
            if not (route.endswith("size") and query.startswith("sort")):
                assert reply.headers.get("X-Query-Warning") == warning, query


@pytest.mark.parametrize("kind", ADAPTERS)
async def test_a_misspelt_selection_source_or_language_gets_the_nearest_name(rig, kind):
    cms = await rig.cms(kind, blog())
    proxy = await rig.proxy(cms)
    field = "Unknown field 'titel', did you mean 'title'?"
    source = "Unknown source 'cmz', did you mean 'cms'?"
    language = "Unknown language 'eng', did you mean 'en'?"
    warnings = {
        "select=titel": field,
        "select=slug,fields.titel&format=flat": field,
        "exclude=titel": field,
        "source=cmz": source,
        "source[in]=cms,cmz": source,
        "or[0][source]=cmz": source,
        "language=eng": language,
        "language[in]=en,eng": language,
        "language[ne]=eng": language,
        "select=id,title,author,team&includeRelatedContent=2&source=cms&language=en": None,
        "exclude=title,team": None,
    }
    for target in (f"contents/{our_id(cms, 'p1')}?", "contents?contentType=post&"):
        for query, warning in warnings.items():
            reply = await proxy.get(target + query)
            assert reply.headers.get("X-Query-Warning") == warning, target + query


async def test_a_misspelt_source_is_never_told_of_one_that_the_caller_may_not_read(rig):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy({"blog": cms, "drafts": cms.settings() | {"preview": True}})
    reply = await proxy.list("source=draft")
    assert reply.headers["X-Query-Warning"] == "Unknown source 'draft', did you mean 'blog'?"
    for headers, nearest in (({}, "blog"), (ADMIN, "drafts")):
        for route in ("api/1.0/contents", "native/items"):
            reply = await proxy.get(f"/sources/draft/{route}", **headers)
            assert (reply.status, f"did you mean '{nearest}'" in reply.body.decode()) == (404, True)


async def test_warnings_neither_guess_nor_tell_of_other_sources(rig):
    sources = {"open": await rig.cms("contento", blog()), "closed": await rig.cms("flotiq", blog())}
    sources["open"] = sources["open"].settings() | {"types": ["team"]}
    proxy = await rig.proxy(sources)
    reply = await proxy.get("/sources/open/api/1.0/contents?contentType=psot")
    assert reply.headers["X-Query-Warning"] == "Unknown type 'psot', did you mean 'team'?"
    for query, is_warned in {"fields.titel=a": True, "fields.title=a": False}.items():
        reply = await proxy.get(f"/sources/open/api/1.0/contents?sort=name&{query}")
        assert ("did you mean 'title'" in reply.headers.get("X-Query-Warning", "")) == is_warned


async def test_no_query_gets_a_500(rig):
    proxy = await rig.proxy(
        await island(rig, [random_document(n, 0) for n in range(20)], LANGUAGES)
    )
    paths = ["id", "name", "lastUpdate", "fields.link", "fields.link.", "fields..", "fields.when"]
    paths += ["fields.links.link.body", "fields.blocks.id", "fields.seo.geo", "fields.tree.content"]
    tests = ["", "[in]", "[all]", "[nin][]", "[gt]", "[lte]", "[empty]", "[icontains]", "[$x]"]
    tests += ["[startsWith]", "[endsWith]", "[notContains]"]
    values = ["", ",", "+", "%00", "%F4%8F%BF%BF", "%ED%9F%BF", "%CC%81", "%FF", "1e999", "9" * 30]
    values += ["0001-01-01T00:00+23:59", "9999-12-31", "true", "%E4%BA%AC", "-0", "%22%5C"]

    def segment(rng):
        path, test, value = map(rng.choice, (paths, tests, values))
        shapes = [f"{path}{test}={value}"] * 3 + [f"or[{rng.randrange(3)}][{path}]{test}={value}"]
        shapes += [f"search=r&highlight=true&searchIn={path},{value}"]
        return rng.choice([*shapes, f"search={value}", f"sort={path}", f"language[ne]={value}"])

    statuses = []
    for rng in drawn(st.integers().map(random.Random), 20):
        for _ in range(30):
            query = "&".join(segment(rng) for _ in range(rng.randint(1, 3)))
            statuses.append((await proxy.list(query)).status)
            facet = rng.choice(paths) + rng.choice(["", "", ":month", f":{rng.choice(values)}"])
            counted = await proxy.get(f"contents/facets?{query}&facets={facet}")
            assert {statuses[-1], counted.status} <= {200, 400}, (query, facet)
    assert statuses.count(200) > statuses.count(400) > 0
