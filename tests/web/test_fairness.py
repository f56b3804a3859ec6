"""Costly work stops when nobody waits for it, and keeps nobody's cheap work waiting."""

import asyncio
import gzip
import json
import re
import socket
import struct
from itertools import count
from threading import Event

import pytest

from proxy.core import compression, pacing, turns
from proxy.native import graphql_documents
from proxy.query.indexes import cache
from tests.native.test_graphql import URL, Endpoint
from tests.support.native import MARK, POSTS, is_marked, marked_calls, native_proxy
from tests.support.rig import ADMIN, Reply, eventually
from tests.support.sites import blog
from tests.support.wire import Wire, request

SIZE = 150
ALL = "contents?contentType=post"
SCAN = ALL + "&fields.title[icontains]=o&fields.title[icontains]=s&includeTotalCount=true&take=1"
LOOKUP = "content?contentType=post&fields.slug=post-{}"
COSTLY = {
    "a scan": SCAN,
    "a scan for one": SCAN.replace("contents", "content"),
    "a count": SCAN.replace("contents", "contents/size"),
    "an index": f"{ALL}&fields.rank[gt]=5",
    "a search": f"{ALL}&search=post",
    "a relation": f"{ALL}&fields.author.title[icontains]=author",
    "a sort": f"{ALL}&sort=fields.title",
    "an expansion": f"{ALL}&includeRelatedContent=all",
    "facets": f"{ALL}&facets=fields.rank".replace("contents", "contents/facets"),
    "a long list": ALL,
    "the types": "project/types.ts",
    "the export": "project/export",
}

_numbers = count()


class Steps:
    """Counts the steps that all work takes. While it is held, work goes on without getting on."""

    def __init__(self):
        self.taken = self.held = 0
        self.is_holding = False

    async def take(self):
        self.taken += 1
        await turns.next_turn()
        if self.is_holding:
            self.held += 1
            try:
                while self.is_holding:
                    await turns.next_turn()
            finally:
                self.held -= 1

    async def hold(self, number):
        await eventually(lambda: self.held == number)


@pytest.fixture
def steps(monkeypatch):
    """A step is about twenty posts, or two lookups in an index."""
    steps = Steps()
    monkeypatch.setattr(pacing, "next_turn", steps.take)
    monkeypatch.setattr(pacing, "STEP_BYTES", 15_000)
    monkeypatch.setattr("proxy.query.filtering._LOOKUP_COST", 0)
    return steps


@pytest.fixture
async def cms(rig):
    return await rig.cms("content-island", blog(SIZE))


async def warm_proxy(rig, cms, **options):
    proxy = await rig.proxy(cms, **options)
    await proxy.warm(sources=["cms"], queries=[each.partition("?")[2] for each in (SCAN, LOOKUP)])
    return proxy


def new(path):
    return f"{path}&name[ne]={next(_numbers)}"


async def asking(rig, proxy, path, *headers, **options):
    wire = await Wire().open(rig, proxy)
    wire.writer.write(request(path, *headers, **options))
    return wire


def close(wire):
    wire.writer.close()


def reset(wire):
    linger = (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    wire.writer.get_extra_info("socket").setsockopt(*linger)
    wire.writer.transport.abort()


def under_way(proxy):
    return len(proxy.inside.responder._workload)


async def stopped(proxy, reason):
    return await proxy.metric(f'cms_proxy_builds_stopped_total{{reason="{reason}"}}')


@pytest.mark.parametrize("hang_up", [close, reset])
@pytest.mark.parametrize("kind", COSTLY)
async def test_work_stops_when_its_caller_hangs_up(rig, cms, steps, monkeypatch, kind, hang_up):
    proxy = await warm_proxy(rig, cms)
    monkeypatch.setattr(pacing, "STEP_SECONDS", -1)
    monkeypatch.setattr("proxy.answers.snapshot._SORTED_AT_ONCE", 20)
    before, steps.is_holding = await stopped(proxy, "hang_up"), True
    path = new(COSTLY[kind]) if "?" in COSTLY[kind] else COSTLY[kind]
    wire = await asking(rig, proxy, path)
    await steps.hold(1)
    hang_up(wire)
    await steps.hold(0)
    assert (under_way(proxy), await stopped(proxy, "hang_up")) == (0, before + 1)

    steps.is_holding = False
    undisturbed = await rig.proxy(cms)
    ours, theirs = [(await each.get(path)).body for each in (proxy, undisturbed)]
    assert ours.partition(b'"project"')[2] == theirs.partition(b'"project"')[2]
    assert ours == theirs or kind == "the export"


async def test_gzip_is_work_like_any_other(rig, cms, steps, monkeypatch):
    monkeypatch.setattr(compression, "GZIPPED_IN_A_STEP", 600)
    proxy, path = await warm_proxy(rig, cms), f"{ALL}&take=3"
    plain = await proxy.get(path, Accept_Encoding="identity")
    steps.is_holding = True
    wire = await asking(rig, proxy, path, "Accept-Encoding: gzip")
    await steps.hold(1)
    close(wire)
    await steps.hold(0)
    steps.is_holding = False
    wire = await asking(rig, proxy, path, "Accept-Encoding: gzip")
    assert gzip.decompress((await wire.read())[2]) == plain.body


@pytest.mark.parametrize("hang_up", [close, reset])
@pytest.mark.parametrize("queued", [3, 100])
async def test_pipelined_requests_go_with_their_connection(rig, cms, steps, queued, hang_up):
    """With a hundred, the proxy has stopped reading from the socket."""
    proxy, wire = await warm_proxy(rig, cms), Wire()
    before, steps.is_holding = steps.taken, True
    (await wire.open(rig, proxy)).writer.write(b"".join(request(new(SCAN)) for _ in range(queued)))
    await steps.hold(1)
    hang_up(wire)
    await eventually(lambda: not steps.held and not under_way(proxy))
    assert (await proxy.get(LOOKUP.format(1))).status == 200
    assert steps.taken == before + 1


async def test_callers_that_hang_up_as_they_ask_leave_no_work(rig, cms, steps):
    proxy = await warm_proxy(rig, cms)
    steps.is_holding = True
    for hang_up in (close, reset) * 20:
        hang_up(await asking(rig, proxy, new(SCAN)))
    await (await asking(rig, proxy, "/healthz")).read()
    await eventually(lambda: len(proxy.front._connections()) <= 2 and not under_way(proxy))
    await steps.hold(0)


async def test_work_goes_on_for_whoever_still_waits(rig, cms, steps):
    proxy, path = await warm_proxy(rig, cms), new(SCAN)
    before, steps.is_holding = await stopped(proxy, "hang_up"), True
    first, second = [await asking(rig, proxy, path) for _ in range(2)]
    await steps.hold(1)
    [flight] = proxy.inside.responder._workload._errands
    await eventually(lambda: flight.waiters == 2)
    reset(first)
    await eventually(lambda: flight.waiters == 1)
    steps.is_holding = False
    status, headers, _ = await second.read()
    assert (status, headers["X-Total-Count"]) == (200, str(SIZE))
    assert await stopped(proxy, "hang_up") == before


@pytest.mark.parametrize("version", ["1.0", "1.1"])
@pytest.mark.parametrize("path", [SCAN + "&skip=1", "project/export"])
async def test_a_half_closed_client_gets_its_whole_answer(
    rig, cms, steps, monkeypatch, path, version
):
    monkeypatch.setattr("proxy.answers.snapshot._SORTED_AT_ONCE", 20)
    proxy = await warm_proxy(rig, cms)
    steps.is_holding = True
    wire = await asking(rig, proxy, path, version=version)
    wire.writer.write_eof()
    start = await wire.reader.readexactly(2)
    steps.is_holding = False
    head, _, body = (start + await wire.reader.read()).partition(b"\r\n\r\n")
    assert head.startswith(f"HTTP/{version} 200 OK\r\n".encode())
    assert body.removesuffix(b"\r\n0\r\n\r\n").endswith((await proxy.get(path)).body[-2:])


async def test_a_half_closed_client_gets_every_pipelined_answer(rig, cms):
    proxy = await warm_proxy(rig, cms)
    wire = await Wire().open(rig, proxy)
    wire.writer.write(b"".join(request(LOOKUP.format(n)) for n in range(50)))
    wire.writer.write_eof()
    names = [json.loads((await wire.read())[2])["name"] for _ in range(50)]
    assert (names, await wire.reader.read()) == ([f"Post {n}" for n in range(50)], b"")


async def test_work_stops_at_the_request_timeout(rig, cms, steps):
    proxy = await warm_proxy(rig, cms, server={"request_timeout": 0.2})
    steps.is_holding = True
    reply = await proxy.get(new(SCAN))
    assert (reply.status, reply.headers["Retry-After"]) == (503, "1")
    assert "server.request_timeout" in reply.error["message"]
    await steps.hold(0)


async def test_a_crawl_and_a_purge_outlast_their_callers(rig, cms):
    proxy = await rig.proxy(cms)
    async with cms.stall() as crawl:
        wire = await asking(rig, proxy, ALL)
        await crawl.reached.wait()
        reset(wire)
        await eventually(lambda: not under_way(proxy))
    await eventually(proxy.inside.sources["cms"].mirror.collections.loaded)

    order = b'{"source": "cms"}'
    headers = (f"Authorization: {ADMIN['Authorization']}", f"Content-Length: {len(order)}")
    wire = await asking(rig, proxy, "/admin/purge", *headers, method="POST")
    wire.writer.write(order)
    close(wire)
    await eventually(lambda: proxy.inside.sources["cms"].journal.records)


async def flooding(rig, proxy, paths, *headers):
    """Their replies. The proxy reads all of them in one round of its loop."""
    wires = [await Wire().open(rig, proxy) for _ in paths]
    for wire in wires:
        await wire.ask(request("/healthz"))
    for wire, path in zip(wires, paths, strict=True):
        wire.writer.write(request(path, *headers))
    replies = [asyncio.create_task(wire.read()) for wire in wires]
    for each in replies:
        rig.callback(each.cancel)
    return replies


async def rounds_until(condition):
    """Unlike `eventually`, it lets no turn go by once the condition holds."""
    async with asyncio.timeout(20):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0)


FLOODS = {"alike": lambda n: new(SCAN), "each its own shape": lambda n: f"{SCAN}&exclude=x{n}"}


@pytest.mark.parametrize("flood", FLOODS)
async def test_a_lookup_waits_for_no_first_steps_and_takes_a_costly_querys_place(
    rig, cms, steps, flood
):
    """All are anonymous, and from one address."""
    proxy = await warm_proxy(rig, cms, limits={"pending_answers": 100})
    lookup, before, steps.is_holding = await Wire().open(rig, proxy), steps.taken, True
    replies = await flooding(rig, proxy, list(map(FLOODS[flood], range(210))))
    await rounds_until(lambda: under_way(proxy) == 200)
    assert (await lookup.ask(request(LOOKUP.format(7))))[0] == 200
    assert steps.taken - before < 50

    steps.is_holding = False
    outcomes = await asyncio.gather(*replies)
    refusals = [json.loads(body)["error"] for status, _, body in outcomes if status != 200]
    assert ["limits.pending_answers" in each["message"] for each in refusals] == [True] * 11


async def test_a_flood_keeps_out_no_fetch_and_no_edit(rig, steps):
    cms = await rig.cms("kontent", blog(SIZE))
    proxy = await rig.proxy(cms, limits={"pending_answers": 20}, cache={"refetch_wait": 60})
    for path in SCAN, LOOKUP:
        await proxy.get(path)
    steps.is_holding = True
    replies = await flooding(rig, proxy, [new(SCAN) for _ in range(30)])
    await eventually(lambda: under_way(proxy) == 30)
    assert (await proxy.get("contents/cms:a1")).status == 200
    await proxy.publish(cms, "p1", title="New")
    assert (await proxy.get(LOOKUP.format(1))).field("title") == "New"
    assert not any(each.done() for each in replies)


async def test_costly_queries_end_one_after_another(rig, cms, steps):
    proxy = await warm_proxy(rig, cms)
    before = steps.taken
    await proxy.get(f"{SCAN}&exclude=alone")
    alone, before = steps.taken - before, steps.taken
    replies = await flooding(rig, proxy, list(map(FLOODS["each its own shape"], range(40))))
    await asyncio.wait(replies, return_when=asyncio.FIRST_COMPLETED)
    assert 10 < alone < steps.taken - before < 5 * alone


@pytest.mark.parametrize("token", ["flood", "other"])
async def test_a_query_of_some_steps_shares_the_core_with_a_flood_as_with_one(
    rig, cms, steps, token
):
    """With its own token, even if the flood has no two queries of a shape."""
    proxy = await warm_proxy(rig, cms, clients=[{"token": "flood"}, {"token": "other"}])
    path, headers = SCAN + "&sort=id", {"Authorization": f"Bearer {token}"}
    await proxy.get(path, **headers)
    before = steps.taken
    await proxy.get(new(path), **headers)
    alone = steps.taken - before
    paths = list(map(FLOODS["alike" if token == "flood" else "each its own shape"], range(300)))
    await flooding(rig, proxy, paths, "Authorization: Bearer flood")
    await rounds_until(lambda: under_way(proxy) > 290)
    before, wire = (
        steps.taken,
        await asking(rig, proxy, new(path), f"Authorization: Bearer {token}"),
    )
    assert (await wire.read())[0] == 200
    assert steps.taken - before < 300 + alone
    assert under_way(proxy) > 270


async def test_a_new_index_is_built_ahead_of_a_flood_of_them(rig, cms, steps):
    proxy = await warm_proxy(rig, cms)
    paths = [f"{ALL}&fields.x{number}=a" for number in range(60)]
    steps.is_holding = True
    replies = await flooding(rig, proxy, paths)
    await steps.hold(cache.BUILDS_AT_ONCE)
    lookup = await asking(rig, proxy, f"{ALL}&fields.rank=7")
    sort = await asking(rig, proxy, f"{ALL}&sort=fields.rank&take=1")
    await steps.hold(cache.BUILDS_AT_ONCE + 1)
    await eventually(lambda: len(proxy.inside.responder._workload._in_line()) == 62)
    steps.is_holding = False
    assert [Reply(*await each.read()).field("rank") for each in (lookup, sort)] == [[7], [0]]
    assert sum(each.done() for each in replies) < 20
    assert {status for status, _, _ in await asyncio.gather(*replies)} == {200}


@pytest.mark.parametrize("path", ["contents/cms:p{}", LOOKUP])
async def test_a_lookup_is_not_sent_upstream_once_its_callers_have_gone(rig, path):
    cms = await rig.cms("kontent", blog(30))
    proxy = await rig.proxy(cms, limits={"collection_contents": 1, "upstream_queue": 14})
    await proxy.admin("warm")
    cms.calls.clear()
    async with cms.stall():
        wires = []
        for number in range(20):
            wires.append(await asking(rig, proxy, path.format(number)))
            await eventually(
                lambda: (under_way(proxy), len(cms.calls)) == (n := len(wires), min(n, 8))
            )
        for wire in wires:
            close(wire)
        await eventually(lambda: not under_way(proxy))
        others = asyncio.gather(*(proxy.get(path.format(number)) for number in range(19, 29)))
        await eventually(lambda: under_way(proxy) == 10 or others.done())
    assert [reply.field("rank") for reply in await others] == list(range(19, 29))
    assert not [call for call in cms.calls if re.search(r"(p|post-)1[0-8]\b", call)]


async def test_a_native_call_is_not_made_once_its_callers_have_gone(rig):
    cms, proxy = await native_proxy(rig)
    async with cms.stall(is_marked):
        wires = [await asking(rig, proxy, f"{POSTS}?{MARK}{n}") for n in range(60)]
        relay = proxy.inside.responder.natives["cms"]._relay
        await eventually(lambda: relay._new.length + marked_calls(cms) == 60)
        for wire in wires:
            close(wire)
        await eventually(lambda: not under_way(proxy))
        back = asyncio.create_task(proxy.get(f"{POSTS}?{MARK}59"))
        await eventually(lambda: under_way(proxy))
    assert (await back).status == 200
    await eventually(lambda: not relay._new.length)
    assert marked_calls(cms) < 30


async def test_long_graphql_documents_are_read_aside_and_only_for_those_who_wait(rig, monkeypatch):
    graphql, reads, may_end = await Endpoint().start(rig), [], Event()
    proxy, read_document = graphql.proxy, graphql_documents.read_document
    rig.callback(may_end.set)

    def read_slowly(body):
        if len(body) > 1000:
            reads.append(body)
            may_end.wait(20)
        return read_document(body)

    def long(number, operation=""):
        return json.dumps({"query": f"{operation}{{ a{number} {'title ' * 1000}}}"}).encode()

    monkeypatch.setattr(graphql_documents, "read_document", read_slowly)
    wires = []
    for body in map(long, range(10)):
        wires.append(await asking(rig, proxy, URL, f"Content-Length: {len(body)}", method="POST"))
        wires[-1].writer.write(body)
    await eventually(lambda: under_way(proxy) == 10 and reads)
    assert (await graphql.post({"query": "{ posts { title } }"})).status == 200
    for wire in wires:
        close(wire)
    await eventually(lambda: not under_way(proxy))
    may_end.set()
    assert (await graphql.post(long(10))).status == 200
    assert (await graphql.post(long(11, "mutation"))).status == 403
    assert (len(reads), len(graphql.seen)) == (3, 2)
