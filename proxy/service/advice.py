"""What to do about a failure. `cms-proxy check` and the console give the same advice."""

from proxy.config.outbound import outbound_proxy, proxy_variable
from proxy.core.content import Json
from proxy.core.errors import (
    Doubted,
    OutOfMemory,
    ProxyError,
    StillLoading,
    UpstreamBusy,
    UpstreamError,
    UpstreamTimeout,
)
from proxy.sources.network import UNTRUSTED_CERTIFICATE
from proxy.sync.source import Source

FOR_REDIS = "start Redis, or correct the address or password in cache.redis_url"
FOR_LEFT_OUT = "open it in the CMS and save it again; the CMS's error log may tell the cause"
FOR_DOUBT = "if the CMS is being restored, let that finish; if you meant it, accept the removal"


def fix_for(source: Source, error: ProxyError) -> str | None:
    """None where the error's own message says all that is known."""
    if isinstance(error, Doubted):
        return FOR_DOUBT
    if isinstance(error, OutOfMemory):
        return f"give the proxy more memory, or serve fewer types with sources.{source.name}.types"
    if isinstance(error, UpstreamError) and not isinstance(error, StillLoading):
        return fix_for_call(source, error)
    return None


def describe_failure(what: str, source: Source | None, error: ProxyError) -> Json:
    """An entry of `failed`, in the answer to an order."""
    return {"what": what, "error": str(error), "fix": source and fix_for(source, error)}


def for_refused_webhooks(source: Source) -> str:
    return f"give the CMS the secret in sources.{source.name}.webhook_secret"


def for_notify(source: Source, number: int) -> str:
    return f"check the URL and headers of entry {number} in sources.{source.name}.notify"


def fix_for_call(source: Source, error: UpstreamError) -> str:
    if advice := _network_fix(source.settings.origin, error):
        return advice
    if advice := source.vendor.adapter.advice_on(error):
        return advice
    key, settings = f"sources.{source.name}", source.settings
    own_keys = [name for name, field in type(settings).model_fields.items() if field.is_required()]
    identifying = "".join(
        f" and {key}.{name}" for name in own_keys if name not in ("name", "kind", "base_url")
    )
    if error.vendor_status == 403 and source.mirror.last_schema:
        return f"give {key}.token the right to read it, or leave the type out of {key}.types"
    if error.vendor_status in (401, 403):
        return f"check {key}.token{identifying}; the key may have expired or lack read rights"
    if isinstance(error, UpstreamBusy):
        return f"wait and try again, or lower {key}.rate_limit"
    if isinstance(error, UpstreamTimeout):
        return f"check that this host can reach {settings.origin}, or raise {key}.timeout"
    if (error.vendor_status or 0) >= 500:
        return "the vendor is failing; try again later"
    return f"check {key}.base_url ({settings.origin}){identifying}, and that this host can reach it"


def _network_fix(origin: str, error: UpstreamError) -> str | None:
    if UNTRUSTED_CERTIFICATE in error.reason:
        return (
            f"check that the certificate is current and is for {origin}; "
            "if your own authority issued it, set SSL_CERT_FILE to that authority's PEM file"
        )
    variable = proxy_variable(origin)
    never_arrived = variable in error.reason or isinstance(error, UpstreamTimeout)
    if outbound_proxy(origin) and (never_arrived or error.vendor_status == 407):
        return f"check the address and login in {variable}, or add the CMS's host to NO_PROXY"
    return None
