"""nginx and Varnish as URL caches: keep-alive, coalescing, the gzipped form cached in memory."""

import asyncio
import getpass
from collections.abc import Awaitable, Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from bench.harness import AUTH, Bench, require
from tests.support.redis_servers import free_port
from tests.support.rig import Instance

NGINX = """
daemon off;
user {user};
worker_processes 1;
pid {home}/pid;
error_log {home}/log;
events {{ worker_connections 4096; }}
http {{
    access_log off;
    keepalive_requests 100000000;
    client_body_temp_path {home}/body;
    proxy_temp_path {home}/proxy;
    fastcgi_temp_path {home}/fastcgi;
    uwsgi_temp_path {home}/uwsgi;
    scgi_temp_path {home}/scgi;
    proxy_cache_path {home}/cache keys_zone=pages:32m inactive=1h use_temp_path=off;
    upstream origin {{ server 127.0.0.1:{origin}; keepalive 128; keepalive_requests 100000000; }}
    server {{
        listen 127.0.0.1:{port};
        location / {{
            if ($http_authorization != "{client}") {{ return 401; }}
            proxy_pass http://origin;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_set_header Accept-Encoding gzip;
            proxy_set_header Authorization "Bearer {token}";
            proxy_ignore_headers Cache-Control Vary;
            proxy_cache pages;
            proxy_cache_valid 200 1h;
            proxy_cache_lock on;
            # Waiters look again every 500 ms; this lets them go as soon as the answer should be in.
            proxy_cache_lock_timeout 75ms;
        }}
    }}
}}
"""

VARNISH = """
vcl 4.1;
backend origin {{ .host = "127.0.0.1"; .port = "{origin}"; }}
sub vcl_recv {{
    if (req.http.Authorization != "{client}") {{ return (synth(401)); }}
    if (req.method == "BAN") {{ ban("obj.status != 0"); return (synth(200)); }}
    return (hash);
}}
sub vcl_backend_fetch {{ set bereq.http.Authorization = "Bearer {token}"; }}
sub vcl_backend_response {{
    unset beresp.http.Vary;
    set beresp.ttl = 1h;
    return (deliver);
}}
"""


class Peer(NamedTuple):
    server: Instance
    purge: Callable[[], Awaitable[None]]


async def nginx(bench: Bench, origin: int, token: str) -> Peer:
    home, port = Path(bench.enter_context(TemporaryDirectory(dir="/dev/shm"))), free_port()
    config = NGINX.format(
        user=getpass.getuser(),
        home=home,
        port=port,
        origin=origin,
        token=token,
        client=AUTH["Authorization"],
    )
    (home / "conf").write_text(config)
    server = await bench.server(port, "nginx", "-e", home / "log", "-c", home / "conf")

    def delete_files() -> None:
        # Those with a suffix are still being written.
        for path in (home / "cache").iterdir():
            if not path.suffix:
                path.unlink(missing_ok=True)

    return Peer(server, lambda: asyncio.to_thread(delete_files))


async def varnish(bench: Bench, origin: int, token: str) -> Peer:
    port = free_port()
    config = bench.directory / f"{port}.vcl"
    config.write_text(VARNISH.format(origin=origin, token=token, client=AUTH["Authorization"]))
    server = await bench.server(
        *(port, "varnishd", "-F", "-j", "none", "-T", "none", "-n", config.with_suffix("")),
        *("-a", f"127.0.0.1:{port}", "-f", config, "-s", "malloc,1G"),
    )

    async def ban() -> None:
        require((await server.request("BAN", "/", headers=AUTH)).status == 200, "the ban failed")

    return Peer(server, ban)
