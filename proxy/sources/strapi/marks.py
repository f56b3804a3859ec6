"""How far one type, or the media library, has been checked, and what is news since then."""

from collections.abc import Iterable
from datetime import timedelta
from typing import NotRequired, TypedDict

from proxy.core.content import Json
from proxy.core.dates import format_instant
from proxy.sources.strapi.api import Api
from proxy.sources.strapi.documents import latest_time
from proxy.sources.strapi.listing import RowPage
from proxy.sources.strapi.rows import Rows
from proxy.sources.strapi.values import is_instant

# A row gets its time a little before its transaction ends and shows it, so checks overlap.
OVERLAP = timedelta(seconds=15)
LATEST_ROWS = 25
# A type with so few rows is seen whole, so it does not matter whether the site sorts as asked.
QUIET_ROWS = 5
MAX_UNHELD = 200
_TEST_ROWS = 8
_HIGHEST_ID_FIRST = ("sort", "id:desc")
_TIMES = ("updatedAt", "publishedAt")

Versions = dict[tuple[str, str], str]
"""By documentId and locale, the latest time of each row."""


class Uncheckable(Exception):
    """The site hides or alters the times, ids or counts that a check goes by."""


class Quiet(TypedDict):
    """A type as it was found when no row had a time from `since` on."""

    since: str
    highest_id: int
    held: int | None
    """How many contents matched it, if it was held."""


class PartMark(TypedDict):
    """How far one type, or the media library, has been checked."""

    since: str
    seen: list[str]
    """What the check before found within the overlap, so that it is not found twice."""
    count: int | None
    quiet: Quiet | None
    unheld: NotRequired[list[list[str]]]
    """Rows that were listed and not held. One that cannot be read would cancel out a removal."""
    has_failed: NotRequired[bool]
    """A row may have made the list fail, and then it is not among the `unheld`."""


class PartProgress:
    """From one mark of a part to the next."""

    def __init__(self, api: Api, before: PartMark | None) -> None:
        self.api = api
        self.before = before
        self.count = before["count"] if before else None
        self.quiet: Quiet | None = None
        self.unheld: Versions = {}
        self._sorts_as_asked = False
        self._seen_before = set(before["seen"] if before else ())
        self._seen: list[str] = []

    @property
    def mark(self) -> PartMark:
        seen = sorted(self._seen)
        mark = PartMark(
            since=overlap_start(self.api), seen=seen, count=self.count, quiet=self.quiet
        )
        if unheld := [[*key, time] for key, time in self.unheld.items()][:MAX_UNHELD]:
            mark["unheld"] = unheld
        return mark

    @property
    def unheld_before(self) -> Versions:
        rows = self.before.get("unheld", []) if self.before else []
        return {(document_id, locale): time for document_id, locale, time in rows}

    @property
    def count_has_changed(self) -> bool:
        return not self.before or self.before["count"] != self.count

    def is_news(self, key: str, time: str) -> bool:
        if time >= overlap_start(self.api):
            self._seen.append(f"{key}@{time}")
        is_recent = self.before is not None and time >= self.before["since"]
        return is_recent and f"{key}@{time}" not in self._seen_before

    def edited(self, name: str, recent: Versions) -> set[str]:
        return {
            document_id
            for (document_id, locale), time in recent.items()
            if self.is_news(f"{name}:{document_id}:{locale}", time)
        }

    async def is_still_quiet(self, rows: Rows, held: int | None) -> bool:
        quiet = self.before["quiet"] if self.before else None
        if not quiet or held not in (None, quiet["held"]):
            return False
        old = "filters[$or][0][$and]"
        params = [
            *(
                (f"{old}[{n}][$or][0][{name}][$lt]", quiet["since"])
                for n, name in enumerate(_TIMES)
            ),
            *((f"{old}[{n}][$or][1][{name}][$null]", "true") for n, name in enumerate(_TIMES)),
            ("filters[$or][1][id][$gt]", str(quiet["highest_id"])),
        ]
        size = QUIET_ROWS if (self.count or 0) <= QUIET_ROWS else 1
        page = await rows.page([*params, _HIGHEST_ID_FIRST], size, count=True)
        _require_checkable(rows, page.rows)
        if (page.total, _highest_id(page)) == (self.count, quiet["highest_id"]):
            self.quiet = quiet
        return self.quiet is not None

    def note_if_quiet(self, rows: Rows, latest: RowPage, held: int | None) -> None:
        """Not while a row is within the overlap: one with a lower id may yet be committed."""
        since = overlap_start(self.api)
        is_busy = self._seen or any(latest_time(row) >= since for row in latest.rows)
        is_small = latest.total == len(latest.rows) <= QUIET_ROWS
        if (is_small or self._sorts_as_asked) and not (is_busy or rows.type["is_single"]):
            self.quiet = Quiet(since=since, highest_id=_highest_id(latest), held=held)

    async def latest(self, rows: Rows) -> RowPage:
        """The count, and the rows with the highest ids."""
        order = [] if rows.type["is_single"] else [_HIGHEST_ID_FIRST]
        page = await rows.page(order, LATEST_ROWS, count=True)
        _require_checkable(rows, page.rows)
        if page.total is None:
            raise Uncheckable
        self.count = page.total
        return page

    async def recent(self, rows: Rows, latest: RowPage | None) -> Versions:
        """With no cursor, and for a single type, that is every row.

        It asks for a few of `latest` too, which shows whether the site filters and sorts as asked.
        """
        if self.before is None or latest is None:
            found = await rows.matching([])
            _require_checkable(rows, found)
            return versions_of(found)
        since, ids = self.before["since"], [row["id"] for row in latest.rows]
        tests = ids[1 : 1 + _TEST_ROWS]
        found = await rows.matching(
            [
                *((f"filters[$or][{n}][{name}][$gte]", since) for n, name in enumerate(_TIMES)),
                *((f"filters[$or][2][id][$in][{n}]", each) for n, each in enumerate(tests)),
            ]
        )
        _require_checkable(rows, found)
        if any(latest_time(row) < since and row["id"] not in tests for row in found):
            raise Uncheckable
        is_reordered = [row["id"] for row in found if row["id"] in tests] != tests
        self._sorts_as_asked = is_reordered and ids == sorted(ids, reverse=True)
        return versions_of(found)


def has_usable_times(row: Json) -> bool:
    """They are compared as text, so they must be in UTC."""
    times = [row.get(name, "hidden") for name in _TIMES]
    return all(time is None or (is_instant(time) and time.endswith("Z")) for time in times)


def _require_checkable(rows: Rows, found: Iterable[Json]) -> None:
    for row in found:
        has_id = rows.type["is_single"] or isinstance(row.get("id"), int)
        has_locale = "locale" in row or not rows.type["is_localized"]
        if not (has_id and has_locale and has_usable_times(row)):
            raise Uncheckable


def overlap_start(api: Api) -> str:
    return format_instant(api.started_at - OVERLAP)


def _highest_id(page: RowPage) -> int:
    return max((int(row["id"]) for row in page.rows), default=0)


def versions_of(rows: Iterable[Json]) -> Versions:
    return {(row["documentId"], row.get("locale") or ""): latest_time(row) for row in rows}
