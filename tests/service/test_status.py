"""What the status and `/admin/calls` say of failures, reads and calls."""

import asyncio
import socket
from collections import Counter

import pytest

from proxy import clock
from proxy.redis.call_history import HOUR
from proxy.sources.registry import ADAPTERS
from tests.support.native import POSTS
from tests.support.rig import ADMIN, eventually
from tests.support.sites import blog
from tests.support.webhooks import naming_nothing


async def calls(proxy):
    return (await proxy.get("/admin/calls", **ADMIN)).json


async def by_cause(proxy, span="minutes"):
    total = Counter()
    for point in (await calls(proxy))[span]:
        total.update({cause: count for cause, count in point.items() if cause != "at"})
    return +total


@pytest.mark.parametrize(
    ("scheme", "answer", "cause"),
    [
        ("http", None, "the connection was refused"),
        ("http", b"", "the connection was closed before the answer was complete"),
        ("http", b"SSH-2.0-OpenSSH\r\n", "its answer was not valid HTTP"),
        ("http", b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n{", "cut short"),
        ("https", b"HTTP/1.1 400 Bad Request\r\n\r\n", "the port may not speak TLS"),
    ],
)
async def test_a_failed_connection_is_told_in_plain_words(rig, scheme, answer, cause):
    async def reply(reader, writer):
        await reader.read(65536)
        writer.write(answer)
        writer.close()

    server = await rig.enter_async_context(await asyncio.start_server(reply, "127.0.0.1", 0))
    url = f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    if answer is None:
        server.close()
    proxy = await rig.proxy({"cms": {"kind": "wordpress", "base_url": url}})
    assert cause in (await proxy.list()).error["message"]
    status = await proxy.status()
    assert cause in status["error"]
    assert "sources.cms.base_url" in status["fix"]


async def test_so_is_a_host_name_that_is_not_found(rig, monkeypatch):
    def find_nothing(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    rig.redis_url = None
    monkeypatch.setattr(socket, "getaddrinfo", find_nothing)
    proxy = await rig.proxy({"cms": {"kind": "wordpress", "base_url": "http://cms.invalid"}})
    assert "its host name was not found" in (await proxy.status())["error"]


@pytest.mark.parametrize("kind", [each for each in ADAPTERS if each not in ("contento", "core")])
@pytest.mark.parametrize(("code", "body"), [(404, b"{}"), (400, b"{}"), (200, b"[1]")])
async def test_a_source_whose_types_cannot_be_read_is_not_ok(rig, kind, code, body):
    cms = await rig.cms(kind, blog())
    cms.fail(code, body=body)
    proxy = await rig.proxy(cms)
    status = await proxy.status()
    assert status["health"] != "ok"
    assert all(status[key] for key in ("error", "fix", "failedAt"))
    cms.recover()
    await proxy.warm()
    assert (await proxy.status())["health"] == "ok"


async def test_a_read_counts_only_for_the_sources_that_it_draws_on(rig):
    posts, others = await rig.cms("kontent", blog()), await rig.cms("flotiq", blog())
    sources = {"asked": posts, "spared": others.settings() | {"types": ["team"]}}
    proxy = await rig.proxy(sources)
    targets = [
        "contents?source=asked",
        "contents?contentType=post",
        "contents?source[ne]=spared",
        "contents/asked:p1",
        "contents/size?contentType=author",
        "contents/facets?contentType=post&facets=fields.rank",
        "/sources/asked/api/1.0/contents",
    ]
    # The third of each takes the fast path.
    for target in [*targets, "project"] * 3:
        assert (await proxy.get(target)).status == 200
    assert sum((await proxy.status("asked"))["reads"].values()) == 3 * len(targets)
    assert (await proxy.status("spared"))["hitRatio"] is None
    await proxy.list("contentType=team")
    assert (await proxy.status("spared"))["reads"] == {"hit": 0, "miss": 1, "stale": 0}


async def test_what_other_processes_said_does_not_stay_true_for_ever(rig, advance, monkeypatch):
    async def states():
        return {each["name"]: each["state"] for each in (await asked.status())["elsewhere"]}

    async def are_heard():
        return await states() == {"author": "confirmed", "post": "failing"}

    monkeypatch.setattr("proxy.service.shared_states.TURN_SECONDS", 0.02)
    cms = await rig.cms("flotiq", blog())
    holder, asked = [await rig.proxy(cms, source={"ttl": 60}) for _ in range(2)]
    await holder.list("contentType=author")
    cms.fail(403)
    await holder.list("contentType=post")
    await eventually(are_heard)
    await holder.inside.tasks.close()
    advance(61)
    assert await states() == {"author": "unconfirmed"}


async def test_warming_says_where_each_collection_came_from(rig):
    cms = await rig.cms("flotiq", blog())
    first, second = await rig.proxy(cms), await rig.proxy(cms)
    for proxy, expected in ((first, (3, 0)), (second, (0, 3)), (second, (0, 0))):
        reply = (await proxy.warm()).json
        assert (len(reply["fromCms"]), len(reply["fromRedis"])) == expected


@pytest.mark.parametrize("kind", ADAPTERS)
@pytest.mark.usefixtures("either_store", "quick_upkeep", "still_clock")
async def test_every_call_is_counted_once_under_its_cause(rig, kind, advance):
    async def only_grew(cause):
        nonlocal counted

        async def all_are_counted():
            states = {each["state"] for each in (await proxy.status())["collections"]}
            now = await by_cause(proxy)
            is_settled = states == {"confirmed"} and now.total() == len(cms.calls)
            return is_settled and now.total() > counted.total() and now

        before, counted = counted, await eventually(all_are_counted)
        assert set(counted - before) == {cause}

    cms, counted = await rig.cms(kind, blog()), Counter()
    proxy = await rig.proxy(cms, source={"poll": 30})
    counted = await by_cause(proxy)
    await proxy.list()
    await only_grew("readers")
    await proxy.publish(cms, "p1", title="Edited")
    await only_grew("webhooks")
    await proxy.deliver(naming_nothing(cms))
    await only_grew("webhooks")
    advance(31)
    await only_grew("background")


async def test_calls_add_up_over_processes_and_outlive_them(rig, own_redis, monkeypatch):
    monkeypatch.setattr("proxy.redis.call_history.SAVE_SECONDS", 0.01)
    cms = await rig.cms("flotiq", blog())
    first, second = [await rig.proxy(cms, source={"native": True}) for _ in range(2)]
    for number, proxy in enumerate((first, second)):
        await proxy.warm()
        await proxy.get(f"{POSTS}/p{number}")
    later = await rig.proxy(cms, source={"native": True})

    async def adds_up(span):
        total = await by_cause(later, span)
        return total.total() == len(cms.calls) and total["readers"] >= 2

    for span in ("minutes", "hours", "days"):
        await eventually(lambda span=span: adds_up(span))
    own_redis.kill()
    assert not (await calls(later))["isComplete"]


@pytest.mark.usefixtures("either_store", "still_clock")
async def test_the_month_is_estimated_at_first_and_then_measured(rig, advance):
    advance(HOUR - clock.now() % HOUR + 60)
    cms = await rig.cms("flotiq", blog())
    quiet = {"native": True, "ttl": 10 * HOUR, "reread": 1000 * HOUR}
    proxy = await rig.proxy(cms, source=quiet)
    await proxy.warm()
    planned = (await proxy.status())["background"]["callsADay"]
    month = (await calls(proxy))["month"]
    assert (month["measuredHours"], round(month["calls"] / 30)) == (0, planned)

    advance(HOUR)
    for number in range(5):
        await proxy.get(f"{POSTS}/p{number}")
    advance(2 * HOUR)
    report = await calls(proxy)
    measured = sum(p["readers"] + p["background"] for p in report["hours"][-3:-1])
    assert measured >= 5
    assert report["month"] == {"calls": measured * 360, "measuredHours": 2}
    assert "readers" not in await by_cause(proxy)
