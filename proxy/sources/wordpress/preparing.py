"""The further calls that a batch of rows needs before it can be converted."""

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.schema import Schema
from proxy.sources.wordpress.alone import as_if_alone
from proxy.sources.wordpress.api import MEDIA_ROUTE, Api
from proxy.sources.wordpress.discovery import outlines_in
from proxy.sources.wordpress.outline import Outline
from proxy.sources.wordpress.rows import RowReader, media_ids


async def prepared(
    api: Api, schema: Schema, collection: str, rows: list[Json]
) -> tuple[RowReader, list[Json]]:
    """The rows that may be served, and a reader that knows what they point at."""
    outline = outlines_in(schema)[collection]
    rows = await without_protected(api, outline, rows)
    rows = await as_if_alone(api, schema, outline, rows)
    wanted = {number for row in rows for number in media_ids(outline, row)}
    return RowReader(api.settings, schema, collection, await _media(api, wanted)), rows


async def without_protected(api: Api, outline: Outline, rows: list[Json]) -> list[Json]:
    """The search that leaves them out of a published source does not do so for an editor."""
    if not api.settings.preview or outline["kind"] != "post" or outline["shows_protection"]:
        return rows
    params = [*api.scope(outline), ("context", "edit"), ("_fields", "id,password")]
    locks = await api.rows_by_id(outline["route"], params, (row["id"] for row in rows))
    unlocked = {each["id"] for each in locks if not each["password"]}
    return [row for row in rows if row["id"] in unlocked]


async def _media(api: Api, numbers: set[int]) -> dict[int, Json]:
    try:
        return {row["id"]: row for row in await api.rows_by_id(MEDIA_ROUTE, (), numbers)}
    except UpstreamError as error:
        raise error.with_reason(f"{error.reason} at {MEDIA_ROUTE}") from None
