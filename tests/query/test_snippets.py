"""`highlight=true`."""

import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.core.content import Content
from proxy.core.pacing import Effort, at_once, outcome_of
from proxy.core.query import ALL
from proxy.query.search import Prose, Scope
from proxy.query.snippets import Highlighter
from proxy.query.text import words_of
from tests.query.test_search import EDITOR_JS, STRAPI_BLOCKS
from tests.support.model import in_javascript
from tests.support.queries import repeatable
from tests.support.sites import blog, document, field, island

FILLER = "Lorem ipsum dolor sit amet. "


def marked(snippet):
    """The text with brackets around each match, as a browser would cut it."""
    text = snippet["text"]
    cuts = [0, *(place for match in snippet["matches"] for place in match), 2 * len(text)]
    assert cuts == sorted(cuts)
    assert len(text.encode("utf-16-le")) <= 400
    parts = [in_javascript(text, *pair) for pair in zip(cuts, cuts[1:], strict=False)]  # noqa: RUF007
    return "".join(f"[{part}]" if n % 2 else part for n, part in enumerate(parts))


def steps_of(search, *fields):
    content = Content.of("cms", document(1, *fields, name="-"))
    return Highlighter(tuple(words_of(search)), Scope(ALL), ()).snippet(content)


def shown(search, body, kind="long-text"):
    return marked(at_once(steps_of(search, field("body", body, kind))))


@pytest.mark.parametrize(
    ("search", "body", "expected"),
    [
        ("rye sour", "Ryes, RYE and sourdough", "Ryes, [RYE] and [sourdough]"),
        ("rye", "🥖🍞 gooserye 👩‍🍳 rye", "🥖🍞 gooserye 👩‍🍳 [rye]"),
        ("creme brul", "Crème brûlée — “so” good", "[Crème] [brûlée] — “so” good"),
        ("cafe noir", "Cafe\u0301 noir", "[Cafe\u0301] [noir]"),
        ("strasse 5", "Große Straße 5", "Große [Straße] [5]"),
        ("fine flour", "ﬃ ﬁne ﬂour", "ﬃ [ﬁne] [ﬂour]"),
        ("istanbul", "İİ İstanbul!", "İİ [İstanbul]!"),
        ("sourdough", "sour\u00addough™", "[sour\u00addough]™"),
        ("хлеб", "Ржаной ХЛЕБ", "Ржаной [ХЛЕБ]"),
        ("iphone 東京", "𠮷はiPhoneで東京都に", "𠮷は[iPhone]で[東京]都に"),
        ("東京 京都", "東京都", "[東京都]"),
        ("パン", "ﾊﾟﾝとﾊﾟﾝ", "[ﾊﾟﾝ]と[ﾊﾟﾝ]"),
        ("rye", "<p>A&nbsp;&amp;\n &lt;b&gt;</p><p>r<b>&#121;</b>e</p>", "A & <b> [rye]"),
        ("rye", "<!-- rye --><script>rye</script><a href='/rye'>Rye</a>.", "[Rye]."),
        (
            "rye",
            "## A **dark** *loaf*\n- [of rye](/a), `2 * 3` a_b",
            "A dark loaf of [rye], 2 * 3 a_b",
        ),
    ],
)
def test_offsets_are_those_of_javascript_in_the_plain_text(search, body, expected):
    assert shown(search, body) == expected


@pytest.mark.parametrize("tree", [STRAPI_BLOCKS, EDITOR_JS])
def test_a_tree_reads_as_one_text(tree):
    assert shown("end sourdough", tree, "json") == "[sourdough] rye [end]"


@pytest.mark.parametrize("filler", [FILLER, "🥖 ", "🥖", "東京都に行く", "ß\n\n    ", "x"])
@pytest.mark.parametrize("after", [0, 400])
def test_it_is_where_the_words_are_together(filler, after):
    gap = f" {filler * 400} "
    text = shown("rye sourdough", f"rye{gap}sourdough{gap}sourdough of rye {filler * after}")
    assert "[sourdough] of [rye]" in text
    if filler == FILLER:
        assert 180 < len(text) <= 204
        assert set(words_of(text)) == {*words_of(FILLER), "sourdough", "of", "rye"}


def test_a_word_is_found_wherever_a_long_text_is_cut():
    for length in (*range(7990, 8002), *range(8188, 8202), *range(31_990, 32_002)):
        body = f'{"x" * length}rye <a title="rye rye" href="x">ryes</a> rye end'
        assert shown("rye end", body).endswith("ryes [rye] [end]"), length


def test_a_word_longer_than_the_snippet_is_cut():
    assert shown("aaa", "b " + "a" * 9000) == "[" + "a" * 200 + "]"


@repeatable(300)
@given(
    st.data(),
    st.lists(
        st.text(st.sampled_from("aß é\u0301🥖東½<>&*_`\n-#") | st.characters(codec="utf-8")),
        max_size=60,
    ),
)
def test_whatever_is_found_has_a_match_to_show(data, parts):
    body = field("body", " ".join(parts), "long-text")
    prose = at_once(Prose.of(Content.of("cms", document(1, body, name="-")), Scope(ALL)))
    if prose.anywhere:
        word = data.draw(st.sampled_from(sorted(prose.anywhere)))
        snippet = at_once(steps_of(word, body))
        marked(snippet)
        first = in_javascript(snippet["text"], *snippet["matches"][0])
        assert any(word in each for each in words_of(first))


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        ("<p>Rye &amp; wheat</p>" * 100_000 + "last", "long-text"),
        ("東京都に行く" * 300_000 + "last", "long-text"),
        ([*STRAPI_BLOCKS * 5000, {"type": "text", "text": "last"}], "json"),
        ([*map(str, range(50_000)), "last"], "short-text"),
    ],
    ids=["markup", "no spaces", "tree", "list"],
)
async def test_others_run_while_a_huge_text_is_read(value, kind):
    reading = asyncio.create_task(
        outcome_of(steps_of("last", field("body", value, kind)), Effort())
    )
    turns = 0
    while not reading.done():
        await asyncio.sleep(0)
        turns += 1
    assert (marked(reading.result()).endswith("[last]"), turns > 30) == (True, True)


async def test_which_field_and_language_it_comes_from(rig):
    block = document(9, field("quote", "Oats, he said"), type_name="block")
    fields = [
        field("slug", "rye-spelt-loaf"),
        field("title", "Rye and spelt"),
        field("body", f"Rye first. {FILLER * 20} Spelt last.", "long-text"),
        field("body", "Rye es centeno", "long-text", "es"),
        field("blocks", [block], "inline|content"),
    ]
    proxy = await rig.proxy(await island(rig, [document(1, *fields, name="Loaf")], ("en", "es")))
    for query, (path, start) in {
        "search=rye": ("body", "[Rye] first."),
        "search=rye+spelt": ("title", "[Rye] and [spelt]"),
        "search=rye&searchIn=slug": ("slug", "[rye]-spelt"),
        "search=rye&language=es": ("body", "[Rye] es centeno"),
        "search=rye&language[in]=es,en": ("body", "[Rye] es centeno"),
        "search=oats&select=title": ("blocks.quote", "[Oats], he said"),
        "search=loaf": ("name", "[Loaf]"),
        "search=rye+spelt&language[in]=es,en": ("title", "[Rye] and [spelt]"),
    }.items():
        snippet = (await proxy.get(f"content?{query}&highlight=true&format=flat")).json["_snippet"]
        assert (snippet["field"], marked(snippet)[: len(start)]) == (path, start), query


@pytest.mark.parametrize("route", ["contents", "content", "contents/cms:p1"])
@pytest.mark.parametrize("form", ["", "format=flat", "select=author&language=en"])
@pytest.mark.parametrize("depth", [0, 2])
async def test_only_returned_items_gain_it_and_no_other_answer_does(rig, route, form, depth):
    proxy, key = (
        await rig.proxy(await rig.cms("kontent", blog())),
        "_snippet" if "flat" in form else "snippet",
    )
    await proxy.warm()
    target = f"{route}?fields.slug=post-1&{form}&includeRelatedContent={depth}"

    async def item(query):
        found = (await proxy.get(f"{target}&{query}")).json
        return found[0] if route == "contents" else found

    first, second = await item("search=post&highlight=true"), await item("search=1&highlight=true")
    assert (marked(first.pop(key)), marked(second.pop(key))) == ("[Post] 1", "Post [1]")
    for query in ("search=post", "search=&highlight=true", "search=post&highlight=false"):
        assert await item(query) == first == second
    assert b"snippet" not in (await proxy.get(target)).body


async def test_a_field_of_the_same_name_gives_way_only_when_it_must(rig):
    proxy = await rig.proxy(await island(rig, [document(1, field("_snippet", "Rye"))]))
    assert (await proxy.get("content?format=flat&search=rye")).json["_snippet"] == "Rye"
    found = (await proxy.get("content?format=flat&search=rye&highlight=true")).json
    assert (found["_snippet_"], marked(found["_snippet"])) == ("Rye", "[Rye]")


async def test_snippets_count_towards_the_size_limit(rig):
    documents = [document(n, field("body", FILLER * 9, "long-text")) for n in range(30)]
    proxy = await rig.proxy(await island(rig, documents), limits={"response_bytes": 8000})
    assert len((await proxy.list("search=lorem&exclude=body")).ids) == 30
    refused = await proxy.list("search=lorem&exclude=body&highlight=true")
    assert (refused.status, "limits.response_bytes" in refused.error["message"]) == (400, True)
