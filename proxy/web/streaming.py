"""`/project/export` on the wire. A chunk is made only once the client has taken the last one."""

from collections.abc import AsyncIterator

import orjson
from isal import isal_zlib

from proxy.answers.snapshot import Export
from proxy.core.compression import GZIP_CONTAINER, GZIP_LEVEL
from proxy.core.pacing import in_steps


async def chunks(export: Export) -> AsyncIterator[bytes]:
    head = orjson.dumps({"meta": export.meta, "project": export.project})
    yield head.removesuffix(b"}") + b',"contents":['
    separator = b""
    async for step in in_steps(export.contents):
        yield separator + b",".join([content.json for content in step])
        separator = b","
    yield b"]}"


async def gzipped(plain: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    compressor = isal_zlib.compressobj(GZIP_LEVEL, wbits=GZIP_CONTAINER)
    async for chunk in plain:
        if compressed := compressor.compress(chunk):
            yield compressed
    yield compressor.flush()
