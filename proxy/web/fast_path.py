"""Answering a repeated request straight from the socket's callback, with no task or request object.

Nothing is decided here. The fast path replays the head that the ordinary handler sent to a request
with the same request line and the same deciding headers, for as long as the response cache holds a
current answer with the same ETag. Anything else, or anything unusual, goes to the handler.
"""

from functools import lru_cache
from typing import NamedTuple

from aiohttp import web
from prometheus_client import Counter

from proxy.answers.response_cache import RequestKey, ResponseCache
from proxy.web.access import Client
from proxy.web.reporting import AccessLine, log_request, read_counters, response_counters
from proxy.web.signatures import PlainRequest, Signature, is_plain_line

_ENTRY_OVERHEAD = 900


class Repeatable(NamedTuple):
    key: RequestKey
    etag: str
    stale_sources: tuple[str, ...]
    drawn_on: tuple[str, ...]
    client: Client


REPEATABLE = web.ResponseKey("repeatable", Repeatable)
"""Set by the handler on a hit in the response cache."""


class _Outcome(NamedTuple):
    """What many entries have in common, and so share."""

    client: Client
    status: int
    cache_status: str
    counters: tuple[Counter, ...]


class _Entry(NamedTuple):
    key: RequestKey
    etag: str
    stale_sources: tuple[str, ...]
    head: bytes
    has_body: bool
    keep_alive: bool
    outcome: _Outcome


class FastPath:
    def __init__(self, responses: ResponseCache) -> None:
        self.logs_requests = False
        self.generation = 0
        """A reply that was begun in an earlier one may follow old settings, and is not learnt."""
        self._responses = responses
        self._entries: dict[Signature, _Entry] = {}
        self._bytes = 0

    def clear(self) -> None:
        self.generation += 1
        self._entries, self._bytes = {}, 0

    def reply(
        self, request: PlainRequest, request_id: str, address: str | None
    ) -> tuple[bytes, bytes, bool] | None:
        """The head and body to send, and whether the connection stays open."""
        line, signature, _, forwarded_for = request
        entry = self._entries.get(signature)
        if entry is None:
            return None
        key, etag, stale, head, has_body, keep_alive, outcome = entry
        response = self._responses.hit(key)
        if response is None or response.etag != etag or response.stale_now() != stale:
            return None
        client, status, cache_status, counters = outcome
        if client.rate_limit and not client.rate_limit.take():
            return None
        for counter in counters:
            counter.inc()
        if self.logs_requests:
            method, target, _ = line.decode().split()
            path, _, query = target.partition("?")
            caller = (client.name, address, forwarded_for)
            log_request(AccessLine(request_id, method, path, query, *caller, status, cache_status))
        return head, (has_body and response.body) or b"", keep_alive

    def learn(
        self, signature: Signature, reply: web.Response, head: bytes, *, keep_alive: bool
    ) -> None:
        line, deciding = signature
        if REPEATABLE not in reply or not is_plain_line(line):
            return
        key, etag, stale, drawn_on, client = reply[REPEATABLE]
        if signature not in self._entries:
            size = len(head) + 2 * len(line) + len(deciding)
            if self._bytes + size > self._responses.max_bytes // 4:
                self.clear()
            self._bytes += size + _ENTRY_OVERHEAD
        cache_status = reply.headers["Cache-Status"]
        outcome = _outcome(client, reply.status, cache_status, key.route, drawn_on, stale)
        has_body = line.startswith(b"GET") and reply.status != 304
        self._entries[signature] = _Entry(key, etag, stale, head, has_body, keep_alive, outcome)


@lru_cache(maxsize=256)
def _outcome(
    client: Client,
    status: int,
    cache_status: str,
    route: str,
    sources: tuple[str, ...],
    stale: tuple[str, ...],
) -> _Outcome:
    responses = response_counters(route, status, client.name, fast_path=True)
    reads = read_counters(sources, stale, is_native=route == "native")
    return _Outcome(client, status, cache_status, responses + reads)
