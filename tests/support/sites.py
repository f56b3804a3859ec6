"""Sites for the simulators to serve."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from proxy.demo.site import Entry, FieldModel, Site

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"
needs_samples = pytest.mark.skipif(
    not SAMPLES.is_dir(), reason="the vendors' public samples are not beside this checkout"
)

KINDS = ("content-island", "kontent", "flotiq", "contento", "core")
START = datetime(2026, 1, 1, tzinfo=UTC)

BLOG_TYPES = {
    "post": {
        "title": FieldModel("text"),
        "slug": FieldModel("slug"),
        "rank": FieldModel("number"),
        "author": FieldModel("link", "author"),
    },
    "author": {"title": FieldModel("text"), "team": FieldModel("link", "team")},
    "team": {"title": FieldModel("text")},
}


def post(number, authors=3, **values):
    usual = {
        "title": f"Post {number}",
        "slug": f"post-{number}",
        "rank": number,
        "author": f"a{number % authors}",
    }
    return Entry(
        "post",
        f"p{number}",
        f"Post {number}",
        usual | values,
        updated=START + timedelta(minutes=number),
    )


def blog(posts=12, authors=3, languages=("en",)):
    """Posts p0…, each by one of the authors a0…, who are all in team t0."""
    entries = [post(number, authors) for number in range(posts)]
    entries += [
        Entry("author", f"a{n}", f"Author {n}", {"title": f"Author {n}", "team": "t0"})
        for n in range(authors)
    ]
    return Site(BLOG_TYPES, [*entries, Entry("team", "t0", "Team", {"title": "Team"})], languages)


def graph(edges):
    """Nodes with one list relation, `links`."""
    entries = [Entry("node", key, key, {"links": targets}) for key, targets in edges.items()]
    return Site({"node": {"links": FieldModel("links", "node")}}, entries)


def our_id(cms, key, type_name="post", source="cms"):
    prefix = "" if cms.kind == "content-island" else f"{source}:"
    return prefix + cms.vendor_id(type_name, key)


def field(name, value, kind="short-text", language="en"):
    """A field as Content Island sends it."""
    return {
        "id": name,
        "name": name,
        "value": value,
        "type": kind,
        "isArray": isinstance(value, list),
        "language": language,
    }


def document(number, *fields, type_name="post", name=None, updated="2026-01-01T00:00:00.000Z"):
    """A content as Content Island sends it."""
    return {
        "id": f"{number:024x}",
        "name": name or f"Content {number}",
        "contentType": {"id": type_name, "name": type_name},
        "lastUpdate": updated,
        "fields": list(fields),
    }


async def island(rig, documents, languages=("en",)):
    """A Content Island that holds exactly these documents."""
    cms = await rig.cms("content-island", Site({}, [], languages))
    fields_by_type = {}
    for each in documents:
        cms.put_record(each["id"], each)
        known = fields_by_type.setdefault(each["contentType"]["name"], {})
        known |= {
            f["name"]: {key: f[key] for key in ("id", "name", "type", "isArray")}
            for f in each["fields"]
        }
    cms.models += [
        {"id": name, "name": name, "type": "entity", "fields": list(fields.values())}
        for name, fields in fields_by_type.items()
    ]
    return cms
