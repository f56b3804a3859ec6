"""A reply's status line and headers, as bytes that can be sent many times."""

from email.utils import formatdate
from functools import lru_cache
from http.client import responses

from aiohttp import HttpVersion, HttpVersion10, HttpVersion11, web
from aiohttp.http_writer import _serialize_headers

from proxy import clock


def reusable_head(
    reply: web.Response, length: int, version: HttpVersion, method: str, keep_alive: bool
) -> bytes:
    """All but the lines that differ from one sending to the next."""
    headers, status = reply.headers, reply.status
    line, connection = _opening(version, status, keep_alive)
    if status not in (204, 304) and (length or method != "HEAD"):
        headers["Content-Length"] = str(length)
    if connection:
        headers["Connection"] = connection
    return _serialize_headers(line, headers)[:-2]


def completed_head(head: bytes, request_id: str) -> bytes:
    date = _date(int(clock.now()))
    return b"%bDate: %b\r\nX-Request-Id: %b\r\n\r\n" % (head, date, request_id.encode())


@lru_cache(maxsize=128)
def _opening(version: HttpVersion, status: int, keep_alive: bool) -> tuple[str, str | None]:
    """The status line, and the Connection header unless the version implies it."""
    line = f"HTTP/{version.major}.{version.minor} {status} {responses.get(status, 'Error')}"
    if keep_alive:
        return line, "keep-alive" if version == HttpVersion10 else None
    return line, "close" if version == HttpVersion11 else None


@lru_cache(maxsize=1)
def _date(second: int) -> bytes:
    return formatdate(second, usegmt=True).encode()
