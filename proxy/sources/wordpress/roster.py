"""Every row of a list, though the site forces its own order or page size on it.

In an order with ties, or a random one, pages repeat some rows and skip others. Those are then
asked for by what they are, and not by their place: as all but the ids seen, or by ranges of ids.
"""

from collections.abc import Awaitable, Callable, Iterator
from itertools import count, islice

from proxy.core.content import Json
from proxy.sources.paging import Page, Progress, ShortCrawl
from proxy.sources.upstream import Params
from proxy.sources.wordpress.pages import has_id, ids_of, is_by_id, joined

# An answer that has a next page repeats the ids in its Link header, at 25 bytes each, and web
# servers refuse over 4 KB of headers. With no next page, the limit is the URL's length.
FEW_IDS, MANY_IDS = 100, 500
# Of MANY_IDS ids each, where no row has been seen.
MAX_BLIND_RANGES = 200

Read = Callable[[Params, int], Awaitable[Page]]
"""Gives the page of that number, with these further filters."""


class Roster:
    def __init__(self, read: Read) -> None:
        self.rows: dict[int, Json] = {}
        self.malformed: list[Json] = []
        """Rows with no id."""
        self.totals: list[int] = []
        """As each page had it."""
        self._read = read
        self._served = self._longest = 0
        self._has_repeats = False

    @property
    def missing(self) -> int:
        """Counted and not listed. WordPress also counts rows that the caller may not read."""
        return min(self.totals, default=self._served) - len(self.rows) - len(self.malformed)

    async def read(self, hidden: int = 0) -> "Roster":
        """`hidden` rows are known to be missing for good. Raises ShortCrawl."""
        await self._read_pages()
        has_shrunk = bool(self.totals) and self.totals[-1] < max(self.totals)
        if self.missing > hidden or has_shrunk:
            is_settled = await self._ask_for_the_rest()
            if not is_settled and (self._has_repeats or has_shrunk):
                await self._ask_by_ranges(has_shrunk)
        return self

    async def _read_pages(self) -> None:
        progress, previous = Progress(), None
        page = await self._read((), 1)
        # Comments, terms and users are offset by the size that we ask for, whatever a page holds.
        sized = [("per_page", page.forced_size)] if page.forced_size else []
        # Hidden rows leave that size a low guess, and then pages in a sound order overlap.
        may_overlap = len(page.rows) < (page.forced_size or 0)
        for number in count(1):
            if sized or number > 1:
                page = await self._read(sized, number)
            ids = ids_of(page.rows)
            # The site ignores the page's number.
            if ids and ids == previous:
                self._has_repeats = True
                return
            progress.note(ids)
            if not (may_overlap and is_by_id(page.rows)):
                self._has_repeats |= not self.rows.keys().isdisjoint(ids)
            self._served += len(ids)
            self._longest = max(self._longest, len(ids))
            self._take(page)
            self.malformed += [row for row in page.rows if not has_id(row)]
            # One past the end has no count.
            if page.total or (page.total == 0 and number == 1):
                self.totals.append(page.total)
            if page.is_last or (number == 1 and len(ids) == page.total):
                return
            previous = ids

    async def _ask_for_the_rest(self) -> bool:
        """False if that takes too long a URL, or the site ignores `exclude`."""
        while len(self.rows) <= self._most_ids():
            page = await self._read([("exclude", joined(self.rows))], 1)
            if not page.rows:
                return True
            if not self._take(page):
                return False
            if page.is_last and self.missing <= 0:
                return True
        return False

    async def _ask_by_ranges(self, has_shrunk: bool) -> None:
        seen = {each // MANY_IDS for each in self.rows}
        blind = islice((each for each in count() if each not in seen), MAX_BLIND_RANGES)
        for index in (*sorted(seen), *blind):
            # A removed row that was seen makes up in the count for one that was skipped.
            if self.missing <= 0 and not (has_shrunk and index in seen):
                return
            ids = range(max(1, index * MANY_IDS), (index + 1) * MANY_IDS)
            for batch in self._batches(each for each in ids if each not in self.rows):
                if not await self._ask_for(batch):
                    raise self._short()
        if self._has_repeats and len(self.rows) < min([self._served, *self.totals]):
            raise self._short()

    async def _ask_for(self, ids: set[int]) -> bool:
        """False if the site ignores `include`."""
        while ids:
            page = await self._read([("include", joined(ids))], 1)
            self._take(page)
            if page.is_last:
                break
            if ids.isdisjoint(ids_of(page.rows)):
                return not page.rows
            ids = ids - self.rows.keys()
        return True

    def _batches(self, ids: Iterator[int]) -> Iterator[set[int]]:
        while batch := set(islice(ids, self._most_ids())):
            yield batch

    def _most_ids(self) -> int:
        return MANY_IDS if self.missing <= self._longest else FEW_IDS

    def _take(self, page: Page) -> bool:
        """Whether any row is new."""
        before = len(self.rows)
        self.rows |= {row["id"]: row for row in page.rows if has_id(row)}
        return len(self.rows) > before

    def _short(self) -> ShortCrawl:
        return ShortCrawl(f"gave only {len(self.rows)} of its {len(self.rows) + self.missing} rows")
