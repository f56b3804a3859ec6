"""Calling out from a company's network: through its proxy, and to its own certificates."""

import asyncio
import os
import ssl
from base64 import b64encode
from contextlib import suppress

import pytest
import trustme
from aiohttp import web
from yarl import URL

from proxy.config.outbound import outbound_proxy
from proxy.demo.stage import demo
from proxy.web.server import listen, url_of
from tests.support.redis_servers import free_port
from tests.support.rig import eventually
from tests.support.sites import blog

LOGIN = "ana:p%40ss-word"


@pytest.fixture(autouse=True)
def _no_proxy_variables(rig, monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


class Gateway:
    """A forward proxy that wants a login, and reaches loopback only."""

    def __init__(self):
        self.requests = []

    async def serve(self, reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        method, target, _ = head.decode().split(" ", 2)
        if b64encode(b"ana:p@ss-word") not in head:
            writer.write(b"HTTP/1.1 407 Who\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
            return writer.close()
        self.requests.append(f"{method} {target}")
        url = URL(f"//{target}" if method == "CONNECT" else target, encoded=True)
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", url.explicit_port)
        if method == "CONNECT":
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        else:
            far_writer.write(head)
        await asyncio.gather(relay(reader, far_writer), relay(far_reader, writer))
        return None


async def relay(reader, writer):
    with suppress(ConnectionError):
        while data := await reader.read(65536):
            writer.write(data)
    writer.close()


@pytest.fixture
async def gateway(rig):
    gateway = Gateway()
    server = await asyncio.start_server(gateway.serve, "127.0.0.1")
    rig.callback(server.close)
    gateway.address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    return gateway


@pytest.fixture
async def private_cms(rig, aiohttp_server):
    """A source over HTTPS, and the file of the authority that signed its certificate."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(rig.directory / "ca.pem")
    cms = await rig.cms("kontent", blog())
    server = await aiohttp_server(cms.app(), ssl=context)
    source = cms.settings() | {"base_url": f"https://127.0.0.1:{server.port}"}
    return {"cms": source}, str(rig.directory / "ca.pem")


async def check(rig, sources, **variables):
    return await rig.run("check", "--config", rig.config_file(sources), env=os.environ | variables)


@pytest.mark.parametrize("setting", ["HTTP_PROXY=http://{}", "http_proxy={}"])
async def test_the_cms_and_notify_are_called_through_the_proxy(rig, gateway, monkeypatch, setting):
    monkeypatch.setenv(*setting.format(f"{LOGIN}@{gateway.address}").split("="))
    cms, heard = await rig.cms("kontent", blog()), []

    async def receive(request):
        heard.append(await request.json())
        return web.Response()

    hook = str((await rig.raw_server(receive)).make_url("/built"))
    proxy = await rig.proxy(cms, source={"notify": {"url": hook}})
    await proxy.publish(cms, "p1", title="New")
    assert (await proxy.get("contents/cms:p1")).field("title") == "New"
    await eventually(lambda: heard)
    assert gateway.requests[0].startswith(f"GET {cms.url}/")
    assert f"POST {hook}" in gateway.requests


async def test_https_goes_through_a_tunnel_and_trusts_ssl_cert_file(rig, gateway, private_cms):
    sources, rig.authorities = private_cms  # which the rig passes as SSL_CERT_FILE
    variables = {"HTTPS_PROXY": f"http://{LOGIN}@{gateway.address}"}
    assert (await check(rig, sources, **variables, NO_PROXY="127.0.0.0/8"))[0] == 0
    assert gateway.requests == []
    assert (await check(rig, sources, **variables))[0] == 0
    assert set(gateway.requests) == {sources["cms"]["base_url"].replace("https://", "CONNECT ")}


async def test_check_says_how_to_trust_a_certificate(rig, private_cms):
    code, output = await check(rig, private_cms[0])
    assert (code, "set SSL_CERT_FILE" in output) == (1, True)


@pytest.mark.parametrize("fault", ["login", "address"])
async def test_check_blames_the_proxy_and_keeps_its_password(rig, gateway, private_cms, fault):
    address = gateway.address if fault == "login" else f"127.0.0.1:{free_port()}"
    url = f"http://ana:hunter2@{address}"
    sources = private_cms[0] | {"plain": await rig.cms("wordpress", blog())}
    code, output = await check(rig, sources, HTTP_PROXY=url, HTTPS_PROXY=url)
    assert (code, "hunter2" in output) == (1, False)
    assert "login in HTTPS_PROXY" in output
    assert "login in HTTP_PROXY" in output


@pytest.mark.parametrize("value", ["socks5://ana:hunter2@127.0.0.1:1", "ana:hunter2/@127.0.0.1:1"])
async def test_a_proxy_that_cannot_be_used_is_a_config_error(rig, value):
    code, output = await check(rig, await rig.cms("kontent", blog()), HTTP_PROXY=value)
    assert (code, "hunter2" in output) == (2, False)
    assert "HTTP_PROXY: must be an HTTP proxy" in output


async def test_the_demo_needs_no_proxy(rig, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{free_port()}")
    listener = listen("127.0.0.1", 0)
    await rig.enter_async_context(demo(listener))
    assert (await (await rig.client(url_of(listener))).list("take=1")).status == 200


@pytest.mark.parametrize(
    ("no_proxy", "direct", "proxied"),
    [
        ("example.com", "cms.example.com", "badexample.com"),
        (".example.com", "example.com", "example.com.evil.test"),
        ("other.test, *.EXAMPLE.com", "cms.example.com.", "example.org"),
        ("cms.test:8443 other.test", "cms.test:8443", "cms.test"),
        ("cms.test:443", "cms.test", "cms.test:8443"),
        ("bücher.test", "xn--bcher-kva.test", "bucher.test"),
        ("192.0.2.0/24", "192.0.2.7", "192.0.3.7"),
        ("192.0.2.7:8443", "192.0.2.7:8443", "192.0.2.7"),
        ("::1", "[::1]", "[::2]"),
        ("[::1]:8443", "[::1]:8443", "[::1]"),
        ("a:b,,[,cms.test", "cms.test", "a"),
        ("localhost,*", "cms.test", None),
    ],
)
def test_no_proxy_in_its_usual_spellings(monkeypatch, no_proxy, direct, proxied):
    monkeypatch.setenv("HTTPS_PROXY", "gateway.test:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert outbound_proxy(f"https://{direct}") is None
    if proxied:
        assert outbound_proxy(f"https://{proxied}") == URL("http://gateway.test:3128")
        assert outbound_proxy(f"http://{proxied}") is None
