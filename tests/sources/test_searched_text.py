"""On each vendor, `search` reads what editors wrote, and not what the CMS keeps beside it."""

import json

import pytest

from proxy.demo.site import Entry, FieldModel, Site
from proxy.sources.registry import ADAPTERS
from tests.simulators.contentful_queries import link
from tests.sources.odd_sites import put, row_of, value_slot
from tests.sources.wordpress.magazine import Magazine
from tests.support.sites import START

TEXT = FieldModel("text")
# One content is read directly, and twenty through an index.
with_or_without_an_index = pytest.mark.parametrize("count", [1, 20])


def notes(count, **values):
    entries = [Entry("note", f"n{n}", "Bread", values, updated=START) for n in range(count)]
    return Site({"note": dict.fromkeys(values, TEXT)}, entries)


async def found_among(proxy, words, query=""):
    counts = {
        word: (await proxy.get(f"contents/size?search={word}&{query}")).json
        for word in words.split()
    }
    return {word for word, count in counts.items() if count}


@with_or_without_an_index
@pytest.mark.parametrize("kind", sorted(ADAPTERS.keys() - {"wordpress"}))
async def test_an_editors_field_is_text_whatever_it_is_called(rig, kind, count):
    values = {
        "format": "alpha",
        "type": "beta",
        "system__id": "gamma",
        "uri": "delta",
        "status": "omega",
    }
    proxy = await rig.proxy(await rig.cms(kind, notes(count, title="Bread", **values)))
    words = " ".join(values.values())
    assert await found_among(proxy, f"{words} public publish default en note") == {*values.values()}


@with_or_without_an_index
@pytest.mark.parametrize(
    ("kind", "name", "word"),
    [("flotiq", "status", "public"), ("kontent", "system__language", "en")],
)
async def test_bookkeeping_is_read_only_when_it_is_named(rig, kind, name, word, count):
    proxy = await rig.proxy(await rig.cms(kind, notes(count, title="Bread")))
    assert not await found_among(proxy, word)
    assert await found_among(proxy, f"{word} bread", f"searchIn={name}") == {word}


async def test_contentos_address_and_seo_and_contentfuls_metadata(rig):
    contento, contentful = [
        await rig.cms(k, notes(1, title="Bread")) for k in ("contento", "contentful")
    ]
    row_of(contento, "n0").update(uri="journal/bread", seo={"title": "Bread | Journal"})
    row_of(contentful, "n0")["metadata"] = {"concepts": [link("TaxonomyConcept", "journal")]}
    proxy = await rig.proxy({"a": contento, "b": contentful})
    assert await found_among(proxy, "journal bread") == {"bread"}
    for name in ("uri", "seo.title", "metadata__concepts"):
        assert await found_among(proxy, "journal", f"searchIn={name}")


@with_or_without_an_index
@pytest.mark.parametrize("kind", ["contentful", "kontent", "flotiq", "core", "strapi"])
async def test_text_in_json_is_read_but_not_its_keys_files_or_dates(rig, kind, count):
    cms = await rig.cms(kind, notes(count, title="Bread", faq="x"))
    tree = [{"type": "paragraph", "children": [{"type": "text", "text": "knead"}]}]
    faq = {
        "rows": [{"id": "abc", "status": "<b>Why</b> rye?", "answer": tree, "day": "2031-01-01"}],
        "file": {"name": "photo", "mime": "image/png", "url": "https://a.example/loaf"},
    }
    if kind == "strapi":
        row_of(cms, "n0")["rows"][0]["faq"] = faq
    elif kind == "kontent":
        row_of(cms, "n0")["elements"]["faq"] = {"type": "custom", "value": json.dumps(faq)}
    else:
        put(value_slot(cms, "n0", "faq"), faq)
    proxy, words = await rig.proxy(cms), "why knead rows abc paragraph 2031 photo png loaf"
    assert await found_among(proxy, words) == {"why", "knead"}
    assert await found_among(proxy, words, "searchIn=faq") == {"why", "knead", "photo"}
    assert await found_among(proxy, words, "searchIn=fields.faq.rows.status") == {"why"}


@with_or_without_an_index
async def test_wordpress_and_its_plugins(rig, count):
    site = await Magazine.of(rig, posts=count)
    head = "<title>Bread - Gazette</title><meta name='robots' content='index'>"
    bookkeeping = {
        **dict.fromkeys(("comment_status", "ping_status"), "open"),
        **dict.fromkeys(("yoast_head", "aioseo_head", "another_plugins_head"), head),
        **dict.fromkeys(("rank_math_title", "jetpack_publicize_message"), "Gazette"),
        "status": "publish",
        "format": "standard",
        "template": "wide.php",
        "guid": {"rendered": "urn:gazette"},
        "class_list": ["status-publish"],
        "old_slugs": ["former"],
        "yoast_head_json": {"title": "Gazette"},
    }
    meta = {"subtitle": "Crusty", "status": "Baking", "_seopress_titles_title": "Gazette"}
    meta |= {"rank_math_description": "Gazette", "site-sidebar-layout": "default"}
    acf = {"status": "Proving", "type": "Rustic", "department_head": "Inés"}
    site.change("post", 1, **bookkeeping, meta=meta, acf=acf, title={"rendered": ""}, slug="a")
    proxy = await rig.proxy(site.cms)
    texts = "crusty baking proving rustic ines"
    words = f"{texts} publish open standard wide gazette former default post"
    assert await found_among(proxy, words, "fields.slug[endsWith]=a") == set(texts.split())
    assert await found_among(proxy, words, "searchIn=status,meta.subtitle") == {"publish", "crusty"}
