"""WordPress's own API through the proxy: what is allowed, what is sent, and what comes back."""

from base64 import b64encode
from urllib.parse import parse_qsl, urlsplit

import aiohttp
import pytest
from aiohttp import web

from tests.sources.wordpress.magazine import Magazine
from tests.support.rig import Instance
from tests.support.sdks import CLIENTS, SITE_TOKEN

NATIVE = "/sources/cms/native"
API = f"{NATIVE}/wp-json"

ALLOWED = [
    *("", "/", "/wp/v2/posts", "/WP/V2/Posts/1", "/wp/v2/posts/", "/wp/v2/categories/2"),
    *("/wp/v2/media", "/wp/v2/users/1", "/wp/v2/types", "/wp/v2/taxonomies"),
    "/wp/v2/posts?status=publish&context=embed&acf_format=light&search=me&_locale=user&lang=en",
]
NOT_LISTED = ["/wp/v2/plugins", "/wp/v2/posts/1/x", "/wp/v2/posts/-1", "/oembed/1.0/proxy"]
REFUSED = {
    "_method": [f"/wp/v2/posts/1?{n}=DELETE" for n in ("_method", ".method", "+_method%00x[")],
    "rest_route": [f"?rest{each}route=/wp/v2/settings" for each in ("_", ".", "+", "[", "%5B")],
    "_envelope": ["/wp/v2/posts?_envelope", "/wp/v2/posts?.envelope[]=1"],
    "_jsonp": ["/wp/v2/posts?_jsonp=f"],
    "graphql": ["/wp/v2/posts?graphql&query={viewer{email}}"],
    "cms_proxy": ["/wp/v2/posts?cms.proxy=1"],
    "password": ["/wp/v2/posts/1?password=x", "/wp/v2/comments?password[a]=x"],
    "context": ["/wp/v2/posts?context=edit", "/wp/v2/users?context=view&%20context=edit"],
    "acf_format": ["/wp/v2/posts?acf.format=standard", "/wp/v2/posts?acf_format[a][b]=light"],
    "search": ["/wp/v2/Users?search=@", "/wp/v2/comments?search=10.0."],
    "who": ["/wp/v2/users?who=authors"],
    "roles": ["/wp/v2/users?roles[]=administrator"],
    "orderby": ["/wp/v2/users?orderby=email"],
    "author_email": ["/wp/v2/comments?author.email=a@example.test"],
    "users/me": ["/wp/v2/users/me", "/wp/v2/USERS/Me/"],
    "application-passwords": ["/wp/v2/users/1/application-passwords"],
    "settings": ["/wp/v2/settings"],
    "revisions": ["/wp/v2/posts/1/Revisions/2"],
    "autosaves": ["/wp/v2/posts/1/autosaves"],
    "batch": ["/batch/v1"],
}
DRAFTS = [
    *("status=draft", "status=any", "status", "status=", "status=publish,draft"),
    *("status=publish+draft", "status[]=publish&status[]=draft", "+status%00=draft"),
    *("status=draft&status=publish", "status[a][b]=future"),
]


def native_calls(cms):
    return [call for call in cms.calls if "cms_proxy=0" in call]


async def started(rig, site=None, **settings):
    """Its client sends the token as wpapi does."""
    site, source = site or await Magazine.of(rig), {"native": True, "poll": 0} | settings
    proxy = await rig.proxy(site.cms, source=source, clients=CLIENTS)
    login = {"Authorization": "Basic " + b64encode(f"site:{SITE_TOKEN}".encode()).decode()}
    session = await rig.enter_async_context(aiohttp.ClientSession(headers=login))
    return site, Instance(proxy.url, session)


async def test_read_routes_answer_as_wordpress_does(rig):
    site, proxy = await started(rig)
    direct = await rig.client(site.cms.url)
    for target in ALLOWED:
        ours, theirs = await proxy.get(API + target), await direct.get(f"/wp-json{target}")
        assert (ours.status, ours.body) == (200, theirs.body), target
        assert ours.headers.get("X-WP-Total") == theirs.headers.get("X-WP-Total")


async def test_other_routes_need_native_routes(rig):
    site, proxy = await started(rig, native_routes=["/wp-json/acme/*"])
    for target in NOT_LISTED:
        reply = await proxy.get(API + target)
        assert reply.status == 403, target
        assert "native_routes" in reply.json["message"]
    assert native_calls(site.cms) == []
    assert (await proxy.get(f"{API}/acme/v1/hours")).json["code"] == "rest_no_route"


@pytest.mark.parametrize("preview", [False, True])
async def test_each_refusal_names_its_cause_whatever_native_routes_allows(rig, preview):
    site, proxy = await started(rig, preview=preview, native_routes=["/*"])
    cases = [(cause, API + target) for cause, targets in REFUSED.items() for target in targets]
    cases += [("/wp-json", f"{NATIVE}/{path}") for path in ("wp-cron.php", "index.php/wp-json")]
    cases += [("preview", f"{API}/wp/v2/posts?{query}") for query in DRAFTS if not preview]
    for cause, target in cases:
        reply = await proxy.get(target)
        assert reply.status == 403, target
        assert (reply.json["code"], reply.json["data"]) == ("FORBIDDEN", {"status": 403})
        assert cause in reply.json["message"], target
    assert (await proxy.get(f"{API}/wp/v2/users/me%0A")).status in (400, 403)
    assert native_calls(site.cms) == []


async def test_the_call_needs_no_permalinks_and_sets_the_format_of_custom_fields(rig):
    site, proxy = await started(rig)
    await proxy.get(f"{API}/wp/v2/posts?search=a%26_method%3DPOST%3Bb")
    [call] = map(urlsplit, native_calls(site.cms))
    assert call.path == "/index.php"
    assert parse_qsl(call.query) == [
        *(("rest_route", "/wp/v2/posts"), ("cms_proxy", "0"), ("acf_format", "light")),
        ("search", "a&_method=POST;b"),
    ]


async def test_a_preview_logs_in_only_for_posts_terms_and_files(rig):
    site, proxy = await started(rig, preview=True, native_routes=["/wp-json/acme/*"])
    logged_in = []
    site.cms.refuse = lambda request: logged_in.append(
        "Authorization" in request.headers and "cms_proxy=0" in request.raw_path
    )
    for route, expected in {
        **dict.fromkeys(("wp/v2/posts?status=draft", "wp/v2/media", "wp/v2/categories"), True),
        **dict.fromkeys(("wp/v2/Users", "wp/v2/comments", "wp/v2/search", "", "acme/1"), False),
    }.items():
        logged_in.clear()
        assert (await proxy.get(f"{API}/{route}")).status in (200, 404)
        assert any(logged_in) == expected, route
    reply = await proxy.get(f"{API}/wp/v2/posts?categories_exclude=1&export=users")
    assert (reply.status, "export" in reply.json["message"]) == (403, True)


async def test_a_refusal_of_a_draft_is_passed_on_and_one_of_our_login_is_not(rig):
    site, public = await started(rig)
    _, preview = await started(rig, site, preview=True)
    site.change("post", 1, status="draft")
    site.change("post", 2, status="draft")
    reply = await public.get(f"{API}/wp/v2/posts/1")
    assert (reply.status, reply.json["code"]) == (401, "rest_forbidden")
    assert (await preview.get(f"{API}/wp/v2/posts/1")).json["status"] == "draft"

    site.cms.token = "editor:another password"
    for target in ("posts/2", "posts?status=draft"):
        reply = await preview.get(f"{API}/wp/v2/{target}")
        assert (reply.status, reply.json["data"]) == (502, {"status": 502})
    site.cms.fail(401, body=b'{"code": "rest_login_required"}')
    assert (await public.get(f"{API}/wp/v2/posts/3")).status == 502


async def test_links_to_other_pages_are_the_client_s_own_url(rig):
    _, proxy = await started(rig)
    query = "include=1,2,3,4,5&page=2&per_page=2&_embed"
    reply = await proxy.get(f"{API}/wp/v2/posts?{query}")
    start = f"<{proxy.url}{API}/wp/v2/posts?include=1%2C2%2C3%2C4%2C5&per_page=2&_embed=&page="
    assert reply.headers["Link"] == f'{start}1>; rel="prev", {start}3>; rel="next"'
    assert (reply.headers["X-WP-Total"], reply.headers["X-WP-TotalPages"]) == ("5", "3")


@pytest.fixture
async def wpgraphql(rig):
    """Its URL, and whether each call had a login."""
    logins = []

    async def answer(request):
        logins.append("Authorization" in request.headers)
        return web.json_response({"data": {"posts": None}})

    return str((await rig.raw_server(answer)).make_url("/graphql")), logins


NEVER = {
    "viewer": "{ me: viewer { name } }",
    "password": '{ posts(where: {password: "x"}) { nodes { id } } }',
    "user": '{ user(id: "a@example.test", idType: EMAIL) { name } }',
    "authorEmail": '{ comments(where: {authorEmail: "a@example.test"}) { nodes { id } } }',
    "search": '{ comments(where: {search: "10.0."}) { nodes { id } } }',
}
ONLY_IN_A_PREVIEW = {
    "asPreview": "query($p: Boolean = true) { post(id: 1, asPreview: $p) { id } }",
    "stati": "{ ...F } fragment F on RootQuery { posts(where: {stati: [PUBLISH, DRAFT]}) { x } }",
    "status": "{ posts(where: {status: PRIVATE}) { nodes { id } } }",
}
NOT_IN_A_PREVIEW = {
    "email": "{ posts { nodes { author { node { contact: email } } } } }",
    "users": "{ users { nodes { name } } }",
    "authorIp": "{ comments { nodes { authorIp } } }",
}
ALWAYS = (
    '{ post(id: 1, asPreview: false) { id } posts(where: {status: PUBLISH, search: "a"}) { x } }'
)


@pytest.mark.parametrize("preview", [False, True])
async def test_wpgraphql_shows_no_accounts_and_drafts_only_in_a_preview(rig, wpgraphql, preview):
    url, logins = wpgraphql
    _, proxy = await started(rig, native_graphql=True, graphql_url=url, preview=preview)
    refused, allowed = (ONLY_IN_A_PREVIEW, NOT_IN_A_PREVIEW)[:: -1 if preview else 1]

    def ask(query):
        return proxy.request("POST", f"{NATIVE}/graphql", json={"query": query})

    for cause, query in (NEVER | refused).items():
        reply = await ask(query)
        assert reply.status == 403, query
        assert cause in reply.json["errors"][0]["message"]
    assert logins == []
    for query in (ALWAYS, *allowed.values()):
        assert (await ask(query)).json == {"data": {"posts": None}}
    assert logins == [preview] * 4


async def test_wpgraphql_is_at_the_site_s_graphql_by_default(rig):
    site, proxy = await started(rig, native_graphql=True)
    await proxy.request("POST", f"{NATIVE}/graphql", json={"query": ALWAYS})
    assert "/graphql" in site.cms.calls
