"""Random queries over random documents, answered by the proxy and by the naive model."""

import os
import random
from collections import Counter
from urllib.parse import quote

import pytest

from tests.support import model, queries
from tests.support.sites import document, field, island

LANGUAGES = ("es", "en")
WORDS = [
    "apple",
    "Apple",
    "Äpfel",
    "éclair",
    "eclair",
    "Zebra",
    "007",
    "7",
    "true",
    "a,b",
    "C++",
    "a b",
    "",
]
DATES = [
    "2025-03-01T00:00:00.000Z",
    "2025-03-01T01:00:00+01:00",
    "2024-12-31T23:59:59Z",
    "2026-07-04",
]
NUMBERS = [0, 1, -1, 5, 5.0, 7, 2.5, -0.25, 1e9]
STORED = {
    "word": ("short-text", lambda rng: rng.choice([*WORDS, None])),
    "count": ("number", lambda rng: rng.choice([*NUMBERS, None])),
    "flag": ("boolean", lambda rng: rng.random() < 0.5),
    "when": ("date-time", lambda rng: rng.choice(DATES)),
    "words": ("short-text", lambda rng: rng.sample(WORDS[:6], rng.randint(0, 3))),
    "terms": (
        "json",
        lambda rng: [{"codename": each} for each in rng.sample("xyz", rng.randint(0, 2))],
    ),
}
ASKED = {
    "fields.word": WORDS[:-1],
    "fields.words": WORDS[:6],
    "fields.terms": list("xyz"),
    "fields.count": ["5", "5.0", "007", "-1", "2.5", "1", "true", "1e9"],
    "fields.flag": ["true", "false", "1"],
    "fields.when": DATES,
    "fields.unknown": ["x"],
    "lastUpdate": DATES,
    "name": WORDS[:6],
    "contentType": ["post", "page", "other"],
    "id": [f"{number:024x}" for number in (1, 2, 3, 40, 999)],
}
OPERATORS = ["eq", "eq", "in", "in", "ne", "nin", "all", "empty", *model.ORDERINGS]


def random_document(rng, number):
    fields = [
        field(name, make(rng), kind, language)
        for language in rng.sample(LANGUAGES, rng.choice([0, 1, 1, 2, 2, 2]))
        for name, (kind, make) in STORED.items()
        if rng.random() < 0.8
    ]
    updated = f"2025-03-{rng.randint(1, 20):02}T00:00:00.000Z"
    type_name = rng.choice(["post", "post", "post", "page"])
    return document(
        number, *fields, type_name=type_name, name=rng.choice(WORDS[:6]), updated=updated
    )


def random_filter(rng, path):
    is_text = path in ("fields.word", "fields.words", "name")
    op = rng.choice(OPERATORS + ([*model.TEXT_TESTS, "notContains"] if is_text else []))
    if op == "empty":
        return path, op, [rng.choice(["true", "false"])]
    # A list of one value with a comma cannot be told from a list of two.
    texts = rng.choices(ASKED[path], k=rng.randint(2, 3) if op in ("in", "nin", "all") else 1)
    return path, op, [texts[0][:2]] if op in model.TEXT_TESTS else texts


def random_query(rng):
    filters = [
        random_filter(rng, path) for path in rng.sample(list(ASKED), rng.choice([0, 1, 1, 2, 3]))
    ]
    sort = [
        (path, rng.choice(["asc", "desc"])) for path in rng.sample(list(ASKED), rng.randint(0, 3))
    ]
    if rng.random() < 0.2:
        sort.insert(0, ("lastUpdate", "desc"))
    language, skip, take = (
        rng.choice([None, None, "en", "es", "fr"]),
        rng.choice([0, 0, 3]),
        rng.choice([0, 5, 5, 200]),
    )
    parts = [
        (path if op == "eq" else f"{path}[{op}]") + "=" + ",".join(map(quote, texts))
        for path, op, texts in filters
    ]
    parts += [f"sort={','.join(map(':'.join, sort))}", f"skip={skip}", f"take={take}"]
    parts += [f"language={language}"] if language else []
    return "&".join(parts), (filters, sort, language, LANGUAGES), slice(skip, skip + take)


@pytest.mark.parametrize("seed", range(4))
async def test_filters_order_and_paging(rig, seed):
    rng = random.Random(seed)
    documents = [random_document(rng, number) for number in range(1, 121)]
    cms = await island(rig, documents, LANGUAGES)
    warm = await rig.proxy(cms)
    await warm.warm()
    answered = 0
    for round_ in range(250):
        if round_ % 25 == 24:
            # Indexes that exist by now must follow edits.
            for index in rng.sample(range(len(documents)), 10):
                documents[index] = edited = random_document(rng, index + 1)
                cms.put_record(edited["id"], edited)
                await warm.admin("purge", ids=[edited["id"]])
        query, rules, page = random_query(rng)
        matches = model.listed(documents, *rules)
        assert (await warm.list(query)).json == matches[page], query
        assert (await warm.get(f"contents/size?{query}")).json == len(matches), query
        answered += bool(matches[page])
        if round_ % 10 == 0:
            cold = await rig.proxy(cms, cache={"key_prefix": f"{rig.key_prefix}{round_}"})
            assert (await cold.list(query)).json == matches[page], query
    assert answered > 60


@pytest.mark.parametrize("are_named", [True, False])
async def test_cached_answers_follow_edits(rig, no_rebuilding, are_named):
    rng = random.Random(7)
    documents = [random_document(rng, number) for number in range(1, 41)]
    cms = await island(rig, documents, LANGUAGES)
    proxy = await rig.proxy(cms)
    await proxy.warm()
    asked, carried_over = [random_query(rng) for _ in range(40)], 0
    for _ in range(30):
        for index in rng.sample(range(40), rng.choice([1, 1, 2, 25])):
            documents[index] = edited = random_document(rng, index + 1)
            cms.put_record(edited["id"], edited)
            await proxy.admin("purge", ids=[edited["id"]] if are_named else None)
        for query, rules, page in rng.sample(asked, 30):
            matches = model.listed(documents, *rules)
            reply = await proxy.list(f"{query}&includeTotalCount=true")
            assert (reply.json, int(reply.headers["X-Total-Count"])) == (
                matches[page],
                len(matches),
            )
            carried_over += reply.headers["Cache-Status"].endswith("response")
    assert carried_over > 200


@pytest.mark.parametrize(("seed", "bitmaps"), [(0, 2000), (1, 3)])
async def test_search_pages_and_their_facets_follow_edits(
    rig, no_rebuilding, monkeypatch, seed, bitmaps
):
    monkeypatch.setattr("proxy.query.indexes.by_facet.MAX_BITMAPS", bitmaps)
    rng, seen = random.Random(seed), Counter()
    documents = [queries.random_document(n, seed) for n in range(1, queries.SIZE + 1)]
    cms = await island(rig, documents, LANGUAGES)
    proxy = await rig.proxy(cms)
    await proxy.warm()
    pages = [(queries.search_page(rng), rng.sample(queries.FACETS, 3)) for _ in range(30)]
    for _ in range(int(os.environ.get("EXAMPLES", 6))):
        for asked, names in pages:
            counts = await proxy.get(f"contents/facets?{asked.text()}&facets={','.join(names)}")
            assert counts.json == asked.facets(documents, names), (asked.text(), names)
            listed = await proxy.list(f"{asked.text()}&highlight=true")
            page, total = asked.expected(documents)
            found = listed.json
            for each, whole in zip(found, page, strict=True) if asked.search.strip() else ():
                snippet, rules = each.pop("snippet"), (asked.search, asked.language, asked.within)
                model.check_snippet(snippet, documents[int(whole["id"], 16) - 1], *rules)
                seen["snippets"] += 1
            assert found == page, asked.text()
            for kind, reply in {"facets": counts, "page": listed}.items():
                assert reply.headers["X-Total-Count"] == str(total)
                seen[kind] += bool(total and reply.headers["Cache-Status"].endswith("response"))
        # One field of one content, since that is where a kept answer can go wrong.
        old = documents[index := rng.randrange(len(documents))]
        other = queries.random_document(index + 1, rng.randrange(99))
        name = rng.choice(["word", "when", "body", "links", "blocks", "name"])
        fields = [each for each in old["fields"] if each["name"] != name]
        fields += [each for each in other["fields"] if each["name"] == name]
        documents[index] = (other if name == "name" else old) | {"fields": fields}
        cms.put_record(old["id"], documents[index])
        await proxy.admin("purge", ids=[old["id"]])
    assert min(seen[each] for each in ("snippets", "facets", "page")) > 30
