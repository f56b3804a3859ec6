"""JSON replies, the error envelope, request ids and bounded request bodies."""

import asyncio
import re
from itertools import count
from math import ceil
from typing import Any
from uuid import uuid4

import orjson
from aiohttp import web
from aiohttp.http import HttpProcessingError

from proxy.core.errors import (
    InvalidRequest,
    MethodNotAllowed,
    ProxyError,
    RateLimited,
    StillLoading,
    Unauthorized,
    Unavailable,
    UpstreamBusy,
)
from proxy.web.cache_control import NEVER_STORE

JSON = "application/json; charset=utf-8"
TEXT = "text/plain; charset=utf-8"
MAX_REQUEST_ID = 200
# Anyone may post to a webhook's URL, and a signature can only be checked on the whole body.
MAX_ARRIVING_BODIES = 16
_SMALL_BODY_BYTES = 64 * 1024

REQUEST_ID = web.RequestKey("request_id", str)

_WELL_FORMED_ID = re.compile(rf"[A-Za-z0-9_.:+/=@|-]{{1,{MAX_REQUEST_ID}}}")
# A random start and a counter: as unique as a UUID, in its form, at a tenth of the cost.
_ID_START, _ID_COUNTER = str(uuid4())[:24], count()


def new_request_id() -> str:
    return f"{_ID_START}{next(_ID_COUNTER):012x}"


def well_formed_id(offered: str) -> str | None:
    return offered if _WELL_FORMED_ID.fullmatch(offered) else None


def forget_traceback(error: BaseException | None) -> None:
    """For an error that has been dealt with.

    Its traceback holds every frame that it passed, with all that they built. If one of them can
    reach the error, as through a future, all that stays until the cycle collector finds it.
    """
    while error is not None and error.__traceback__ is not None:
        error.__traceback__ = None
        error = error.__cause__ or error.__context__


def json_reply(body: Any, status: int = 200) -> web.Response:
    headers = {"Content-Type": JSON, "Cache-Control": NEVER_STORE}
    return web.Response(body=orjson.dumps(body), status=status, headers=headers)


def error_reply(error: ProxyError, request_id: str) -> web.Response:
    envelope: dict[str, Any] = {"code": error.code, "message": str(error), "requestId": request_id}
    if error.details:
        envelope["details"] = error.details
    reply = json_reply({"error": envelope}, error.status)
    if isinstance(error, UpstreamBusy | StillLoading | Unavailable | RateLimited):
        reply.headers["Retry-After"] = str(ceil(error.retry_after))
    elif isinstance(error, MethodNotAllowed):
        reply.headers["Allow"] = error.allowed
    elif isinstance(error, Unauthorized):
        reply.headers["WWW-Authenticate"] = "Bearer"
    return reply


async def read_body(
    request: web.BaseRequest, limit: int, setting: str = "limits.webhook_bytes"
) -> bytes:
    return await request[BODY_READER].read(request, limit, setting)


class BodyReader:
    """Bounds the time that a body may take, its size, and the size of all that are arriving."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._arriving_bytes = 0

    async def read(self, request: web.BaseRequest, limit: int, setting: str) -> bytes:
        _require_within(request.content_length or 0, limit, setting)
        body = bytearray()
        try:
            if request.headers.get("Expect", "").lower() == "100-continue":
                await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
                request.writer.output_size = 0
            async with asyncio.timeout(self.seconds):
                async for chunk in request.content.iter_any():
                    body += chunk
                    self._arriving_bytes += len(chunk)
                    _require_within(len(body), limit, setting)
                    is_crowded = self._arriving_bytes > MAX_ARRIVING_BODIES * limit
                    if is_crowded and len(body) > _SMALL_BODY_BYTES:
                        raise Unavailable("Too many large request bodies are arriving at once")
        except (OSError, HttpProcessingError, web.RequestPayloadError) as error:
            forget_traceback(error)
            raise InvalidRequest("body", "The body did not arrive whole; send it again") from None
        finally:
            self._arriving_bytes -= len(body)
        return bytes(body)


BODY_READER = web.RequestKey("body_reader", BodyReader)


def _require_within(size: int, limit: int, setting: str) -> None:
    if size > limit:
        raise InvalidRequest("body", f"The body is over {limit:,} bytes ({setting})")
