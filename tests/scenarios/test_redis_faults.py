import asyncio
import ssl
from contextlib import contextmanager, suppress

import pytest
import trustme

from tests.support.redis_servers import RedisServer
from tests.support.rig import edit, eventually
from tests.support.sites import blog

P1 = "contents/cms:p1"
IMPATIENT = {"cache": {"redis_timeout": 1}}


@pytest.fixture
async def cms(rig):
    return await rig.cms("kontent", blog())


@contextmanager
def down(server):
    server.kill()
    yield
    server.start()


@pytest.mark.parametrize("outage", [down, RedisServer.silent])
async def test_the_site_stays_up_and_a_webhook_is_recorded_on_reconnecting(
    rig, cms, own_redis, outage
):
    taker, other = await rig.process(cms, **IMPATIENT), await rig.process(cms, **IMPATIENT)
    await taker.get(P1), await other.get(P1)
    with outage(own_redis):
        assert len((await taker.list("contentType=author")).ids) == 3
        refused = await taker.deliver(cms.webhook(edit(cms, "p1", title="New")))
        assert (refused.status, "Retry-After" in refused.headers) == (503, True)
        reply = await taker.get(P1)
        assert (reply.field("title"), reply.is_stale) == ("New", True)
        assert (await taker.get("/readyz")).json == {"status": "degraded", "redis": "down"}
        assert (await other.get(P1)).status == 200
    for proxy in (other, taker):
        await proxy.shows(P1, "title", "New")
    assert not [line for line in taker.log() + other.log() if line["level"] == "error"]


async def test_a_proxy_starts_without_redis_and_joins_it_later(rig, cms, own_redis):
    with down(own_redis):
        early = await rig.proxy(cms)
        assert (await early.get(P1)).is_stale
    await (await rig.proxy(cms)).publish(cms, "p1", title="New")
    await early.shows(P1, "title", "New")


async def test_a_flush_loses_no_change(rig, cms, own_redis):
    taker, other = await rig.proxy(cms), await rig.proxy(cms)
    await other.warm()
    # Whatever change the log held for it is gone with the flush.
    edit(cms, "p1", title="New")
    own_redis.run("FLUSHALL")
    await other.shows(P1, "title", "New")
    await taker.publish(cms, "p1", title="Newer")
    await other.shows(P1, "title", "Newer")


async def test_a_restart_from_an_old_snapshot_revives_nothing(rig, cms, own_redis):
    proxy = await rig.proxy(cms)
    await proxy.warm()
    own_redis.run("SAVE")
    await proxy.publish(cms, "p1", title="New")
    await proxy.unpublish(cms, "p2")
    with down(own_redis):

        async def has_noticed():
            return not await proxy.has_redis()

        await eventually(has_noticed)
    await eventually(proxy.has_redis)
    for instance in (await rig.proxy(cms), proxy):
        assert (await instance.list("id[in]=cms:p1,cms:p2")).field("title") == ["New"]


async def test_a_full_redis_still_carries_changes(rig, cms, own_redis):
    taker, other = await rig.proxy(cms), await rig.proxy(cms)
    await other.list("contentType=post")
    own_redis.run("CONFIG SET maxmemory 1")
    assert len((await taker.list("includeRelatedContent=2")).ids) == 16
    await taker.publish(cms, "p1", title="New")
    for proxy in (taker, other):
        await proxy.shows(P1, "title", "New")
    assert own_redis.client.info("errorstats")["errorstat_OOM"]["count"] > 0


async def test_without_pubsub_the_poll_carries_a_change(rig, cms, own_redis):
    taker, other = await rig.proxy(cms), await rig.proxy(cms)
    await other.get(P1)
    own_redis.lose_pubsub()
    await taker.publish(cms, "p1", title="New")
    await other.shows(P1, "title", "New")
    own_redis.restore_pubsub()
    await eventually(lambda: own_redis.client.info("clients")["pubsub_clients"] == 2)


async def test_tls_and_a_password_with_odd_characters(rig, cms):
    server = rig.enter_context(RedisServer(password="p@ss/word"))
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(rig.directory / "ca.pem")

    async def pump(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()

    async def terminate_tls(reader, writer):
        """The test server's binary is built without TLS."""
        inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", server.port)
        await asyncio.gather(pump(reader, inner_writer), pump(inner_reader, writer))

    relay = await asyncio.start_server(terminate_tls, "127.0.0.1", 0, ssl=context)
    rig.callback(relay.close)
    url = f"rediss://:p%40ss%2Fword@127.0.0.1:{relay.sockets[0].getsockname()[1]}/2"
    trusting = await rig.proxy(
        cms, cache={"redis_url": f"{url}?ssl_ca_certs={rig.directory / 'ca.pem'}"}
    )
    assert not (await trusting.get(P1)).is_stale
    assert server.client.info("keyspace").keys() == {"db2"}
    assert (
        "certificate"
        in (await (await rig.proxy(cms, cache={"redis_url": url})).status())["redisError"]
    )


async def test_a_unix_socket(rig, cms, tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "r"
    server = rig.enter_context(RedisServer(f"unixsocket {path}"))
    await (await rig.proxy(cms, cache={"redis_url": f"unix://{path}?db=3"})).get(P1)
    assert server.client.info("keyspace").keys() == {"db3"}
