"""Finding the files that have changed. A post holds a copy of each, and its time does not move."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypedDict

from proxy.core.content import Content, Json
from proxy.core.pacing import paced
from proxy.sources.paging import Page
from proxy.sources.wordpress import stamps
from proxy.sources.wordpress.api import FEW, LAST_EDITED_FIRST, Api
from proxy.sources.wordpress.bearing import Bearing
from proxy.sources.wordpress.pages import MEDIA_ROUTE, PAGE_SIZE

# Up to this many files in use are all compared whenever anything has changed.
FEW_FILES = 2 * PAGE_SIZE
MAX_PAGES = 10

_FIELDS = (("_fields", ",".join(["id", *stamps.WATCHED_IN_MEDIA])),)


class MediaMark(TypedDict):
    """The library, as it was when a collection's files were last compared with it."""

    total: int
    last_edit: str
    digest: str
    """Of the few files that were edited last."""


async def compare(
    api: Api, held: Iterable[Mapping[str, Content]], marks: Collection[MediaMark | None]
) -> tuple[dict[int, str], MediaMark]:
    """The digests of the files that may have changed since the marks, and a new mark."""
    bearing = Bearing(api)
    page = await _last_edited(bearing, FEW)
    digests = _digests(page.rows)
    now = MediaMark(
        total=page.total or 0,
        last_edit=max((_updated(row) for row in page.rows), default=""),
        digest=stamps.digest({"rows": sorted(digests.items())}, ["rows"]),
    )
    if all(mark == now for mark in marks):
        return {}, now
    used = {
        number
        for contents in held
        async for content in paced(contents.values())
        for number, _ in stamps.media_digests_in(content.stamp)
    }
    known = [mark for mark in marks if mark]
    has_lost_none = all(now["total"] >= mark["total"] for mark in known)
    if len(used) > FEW_FILES and has_lost_none and _is_latest_first(page.rows):
        since = min((mark["last_edit"] for mark in known), default=None)
        for number in range(1, MAX_PAGES + 1):
            if since is not None and page.rows and _updated(page.rows[-1]) <= since:
                return digests, now
            page = await _last_edited(bearing, PAGE_SIZE, number)
            digests |= _digests(page.rows)
            # With no mark, the contents were read just now, and a page is ample.
            if page.is_last or since is None:
                return digests, now
    found = _digests(await api.rows_by_id(MEDIA_ROUTE, _FIELDS, used))
    return {number: found.get(number, "") for number in used}, now


async def _last_edited(bearing: Bearing, size: int, number: int = 1) -> Page:
    return await bearing.page(MEDIA_ROUTE, [*LAST_EDITED_FIRST, *_FIELDS], size, number)


def _is_latest_first(rows: list[Json]) -> bool:
    times = list(map(_updated, rows))
    return times == sorted(times, reverse=True)


def _digests(rows: list[Json]) -> dict[int, str]:
    return {row["id"]: stamps.media_digest(row) for row in rows}


def _updated(row: Json) -> str:
    return str(row.get("modified_gmt") or "")
