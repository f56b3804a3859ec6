"""Checks of many comments, and of relations whose targets have to be looked up."""

from datetime import timedelta

from tests.simulators.wordpress import Registered
from tests.sources.wordpress.magazine import Magazine, at
from tests.support.follower import Follower
from tests.support.sites import START

LATER = at(START + timedelta(days=30))


def with_settings(cms, **more):
    usual = cms.vendor_settings()
    cms.vendor_settings = lambda: usual | more


async def discussed(rig, posts):
    """With a comment on each of these posts, numbered from 1."""
    site = await Magazine.of(rig, 3)
    properties = {"post": {"type": "integer"}, "content": {"type": "object"}}
    site.cms.registered["comment"] = Registered("comment", "/wp/v2/comments", properties, (), False)
    for number, post in enumerate(posts, 1):
        site.cms.put_row("comment", {"id": number, "post": post, "content": {"rendered": "Yes"}})
    with_settings(site.cms, extra_types=["comment"])
    return site


async def calls_of_idle_checks(site, follower):
    await follower.check()
    site.cms.calls.clear()
    for _ in range(8):
        assert not any((await follower.check())._replace(cursor=None))
    return sum("comments" in call for call in site.cms.calls)


async def test_comments_on_a_type_that_is_not_served_cost_a_check_nothing(rig):
    site = await discussed(rig, [1] * 20 + [999] * 680)
    follower = await Follower.of(rig, site.cms)
    assert len(follower.held["comment"]) == 20
    assert await calls_of_idle_checks(site, follower) == 8


async def test_nor_do_the_latest_ones_if_they_are_hidden(rig):
    site = await discussed(rig, [1] * 600 + [2] * 10)
    site.change("post", 2, status="private")
    assert await calls_of_idle_checks(site, await Follower.of(rig, site.cms)) == 8


async def test_comments_go_and_come_with_a_post_whose_type_is_not_loaded(rig):
    site = await discussed(rig, [1, 2] * 125)
    follower = await Follower.of(rig, site.cms, only=["comment"])
    await follower.check()
    site.change("post", 2, status="draft")
    await follower.check()
    assert len(follower.held["comment"]) == 125
    await follower.check()
    site.change("post", 2, status="publish")
    for _ in range(3):
        await follower.check()
    assert len(follower.held["comment"]) == 250


async def test_a_relation_follows_a_target_whose_type_is_not_loaded(rig):
    site = await Magazine.of(rig, 3)
    properties = site.cms.registered["post"].properties
    site.cms.registered["page"] = Registered("post", "/wp/v2/pages", properties)
    site.cms.put_row("page", site.cms.records["post:1"] | {"id": 50, "status": "draft"})
    site.change("post", 1, meta={"related": [50]})
    with_settings(site.cms, relations={"post.meta.related": "post|page"})
    follower = await Follower.of(rig, site.cms, only=["post"])
    for status in ("publish", "draft"):
        site.change("page", 50, status=status, **LATER)
        await follower.check()
        is_linked = b"cms:page:50" in follower.held["post"]["cms:post:1"].json
        assert is_linked == (status == "publish")


async def test_a_much_discussed_post_that_is_withdrawn_is_no_sign_of_a_restore(rig):
    site = await discussed(rig, [1] + [2] * 40)
    proxy = await rig.proxy(site.cms)
    await proxy.warm()
    site.change("post", 2, status="private")
    await proxy.inside.sources["cms"].poll(["post", "comment"])
    reply = await proxy.list("contentType[in]=post,comment")
    assert (sorted(reply.ids), reply.is_stale) == (
        ["cms:comment:1", "cms:post:1", "cms:post:3"],
        False,
    )
