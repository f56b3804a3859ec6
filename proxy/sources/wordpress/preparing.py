"""The further calls that a batch of rows needs before it can be converted."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from proxy.core.content import Json
from proxy.sources.batching import share_of, together
from proxy.sources.schema import Schema
from proxy.sources.upstream import Params
from proxy.sources.wordpress.alone import as_if_alone
from proxy.sources.wordpress.api import BATCHES_AT_ONCE, UNPROTECTED, Api
from proxy.sources.wordpress.bare import protection_of
from proxy.sources.wordpress.files import read_files
from proxy.sources.wordpress.links import ids_in, post_link_in, targets_of
from proxy.sources.wordpress.outline import Outline, outlines_in
from proxy.sources.wordpress.pages import ids_of
from proxy.sources.wordpress.rows import (
    RowReader,
    Targets,
    is_protected,
    media_ids,
    tells_protection,
)


def reader_for(api: Api, outline: Outline) -> Api:
    """An editor is also shown the comments on private and protected posts."""
    return api.anonymous() if outline["kind"] == "comment" else api


async def prepared(
    api: Api, schema: Schema, collection: str, rows: list[Json]
) -> tuple[RowReader, list[Json]]:
    """The rows that may be served, and a reader that knows what they point at."""
    outline = outlines_in(schema)[collection]
    rows = await without_protected(api, outline, rows)
    rows = await as_if_alone(api, schema, outline, rows)
    files = await read_files(api, schema, {n for row in rows for n in media_ids(outline, row)})
    targets = Targets(files, await _served_targets(api, schema, outline, rows))
    return RowReader(api.settings, schema, collection, targets), rows


async def without_protected(api: Api, outline: Outline, rows: list[Any]) -> list[Any]:
    """Asks about the rows that do not tell, for their type has no text or a filter has bent it."""
    if outline["kind"] != "post" or UNPROTECTED in api.scope(outline):
        return rows
    unsure = set(ids_of([e for e in rows if isinstance(e, dict) and not tells_protection(e)]))
    # The search that leaves them out of a published source does not do so for an editor.
    params: Params = [UNPROTECTED, ("_fields", "id")]
    if api.settings.preview:
        params = [*api.scope(outline), ("context", "edit"), ("_fields", "id,password")]
    locks = await api.rows_by_id(outline["route"], params, unsure)
    locked = unsure - {each["id"] for each in locks if not each.get("password")}
    return [row for row in rows if locked.isdisjoint(ids_of([row]))]


async def on_unserved_posts(
    api: Api, schema: Schema, outline: Outline, comments: list[Json]
) -> set[int]:
    served = set[int]().union(*(await _served_targets(api, schema, outline, comments)).values())
    posts = {row["id"]: ids_in(row, outline["links"]["post"]) for row in comments}
    return {number for number, post in posts.items() if post and served.isdisjoint(post)}


async def _served_targets(
    api: Api, schema: Schema, outline: Outline, rows: list[Json]
) -> dict[str, set[int]]:
    """An id does not tell its post type, so each type that it may be of is asked."""
    outlines, wanted = outlines_in(schema), defaultdict(set)
    for name, number in _candidates(outline, rows, outlines):
        wanted[name].add(number)
    calls = (served_among(api, outlines[name], numbers) for name, numbers in wanted.items())
    return dict(zip(wanted, await together(calls, share_of(BATCHES_AT_ONCE)), strict=True))


def _candidates(
    outline: Outline, rows: list[Json], served: dict[str, Outline]
) -> Iterator[tuple[str, int]]:
    for link in outline["links"].values():
        names = [name for name in targets_of(link) if link.get("looked_up") and name in served]
        for row in rows if names else ():
            told = post_link_in(row).get("post_type") if link["path"] == ["post"] else None
            for name in (each for each in names if told in (None, served[each]["slug"])):
                yield from ((name, number) for number in ids_in(row, link))


async def served_among(api: Api, outline: Outline, numbers: set[int]) -> set[int]:
    scope, protection = protection_of(api, outline)
    params = [*scope, ("_fields", ",".join(["id", *protection]))]
    rows = await api.rows_by_id(outline["route"], params, numbers)
    if UNPROTECTED not in scope:
        rows = await without_protected(api, outline, rows)
    return {int(row["id"]) for row in rows if not is_protected(row)}
