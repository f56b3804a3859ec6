"""The lists of the three adapters that check with `recent`, read by `Walk` alone."""

from dataclasses import replace
from datetime import timedelta

import pytest

from proxy.core.errors import UpstreamError
from proxy.demo.site import FieldModel
from proxy.sources import upstream
from proxy.sources.adapter import NEVER, latest_date
from proxy.sources.walk import Walk
from tests.support.follower import Follower
from tests.support.sites import START, blog, our_id, post

every_kind = pytest.mark.parametrize("kind", ["content-island", "flotiq", "contento"])


@pytest.fixture(autouse=True)
def no_backoff(monkeypatch):
    monkeypatch.setattr(upstream, "FIRST_BACKOFF", 0)


async def adapter_of(rig, cms, **source):
    follower = await Follower.of(
        rig, cms.settings() | {"types": ["post", "team"]} | source, only=["team"]
    )
    cms.calls.clear()
    return follower.adapter, follower.schema


def walk_of(adapter, schema):
    return Walk(adapter.lists(schema, ["post"], bare=False))


async def read_all(walk, adapter, schema):
    ids = set()
    while not walk.is_done:
        ids.update(content.id for content in (await walk.step(adapter, schema)).contents)
    return ids


def ids_of(cms, numbers):
    return {our_id(cms, f"p{number}") for number in numbers}


@every_kind
@pytest.mark.parametrize("posts", [0, 1, 60])
async def test_a_list_of_one_page_costs_one_call_and_at_most_a_count(rig, kind, posts):
    cms = await rig.cms(kind, blog(posts))
    reader = await adapter_of(rig, cms)
    assert await read_all(walk_of(*reader), *reader) == ids_of(cms, range(posts))
    assert len(cms.calls) == 1 + (kind == "content-island" and posts == 60)


@every_kind
async def test_the_total_is_known_after_the_first_page(rig, kind):
    cms = await rig.cms(kind, blog(1001))
    reader = await adapter_of(rig, cms)
    walk = walk_of(*reader)
    await walk.step(*reader)
    assert (walk.total, len(cms.calls)) == (1001, 1 + (kind == "content-island"))


@every_kind
@pytest.mark.parametrize("bad", [[0], [57, 58], [119]], ids=str)
async def test_only_the_rows_that_fail_are_left_out(rig, kind, bad):
    cms = await rig.cms(kind, blog(120), poison={f'"post-{number}"' for number in bad})
    reader = await adapter_of(rig, cms)
    walk = walk_of(*reader)
    assert await read_all(walk, *reader) == ids_of(cms, set(range(120)) - set(bad))
    assert {each.collection for each in walk.left_out} == {"post"}
    assert len(cms.calls) < 75


@every_kind
async def test_a_malformed_row_is_named(rig, kind):
    cms = await rig.cms(kind, blog())
    record = cms.records[cms.record_key(cms.entries["p3"])]
    if kind == "contento":
        record["en"]["fields"] = [["title", {"text": "A list of pairs"}]]
        cms._with_links = lambda row: row
    elif kind == "flotiq":
        record["__translations"] = 7
    else:
        record["fields"] = [{"value": "A field with no name"}]
    reader = await adapter_of(rig, cms, id_prefix="x:")
    walk = walk_of(*reader)
    await read_all(walk, *reader)
    assert [each[:2] for each in walk.left_out] == [(f"x:{cms.vendor_id('post', 'p3')}", "post")]


async def test_contento_fails_soon_on_a_bad_row_where_it_pages_by_cursor(rig):
    cms = await rig.cms("contento", blog(120), numbers_pages=False, poison={'"post-5"'})
    reader = await adapter_of(rig, cms)
    with pytest.raises(UpstreamError):
        await read_all(walk_of(*reader), *reader)
    assert len(cms.calls) < 10


async def test_contento_asks_again_only_about_targets_that_long_lacked_a_translation(
    rig, still_clock, advance
):
    cms = await rig.cms("contento", blog(0, languages=("en", "fr")))
    cms.put(replace(cms.entries["a0"], translations={"fr": {}}))
    for number in range(210):
        cms.put(replace(post(number), translations={"fr": {}}))
    adapter, schema = await adapter_of(rig, cms)
    walk, lookups = Walk(adapter.lists(schema, ["post"], bare=False)[1:]), []
    for pause in (0, 0, 31):
        advance(pause)
        cms.calls.clear()
        await walk.step(adapter, schema)
        lookups.append(sum("/content/c_" in call for call in cms.calls))
    assert lookups == [3, 0, 2]


def published(number):
    """In no relation to the order of updates or ids. Some tie, and some have none."""
    return START + timedelta(days=number * 7 % 40) if number % 9 else None


async def dated_site(rig, kind, languages):
    site = blog(0, languages=languages)
    types = site.types | {"post": site.types["post"] | {"date": FieldModel("date")}}
    cms = await rig.cms(kind, replace(site, types=types))
    for number in range(90):
        translations = {code: {} for code in languages[1:] if number % 2}
        entry = replace(post(number, date=published(number)), translations=translations)
        cms.put(entry)
        record = cms.records[cms.record_key(entry)]
        text = published(number) and published(number).isoformat()
        if kind == "flotiq":
            record["internal"] |= {"publishedAt": text or "", "createdAt": text or ""}
        elif kind == "contento":
            for row in record.values():
                row["published_at"] = text
    return cms


@pytest.mark.parametrize(
    ("kind", "field", "languages"),
    [
        ("content-island", "date", ("en",)),
        ("flotiq", "publishedAt", ("en", "es")),
        ("flotiq", "createdAt", ("en",)),
        ("contento", "published_at", ("en", "es")),
        ("contento", "created_at", ("en",)),
    ],
)
async def test_every_content_past_the_horizon_is_among_the_newest(rig, kind, field, languages):
    follower = await Follower.of(rig, await dated_site(rig, kind, languages))
    adapter, schema = follower.adapter, follower.schema
    name = "*" if kind == "contento" else "post"
    held = follower.held[name].values()
    assert adapter.can_list_newest_by(schema, name, field)
    contents, horizon = await adapter.newest_by(schema, name, field, 25)
    later = {each.json for each in held if (latest_date(each, field) or "") > horizon}
    assert len(later) >= 20
    assert later <= {each.json for each in contents}
    assert horizon.endswith(".000Z")
    assert (await adapter.newest_by(schema, name, field, 100)).horizon is None


@every_kind
async def test_no_order_is_asked_for_that_could_differ_from_ours(rig, kind):
    adapter, schema = await adapter_of(rig, await dated_site(rig, kind, ("en", "es")))
    for field in ("date", "title", "unknown"):
        assert not adapter.can_list_newest_by(schema, "post", field)


async def test_a_flotiq_field_that_takes_the_name_is_not_the_date_of_publishing(rig):
    cms = await rig.cms("flotiq", blog())
    configs = cms.definitions["post"]["metaDefinition"]["propertiesConfig"]
    configs["publishedAt"] = {"inputType": "dateTime"}
    adapter, schema = await adapter_of(rig, cms)
    assert not adapter.can_list_newest_by(schema, "post", "publishedAt")
    assert adapter.can_list_newest_by(schema, "post", "publishedAt_")


async def test_a_page_that_is_out_of_order_vouches_for_nothing(rig):
    cms = await dated_site(rig, "content-island", ("en",))
    [field] = (each for each in cms.records["p17"]["fields"] if each["name"] == "date")
    field["value"] = "2026-02-08T23:00:00-05:00"
    adapter, schema = await adapter_of(rig, cms)
    assert (await adapter.newest_by(schema, "post", "date", 25)).horizon == NEVER
