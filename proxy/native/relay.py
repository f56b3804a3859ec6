"""Calling the CMS for a client, without taking the calls that the syncer needs.

Clients choose the URLs, so there may be no end of them. They go to the rate limit one at a time and
as background work, which leaves part of it to the syncer's urgent calls and takes turns with its
others. URLs that have a copy wait in a line of their own, so that new ones cannot crowd them out.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from xxhash import xxh3_128

from proxy import clock
from proxy.config.settings import Settings
from proxy.core.compression import gzipped
from proxy.core.errors import InvalidRequest, UpstreamBusy
from proxy.core.native import UNCHECKED, NativeRequest, Scope
from proxy.native.copies import Copy, holds_nothing
from proxy.sources.adapter import UNEXPECTED_SHAPE
from proxy.sources.schema import Schema
from proxy.sources.upstream import MAX_CONNECTIONS_A_SOURCE, Reply, refusal
from proxy.sync.reading import Cause
from proxy.sync.source import Source

# Not a possible name of a type, so that this circuit is no type's.
CIRCUIT = "native API"

_TOO_LARGE = (413, 414, 431)
_JSON = "application/json; charset=utf-8"


class _Line:
    urgent = False

    def __init__(self) -> None:
        self.length = 0
        self.head = asyncio.Lock()
        self.connections = asyncio.Semaphore(MAX_CONNECTIONS_A_SOURCE * 3 // 8)


class Relay:
    def __init__(self, settings: Settings, source: Source) -> None:
        self._source = source
        self._longest_line = settings.limits.upstream_queue
        self._longest_wait = settings.server.request_timeout
        self._new, self._known = _Line(), _Line()

    async def fetch(
        self,
        request: NativeRequest,
        schema: Schema,
        require_wanted: Callable[[], None],
        *,
        is_known: bool,
    ) -> tuple[Copy, int]:
        """Also gives the number of calls that it took. `require_wanted` may raise before each."""
        vendor, line = self._source.vendor, self._known if is_known else self._new
        stamps: list[tuple[int, float]] = []

        async def admit() -> None:
            async with self._waiting_in(line), line.head:
                require_wanted()
                await self._source.shared.rate_limit.admit(line)
            self._source.shared.call_history.count(Cause.READERS)
            stamps.append((self._source.journal.version, clock.now()))

        upstream = vendor.upstream.admitted_by(admit, CIRCUIT)
        headers = dict(request.headers) | vendor.native.credentials(request)
        async with self._waiting_in(line):
            await line.connections.acquire()
        try:
            if request.graphql:
                reply = await upstream.relay_graphql(request.graphql, headers)
            else:
                reply = await upstream.relay(vendor.native.url(request), headers)
        finally:
            line.connections.release()
        with vendor.reading_shapes():
            return await self._copy_of(request, schema, reply, *stamps[-1]), len(stamps)

    @asynccontextmanager
    async def _waiting_in(self, line: _Line) -> AsyncIterator[None]:
        busy = "has too many requests waiting (limits.upstream_queue, rate_limit)"
        if line.length >= self._longest_line:
            raise UpstreamBusy(self._source.name, busy)
        line.length += 1
        try:
            async with asyncio.timeout(self._longest_wait):
                yield
        except TimeoutError:
            raise UpstreamBusy(self._source.name, busy) from None
        finally:
            line.length -= 1

    async def _copy_of(
        self, request: NativeRequest, schema: Schema, reply: Reply, version: int, began: float
    ) -> Copy:
        api, status, body = self._source.vendor.native, reply.status, reply.json
        # A page that is not JSON is a web server's or a firewall's, and its 404 says nothing.
        if status != 200 and (body is None or not api.passes_on(status, body)):
            if status in _TOO_LARGE:
                raise InvalidRequest("url", f"The CMS finds this request too large ({status})")
            raise refusal(self._source.name, status)
        if request.graphql:
            is_reusable = status == 200 and not body.get("errors")
        else:
            is_reusable = status in (200, 404)
        is_reusable &= not api.is_old_copy(reply.headers)
        content_type = reply.header("Content-Type")
        headers = {"Content-Type": content_type if "json" in content_type else _JSON}
        headers |= {name: text for name in api.reply_headers if (text := reply.header(name))}
        plain = api.cleaned(reply.body)
        digest = xxh3_128(plain)
        digest.update(repr((status, headers)).encode())
        return Copy(
            status,
            headers,
            await gzipped(plain),
            len(plain),
            digest.hexdigest(),
            self._scope(request, schema, body if status == 200 else None),
            is_reusable,
            is_empty=status == 404 or (status == 200 and holds_nothing(body)),
            version=version,
            fetched_at=began,
        )

    def _scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        """A document can ask for settings and menus, and a plugin's route for anything."""
        api = self._source.vendor.native
        if request.graphql or not api.allows(request, schema):
            return UNCHECKED
        try:
            return api.scope(request, schema, body)
        except UNEXPECTED_SHAPE:
            return UNCHECKED
