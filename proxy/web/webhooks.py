"""`POST /webhooks/{source}`."""

import logging
from urllib.parse import unquote, unquote_plus

from aiohttp import web

from proxy import clock, metrics
from proxy.core.errors import NotFound, Unauthorized, Unavailable
from proxy.service.proxy import Proxy
from proxy.sources.adapter import Webhook
from proxy.store.log_entries import Reason
from proxy.sync.hints import pass_on_to_previews, read_webhook, record
from proxy.web.replies import REQUEST_ID, json_reply, read_body

log = logging.getLogger(__name__)

PREFIX = "/webhooks/"


async def take_webhook(proxy: Proxy, request: web.BaseRequest) -> web.Response:
    source = proxy.sources.get(request.path.removeprefix(PREFIX).removesuffix("/"))
    if source is None or source.settings.webhook_secret is None:
        raise NotFound("No source of that name has a webhook_secret")
    body = await read_body(request, proxy.settings.limits.webhook_bytes)
    target = request.raw_path
    webhook = Webhook(request.headers, _secrets(target.partition("?")[2]), body, target)
    secrets = (each.get_secret_value() for each in source.settings.webhook_secret)
    if not any(source.vendor.adapter.is_authentic(webhook, secret) for secret in secrets):
        metrics.WEBHOOKS.labels(source.name, "refused").inc()
        source.webhook_refused_at = clock.now()
        raise Unauthorized("The webhook's secret or signature is wrong or missing")

    if source.vendor.adapter.ignores(webhook):
        await pass_on_to_previews(source)
        metrics.WEBHOOKS.labels(source.name, "ignored").inc()
        return json_reply({"everything": False, "ids": []}, 202)

    change = await read_webhook(source, webhook)
    try:
        await record({source: change}, Reason.WEBHOOK)
    except Unavailable:
        metrics.WEBHOOKS.labels(source.name, "deferred").inc()
        raise
    metrics.WEBHOOKS.labels(source.name, "recorded").inc()
    ids = [i.id for i in change.items if i.type is None or source.settings.serves(i.type)]
    summary = {"everything": change.is_open_ended, "ids": ids}
    log.info("webhook", extra={"requestId": request[REQUEST_ID], "source": source.name, **summary})
    return json_reply(summary, 202)


def _secrets(raw_query: str) -> list[str]:
    """A secret pasted into a URL may well hold an unescaped `+` or `%`."""
    for segment in raw_query.split("&"):
        name, _, value = segment.partition("=")
        if name == "secret":
            return [value, unquote(value), unquote_plus(value)]
    return []
