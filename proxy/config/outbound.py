"""The outbound proxy that HTTP_PROXY, HTTPS_PROXY and NO_PROXY choose for a URL.

aiohttp's `trust_env` would also send logins from ~/.netrc, and takes a thread for every call.
"""

import os
import re
from contextlib import suppress
from ipaddress import ip_address, ip_network

from yarl import URL


def outbound_proxy(target: str) -> URL | None:
    """Raises ValueError for a variable that cannot be used. It never quotes the value."""
    if not (text := _variable(proxy_variable(target))):
        return None
    url = URL(target)
    if any(_covers(each, url) for each in _bypassed()):
        return None
    with suppress(ValueError):
        proxy = URL(text if "://" in text else f"http://{text}")
        if proxy.scheme in ("http", "https") and proxy.host and proxy.path == "/":
            return proxy
    raise ValueError(
        "must be an HTTP proxy, such as http://proxy.example.com:3128, with any password "
        f"percent-encoded; or add {url.host} to NO_PROXY"
    )


def proxy_variable(target: str) -> str:
    return target.partition(":")[0].upper() + "_PROXY"


def bypass_for_loopback() -> None:
    """For this process and those that it starts."""
    os.environ["no_proxy"] = ",".join(dict.fromkeys([*_bypassed(), "localhost", "127.0.0.1"]))


def _variable(name: str) -> str:
    return (os.environ.get(name.lower()) or os.environ.get(name, "")).strip()


def _bypassed() -> list[str]:
    return re.findall(r"[^,\s]+", _variable("NO_PROXY"))


def _covers(entry: str, url: URL) -> bool:
    """An entry is `*`, an address, a range of them, or a domain. A host may have a port."""
    host = (url.raw_host or "").rstrip(".")
    with suppress(ValueError):
        return ip_address(host) in ip_network(entry, strict=False)
    with suppress(ValueError):
        listed = URL(f"//{entry.lstrip('*.')}")
        domain = (listed.raw_host or "").rstrip(".")
        if domain and f".{host}".endswith(f".{domain}"):
            return listed.explicit_port in (None, url.port)
    return entry == "*"
