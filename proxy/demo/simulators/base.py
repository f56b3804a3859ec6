"""What every simulated CMS shares: a loopback server, editing, a call log and scripted faults."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler

from proxy.demo.site import Entry, Site


class Delivery(NamedTuple):
    """A webhook as the vendor would send it."""

    headers: dict[str, str]
    body: bytes


@dataclass
class Gate:
    """Holds matching calls after their answer is made, so an edit can overtake them."""

    matches: Callable[[str], bool]
    remaining: float
    reached: asyncio.Event = field(default_factory=asyncio.Event)
    opened: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass
class _Fault:
    status: int
    body: bytes
    headers: dict[str, str]
    remaining: float


class Simulator(ABC):
    kind: ClassVar[str]
    token = "simulated-vendor-token"
    webhook_secret = "simulated-webhook-secret"

    def __init__(self, site: Site) -> None:
        self.site = site
        self.entries: dict[str, Entry] = {}
        self.calls: list[str] = []
        """The raw path and query of every call, refused ones included."""
        self.latency = 0.0
        self.calls_per_second: int | None = None
        """Set to the vendor's limit to have calls past it refused with 429."""
        self.throttled = 0
        self.port = 0
        self._arrivals: list[float] = []
        self._gates: list[Gate] = []
        self._fault: _Fault | None = None
        self._runner: web.AppRunner | None = None

    @abstractmethod
    def routes(self) -> list[web.RouteDef]:
        """The vendor's API. Handlers check the vendor's auth themselves."""

    @abstractmethod
    def vendor_id(self, key: str) -> str:
        """What follows the id prefix for an entry, whether or not it exists now."""

    def vendor_settings(self) -> dict[str, Any]:
        """Keys that a source of this vendor needs besides the common ones."""
        return {}

    def webhook(self, entry: Entry, *, removed: bool = False) -> Delivery:
        """By default a signal that names nothing, for vendors with no documented payload."""
        return Delivery({"X-Webhook-Secret": self.webhook_secret}, b"")

    def put(self, entry: Entry) -> None:
        """Publish a new or edited entry."""
        self.entries[entry.key] = entry

    def remove(self, key: str) -> Entry:
        return self.entries.pop(key)

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def settings(self) -> dict[str, Any]:
        """A `[sources.*]` table that points at this simulator."""
        return {
            "kind": self.kind,
            "base_url": self.url,
            "token": self.token,
            "webhook_secret": self.webhook_secret,
        } | self.vendor_settings()

    async def __aenter__(self) -> Self:
        for entry in self.site.entries:
            self.put(entry)
        await self.start()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.stop()

    async def start(self) -> None:
        """Listen; after `stop`, on the same port again."""
        app = web.Application(middlewares=[self._scripted])
        app.add_routes(self.routes())
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        self.port = self._runner.addresses[0][1]

    async def stop(self) -> None:
        if self._runner:
            await self._runner.cleanup()
            self._runner = None

    def fail(
        self,
        status: int = 500,
        *,
        body: bytes = b'{"message": "Scripted failure"}',
        headers: dict[str, str] | None = None,
        times: float = float("inf"),
    ) -> None:
        self._fault = _Fault(status, body, headers or {}, times)

    def recover(self) -> None:
        self._fault = None

    @asynccontextmanager
    async def stall(
        self, matches: Callable[[str], bool] = lambda call: True, *, times: float = float("inf")
    ) -> AsyncIterator[Gate]:
        gate = Gate(matches, times)
        self._gates.append(gate)
        try:
            yield gate
        finally:
            self._gates.remove(gate)
            gate.opened.set()

    @web.middleware
    async def _scripted(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self.calls.append(request.raw_path)
        refusal = self._refusal()
        response = await handler(request) if refusal is None else refusal
        for gate in list(self._gates):
            if gate.remaining > 0 and gate.matches(request.raw_path):
                gate.remaining -= 1
                gate.reached.set()
                await gate.opened.wait()
        if self.latency:
            await asyncio.sleep(self.latency)
        return response

    def _refusal(self) -> web.Response | None:
        if (fault := self._fault) and fault.remaining > 0:
            fault.remaining -= 1
            return web.Response(status=fault.status, body=fault.body, headers=fault.headers)
        if self.calls_per_second is None:
            return None
        now = asyncio.get_running_loop().time()
        self._arrivals = [moment for moment in self._arrivals if moment > now - 1]
        if len(self._arrivals) >= self.calls_per_second:
            self.throttled += 1
            return json_response({"message": "Too many requests"}, 429, {"Retry-After": "1"})
        self._arrivals.append(now)
        return None


def json_response(
    body: Any, status: int = 200, headers: dict[str, str] | None = None
) -> web.Response:
    return web.Response(
        body=orjson.dumps(body), status=status, headers=headers, content_type="application/json"
    )
