"""One client connection: aiohttp's, with shortcuts and with our error envelope for bad HTTP."""

import asyncio
from time import monotonic

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from proxy import metrics
from proxy.core.errors import InvalidRequest
from proxy.web.app import MAX_URL, url_too_long
from proxy.web.contents import DEPTH
from proxy.web.replies import error_reply, new_request_id
from proxy.web.shortcuts import Shortcuts, Signature, signature_of

# aiohttp closes a connection that it takes for idle, so it is shown a request now and then.
SHORTCUT_SECONDS = 600


class Connection(web.RequestHandler):
    """A shortcut is safe only between requests, when aiohttp holds no bytes and owes no reply.

    That is known for as long as each read brings exactly one request, and the next comes after its
    reply. A connection that once does otherwise takes no more shortcuts.
    """

    def __init__(self, server: web.Server, shortcuts: Shortcuts | None) -> None:
        # Longer than our own limit, so that most refusals come from the handler, with its headers.
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            max_line_size=2 * MAX_URL,
            access_log=None,  # type: ignore[arg-type]
        )
        self._shortcuts = shortcuts
        self._handed_over: Signature | None = None
        self._shortcuts_until = monotonic() + SHORTCUT_SECONDS

    def data_received(self, data: bytes) -> None:
        if data and self._shortcuts and self.transport:
            signature = None if self._handed_over else signature_of(data)
            if signature is None:
                self._shortcuts = None
            elif (
                monotonic() < self._shortcuts_until
                and not self.transport.get_write_buffer_size()
                and (reply := self._shortcuts.reply(signature))
            ):
                self.transport.writelines(reply)
                return
            self._handed_over = signature
        super().data_received(data)

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        resp.headers["Server"] = "cms-proxy"
        if request.body_exists:
            # A load balancer then opens a new connection, which can take shortcuts again.
            resp.force_close()
        reply, was_reset = await super().finish_response(request, resp, start_time)
        if not reply.keep_alive or "Upgrade" in request.headers:
            self._shortcuts = None
        if self._shortcuts and self._handed_over:
            self._shortcuts.learn(self._handed_over, request.method, reply)
            self._handed_over = None
            self._shortcuts_until = monotonic() + SHORTCUT_SECONDS
        return reply, was_reset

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
        if isinstance(exc, LineTooLong) and exc.args[1] >= MAX_URL:
            error = url_too_long()
        else:
            error = InvalidRequest(
                "request", "The request is not valid HTTP, or a header is too long"
            )
        request_id = new_request_id()
        reply = error_reply(error, request_id)
        # The route is unknown, and the content routes promise the second on every reply.
        reply.headers.update({"X-Request-Id": request_id, DEPTH: "0"})
        reply.force_close()
        metrics.RESPONSES.labels("unknown", status).inc()
        return reply
