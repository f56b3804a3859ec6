"""Strapi's traps, on its simulator. tests/real/strapi/ meets the real server."""

import random
from datetime import timedelta

import pytest

from proxy.config.loading import from_data
from proxy.config.problems import ConfigError
from proxy.demo.site import Entry, FieldModel, Site
from proxy.sources.adapter import latest_date
from proxy.sources.registry import KINDS
from tests.sources.strapi.sites import P0, media_event, row_of, translated
from tests.support.follower import Follower
from tests.support.rig import values
from tests.support.sites import BLOG_TYPES, START, blog, post


def add_zone(cms, uids):
    """Each kind of component has a text, and a nested component with a relation."""
    author = {"type": "relation", "relation": "oneToOne", "target": "api::author.author"}
    cms.components["shared.credit"] = {"attributes": {"by": author}}
    credit = {"type": "component", "component": "shared.credit"}
    for uid in uids:
        cms.components[uid] = {"attributes": {"text": {"type": "text"}, "credit": credit}}
    cms.types["post"]["attributes"]["sections"] = {"type": "dynamiczone", "components": list(uids)}


def section(uid, author="a0"):
    credit = {"id": 1, "by": {"documentId": author}}
    return {"__component": uid, "id": 1, "text": uid, "credit": credit}


def settings(**table):
    source = {"kind": "strapi", "token": "key", "base_url": "https://a.example"} | table
    return from_data({"server": {"public": True}, "sources": {"cms": source}}, KINDS).sources["cms"]


@pytest.mark.parametrize(
    ("written", "origin"),
    [
        ("https://a.example/", "https://a.example"),
        ("https://a.example/api", "https://a.example"),
        ("https://a.example/cms/", "https://a.example/cms"),
        ("https://a.example/my/cms/admin/", "https://a.example/my/cms"),
        ("https://a.example/café/api", "https://a.example/caf%C3%A9"),
    ],
)
def test_the_address_may_have_a_path(written, origin):
    assert settings(base_url=written).origin == origin


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"base_url": ""}, "base_url"),
        ({"api_prefix": "https://a.example/v1"}, "api_prefix: must be a path with no host"),
        ({"api_prefix": "/v1/../x"}, "api_prefix: must be a path with no host"),
        ({"inverse_relations": ["children"]}, "write 'children' as \"type.field\""),
        ({"media_base_url": "cms.example.com"}, "media_base_url: must be a scheme and a host"),
    ],
)
def test_a_bad_setting_is_named(table, message):
    with pytest.raises(ConfigError, match=message):
        settings(**table)


def test_it_polls_unless_it_has_a_webhook():
    assert (settings().poll_seconds, settings(webhook_secret="s").poll_seconds) == (30, 0)


@pytest.mark.parametrize("max_limit", [1, 2, 4, 100])
async def test_no_document_loses_a_locale_at_the_edge_of_a_page(rig, max_limit):
    languages = ("en", "de", "es")
    cms = await rig.cms("strapi", translated(7 if max_limit < 100 else 70, languages))
    cms.max_limit = max_limit
    reply = await (await rig.proxy(cms)).list("contentType=post")
    assert len(reply.ids) == len(cms.entries) - 4
    assert {tuple(dict.fromkeys(f["language"] for f in c["fields"])) for c in reply.json} == {
        languages
    }


async def test_long_articles_come_in_smaller_pages(rig):
    cms = await rig.cms("strapi", Site(BLOG_TYPES, [post(n, title="x" * 9000) for n in range(40)]))
    proxy = await rig.proxy(cms, limits={"upstream_bytes": 100_000})
    assert (await proxy.list("contentType=post&sort=lastUpdate:desc&take=1")).field("rank") == [39]
    assert len((await proxy.list("contentType=post")).ids) == 40


async def test_a_large_zone_is_read_in_calls_that_fit_a_url(rig):
    cms = await rig.cms("strapi", blog(120))
    uids = [f"sections.one-of-many-blocks-{n}" for n in range(90)]
    add_zone(cms, uids)
    used = [uids[80], uids[3], uids[41]]
    row_of(cms, "p0")["sections"] = [section(uid, f"a{n}") for n, uid in enumerate(used)]
    proxy = await rig.proxy(cms)
    reply = await proxy.list(f"id[in]={','.join(f'cms:post:p{n}' for n in range(120))}")
    assert len(reply.ids) == 120
    sections = [values(each) for each in reply.field("sections")[0]]
    assert [each["text"] for each in sections] == used
    assert [values(each["credit"])["by"][-2:] for each in sections] == ["a0", "a1", "a2"]
    assert max(map(len, cms.calls)) < 8000


async def test_a_component_that_holds_itself_is_populated_as_deep_as_strapi_allows(rig):
    cms = await rig.cms("strapi", blog(1))
    menu = {"type": "component", "component": "shared.menu"}
    cms.components["shared.menu"] = {"attributes": {"inner": menu}}
    cms.types["post"]["attributes"]["menu"] = menu
    row_of(cms, "p0")["menu"] = {"id": 1, "inner": {"id": 2, "inner": None}}
    reply = await (await rig.proxy(cms)).get(P0)
    assert values(reply.field("menu"))["inner"]["id"] == "cms:post:p0.menu.0.inner.0"
    assert max(key.count("[") for call in cms.calls for key in call.split("&")) <= 20


async def test_a_component_added_to_the_model_shows_with_its_first_use(rig):
    cms = await rig.cms("strapi", blog(2))
    add_zone(cms, ["shared.old"])
    proxy = await rig.proxy(cms)
    await proxy.warm()
    add_zone(cms, ["shared.old", "shared.new"])
    row_of(cms, "p0")["sections"] = [section("shared.new"), section("shared.old")]
    await proxy.deliver(cms.event("entry.publish", "post", row_of(cms, "p0")))
    sections = (await proxy.get(P0)).field("sections")
    assert [each["contentType"]["name"] for each in sections] == ["shared.new", "shared.old"]


async def test_media_is_absolute_and_follows_edits_of_the_file(rig):
    entries = [Entry("shop", key, key, {"photo": f"{key}.jpg"}) for key in ("one", "two")]
    cms = await rig.cms("strapi", Site({"shop": {"photo": FieldModel("image")}}, entries))
    file = row_of(cms, "one")["photo"]
    file["formats"] = {"small": {"url": "/uploads/small.jpg"}}
    row_of(cms, "two")["photo"]["url"] = "https://bucket.example/two.jpg"
    proxy = await rig.proxy(cms, source={"media_base_url": "https://www.example/cms/"})
    one, two = (await proxy.list()).field("photo")
    assert [one["url"], one["formats"]["small"]["url"], two["url"]] == [
        "https://www.example/cms/uploads/one.jpg",
        "https://www.example/cms/uploads/small.jpg",
        "https://bucket.example/two.jpg",
    ]
    assert (one["mimeType"], one["width"], one["height"]) == ("image/jpeg", 800, 600)

    file["alternativeText"] = "A loaf"
    cms.calls.clear()
    await proxy.deliver(media_event(cms, "media.update", file))
    assert (await proxy.list()).field("photo")[0]["alt"] == "A loaf"
    assert len(cms.calls) == 1


async def test_a_single_type_is_one_content_in_the_locales_that_it_has(rig):
    cms = await rig.cms("strapi", translated(0, ("en", "es")))
    cms.locales.append("fr")
    cms.types["team"]["kind"] = "singleType"
    proxy = await rig.proxy(cms)
    reply = await proxy.get("contents/cms:team:t0")
    assert [reply.field("title", code) for code in cms.locales] == ["Team", "es", None]
    assert (await proxy.get("contents/cms:team:other")).status == 404
    await proxy.unpublish(cms, "t0")
    assert (await proxy.list("contentType=team")).ids == []


@pytest.mark.parametrize("change", ["field added", "relation removed", "locale added"])
async def test_a_read_that_meets_a_new_model_discovers_it(rig, change):
    cms = await rig.cms("strapi", blog(1))
    proxy = await rig.proxy(cms)
    attributes, row = cms.types["post"]["attributes"], row_of(cms, "p0")
    if change == "field added":
        attributes["day"], row["day"] = {"type": "date"}, "2026-03-04"
    elif change == "relation removed":
        del attributes["author"], row["author"]
    else:
        cms.locales.append("fr")
        cms.records["p0"]["rows"].append(row | {"id": 999, "locale": "fr"})
    fields = {each["id"]: each["type"] for each in (await proxy.get(P0)).json["fields"]}
    assert (fields.get("day:en") == "date") == (change == "field added")
    assert ("author:en" not in fields) == (change == "relation removed")
    assert ("fr" in (await proxy.get("project")).json["languages"]) == (change == "locale added")


@pytest.mark.parametrize("languages", [("en",), ("en", "es")], ids=len)
@pytest.mark.parametrize("count", [25, 100])
async def test_the_newest_by_a_date_that_may_be_empty_or_differ_by_locale(rig, languages, count):
    rng = random.Random(1)

    def day():
        return {"day": rng.choice([None, START + timedelta(days=rng.randrange(50))])}

    entries = [
        Entry("event", f"e{n}", "Event", day(), translations={c: day() for c in languages[1:]})
        for n in range(80)
    ]
    cms = await rig.cms("strapi", Site({"event": {"day": FieldModel("date")}}, entries, languages))
    follower = await Follower.of(rig, cms)
    adapter, schema, held = follower.adapter, follower.schema, follower.held["event"]
    fields = ("day", "createdAt", "publishedAt", "other")
    assert [adapter.can_list_newest_by(schema, "event", f) for f in fields] == [True] * 3 + [False]
    newest = await adapter.newest_by(schema, "event", "day", count)
    later = {key for key, each in held.items() if (latest_date(each, "day") or "") > newest.horizon}
    assert len(later) > 15
    assert later <= {each.id for each in newest.contents if each.same_as(held[each.id])}


@pytest.mark.parametrize("status", [403, 404, 500])
async def test_without_the_components_only_the_types_that_use_them_are_undiscovered(rig, status):
    cms = await rig.cms("strapi", blog(1))
    add_zone(cms, ["shared.prose"])
    follower = await Follower.of(rig, cms)
    assert not follower.schema.undiscovered
    cms.fail(status, matches=lambda call: "/components" in call)
    schema = await follower.adapter.discover()
    assert (list(schema.undiscovered), schema.collections) == (["post"], ["author", "team"])
    cms.remove("a2")
    assert (await follower.check()).ids == ["cms:author:a2"]


async def test_check_names_mistakes_that_would_silently_hide_content(rig):
    cms = await rig.cms("strapi", blog(1), forbidden={"authors"})
    table = {"types": ["post"], "languages": ["en", "fr"], "inverse_relations": ["authors.posts"]}
    code, output = await rig.run("check", "--config", rig.config_file(cms, source=table))
    assert code == 1
    assert "may not read 'author', so relations to it are missing" in output
    assert "has no locale 'fr'" in output
    assert "has no public relation 'authors.posts'" in output
