"""The engine with no cache or HTTP around it, held to the naive model."""

import asyncio
import gc
import os
import random
import re
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.core.change import Edit
from proxy.core.content import Content
from proxy.core.pacing import pause
from proxy.core.query import ALL
from proxy.query.collection import Collection
from proxy.query.footprint import Criteria, Effect
from proxy.query.indexes.by_value import TermIndex
from proxy.query.ordering import Ordering
from proxy.query.parsing import parse_query
from proxy.query.selection import page_in_steps, select, select_among
from tests.support.queries import (
    LANGUAGES,
    SIZE,
    each_filter,
    edited,
    edits,
    queries,
    random_document,
    repeatable,
    type_of,
)
from tests.support.sites import document, field

DOCUMENTS = {number: random_document(number, 0) for number in range(1, SIZE + 1)}


@pytest.fixture
def tiny_steps(monkeypatch):
    """Sixty contents then fill many blocks, pause often, and wear a table out."""
    for name, value in {
        "query.indexes.sorted_rows.SMALLEST_BLOCK": 4,
        "query.indexes.sorted_rows._STRIDE": 2,
        "query.indexes.sorted_rows.BUCKET": 32,
        "query.indexes.by_word.MAX_WORDS_A_FRAGMENT": 3,
        "query.indexes.postings.FEW_ROWS": 1,
        "query.indexes.postings.MANY_ROWS": 4,
        "query.indexes.table.SPARE_DEAD_BYTES": 0,
        "core.pacing.STEP_BYTES": 30_000,
        "query.selection._NEAR": 1,
        "query.selection._ROWS_A_STEP": 3,
        "query.selection._FIRST_READ": 2,
        "query.selection.FEW": 2,
        "query.filtering.FEW": 2,
    }.items():
        monkeypatch.setattr(f"proxy.{name}", value)


class Source:
    """One collection for each type. It is also the `Targets` of their relations."""

    def __init__(self, documents=DOCUMENTS):
        self.documents = {}
        self.by_type = {name: Collection() for name in ("post", "page", "person")}
        self.become(documents)

    def become(self, documents):
        """Returns the edits."""
        changed = []
        for number in sorted(self.documents.keys() | documents.keys()):
            if (new := documents.get(number)) is not self.documents.get(number):
                collection, content_id = self.by_type[type_of(number)], f"{number:024x}"
                old = collection.contents.get(content_id)
                changed.append(Edit(old, new and Content.of("cms", new)))
                collection.put(content_id, changed[-1].new)
        self.documents = documents
        return changed

    def everything(self):
        return [each for c in self.by_type.values() for each in c.contents.values()]

    async def contents(self, ids):
        return [each for each in self.everything() if each.id in ids]

    async def collections(self, links):
        return self.by_type.values()

    async def answer(self, text, *, indexed=True):
        query = parse_query(text)
        ordering = Ordering(query.sort, query.view.languages, LANGUAGES, 0)
        if indexed:
            found = [await select(each, query, ordering, self) for each in self.by_type.values()]
        else:
            found = [await select_among(self.everything(), query, ordering, self)]
        total = sum(each.total for each in found) if query.count else None
        return [content.id for content in await page_in_steps(found, query)], total

    def expected(self, asked):
        page, total = asked.expected(list(self.documents.values()))
        return [each["id"] for each in page], total if asked.counted else None


def is_outdated(text, shown, edits):
    query = parse_query(text)
    criteria = Criteria.of(query)
    return any(Effect(edit).outdates([shown], criteria, lambda: query) for edit in edits)


def test_answers_equal_the_models_under_edits(tiny_steps):
    seen = Counter()

    async def check(asked, rounds):
        source, before = Source(), {}
        for changes in [{}, *rounds]:
            changed = source.become(edited(source.documents, changes))
            for number, each in enumerate(asked):
                text, expected = each.text(), source.expected(each)
                assert await source.answer(text) == expected, text
                assert await source.answer(text, indexed=False) == expected, text
                if changes and not is_outdated(text, before[number][0], changed):
                    assert expected == before[number], f"a kept answer to {text} would be wrong"
                    seen["kept"] += 1
                before[number] = expected
                if expected[0]:
                    seen.update(word for word in ("or[", "link") if word in text)
                    seen["search"] += bool(each.search.strip())

    @repeatable(int(os.environ.get("EXAMPLES", 20)))
    @given(st.lists(queries, min_size=6, max_size=6), st.lists(edits, min_size=2, max_size=2))
    def run(asked, rounds):
        asyncio.run(check(asked, rounds))

    run()
    assert seen.keys() == {"or[", "link", "search", "kept"}


async def test_each_filter_alone_and_whether_an_edit_outdates_its_answer(tiny_steps):
    source, later, rng, outdated = Source(), Source(), random.Random(1), 0
    for asked in each_filter():
        text = asked.text()
        answer = await source.answer(text)
        assert answer == source.expected(asked), text
        number = rng.randint(1, SIZE)
        later.become(edited(DOCUMENTS, {number: None}))
        if await later.answer(text, indexed=False) != answer:
            outdated += 1
            assert is_outdated(text, [], [Edit(Content.of("cms", DOCUMENTS[number]), None)]), text
    assert outdated > 100


async def test_an_edit_to_one_field_outdates_every_answer_that_it_changes():
    source, rng, seen = Source(), random.Random(2), Counter()
    for asked in each_filter():
        text = asked.text() + rng.choice(["&take=9", "&sort=fields.count:desc&take=3"])
        names = [*re.findall(r"fields\.(\w+)", text), "cover"]
        for _ in range(3):
            before, number = await source.answer(text), rng.randint(1, SIZE)
            name, old = rng.choice(names), source.documents[number]
            other = random_document(number, rng.randint(1, 99))
            fields = [each for each in old["fields"] if each["name"] != name]
            fields += [each for each in other["fields"] if each["name"] == name]
            changed = source.become(source.documents | {number: old | {"fields": fields}})
            is_same = await source.answer(text) == before
            seen[is_same, is_outdated(text, before[0], changed)] += 1
    assert not seen[False, False]
    assert min(seen[False, True], seen[True, False]) > 30


async def test_a_query_sees_one_state_however_often_it_pauses(tiny_steps):
    source = Source()
    posts = source.by_type["post"]
    text = "contentType=post&fields.body[contains]=r<b>&search=filler&sort=fields.word,id:desc"
    expected = await Source().answer(text)
    await posts.snapshot()
    slow, others = asyncio.create_task(source.answer(text)), []
    await asyncio.sleep(0)
    while not slow.done():
        source.become(edited(source.documents, dict.fromkeys(range(1, 30), len(others) + 1)))
        others.append(await posts.snapshot())
    assert len(others) > 1
    assert slow.result() == expected != await source.answer(text)


async def test_an_index_is_finished_by_the_next_reader_if_the_first_gives_up(tiny_steps):
    source, text = Source(), "search=rye&sort=fields.count&take=3"
    expected, attempts = await Source().answer(text), 0
    while True:
        attempts += 1
        reader = asyncio.create_task(source.answer(text))
        for _ in range(2):
            await asyncio.sleep(0)
        if not reader.cancel():
            break
    assert attempts > 3
    assert reader.result() == expected


async def test_each_content_is_parsed_once_and_an_edit_parses_one(monkeypatch):
    source, parsed = Source(), Counter()
    parse = Content.document
    monkeypatch.setattr(Content, "document", lambda self: parsed.update([self]) or parse(self))
    texts = [
        "fields.when[lt]=2026-01-01&sort=fields.when:desc&includeTotalCount=true",
        "fields.word[startsWith]=r&sort=name",
        "or[0][fields.count][gt]=1&or[1][fields.words][empty]=true&language=es",
        "fields.link.word[icontains]=APF",
    ]
    for changes in ({}, {1: 1}):
        source.become(edited(source.documents, changes))
        for text in texts:
            assert (await source.answer(text))[0]
        assert list(parsed.values()) == [1] * (SIZE + len(changes))


async def test_indexes_and_old_versions_take_bounded_memory(monkeypatch):
    monkeypatch.setattr("proxy.query.indexes.cache.SPARE_INDEX_BYTES", 0)

    def content(number, version):
        fields = [field(f"f{n}", f"{number} {version} " + "x" * 150) for n in range(20)]
        return Content.of("cms", document(number, *fields))

    def alive(kind):
        return sum(type(each) is kind for each in gc.get_objects())

    gc.collect()
    indexes, contents = alive(TermIndex), alive(Content)
    collection = Collection(content(number, 0) for number in range(100))
    for version in range(1, 1000):
        collection.put(f"{7:024x}", content(7, version))
        snapshot = await collection.snapshot()
    for n in range(20):
        for languages in (ALL, ALL.less(frozenset("a")), ALL.less(frozenset("b"))):
            await snapshot.indexed(TermIndex, f"fields.f{n}", languages)
    assert alive(Content) - contents < 200
    assert alive(TermIndex) - indexes < 30


async def test_nothing_waits_for_the_cycle_collector(tiny_steps):
    gc.collect()
    gc.disable()
    try:
        source = Source()
        text = "or[0][fields.link.body][contains]=rye&or[1][name][gt]=a&search=r&take=3&skip=9"
        assert (await source.answer(text))[0]
        source.by_type["post"].drop_indexes()
        abandoned = asyncio.create_task(source.answer(text))
        for _ in range(6):
            await pause()
        assert abandoned.cancel()
        await asyncio.wait([abandoned])
        del source, abandoned
        assert gc.collect() == 0
    finally:
        gc.enable()
