"""Bare rows: what a stamp is made of, and nothing that WordPress has to render."""

from proxy.core.content import Json
from proxy.core.errors import UpstreamError, UpstreamTimeout
from proxy.sources.paging import Page
from proxy.sources.upstream import BodyTooLarge, Params
from proxy.sources.wordpress.api import UNPROTECTED, Api
from proxy.sources.wordpress.bearing import Bearing
from proxy.sources.wordpress.outline import Outline
from proxy.sources.wordpress.pages import has_id, ids_of, joined

# More failing rows than this in a page are a failing list.
MAX_BAD_ROWS = 3


async def bare_page(
    api: Api,
    outline: Outline,
    params: Params,
    size: int,
    number: int,
    *,
    bearing: Bearing | None = None,
) -> Page:
    """A row that WordPress fails on comes with its id and dates alone, and so matches no stamp."""
    route, (scope, protection) = outline["route"], protection_of(api, outline)
    dates = [column for column in ("date", "modified") if ("orderby", column) in params]
    fields = [*scope, ("_fields", ",".join(["id", *protection, *outline["watched"], *dates]))]
    bearing = bearing or Bearing(api)
    try:
        return await bearing.page(route, [*fields, *params], size, number)
    except UpstreamError as error:
        if not _is_from_a_row(error):
            raise
        trial, failure = api.on_trial(), error.again()
    least = ("_fields", ",".join(["id", "modified_gmt", *dates]))
    page = await Bearing(trial, bearing.limit).page(route, [*scope, least, *params], size, number)
    rows: dict[int, Json] = {row["id"]: row for row in page.rows if has_id(row)}
    batches, bad = [list(rows)] if rows else [], 0
    while batches:
        ids = batches.pop()
        try:
            found = await trial.page(route, [*fields, ("include", joined(ids))], len(ids), 1)
        except UpstreamError as error:
            bad += len(ids) == 1
            if bad > MAX_BAD_ROWS or not _is_from_a_row(error):
                raise failure from None
            batches += [ids[::2], ids[1::2]] if len(ids) > 1 else []
        else:
            rows |= {row["id"]: row for row in found.rows if rows.keys() & ids_of([row])}
    return page._replace(rows=list(rows.values()))


def protection_of(api: Api, outline: Outline) -> tuple[Params, list[str]]:
    """The filters, and the fields that tell of a password."""
    scope = api.scope(outline)
    if outline["kind"] != "post" or not outline["shows_protection"]:
        return scope, []
    if "content" in outline["values"]:
        return scope, ["content.protected"]
    # Asking for any part of the excerpt renders it. An editor's search shows protected posts.
    return (scope, ["excerpt.protected"]) if api.settings.preview else ([*scope, UNPROTECTED], [])


def _is_from_a_row(error: UpstreamError) -> bool:
    return error.may_be_one_row and not isinstance(error, UpstreamTimeout | BodyTooLarge)
