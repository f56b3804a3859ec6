"""One client connection: aiohttp's, with the fast path, and with our own writing of replies.

This builds on aiohttp's internals, so pyproject.toml caps its version. The differential test in
tests/web holds this class to what the stock one answers.
"""

from typing import cast

from aiohttp import HttpVersion, HttpVersion11, web
from aiohttp.http_exceptions import LineTooLong
from aiohttp.http_writer import StreamWriter

from proxy import metrics
from proxy.core.errors import InvalidRequest, ProxyError, Unavailable
from proxy.web.app import MAX_URL, url_too_long
from proxy.web.connection_limits import ConnectionLimits
from proxy.web.contents import DEPTH
from proxy.web.fast_path import FastPath
from proxy.web.heads import completed_head, reusable_head
from proxy.web.replies import error_reply, forget_traceback, new_request_id
from proxy.web.reporting import AccessLine, log_request
from proxy.web.signatures import Signature, plain_request
from proxy.web.watched_connection import END_OF_HEAD, WatchedConnection

# How long the rest of a refused body is read, so that closing does not reset the reply.
LINGER_SECONDS = 5

_SERVER = "cms-proxy"


def _already_sent(keep_alive: bool) -> web.StreamResponse:
    reply = web.StreamResponse()
    reply._eof_sent, reply._keep_alive = True, keep_alive
    return reply


# What aiohttp gets in a reply's place. It holds that until the next one, so it must have no body.
_SENT = {keep_alive: _already_sent(keep_alive) for keep_alive in (True, False)}


class Connection(WatchedConnection):
    """The fast path is safe only between requests: aiohttp holds no bytes, and owes no reply.

    A request with a body is the last on its connection. So the bytes before a request are whole
    heads, and aiohttp holds none exactly when the last that it was given end a head.
    """

    def __init__(self, server: web.Server, fast_path: FastPath, limits: ConnectionLimits) -> None:
        super().__init__(
            server,
            limits,
            # Over our own limit, so that most refusals come from the handler, with its headers.
            max_line_size=2 * MAX_URL,
            lingering_time=LINGER_SECONDS,
            access_log=None,
        )
        self.is_draining = False
        self._fast_path = fast_path
        self._learnable: tuple[Signature, int] | None = None

    def data_received(self, data: bytes) -> None:
        if (
            self._request_count == self._answered_count
            and self._last_bytes == END_OF_HEAD
            and (request := plain_request(data))
        ):
            request_id = request[2] or new_request_id()
            # A client that is not reading goes to aiohttp, which stops reading from it in turn.
            if not self._wire.get_write_buffer_size() and (
                reply := self._fast_path.reply(request, request_id, self._address)
            ):
                head, body, keep_alive = reply
                self._write(head, request_id, body)
                if not keep_alive:
                    self.force_close()
                return
            self._learnable = (request[1], self._fast_path.generation)
        super().data_received(data)

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        learnable, self._learnable = self._learnable, None
        we_close = (
            resp.keep_alive is False
            or request.body_exists
            or ((self.is_draining or self._has_sent_all) and not self._messages)
        )
        keep_alive = request.keep_alive and not we_close

        if self._wire.is_closing():
            keep_alive = False
        elif isinstance(resp, web.Response) and isinstance(resp.body or b"", bytes):
            head = self._send(resp, request.version, request.method, keep_alive)
            if learnable and learnable[1] == self._fast_path.generation and not we_close:
                self._fast_path.learn(learnable[0], resp, head, keep_alive=keep_alive)
            if self._upgraded:  # aiohttp stopped parsing at an Upgrade, and resumes here
                await super().finish_response(request, _SENT[keep_alive], start_time)
            if self._paused and self.transport:
                await self._drain_helper()
        else:
            keep_alive = await self._stream(request, resp, keep_alive)

        self._note_reply(request, keep_alive=keep_alive)
        return _SENT[keep_alive], self._wire.is_closing()

    async def _stream(
        self, request: web.BaseRequest, reply: web.StreamResponse, keep_alive: bool
    ) -> bool:
        """Whether the connection stays open. Before HTTP/1.1, only closing it ends a stream."""
        reply.headers["Server"] = _SERVER
        if not keep_alive or request.version < HttpVersion11:
            reply.force_close()
        try:
            if self._sent_ahead:
                writer = cast(StreamWriter, await reply.prepare(request))
                writer._headers_buf = self._unsent(cast(bytes, writer._headers_buf))
            _, was_reset = await super().finish_response(request, reply, None)
        except BaseException:
            self.hang_up()
            raise
        self._progress += 1
        return bool(reply.keep_alive) and not was_reset

    def _send(
        self, reply: web.Response, version: HttpVersion, method: str, keep_alive: bool
    ) -> bytes:
        """For a reply whose body is bytes. Gives its head, which the fast path can send again."""
        headers, body = reply.headers, cast(bytes, reply.body or b"")
        headers["Server"] = _SERVER
        request_id = headers.pop("X-Request-Id", None) or new_request_id()
        head = reusable_head(reply, len(body), version, method, keep_alive)
        self._write(head, request_id, b"" if method == "HEAD" else body)
        return head

    def _write(self, head: bytes, request_id: str, body: bytes) -> None:
        """aiohttp joins head and body, which makes a copy of the answer for each slow client."""
        head = completed_head(head, request_id)
        if self._sent_ahead:
            head = self._unsent(head)
        self._wire.writelines((head, body) if body else (head,))
        self._progress += 1

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """aiohttp's own repeats the request line, secrets and all, in the reply and the log."""
        if status != 400:
            return super().handle_error(request, status, exc, message)
        forget_traceback(exc)
        if isinstance(exc, LineTooLong) and exc.args[1] >= MAX_URL:
            error = url_too_long()
        else:
            error = InvalidRequest(
                "request", "The request is not valid HTTP, or a header is too long"
            )
        return self._last_reply(error)

    def _last_reply(self, error: ProxyError) -> web.Response:
        """To a request that has not been read."""
        request_id, status = new_request_id(), error.status
        reply = error_reply(error, request_id)
        # The route is unknown, and the content routes promise the second on every reply.
        reply.headers.update({"X-Request-Id": request_id, DEPTH: "0"})
        reply.force_close()
        metrics.RESPONSES.labels("unknown", status).inc()
        if self._fast_path.logs_requests:
            caller = (None, self._address, None)
            log_request(AccessLine(request_id, "", "", "", *caller, status, None, 0, str(error)))
        return reply

    def evict(self, reason: Unavailable) -> bool:
        """A client that is still sending its request is told why."""
        if self.phase == "read" and not self._wire.is_closing():
            self._send(self._last_reply(reason), HttpVersion11, "GET", keep_alive=False)
        return super().evict(reason)
