"""The one HTTP client behind every adapter.

It only ever calls configured addresses: paths come from adapters, never from a response, and no
redirect is followed, because a redirect would carry the vendor's token to another host.
"""

import asyncio
import copy
import random
import re
from collections.abc import Awaitable, Callable, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self
from urllib.parse import quote, urlencode

import aiohttp
from yarl import URL

from proxy import clock, headroom, metrics
from proxy.config.outbound import outbound_proxy, proxy_variable
from proxy.config.settings import SourceSettings
from proxy.core.dates import parse_http_date
from proxy.core.errors import Unreachable, UpstreamBusy, UpstreamError, UpstreamTimeout
from proxy.sources.breaker import Breaker
from proxy.sources.network import cause_of
from proxy.sources.parsing import WHOLE_BYTES, parse_in_steps
from proxy.sources.parsing import parse_json as parse_json

MAX_CONNECTIONS_A_SOURCE = 64
ATTEMPTS = 3
FIRST_BACKOFF = 0.1
# WordPress asks for ten minutes during an update that takes seconds.
LONGEST_MAINTENANCE_WAIT = 5
PAGE_BYTES = 2 * WHOLE_BYTES
"""The most that is read of a page which could be asked for in smaller parts."""
# From 520 on, a CDN in front of the CMS could not reach it.
_WORTH_RETRYING = {408, 429, 500, 502, 503, 504, *range(520, 531)}
_PRINTABLE = bytes(range(32, 127))
_ABOUT_THE_REQUEST = frozenset(range(400, 500)) - {407, 408, 429}

Params = Sequence[tuple[str, str | int]]


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    json: Any
    """None when a tolerated error status came with no JSON."""
    body: bytes = b""
    """Only from `relay`."""

    def header(self, name: str) -> str:
        """All its lines, as one that can be sent on."""
        lines = (text for key, text in self.headers.items() if key.lower() == name.lower())
        return quote(", ".join(lines), safe=_PRINTABLE, errors="surrogateescape")


class _Call(NamedTuple):
    method: str
    url: URL
    headers: Mapping[str, str]
    tolerate: Container[int]
    max_bytes: int
    is_relayed: bool = False
    body: bytes | None = None


class BodyTooLarge(UpstreamError):
    """An adapter may catch this and ask for smaller pages."""


class _Transient(UpstreamError):
    """A failure that another attempt may not meet."""


class _NoConnection(_Transient, Unreachable):
    pass


class Upstream:
    def __init__(
        self, source: SourceSettings, max_bytes: int, admit: Callable[[], Awaitable[None]]
    ) -> None:
        """`admit` is awaited before each attempt, and holds the source's rate limit."""
        self.breaker = Breaker()
        self._source = source
        self._max_bytes = max_bytes
        self._admit = admit
        self._subject: str | None = None
        self._is_trial = False
        self._traffic = [0]
        self._outbound_proxy = outbound_proxy(source.origin)
        graphql = source.native_graphql and (source.graphql_url or source.default_graphql_url)
        self._graphql_url = URL(graphql or "")
        self._graphql_proxy = outbound_proxy(graphql) if graphql else None
        # A pool for each source, so that a stalled CMS cannot take the others' connections.
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=MAX_CONNECTIONS_A_SOURCE),
            timeout=aiohttp.ClientTimeout(total=source.timeout),
            cookie_jar=aiohttp.DummyCookieJar(),
            headers={"Accept": "application/json", "User-Agent": "cms-proxy"},
        )

    def admitted_by(self, admit: Callable[[], Awaitable[None]], subject: str | None) -> Self:
        """For one caller, with the same connections and breaker. `subject` names its circuit."""
        view = copy.copy(self)
        view._admit, view._subject = admit, subject
        return view

    def on_trial(self) -> Self:
        """For calls that look for the cause of a failure: made once, and not held against it."""
        view = copy.copy(self)
        view._is_trial = True
        return view

    @property
    def bytes_read(self) -> int:
        """By all callers, after decompression."""
        return self._traffic[0]

    async def close(self) -> None:
        await self._session.close()

    def url(self, path: str, params: Params = ()) -> str:
        """The URL that `get` calls. Escape what goes into `path` with `path_segment`."""
        query = urlencode(params, quote_via=quote, safe="[],")
        return self._source.origin + self._source.api_path + path + (f"?{query}" if query else "")

    async def get(
        self,
        path: str,
        params: Params = (),
        *,
        headers: Mapping[str, str],
        tolerate: Container[int] = (),
        can_shrink: bool = False,
    ) -> Reply:
        """A 200 with JSON, or a status in `tolerate`. Anything else raises UpstreamError.

        `can_shrink` says that the caller will ask for less on BodyTooLarge, which then comes at
        PAGE_BYTES, long before `limits.upstream_bytes`.
        """
        max_bytes = min(self._max_bytes, PAGE_BYTES) if can_shrink else self._max_bytes
        url = URL(self.url(path, params), encoded=True)
        return await self._call(_Call("GET", url, headers, tolerate, max_bytes))

    async def request(
        self, method: str, path: str, *, headers: Mapping[str, str], tolerate: Container[int] = ()
    ) -> Reply:
        """Like `get`, for a path outside `api_path`. It has no body, and must be safe to repeat."""
        url = URL(self._source.origin + path, encoded=True)
        return await self._call(_Call(method, url, headers, tolerate, self._max_bytes))

    async def relay(self, target: str, headers: Mapping[str, str]) -> Reply:
        """A client's GET of an encoded path and query. Gives the body as it came, for a 4xx too."""
        url = URL(self._source.origin + target, encoded=True)
        return await self._call(
            _Call("GET", url, headers, _ABOUT_THE_REQUEST, self._max_bytes, True)
        )

    async def relay_graphql(self, body: bytes, headers: Mapping[str, str]) -> Reply:
        url, headers = self._graphql_url, {**headers, "Content-Type": "application/json"}
        return await self._call(
            _Call("POST", url, headers, _ABOUT_THE_REQUEST, self._max_bytes, True, body)
        )

    async def _call(self, call: _Call) -> Reply:
        self._refuse_a_long_wait()
        async with self.breaker.call(self._subject):
            try:
                reply = await self._retrying(call)
            except UpstreamError as error:
                is_outage = _is_down(error) if call.is_relayed else _is_outage(error)
                if is_outage and not self._is_trial:
                    self.breaker.failed(self._subject, error)
                raise
            self.breaker.succeeded(self._subject)
        return reply

    async def _retrying(self, call: _Call) -> Reply:
        for attempt in range(0 if self._is_trial else ATTEMPTS - 1):
            try:
                return await self._attempt(call)
            except _Transient:
                await asyncio.sleep(FIRST_BACKOFF * 2**attempt * random.uniform(0.5, 1.5))
        try:
            return await self._attempt(call)
        except _Transient as error:
            if error.vendor_status == 429:
                raise self._told_to_wait() from None
            raise

    async def _attempt(self, call: _Call) -> Reply:
        await self._honour_retry_after()
        await self._admit()
        name, outcome = self._source.name, "error"
        body = bytearray()
        try:
            with metrics.UPSTREAM_SECONDS.labels(name).time():
                async with self._session.request(
                    call.method,
                    call.url,
                    headers=call.headers,
                    data=call.body,
                    proxy=self._proxy_for(call.url),
                    allow_redirects=False,
                ) as answer:
                    self._check_status(answer, call.tolerate)
                    await self._read(answer, body, call.max_bytes)
            json = await self._parse(body, answer.status)
            reply = Reply(
                answer.status, answer.headers, json, bytes(body) if call.is_relayed else b""
            )
            outcome = "ok"
        except TimeoutError:
            outcome = "timeout"
            raise UpstreamTimeout(name, f"did not answer in {self._source.timeout:g} s") from None
        except aiohttp.ClientError as error:
            is_cut = isinstance(error, aiohttp.ServerDisconnectedError | aiohttp.ClientPayloadError)
            kind = _Transient if is_cut else _NoConnection
            raise kind(name, self._why_unreachable(call.url, error)) from None
        finally:
            # aiohttp's errors sit in reference cycles with this frame, and would keep the body.
            metrics.UPSTREAM_BYTES.labels(name).inc(len(body))
            self._traffic[0] += len(body)
            body.clear()
            metrics.UPSTREAM_CALLS.labels(name, outcome).inc()
        return reply

    def _proxy_for(self, url: URL) -> URL | None:
        return self._graphql_proxy if url is self._graphql_url else self._outbound_proxy

    def _why_unreachable(self, url: URL, error: aiohttp.ClientError) -> str:
        is_proxied = self._proxy_for(url)
        through = f" through {proxy_variable(str(url))}" if is_proxied else ""
        return f"could not be reached{through} ({cause_of(error)})"

    def _check_status(self, answer: aiohttp.ClientResponse, tolerate: Container[int]) -> None:
        name, status = self._source.name, answer.status
        if status != 200 and status not in tolerate:
            header = self._source.rate_limit_header if status == 429 else "Retry-After"
            if wait := retry_after(answer.headers.get(header, "")):
                wait = wait if status == 429 else min(wait, LONGEST_MAINTENANCE_WAIT)
                self.breaker.quiet_until = max(self.breaker.quiet_until, clock.now() + wait)
            raise refusal(name, status)

    async def _read(self, answer: aiohttp.ClientResponse, body: bytearray, max_bytes: int) -> None:
        size = answer.content_length or 0
        while size <= max_bytes:
            if not (chunk := await answer.content.readany()):
                return
            headroom.require(len(chunk))
            body += chunk
            size = len(body)
        reason = f"sent over {max_bytes} bytes (limits.upstream_bytes)"
        raise BodyTooLarge(self._source.name, reason)

    async def _parse(self, body: bytearray, status: int) -> Any:
        with suppress(ValueError):
            return await parse_in_steps(body)
        if status == 200:
            raise _Transient(self._source.name, "answered with something that is not JSON")
        return None

    async def _honour_retry_after(self) -> None:
        self._refuse_a_long_wait()
        if (wait := self.breaker.quiet_until - clock.now()) > 0:
            await asyncio.sleep(wait)

    def _refuse_a_long_wait(self) -> None:
        if self.breaker.quiet_until - clock.now() > self._source.timeout:
            raise self._told_to_wait()

    def _told_to_wait(self) -> UpstreamBusy:
        wait = max(1, self.breaker.quiet_until - clock.now())
        return UpstreamBusy(
            self._source.name, "asked the proxy to slow down", vendor_status=429, retry_after=wait
        )


def refusal(source: str, status: int) -> UpstreamError:
    kind = _Transient if status in _WORTH_RETRYING else UpstreamError
    refused = "refused the proxy's credentials" if status in (401, 403) else "answered"
    return kind(source, f"{refused} with status {status}", vendor_status=status)


def _is_down(error: UpstreamError) -> bool:
    """A client can choose a URL on which a sound CMS fails, and that must not shut out others."""
    return isinstance(error, Unreachable | UpstreamTimeout) or (error.vendor_status or 0) > 501


def _is_outage(error: UpstreamError) -> bool:
    """Our own waiting is none, nor is one request that the vendor dislikes."""
    if error.vendor_status is None:
        return not isinstance(error, UpstreamBusy | BodyTooLarge)
    return error.vendor_status // 100 != 4 or error.vendor_status in (401, 403, 408, 429)


def path_segment(text: str) -> str:
    return quote(text, safe="")


def retry_after(text: str, longest: float = 600) -> float:
    """Seconds, capped so that one odd header cannot silence a source for good."""
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text := text.strip()):
        wait = float(text)
    else:
        wait = moment.timestamp() - clock.now() if (moment := parse_http_date(text)) else 0
    return min(max(wait, 0), longest)
