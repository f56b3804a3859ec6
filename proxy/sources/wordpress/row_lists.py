"""The lists of rows that contents are read from: whole, by slug, and newest first."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime, timedelta
from urllib.parse import quote

from proxy.core.content import Json
from proxy.core.dates import format_instant, parse_instant
from proxy.core.errors import UpstreamError
from proxy.sources.adapter import NEVER
from proxy.sources.lists import ListPage, Place
from proxy.sources.paging import Page, row_key
from proxy.sources.upstream import Params
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.bare import bare_page
from proxy.sources.wordpress.bearing import Bearing
from proxy.sources.wordpress.outline import Outline
from proxy.sources.wordpress.pages import (
    BY_ID,
    PAGE_SIZE,
    has_id,
    hides_rows,
    ids_of,
    ids_only,
    is_by_id,
    is_paged_as_asked,
    joined,
)
from proxy.sources.wordpress.roster import Roster

_HOUR = timedelta(hours=1)

Listed = tuple[ListPage, list[Json]]


async def page(api: Api, outline: Outline, place: Place, *, is_bare: bool) -> Listed:
    """Where numbered pages cannot be trusted, all ids are listed, and become the walk's token."""
    if place.token is not None:
        return await _by_ids(api, outline, place, is_bare)
    if is_bare:
        return await _bare(api, outline, place)
    route, params = outline["route"], [*api.scope(outline), *BY_ID]
    try:
        found = await api.page(route, params, place.size, place.number, can_shrink=place.size > 1)
    except UpstreamError as error:
        # The walk would look for the failing row by its place.
        if not (
            error.may_be_one_row and place.size > 1 and await _has_no_places(api, outline, place)
        ):
            raise
    else:
        if _is_sound(found, outline, place):
            return await _numbered(api, outline, place, found)
    bearing = Bearing(api)
    rows = await _whole(
        api, route, lambda more, n: bearing.page(route, ids_only([*params, *more]), PAGE_SIZE, n)
    )
    ids = sorted(ids_of(rows))
    # Those with no id go on to be named as unreadable.
    return ListPage((), is_last=not ids, token=ids), [row for row in rows if not has_id(row)]


async def _bare(api: Api, outline: Outline, place: Place) -> Listed:
    bearing = Bearing(api)

    def read(more: Params, number: int, size: int = PAGE_SIZE) -> Awaitable[Page]:
        return bare_page(api, outline, [*BY_ID, *more], size, number, bearing=bearing)

    found = await read((), place.number, place.size)
    if place.size == 1 or _is_sound(found, outline, place):
        return await _numbered(api, outline, place, found)
    rows = await _whole(api, outline["route"], read)
    return ListPage(list(map(row_key, rows)), is_last=True, total=len(rows), token=()), rows


def _is_sound(found: Page, outline: Outline, place: Place) -> bool:
    if place.number == 1 and found.is_last and len(found.rows) == found.total:
        return True
    return not place.attempt and _has_places(found, outline, place)


def _has_places(found: Page, outline: Outline, place: Place) -> bool:
    may_hide_rows = hides_rows(outline["route"])
    is_paged = is_paged_as_asked(found, place.size, place.number, may_hide_rows=may_hide_rows)
    return is_paged and is_by_id(found.rows)


async def _has_no_places(api: Api, outline: Outline, place: Place) -> bool:
    params = ids_only([*api.scope(outline), *BY_ID])
    with suppress(UpstreamError):
        found = await api.on_trial().page(outline["route"], params, place.size, place.number)
        return not _has_places(found, outline, place)
    return False


async def _numbered(api: Api, outline: Outline, place: Place, found: Page) -> Listed:
    # A page past the end is an error, which has no count.
    route, scope = outline["route"], api.scope(outline)
    total = found.total or (await api.total(route, scope) if place.skip else 0)
    if found.total == 0 and total > place.skip:
        raise UpstreamError(api.settings.name, "gave an empty page of a list that is not empty")
    if hides_rows(route) and not place.skip and len(found.rows) < min(total, place.size):
        await api.refuse_if_skipping(route)
    keys = list(map(row_key, found.rows))
    return ListPage(keys, found.is_last, total=total, total_is_exact=False), found.rows


async def _whole(
    api: Api, route: str, read: Callable[[Params, int], Awaitable[Page]]
) -> list[Json]:
    roster = await Roster(read).read()
    if roster.missing > 0:
        await api.refuse_if_skipping(route)
    return [*roster.rows.values(), *roster.malformed]


async def _by_ids(api: Api, outline: Outline, place: Place, is_bare: bool) -> Listed:
    end = place.skip + place.size
    ids, rest = place.token[place.skip : end], place.token[end:]
    if is_bare and ids:
        # Only to name a row that fails.
        found = await bare_page(api, outline, [("include", joined(ids))], len(ids), 1)
        rows = [row for row in found.rows if set(ids) & set(ids_of([row]))]
    else:
        rows = await api.rows_by_id(outline["route"], api.scope(outline), ids)
    return ListPage(list(map(str, ids)), is_last=not rest, token=rest), rows


async def with_slug(api: Api, outline: Outline, slug: str) -> list[Json]:
    # As slugs are stored. From any other spelling, WordPress would strip the accents.
    return await api.rows(outline["route"], [*api.scope(outline), ("slug", quote(slug).lower())])


async def newest(
    api: Api, outline: Outline, column: str, count: int
) -> tuple[list[Json], str | None]:
    """The rows, and their horizon as `Newest` has it."""
    route, scope = outline["route"], api.scope(outline)
    params = [*scope, ("orderby", column), ("order", "desc")]
    found = await Bearing(api).page(route, params, min(count, PAGE_SIZE), 1)
    rows = list({row_key(row): row for row in found.rows}.values())
    if found.is_last and len(rows) == found.total:
        if not rows:
            await api.refuse_if_skipping(route)
        return rows, None
    is_proven = await are_the_latest(api, outline, column, rows)
    return rows, _horizon(rows, column) if is_proven else NEVER


async def are_the_latest(api: Api, outline: Outline, column: str, rows: list[Json]) -> bool:
    """Rows in an order that the site forces can look sorted. A count by date needs no order."""
    times = list(filter(None, (parse_instant(row.get(column)) for row in rows)))
    if not times:
        return False
    after = "after" if column == "date" else "modified_after", f"{times[-1]:%Y-%m-%dT%H:%M:%S}"
    later = await api.page(outline["route"], ids_only([*api.scope(outline), after]), 1, 1)
    return later.total == sum(each > times[-1] for each in times)


def _horizon(rows: list[Json], column: str) -> str:
    """WordPress sorts by the site's own time, which repeats an hour when the clocks go back."""
    pairs = [
        (parse_instant(row.get(column)), parse_instant(row.get(f"{column}_gmt"))) for row in rows
    ]
    times = [(local, local - utc) for local, utc in pairs if local and utc]
    if not times:
        return NEVER
    # Not the earliest, which may be a sticky post that a plugin has put first.
    last = times[-1][0]
    horizon = last - min(offset for _, offset in times)
    # The page may end before any row shows the offset that came next.
    if _may_repeat(last) and max(local for local, _ in times) - last < _HOUR:
        horizon += _HOUR
    return format_instant(horizon)


def _may_repeat(local: datetime) -> bool:
    """Clocks go back at night, in the autumn of either hemisphere."""
    return local.month in (2, 3, 4, 9, 10, 11) and (local.hour < 4 or local.hour > 20)
