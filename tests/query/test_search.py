"""What `search` reads, in the shapes that vendors send."""

import asyncio
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.core.content import Content
from proxy.core.pacing import STEP_BYTES, Effort, outcome_of
from proxy.core.query import ALL
from proxy.query.collection import Collection
from proxy.query.ordering import Ordering
from proxy.query.parsing import parse_query
from proxy.query.search import Prose, Scope
from proxy.query.selection import merge_page, select
from proxy.query.text import distinct_words, fold, words_in_steps, words_of
from tests.support.queries import repeatable
from tests.support.sites import document, field

STRAPI_BLOCKS = [
    {
        "type": "paragraph",
        "children": [
            {"type": "text", "text": "sour"},
            {"type": "text", "text": "dough ", "bold": True},
            {"type": "link", "url": "/no", "children": [{"type": "text", "text": "rye"}]},
        ],
    },
    {"type": "image", "image": {"name": "no.png"}, "children": [{"type": "text", "text": ""}]},
    {"type": "heading", "children": [{"type": "text", "text": "end"}]},
]
EDITOR_JS = {
    "version": "no",
    "blocks": [
        {"id": "no", "type": "paragraph", "data": {"text": "<b>sour</b>dough", "style": "no"}},
        {"type": "list", "data": {"items": [{"content": "rye", "items": ["end"]}]}},
        {"type": "image", "data": {"url": "https://no.example/no.png"}},
    ],
}


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("long-text", '<!-- wp:no --><p id="no">sour<em>dough</em></p><li>r&#121;e<br>end</li>'),
        (
            "long-text",
            "<style>p { no: no }</style>sour\u00addough&nbsp;rye™ <script>no</script>end",
        ),
        ("long-text", "# Sourdough\n[*rye*](/no/no) https://no.example/no?no _end_"),
        ("short-text", ["sourdough < rye > end", "/no/no", "0b1e4c2a-1111-2222-3333-444455556666"]),
        ("short-text", "sourdough <script> rye &#" + "1" * 5000 + " end"),
        ("json", STRAPI_BLOCKS),
        ("json", EDITOR_JS),
    ],
)
async def test_only_what_a_reader_sees_is_searched(kind, value):
    others = [
        field("cover", {"name": "no", "url": "https://no.example"}, "media"),
        field("author", "no", "relation|person"),
        field("settings", {"no": "no"}, "json"),
    ]
    content = Content.of("cms", document(1, field("body", value, kind), *others, name="Name"))
    prose = await outcome_of(Prose.of(content, Scope(ALL)), Effort())
    assert prose.anywhere == {"name", "sourdough", "rye", "end"}


@pytest.mark.parametrize("padding", [0, 20])
async def test_words_are_found_in_any_script_with_or_without_an_index(padding):
    texts = [
        "Straße in Łódź",
        "私はiPhoneで東京都に",
        "東京と京都",
        "ขนมปังไรย์",
        "हिन्दी किताब",
        "ＡＢＣ ﾊﾟﾝ",
    ]
    texts += ["other"] * padding
    collection = Collection(
        Content.of("cms", document(n, field("body", text, "long-text")))
        for n, text in enumerate(texts)
    )
    expected = {
        "STRASSE lodz": [0],
        "stras lodz": [],
        "iphone 東京都": [1],
        "東京": [1, 2],
        "ปัง": [3],
        "किताब हिन्": [4],
        "ताब": [],
        "abc パン": [5],
    }
    for words, numbers in expected.items():
        query = parse_query(f"search={words}")
        matches = await select(collection, query, Ordering((), ALL, (), 0))
        assert [int(each.id, 16) for each in merge_page([matches], query)] == numbers, words


@repeatable(100)
@given(st.text(), st.text(), st.text())
def test_the_word_indexes_assumptions_hold_for_any_text(before, part, after):
    text = before + part + after
    assert distinct_words(text) == set(words_of(text))
    held = distinct_words(fold(text))
    assert all(any(piece in word for word in held) for piece in distinct_words(fold(part)))


@repeatable(100)
@given(st.text(st.characters(codec="utf-8") | st.sampled_from(" \n\u00a0。，、aé東")))
async def test_cutting_a_text_into_pieces_changes_no_word(text):
    with patch("proxy.query.text.PIECE_LENGTH", 2):
        assert await outcome_of(words_in_steps(text), Effort()) == distinct_words(text)
        folded = await outcome_of(words_in_steps(text, fold_first=True), Effort())
    assert folded == distinct_words(fold(text))


@pytest.mark.parametrize("sentence", ["Rye and wheat, ", "東京都に行く。"])
@pytest.mark.parametrize(
    ("asked", "padding"),
    [("search=last", 0), ("search=last", 20), ("fields.body[contains]=last", 20)],
)
async def test_others_run_while_one_long_text_is_split_into_words(sentence, asked, padding):
    texts = [sentence * (2_000_000 // len(sentence)) + "last", *["other"] * padding]
    collection = Collection(
        Content.of("cms", document(n, field("body", text, "long-text")))
        for n, text in enumerate(texts)
    )
    await collection.snapshot()
    selecting = asyncio.create_task(
        select(collection, parse_query(asked), Ordering((), ALL, (), 0))
    )
    turns = 0
    while not selecting.done():
        await asyncio.sleep(0)
        turns += 1
    assert (len(selecting.result().rows), turns >= 8) == (1, True)


async def test_searches_that_read_the_same_fields_share_an_index(monkeypatch):
    read, usual = [], Prose.of
    monkeypatch.setattr(Prose, "of", lambda *given: read.append(given[1]) or usual(*given))
    collection = Collection(
        Content.of("cms", document(n, field("title", "Rye"), field("body", "Oats")))
        for n in range(20)
    )
    for names, total in {
        "title,body": 20,
        "fields.body,title,title": 20,
        "body&searchIn=title,absent": 20,
        "absent": 0,
    }.items():
        query = parse_query(f"search=rye&searchIn={names}")
        assert (await select(collection, query, Ordering((), ALL, (), 0))).total == total
    assert read == [Scope(ALL, ("fields.body", "fields.title"))] * 20


async def test_a_long_list_with_no_text_is_read_in_steps():
    content = Content.of("cms", document(1, field("shape", [[1.5, 2.5]] * 50_000, "json")))
    assert sum(Prose.of(content, Scope(ALL, ("fields.shape",)))) > 10 * STEP_BYTES
