"""Content Island's own API through the proxy."""

import re

import pytest

from tests.support.native_site import DRAFT, NativeSite
from tests.support.sdks import SITE_TOKEN
from tests.support.sites import our_id, post

SDK = "@content-island/api-client"
API = "/api/1.0"


@pytest.fixture
async def site(rig):
    return await NativeSite.start(rig, "content-island")


async def test_the_sdk_gives_the_same_results_as_direct(site):
    sdk = site.sdk(SDK, POST_ID=our_id(site.cms, "p1"))
    through = await sdk.through(site.proxy, "reads")
    assert SITE_TOKEN not in repr(site.arrivals)
    assert through == await sdk.direct("reads")
    assert list(map(len, through["pages"])) == [5, 5, 2]
    assert through["expanded"]["author"]["team"]["title"] == "Team"
    assert (through["byTitle"]["name"], len(through["ofTwoTypes"])) == ("Post 3", 4)
    assert (through["missing"], through["invalid"]) == (404, 400)


async def test_the_sdk_raises_our_errors(site):
    sdk = site.sdk(SDK, POST_ID=our_id(site.cms, "p1"))
    assert await sdk.through(site.proxy, "refusals") == {"write": 405}
    assert await sdk.through(site.proxy, "firstError", f"PREVIEW_{SITE_TOKEN}") == 401
    assert site.arrivals == []


async def test_only_reads_of_published_content_arrive(site):
    draft = our_id(site.cms, "p99")
    bodies = await site.probe(
        3,
        paths=[f"{API}/{end}" for end in ("contents", "content", "project", f"contents/{draft}")],
        words=["export", "size", "2.0", "users", draft],
        parameters=["contentType=post", f"id={draft}", "includeRelatedContent=all", "status=draft"],
        headers={"X-Metadata": "preview"},
    )
    assert DRAFT not in bodies
    for arrival in site.arrivals:
        assert arrival.headers == {"authorization": f"Bearer {site.cms.token}"}
        route = arrival.path.removeprefix(API)
        assert re.fullmatch(f"/(project|content|contents(/size|/(?i:{draft}))?)", route)


async def test_a_preview_source_shows_drafts(rig):
    site = await NativeSite.start(rig, "content-island", preview=True)
    assert DRAFT in await site.text(f"{API}/content?id={our_id(site.cms, 'p99')}")


async def test_the_headers_about_related_content_are_kept(site):
    for _ in ("fetched", "cached"):
        reply = await site.get(f"{API}/contents?contentType=post&includeRelatedContent=1")
        assert reply.headers["X-Related-Content-Resolved-Depth"] == "1"
        assert reply.headers["X-Related-Content-Partial"] == "true"


@pytest.mark.parametrize("id_prefix", ["", "site:"])
async def test_edits_show_in_the_answers_that_depend_on_them(rig, id_prefix):
    site = await NativeSite.start(rig, "content-island", id_prefix=id_prefix)
    key = our_id(site.cms, "p1")
    edited = [
        f"{API}/contents?contentType[in]=author,post&fields.title=Rye",
        f"{API}/contents?fields.title=Rye",
        f"{API}/content?id={key}",
        f"{API}/contents/{key}",
    ]
    expanded, size = f"{API}/content?id={key}&includeRelatedContent=2", f"{API}/contents/size"
    newest = f"{API}/content?contentType=post&sort=lastUpdate:desc"
    for target in (*edited, expanded):
        assert "Rye" not in await site.text(target)

    await site.edit("p1", title="Rye")
    await site.shows("Rye", *edited, expanded, newest)
    await site.edit("t0", title="Millers")
    await site.shows("Millers", expanded)
    assert await site.text(f"{size}?contentType=post") == "12"
    await site.publish(post(50))
    await site.shows("13", f"{size}?contentType=post")
    await site.shows("Post 50", newest)
