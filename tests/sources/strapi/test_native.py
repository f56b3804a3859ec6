"""Strapi's own API through the proxy: its routes, its guards, and what outdates an answer."""

from urllib.parse import unquote

import pytest
from aiohttp import web

from tests.sources.strapi.sites import media_event, row_of
from tests.support.rig import eventually
from tests.support.sdks import CLIENTS, SITE_TOKEN
from tests.support.sites import blog

USER = {"type": "relation", "relation": "oneToOne", "target": "plugin::users-permissions.user"}
TOKEN = {"Authorization": f"Bearer {SITE_TOKEN}"}


def relation(target, **more):
    uid = f"api::{target}.{target}"
    return {"type": "relation", "relation": "oneToMany", "target": uid} | more


class Site:
    """Posts, authors with an account and no drafts, teams, and a single type."""

    def __init__(self, cms, proxy):
        self.cms, self.proxy = cms, proxy

    async def get(self, target):
        return await self.proxy.get(f"/sources/cms/native{target}", **TOKEN)

    def calls_for(self, target):
        return [unquote(each) for each in self.cms.calls].count(target)

    async def refusal(self, target):
        reply = await self.get(target)
        assert (reply.status, self.calls_for(unquote(target))) == (403, 0), target
        return reply.error["message"]

    async def passes(self, target):
        await self.get(target)
        return self.calls_for(target) == 1

    async def outdated_by(self, change, *targets):
        for target in targets:
            assert (await self.get(target)).status in (200, 404), target
        self.cms.calls.clear()
        await change
        for target in targets:
            await self.get(target)
        return [target for target in targets if self.calls_for(target)]

    async def graphql(self, query, **variables):
        body = {"query": query, "variables": variables}
        target = "/sources/cms/native/graphql"
        return await self.proxy.request("POST", target, json=body, headers=TOKEN)


@pytest.fixture
async def cms(rig):
    cms = await rig.cms("strapi", blog(4))
    cms.components |= {
        "shared.quote": {"attributes": {"by": relation("author")}},
        "shared.credit": {"attributes": {"user": USER}},
    }
    cms.types["post"]["attributes"] |= {
        "cover": {"type": "media"},
        "related": relation("post"),
        "note": {"type": "string", "private": True},
        "reviewer": USER | {"private": True},
        "sections": {"type": "dynamiczone", "components": list(cms.components)},
    }
    cms.types["author"]["draftAndPublish"] = False
    cms.types["author"]["attributes"] |= {
        "account": USER,
        "posts": relation("post", mappedBy="author"),
        "likes": {"type": "relation", "relation": "morphToMany"},
    }
    cms.types["home"] = cms.types["team"] | {
        "kind": "singleType",
        "singularName": "home",
        "populateCreatorFields": True,
    }
    return cms


@pytest.fixture
def start(rig, cms):
    async def start(**source):
        proxy = await rig.proxy(cms, source={"native": True} | source, clients=CLIENTS)
        await proxy.warm()
        return Site(cms, proxy)

    return start


async def test_only_the_read_routes_of_contents_files_and_locales_pass(start):
    site = await start()
    for path in ("posts", "posts/p1", "home", "upload/files/page", "upload/files/7"):
        assert await site.passes(f"/api/{path}"), path
    assert (await site.get("/api/i18n/locales")).json[0]["code"] == "en"
    assert (await site.get("/api/posts/p1")).json["data"]["title"] == "Post 1"
    for path in ("/posts", "/api", "/api/post", "/api/home/1", "/api/posts/p1/x", "/api/upload"):
        assert "native_routes" in await site.refusal(path)


async def test_clients_ask_with_the_sources_prefix(rig):
    cms = await rig.cms("strapi", blog(1), prefix="/cms/v2")
    source = {"native": True, "api_prefix": "/cms/v2"}
    site = Site(cms, await rig.proxy(cms, source=source, clients=CLIENTS))
    assert (await site.get("/cms/v2/posts/p0")).json["data"]["title"] == "Post 0"
    assert "native_routes" in await site.refusal("/api/posts")


async def test_the_guard_holds_for_added_routes(start):
    site = await start(native_routes=["/*"], graphql_url="http://127.0.0.1:1/api/ask")
    for target in ("/api/menus/main?locale=en", "/api/posts/by/slug?populate=author"):
        assert await site.passes(target), target
    for target in (
        *("/api/users", "/API/Users/me", "/api/auth/github/callback", "/api/connect/github"),
        *("/api/users-permissions/roles", "/admin/init", "/content-manager/init"),
        *("/api/ask?query={me{id}}", "/api/menus?status=draft", "/api/menus?populate=account"),
        *("/api/menus?populate=*", "/api/AUTHORS/by/slug?populate=*", "/api/upload/x?where[id]=1"),
    ):
        assert await site.refusal(target)


ORDINARY = (
    "posts?status=published&locale=en&pagination[page]=2&pagination[pageSize]=2&_q=rye&t=17",
    "posts?populate=*",
    "posts?populate[0]=author.team&populate[1]=cover&populate[2]=localizations",
    "posts?populate[author][populate][posts][populate][related][count]=true",
    "posts?populate[author][fields][0]=title&populate[author][sort]=title:desc",
    "posts?populate[cover][fields][0]=url&filters[cover][mime][$startsWith]=image",
    "posts?populate[sections][on][shared.quote][populate]=*",
    "posts?populate[related][filters][title][$containsi]=a&populate[related][status]=published",
    "posts?filters[$or][0][author][title][$contains]=a&filters[$or][1][slug][$in][0]=account",
    "posts?filters[related][title][$contains]=a&fields=*",
    "posts?sort[0]=author.title:desc&sort[1]=title",
    "posts?filters[newField][$eq]=1",
    "authors?populate[posts][filters][title][$contains]=a",
    "authors?filters[posts][slug][$eq]=post-1",
    "teams?pLevel=3",
    "upload/files?filters[mime][$contains]=image&sort=name:asc",
)
REFUSED = {
    "preview = true": (
        *("posts?status=draft", "posts?status", "posts?status=", "posts?status=Published"),
        *("posts?status[]=published", "posts?status=published&status=published"),
        *("posts?%73tatus=draft", "posts?status%5B0%5D=published", "home?status=draft"),
        *("posts?publicationFilter=modified", "posts?hasPublishedVersion=false"),
        "posts?populate[related][status]=draft",
    ),
    "name[key]": ("posts?[status]=draft", "posts?populate.author=1", "posts?populate[a]b[c]=1"),
    "could lead to users": (
        *("authors?populate=*", "authors?populate=account", "authors?populate[]=team,%20account"),
        *("posts?populate=author.account", "posts?populate[author][populate]=*", "home?populate=*"),
        "posts?populate[author][populate][account][count]=true",
        "posts?populate[related][filters][author][account][email][$startsWith]=a",
        "posts?populate[sections][populate]=*",
        "posts?populate[sections][on][shared.credit][populate][0]=user",
        *("posts?filters[$not][author][account][id]=1", "posts?filters[createdBy][email]=a"),
        *("posts?sort=title,author.account.email:desc", "authors?sort[account][email]=asc"),
        *("posts?sort=author:account.email", "authors?fields=account", "authors?populate=likes"),
        *("posts?pLevel=5", "upload/files?filters[createdBy][id]=1"),
    ),
    "would show drafts": (
        *("upload/files?populate=*", "upload/files/1?populate=related"),
        *("posts?populate[cover][populate]=*", "posts?populate=cover.related"),
    ),
    "letter by letter": (
        "authors?filters[posts][title][$startsWith]=a",
        "posts?filters[author][posts][related][title][$eqi]=a",
        "posts?filters[localizations][title][$gt]=a",
    ),
    "is private": ("posts?filters[note][$contains]=a", "posts?populate=reviewer"),
    "database": ("posts?lookup[publishedAt][$null]=true", "upload/files?filter[id]=1"),
    "knows no": (
        *("posts?populate=newLink", "posts?filters[newLink][email]=a"),
        *("authors?sort=account[email]", "authors?filters[account.email]=a"),
        "posts?populate[sections][on][plugin::users-permissions.user]=true",
    ),
}


async def test_what_sites_commonly_ask_passes(start, cms):
    site = await start()
    cms.middleware = lambda query, route: {"data": []}
    assert [each for each in ORDINARY if not await site.passes(f"/api/{each}")] == []


async def test_a_refusal_names_its_cause(start):
    site = await start()
    for cause, targets in REFUSED.items():
        for target in targets:
            assert cause in await site.refusal(f"/api/{target}"), target


async def test_a_preview_source_shows_drafts_and_still_no_users(start):
    site = await start(preview=True)
    assert await site.passes("/api/posts?status=draft&publicationFilter=modified")
    assert await site.passes("/api/authors?filters[posts][title][$startsWith]=a")
    assert "users" in await site.refusal("/api/authors?status=draft&populate=*")


async def test_errors_have_strapis_form_and_only_its_401_is_a_failure(start, cms):
    site = await start()
    body = (await site.get("/api/users")).json
    assert (body["data"], body["error"]["status"]) == (None, 403)
    assert body["error"]["name"] == "ForbiddenError"
    assert (await site.get("/api/posts?sort=nope")).error["message"] == "Invalid key nope"
    cms.forbidden.add("teams")
    reply = await site.get("/api/teams")
    assert (reply.status, reply.error["message"]) == (403, "Forbidden")
    cms.token = "another"
    reply = await site.get("/api/posts")
    assert (reply.status, reply.error["details"]) == (502, {"code": "UPSTREAM_ERROR"})


async def test_a_linked_type_that_the_token_may_not_read_spoils_no_answer(rig, cms):
    cms.forbidden.add("authors")
    site = Site(cms, await rig.proxy(cms, source={"native": True}, clients=CLIENTS))
    for title in ("New", "Newer"):
        await site.proxy.publish(cms, "p0", title=title)
        reply = await site.get("/api/posts/p0?populate=*")
        assert (reply.json["data"]["title"], reply.is_stale) == (title, False)
        assert "author" not in reply.json["data"]


async def test_a_change_outdates_the_answers_that_cross_its_type(start, cms):
    site = await start()
    of_teams = [
        *("/api/teams", "/api/teams/t9", "/api/posts?populate=author.team"),
        "/api/posts/p1?populate[author][populate][team][count]=true",
        "/api/posts?filters[author][team][title][$eq]=None",
        # Whatever the site does with these, and whatever is in the library.
        *("/api/posts?custom=1", "/api/upload/files"),
    ]
    others = ["/api/posts?populate=cover", "/api/posts/p1", "/api/posts/p2", "/api/home"]
    change = site.proxy.publish(cms, "t0", title="New")
    assert await site.outdated_by(change, *of_teams, *others) == of_teams
    change = site.proxy.publish(cms, "p1", title="New")
    assert await site.outdated_by(change, "/api/teams", *others) == others[:2]
    change = site.proxy.deliver(media_event(cms, "media.update", {"id": 1}))
    assert others[0] in await site.outdated_by(change, *others)


async def test_what_a_middleware_adds_counts_too(start, cms):
    def middleware(query, route):
        body = route(query | {"populate": "team"} if query.get("_q") == "team" else query)
        if query.get("_q") == "news":
            body["data"][0]["news"] = [row_of(cms, "t0")]
        return body

    site = await start()
    cms.middleware = middleware
    targets = ["/api/authors/a0?_q=team", "/api/posts?_q=news", "/api/posts?_q=plain"]
    await site.outdated_by(site.proxy.publish(cms, "t0", title="New"), *targets)
    assert (await site.get(targets[0])).json["data"]["team"]["title"] == "New"
    assert [site.calls_for(each) for each in targets] == [1, 1, 0]


@pytest.mark.parametrize(
    ("source", "unchecked", "checked"),
    [
        ({}, "authors?filters[posts][slug][$eq]=x", "posts?filters[author][title][$eq]=x"),
        ({}, "upload/files", "posts?populate=cover"),
        ({"preview": True}, "posts", "posts?status=draft"),
    ],
)
async def test_what_no_check_sees_is_fetched_again_after_ttl(
    start, cms, advance, source, unchecked, checked
):
    for record in cms.records.values():
        record["rows"][0] |= {"posts": []} if record["type"] == "author" else {}
    site = await start(ttl=100, reread=3600, **source)
    targets = [f"/api/{unchecked}", f"/api/{checked}"]

    async def is_confirmed():
        await site.proxy.get("contents", **TOKEN)
        collections = (await site.proxy.status())["collections"]
        return {each["state"] for each in collections} == {"confirmed"}

    async def outlive_ttl():
        advance(101)
        await eventually(is_confirmed)

    assert await site.outdated_by(outlive_ttl(), *targets) == targets[:1]


async def test_a_schema_from_before_native_was_on_lets_no_user_through(rig, cms, start, advance):
    await (await rig.proxy(cms)).warm()
    site = await start()
    for target in ("authors?populate=*", "authors?populate=account", "home?populate=*"):
        assert await site.refusal(f"/api/{target}")
    assert await site.passes("/api/posts?populate=author")
    advance(61)
    assert await site.passes("/api/posts?populate=*")


async def test_a_new_relation_is_discovered_before_it_is_judged(start, cms, advance):
    site = await start()
    cms.types["team"]["attributes"] |= {"lead": relation("author"), "owner": USER}
    advance(61)
    assert "users" in await site.refusal("/api/teams?populate=owner")
    assert await site.passes("/api/teams?populate=lead")


ORDINARY_GRAPHQL = (
    '{ posts(status: PUBLISHED, sort: ["author.title:asc"]) { title cover { url } } }',
    '{ posts(filters: {or: [{author: {title: {contains: "account"}}}]}) { related { title } } }',
    "{ posts { cover { url } related { ... on Post { title } } } }",
    "{ posts_connection { nodes { related_connection { nodes { title } } } pageInfo { total } } }",
    "{ i18NLocales { code } search { hits { title } } __schema { types { name } } }",
    "query ($s: PublicationStatus) { authors(status: $s) { account: title posts { title } } }",
    '{ authors(filters: {posts: {slug: {eq: "a"}}}) { title } }',
)
REFUSED_GRAPHQL = (
    *("{ me { email } }", "{ a: usersPermissionsUsers_connection { nodes { email } } }"),
    *("{ posts(status: DRAFT) { title } }", "{ posts(status: null) { title } }"),
    "query ($s: PublicationStatus = DRAFT) { posts(status: $s) { title } }",
    "query ($draft: PublicationStatus) { posts(status: $draft) { title } }",
    "{ posts(publicationFilter: MODIFIED) { title } }",
    "{ posts { author { ...A } } } fragment A on Author { title: account { email } }",
    "{ authors_connection { nodes { account { email } } } }",
    "{ posts { newLink { email } } }",
    "{ posts { cover { related { __typename } } } }",
    "{ custom { account_connection { nodes { email } } } }",
    '{ posts(filters: {not: {author: {account: {email: {startsWith: "a"}}}}}) { title } }',
    '{ authors(sort: "account.email") { title } }',
    '{ authors(filters: {posts: {title: {startsWith: "a"}}}) { title } }',
    "{ posts { cover { related { ... on Post { title } } } } }",
    "{ uploadFiles { related { ... on Post { title } } } }",
)


async def test_graphql_is_guarded_alike(rig, start):
    arrivals = []

    async def answer(request):
        arrivals.append((await request.json())["query"])
        return web.json_response({"data": {}})

    url = str((await rig.raw_server(answer)).make_url("/graphql"))
    site = await start(native_graphql=True, graphql_url=url)
    for query in REFUSED_GRAPHQL:
        assert (await site.graphql(query, draft="DRAFT")).status == 403, query
    for query in ORDINARY_GRAPHQL:
        assert (await site.graphql(query)).status == 200, query
    assert arrivals == list(ORDINARY_GRAPHQL)

    preview = await start(native_graphql=True, graphql_url=url, preview=True)
    assert (await preview.graphql("{ posts(status: DRAFT) { title } }")).status == 200
    assert (await preview.graphql("{ authors { account { email } } }")).status == 403
