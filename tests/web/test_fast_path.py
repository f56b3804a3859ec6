"""A repeated request may skip the handler. On the wire, nobody must be able to tell."""

import json

import pytest

from proxy.store.entries import Kind
from proxy.web.app import App
from tests.support.rig import eventually
from tests.support.sites import blog
from tests.support.wire import Wire, request

# After a second with no reading of the change log, a request takes the ordinary path.
pytestmark = pytest.mark.usefixtures("still_clock")


@pytest.fixture
async def cms(rig):
    return await rig.cms("kontent", blog())


@pytest.fixture
def handled(monkeypatch):
    paths, handle = [], App.__call__
    monkeypatch.setattr(
        App, "__call__", lambda app, asked: paths.append(asked.path) or handle(app, asked)
    )
    return paths


@pytest.fixture
async def proxy(rig, cms, own_redis, handled):
    """One whose fast path has learnt `request()`."""
    proxy = await rig.proxy(cms)
    wire = await Wire().open(rig, proxy)
    await wire.ask(request())
    proxy.ordinary_hit = await wire.ask(request())
    handled.clear()
    return proxy


async def test_the_fast_path_sends_what_the_handler_did_and_is_counted(rig, proxy, handled):
    hits = (await proxy.status())["reads"]["hit"]
    status, headers, body = await (await Wire().open(rig, proxy)).ask(
        request("contents/cms:p1", "X-Trace: 1")
    )
    assert handled == ["/admin/status"]
    expected = proxy.ordinary_hit[1]
    assert headers["X-Request-Id"] != expected["X-Request-Id"]
    assert headers == expected | {name: headers[name] for name in ("Date", "X-Request-Id")}
    assert (status, body) == (200, proxy.ordinary_hit[2])
    assert (await proxy.status())["reads"]["hit"] == hits + 1


async def test_the_fast_path_ends_with_a_change_the_ttl_or_redis(
    rig, proxy, cms, own_redis, advance
):
    wire = await Wire().open(rig, proxy)
    await proxy.publish(cms, "p1", title="New")
    for _ in range(3):
        _, headers, body = await wire.ask(request())
        assert (b"New" in body, headers["ETag"] != proxy.ordinary_hit[1]["ETag"]) == (True, True)
    # A refetch that the clock jumps over gives an old copy, rightly marked stale.
    scheduler = proxy.inside.sources["cms"].syncer._scheduler
    await eventually(lambda: not scheduler.ticket_for(Kind.CONTENT, "cms:p1"))
    advance(3601)
    assert (await wire.ask(request()))[1]["Cache-Status"] == "cms-proxy; fwd=miss"
    advance(-3601)
    await proxy.shows("contents/cms:p1", "title", "New")
    await wire.ask(request())
    own_redis.kill()

    async def is_marked():
        return "stale" in (await wire.ask(request()))[1]["Cache-Status"]

    await eventually(is_marked)


@pytest.mark.parametrize(
    "pieces",
    [
        [request("contents", "Origin: https://a.example", method="OPTIONS")],
        [request("contents", method="DELETE")],
        [request("/admin/purge", "Content-Length: 0", method="POST")],
        [request("contents?bad")],
        [request("contents/cms:p1", "X.Odd: é")],
        [request("contents/cms:p1", "Cookie: " + "c" * 8180)],
        [request("contents/cms:p1", "Connection: Upgrade", "Upgrade: h2c")],
        [request()[:-1], request()[-1:]],
        [request() * 2],
        [request("contents/cms:p2") + b"\r\n"],
    ],
    ids=lambda pieces: repr(pieces[0][:7] + pieces[0][-14:]),
)
async def test_the_fast_path_resumes_after_an_unusual_request(rig, proxy, handled, pieces):
    wire = await Wire().open(rig, proxy)
    for piece in pieces:
        wire.writer.write(piece)
        await proxy.get("/healthz")
    for _ in range(b"".join(pieces).count(b"HTTP/1.1")):
        await wire.read()
    assert set(handled) > {"/healthz"}
    handled.clear()
    assert (await wire.ask(request()))[2] == proxy.ordinary_hit[2]
    assert handled == []


async def test_http_1_0_and_cache_busters_take_the_fast_path(rig, proxy, handled):
    for number in range(3):
        wire = await Wire().open(rig, proxy)
        asked = request(f"contents/cms:p1?_={number}", "Connection: close", version="1.0")
        assert (await wire.ask(asked))[2] == proxy.ordinary_hit[2]
        assert await wire.reader.read() == b""
    assert len(handled) == 1


async def test_freeing_memory_empties_the_fast_path(rig, proxy, handled):
    proxy.front.free_memory()
    wire = await Wire().open(rig, proxy)
    for _ in range(3):
        assert (await wire.ask(request()))[2] == proxy.ordinary_hit[2]
    assert len(handled) == 1


async def test_pipelined_replies_keep_their_order(rig, proxy, cms):
    wire = await Wire().open(rig, proxy)
    async with cms.stall() as fetch:
        wire.writer.write(request("contents/cms:p2"))
        await fetch.reached.wait()
        for data in (request(), request() * 2):
            wire.writer.write(data)
            await proxy.get("/healthz")
    assert [json.loads((await wire.read())[2])["id"] for _ in range(4)] == [
        "cms:p2",
        *["cms:p1"] * 3,
    ]


async def test_a_body_that_looks_like_a_request_is_a_body(rig, proxy):
    wire = await Wire().open(rig, proxy)
    framed = request("contents/cms:p1", f"Content-Length: {len(request())}")
    assert (await wire.ask(framed))[0] == 200
    wire.writer.write(request())
    assert await wire.reader.read() == b""


async def test_a_request_in_pieces_and_one_that_closes(rig, proxy):
    wire = await Wire().open(rig, proxy)
    wire.writer.write(request()[:20])
    await proxy.get("/healthz")
    assert (await wire.ask(request()[20:]))[2] == proxy.ordinary_hit[2]
    for _ in range(3):
        wire = await Wire().open(rig, proxy)
        assert (await wire.ask(request("contents/cms:p1", "connection: close")))[0] == 200
        assert await wire.reader.read() == b""


@pytest.mark.parametrize(
    "line", ["Content-Length : 5", "Bad\nTransfer-Encoding: chunked", "Long: " + "x" * 9000]
)
async def test_bad_http_gets_the_envelope(rig, proxy, line):
    status, _, body = await (await Wire().open(rig, proxy)).ask(request("contents/cms:p1", line))
    assert (status, json.loads(body)["error"]["details"]["fields"][0]["field"]) == (400, "request")


async def test_bytes_that_are_not_text_in_a_url_are_a_client_error(rig, proxy):
    for target in (
        b"contents?\xff=1",
        b"contents?name=\xff",
        b"contents/\xff",
        b"contents?name[\xc3\xa9]=1",
    ):
        data = request("TARGET").replace(b"TARGET", target)
        assert (await (await Wire().open(rig, proxy)).ask(data))[0] == 400
