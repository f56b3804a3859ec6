"""This version beside an install of each release, on one Redis."""

from dataclasses import replace
from functools import cache

import pytest

from tests.notify.receiver import Receiver
from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.site import Site, real_wordpress
from tests.support import releases
from tests.support.releases import FIRST, SECOND, start_release
from tests.support.rig import edit, eventually, values
from tests.support.sites import blog, our_id

pytestmark = pytest.mark.real_server

POSTS = "contents?contentType=post&sort=fields.rank:asc&take=4"


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    return cache(lambda commit: releases.install(commit, tmp_path_factory.mktemp("release")))


@pytest.fixture
def released(request, install):
    """Options that make `rig.process` run a release, by default the first."""
    return install(getattr(request, "param", FIRST))


@pytest.mark.parametrize(
    ("released", "kind"),
    [(FIRST, "kontent"), (FIRST, "content-island"), (FIRST, "flotiq"), (SECOND, "kontent")],
    indirect=["released"],
)
async def test_each_hears_the_others_webhooks(rig, released, kind):
    cms, options = await rig.cms(kind, blog()), {"source": {"webhook_lag": 0.2}}
    old = await start_release(rig, released, cms, **options)
    new = await rig.process(cms, **options)
    titles = [f"Post {number}" for number in range(12)]
    for number, taker in enumerate((old, new, old, new)):
        for proxy in (old, new):
            await proxy.shows(POSTS, "title", titles[:4])
        if number < 2:
            titles[number] = "New"
            await taker.publish(cms, f"p{number}", title="New")
        else:
            del titles[2]
            await taker.unpublish(cms, f"p{number}")
    for proxy in (old, new):
        await proxy.shows(POSTS, "title", titles[:4])
        assert (await proxy.status())["processes"] == 2
        assert not [line for line in proxy.log() if line["level"] != "info"]


@pytest.mark.parametrize("released", [FIRST, SECOND], indirect=True)
@pytest.mark.parametrize("loader", ["old", "new"])
async def test_a_collection_that_is_large_enough_to_pack_is_whole_in_both(rig, released, loader):
    cms = await rig.cms("kontent", blog(5000))
    proxies = {"old": await start_release(rig, released, cms), "new": await rig.process(cms)}
    await proxies[loader].warm()
    if loader == "old":
        cms.fail(400)
        assert len((await proxies["new"].list("contentType=post")).ids) == 5000
        cms.recover()
    titles = [f"Post {number}" for number in range(4)]
    for number, taker in enumerate(proxies.values()):
        titles[number] = "New"
        await taker.publish(cms, f"p{number}", title="New")
        for proxy in proxies.values():
            await proxy.shows(POSTS, "title", titles)
            assert (await proxy.get("contents/size?contentType=post")).json == 5000


async def test_a_named_edit_costs_the_release_no_crawl(rig, released):
    cms = await rig.cms("kontent", blog())
    old, new = await start_release(rig, released, cms), await rig.process(cms)
    await old.warm(), await new.warm()
    cms.calls.clear()
    await new.publish(cms, "p1", title="New")
    await old.shows("contents/cms:p1", "title", "New")
    assert not [call for call in cms.calls if "system.type" in call]


async def test_the_release_hears_what_a_poll_finds(rig, released):
    cms = await rig.cms("content-island", blog())
    old = await start_release(rig, released, cms)
    new = await rig.process(cms, source={"poll": 0.2})
    await old.warm(), await new.warm()
    edit(cms, "p1", title="New")
    await old.shows(f"contents/{our_id(cms, 'p1')}", "title", "New")


@pytest.mark.parametrize("kind", ["content-island", "kontent", "flotiq", "contento", "core"])
async def test_what_the_release_stored_serves_with_the_cms_down_and_is_then_refreshed(
    rig, released, kind
):
    cms = await rig.cms(kind, blog())
    old = await start_release(rig, released, cms)
    await old.warm()
    await old.publish(cms, "p1", title="New")
    await old.unpublish(cms, "p2")
    queries = ["includeRelatedContent=2", f"id={our_id(cms, 'p1')}", "fields.slug=post-3"]
    expected = [(await old.list(query)).json for query in queries]
    old.process.kill()
    cms.fail(400)
    new = await rig.process(cms)
    assert [(await new.list(query)).json for query in queries] == expected

    edit(cms, "p3", title="Unannounced")
    cms.recover()

    async def is_refreshed():
        [content] = (await new.list("fields.slug=post-3")).json
        return values(content)["title"] == "Unannounced"

    await eventually(is_refreshed)


@pytest.mark.parametrize("released", [FIRST, SECOND], indirect=True)
async def test_the_prefix_may_change_in_the_same_rollout(rig, released):
    cms = await rig.cms("flotiq", blog(30))
    old = await start_release(rig, released, cms, source={"id_prefix": "old:"})
    new = await rig.proxy(cms)
    await new.warm()
    entry = cms.entries["p1"]
    cms.put(replace(entry, values=entry.values | {"title": "New"}))  # no check can see it
    assert (await old.deliver(cms.webhook(entry))).status == 202
    await new.shows("contents/cms:post:p1", "title", "New")


@pytest.mark.parametrize("released", [SECOND], indirect=True)
async def test_notify_comes_once_from_the_two_and_outlives_either(rig, released):
    cms, hook = await rig.cms("kontent", blog()), await Receiver().start(rig)
    source = {"webhook_lag": 0.2, "notify": [hook.entry()]}
    old = await start_release(rig, released, cms, source=source)
    new = await rig.process(cms, source=source)
    for key, taker in (("p0", old), ("p1", new), ("p2", old)):
        await taker.publish(cms, key, title="New")
        assert (await hook.next())["ids"] == [f"cms:{key}"]

    hook.refuse(429, retry_after=600)
    await new.publish(cms, "p3", title="New")
    await eventually(lambda: any(line["message"] == "notify failed" for line in new.log()))
    hook.accept()
    new.process.kill()
    assert "cms:p3" in (await hook.next())["ids"]


@pytest.mark.parametrize("released", [SECOND], indirect=True)
@pytest.mark.parametrize(
    ("kind", "loader"),
    [("wordpress", "old"), ("wordpress", "new"), ("strapi", "new"), ("contentful", "new")],
)
async def test_each_serves_and_checks_what_the_other_has_loaded(rig, released, kind, loader):
    cms, polled = await rig.cms(kind, blog(30)), {"source": {"poll": 0.3}}
    proxies = {
        "old": await start_release(rig, released, cms, **polled),
        "new": await rig.process(cms, **polled),
    }
    await proxies[loader].warm()
    titles = [f"Post {number}" for number in range(4)]
    for number in range(2):
        for proxy in proxies.values():
            await proxy.shows(POSTS, "title", titles)
        titles[number] = "New"
        edit(cms, f"p{number}", title="New")
    for proxy in proxies.values():
        await proxy.shows(POSTS, "title", titles)
        assert not [line for line in proxy.log() if line["level"] != "info"]


@pytest.mark.timeout(INSTALL_SECONDS)
@pytest.mark.parametrize("released", [SECOND], indirect=True)
async def test_a_real_wordpress_gives_the_contents_that_it_did_and_gains_paths(rig, released):
    def without_additions(contents):
        return [
            each | {"fields": [field for field in each["fields"] if field["name"] != "path"]}
            for each in contents
        ]

    with real_wordpress(POSTS=12) as env:
        sources = {"cms": (await Site.of(env, rig)).source(poll=0.5)}
        old = await start_release(rig, released, sources)
        await old.warm()
        before = (await old.list()).json
        old.process.kill()
        new = await rig.process(sources)
        await new.shows("contents?fields.path=/post-3/", "title", ["Post 3"])
        await new.warm()
        assert without_additions((await new.list()).json) == before
        assert len(before) == 35
