import pytest

from tests.support.rig import ADMIN
from tests.support.sites import blog

CLIENTS = [
    {"token": "all-token"},
    {"token": "shop-token", "sources": ["shop"]},
    {"token": "draft-token", "sources": ["draft"]},
]


@pytest.fixture
async def sources(rig):
    cms = await rig.cms("kontent", blog(1, authors=1))
    return {"blog": cms, "shop": cms, "draft": cms.settings() | {"preview": True}}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def test_a_token_reads_its_own_sources_and_no_cached_answer_of_anothers(rig, sources):
    proxy = await rig.proxy(sources, clients=CLIENTS)
    expected = {
        "all-token": ["blog:p0", "shop:p0"],
        "shop-token": ["shop:p0"],
        "draft-token": ["draft:p0"],
    }
    for _ in range(3):
        for token, ids in expected.items():
            assert (await proxy.get("contents?contentType=post", **bearer(token))).ids == ids
        for headers in ({}, bearer("wrong"), {"Authorization": "Basic all-token"}):
            assert (await proxy.get("contents?contentType=post", **headers)).status == 401
    assert (await proxy.get("contents", **bearer("é"))).status == 401
    shop = bearer("shop-token")
    assert (await proxy.get("contents/blog:p0", **shop)).status == 404
    assert (await proxy.get("contents?source=blog", **shop)).json == []
    assert (await proxy.get("project", **shop)).json["id"] == "shop"
    assert (await proxy.get("/sources/blog/api/1.0/contents", **shop)).error["code"] == "FORBIDDEN"


async def test_a_public_proxy_keeps_previews_behind_their_token(rig, sources):
    proxy = await rig.proxy(sources, clients=CLIENTS, server={"public": True})
    for headers in ({}, bearer("any-placeholder")):
        assert (await proxy.get("contents?contentType=post", **headers)).ids == [
            "blog:p0",
            "shop:p0",
        ]
        assert (await proxy.get("/sources/draft/api/1.0/contents", **headers)).status == 401
    assert (await proxy.get("contents/draft:p0", **bearer("draft-token"))).status == 200


async def test_admin_routes_need_the_admin_token_and_are_off_without_one(rig, sources):
    guarded = await rig.proxy(sources, clients=CLIENTS)
    without = await rig.proxy(sources, server={"admin_token": None})
    routes = [
        ("GET", "/admin/status"),
        ("POST", "/admin/warm"),
        ("POST", "/admin/purge"),
        ("GET", "/metrics"),
    ]
    for method, path in routes:
        statuses = [
            (await guarded.request(method, path, headers=h)).status
            for h in ({}, bearer("all-token"), ADMIN)
        ]
        assert statuses == [401, 403, 200]
        assert (await without.request(method, path)).status == (200 if path == "/metrics" else 404)
    assert [(await proxy.get("/admin/")).status for proxy in (guarded, without)] == [200, 404]


async def test_only_the_consoles_own_files_are_served_and_only_with_an_admin_token_set(rig):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.proxy(cms)
    script = await proxy.get("/admin/static/main.js")
    assert script.headers["Content-Type"] == "text/javascript; charset=utf-8"
    unchanged = await proxy.get("/admin/static/main.js", If_None_Match=script.headers["ETag"])
    assert unchanged.status == 304
    for name in ("", "../console.py", "..%2Fconsole.py", "%2E%2E/static/main.js", "main.js/"):
        assert (await proxy.get(f"/admin/static/{name}")).status == 404
    without = await rig.proxy(cms, server={"admin_token": None})
    for path in ("/admin/", "/admin/static/main.js"):
        assert (await without.get(path)).status == 404
