"""`cms-proxy serve`, in one process."""

import asyncio
import logging
import os
import socket
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection

from proxy import logs, metrics
from proxy.cli.budgeting import find_budget, keep_within
from proxy.cli.collecting import collect_for_a_while, take_over_collecting
from proxy.cli.open_files import room_for_clients
from proxy.cli.reloading import on_hangup, reread
from proxy.cli.running import run, stop_event
from proxy.config.finding import ConfigSource
from proxy.config.settings import Settings
from proxy.memory.budget import fit_caches
from proxy.memory.process import tune_allocator
from proxy.service.proxy import Proxy
from proxy.web.server import serving, url_of

log = logging.getLogger(__name__)


def serve_until_stopped(
    source: ConfigSource,
    settings: Settings,
    listener: socket.socket,
    supervisor: Connection | None = None,
) -> None:
    """A worker gets each new config from its `supervisor`; a lone process reads it on SIGHUP."""

    async def serve() -> None:
        stop = stop_event()
        fitted = fit_caches(settings, budget) if budget else settings
        async with Proxy(fitted) as proxy, serving(proxy, listener) as front:

            def apply(new: Settings) -> None:
                logs.mask(new.secrets())
                proxy.reload(new)
                front.reconfigure(new)
                log.info("config in use", extra={"pid": os.getpid()})

            if supervisor:
                _follow_supervisor(supervisor, apply, stop)
                proxy.tasks.repeat(metrics.keep_files)
            else:
                _follow_hangups(source, settings, apply)
            front.limits.max_connections = room_for_clients(settings)
            if budget:
                keep_within(budget, proxy, front)
            proxy.tasks.repeat(collect_for_a_while)
            facts = {"url": url_of(listener), "pid": os.getpid(), "config": str(source)}
            log.info("listening", extra=facts | {"maxConnections": front.limits.max_connections})
            await stop.wait()
            log.info("draining")

    logs.set_up(settings.secrets())
    tune_allocator()
    take_over_collecting()
    budget = find_budget(settings)
    run(serve())


def _follow_hangups(
    source: ConfigSource, running: Settings, apply: Callable[[Settings], None]
) -> None:
    def reload() -> None:
        nonlocal running
        if new := reread(source, running):
            apply(running := new)

    loop = asyncio.get_running_loop()
    on_hangup(lambda: loop.is_closed() or loop.call_soon_threadsafe(reload))


def _follow_supervisor(
    supervisor: Connection, apply: Callable[[Settings], None], stop: asyncio.Event
) -> None:
    def receive() -> None:
        try:
            apply(supervisor.recv())
        except EOFError:
            loop.remove_reader(supervisor.fileno())
            stop.set()

    loop = asyncio.get_running_loop()
    if sys.platform != "win32":
        loop.add_reader(supervisor.fileno(), receive)
