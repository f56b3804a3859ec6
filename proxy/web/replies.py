"""JSON replies, the error envelope, request ids and bounded request bodies."""

import asyncio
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
    Unauthorized,
    Unavailable,
    UpstreamBusy,
)

JSON = "application/json; charset=utf-8"
BODY_SECONDS = 30

REQUEST_ID = web.RequestKey("request_id", str)

# A random start and a counter: as unique as a UUID, in its form, at a tenth of the cost.
_ID_START, _ID_COUNTER = str(uuid4())[:24], count()


def new_request_id() -> str:
    return f"{_ID_START}{next(_ID_COUNTER):012x}"


def json_reply(body: Any, status: int = 200) -> web.Response:
    headers = {"Content-Type": JSON, "Cache-Control": "no-store"}
    return web.Response(body=orjson.dumps(body), status=status, headers=headers)


def error_reply(error: ProxyError, request_id: str) -> web.Response:
    envelope: dict[str, Any] = {"code": error.code, "message": str(error), "requestId": request_id}
    if error.details:
        envelope["details"] = error.details
    reply = json_reply({"error": envelope}, error.status)
    if isinstance(error, UpstreamBusy | Unavailable):
        reply.headers["Retry-After"] = str(ceil(error.retry_after))
    elif isinstance(error, MethodNotAllowed):
        reply.headers["Allow"] = error.allowed
    elif isinstance(error, Unauthorized):
        reply.headers["WWW-Authenticate"] = "Bearer"
    return reply


async def read_body(request: web.BaseRequest, limit: int) -> bytes:
    too_large = InvalidRequest("body", f"The body is over {limit:,} bytes (limits.webhook_bytes)")
    if (request.content_length or 0) > limit:
        raise too_large
    if request.headers.get("Expect", "").lower() == "100-continue":
        await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        request.writer.output_size = 0
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for chunk in request.content.iter_any():
                body += chunk
                if len(body) > limit:
                    raise too_large
    except (OSError, HttpProcessingError, web.RequestPayloadError):
        raise InvalidRequest("body", "The body did not arrive whole; send it again") from None
    return bytes(body)
