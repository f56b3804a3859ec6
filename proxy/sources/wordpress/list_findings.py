"""What `cms-proxy check` says of lists that a site's own code has bent."""

from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.adapter import Finding
from proxy.sources.upstream import Params
from proxy.sources.wordpress.api import FEW, LAST_EDITED_FIRST, Api
from proxy.sources.wordpress.bearing import Bearing
from proxy.sources.wordpress.outline import Outline
from proxy.sources.wordpress.pages import (
    BY_ID,
    MEDIA_ROUTE,
    PAGE_SIZE,
    hides_rows,
    ids_of,
    ids_only,
    is_by_id,
    is_paged_as_asked,
)
from proxy.sources.wordpress.preparing import reader_for
from proxy.sources.wordpress.row_lists import are_the_latest

SPARE_THE_API = "make that code skip REST requests: if (defined('REST_REQUEST')) return;"

# In each, {} stands for the types.
_TOO_LARGE = Finding(
    "fails on pages of 100 rows of {}, so smaller ones are read, in more calls",
    "raise PHP's memory_limit and max_execution_time, or lift the site's limit on per_page",
)
_OWN_SIZE = Finding(
    "chooses for itself how many rows a page of {} has, so reading takes more calls",
    f"a plugin or the theme sets posts_per_page or nopaging, or adds rows; {SPARE_THE_API}",
)
# The name of that setting in queries for terms, users and comments.
_OWN_NUMBER = _OWN_SIZE._replace(
    fix=f"a plugin or the theme sets the query's 'number', or adds rows; {SPARE_THE_API}"
)
_UNCOUNTED = Finding(
    "does not count the rows of {}, so every check for changes lists them all",
    f"a plugin or the theme sets no_found_rows; {SPARE_THE_API}",
)
_OWN_ORDER = Finding(
    "forces its own order on {}, so reading takes more calls and an edit may show late",
    f"turn off the sorting plugin's automatic order, or if the theme sets orderby, {SPARE_THE_API}",
)
_OWN_FILE_ORDER = Finding(
    "forces its own order on the media library, so an edit of a file may show only at a re-read",
    _OWN_ORDER.fix,
)
_UNFILTERED = Finding(
    "ignores requests for one id or slug of {}, so the whole list is read for each",
    f"a plugin or the theme replaces post__in, post_name__in or include; {SPARE_THE_API}",
)
_UNTRIMMED = Finding(
    "ignores _fields for {}, so checks for changes read whole rows",
    "let the _fields parameter through the firewall, the cache or the plugin that drops it",
)


async def list_findings(api: Api, outlines: Mapping[str, Outline]) -> AsyncIterator[Finding]:
    """A list that fails is passed over, as the trial of reading it has named it."""
    types = defaultdict[Finding, list[str]](list)
    for name, outline in outlines.items():
        reader = reader_for(api, outline).on_trial()
        for probe in (_bends, _whole_rows):
            with suppress(UpstreamError):
                async for finding in probe(reader, outline):
                    types[finding].append(f"'{name}'")
    with suppress(UpstreamError):
        if await _forces_order(api.on_trial(), MEDIA_ROUTE, ()):
            types[_OWN_FILE_ORDER] = []
    for (problem, fix, _), names in types.items():
        yield Finding(problem.replace("{}", ", ".join(names), 1), fix, is_failure=False)


async def _bends(api: Api, outline: Outline) -> AsyncIterator[Finding]:
    route, scope = outline["route"], api.scope(outline)
    params = [*scope, ("_fields", "id,slug"), *BY_ID]
    one = await api.page(route, params, 1, 1)
    page = await Bearing(api).page(route, params, PAGE_SIZE, 1)
    may_hide = page.is_last or hides_rows(route)
    if page.total is None:
        yield _UNCOUNTED
    elif len(one.rows) > 1 or not is_paged_as_asked(page, PAGE_SIZE, 1, may_hide_rows=may_hide):
        yield _OWN_SIZE if outline["kind"] == "post" else _OWN_NUMBER
    if any(row.keys() - {"id", "slug", "_links"} for row in page.rows):
        yield _UNTRIMMED
    if len(page.rows) < 2:
        return
    if await _forces_order(api, route, scope) or await _hides_last_edits(api, outline):
        yield _OWN_ORDER
    if await _ignores_filters(api, outline, page.rows[-1]):
        yield _UNFILTERED


async def _forces_order(api: Api, route: str, scope: Params) -> bool:
    for order in ("asc", "desc"):
        page = await api.page(route, ids_only([*scope, BY_ID[0], ("order", order)]), FEW, 1)
        if not is_by_id(page.rows, descending=order == "desc"):
            return True
    return False


async def _hides_last_edits(api: Api, outline: Outline) -> bool:
    """An order by date, for one, can look just like the order by id."""
    if outline["kind"] != "post":
        return False
    params = [*api.scope(outline), *LAST_EDITED_FIRST, ("_fields", "id,modified")]
    page = await api.page(outline["route"], params, FEW, 1)
    # A row that the caller may not read would be counted.
    is_full = is_paged_as_asked(page, FEW, 1, may_hide_rows=False)
    can_tell = is_full and all("modified" in row for row in page.rows)
    return can_tell and not await are_the_latest(api, outline, "modified", page.rows)


async def _ignores_filters(api: Api, outline: Outline, row: Json) -> bool:
    for name, key in (("include", "id"), ("slug", "slug")):
        if row.get(key):
            params = [*api.scope(outline), (name, row[key]), ("_fields", "id,slug")]
            page = await api.page(outline["route"], params, FEW, 1)
            if page.total != 1 and any(each.get(key) != row[key] for each in page.rows):
                return True
    return False


async def _whole_rows(api: Api, outline: Outline) -> AsyncIterator[Finding]:
    route, bearing = outline["route"], Bearing(api)
    rows = (await bearing.page(route, [*api.scope(outline), *BY_ID], PAGE_SIZE, 1)).rows
    if bearing.limit < PAGE_SIZE:
        yield _TOO_LARGE
    if not ids_of(rows):
        return
    # Some fields of an outline are the proxy's own.
    described = (await api.describe(route, "schema") or {}).get("properties") or ()
    expected = {*outline["values"], *(link["path"][0] for link in outline["links"].values())}
    given = {key for row in rows if isinstance(row, dict) for key in row}
    if lacking := sorted(expected.intersection(described) - given):
        yield Finding(
            f"describes fields of {{}} that its rows lack: {', '.join(lacking)}",
            "if you need them, stop the plugin or the rest_prepare filter that removes them",
        )
