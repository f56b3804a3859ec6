"""Simulated CMSs and proxies for one test, reached over HTTP and stopped when it ends."""

import asyncio
import inspect
import json
import os
import sys
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import aiohttp
import orjson
from aiohttp.test_utils import TestClient
from yarl import URL

from proxy.config.loading import from_data
from proxy.config.outbound import bypass_for_loopback
from proxy.demo.simulators.base import RUNNER_OPTIONS, Simulator
from proxy.service.proxy import Proxy
from proxy.sources.registry import KINDS
from tests.simulators import SIMULATORS
from tests.support.servers import ProxyServer

ADMIN_TOKEN = "test-admin-token"
ADMIN = {"Authorization": f"Bearer {ADMIN_TOKEN}"}
# Tests of these two turn them on.
UNHURRIED = {"rate_limit": 100_000, "webhook_lag": 0}


@dataclass
class Reply:
    status: int
    headers: dict
    body: bytes

    @property
    def json(self):
        return orjson.loads(self.body)

    @property
    def error(self):
        return self.json["error"]

    @property
    def ids(self):
        assert self.status == 200, self.body
        return [content["id"] for content in self.json]

    @property
    def is_stale(self):
        return "stale" in self.headers["Cache-Status"]

    def field(self, name, language="en"):
        """That field's value in the one content, or in each of a list."""
        assert self.status == 200, self.body
        if isinstance(self.json, dict):
            return values(self.json, language).get(name)
        return [values(content, language).get(name) for content in self.json]


def values(document, language="en"):
    return {f["name"]: f["value"] for f in document["fields"] if f["language"] == language}


async def eventually(condition, seconds=20):
    """Wait for a state that background work will reach."""
    pause = 0.01
    async with asyncio.timeout(seconds):
        while True:
            result = condition()
            if result := (await result if inspect.isawaitable(result) else result):
                return result
            await asyncio.sleep(pause)
            pause = min(pause * 1.2, 0.1)


def edit(cms, key, **changes):
    """Change an entry at the CMS. No webhook is sent."""
    entry = cms.entries[key]
    cms.put(
        replace(entry, values=entry.values | changes, updated=entry.updated + timedelta(days=999))
    )
    return cms.entries[key]


class Instance:
    """A client of one running proxy."""

    def __init__(self, url, session):
        self.url = url
        self.port = URL(url).port
        self._session = session

    async def request(self, method, target, **options):
        """`target` goes out as written. A relative one is under /api/1.0/."""
        path = target if target.startswith("/") else f"/api/1.0/{target}"
        url = URL(self.url + path, encoded=True)
        async with self._session.request(method, url, allow_redirects=False, **options) as reply:
            return Reply(reply.status, reply.headers, await reply.read())

    async def get(self, target, **headers):
        return await self.request(
            "GET", target, headers={k.replace("_", "-"): v for k, v in headers.items()}
        )

    async def list(self, query=""):
        return await self.get(f"contents?{query}")

    async def admin(self, action, **order):
        return await self.request("POST", f"/admin/{action}", json=order, headers=ADMIN)

    async def status(self, source="cms"):
        sources = (await self.get("/admin/status", **ADMIN)).json["sources"]
        return next(each for each in sources if each["name"] == source)

    async def metric(self, series):
        lines = (await self.get("/metrics", **ADMIN)).body.decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(f"{series} "))

    def megabytes(self, measure="VmRSS"):
        """The resident memory of a proxy in its own process, on Linux."""
        status = self._proc("status").read_text()
        return int(status.partition(f"{measure}:")[2].split()[0]) / 1024

    def processor_seconds(self):
        """What it has used so far."""
        user, system = self._proc("stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    async def peak_during(self, work):
        """The most resident memory that `work` needs, in MiB, as the mark for later growth.

        A single reading is no such mark: whether freed memory goes back to the kernel depends on
        where it lay in the heap, so a process that holds nothing may rest at either level.
        """
        self._proc("clear_refs").write_text("5")  # resets VmHWM
        await work
        return self.megabytes("VmHWM")

    def _proc(self, name):
        return Path(f"/proc/{self.process.pid}/{name}")

    async def warm(self, **order):
        reply = await self.admin("warm", **order)
        assert reply.json["failed"] == []
        return reply

    async def deliver(self, delivery, source="cms"):
        return await self.request(
            "POST", f"/webhooks/{source}", data=delivery.body, headers=delivery.headers
        )

    async def publish(self, cms, key, source="cms", **changes):
        reply = await self.deliver(cms.webhook(edit(cms, key, **changes)), source)
        assert reply.status == 202, reply.body

    async def unpublish(self, cms, key, source="cms"):
        reply = await self.deliver(cms.webhook(cms.remove(key), removed=True), source)
        assert reply.status == 202, reply.body

    async def has_redis(self):
        return (await self.get("/readyz")).json["redis"] == "up"

    async def has_looked_again(self):
        return any("second" in each["reason"] for each in (await self.status())["recentChanges"])

    async def shows(self, target, name, value):
        """Wait until a field has the value, in an answer that is not stale."""

        async def is_shown():
            reply = await self.get(target)
            return reply.status == 200 and not reply.is_stale and reply.field(name) == value

        await eventually(is_shown)


class Rig(AsyncExitStack):
    """Needs no pytest, so that the benchmarks can use it. Tests get a `FixtureRig`."""

    def __init__(self, directory):
        super().__init__()
        bypass_for_loopback()
        self.directory = directory
        self.redis_url = None
        self.key_prefix = "cms-proxy"
        self.main_module = "proxy"
        self.authorities = os.devnull
        self._files = 0

    async def cms(self, kind, site, **traits):
        simulator = SIMULATORS[kind](site)
        # Contento's own cache has its own test; elsewhere it would hide every edit.
        vars(simulator).update({"cache_seconds": 0} | traits)
        await self._serve(simulator)
        return simulator

    def config(self, sources, source=None, **sections):
        """`sources` is a simulator, named "cms", or a dict of simulators or tables by name."""
        tables = {
            name: UNHURRIED
            | (each.settings() if isinstance(each, Simulator) else each)
            | (source or {})
            for name, each in (sources if isinstance(sources, dict) else {"cms": sources}).items()
        }
        cache = {"key_prefix": self.key_prefix, "redis_timeout": 10, "redis_url": self.redis_url}
        server = {"port": 0, "public": "clients" not in sections, "admin_token": ADMIN_TOKEN}
        config = sections | {
            "server": server | sections.get("server", {}),
            "cache": cache | sections.get("cache", {}),
            "sources": tables,
        }
        return _without_none(config)

    def config_file(self, sources, **options):
        self._files += 1
        path = self.directory / f"config-{self._files}.toml"
        config = self.config(sources, **options)
        path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in config.items()))
        return path

    async def client(self, url):
        connector = aiohttp.TCPConnector(limit=0)
        return Instance(
            url, await self.enter_async_context(aiohttp.ClientSession(connector=connector))
        )

    async def proxy(self, sources, **options):
        """A proxy in this process, once it has tried to discover its sources."""
        proxy = await self.enter_async_context(
            Proxy(from_data(self.config(sources, **options), KINDS))
        )
        server = ProxyServer(proxy)
        client = await self._connect(server, connector=aiohttp.TCPConnector(limit=0))
        self.push_async_callback(client.close)
        # The client's own `request` would keep every response until the test ends.
        instance = Instance(str(server.make_url("")), client.session)
        instance.inside, instance.front = proxy, server.front
        await instance.get("project", **ADMIN)
        return instance

    async def command(self, *arguments, **options):
        pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
        # Nothing on loopback needs the public authorities, which are slow to load.
        options["env"] = options.get("env", os.environ) | {"SSL_CERT_FILE": self.authorities}
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", self.main_module, *arguments, **pipes | options
        )
        self.push_async_callback(_stop, process)
        return process

    async def run(self, *arguments, **options):
        """The exit code and all the output of a command."""
        process = await self.command(*arguments, stderr=asyncio.subprocess.STDOUT, **options)
        output, _ = await process.communicate()
        return process.returncode, output.decode()

    async def process(self, sources, *, cap=None, files=None, **options):
        """A proxy in its own process. `log()` is its log.

        `cap` is its address space in bytes, and `files` its soft and hard limit of open files.
        """
        path = self.config_file(sources, **options)
        log_path = path.with_suffix(".log")
        with log_path.open("wb") as log_file:
            limit = partial(_set_limits, cap, files) if cap or files else None
            process = await self.command(
                "serve", "--config", path, stderr=log_file, preexec_fn=limit
            )

        def log():
            return [json.loads(line) for line in log_path.read_text().split("\n")[:-1]]

        [started, *_] = await eventually(lambda: [line for line in log() if "url" in line])
        instance = await self.client(started["url"])
        instance.process, instance.log = process, log
        await instance.get("project", **ADMIN)
        return instance

    async def _serve(self, simulator):
        await self.enter_async_context(simulator)

    async def _connect(self, server, **options):
        client = TestClient(server, **options)
        await client.start_server()
        return client


class FixtureRig(Rig):
    """A rig whose in-process servers and clients come from pytest-aiohttp's fixtures."""

    def __init__(self, directory, aiohttp_client, aiohttp_server, aiohttp_raw_server):
        super().__init__(directory)
        self._aiohttp_client = aiohttp_client
        self._aiohttp_server = aiohttp_server
        self.raw_server = aiohttp_raw_server

    async def _serve(self, simulator):
        server = await self._aiohttp_server(simulator.app(), **RUNNER_OPTIONS)
        simulator.attach(server.runner)
        self.push_async_callback(simulator.stop)

    async def _connect(self, server, **options):
        return await self._aiohttp_client(server, **options)


def _set_limits(cap, files):
    import resource  # not on Windows

    if cap:
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    if files:
        resource.setrlimit(resource.RLIMIT_NOFILE, files)


async def _stop(process):
    if process.returncode is None:
        process.kill()
    await process.communicate()


def _without_none(value):
    if isinstance(value, dict):
        return {key: _without_none(inner) for key, inner in value.items() if inner is not None}
    return value


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)
