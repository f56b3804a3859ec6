"""How Strapi is read and checked when a site has altered its API. tests/real/strapi/ has more."""

import random
from datetime import UTC, datetime

import orjson
import pytest

from proxy.core.dates import format_instant
from proxy.core.errors import UpstreamError
from tests.simulators.strapi_query import Refusal
from tests.sources.strapi.sites import P0, row_of, translated
from tests.sources.walking import walked
from tests.support.follower import Follower
from tests.support.rig import edit
from tests.support.sites import blog, post


def forcing(**parameters):
    return lambda query, route: route(query | parameters)


def shuffling_ties(cms):
    """Rows that tie may come in any order, and in another for each query."""

    def middleware(query, route):
        records = list(cms.records.items())
        random.Random(str(query)).shuffle(records)
        for key, record in records:
            del cms.records[key]
            cms.put_record(key, record)
        return route(query | {"sort": "createdAt"})

    return middleware


def failing_over(size):
    def middleware(query, route):
        if int(query["pagination"]["limit"]) > size:
            raise Refusal(500, "Internal Server Error")
        return route(query)

    return middleware


def as_results(query, route):
    body = route(query)
    return {"results": body["data"], "pagination": body["meta"]["pagination"]}


def ignoring_all(query, route):
    everything = {"pagination": {"limit": "1000"}, "filters": {}, "sort": "id"}
    return route(query | everything)["data"]


CUSTOMISATIONS = {
    "ties": lambda cms: {"middleware": shuffling_ties(cms)},
    "newest first": lambda cms: {"middleware": forcing(sort="updatedAt:desc")},
    "sort and no meta": lambda cms: {"middleware": lambda q, r: r(q | {"sort": "id"})["data"]},
    "filters": lambda cms: {"middleware": forcing(filters={})},
    "filters and sort": lambda cms: {"middleware": forcing(filters={}, sort="id:desc")},
    "everything at once": lambda cms: {"middleware": ignoring_all, "max_limit": 1000},
    "results": lambda cms: {"middleware": as_results},
    "no meta, small pages": lambda cms: {"middleware": lambda q, r: r(q)["data"], "max_limit": 20},
    "large pages fail": lambda cms: {"middleware": failing_over(20)},
    **{
        f"private {name}": lambda cms, name=name: {"private": {name}}
        for name in ("updatedAt", "publishedAt", "locale", "id")
    },
}


@pytest.mark.parametrize("name", CUSTOMISATIONS)
async def test_every_row_is_read_and_every_change_is_found(rig, name):
    cms = await rig.cms("strapi", translated(60, ("en", "es")))
    vars(cms).update(CUSTOMISATIONS[name](cms))
    proxy = await rig.proxy(cms)
    assert (await proxy.get("contents/cms:post:p59")).field("title", "es") == "es"
    assert (await proxy.list("contentType=post&fields.slug=post-58")).ids == ["cms:post:p58"]
    assert (await proxy.list("contentType=post")).field("title", "es") == ["es"] * 60

    edit(cms, "p7", title="New")
    cms.remove("p8")
    cms.remove("a1")
    cms.put(post(60))
    await proxy.deliver(cms.event("entry.publish", "post", None))
    warm = await proxy.list("contentType=post")
    assert (len(warm.ids), "New" in warm.field("title"), warm.is_stale) == (60, True, False)
    rig.redis_url = None
    assert warm.body == (await (await rig.proxy(cms)).list("contentType=post")).body


@pytest.mark.parametrize("posts", [1, 3, 40])
@pytest.mark.parametrize("forced", [{"sort": "rank:desc"}, {"filters": {}}], ids=str)
@pytest.mark.parametrize("change", ["published again", "edited in place"])
async def test_a_type_does_not_look_quiet_to_a_call_that_is_not_obeyed(rig, posts, forced, change):
    """At first, the forced order is also that of the ids."""
    cms = await rig.cms("strapi", blog(posts))
    cms.middleware = lambda query, route: route(
        query | forced if route.args == ("posts",) else query
    )
    follower = await Follower.of(rig, cms, only=["post"])
    for _ in range(3):
        await follower.check()
    now = format_instant(datetime.now(UTC))
    if change == "published again":
        edit(cms, "p0", title="New")
    else:
        row_of(cms, "p0").update(title="New", updatedAt=now)
    await follower.check()
    assert b"New" in follower.held["post"]["cms:post:p0"].json


async def test_the_newest_are_not_taken_from_an_order_that_only_looks_like_ours(rig):
    cms = await rig.cms("strapi", blog(60), middleware=forcing(sort="rank:desc"))
    edit(cms, "p0")
    reply = await (await rig.proxy(cms)).list("contentType=post&sort=lastUpdate:desc&take=1")
    assert reply.ids == ["cms:post:p0"]


async def test_a_row_that_fails_under_a_forced_order_is_left_out_alone(rig):
    cms = await rig.cms("strapi", blog(130), middleware=forcing(sort="id:desc"))
    follower = await Follower.of(rig, cms, only=["post"])
    edit(cms, "p50", title="Fatal")
    cms.poison = {"Fatal"}
    walk, contents = await walked(follower, "post")
    assert (len(contents), [each.id for each in walk.left_out]) == (129, ["cms:post:p50"])


async def test_a_large_type_with_hidden_times_is_crawled_and_an_outage_fails_its_check(rig):
    cms = await rig.cms("strapi", blog(501), private={"updatedAt"})
    follower = await Follower.of(rig, cms, only=["post"])
    assert (await follower.check()).unaccounted == ["post"]
    cms.fail(500)
    with pytest.raises(UpstreamError, match="status 500"):
        await follower.check()


async def test_a_list_that_cannot_be_paged_and_has_no_count_is_not_taken_for_whole(rig):
    middleware = lambda query, route: route({"fields": "title,locale"})["data"]  # noqa: E731
    proxy = await rig.proxy(await rig.cms("strapi", blog(30), middleware=middleware))
    for reply in await proxy.list("contentType=post"), await proxy.get("contents/cms:post:p29"):
        assert "ignores both the filters and the paging" in reply.error["message"]


@pytest.mark.parametrize(
    "odd",
    [None, {}, [], "", {"documentId": None}, {"documentId": 7, "id": None, "publishedAt": "now"}],
    ids=str,
)
async def test_an_event_with_an_odd_entry_is_one_that_names_nothing(rig, odd):
    cms = await rig.cms("strapi", blog(2))
    proxy = await rig.proxy(cms)
    await proxy.warm()
    actions = ("create", "update", "delete", "publish", "unpublish", "draft-discard")
    for name in (*(f"entry.{each}" for each in actions), "media.update", "media.delete"):
        delivery = cms.webhook(edit(cms, "p0", title=name))
        body = {"event": name, "uid": "api::post.post", "entry": odd, "media": odd}
        assert (await proxy.deliver(delivery._replace(body=orjson.dumps(body)))).status == 202
        assert (await proxy.get(P0)).field("title") == name


@pytest.mark.parametrize(
    ("prefix", "written", "ending"),
    [
        ("/v1", "v1", ""),
        ("/v1", "/v1/", "/v1"),
        ("/api/v2", "api/v2", "/api/v2/"),
        ("", "/", "/admin"),
        ("", "", ""),
    ],
)
async def test_the_api_may_have_another_prefix(rig, prefix, written, ending):
    cms = await rig.cms("strapi", blog(1), prefix=prefix)
    proxy = await rig.proxy(cms, source={"api_prefix": written, "base_url": cms.url + ending})
    assert (await proxy.get(P0)).field("title") == "Post 0"


async def test_check_suggests_the_prefix_when_the_api_is_not_found(rig):
    cms = await rig.cms("strapi", blog(1), prefix="/v1")
    code, output = await rig.run("check", "--config", rig.config_file(cms))
    assert (code, "sources.cms.api_prefix is rest.prefix" in output) == (1, True)
