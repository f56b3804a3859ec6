"""Core's own API through the proxy. It has no SDK."""

import re
from functools import partial

import pytest

from tests.support.native_site import PREFIX, NativeSite
from tests.support.rig import edit
from tests.support.sites import post

POSTS = "/api/v1/post"
VENDOR = "https://company.core.example"


@pytest.fixture
async def site(rig):
    return await NativeSite.start(rig, "core", traits={"per_page": 5})


def record(site, key):
    return f"{POSTS}/{site.cms.vendor_id('post', key).partition(':')[2]}"


async def test_pages_equal_the_vendors_but_link_to_the_proxy(rig, site):
    direct, base = await rig.client(site.cms.url), site.proxy.url + PREFIX
    url, sizes = base + POSTS, []
    while url:
        assert url.startswith(base)
        target = url.removeprefix(base)
        page = await site.get(target)
        theirs = await direct.get(target, Authorization=f"Bearer {site.cms.token}")
        assert page.body.decode() == theirs.body.decode().replace(VENDOR, base)
        url = page.json["next_page_url"]
        sizes.append(len(page.json["data"]))
    assert sizes == [5, 5, 2]


async def test_records_and_errors_are_the_vendors(site):
    assert (await site.get(record(site, "p1"))).json["payload"]["data"]["title"] == "Post 1"
    missing = await site.get(f"{POSTS}/999")
    assert (missing.status, missing.json) == (404, {"message": "Not found."})
    site.cms.fail(403, body=b'{"message": "Not yours."}')
    forbidden = await site.get(record(site, "p2"))
    assert (forbidden.status, forbidden.json) == (403, {"message": "Not yours."})
    site.cms.fail(401)
    assert (await site.get(record(site, "p3"))).status == 502


@pytest.mark.parametrize("native_routes", [[], ["/*"]])
async def test_only_reads_of_the_listed_types_arrive(rig, native_routes):
    site = await NativeSite.start(
        rig, "core", types=["post"], relations={}, native_routes=native_routes
    )
    bodies = await site.probe(
        4,
        paths=[POSTS, f"{POSTS}/1", f"{POSTS}/3", "/api/v1/author", "/api/v1/team/1"],
        words=["author", "user", "index.php", "2"],
        parameters=[
            *(f"page={number}" for number in range(8)),
            *("with=author", "include[]=author", "trashed=1", "_method=DELETE", "api_token=other"),
        ],
    )
    assert "Author" not in bodies
    assert "`types`" in bodies
    for arrival in site.arrivals:
        assert arrival.headers == {"authorization": f"Bearer {site.cms.token}"}
        assert re.fullmatch(POSTS + ("(/.+)?" if native_routes else r"(/\d+)?"), arrival.path)
        assert ".." not in arrival.path
        assert {name for name, _ in arrival.parameters} <= {"page"}


async def test_edits_show_in_the_answers_that_depend_on_them(site):
    def with_its_author(row):
        author = site.cms.records.get(f"author:{row.get('author')}")
        return row | {"author": author} if author else row

    site.cms.layout = with_its_author
    for target in (POSTS, record(site, "p11")):
        assert "Rye" not in await site.text(target)
    await site.edit("p11", title="Rye")
    await site.shows("Rye", POSTS, record(site, "p11"))
    await site.edit("a1", title="Miller")
    await site.shows("Miller", POSTS)
    await site.publish(post(50))
    await site.shows("Post 50", POSTS)


async def test_a_field_that_no_list_row_has_shows_after_ttl(rig, advance):
    site = await NativeSite.start(rig, "core", traits={"layout": lambda row: row | {"slug": None}})
    change = partial(edit, site.cms, "p1", slug="rye")
    await site.shows_after_ttl(advance, "rye", change, record(site, "p1"))
