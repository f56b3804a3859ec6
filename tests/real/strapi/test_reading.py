"""What the proxy serves from a real Strapi that nobody edits."""

from datetime import timedelta

import pytest

from proxy.demo.site import Site
from proxy.sources.adapter import latest_date
from proxy.sources.strapi import listing, populate
from proxy.sources.upstream import Upstream
from tests.real.servers import INSTALL_SECONDS
from tests.real.strapi.oracle import (
    INVERSE_RELATIONS,
    LANGUAGES,
    differences,
    in_strapi,
    reduced,
    rows_in,
    without_inverses,
)
from tests.sources.walking import walked
from tests.support.exploring import explore_everything
from tests.support.follower import Follower
from tests.support.typescript import type_errors, write_typed_answers

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]


@pytest.fixture
def cold(rig, strapi):
    """Makes proxies that share nothing."""
    rig.redis_url = None
    return lambda **settings: rig.proxy({"cms": strapi.settings(**settings)})


async def test_the_generated_types_fit_its_flat_answers(rig, cold):
    await write_typed_answers(rig.directory / "typed", await cold())
    assert await type_errors(rig.directory / "typed") == []


async def test_every_value_equals_strapis_own_cold_and_warm(strapi, cold):
    expected = without_inverses(await in_strapi(strapi))
    assert len(expected) == 13 + 3 + 3 + 1 + 1
    warm = await cold()
    assert differences(reduced((await warm.list()).json), expected) == []

    for query, count in {
        f"id[in]={','.join(expected)}": len(expected),
        "contentType=post&fields.slug=post-2": 1,
        "contentType=post&fields.slug=entrada-3": 1,
        "contentType=post&fields.slug=solo-espanol": 1,
        "contentType=author&fields.name=Ben": 1,
        "contentType=post&sort=lastUpdate:desc&take=5": 5,
        "contentType=homepage": 1,
    }.items():
        served = reduced((await (await cold()).list(query)).json)
        assert len(served) == count, query
        assert differences(served, {key: expected[key] for key in served}) == [], query
        expanded = f"{query}&includeRelatedContent=3"
        assert (await (await cold()).list(expanded)).body == (await warm.list(expanded)).body


async def test_small_pages_and_a_populate_in_parts_give_the_same(strapi, cold, monkeypatch):
    monkeypatch.setattr(populate, "ROOM", 150)
    monkeypatch.setattr(listing, "WHOLE_ROWS", 7)
    proxy = await cold(inverse_relations=INVERSE_RELATIONS)
    assert differences(reduced((await proxy.list()).json), await in_strapi(strapi)) == []


async def test_more_ids_than_one_filter_takes(strapi, cold):
    [post, *_] = (each for each in await in_strapi(strapi) if ":post:" in each)
    unknown = ",".join(f"cms:post:{n}" for n in range(150))
    assert (await (await cold()).list(f"id[in]={unknown},{post}")).ids == [post]


async def test_configured_languages_are_the_only_ones(strapi, cold):
    proxy = await cold(languages=["es"])
    expected = without_inverses(await in_strapi(strapi))
    served = reduced((await proxy.list()).json)
    assert {key: each["es"] for key, each in served.items()} == {
        key: each["es"] for key, each in expected.items() if "es" in each
    }
    assert not any("en" in each for each in served.values())


async def test_no_draft_private_field_or_account_passes(strapi, cold):
    """Not even with a token that may read them all."""
    proxy = await cold(token=strapi.env["STRAPI_FULL_TOKEN"], inverse_relations=INVERSE_RELATIONS)
    [user] = await strapi.api("GET", "users")
    drafts = await in_strapi(strapi, "draft")
    draft_only = drafts.keys() - (await in_strapi(strapi)).keys()
    assert len(draft_only) == 2
    for content_id in (*draft_only, f"cms:user:{user['documentId']}"):
        assert (await proxy.get(f"contents/{content_id}")).status == 404
    for query in ("fields.slug=draft-only", "fields.title=Post%202,%20unpublished%20edit"):
        assert (await proxy.list(query)).ids == []
    assert (await proxy.list("status=draft")).status == 400

    everything = await proxy.list("includeRelatedContent=2")
    text = (everything.body + (await proxy.get("project")).body).decode()
    assert "ana@example.test" in text
    for secret in (
        *("Draft only", "draft category", "unpublished edit", "private note"),
        *('"note"', '"pin"', '"account"', '"createdBy"', "users-permissions"),
        *(user["email"], strapi.env["STRAPI_ADMIN_EMAIL"]),
    ):
        assert secret not in text


async def test_a_type_that_the_token_may_not_read_spoils_no_other(strapi, cold):
    proxy = await cold(token=strapi.env["STRAPI_NARROW_TOKEN"])
    refusal = await proxy.list("contentType=author")
    assert refusal.status == 502
    posts = await proxy.list("contentType=post&includeRelatedContent=1")
    assert posts.field("author") == [None] * 13


@pytest.mark.parametrize(
    ("token", "code", "advice"),
    [
        ("TOKEN", 0, ["author, category, homepage, notice, post", "en, es"]),
        ("READ_TOKEN", 1, ["getContentTypes", "getComponents", "listLocales"]),
        ("NARROW_TOKEN", 1, ["allow find on author", "allow find on notice", "Upload"]),
    ],
)
async def test_check_names_the_permissions_to_add(rig, strapi, token, code, advice):
    table = strapi.settings(token=strapi.env[f"STRAPI_{token}"], poll=30)
    result, output = await rig.run("check", "--config", rig.config_file({"cms": table}))
    assert result == code, output
    assert [each for each in advice if each not in output] == [], output
    assert ("Upload" in output) == (token == "NARROW_TOKEN")


@pytest.mark.parametrize("preview", [False, True])
async def test_bare_lists_the_newest_and_an_idle_check(rig, strapi, preview, monkeypatch):
    monkeypatch.setattr("proxy.sources.strapi.marks.OVERLAP", timedelta(seconds=-2))
    follower = await Follower.of(rig, strapi.settings(preview=preview))
    adapter, schema = follower.adapter, follower.schema
    for name, held in follower.held.items():
        _, stamps = await walked(follower, name, bare=True)
        assert stamps == {key: each.stamp for key, each in held.items()}

    newest = await adapter.newest_by(schema, "post", "createdAt", 3)
    posts = follower.held["post"].values()
    later = {each.id for each in posts if latest_date(each, "createdAt") > newest.horizon}
    assert set() < later <= {each.id for each in newest.contents}

    follower.cursor = await adapter.start_cursor(schema)
    await follower.check()
    calls, get = [], Upstream.get
    monkeypatch.setattr(Upstream, "get", lambda *a, **k: calls.append(a) or get(*a, **k))
    assert not any((await follower.check())._replace(cursor=None))
    assert len(calls) == adapter.check_cost(schema, dict.fromkeys(follower.held, 1)).calls


async def test_the_simulator_answers_as_strapi_does(rig, strapi):
    """It is given Strapi's rows, and then both are asked what the adapter asks, and more."""
    simulator = await copy_of(rig, strapi)
    table = simulator.settings() | {"inverse_relations": INVERSE_RELATIONS}
    proxy = await rig.proxy({"cms": table})
    [post] = (await proxy.list("contentType=post&fields.slug=entrada-1")).ids
    await proxy.list("contentType=author&sort=lastUpdate:desc&take=1")
    await proxy.warm()
    row = {"documentId": post.rpartition(":")[2], "publishedAt": "now"}
    await proxy.deliver(simulator.event("entry.publish", "post", row))
    await proxy.warm()

    many = "&".join(f"filters[documentId][$in][{n}]=x{n}" for n in range(101))
    others = [
        *(
            "posts",
            "posts?locale=all",
            "posts?locale[0]=es&pagination[page]=2&pagination[pageSize]=4",
        ),
        *("posts?locale=*&sort=id:desc&pagination[limit]=1000", f"posts?{many}"),
        "posts?pagination[page]=1&pagination[limit]=1",
        "posts?filters[$or][0][updatedAt][$gte]=2020-01-01T00:00:00.000Z&fields=locale",
        "posts?filters[documentId][$lt]=m&filters[documentId][$gte]=c&fields=slug",
        *("posts?populate[sections]=true", "posts?populate[sections][on][shared.prose]=true"),
        *("posts?populate[nope]=true", "posts?populate[sections][on][shared.nope]=true"),
        *(f"posts/{row['documentId']}?populate[0]=author.avatar", "posts/none", "homepage/1"),
        "notices?populate=*",
        *("authors?fields=locale", "nothings", "homepage?locale=*", "homepage?locale=fr"),
        "posts?filters[$or][0][publishedAt][$null]=true&filters[$or][1][id][$gt]=9&sort=id:desc",
        "posts?filters[createdAt][$notNull]=true&sort=createdAt:desc,id:desc&fields=createdAt",
        "upload/files/page?fields=updatedAt&sort=updatedAt:desc&pagination[pageSize]=1",
        "upload/files/page?fields=id&pagination[pageSize]=1",
        "upload/files?fields=updatedAt&filters[updatedAt][$gte]=2020-01-01T00:00:00.000Z",
    ]
    asked = {call for call in simulator.calls if "i18n" not in call and "builder" not in call}
    client = await rig.client(simulator.url)
    assert len(asked) > 10
    for target in [*sorted(asked), *(f"/api/{each}" for each in others)]:
        token = "STRAPI_READ_TOKEN" if "/posts/" in target else "STRAPI_TOKEN"  # for `findOne`
        status, real = await strapi.raw(strapi.env[token], "GET", target)
        simulated = await client.get(target, Authorization=f"Bearer {simulator.token}")
        assert simulated.status == status, target
        if status == 200:
            assert differences(comparable(simulated.json), comparable(real)) == [], target


async def copy_of(rig, strapi):
    simulator = await rig.cms("strapi", Site({}, [], LANGUAGES))
    for each in await strapi.api("GET", "content-type-builder/content-types"):
        if each["uid"].startswith("api::"):
            simulator.types[each["apiID"]] = each["schema"]
    components = await strapi.api("GET", "content-type-builder/components")
    simulator.components = {each["uid"]: each["schema"] for each in components}
    for name, _, row in await rows_in(strapi):
        record = simulator.records.get(row["documentId"], {"type": name, "rows": []})
        if row not in record["rows"]:
            simulator.put_record(row["documentId"], record | {"rows": [*record["rows"], row]})
    simulator.files = {each["id"]: each for each in await strapi.api("GET", "upload/files?sort=id")}
    return simulator


def comparable(value):
    """With lists as dicts, for `differences`; and without a key that only some routes add."""
    if isinstance(value, list):
        return {"length": len(value)} | dict(enumerate(map(comparable, value)))
    if isinstance(value, dict):
        return {key: comparable(inner) for key, inner in value.items() if key != "isUrlSigned"}
    return value


async def test_the_consoles_explorer(rig, strapi):
    proxy = await rig.proxy({"cms": strapi.settings(native=True)})
    await proxy.warm()
    await explore_everything(proxy)
