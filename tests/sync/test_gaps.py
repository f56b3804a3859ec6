"""Every answer that may lack what could not be read says so, however it came to need that."""

import asyncio

import pytest

from tests.sources.wordpress.magazine import Magazine
from tests.support.sites import blog, our_id

WARNING = "X-Query-Warning"


@pytest.fixture(autouse=True)
def _no_pause_between_attempts(monkeypatch):
    monkeypatch.setattr("proxy.sources.upstream.FIRST_BACKOFF", 0)


@pytest.mark.parametrize(
    "target",
    [
        "project",
        "project/types.ts",
        "project/export",
        "contents?contentType=post&fields.author.title=Author%201",
        "contents?contentType=post&includeRelatedContent=1",
    ],
)
async def test_a_type_that_could_not_be_discovered(rig, target):
    cms = await rig.cms("wordpress", blog())
    cms.fail(403, matches=lambda call: "search" in call)
    proxy = await rig.proxy(cms)
    assert "author" in (await proxy.get(target)).headers[WARNING]
    assert WARNING not in (await proxy.list("contentType=post")).headers


async def test_an_export_that_lacks_a_content(rig):
    cms = await rig.cms("wordpress", blog())
    cms.poison = {'"post-7"'}
    reply = await (await rig.proxy(cms)).get("project/export")
    assert our_id(cms, "p7") in reply.headers[WARNING]


@pytest.mark.parametrize("kind", ["wordpress", "strapi", "flotiq"])
@pytest.mark.parametrize("is_warm", [False, True])
async def test_a_filter_through_a_content_that_cannot_be_read(rig, kind, is_warm):
    cms = await rig.cms(kind, blog(30, authors=8))
    cms.poison = {'"Author 5"'}
    proxy = await rig.proxy(cms)
    if is_warm:
        await proxy.warm()
    reply = await proxy.list("contentType=post&fields.author.title=Author%205")
    assert our_id(cms, "a5", "author") in reply.headers[WARNING]


@pytest.mark.parametrize(
    ("name", "text", "size"), [("post", '"post-7"', 29), ("author", '"Author 5"', 7)]
)
async def test_a_row_that_was_lost_in_a_pass_over_several_types(rig, name, text, size):
    cms = await rig.cms("contentful", blog(30, authors=8))
    cms.poison = {text}
    first = await rig.proxy(cms)
    await first.warm()
    for proxy in (first, await rig.proxy(cms)):
        reply = await proxy.get(f"contents/size?contentType={name}")
        assert (reply.json, WARNING in reply.headers) == (size, True)


@pytest.mark.parametrize("kind", ["strapi", "contento", "core"])
async def test_a_gateways_404_is_not_the_vendors(rig, kind):
    cms = await rig.cms(kind, blog())
    if kind == "strapi":
        cms.types["team"]["kind"] = "singleType"
    proxy = await rig.proxy(cms, source={"detail": ["team"]} if kind == "core" else None)
    await proxy.get("project")
    cms.fail(404, body=b"404 page not found")
    key = next(entry.key for entry in cms.entries.values() if entry.type == "team")
    assert (await proxy.get(f"contents/{our_id(cms, key, 'team')}")).status == 502


async def test_a_refusal_of_the_first_page_is_not_an_empty_list(rig):
    cms = await rig.cms("wordpress", blog())
    proxy = await rig.proxy(cms)
    await proxy.get("project")
    cms.fail(400, body=b'{"code": "rest_post_invalid_page_number"}')
    assert (await proxy.list("contentType=post")).status == 502


async def test_a_failing_media_library_is_named(rig):
    cms = (await Magazine.of(rig)).cms
    cms.fail(403, matches=lambda call: "media" in call and "include" in call)
    reply = await (await rig.proxy(cms)).list("contentType=post")
    assert "/wp/v2/media" in reply.error["message"]


async def test_a_post_that_redirects_as_it_is_rendered_is_left_out_alone(rig):
    cms = await rig.cms("wordpress", blog(30))
    cms.poison, cms.poison_status = {'"post-7"'}, 302
    reply = await (await rig.proxy(cms)).get("contents/size?contentType=post")
    assert reply.json == 29
    assert our_id(cms, "p7") in reply.headers[WARNING]


@pytest.mark.parametrize("kind", ["wordpress", "strapi", "contentful"])
async def test_the_warning_lasts_until_a_content_is_back_in_its_list(rig, kind, monkeypatch):
    cms = await rig.cms(kind, blog(130))
    cms.poison = {'"post-77"'}
    proxy = await rig.proxy(cms)
    await proxy.warm()
    source, fetched, stored = proxy.inside.sources["cms"], asyncio.Event(), asyncio.Event()
    keep = source.syncer.sharing.keep

    async def keep_when_allowed(table, values, *stamp):
        if values.get(our_id(cms, "p77")):
            fetched.set()
            await stored.wait()
        return await keep(table, values, *stamp)

    monkeypatch.setattr(source.syncer.sharing, "keep", keep_when_allowed)
    cms.poison.clear()
    source.mirror.states["post"].suspects.add(our_id(cms, "p77"))
    polling = asyncio.ensure_future(source.poll(["post"]))
    await fetched.wait()
    lacking = await proxy.list("contentType=post&fields.rank=77")
    assert (lacking.json, "X-Query-Warning" in lacking.headers) == ([], True)
    stored.set()
    await polling
    assert (await proxy.list("contentType=post&fields.rank=77")).field("rank") == [77]
    assert our_id(cms, "p77") not in source.mirror.states.left_out
