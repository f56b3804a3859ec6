"""What Strapi's events refresh, and what they cost."""

import orjson
import pytest

from tests.sources.strapi.sites import P0, media_event, row_of, translated
from tests.support.rig import edit, values
from tests.support.sites import blog


async def test_events_that_alter_nothing_published_cost_nothing(rig):
    cms = await rig.cms("strapi", blog())
    proxy = await rig.proxy(cms)
    await proxy.warm()
    cms.calls.clear()
    draft = row_of(cms, "p0") | {"publishedAt": None}
    names = ("entry.create", "entry.update", "entry.delete", "entry.draft-discard")
    user = {"event": "entry.update", "uid": "plugin::users-permissions.user", "entry": {"id": 1}}
    upload = media_event(cms, "media.create", {"id": 1})
    for delivery in (
        *(cms.event(name, "post", draft) for name in names),
        upload,
        upload._replace(body=orjson.dumps(user)),
        upload._replace(body=b'{"event": "trigger-test"}'),
    ):
        assert (await proxy.deliver(delivery)).status == 202
    assert len((await proxy.list("contentType=post")).ids) == 12
    assert not cms.calls
    assert (await proxy.status())["recentChanges"] == []


async def test_relations_follow_a_target_that_leaves_and_returns(rig):
    cms = await rig.cms("strapi", blog())
    proxy = await rig.proxy(cms, source={"types": ["post"]})
    by_a0 = "contentType=post&fields.author=cms:author:a0"
    assert len((await proxy.list(by_a0)).ids) == 4
    author = cms.entries["a0"]
    await proxy.unpublish(cms, "a0")
    assert (await proxy.list(by_a0)).ids == []
    cms.put(author)
    await proxy.publish(cms, "a0")
    assert len((await proxy.list(by_a0)).ids) == 4


async def test_an_entry_with_many_links_to_it_does_not_have_them_all_refetched(rig):
    cms = await rig.cms("strapi", blog(500, authors=2))
    proxy = await rig.proxy(cms)
    await proxy.warm()
    cms.calls.clear()
    # As when the relation is edited from the author's side.
    row_of(cms, "p1")["author"] = {"documentId": "a0"}
    await proxy.publish(cms, "a0", title="New")
    reply = await proxy.list("contentType=post&fields.author=cms:author:a0&includeRelatedContent=1")
    assert [values(author)["title"] for author in reply.field("author")] == ["New"] * 251
    await proxy.publish(cms, "a0", title="Newer")
    assert len((await proxy.list("contentType=post")).ids) == 500
    [whole_posts] = [call for call in cms.calls if "/posts" in call and "&fields=" not in call]
    assert "[%24in][0]=p1&" in whole_posts

    await proxy.unpublish(cms, "a0")
    assert (await proxy.list("contentType=post&fields.author=cms:author:a0")).ids == []


async def test_a_one_to_one_link_leaves_its_former_owner(rig):
    cms = await rig.cms("strapi", blog(2))
    cms.types["post"]["attributes"]["author"]["inversedBy"] = "post"
    proxy = await rig.proxy(cms)
    await proxy.warm()
    row_of(cms, "p0")["author"] = None
    await proxy.publish(cms, "p1", author="a0")
    assert (await proxy.list("contentType=post")).field("author") == [None, "cms:author:a0"]


@pytest.mark.parametrize(
    "body",
    [b"", b"[]", b'{"event": []}', b'{"event": "entry.update", "uid": 7}', b'{"event": "x"}'],
)
async def test_an_event_that_is_not_understood_still_brings_the_edit(rig, body):
    cms = await rig.cms("strapi", blog(2))
    proxy = await rig.proxy(cms)
    await proxy.warm()
    delivery = cms.webhook(edit(cms, "p0", title="New"))
    assert (await proxy.deliver(delivery._replace(body=body))).status == 202
    assert (await proxy.get(P0)).field("title") == "New"


async def test_an_event_is_not_lost_if_strapi_fails_while_it_is_read(rig):
    cms = await rig.cms("strapi", blog())
    proxy = await rig.proxy(cms)
    await proxy.warm()
    cms.fail(500)
    await proxy.unpublish(cms, "a0")
    assert (await proxy.get("contents/cms:author:a0")).status == 404
    assert (await proxy.list("contentType=post")).is_stale


async def test_unpublishing_one_locale_keeps_the_others_while_strapi_is_down(rig):
    cms = await rig.cms("strapi", translated(1, ("en", "es")))
    proxy = await rig.proxy(cms)
    await proxy.warm()
    cms.fail(500)
    await proxy.deliver(cms.event("entry.unpublish", "post", cms.records["p0"]["rows"][1]))
    reply = await proxy.get(P0)
    assert reply.is_stale
    assert (reply.field("title"), reply.field("title", "es")) == ("Post 0", None)
