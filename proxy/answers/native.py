"""A ready answer from a copy of what a vendor's own API said."""

from xxhash import xxh3_128_hexdigest

from proxy import clock
from proxy.answers import tags
from proxy.answers.dependencies import Dependencies
from proxy.answers.response_cache import (
    STALE_SECONDS,
    CachedResponse,
    NativeAnswer,
    RequestKey,
    Summary,
)
from proxy.core.compression import SMALLEST_GZIPPED, gzipped
from proxy.native.copies import Copy
from proxy.sync.reading import Reading


async def native_response(
    key: RequestKey,
    copy: Copy,
    dependencies: Dependencies,
    reading: Reading,
    tags_header: str | None,
) -> CachedResponse:
    assert key.native
    [(source, _)], receipt, plain = dependencies, reading.receipt, copy.body()
    with source.vendor.reading_shapes():
        headers, body = source.vendor.native.relinked(key.native, key.base, copy.headers, plain)
    is_gzipped = key.gzip and len(body) >= SMALLEST_GZIPPED
    if is_gzipped:
        body = copy.gzipped if body is plain else await gzipped(body)
    carried = ""
    if tags_header:
        named = tags.tags_of_scope(copy.scope, names_ids=not source.settings.preview)
        carried = tags.in_header(tags_header, named)
    is_kept_briefly = receipt.stale and copy.is_reusable
    return CachedResponse(
        key,
        body,
        is_gzipped,
        f'W/"{xxh3_128_hexdigest(f"{copy.digest} {key.base} {carried}".encode())}"',
        Summary(tags=carried),
        dependencies,
        expires=clock.now() + STALE_SECONDS if is_kept_briefly else receipt.expires,
        stale_sources=tuple(receipt.stale),
        shown=None,
        criteria=None,
        is_renewable=False,
        drawn_on=key.sources,
        hits=int(reading.demand.urgent),
        native=NativeAnswer(copy, headers),
    )
