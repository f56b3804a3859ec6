"""The one HTTP client behind every adapter.

It only ever calls the configured origin: paths come from adapters, never from a response, and no
redirect is followed, because a redirect would carry the vendor's token to another host.
"""

import asyncio
import codecs
import json
import random
from collections.abc import Awaitable, Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import quote, urlencode

import aiohttp
import orjson
from yarl import URL

from proxy import clock, metrics
from proxy.config.settings import SourceSettings
from proxy.core.errors import UpstreamBusy, UpstreamError, UpstreamTimeout
from proxy.sources.breaker import Breaker

ATTEMPTS = 3
FIRST_BACKOFF = 0.1
_WORTH_RETRYING = {408, 429, 500, 502, 503, 504}

Params = Sequence[tuple[str, str | int]]


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    json: Any
    """None when a tolerated error status came with no JSON."""


class BodyTooLarge(UpstreamError):
    """An adapter may catch this and ask for smaller pages."""


class _Transient(UpstreamError):
    """A failure that another attempt may not meet."""


class Upstream:
    def __init__(
        self, source: SourceSettings, max_bytes: int, admit: Callable[[], Awaitable[None]]
    ) -> None:
        """`admit` is awaited before each attempt, and holds the source's rate limit."""
        self.breaker = Breaker()
        self._source = source
        self._max_bytes = max_bytes
        self._admit = admit
        self._quiet_until = 0.0
        # A pool for each source, so that a stalled CMS cannot take the others' connections.
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=64),
            timeout=aiohttp.ClientTimeout(total=source.timeout),
            cookie_jar=aiohttp.DummyCookieJar(),
            headers={"Accept": "application/json", "User-Agent": "cms-proxy"},
        )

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
    ) -> Reply:
        """A 200 with JSON, or a status in `tolerate`. Anything else raises UpstreamError."""
        self._refuse_a_long_wait()
        if self.breaker.refuses() and (failure := self.breaker.last_failure):
            raise self._like(failure)
        try:
            reply = await self._retrying(
                URL(self.url(path, params), encoded=True), headers, tolerate
            )
        except UpstreamError as error:
            if _is_outage(error):
                self.breaker.failed(error)
            raise
        self.breaker.succeeded()
        return reply

    async def _retrying(
        self, url: URL, headers: Mapping[str, str], tolerate: Container[int]
    ) -> Reply:
        for attempt in range(ATTEMPTS - 1):
            try:
                return await self._attempt(url, headers, tolerate)
            except _Transient:
                await asyncio.sleep(FIRST_BACKOFF * 2**attempt * random.uniform(0.5, 1.5))
        try:
            return await self._attempt(url, headers, tolerate)
        except _Transient as error:
            if error.vendor_status == 429:
                raise self._told_to_wait() from None
            raise

    async def _attempt(
        self, url: URL, headers: Mapping[str, str], tolerate: Container[int]
    ) -> Reply:
        await self._honour_retry_after()
        await self._admit()
        name, outcome = self._source.name, "error"
        try:
            with metrics.UPSTREAM_SECONDS.labels(name).time():
                async with self._session.get(url, headers=headers, allow_redirects=False) as answer:
                    reply = await self._read(answer, tolerate)
            outcome = "ok"
        except TimeoutError:
            outcome = "timeout"
            raise UpstreamTimeout(name, f"did not answer in {self._source.timeout:g} s") from None
        except aiohttp.ClientError as error:
            raise _Transient(name, f"could not be reached ({type(error).__name__})") from None
        finally:
            metrics.UPSTREAM_CALLS.labels(name, outcome).inc()
        return reply

    async def _read(self, answer: aiohttp.ClientResponse, tolerate: Container[int]) -> Reply:
        name, status = self._source.name, answer.status
        if status != 200 and status not in tolerate:
            if wait := _retry_after(answer.headers):
                self._quiet_until = max(self._quiet_until, clock.now() + wait)
            kind = _Transient if status in _WORTH_RETRYING else UpstreamError
            refused = "refused the proxy's credentials" if status in (401, 403) else "answered"
            raise kind(name, f"{refused} with status {status}", vendor_status=status)
        body = bytearray()
        async for chunk in answer.content.iter_any():
            body += chunk
            if len(body) > self._max_bytes:
                raise BodyTooLarge(
                    name, f"sent over {self._max_bytes} bytes (limits.upstream_bytes)"
                )
        try:
            return Reply(status, answer.headers, parse_json(body))
        except ValueError:
            if status == 200:
                raise _Transient(name, "answered with something that is not JSON") from None
            return Reply(status, answer.headers, None)

    async def _honour_retry_after(self) -> None:
        self._refuse_a_long_wait()
        if (wait := self._quiet_until - clock.now()) > 0:
            await asyncio.sleep(wait)

    def _refuse_a_long_wait(self) -> None:
        if self._quiet_until - clock.now() > self._source.timeout:
            raise self._told_to_wait()

    def _told_to_wait(self) -> UpstreamBusy:
        wait = max(1, self._quiet_until - clock.now())
        return UpstreamBusy(
            self._source.name, "asked the proxy to slow down", vendor_status=429, retry_after=wait
        )

    @staticmethod
    def _like(failure: UpstreamError) -> UpstreamError:
        # Raising one exception object again and again would grow its traceback without bound.
        return type(failure)(failure.source, failure.reason, vendor_status=failure.vendor_status)


def _is_outage(error: UpstreamError) -> bool:
    """Our own full queue is none, nor is one request that the vendor dislikes."""
    if error.vendor_status is None:
        return not isinstance(error, UpstreamBusy | BodyTooLarge)
    return error.vendor_status // 100 != 4 or error.vendor_status in (401, 403, 408, 429)


def path_segment(text: str) -> str:
    return quote(text, safe="")


def parse_json(body: bytes | bytearray) -> Any:
    """Raises ValueError. A BOM or half an emoji in one item must not cost the whole page."""
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        text = body.removeprefix(codecs.BOM_UTF8).decode(errors="replace")
        try:
            lenient = json.loads(text, parse_constant=lambda _: None)
            return orjson.loads(json.dumps(lenient, ensure_ascii=False).encode(errors="replace"))
        except RecursionError:
            raise ValueError("nested too deeply") from None


def _retry_after(headers: Mapping[str, str]) -> float:
    """Seconds, capped so that one odd header cannot silence a source for good."""
    text = headers.get("Retry-After", "")
    try:
        wait = (
            int(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - clock.now()
        )
    except ValueError:
        return 0
    return min(max(wait, 0), 600)
