"""`/admin/explain`, `/admin/refetch`, `/admin/types` and `/admin/fields`, for every vendor."""

from dataclasses import replace
from datetime import timedelta

import pytest

from proxy.sources.registry import ADAPTERS
from tests.support.exploring import fields_of, samples_that_match_nothing
from tests.support.rig import ADMIN, edit, eventually
from tests.support.sites import START, blog, our_id, post

every_vendor = pytest.mark.parametrize("kind", ADAPTERS)


async def explain(proxy, subject):
    reply = await proxy.admin("explain", subject=subject)
    assert reply.status == 200, reply.body
    return reply.json


async def refetch(proxy, subject):
    return (await proxy.admin("refetch", subject=subject)).json


def copies(report):
    return {each["name"]: each for source in report["sources"] for each in source["copies"]}


def waits(report):
    return " ".join(each["text"] for source in report["sources"] for each in source["waitingFor"])


@every_vendor
async def test_looking_calls_no_cms_whether_it_is_loaded_or_not(rig, kind):
    cms = await rig.cms(kind, blog())
    proxy, p1 = await rig.proxy(cms), our_id(cms, "p1")
    subjects = (p1, "https://site.example/blog/post-1", "/api/1.0/contents?fields.slug=post-1")
    for verdict in ("not held", "current"):
        calls = len(cms.calls)
        reports = [await explain(proxy, each) for each in subjects]
        [source] = (await proxy.get("/admin/types", **ADMIN)).json["sources"]
        fields = await fields_of(proxy, "post")
        assert len(cms.calls) == calls
        assert [each["verdict"] for each in reports] == [verdict] * 3
        assert bool(fields["sampled"]) == (verdict == "current")
        await proxy.warm()
    assert [copies(each)[p1]["title"] for each in reports] == ["Post 1"] * 3
    assert {e["name"]: e["contents"] for e in source["types"]}["post"] == 12
    by_name = {each["name"]: each for each in fields["fields"]}
    assert (by_name["author"]["kind"], by_name["author"]["leadsTo"]) == ("relation", ["author"])
    assert by_name["rank"]["kind"] == "number"
    assert await samples_that_match_nothing(proxy, "post") == []


@every_vendor
async def test_refetching_finds_edits_to_related_contents_new_ones_and_removals(rig, kind):
    cms = await rig.cms(kind, blog())
    proxy, other = await rig.proxy(cms), await rig.proxy(cms)
    url = "/api/1.0/contents?contentType=post&sort=fields.rank:desc&take=2&includeRelatedContent=1"
    for each in (proxy, other):
        await each.warm()
    assert await refetch(proxy, url) == {"changed": [], "new": [], "removed": [], "failed": []}

    edit(cms, "a2", title="Renamed")
    cms.remove("p10")
    cms.put(replace(post(20), updated=START + timedelta(days=2000)))
    outcome = await refetch(proxy, url)
    assert our_id(cms, "a2", "author") in outcome["changed"]
    assert (outcome["removed"], outcome["failed"]) == ([our_id(cms, "p10")], [])

    async def is_shown(instance):
        reply = await instance.get(url)
        return reply.field("rank") == [20, 11] and b"Renamed" in reply.body

    assert await is_shown(proxy)
    await eventually(lambda: is_shown(other))


@every_vendor
async def test_each_vendors_example_url_can_be_explained_and_fetched_again(rig, kind):
    cms = await rig.cms(kind, blog(1, authors=1))
    proxy = await rig.proxy(cms, source={"native": True})
    await proxy.warm()
    [source] = (await proxy.get("/admin/types", **ADMIN)).json["sources"]
    url = f"/sources/cms/native{source['nativeExample']}"
    assert (await explain(proxy, url))["verdict"] == "not held"
    assert (await proxy.get(url)).status == 200
    assert (await explain(proxy, f"https://proxy.example{url}"))["verdict"] == "current"

    for key in ("p0", "a0", "t0"):
        edit(cms, key, title="Edited")
    assert (await refetch(proxy, url))["changed"] == ["the answer"]
    assert b"Edited" in (await proxy.get(url)).body

    cms.fail(500)
    [failure] = (await refetch(proxy, url))["failed"]
    assert "status 500" in failure["error"]
    assert (await explain(proxy, url))["verdict"] == "stale"


@pytest.mark.parametrize("limit", [5, 100], ids=["too large", "only in Redis"])
async def test_refetching_a_query_whose_collection_this_process_does_not_hold(rig, limit):
    cms, limits = await rig.cms("kontent", blog()), {"collection_contents": limit}
    reader, operator = [await rig.proxy(cms, limits=limits) for _ in range(2)]
    url = "/api/1.0/contents?contentType=post&fields.slug=post-1"
    await reader.admin("warm")
    assert (await reader.get(url)).field("title") == ["Post 1"]
    edit(cms, "p1", title="Edited")
    outcome = await refetch(operator, url)
    assert not outcome["failed"]
    assert "cms:p1" in outcome["changed"] if limit == 100 else outcome["new"] == ["the answer"]
    await reader.shows(url, "title", ["Edited"])


@pytest.mark.parametrize("kind", ["kontent", "flotiq", "contento"])
async def test_a_process_that_holds_nothing_tells_what_the_others_have_cached(rig, kind):
    cms = await rig.cms(kind, blog())
    await (await rig.proxy(cms)).warm()
    p1, calls = our_id(cms, "p1"), len(cms.calls)
    for subject in (p1, "post-1", "/api/1.0/contents?contentType=post&fields.rank=1"):
        report = await explain(await rig.proxy(cms), subject)
        assert (report["verdict"], copies(report)[p1]["title"]) == ("current", "Post 1")
    assert (await fields_of(await rig.proxy(cms), "post"))["sampled"] == 12
    assert len(cms.calls) == calls


async def test_a_failed_refetch_advises_on_the_source_that_failed(rig):
    sound, broken = await rig.cms("kontent", blog()), await rig.cms("flotiq", blog())
    proxy = await rig.proxy({"sound": sound, "broken": broken})
    broken.fail(403, matches=lambda call: "/content/post" in call)
    [failure] = (await refetch(proxy, "/api/1.0/contents?contentType=post"))["failed"]
    assert (failure["what"], "Flotiq" in failure["fix"]) == ("broken", True)


async def test_a_content_outside_any_loaded_collection(rig, advance):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms, source={"ttl": 60})
    await proxy.get("contents/cms:p1")
    for subject in ("cms:p1", "p1", "/api/1.0/contents/cms:p1", "/api/1.0/content?id=cms:p1"):
        report = await explain(proxy, subject)
        assert (report["verdict"], list(copies(report))) == ("current", ["cms:p1"])
        assert "to expire" in waits(report)
    advance(61)
    assert (await explain(proxy, "cms:p1"))["verdict"] == "unconfirmed"


async def test_it_tells_of_the_read_that_follows_a_webhook(rig, lag_passed):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms, source={"webhook_lag": 0.01})
    await proxy.warm()
    await proxy.publish(cms, "p1", title="Edited")
    report = await explain(proxy, "cms:p1")
    assert copies(report)["cms:p1"]["lastChange"]["description"] == "Webhook"
    assert "One more read" in waits(report)
    assert copies(await explain(proxy, "cms:p2"))["cms:p2"]["lastChange"] is None
    lag_passed.set()
    await eventually(proxy.has_looked_again)
    assert "One more read" not in waits(await explain(proxy, "cms:p1"))


async def test_what_could_not_be_read_is_never_called_absent_or_current(rig):
    cms = await rig.cms("wordpress", blog())
    cms.poison = {'"post-7"'}
    proxy, p7 = await rig.proxy(cms), our_id(cms, "p7")
    await proxy.warm()
    report = await explain(proxy, p7)
    assert (report["verdict"], copies(report)[p7]["exists"]) == ("not held", None)
    assert "could not be read" in waits(report)
    assert "could not be read" in (await refetch(proxy, p7))["failed"][0]["error"]
    cms.poison = set()
    assert await refetch(proxy, p7) == {"changed": [], "new": [p7], "removed": [], "failed": []}


@pytest.mark.usefixtures("quick_upkeep")
async def test_a_refetch_does_not_accept_a_removal_that_is_on_hold(rig, advance):
    cms = await rig.cms("flotiq", blog(30))
    proxy = await rig.proxy(cms, source={"poll": 30, "reread": 30})
    await proxy.warm()
    with cms.emptied():
        advance(31)

        async def is_on_hold():
            return "lost most of its contents" in waits(await explain(proxy, "cms:post:p1"))

        await eventually(is_on_hold)
        assert (await explain(proxy, "cms:post:p1"))["verdict"] == "stale"
        assert "accept the removal" in (await refetch(proxy, "cms:post:p1"))["failed"][0]["fix"]
        assert (await proxy.get("contents/cms:post:p1")).status == 200


async def test_without_redis_nothing_is_called_current(rig, own_redis):
    proxy = await rig.proxy(await rig.cms("kontent", blog()))
    await proxy.warm()
    own_redis.kill()

    async def is_stale():
        return (await explain(proxy, "cms:p1"))["verdict"] == "stale"

    await eventually(is_stale)
    assert "Redis cannot be reached" in waits(await explain(proxy, "cms:p1"))
    assert "Redis" in (await refetch(proxy, "cms:p1"))["failed"][0]["error"]


@pytest.mark.parametrize("action", ["explain", "refetch"])
async def test_a_bad_subject_gets_a_clear_error_and_no_token_gets_nothing(rig, action):
    proxy = await rig.proxy(await rig.cms("kontent", blog()), source={"native": True})
    errors = {
        " ": "subject",
        "http://[bad/x": "not a valid URL",
        "/api/1.0/project/export": "whole sources",
        "/api/1.0/nothing": "no such route",
        "/api/1.0/contents?take=x": "whole number",
        "/sources/cms/native/graphql": "native_graphql = true",
        "/sources/cms/native/a%2Fb": "No route allows",
    }
    for subject, text in errors.items():
        reply = await proxy.admin(action, subject=subject)
        assert (reply.status, text in reply.error["message"]) == (400, True), subject
    for path in ("calls", "types", "fields?source=cms&contentType=post"):
        assert (await proxy.get(f"/admin/{path}")).status == 401
    assert (await proxy.request("POST", f"/admin/{action}", json={"subject": "x"})).status == 401
