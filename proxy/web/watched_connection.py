"""What one connection is waiting for and what it holds, so that timeouts and limits can end it.

This builds on aiohttp's internals, so pyproject.toml caps its version.
"""

import asyncio
import math
import socket
import struct
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Literal, cast

from aiohttp import StreamReader, web
from aiohttp.streams import EMPTY_PAYLOAD

from proxy.core.errors import Unavailable
from proxy.web import native
from proxy.web.connection_limits import ORDINARY_REQUEST_MEMORY, ConnectionLimits
from proxy.web.replies import forget_traceback

END_OF_HEAD = b"\r\n\r\n"
FIRST_LOOK_SECONDS, LONGEST_LOOK_SECONDS = 0.01, 1

_START_OF_REPLY = b"HTTP/1."
_ERROR = (socket.SOL_SOCKET, socket.SO_ERROR)
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
# A head is kept both as bytes and as text, and each parsed header is several objects.
_HEAD_COPIES, _HEADER_OVERHEAD = 2, 250

Phase = Literal["idle", "read", "handle", "write"]


class WatchedConnection(web.RequestHandler):
    def __init__(self, server: web.Server, limits: ConnectionLimits, **options: Any) -> None:
        # aiohttp would take a connection on the fast path for idle; see `stalled_for`.
        loop = asyncio.get_running_loop()
        super().__init__(server, loop=loop, keepalive_timeout=math.inf, **options)
        self._limits = limits
        self._last_bytes = END_OF_HEAD
        self._answered_count = self._unanswered_bytes = 0
        self._unread_body: StreamReader | None = None
        self._is_weighed = self._was_evicted = False
        self._has_sent_all = self._is_watched = False
        self._progress = self._sent_ahead = 0
        self._last_seen: tuple[Phase, int, int] | None = None
        self._stalled_seconds = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        # aiohttp forgets these two on closing, while a reply or a handler may still be under way.
        self._wire = cast(asyncio.Transport, transport)
        self._task = weakref.ref(cast(asyncio.Task[None], self._task_handler))
        self._address = self.peername[0] if isinstance(self.peername, tuple) else None
        self._limits.admit(self)

    def connection_lost(self, exc: BaseException | None) -> None:
        # Given the error, aiohttp raises it in a writer that waits, in a cycle with the reply.
        super().connection_lost(None)
        for message, _ in self._messages:
            forget_traceback(getattr(message, "exc", None))
        # Not at once: aiohttp may just have been woken to take the first.
        self._loop.call_soon(self._messages.clear)
        if self._unread_body:
            self._unread_body.feed_eof()  # or aiohttp would linger for a client that has gone
            self._unread_body = None
        if self._is_weighed:
            self._limits.weigh(self)
        if self._current_request:
            self._limits.hang_ups.add(self._stop_read)
        elif self._request_count != self._answered_count:  # its handler may be about to start
            self._later(FIRST_LOOK_SECONDS, self._stop_read)

    def eof_received(self) -> bool:  # type: ignore[override]
        """A client that has sent all it had may still be reading. True keeps the connection."""
        bodies = (self._arriving_body(), *(payload for _, payload in self._messages))
        if self._request_count == self._answered_count or not all(
            body.is_eof() for body in bodies if body
        ):
            return False
        self._has_sent_all = True
        self._watch()
        return True

    def data_received(self, data: bytes) -> None:
        if self._request_count == self._answered_count and self._last_bytes == END_OF_HEAD:
            self._unanswered_bytes, self._is_weighed = 0, False
        self._unanswered_bytes += len(data)
        self._last_bytes = (self._last_bytes + data[-4:])[-4:]
        super().data_received(data)
        if self._buffer_paused:
            self._watch()
        # One small request with no body is the usual case, and is spared the estimate.
        queued = self._messages
        if (
            self._is_weighed
            or self._unanswered_bytes * _HEAD_COPIES > ORDINARY_REQUEST_MEMORY
            or len(queued) > 1
            or (queued and queued[0][1] is not EMPTY_PAYLOAD)
        ):
            self._is_weighed = True
            self._limits.weigh(self)

    def resume_writing(self) -> None:
        self._progress += 1
        super().resume_writing()

    @property
    def phase(self) -> Phase:
        """What the connection is waiting for. The handler times the reading of a body itself."""
        if self._manager is None:
            return "handle"  # the client has gone, and the handler has yet to end
        if self._wire.get_write_buffer_size():
            return "write"
        if self._request_count != self._answered_count:
            return "handle"
        return "idle" if self._progress and self._last_bytes == END_OF_HEAD else "read"

    def stalled_for(self, since_last_look: float) -> float:
        """Seconds without progress. Looking now and then spares each request a timer.

        More bytes of an unfinished head are no progress, or a trickle could go on for ever.
        """
        seen = self._standing()
        is_stalled, self._last_seen = seen == self._last_seen, seen
        self._stalled_seconds = self._stalled_seconds + since_last_look if is_stalled else 0
        return self._stalled_seconds

    @property
    def wasted_seconds(self) -> float | None:
        """How long it has waited for its client. None if the client is being served."""
        if self._manager is None or self._was_evicted:
            return math.inf
        stalled = self._stalled_seconds if self._standing() == self._last_seen else 0
        if self.phase == "write":
            return stalled or None
        if self._has_sent_all:
            return stalled  # most likely it has gone
        body = self._arriving_body()
        return stalled if self.phase != "handle" or (body and not body.is_eof()) else None

    @property
    def request_memory(self) -> int:
        """An estimate, without what a handler has taken from a body: `BodyReader` bounds that."""
        if self._was_evicted or not (self._current_request or self._manager):
            return 0
        headers = sum(len(getattr(message, "raw_headers", ())) for message, _ in self._messages)
        payloads = (self._arriving_body(), *(payload for _, payload in self._messages))
        bodies = [each for each in payloads if each and each is not EMPTY_PAYLOAD]
        heads = max(0, self._unanswered_bytes - sum(body.total_raw_bytes for body in bodies))
        return _HEAD_COPIES * heads + _HEADER_OVERHEAD * headers + sum(b._size for b in bodies)

    def evict(self, reason: Unavailable) -> bool:
        """Close to make room for others. False if that is already under way."""
        is_first, self._was_evicted = not self._was_evicted, True
        if is_first:
            self.hang_up()
        self._stop_read()
        return is_first

    def hang_up(self) -> None:
        """Close now. An unfinished reply ends in a reset, so that nobody takes it for whole."""
        if self.phase in ("idle", "read"):
            self.force_close()
        elif self._manager is not None:
            with suppress(OSError):
                options = (socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
                self._wire.get_extra_info("socket").setsockopt(*options)
            self._wire.abort()

    def _stop_read(self) -> None:
        """A webhook or an admin's order must run to its end."""
        request, task = self._current_request, self._task()
        if request and task and _is_read(request):
            task.cancel()

    def _watch(self) -> None:
        """For when nothing more is read from the socket, so that no hang-up would be noticed."""
        if not self._is_watched:
            self._is_watched = True
            self._later(FIRST_LOOK_SECONDS, partial(self._look, FIRST_LOOK_SECONDS))

    def _look(self, waited: float) -> None:
        """Only sending tells a closed socket from a half-closed one: it answers with a reset.

        What is sent is the next byte of the reply, since all replies begin alike.
        """
        if self._wire.is_closing() or not (self._has_sent_all or self._buffer_paused):
            self._is_watched = False
            return
        if self._current_request and self._sent_ahead < len(_START_OF_REPLY):
            self._wire.write(_START_OF_REPLY[self._sent_ahead :][:1])
            self._sent_ahead += 1
        if self._wire.is_closing() or self._wire.get_extra_info("socket").getsockopt(*_ERROR):
            self._wire.abort()
            self._stop_read()
        elif self._has_sent_all and self._request_count == self._answered_count:
            self.force_close()
        else:
            waited = min(3 * waited, LONGEST_LOOK_SECONDS)
            self._later(waited, partial(self._look, waited))

    def _later(self, seconds: float, chore: Callable[[], None]) -> None:
        self._loop.call_later(seconds, self._limits.hang_ups.add, chore)

    def _unsent(self, head: bytes) -> bytes:
        sent, self._sent_ahead = self._sent_ahead, 0
        return head[sent:]

    def _note_reply(self, request: web.BaseRequest, *, keep_alive: bool) -> None:
        if keep_alive:
            self._answered_count += 1
        elif request.content.exception():
            self.force_close()  # or aiohttp would read on in the broken body, and log its error
        elif self.transport and not request.content.is_eof():
            self._unread_body = request.content
        if self._is_weighed:
            self._unanswered_bytes -= _head_bytes(request)
            if request.body_exists and not self._unread_body:
                self._unanswered_bytes -= request.content.total_raw_bytes
            self._limits.weigh(self)

    def _arriving_body(self) -> StreamReader | None:
        return self._current_request.content if self._current_request else self._unread_body

    def _standing(self) -> tuple[Phase, int, int]:
        phase = self.phase
        return phase, self._progress, self._wire.get_write_buffer_size() if phase == "write" else 0


def _is_read(request: web.BaseRequest) -> bool:
    return request.method in ("GET", "HEAD") or bool(native.match(request.rel_url.raw_path))


def _head_bytes(request: web.BaseRequest) -> int:
    line = len(f"{request.method} {request.raw_path} HTTP/1.1\r\n\r\n")
    return line + sum(len(name) + len(value) + len(": \r\n") for name, value in request.raw_headers)
