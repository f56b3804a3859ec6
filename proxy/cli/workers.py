"""Several processes on one socket. One that dies is replaced."""

import logging
import multiprocessing
import os
import signal
import socket
import time
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from tempfile import TemporaryDirectory

from proxy import logs, metrics
from proxy.cli.running import serve_until_stopped
from proxy.config.settings import Settings

log = logging.getLogger(__name__)

RESTART_PAUSE = 0.5


def supervise(settings: Settings, listener: socket.socket) -> None:
    def start() -> BaseProcess:
        # Spawned, not forked: prometheus_client reads its environment when it is imported.
        context = multiprocessing.get_context("spawn")
        worker = context.Process(target=serve_until_stopped, args=(settings, listener))
        worker.start()
        return worker

    logs.set_up(settings.secrets())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with TemporaryDirectory(prefix="cms-proxy-metrics-") as directory:
        os.environ[metrics.SHARED_DIRECTORY] = directory
        workers: list[BaseProcess] = []
        try:
            while True:
                while len(workers) < settings.server.workers:
                    workers.append(start())
                wait([worker.sentinel for worker in workers])
                time.sleep(RESTART_PAUSE)
                for dead in [worker for worker in workers if not worker.is_alive()]:
                    log.error("worker died", extra={"pid": dead.pid, "exitCode": dead.exitcode})
                    workers.remove(dead)
        except KeyboardInterrupt:
            pass
        finally:
            listener.close()
            for worker in workers:
                worker.terminate()
            for worker in workers:
                worker.join()
