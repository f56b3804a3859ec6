"""Answering a repeated request straight from the socket's callback, with no task or request object.

Nothing is decided here. A shortcut replays the head that the ordinary handler sent to a request
with the same request line and the same deciding headers, for as long as the response cache holds a
current answer with the same ETag. Anything else, or anything unusual, goes to the handler.
"""

import re
from email.utils import formatdate
from functools import lru_cache
from typing import NamedTuple

from aiohttp import web
from prometheus_client import Counter

from proxy import clock, metrics
from proxy.cache.responses import Ask, Responses
from proxy.web.replies import new_request_id

REPEATABLE = web.ResponseKey("repeatable", tuple)
"""Set by the handler on a hit in the response cache: its Ask, ETag and stale sources."""

MAX_REQUEST_BYTES = 8192
_OVERHEAD = 700

_PLAIN_REQUEST = re.compile(
    rb"((?:GET|HEAD) /[!-~]* HTTP/1\.1)\r\n(?:[A-Za-z0-9_-]++:[\t -~]*+\r\n)*+\r\n"
)
# The headers that the handler reads, and those that change how a request is framed.
_DECIDING_HEADERS = re.compile(
    rb"\n(?i:authorization|accept-encoding|origin|if-none-match"
    rb"|connection|content-length|transfer-encoding|upgrade|expect):[^\r]*"
)

Signature = tuple[bytes, ...]


class _Shortcut(NamedTuple):
    ask: Ask
    etag: str
    stale_sources: tuple[str, ...]
    head: bytes
    has_body: bool
    counters: tuple[Counter, ...]


def signature_of(data: bytes) -> Signature | None:
    """None unless `data` is exactly one whole, well-formed request head."""
    if len(data) > MAX_REQUEST_BYTES or not (request := _PLAIN_REQUEST.fullmatch(data)):
        return None
    return (request[1], *_DECIDING_HEADERS.findall(data))


class Shortcuts:
    def __init__(self, responses: Responses) -> None:
        self._responses = responses
        self._known: dict[Signature, _Shortcut] = {}
        self._bytes = 0

    def reply(self, signature: Signature) -> tuple[bytes, bytes] | None:
        """The head and body to send."""
        shortcut = self._known.get(signature)
        if shortcut is None:
            return None
        ask, etag, stale_sources, head, has_body, counters = shortcut
        response = self._responses.hit(ask)
        if response is None or response.etag != etag or response.stale_now() != stale_sources:
            return None
        for counter in counters:
            counter.inc()
        head = b"%b%bX-Request-Id: %b\r\n\r\n" % (
            head,
            _date(int(clock.now())),
            new_request_id().encode(),
        )
        return head, (has_body and response.body) or b""

    def learn(self, signature: Signature, method: str, reply: web.StreamResponse) -> None:
        repeatable: tuple[Ask, str, tuple[str, ...]] | None = reply.get(REPEATABLE)
        if repeatable is None:
            return
        ask, etag, stale = repeatable
        lines = [f"HTTP/1.1 {reply.status} {reply.reason}"]
        lines += (
            f"{k}: {v}" for k, v in reply.headers.items() if k not in ("Date", "X-Request-Id")
        )
        head = "".join(f"{line}\r\n" for line in lines).encode()
        counters = _counters(ask.route, reply.status, ask.sources, stale)
        if signature not in self._known:
            self._bytes += len(head) + 2 * sum(map(len, signature)) + _OVERHEAD
        if self._bytes > self._responses.max_bytes // 4:
            self._known, self._bytes = {}, 0
        has_body = method == "GET" and reply.status == 200
        self._known[signature] = _Shortcut(ask, etag, stale, head, has_body, counters)


@lru_cache(maxsize=256)
def _counters(
    route: str, status: int, sources: tuple[str, ...], stale: tuple[str, ...]
) -> tuple[Counter, ...]:
    reads = (metrics.READS.labels(name, "stale" if name in stale else "hit") for name in sources)
    return (metrics.RESPONSES.labels(route, status), *reads)


@lru_cache(maxsize=1)
def _date(second: int) -> bytes:
    return f"Date: {formatdate(second, usegmt=True)}\r\n".encode()
