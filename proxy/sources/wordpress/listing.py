"""Comparing one collection with bare listings of it. WordPress has no feed of changes.

A small collection is listed whole. Of a larger one, a few rows are listed, and the total vouches
for the rest. It also counts rows that are not served, so those are carried from check to check.
"""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from math import ceil

from proxy.core.change import MAX_NAMED_ITEMS
from proxy.core.content import Content, Json
from proxy.core.errors import UpstreamError
from proxy.core.pacing import paced
from proxy.sources.catch_up import unread_beside
from proxy.sources.paging import Page
from proxy.sources.upstream import Params
from proxy.sources.wordpress import stamps
from proxy.sources.wordpress.api import FEW, LAST_EDITED_FIRST, UNPROTECTED, Api
from proxy.sources.wordpress.bare import bare_page
from proxy.sources.wordpress.bearing import Bearing
from proxy.sources.wordpress.bisection import expected_on, read_where_rows_differ
from proxy.sources.wordpress.marks import ListMark, Unserved
from proxy.sources.wordpress.outline import Outline
from proxy.sources.wordpress.pages import (
    BY_ID,
    PAGE_SIZE,
    has_id,
    hides_rows,
    is_by_id,
    is_paged_as_asked,
)
from proxy.sources.wordpress.roster import Roster
from proxy.sources.wordpress.rows import is_protected, number_in

# Up to this many posts are listed whole at every check.
FEW_POSTS = 50
# Of terms and users, each check lists a page. Past this many pages, every so many checks do.
FEW_PAGES = 4
# Every so many looks for arrivals, one tests the order of the last edited instead.
LOOKS_A_TEST = 8
# What a site did to a list is forgotten after so many checks, in case it has been mended.
MEMORY_TURNS = 120

_HIGHEST_ID_FIRST = (("orderby", "id"), ("order", "desc"))

Fetch = Callable[[Iterable[int]], Awaitable[list[Content]]]
Sift = Callable[[list[Json]], Awaitable[set[int]]]
"""Gives the ids of the bare rows that are not served, and will not be, so need no reading."""


class CannotVouch(Exception):
    """So much differs that reading the whole list would cost no more."""


def is_sampled(outline: Outline, size: int) -> bool:
    """Whether a check lists just the last edited, which leaves `_look_for_arrivals` to be done."""
    return outline["kind"] == "post" and size > FEW_POSTS


def rows_of_an_idle_check(outline: Outline, size: int) -> int:
    """On average, in its one call."""
    pages = ceil(size / PAGE_SIZE)
    if is_sampled(outline, size):
        return FEW
    if pages > FEW_PAGES:
        return ceil((PAGE_SIZE + (FEW_PAGES - 1) * FEW) / FEW_PAGES)
    return ceil(size / max(pages, 1))


class Comparison:
    def __init__(
        self,
        api: Api,
        outline: Outline,
        held: Mapping[str, Content],
        our_id: Callable[[int], str],
        fetch: Fetch,
        mark: ListMark,
        unserved: Unserved | None,
        sift: Sift | None = None,
    ) -> None:
        self.outline = outline
        self.held = held
        self.our_id = our_id
        self.mark = mark.copy()
        self.read: dict[int, Content | None] = {}
        """Each content that was in doubt, as it is now."""
        self.unread: set[int] = set()
        """Those in doubt that are left for the proxy to fetch."""
        self._api = api
        self._fetch = fetch
        self._sift = sift
        self._unwanted = set(unserved["ids"] if unserved and sift else ())
        self._unlisted = unserved["unlisted"] if unserved else 0
        # We take WordPress to count what is held and `_others`, less `_gone`.
        self._others = {n for n in (unserved["ids"] if unserved else ()) if not self.held_copy(n)}
        if unserved is None:
            self._others = {number_in(each) for each in unread_beside(held) if each}
        self._gone: set[int] = set()
        self._listed: dict[int, Json] = {}
        self._pages: dict[int, Page] = {}
        """Those of the listing by id that have been read."""
        self._totals: list[int] = []
        if mark["turn"] % MEMORY_TURNS == MEMORY_TURNS - 1:
            self.mark.update({"page_size": PAGE_SIZE, "forces_order": False})
        self._is_first = unserved is None
        self._doubts_order = self._is_first or (mark.get("forces_order") and not self._forces_order)
        self._bearing = Bearing(api, self.mark.get("page_size", PAGE_SIZE))
        self._is_paged_oddly = self._is_uncounted = False

    @property
    def unserved(self) -> Unserved:
        counted = (self._others | self.read.keys()) - self._gone
        ids = (n for n in counted if not self.read.get(n, self.held_copy(n)))
        return Unserved(ids=sorted(ids), unlisted=self._unlisted)

    def held_copy(self, number: int) -> Content | None:
        return self.held.get(self.our_id(number))

    def has_edited_protected(self, lately: tuple[str, str]) -> bool:
        protected = filter(is_protected, self._listed.values())
        return any(lately[0] <= _updated(row) <= lately[1] for row in protected)

    async def run(self, lately: tuple[str, str], *, looks_for_arrivals: bool) -> None:
        """Posts last edited between those two times are read again, however they are listed."""
        if is_sampled(self.outline, len(self.held)):
            is_accounted = not self._forces_order and await self._sample_posts(
                lately[0], looks_for_arrivals
            )
            if self._forces_order:
                is_accounted = await self._list_edited()
        else:
            is_accounted = self.outline["kind"] != "post" and await self._sample_undated()
        if not is_accounted:
            await self._list_all()
        self.mark["page_size"] = self._bearing.limit
        if self._forces_order:
            times = (each for each in map(_updated, self._listed.values()) if each <= lately[1])
            # With no edit, the last one stays. A save may still be going on in the latest second.
            latest = max(times, default=self.mark.get("edited_until", lately[0]))
            self.mark["edited_until"] = min(max(latest, self._edited_until), lately[0])
        await self.reread(
            number
            for number, row in self._listed.items()
            if lately[0] <= _updated(row) <= lately[1] and self.held_copy(number)
        )

    async def reread(self, numbers: Iterable[int]) -> None:
        wanted = set(numbers) - self.read.keys() - self.unread
        if len(wanted) + len(self.read) + len(self.unread) > MAX_NAMED_ITEMS:
            raise CannotVouch
        try:
            found = {number_in(each.id): each for each in await self._fetch(wanted)}
        except UpstreamError:
            # One of them may be the cause, for good. The proxy's own fetch isolates it.
            self.unread |= wanted
        else:
            self.read |= {number: found.get(number) for number in wanted}

    @property
    def _forces_order(self) -> bool:
        return self.mark.get("forces_order", False)

    @property
    def _edited_until(self) -> str:
        return self.mark.get("edited_until", "")

    async def _sample_posts(self, since: str, looks_for_arrivals: bool) -> bool:
        rows = (await self._list(LAST_EDITED_FIRST, FEW)).rows
        if self._is_uncounted:
            return False
        if rows and (_updated(rows[-1]) >= since or self._edits_go_on(rows)):
            rows = (await self._list(LAST_EDITED_FIRST, PAGE_SIZE)).rows
        if not rows or self._edits_go_on(rows):
            return False
        # One that should be among these was removed, or a backup has set its time back.
        before = self.mark["last_edited"].items()
        await self._settle(int(number) for number, time in before if time > _updated(rows[-1]))
        self.mark["last_edited"] = {str(row["id"]): _updated(row) for row in rows[:FEW]}
        if self._discrepancy():
            await self._look_for_arrivals()
        elif looks_for_arrivals:
            self.mark["looks"] = looks = self.mark.get("looks", 0) + 1
            await (self._look_for_arrivals() if looks % LOOKS_A_TEST else self._test_order(rows))
        if self._doubts_order and not self._forces_order:
            await self._test_order(rows)
        if not await self._explain_total():
            return False
        return not (self._is_first and await self._lacks_protected())

    async def _lacks_protected(self) -> bool:
        """Until they are known, each protected post can hide a removal in the total."""
        page = await self._list([UNPROTECTED], 1, is_filtered=True)
        return self._totals[-1] - (page.total or 0) > sum(map(is_protected, self._listed.values()))

    async def _test_order(self, last_edited: list[Json]) -> None:
        """Rows in an order that the site forces can look sorted. A filter does not depend on it."""

        async def lack_some(rows: list[Json]) -> bool:
            times = [str(row.get("modified")) for row in rows[:FEW]]
            later = await self._list([("modified_after", times[-1])], FEW, is_filtered=True)
            return (later.total or 0) > sum(each > times[-1] for each in times)

        # A hidden row would be counted. The second time rules out an edit between the calls.
        can_tell = len(last_edited) in (FEW, PAGE_SIZE) and "modified" in last_edited[0]
        if can_tell and await lack_some(last_edited):
            rows = (await self._list(LAST_EDITED_FIRST, FEW)).rows
            self.mark["forces_order"] = bool(rows) and await lack_some(rows)

    async def _list_edited(self) -> bool:
        """Under a forced order: by a filter on the update time, and the total for the rest."""
        if not self._edited_until:
            return False
        since = ("modified_after", f"{self._edited_until}Z")
        await Roster(
            lambda more, n: self._list([*BY_ID, since, *more], PAGE_SIZE, n, is_filtered=True)
        ).read()
        await self._list((), 1)
        await self._settle()
        return await self._explain_total()

    def _edits_go_on(self, rows: list[Json]) -> bool:
        return any(self._differs(row) for row in rows if _updated(row) == _updated(rows[-1]))

    async def _look_for_arrivals(self) -> None:
        """Posts that come with no new update time, which a removal can hide in the total.

        A backdated one has the highest id. A scheduled one has the latest date, and so is missing
        from the count of those before the last date that we know. One call shows both.
        """
        last_date = self.mark["last_date"]
        before = [("before", last_date)] if last_date else []
        earlier = await self._list([*_HIGHEST_ID_FIRST, *before], FEW, is_filtered=True)
        later = self._totals[-1] - (earlier.total or 0)
        if not last_date or later != self.mark["at_last_date"]:
            rows = (await self._list([("orderby", "date"), ("order", "desc")], FEW)).rows
            dates = [row.get("date") for row in rows]
            self.mark["last_date"] = date = next(iter(dates), None)
            self.mark["at_last_date"] = later if date == last_date else dates.count(date)
        await self._settle()

    async def _sample_undated(self) -> bool:
        """Terms and users have no dates: new ones have the highest ids, and pages take turns."""
        pages, turn = ceil((self._count() + self._unlisted) / PAGE_SIZE), self.mark["turn"]
        if pages <= 1:
            return False
        turn, wait = divmod(turn, FEW_PAGES if pages > FEW_PAGES else 1)
        page = await (self._list(_HIGHEST_ID_FIRST, FEW) if wait else self._page(1 + turn % pages))
        await self._settle()
        # In a forced order, a row may never be on the page whose turn it is. So each round of
        # turns begins with them all.
        if self._is_paged_oddly or (self._forces_order and not (wait or turn % pages)):
            return False
        # Comments that are hidden with their post stay in the total.
        may_hide_rows = hides_rows(self.outline["route"])
        if may_hide_rows and not (wait or self._forces_order):
            await self._settle(expected_on(self._pages, await self._known()))
        if self._discrepancy() > 0 and not wait:
            await self._page(pages)
            await self._settle()
        return bool(page.rows or may_hide_rows) and await self._explain_total()

    async def _explain_total(self) -> bool:
        if self._is_uncounted:
            return False
        if self._discrepancy() < -MAX_NAMED_ITEMS:
            raise CannotVouch
        if self._discrepancy() and not (self._forces_order or self._is_paged_oddly):
            await self._bisect()
        return not self._discrepancy()

    async def _bisect(self) -> None:
        known = await self._known()
        await read_where_rows_differ(self._page, known, self._totals[-1])
        if not (self._forces_order or self._is_paged_oddly):
            await self._settle(expected_on(self._pages, known))

    async def _list_all(self) -> None:
        def read(more: Params, number: int) -> Awaitable[Page]:
            if more:
                return self._list([*BY_ID, *more], PAGE_SIZE, number, is_filtered=True)
            return self._page(number)

        roster = await Roster(read).read(self._unlisted)
        if roster.missing > self._unlisted:
            await self._api.refuse_if_skipping(self.outline["route"])
        if self._is_uncounted:
            self._totals = [len(roster.rows)]
        await self._settle(await self._known())
        # A listing that a removal overtook could leave that removal hidden in this number.
        if len(set(self._totals)) == 1:
            self._unlisted += self._discrepancy()

    async def _settle(self, expected: Iterable[int] = ()) -> None:
        """Read the rows that differ from what is held, and those expected but not listed."""
        missing = set(expected) - self._listed.keys()
        differing = [n async for n, row in paced(self._listed.items()) if self._differs(row)]
        held = set(filter(self.held_copy, missing))
        if self._sift:
            new = (n for n in differing if not (self.held_copy(n) or n in self.read))
            self._unwanted |= await self._sift([self._listed[n] for n in new])
        await self.reread([*held, *(n for n in differing if self._differs(self._listed[n]))])
        self._gone |= {n for n in held | (missing & self._others) if not self.read.get(n)}

    def _differs(self, row: Json) -> bool:
        held = self.held_copy(row["id"])
        if is_protected(row) or (held is None and row["id"] in self._unwanted):
            return held is not None
        listed = stamps.digest(row, self.outline["watched"])
        return held is None or stamps.row_digest_in(held.stamp) != listed

    def _count(self) -> int:
        return len(self.held) + len(self._others) - len(self._gone)

    def _discrepancy(self) -> int:
        """How many more rows WordPress counts than we can account for."""
        return self._totals[-1] - self._count() - self._unlisted

    async def _known(self) -> list[int]:
        held = {number_in(each) async for each in paced(self.held)}
        return sorted((held | self._others) - self._gone)

    async def _page(self, number: int) -> Page:
        if number not in self._pages:
            self._pages[number] = await self._list(BY_ID, PAGE_SIZE, number)
        return self._pages[number]

    async def _list(
        self, params: Params, size: int, number: int = 1, *, is_filtered: bool = False
    ) -> Page:
        page = await bare_page(self._api, self.outline, params, size, number, bearing=self._bearing)
        self._note_bends(page, params, size, number)
        # A row with no id is counted as those are that WordPress does not list.
        page = page._replace(rows=[row for row in page.rows if has_id(row)])
        listed = {row["id"]: row for row in page.rows}
        self._listed |= listed
        self._others.update(each for each in listed if not self.held_copy(each))
        self._gone -= listed.keys()
        if not is_filtered:
            self._totals.append(page.total or 0)
        return page

    def _note_bends(self, page: Page, params: Params, size: int, number: int) -> None:
        is_descending = ("order", "desc") in params
        if ("orderby", "id") in params and not is_by_id(page.rows, descending=is_descending):
            self.mark["forces_order"] = True
        self._is_uncounted |= page.total is None
        may_hide_rows = bool(self._unlisted) or hides_rows(self.outline["route"])
        self._is_paged_oddly |= not is_paged_as_asked(
            page, size, number, may_hide_rows=may_hide_rows
        )


def _updated(row: Json) -> str:
    return str(row.get("modified_gmt") or "")
