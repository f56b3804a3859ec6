"""Driving one adapter against its simulator over HTTP, with no cache in between."""

from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from proxy.sources.upstream import Upstream

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"
needs_samples = pytest.mark.skipif(
    not SAMPLES.is_dir(), reason="the vendors' public samples are not beside this checkout"
)


@asynccontextmanager
async def connected(adapter_class, simulator, *, max_bytes=64 * 2**20, **overrides):
    async def admit():
        pass

    settings = adapter_class.settings_class(name="cms", **simulator.settings() | overrides)
    upstream = Upstream(settings, max_bytes, admit)
    try:
        yield adapter_class(settings, upstream)
    finally:
        await upstream.close()


async def crawl(adapter, schema, collection):
    """The documents of one collection, by id."""
    pages = [page async for page in adapter.crawl(schema, collection)]
    return {content.id: content.document() for page in pages for content in page}


def values(document, language="en"):
    return {f["name"]: f["value"] for f in document["fields"] if f["language"] == language}
