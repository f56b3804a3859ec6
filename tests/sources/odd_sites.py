"""One site with every kind of field, and where each vendor's simulator keeps its values."""

from dataclasses import replace
from datetime import timedelta

from proxy.demo.site import Entry, FieldModel, Site
from tests.support.sites import START

KINDS = ("contentful", "kontent", "content-island", "flotiq", "contento", "core")
FIELDS = {
    "title": FieldModel("text"),
    "body": FieldModel("html"),
    "price": FieldModel("number"),
    "day": FieldModel("date"),
    "photo": FieldModel("image"),
    "parent": FieldModel("link", "item"),
    "others": FieldModel("links", "item"),
}
_CONTENTO_KEYS = ("text", "number", "date", "assets", "content_links")


def item(number):
    values = {
        "title": f"Item {number}",
        "body": "<p>Text</p>",
        "price": number,
        "day": START + timedelta(days=number),
        "photo": "a.jpg",
        "parent": "i0",
        "others": ["i0", "i1"],
    }
    updated = START + timedelta(minutes=number)
    return Entry("item", f"i{number}", f"Item {number}", values, updated=updated)


def shop(items):
    return Site({"item": FIELDS}, [item(number) for number in range(items)])


def row_of(cms, key):
    record = cms.records[cms.record_key(cms.entries[key])]
    if cms.kind == "kontent":
        return record["variants"]["en"]
    return record["en"] if cms.kind == "contento" else record


def value_slot(cms, key, name):
    """The object that holds a field's value, and the key that it is under."""
    row = row_of(cms, key)
    match cms.kind:
        case "contentful":
            return row["fields"][name], "en"
        case "kontent":
            return row["elements"][name], "value"
        case "content-island":
            return next(each for each in row["fields"] if each["name"] == name), "value"
        case "contento":
            return row["fields"][name], next(k for k in _CONTENTO_KEYS if k in row["fields"][name])
    return row, name


def time_slot(cms, key):
    row = row_of(cms, key)
    match cms.kind:
        case "contentful":
            return row["sys"], "updatedAt"
        case "kontent":
            return row["system"], "last_modified"
        case "content-island":
            return row, "lastUpdate"
        case "flotiq":
            return row["internal"], "updatedAt"
    return row, "updated_at"


def put(slot, value):
    holder, key = slot
    holder[key] = value


def retitle(cms, key, title):
    """An edit that moves the update time."""
    entry = cms.entries[key]
    values, updated = entry.values | {"title": title}, entry.updated + timedelta(days=300)
    cms.put(replace(entry, values=values, updated=updated))
