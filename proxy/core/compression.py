"""Gzip for answers: quick, and in steps when large."""

from isal import isal_zlib

from proxy import headroom
from proxy.core.pacing import STEP_BYTES, pause

SMALLEST_GZIPPED = 512
GZIPPED_IN_A_STEP = 2 * STEP_BYTES
GZIP_LEVEL = 1
GZIP_CONTAINER = 31


async def gzipped(body: bytes) -> bytes:
    headroom.require(len(body))
    if len(body) <= GZIPPED_IN_A_STEP:
        return isal_zlib.compress(body, GZIP_LEVEL, GZIP_CONTAINER)
    compressor, pieces = isal_zlib.compressobj(GZIP_LEVEL, wbits=GZIP_CONTAINER), []
    for start in range(0, len(body), GZIPPED_IN_A_STEP):
        await pause()
        pieces.append(compressor.compress(memoryview(body)[start : start + GZIPPED_IN_A_STEP]))
    return b"".join([*pieces, compressor.flush()])
