"""When the CMS says that a collection last changed, for one in which we have seen no change yet.

It takes a pass over every content, so it is made once, in the background, and only if asked for.
"""

import asyncio
from collections.abc import Iterable
from weakref import WeakKeyDictionary

from proxy.core.content import Content
from proxy.core.dates import normalise_instant
from proxy.core.pacing import paced
from proxy.query.collection import Collection
from proxy.sync.source import Source
from proxy.tasks import Tasks

WAIT_SECONDS = 0.2

_passes: WeakKeyDictionary[Collection, asyncio.Task[str | None]] = WeakKeyDictionary()


async def latest_updates(source: Source, tasks: Tasks) -> dict[str, str | None]:
    """By collection. Those that are not known yet are missing."""
    wanted = {}
    for name, collection in source.mirror.collections.loaded().items():
        if source.mirror.states[name].changed_at is None:
            if collection not in _passes:
                _passes[collection] = tasks.spawn(_latest(list(collection.contents.values())))
            wanted[name] = _passes[collection]
    if running := [each for each in wanted.values() if not each.done()]:
        await asyncio.wait(running, timeout=WAIT_SECONDS)
    ended = {name: each for name, each in wanted.items() if each.done() and not each.cancelled()}
    return {name: each.result() for name, each in ended.items() if not each.exception()}


async def _latest(contents: Iterable[Content]) -> str | None:
    latest = ""
    async for content in paced(contents):
        latest = max(latest, normalise_instant(content.document().get("lastUpdate")) or "")
    return latest or None
