"""Running one process: its event loop, its socket and its signals."""

import asyncio
import os
import signal
import socket
import sys
from collections.abc import Coroutine
from typing import Any, TypeVar

import click

from proxy.web.server import listen

if sys.platform == "win32":
    from asyncio import run as _run
else:
    from uvloop import run as _run

T = TypeVar("T")


def run(main: Coroutine[Any, Any, T]) -> T:
    return _run(main)


def open_listener(host: str, port: int, setting: str) -> socket.socket:
    try:
        return listen(host, port)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number and number > 0 else "no such host"
        raise click.ClickException(
            f"Cannot listen on {host}:{port}: {cause}. Change {setting}"
        ) from None


def stop_event() -> asyncio.Event:
    """Set by SIGTERM or Ctrl-C."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop
