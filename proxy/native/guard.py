"""Deciding whether a request may reach the CMS, by the source's settings and its vendor's rules."""

from dataclasses import replace
from functools import partial

from proxy.core.errors import Forbidden
from proxy.core.native import GraphqlQuery, NativeRequest
from proxy.core.pacing import in_a_thread
from proxy.sources.schema import Learning, Schema, SchemaOutdated
from proxy.sync.reading import Reading
from proxy.sync.source import Source

# How old a schema may be in which the rules miss something.
REDISCOVERY_SECONDS = 60
# A GraphQL document can take 3 microseconds a byte to read.
LONGEST_READ_INLINE = 2048


async def permit(source: Source, request: NativeRequest, reading: Reading) -> Schema:
    """Gives the schema that the request was judged by, or raises."""
    schema = await source.read.schema(reading)
    if source.mirror.own_discovery is None:
        schema = await source.current_schema(reading)
    document = await _document(request.graphql, source) if request.graphql else None
    # An unknown route may be a new type's.
    seconds = source.mirror.ages.ttl
    try:
        if _is_allowed(source, request, document, schema):
            return schema
    except SchemaOutdated:
        seconds = min(seconds, REDISCOVERY_SECONDS)
    schema = replace(await source.read.schema_within(seconds, reading), unexplained=Learning(set()))
    if not _is_allowed(source, request, document, schema):
        raise Forbidden(
            f"The path {request.path[:200]} is not a read route that the proxy knows for this CMS. "
            f"If it is safe to serve, add it to sources.{source.name}.native_routes"
        )
    return schema


async def _document(body: bytes, source: Source) -> GraphqlQuery:
    # The parser is slow to import, and most proxies have no use for it.
    from proxy.native.graphql_documents import read_document

    with source.vendor.reading_shapes():
        if len(body) <= LONGEST_READ_INLINE:
            return read_document(body)
        return await in_a_thread(partial(read_document, body))


def _is_allowed(
    source: Source, request: NativeRequest, document: GraphqlQuery | None, schema: Schema
) -> bool:
    api = source.vendor.native
    with source.vendor.reading_shapes():
        if document is not None:
            api.guard_graphql(document, schema)
            return True
        try:
            api.guard(request, schema)
        except Forbidden as refusal:
            raise Forbidden(f"{refusal}. Not even native_routes can allow this") from None
        if api.allows(request, schema):
            return True
    # Under a wide pattern, another spelling of this path would take a document past its guard.
    if request.path.lower().endswith("/graphql"):
        raise Forbidden("GraphQL is served only at /native/graphql, whatever native_routes says")
    return api.is_added(request)
