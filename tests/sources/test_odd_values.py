"""A value in an unexpected shape is kept, and costs neither its content nor any list."""

import random
from copy import deepcopy
from itertools import product

import orjson
import pytest

from tests.simulators.contentful_queries import link
from tests.sources.contentful.spaces import node
from tests.sources.odd_sites import FIELDS, KINDS, put, row_of, shop, value_slot
from tests.support.rig import values
from tests.support.sites import our_id

every_kind = pytest.mark.parametrize("kind", KINDS)

TEXT, NUMBER = "odd text!", 4.25
ODD = [TEXT, NUMBER, True, {"odd": TEXT}, [NUMBER, None], [{"odd": TEXT}], [[TEXT]]]
FITTING = {
    "short-text": (str,),
    "long-text": (str,),
    "date-time": (str,),
    "number": (int, float),
    "boolean": (bool,),
}
QUERIES = [
    "",
    "includeRelatedContent=all",
    "format=flat&includeRelatedContent=2",
    *(f"sort=fields.{name}:desc" for name in FIELDS),
]
# What tells which content a row is, and where its fields are.
FRAME = {"id", "codename", "contentType", "content_type", "deleted_at"}


def fits(field):
    value, kind = field["value"], field["type"]
    members = [each for each in (value if field["isArray"] else [value]) if each is not None]
    if kind == "media":
        return all(isinstance(each, dict) and isinstance(each["url"], str) for each in members)
    if "|" in kind:
        return all(isinstance(each, str) or {"fields", "dataUrl"} & set(each) for each in members)
    return kind == "json" or all(type(each) in FITTING[kind] or each == "" for each in members)


async def assert_all_are_served(proxy, count):
    for query in QUERIES:
        reply = await proxy.list(query)
        assert (reply.status, len(reply.json)) == (200, count), query
    assert (await proxy.list("search=item")).ids
    for target in ("project", "contents?fields.parent.title[contains]=item&fields.price[gt]=1"):
        assert (await proxy.get(target)).status == 200


@every_kind
async def test_each_odd_value_in_each_field_is_kept_with_a_type_that_fits(rig, kind):
    # Core's lists have no long text.
    names = [name for name in FIELDS if (kind, name) != ("core", "body")]
    cases = dict(enumerate(product(names, ODD), 2))
    cms = await rig.cms(kind, shop(len(cases) + 2))
    for number, (name, odd) in cases.items():
        put(value_slot(cms, f"i{number}", name), odd)
    proxy = await rig.proxy(cms)
    await assert_all_are_served(proxy, len(cases) + 2)
    for number, (name, odd) in cases.items():
        content = (await proxy.get(f"contents/{our_id(cms, f'i{number}', 'item')}")).json
        [field] = [each for each in content["fields"] if each["name"] == name]
        assert field["value"] in (odd, [odd], [NUMBER]), (name, odd)
        # Content Island's own types pass through.
        assert kind == "content-island" or fits(field), field


def slots(value, depth=0):
    """Every place in a row, less its frame."""
    members = value.items() if isinstance(value, dict) else enumerate(value)
    for key, inner in members:
        if depth < 2 and key in FRAME:
            continue
        if depth or key not in ("sys", "system", "internal", "fields", "elements"):
            yield value, key
        if isinstance(inner, dict | list):
            yield from slots(inner, depth + 1)


def enrich(cms, key):
    """Adds the vendor's nested shapes, which a `Site` cannot describe."""
    row = row_of(cms, key)
    if cms.kind == "contentful":
        [asset] = cms.assets
        embedded = node("embedded-asset-block", target=link("Asset", asset))
        tree = node("document", embedded, node("entry-hyperlink", target=link("Entry", "i0")))
        row["fields"]["body"]["en"] = tree
        row["metadata"] = {"tags": [link("Tag", "new")], "concepts": [link("Concept", "c")]}
        cms.types["item"]["fields"][1]["type"], cms.tags["new"] = "RichText", "New"
    elif cms.kind == "kontent":
        system = {"id": "00000000-0000-0100", "type": "item", "name": "Part"}
        part = {"system": system, "elements": {"title": {"type": "text", "value": "Part"}}}
        cms.records[key]["components"][f"part_{key}"] = part
        row["elements"]["body"] |= {
            "modular_content": [f"part_{key}", "i0"],
            "links": {"uuid": {"codename": "i1"}},
            "images": {"uuid": {"url": "https://media.example/b.png", "width": 3}},
        }
    elif cms.kind == "contento":
        inner = {"steps": {"list": [{"sort": 1, "text": "b"}, {"sort": 0, "text": "a"}]}}
        block = {"name": "B", "sort": 0, "content_type": {"handle": "b"}, "fields": inner}
        row["fields"]["blocks"] = {"blocks": [block, deepcopy(block)]}
    elif cms.kind == "flotiq":
        configs = cms.definitions["item"]["metaDefinition"]["propertiesConfig"]
        inner = {"propertiesConfig": {"photo": configs["photo"]}}
        configs["parts"] = {"inputType": "object", "items": inner}
        row["parts"] = [{"photo": deepcopy(row["photo"])}]
        row["__translations"] = [{"__language": "es", "title": "Cosa"}]


def is_frame(cms, row, holder, key):
    if cms.kind == "content-island":
        return holder is row["fields"] or (key == "name" and holder is not row)
    is_system = any(holder is row.get(each) for each in ("sys", "system"))
    return (is_system and key == "type") or key == "__translations"


@every_kind
async def test_no_mutation_of_a_row_loses_it_or_breaks_an_answer(rig, kind):
    rng, count = random.Random(kind), 150
    cms = await rig.cms(kind, shop(count))
    for key in list(cms.entries)[2:]:
        enrich(cms, key)
        row = row_of(cms, key)
        parts = cms.records[key]["components"] if kind == "kontent" else {}
        places = [each for each in (*slots(row), *slots(parts, 2)) if not is_frame(cms, row, *each)]
        for holder, name in rng.sample(places, 3):
            holder[name] = deepcopy(rng.choice([*ODD, None, "", [], {}, [None], 0]))
    proxy = await rig.proxy(cms)
    await assert_all_are_served(proxy, count)
    fields = [field for content in (await proxy.list()).json for field in content["fields"]]
    assert kind == "content-island" or [each for each in fields if not fits(each)] == []


@pytest.mark.parametrize("kind", [each for each in KINDS if each != "content-island"])
async def test_a_null_among_links_leaves_the_others_expanding(rig, kind):
    cms = await rig.cms(kind, shop(3))
    holder, key = value_slot(cms, "i2", "others")
    holder[key] = [None, *holder[key]]
    proxy = await rig.proxy(cms)
    reply = await proxy.get(f"contents/{our_id(cms, 'i2', 'item')}?includeRelatedContent=1")
    assert [values(each)["title"] for each in reply.field("others")] == ["Item 0", "Item 1"]


@pytest.mark.parametrize("kind", ["contentful", "flotiq", "contento", "core"])
async def test_several_links_in_a_single_relation_and_the_reverse(rig, kind):
    cms = await rig.cms(kind, shop(3))
    holder, key = value_slot(cms, "i2", "others")
    several = holder[key]
    put(value_slot(cms, "i2", "parent"), several)
    holder[key] = {"content_link": {"id": several[1]}} if kind == "contento" else several[1]
    reply = await (await rig.proxy(cms)).get(f"contents/{our_id(cms, 'i2', 'item')}")
    ids = [our_id(cms, each, "item") for each in ("i0", "i1")]
    assert reply.field("parent") == ids
    assert reply.field("others") in (ids[1], ids[1:])


@pytest.mark.parametrize("kind", ["contentful", "kontent", "flotiq", "contento"])
async def test_an_asset_with_no_usable_address_is_kept_as_json(rig, kind):
    cms = await rig.cms(kind, shop(1))
    holder, key = value_slot(cms, "i0", "photo")
    asset = {
        "contentful": lambda: next(iter(cms.assets.values()))["fields"]["file"]["en"],
        "kontent": lambda: holder[key][0],
        "flotiq": lambda: cms.records["_media/_media-a"],
        "contento": lambda: holder[key][0]["asset"],
    }[kind]()
    asset["url"] = 7 if kind == "contentful" else None
    [content] = (await (await rig.proxy(cms)).list()).json
    [photo] = [each for each in content["fields"] if each["name"] == "photo"]
    assert photo["type"] == "json"
    assert b"a.jpg" in orjson.dumps(photo["value"])


async def test_an_odd_flotiq_value_does_not_carry_a_hydrated_system_object(rig):
    cms = await rig.cms("flotiq", shop(1))
    hook = {"type": "internal", "dataUrl": "/api/v1/content/_webhooks/hook"}
    row_of(cms, "i0").update(parent=[[hook]], title=hook, others={"odd": hook})
    reply = await (await rig.proxy(cms)).list()
    assert (reply.field("parent"), reply.field("title")) == ([[[hook]]], [hook])
    assert cms.webhook_secret.encode() not in reply.body


@pytest.mark.parametrize("kind", [each for each in KINDS if each != "content-island"])
async def test_an_offset_with_seconds_is_mended_and_an_unreadable_date_is_kept(rig, kind):
    dates = {
        "1899-06-01T12:00:00-00:14:44": "1899-06-01T12:14:44.000Z",
        "0987-06-01T12:00:00+00:09:21": "0987-06-01T11:50:39.000Z",
    }
    unreadable = ["0000-00-00 00:00:00", "10000-01-01T00:00:00Z", "0001-01-01T00:00:00+00:09:21"]
    dates |= {text: text for text in unreadable}
    cms = await rig.cms(kind, shop(len(dates)))
    for number, text in enumerate(dates):
        put(value_slot(cms, f"i{number}", "day"), text)
    reply = await (await rig.proxy(cms)).list("sort=fields.price:asc")
    assert reply.field("day") == list(dates.values())
