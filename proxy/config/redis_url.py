"""The forms of `redis_url`. Errors never repeat the URL, which may hold a password."""

from dataclasses import dataclass
from typing import Literal, cast
from urllib.parse import parse_qsl, unquote, urlsplit

Topology = Literal["single", "sentinel", "cluster", "unix"]

_SCHEMES = (
    "redis",
    "rediss",
    "redis+sentinel",
    "rediss+sentinel",
    "redis+cluster",
    "rediss+cluster",
    "unix",
)
_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile", "ssl_cert_reqs")
_SENTINEL_OPTIONS = ("sentinel_username", "sentinel_password")


@dataclass(frozen=True)
class RedisAddress:
    topology: Topology
    hosts: list[tuple[str, int]]
    name: str
    """Sentinel's name for the master, or the path of a Unix socket."""
    db: int
    username: str | None
    password: str | None
    tls: dict[str, str] | None
    sentinel_login: dict[str, str]


def parse_redis_url(url: str) -> RedisAddress:
    """Raises ValueError with the mend."""
    scheme, _, rest = url.partition("://")
    if scheme not in _SCHEMES:
        raise ValueError(f"must start with one of {', '.join(f'{each}://' for each in _SCHEMES)}")
    topology = cast(Topology, "unix" if scheme == "unix" else scheme.partition("+")[2] or "single")
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    login, _, hosts = authority.rpartition("@")
    username, _, password = login.partition(":")

    options = dict(parse_qsl(query))
    name, db = "", options.pop("db", "0")
    if topology == "unix":
        name = "/" + path
    elif topology == "sentinel":
        name, _, path = path.partition("/")
        if not name:
            raise ValueError("must name the master: redis+sentinel://host:26379/mymaster")
    if topology != "unix":
        db = path.strip("/") or db
    if not (db.isascii() and db.isdigit()) or (topology == "cluster" and int(db)):
        raise ValueError("must end in a database number, such as /0; percent-encode a password")
    if options.keys() - {*_TLS_OPTIONS, *_SENTINEL_OPTIONS}:
        raise ValueError(f"takes only the options {', '.join(_TLS_OPTIONS + _SENTINEL_OPTIONS)}")

    tls = {key: options[key] for key in _TLS_OPTIONS if key in options}
    return RedisAddress(
        topology,
        [] if topology == "unix" else _hosts(hosts, topology),
        unquote(name),
        int(db),
        unquote(username) or None,
        unquote(password) or None,
        tls if scheme.startswith("rediss") else None,
        {
            key.removeprefix("sentinel_"): options[key]
            for key in _SENTINEL_OPTIONS
            if key in options
        },
    )


def _hosts(text: str, topology: Topology) -> list[tuple[str, int]]:
    default_port = 26379 if topology == "sentinel" else 6379
    try:
        parts = [urlsplit(f"//{host}") for host in text.split(",")]
        hosts = [(part.hostname or "", part.port or default_port) for part in parts]
    except ValueError:
        hosts = []
    if not hosts or not all(host for host, _ in hosts):
        raise ValueError("must hold host:port; percent-encode a password")
    if topology == "single" and len(hosts) > 1:
        raise ValueError("has several hosts; start it with redis+cluster:// or redis+sentinel://")
    return hosts
