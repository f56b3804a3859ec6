"""However a CMS or a client spells a date, it is the same instant."""

from datetime import UTC, datetime, timedelta
from itertools import product
from urllib.parse import quote

import pytest

from proxy.core.dates import format_instant
from proxy.demo.site import Entry, FieldModel, Site
from tests.support.sites import document, field, island

DAY = datetime(2025, 3, 1, tzinfo=UTC)
# The optional parts of the pattern that Flotiq puts on a `dateTime` field, with their seconds.
PARTS = [
    {"": 0, "T": 0},
    {"": 0, "9:30": 34_200, "09:30": 34_200, "0:05": 300, "23:59": 86_340},
    {"": 0, ":15": 15},
    {"": 0, ".250": 0.25},
    {"": 0, "Z": 0, "+02": -7200, "-01:30": 5400},
]
FLOTIQ_SPELLINGS = {
    "2025-03-01" + "".join(text for text, _ in parts): sum(seconds for _, seconds in parts)
    for parts in product(*(each.items() for each in PARTS))
}


async def test_every_spelling_that_flotiq_allows(rig):
    cms = await rig.cms("flotiq", Site({"event": {"day": FieldModel("date")}}, []))
    for number, text in enumerate(FLOTIQ_SPELLINGS):
        cms.put_object("event", {"id": f"e{number}", "name": text, "day": text})
    proxy = await rig.proxy(cms)
    for seconds in set(FLOTIQ_SPELLINGS.values()):
        instant = DAY + timedelta(seconds=seconds)
        reply = await proxy.list(f"fields.day={format_instant(instant)}")
        expected = {text for text, each in FLOTIQ_SPELLINGS.items() if each == seconds}
        assert {content["name"] for content in reply.json} == expected
        for given in map(datetime.fromisoformat, reply.field("day")):
            assert (given if given.tzinfo else given.replace(tzinfo=UTC)) == instant


@pytest.mark.parametrize(
    ("text", "instant"),
    [
        ("2025-03-01T9:30", "2025-03-01T09:30Z"),
        ("2025-03-01 9:30:15", "2025-03-01T09:30:15Z"),
        ("2025-03-01+02:00", "2025-02-28T22:00Z"),
        ("2025-03-01t09:30z", "2025-03-01T09:30Z"),
        ("2025-02-28T24:00", "2025-03-01T00:00Z"),
        ("2025-03-01T09:30:00+0200", "2025-03-01T07:30Z"),
        ("1899-06-01T12:00:00-00:14:44", "1899-06-01T12:14:44Z"),
    ],
)
async def test_other_vendors_and_queries_read_them_alike(rig, text, instant):
    core = await rig.cms(
        "core", Site({"post": {"day": FieldModel("text")}}, [Entry("post", "p", "", {"day": text})])
    )
    pages = await island(rig, [document(1, field("day", text, "date-time"))])
    usual = await island(rig, [document(2, field("day", instant, "date-time"))])
    proxy = await rig.proxy(
        {"core": core, "pages": pages, "usual": usual.settings() | {"id_prefix": "usual:"}}
    )
    mended = "1899-06-01T12:14:44.000Z" if text.startswith("1899") else text
    for asked in (instant, quote(text)):
        assert (await proxy.list(f"fields.day={asked}")).field("day") == [mended, text, instant]
        assert (await proxy.list(f"fields.day[gt]={asked}")).json == []


async def test_what_is_no_date_counts_as_missing(rig):
    texts = ["2025-02-30", "2025-03-01T25:00", "2025-03-01T9", "2025-03-01T09:60", "soon", ""]
    cms = await island(rig, [document(n, field("day", t, "date")) for n, t in enumerate(texts)])
    proxy = await rig.proxy(cms)
    assert (await proxy.list("fields.day[empty]=true")).field("day") == texts
