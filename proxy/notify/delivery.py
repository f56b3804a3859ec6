"""Making one call to a site's build or CDN."""

from math import inf
from typing import NamedTuple

import aiohttp
import orjson

from proxy.answers import tags
from proxy.config.outbound import outbound_proxy
from proxy.config.settings import PLACEHOLDER, NotifySettings
from proxy.core.content import Json
from proxy.sources.network import cause_of
from proxy.sources.upstream import retry_after


class Failure(NamedTuple):
    error: str
    """Never with the URL, which is a secret."""
    is_refusal: bool = False
    """Whether it will take a person to put it right."""
    retry_after: float = 0


async def deliver(
    session: aiohttp.ClientSession, target: NotifySettings, event: Json
) -> Failure | None:
    url = target.url.get_secret_value()
    headers = {name: value.get_secret_value() for name, value in target.headers.items()}
    if "content-type" not in map(str.lower, headers):
        headers["Content-Type"] = "application/json"
    if target.tags_header:
        headers[target.tags_header] = tags.in_header(target.tags_header, event["tags"])
    try:
        async with session.request(
            target.method,
            url,
            data=_body(target.body, event),
            headers=headers,
            allow_redirects=False,
            proxy=outbound_proxy(url),
        ) as reply:
            if reply.status < 300:
                return None
            wait = retry_after(reply.headers.get("Retry-After", ""), longest=inf)
            is_refusal = reply.status < 500 and reply.status not in (408, 429) and not wait
            return Failure(f"status {reply.status}", is_refusal, wait)
    except (aiohttp.ClientError, TimeoutError) as error:
        return Failure(cause_of(error))
    except ValueError:
        return Failure("its URL or one of its headers cannot be sent")


def _body(template: str | None, event: Json) -> bytes:
    if template is None:
        return orjson.dumps(event)
    return PLACEHOLDER.sub(lambda found: orjson.dumps(event[found[1]]).decode(), template).encode()
