"""Several processes on one socket. One that dies is replaced, and all follow a reload."""

import gc
import logging
import multiprocessing
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from proxy import logs, metrics
from proxy.cli.reloading import hold_hangups, on_hangup, reread
from proxy.cli.serving import serve_until_stopped
from proxy.config.finding import ConfigSource
from proxy.config.settings import Settings
from proxy.memory import mapping

log = logging.getLogger(__name__)

RESTART_PAUSE = 0.5
# Forked workers share the 50 MB of code that is loaded by then. On macOS it is not safe.
_CAN_FORK = sys.platform == "linux"


def supervise(source: ConfigSource, settings: Settings, listener: socket.socket) -> None:
    logs.set_up(settings.secrets())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with _shared_folder() as folder:
        supervisor = Supervisor(source, settings, listener, Path(folder))
        try:
            with suppress(KeyboardInterrupt):
                supervisor.run()
        finally:
            supervisor.stop()


class Supervisor:
    """It alone reads the config, so that all workers, later ones too, have the same."""

    def __init__(
        self, source: ConfigSource, settings: Settings, listener: socket.socket, folder: Path
    ) -> None:
        self._folder = folder
        self._source = source
        self._settings = settings
        self._listener = listener
        self._workers: dict[BaseProcess, Connection] = {}

    def run(self) -> None:
        hangups, bell = socket.socketpair()
        while True:
            # `killall -HUP` reaches the workers too, and would end one that is still starting.
            hold_hangups()
            is_complete = self._start_missing()
            on_hangup(lambda: bell.send(b"!"))
            sentinels = [worker.sentinel for worker in self._workers]
            if hangups in wait([hangups, *sentinels], None if is_complete else RESTART_PAUSE):
                hangups.recv(4096)
                self._reload()
            self._forget_dead()

    def stop(self) -> None:
        self._listener.close()
        for worker in self._workers:
            worker.terminate()
        for worker in self._workers:
            worker.join()

    def _start_missing(self) -> bool:
        context: Any = multiprocessing.get_context("fork" if _CAN_FORK else "spawn")
        # Or a worker's collector would write to every page that the workers share.
        gc.freeze()
        try:
            while len(self._workers) < self._settings.server.workers:
                inbox, outbox = context.Pipe(duplex=False)
                serve = partial(
                    serve_until_stopped, self._source, self._settings, self._listener, inbox
                )
                inherited = [outbox, *self._workers.values()] if _CAN_FORK else []
                worker = context.Process(target=_work, args=(serve, self._folder, inherited))
                with inbox:
                    worker.start()
                self._workers[worker] = outbox
        except OSError as error:
            log.error("a worker cannot be started", extra={"error": str(error)})
            return False
        return True

    def _reload(self) -> None:
        if (new := reread(self._source, self._settings)) is None:
            return
        self._settings = new
        for outbox in self._workers.values():
            # A worker that has just died is replaced with the new settings.
            with suppress(BrokenPipeError):
                outbox.send(self._settings)

    def _forget_dead(self) -> None:
        for dead in [worker for worker in self._workers if not worker.is_alive()]:
            log.error("worker died", extra={"pid": dead.pid, "exitCode": dead.exitcode})
            self._workers.pop(dead).close()
            time.sleep(RESTART_PAUSE)


def _work(serve: Callable[[], None], folder: Path, inherited: list[Connection]) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # A worker knows that the supervisor has died when the last writer of its inbox is gone.
    for outbox in inherited:
        outbox.close()
    metrics.add_up_in(folder)
    mapping.folder = folder if _CAN_FORK else None
    serve()


def _shared_folder() -> TemporaryDirectory[str]:
    # A container with a read-only file system still has /dev/shm.
    for parent in (None, "/dev/shm"):
        with suppress(OSError):
            return TemporaryDirectory(prefix="cms-proxy-metrics-", dir=parent)
    raise click.ClickException(
        "Several workers need a folder for their metrics. Set TMPDIR to one that can be written"
    )
