"""Redis servers on loopback: the `redis-server` or `valkey-server` on the PATH, else fakeredis."""

import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import redis
import trustme
from redis.backoff import NoBackoff
from redis.retry import Retry

INSTALLED = shutil.which("redis-server") or shutil.which("valkey-server")
# By a command's or a setting's first word.
_NOT_IN_FAKEREDIS = {
    "ACL": "ACLs",
    "CONFIG": "its settings and statistics",
    "SAVE": "snapshots",
    "cluster-enabled": "Cluster",
    "maxmemory": "eviction",
    "repl-diskless-sync-delay": "Sentinel",
}


def server_in_use():
    if INSTALLED is None:
        return f"fakeredis {version('fakeredis')} (no redis-server or valkey-server on the PATH)"
    banner = subprocess.check_output([INSTALLED, "--version"], text=True)
    return f"{banner.partition(' sha=')[0].replace('server v=', '')} ({INSTALLED})"


def require_real_redis(feature):
    if INSTALLED is None:
        pytest.skip(f"needs redis-server or valkey-server, for {feature}")


def free_port():
    """Below the ports that the system hands out, so no other socket takes it before its server."""
    for port in random.SystemRandom().sample(range(12_000, 32_000), 100):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("found no free port")


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while True:
        with suppress(redis.RedisError, OSError):
            if result := condition():
                return result
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)


class RedisServer:
    def __init__(self, *config, password=None, sentinel=False, tls=None):
        """`tls` is a directory from `certificates`."""
        if config or password or tls:
            require_real_redis("TLS" if tls else _feature(config[0]) if config else "passwords")
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        secure = {"ssl": True, "ssl_ca_certs": str(tls / "ca.pem")} if tls else {}
        self.client = redis.Redis(
            "127.0.0.1",
            self.port,
            password=password,
            protocol=2,
            retry=Retry(NoBackoff(), 1),
            **secure,
        )
        self._directory = TemporaryDirectory()
        path = Path(self._directory.name) / "server.conf"
        lines = ["bind 127.0.0.1", *config]
        lines += _tls_config(self.port, tls) if tls else [f"port {self.port}"]
        lines += [] if sentinel else ['save ""']
        lines += [f'requirepass "{password}"'] if password else []
        path.write_text("\n".join(lines) + "\n")
        self._command = (
            [INSTALLED, path, *(["--sentinel"] if sentinel else [])]
            if INSTALLED
            else [sys.executable, Path(__file__).with_name("fake_redis.py"), str(self.port)]
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exc_info):
        self.kill()
        self.client.close()
        self._directory.cleanup()

    def start(self):
        self.process = subprocess.Popen(
            self._command, cwd=self._directory.name, stdout=subprocess.DEVNULL
        )
        wait_until(self.client.ping)

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def silent(self):
        """It keeps its connections, and answers nothing."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def run(self, command):
        if command.split()[0] in _NOT_IN_FAKEREDIS:
            require_real_redis(_feature(command))
        return self.client.execute_command(*command.split())

    def subscribers(self):
        require_real_redis("its list of clients")
        return len(self.client.client_list("pubsub"))

    def lose_pubsub(self):
        self.run("ACL SETUSER default resetchannels")

    def restore_pubsub(self):
        self.run("ACL SETUSER default allchannels")


def _feature(line):
    word = line.split()[0]
    return _NOT_IN_FAKEREDIS.get(word, f"the setting {word}")


def certificates(directory):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(directory / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        directory / "server.pem"
    )
    return directory


def _tls_config(port, directory):
    files = {"cert": "server.pem", "key": "server.pem", "ca-cert": "ca.pem"}
    switches = ["tls-auth-clients no", "tls-cluster yes", "tls-replication yes"]
    return [
        "port 0",
        f"tls-port {port}",
        *switches,
        *(f"tls-{k}-file {directory / v}" for k, v in files.items()),
    ]


@contextmanager
def cluster(password, **options):
    """Gives the URL and the three nodes."""
    with ExitStack() as stack:
        buses = [free_port() for _ in range(3)]
        nodes = [
            stack.enter_context(
                RedisServer(
                    "cluster-enabled yes", f"cluster-port {bus}", password=password, **options
                )
            )
            for bus in buses
        ]
        for index, node in enumerate(nodes):
            node.run(f"CLUSTER ADDSLOTSRANGE {index * 5462} {min(16383, index * 5462 + 5461)}")
            node.run(f"CLUSTER SET-CONFIG-EPOCH {index + 1}")
        for node in nodes[1:]:
            node.run(f"CLUSTER MEET 127.0.0.1 {nodes[0].port} {buses[0]}")
        wait_until(
            lambda: all(node.client.cluster("INFO")["cluster_state"] == "ok" for node in nodes)
        )
        hosts = ",".join(f"127.0.0.1:{node.port}" for node in nodes)
        yield f"redis+cluster://:{password}@{hosts}", nodes


@contextmanager
def sentinel(password, down_after_ms=30_000, **options):
    """Gives the URL, the master and its replica. On a busy machine, a short wait fails over."""
    with ExitStack() as stack:
        master = stack.enter_context(
            RedisServer("repl-diskless-sync-delay 0", password=password, **options)
        )
        following = (f"replicaof 127.0.0.1 {master.port}", f"masterauth {password}")
        replica = stack.enter_context(RedisServer(*following, password=password, **options))
        wait_until(lambda: replica.client.info("replication")["master_link_status"] == "up")
        watching = (
            f"sentinel monitor main 127.0.0.1 {master.port} 1",
            f"sentinel auth-pass main {password}",
            f"sentinel down-after-milliseconds main {down_after_ms}",
            "sentinel failover-timeout main 3000",
        )
        watcher = stack.enter_context(
            RedisServer(*watching, sentinel=True, password="watcher", **options)
        )
        wait_until(
            lambda: [
                r for r in watcher.client.sentinel_slaves("main") if r["master-link-status"] == "ok"
            ]
        )
        # The first sentinel in the URL is not there.
        hosts = f"127.0.0.1:{free_port()},127.0.0.1:{watcher.port}"
        yield (
            f"redis+sentinel://:{password}@{hosts}/main?sentinel_password=watcher",
            master,
            replica,
        )
