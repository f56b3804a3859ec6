"""What all vendors' GraphQL APIs share."""

import json
from urllib.parse import urlencode

import pytest
from aiohttp import web

from proxy.native.graphql_documents import read_document
from tests.support.sites import blog

URL = "/sources/cms/native/graphql"
QUERY = "query Posts($n: Int) { posts(limit: $n) { title } }"


class Endpoint:
    async def start(self, rig):
        self.seen, self.answer = [], {"data": {"posts": [{"title": "Old"}]}}
        url = str((await rig.raw_server(self._handle)).make_url("/v1"))
        self.cms = await rig.cms("contentful", blog())
        self.proxy = await rig.proxy(self.cms, source={"native_graphql": True, "graphql_url": url})
        return self

    async def post(self, body, **headers):
        data = body if isinstance(body, bytes) else json.dumps(body)
        return await self.proxy.request("POST", URL, data=data, headers=headers)

    async def _handle(self, request):
        self.seen.append((request.method, request.path_qs, request.headers, await request.json()))
        return web.json_response(self.answer)


@pytest.fixture
async def graphql(rig):
    return await Endpoint().start(rig)


async def test_a_query_is_kept_by_its_text_name_and_variables(graphql):
    asked = {"query": QUERY, "operationName": "Posts", "variables": {"n": 1, "m": 2}}
    replies = [
        await graphql.post(asked, Cookie="a=b"),
        await graphql.post(asked | {"variables": {"m": 2, "n": 1}, "extensions": {"client": "a"}}),
        await graphql.proxy.get(
            f"{URL}?{urlencode(asked | {'variables': json.dumps({'n': 1, 'm': 2})})}"
        ),
    ]
    assert [each.json for each in replies] == [graphql.answer] * 3
    [(method, path, headers, body)] = graphql.seen
    assert (method, path, body) == ("POST", "/v1", asked)
    assert (headers["Authorization"], headers.get("Cookie")) == (
        f"Bearer {graphql.cms.token}",
        None,
    )

    await graphql.post(asked | {"variables": {"n": 2}})
    await graphql.post(QUERY.encode(), **{"Content-Type": "application/graphql"})
    assert len(graphql.seen) == 3
    graphql.answer = {"data": {"posts": [{"title": "New"}]}}
    await graphql.proxy.publish(graphql.cms, "a1", title="New")
    assert (await graphql.post(asked)).json == graphql.answer


async def test_an_answer_with_errors_is_not_kept(graphql):
    good, graphql.answer = graphql.answer, {"data": None, "errors": [{"message": "Failed"}]}
    assert (await graphql.post({"query": QUERY})).json == graphql.answer
    graphql.answer = good
    assert (await graphql.post({"query": QUERY})).json == good


def fragments(count, uses):
    inner = (f"fragment F{n} on T {{ a {{ {f'...F{n + 1} ' * uses}}} }}" for n in range(count))
    return f"{{ ...F0 }} {' '.join(inner)} fragment F{count} on T {{ a }}"


def nested(depth):
    return [nested(depth - 1)] if depth else 1


REFUSED = [
    ({"query": "mutation { a }"}, 403, "mutation"),
    ({"query": "query A { a } #\rmutation B { b }", "operationName": "A"}, 403, "mutation"),
    ({"query": "subscription { a }"}, 403, "subscription"),
    ([{"query": QUERY}], 403, "batches"),
    ({"query": QUERY, "queryId": "1"}, 403, "Persisted"),
    ({"query": QUERY, "extensions": {"persistedQuery": {}}}, 403, "Persisted"),
    ({"query": QUERY, "extensions": '{"persistedQuery": {}}'}, 403, "Persisted"),
    ({"query": QUERY, "_method": "PUT"}, 400, "_method"),
    ({"query": "type A { a: Int }"}, 400, "only queries"),
    ({"query": "fragment A on T { a }"}, 400, "no query"),
    ({"query": "{ a"}, 400, "line 1"),
    ({"query": "{ a } #\x0c mutation { b }"}, 400, "control character"),
    ({"query": "{ ...A }"}, 400, "lacks the fragment"),
    ({"query": "{ ...A } fragment A on T { ...A }"}, 400, "nested"),
    ({"query": "{ ...A } fragment A on T { a } fragment A on T { b }"}, 400, "two fragments"),
    ({"query": "{a" * 3000 + "}" * 3000}, 400, "nested"),
    ({"query": "{ a(b: " + "[" * 3000 + ") }"}, 400, "nested"),
    ({"query": fragments(60, 1)}, 400, "nested"),
    ({"query": fragments(20, 4)}, 400, "20,000 fields"),
    ({"query": "{" + "a " * 10_000 + "}"}, 400, "10,000 tokens"),
    ({"query": "{" + "a(b: $v) " * 200 + "}", "variables": {"v": [1] * 200}}, 400, "20,000 values"),
    ({"query": QUERY, "variables": {"n": nested(50)}}, 400, "nested"),
    ({"query": QUERY, "variables": [1]}, 400, "variables"),
    ({"query": QUERY, "operationName": 1}, 400, "operationName"),
    ({"query": QUERY + " " * 200_000}, 400, "limits.graphql_bytes"),
    ({"query": 1}, 400, "query"),
    (b"[" * 5000, 400, "not valid JSON"),
    (b"1", 400, "JSON object"),
]


async def test_what_could_write_hide_or_overload_is_refused_by_name(graphql):
    for body, status, named in REFUSED:
        reply = await graphql.post(body)
        assert (reply.status, named in reply.json["errors"][0]["message"]) == (status, True), named
    for query, status in (("query=mutation{a}", 403), ("query={a}&query={b}", 400)):
        assert (await graphql.proxy.get(f"{URL}?{query}")).status == status
    assert graphql.seen == []


def test_rules_see_arguments_through_variables_defaults_and_fragments():
    query = """
        query($given: W, $unset: S = DRAFT, $absent: S) { alias: posts(where: $given) { ...F } }
        fragment F on Post {
            ... on Page { author(in: [$unset, $absent, {a: null}]) @at(t: 1) { name } }
        }
    """
    variables = {"given": {"stati": ["A", "B"]}}
    read = read_document(json.dumps({"query": query, "variables": variables}).encode())
    assert set(read.arguments) == {
        ("posts", ("where", "stati"), "A"),
        ("posts", ("where", "stati"), "B"),
        ("author", ("in",), "DRAFT"),
        ("author", ("in", "a"), None),
        ("@at", ("t",), 1),
    }
    assert read.edges == {("", "posts"), ("posts", "author"), ("author", "name")}
    assert read.type_names == {"Post", "Page"}
