"""Telling that two requests must get the same reply, without aiohttp's parser.

A request's signature is its request line and the values of the deciding headers. Other headers may
differ, so a request has one only if they are too plain for the parser to object to.
"""

import re
from functools import lru_cache

from proxy.sources.registry import ADAPTERS
from proxy.web.replies import well_formed_id

MAX_REQUEST_BYTES = 8192
_MAX_HEADERS = 100

_DECIDING_HEADERS = (
    # The handler reads these. One that it starts to read must be added.
    *(b"authorization", b"accept-encoding", b"origin", b"if-none-match"),
    *(b"host", b"x-forwarded-proto"),
    *dict.fromkeys(
        name.lower().encode()
        for adapter in ADAPTERS.values()
        for name in (adapter.native_api.token_header, *adapter.native_api.request_headers)
        if name
    ),
    # The parser acts on these.
    *(b"connection", b"proxy-connection", b"content-length", b"transfer-encoding"),
    *(b"upgrade", b"expect", b"sec-websocket-key1"),
)
_PLAIN_LINE = re.compile(rb"(?:GET|HEAD) /[!-~]* HTTP/1\.[01]")
_PLAIN_HEADERS = re.compile(rb"(?:[A-Za-z0-9_-]++:[\t -~]*+\r\n)*+\r\n")
_CACHE_BUSTER = re.compile(rb"(?<![^&])_=[\w.-]*")

Deciding = bytes
"""The lines of those that were sent. Unlike a tuple, it is hashed only once."""
Signature = tuple[bytes, Deciding]
PlainRequest = tuple[bytes, Signature, str | None, str | None]
"""The request line, the signature, a well-formed X-Request-Id, and X-Forwarded-For."""


def plain_request(data: bytes) -> PlainRequest | None:
    """None unless `data` is exactly one whole request head, with plain headers."""
    if len(data) > MAX_REQUEST_BYTES:
        return None
    line, _, block = data.partition(b"\r\n")
    if not (headers := _read_headers(block)):
        return None
    deciding, request_id, forwarded_for = headers
    signed_line = _without_cache_buster(line) if line.find(b"_=") >= 0 else line
    return line, (signed_line, deciding), request_id, forwarded_for


def is_plain_line(line: bytes) -> bool:
    """Checked once, when a signature is learnt: a request that matches has the same line."""
    return _PLAIN_LINE.fullmatch(line) is not None


# Most clients send the same headers whatever the URL.
@lru_cache(maxsize=128)
def _read_headers(block: bytes) -> tuple[Deciding, str | None, str | None] | None:
    if not _PLAIN_HEADERS.fullmatch(block):
        return None
    lines, headers = block.splitlines()[:-1], {}
    for line in lines:
        name, _, value = line.partition(b":")
        headers[name.lower()] = value
    # The parser refuses some repeated headers, too many, and a missing Host.
    if not len(lines) == len(headers) <= _MAX_HEADERS or b"host" not in headers:
        return None
    request_id, forwarded_for = headers.get(b"x-request-id"), headers.get(b"x-forwarded-for")
    return (
        b"\n".join(b"%b:%b" % (n, headers[n]) for n in _DECIDING_HEADERS if n in headers),
        well_formed_id(request_id.strip().decode()) if request_id else None,
        forwarded_for.strip().decode() if forwarded_for else None,
    )


def _without_cache_buster(line: bytes) -> bytes:
    start, mark, query = line.partition(b"?")
    return start + mark + _CACHE_BUSTER.sub(b"_=", query)
