"""Contento's own API through the proxy."""

import re
from dataclasses import replace

import pytest

from proxy.demo.simulators.contento import EDITOR, SITE
from tests.support.native_site import DRAFT, NativeSite, name_in_php
from tests.support.sdks import SITE_TOKEN
from tests.support.sites import post

SDK = "@gocontento/client"
CONTENT = "/api/v1/content"


@pytest.fixture
async def site(rig):
    return await NativeSite.start(rig, "contento")


async def test_the_sdk_gives_the_same_results_as_direct_but_for_the_editors_address(site):
    sdk = site.sdk(SDK, SITE_ID=SITE)
    through = await sdk.through(site.proxy, "reads")
    assert SITE_TOKEN not in repr(site.arrivals)
    direct = repr(await sdk.direct("reads"))
    assert EDITOR["email"] in direct
    assert repr(through) == direct.replace(EDITOR["email"], "")
    assert list(map(len, through["pages"])) == [5, 5, 2]
    assert (through["bySlug"]["id"], len(through["ofTwoTypes"]["content"])) == ("c_p3", 4)
    assert through["missing"]


async def test_the_sdk_raises_our_errors_and_takes_none_for_a_content(site):
    sdk = site.sdk(SDK, SITE_ID=SITE)
    assert await sdk.through(site.proxy, "refusals") == {"route": True, "parameter": True}
    assert await sdk.through(site.proxy, "firstError", "wrong")
    assert site.arrivals == []
    site.cms.fail(403)
    assert await sdk.through(site.proxy, "firstError")


async def test_only_reads_of_the_sources_published_content_arrive(site):
    bodies = await site.probe(
        2,
        paths=[CONTENT, f"{CONTENT}/c_p1", f"{CONTENT}/c_p99"],
        words=["user", "sites", "preview", "v2"],
        parameters=[
            *("content_type=post", "slug[0]=post-99", "limit=50", "fields[content_links][a][b]=c"),
            *("preview=true", "is_Preview[]=1", "api_token=other", "api.token=other", "site=s_2"),
            *("_method=DELETE", ".method=DELETE", "%20_method=DELETE", "_method%00a=DELETE"),
        ],
        headers={"X-Contento-Preview": "true", "X-Contento-Site": "s_other"},
    )
    assert DRAFT not in bodies
    assert EDITOR["email"] not in bodies
    credentials = {"authorization": f"Bearer {site.cms.token}", "x-contento-site": SITE}
    for arrival in site.arrivals:
        assert arrival.headers == credentials
        assert re.fullmatch(rf"{CONTENT}(/\w+)?", arrival.path)
        names = {name_in_php(name) for name, _ in arrival.parameters}
        assert names <= {"content_type", "slug", "limit", "fields"}


async def test_a_preview_source_shows_drafts(rig):
    site = await NativeSite.start(rig, "contento", preview=True)
    assert DRAFT in await site.text(f"{CONTENT}/c_p99")


async def test_each_language_and_kind_of_paging_has_its_own_answer(site):
    site.cms.put(replace(post(1), translations={"es": {"title": "Centeno"}}))
    for _ in ("fetched", "cached"):
        assert (await site.get(CONTENT, {"X-CONTENTO-LANGUAGE": "es"})).json["id"] == "c_p1-es"
        numbered = await site.get(CONTENT, {"X-CONTENTO-SIMPLE-PAGINATION": "true"})
        assert numbered.json["meta"]["total"] == 16
        assert list((await site.get(CONTENT)).json["meta"]) == ["next_cursor"]
    assert site.calls_for(CONTENT) == 3


async def test_edits_show_in_the_answers_that_depend_on_them(site):
    entering, one = f"{CONTENT}?content_type=post&slug=rye", f"{CONTENT}/c_p1"
    for target in (entering, one):
        assert "Rye" not in await site.text(target)
    await site.proxy.publish(site.cms, "p1", slug="rye", title="Rye")
    await site.shows("Rye", entering, one)
    await site.proxy.publish(site.cms, "a1", title="Miller")
    await site.shows("Miller", entering, one)


async def test_a_users_new_name_shows_after_ttl(site, advance):
    def rename():
        site.cms.records["p1"]["en"]["author"]["name"] = "The baker"

    await site.shows_after_ttl(advance, "The baker", rename, f"{CONTENT}/c_p1")
