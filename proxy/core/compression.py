"""Gzip for answers: quick, and off the event loop when large."""

import asyncio

from isal import isal_zlib

from proxy import headroom

SMALLEST_GZIPPED = 512
LARGEST_GZIPPED_INLINE = 1024 * 1024
GZIP_LEVEL = 1
GZIP_CONTAINER = 31


async def gzipped(body: bytes) -> bytes:
    headroom.require(len(body))
    if len(body) <= LARGEST_GZIPPED_INLINE:
        return isal_zlib.compress(body, GZIP_LEVEL, GZIP_CONTAINER)
    return await asyncio.to_thread(isal_zlib.compress, body, GZIP_LEVEL, GZIP_CONTAINER)
