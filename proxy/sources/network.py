"""Why a connection failed, in plain words.

Never in a library's own: its text can hold a URL with a password, and its class names tell an
operator little.
"""

import os
import socket
import ssl
from collections.abc import Iterator

import aiohttp

UNTRUSTED_CERTIFICATE = "its TLS certificate could not be verified"

_CUT = "the connection was closed before the answer was complete"
# The more exact come first.
_CAUSES: list[tuple[type[BaseException] | tuple[type[BaseException], ...], str]] = [
    (ssl.CertificateError, UNTRUSTED_CERTIFICATE),
    (ssl.SSLError, "no TLS connection could be made; the port may not speak TLS"),
    ((socket.gaierror, aiohttp.ClientConnectorDNSError), "its host name was not found"),
    (ConnectionRefusedError, "the connection was refused"),
    (TimeoutError, "no answer in time"),
    ((ConnectionError, aiohttp.ServerDisconnectedError), _CUT),
    (aiohttp.ClientPayloadError, "its answer was cut short or damaged"),
    (aiohttp.ClientResponseError, "its answer was not valid HTTP"),
    (aiohttp.InvalidURL, "its address is not a valid URL"),
]


def known_cause(error: BaseException) -> str | None:
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return f"it answered with status {error.status}"
    chain = list(_chain(error))
    return next((text for kind, text in _CAUSES if any(isinstance(e, kind) for e in chain)), None)


def cause_of(error: BaseException) -> str:
    numbers = (each.errno for each in _chain(error) if isinstance(each, OSError) and each.errno)
    by_number = (os.strerror(number).lower() for number in numbers)
    return known_cause(error) or next(by_number, "the connection failed")


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__
