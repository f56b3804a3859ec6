"""Whether this process can answer anything, for `/readyz`."""

import asyncio

from proxy.core.errors import ProxyError
from proxy.sync.reading import Reading
from proxy.sync.source import Source

TRY_SECONDS = 0.5


async def why_unready(sources: list[Source]) -> str | None:
    """None if any source has copies, or a CMS that answers. So an outage takes no instance out."""
    if any(map(_has_copies, sources)):
        return None
    problems = await asyncio.gather(*map(_problem, sources))
    return "; ".join(filter(None, problems)) if all(problems) else None


def _has_copies(source: Source) -> bool:
    mirror = source.mirror
    return bool(mirror.contents.held) or any(
        map(mirror.collections.servable, mirror.collections.held)
    )


async def _problem(source: Source) -> str | None:
    """No reader comes to an instance that is not ready, so the probe itself must try again."""
    breaker = source.vendor.upstream.breaker
    try:
        async with asyncio.timeout(TRY_SECONDS):
            schema = await source.read.schema(Reading())
            if await source.syncer.listings.listed(schema.collections):
                return None
            if breaker.last_failure or not source.vendor.was_called:
                await source.rediscover()
    except TimeoutError:
        return str(breaker.last_failure or f"Source '{source.name}' has not answered yet")
    except ProxyError as error:
        return str(error)
    return None
