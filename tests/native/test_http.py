"""Tokens, methods, paths, headers and settings of the vendors' own APIs."""

import pytest

from proxy.config.loading import from_data
from proxy.config.problems import ConfigError
from proxy.sources.registry import KINDS
from tests.support.native import MARK, POSTS, marked_calls, native_proxy
from tests.support.sites import blog

URL = f"{POSTS}?{MARK}1"
CLIENTS = [{"token": "site-token"}, {"token": "other-token", "sources": []}]


async def test_a_token_is_taken_where_the_sdk_puts_it_and_goes_no_further(rig, caplog):
    caplog.set_level("INFO")
    cms, proxy = await native_proxy(rig, clients=CLIENTS, server={"access_log": True})
    for _ in range(3):
        accepted = [
            await proxy.get(URL, Authorization="bEARER site-token"),
            await proxy.get(URL, X_Auth_Token="site-token"),
            await proxy.get(f"{URL}&auth_token=site-token"),
        ]
        refused = [
            await proxy.get(URL),
            await proxy.get(URL, X_Auth_Token=cms.token),
            await proxy.get(URL, X_Auth_Token="other-token"),
        ]
        assert [each.status for each in accepted + refused] == [200, 200, 200, 401, 401, 403]
    assert accepted[0].headers["Cache-Control"].startswith("private")
    assert marked_calls(cms) == 1
    assert "site-token" not in str([*cms.calls, *map(vars, caplog.records)])


@pytest.mark.parametrize(
    "path",
    [
        "api/v1/feed/../internal/contenttype",
        "api/v1/feed/%2e%2E/internal",
        "api/v1/feed/..;/internal",
        "api/v1/feed/a%2fb",
        "api/v1/feed/%252e%252e",
        "api/v1/feed/a%5c..",
        "api/v1/feed/a%3fb",
        "api/v1/feed/a%00",
        "api/v1/feed//a",
        "/127.0.0.1/api/v1/feed/a",
        "api/v1/feeds",
        "api/v1/content/_webhooks",
        "api/v1/content/post/p1/publish",
        "",
    ],
)
async def test_no_spelling_leaves_the_allowed_routes(rig, path):
    cms, proxy = await native_proxy(rig, source={"native_routes": ["/api/v1/feed/*"]})
    reply = await proxy.get(f"/sources/cms/native/{path}?{MARK}1")
    assert (reply.status, marked_calls(cms)) == (403, 0)
    assert "native_routes" in reply.json["message"]


@pytest.mark.parametrize("path", ["%67raphql", "GraphQL/", "v2/graphql"])
async def test_no_pattern_opens_a_way_round_the_graphql_guard(rig, path):
    cms = await rig.cms("content-island", blog())
    _, proxy = await native_proxy(rig, cms, {"native_routes": ["/*"]})
    reply = await proxy.get(f"/sources/cms/native/{path}?{MARK}1")
    assert (reply.status, marked_calls(cms)) == (403, 0)


async def test_bad_requests_are_refused_by_name_and_counted(rig):
    cms, proxy = await native_proxy(rig)
    counted = (await proxy.status())["native"]
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        assert (await proxy.request(method, URL)).status == 405
    assert "900 parameters" in (await proxy.get(URL + "&a" * 900)).json["message"]
    assert "UTF-8" in (await proxy.get(URL + "&a=%ff")).json["message"]
    assert "Host" in (await proxy.get(URL, Host='a"b')).json["message"]
    assert marked_calls(cms) == 0

    for _ in range(5):
        await proxy.get(URL)
    counts = (await proxy.status())["native"]
    added = {key: counts[key] - counted[key] for key in counts}
    assert added == {"hit": 4, "miss": 1, "stale": 0, "refused": 7, "failed": 0}


async def test_repeats_take_the_fast_path_with_etags_and_gzip(rig):
    cms, proxy = await native_proxy(rig)
    series = 'cms_proxy_client_requests_total{client="public",fast_path="true",status="200"}'
    before = await proxy.metric(series)
    replies = [await proxy.get(f"{URL}&_={number}") for number in range(5)]
    assert await proxy.metric(series) - before == 3
    assert {each.headers["Content-Encoding"] for each in replies} == {"gzip"}

    etag = replies[0].headers["ETag"]
    assert [(await proxy.get(URL, If_None_Match=etag)).status for _ in range(3)] == [304] * 3
    assert (await proxy.request("HEAD", URL)).body == b""
    assert marked_calls(cms) == 1
    await proxy.publish(cms, "p1", title="New")
    assert (await proxy.get(URL, If_None_Match=etag)).status == 200


@pytest.mark.parametrize("public_url", ["", "https://example.com/cms/"])
async def test_links_point_where_the_client_reached_the_proxy(rig, public_url):
    cms = await rig.cms("core", blog(150))
    _, proxy = await native_proxy(rig, cms, server={"public_url": public_url})
    path = "/sources/cms/native/api/v1/post"
    asked = {
        "http://a.example": {"Host": "a.example"},
        "http://b.example:81": {"Host": "b.example:81"},
        "https://a.example": {"Host": "a.example", "X_Forwarded_Proto": "https"},
    }
    for address, headers in [*asked.items()] * 3:
        link = (await proxy.get(path, **headers)).json["next_page_url"]
        assert link == f"{public_url.rstrip('/') or address}{path}?page=2"


async def test_only_a_named_origin_may_send_credentials(rig):
    _, proxy = await native_proxy(rig, server={"cors_origins": ["https://a.example", "*"]})
    asking = {"Origin": "https://a.example", "Access-Control-Request-Headers": "x-auth-token"}
    preflight = (await proxy.request("OPTIONS", URL, headers=asking)).headers
    assert preflight["Access-Control-Allow-Headers"] == "x-auth-token"
    for headers in (preflight, (await proxy.get(URL, Origin="https://a.example")).headers):
        assert headers["Access-Control-Allow-Origin"] == "https://a.example"
        assert headers["Access-Control-Allow-Credentials"] == "true"
        assert {"Origin", "X-Auth-Token"} <= set(headers["Vary"].split(", "))
    other = (await proxy.get(URL, Origin="https://b.example")).headers
    assert other["Access-Control-Allow-Origin"] == "*"
    assert "Access-Control-Allow-Credentials" not in other


async def test_a_vendors_path_at_the_wrong_address_says_what_to_set(rig):
    proxy = await rig.proxy(await rig.cms("flotiq", blog()))
    for path in (
        "/wp-json/wp/v2/posts",
        "/?rest_route=/wp/v2/posts",
        "/api/articles",
        "/spaces/a/environments/master/entries",
        "/975bf280-fd91-488c-994c-2f04416e5ee3/items",
        "/api/v1/content/post",
        "/sources/cms/api/v1/content/post",
        POSTS,
    ):
        reply = await proxy.get(path)
        assert (reply.status, b"native = true" in reply.body) == (404, True), path
    for path in ("/graphql", "/sources/cms/native/graphql"):
        assert b"native_graphql = true" in (await proxy.request("POST", path)).body
    for path in ("/nothing", "/api/1.0/contentz"):
        assert b"native" not in (await proxy.get(path)).body


@pytest.mark.parametrize(
    ("source", "key"),
    [
        ({"native": True, "types": ["post"]}, "native"),
        ({"native_graphql": True, "types": ["post"]}, "native_graphql"),
        ({"native_routes": ["/wp-json/a/*"]}, "native_routes"),
        ({"native": True, "native_routes": ["https://a.example/*"]}, "native_routes"),
        ({"native_graphql": True, "graphql_url": "/graphql"}, "graphql_url"),
        ({"kind": "flotiq", "token": "a", "native_graphql": True}, "native_graphql"),
    ],
)
def test_settings_that_cannot_work_are_refused(source, key):
    table = {"kind": "wordpress", "base_url": "http://127.0.0.1:1"} | source
    with pytest.raises(ConfigError, match=rf"sources\.cms\.{key}\b"):
        from_data({"server": {"public": True}, "sources": {"cms": table}}, KINDS)
