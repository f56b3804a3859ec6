"""The lists of rows that contents are read from: whole, by slug, and newest first."""

from datetime import datetime, timedelta
from urllib.parse import quote

from proxy.core.content import Json
from proxy.core.dates import format_instant, parse_instant
from proxy.core.errors import UpstreamError
from proxy.sources.adapter import NEVER
from proxy.sources.lists import ListPage, Place
from proxy.sources.paging import row_key
from proxy.sources.wordpress.api import BY_ID, PAGE_SIZE, Api
from proxy.sources.wordpress.bare import bare_page
from proxy.sources.wordpress.outline import Outline

_HOUR = timedelta(hours=1)


async def page(
    api: Api, outline: Outline, place: Place, *, is_bare: bool
) -> tuple[ListPage, list[Json]]:
    route, scope, at = outline["route"], api.scope(outline), (place.size, place.number)
    if is_bare:
        found = await bare_page(api, outline, BY_ID, *at, can_shrink=place.size > 1)
    else:
        found = await api.page(route, [*scope, *BY_ID], *at, can_shrink=place.size > 1)
    # A page past the end is an error, which has no count.
    total = found.total or (await api.total(route, scope) if place.skip else 0)
    if not found.total and total > place.skip:
        raise UpstreamError(api.settings.name, "gave an empty page of a list that is not empty")
    keys = list(map(row_key, found.rows))
    return ListPage(keys, found.is_last, total=total, total_is_exact=False), found.rows


async def with_slug(api: Api, outline: Outline, slug: str) -> list[Json]:
    # As slugs are stored. From any other spelling, WordPress would strip the accents.
    return await api.rows(outline["route"], [*api.scope(outline), ("slug", quote(slug).lower())])


async def newest(
    api: Api, outline: Outline, column: str, count: int
) -> tuple[list[Json], str | None]:
    """The rows, and their horizon as `Newest` has it."""
    params = [*api.scope(outline), ("orderby", column), ("order", "desc")]
    found = await api.page(outline["route"], params, min(count, PAGE_SIZE), 1)
    return found.rows, None if found.is_last else _horizon(found.rows, column)


def _horizon(rows: list[Json], column: str) -> str:
    """WordPress sorts by the site's own time, which repeats an hour when the clocks go back."""
    pairs = [(parse_instant(row[column]), parse_instant(row[f"{column}_gmt"])) for row in rows]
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
