"""A proxy with several workers."""

import os
import signal
from contextlib import contextmanager

from tests.support.rig import eventually


def logged(proxy, message):
    return [line for line in proxy.log() if line["message"] == message]


async def started(proxy, count):
    await eventually(lambda: len(logged(proxy, "listening")) == count, 60)
    return [line["pid"] for line in logged(proxy, "listening")]


@contextmanager
def only(pid, pids):
    """With the other workers stopped, this one takes every new connection."""
    others = set(pids) - {pid}
    for other in others:
        os.kill(other, signal.SIGSTOP)
    try:
        yield
    finally:
        for other in others:
            os.kill(other, signal.SIGCONT)
