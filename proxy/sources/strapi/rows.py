"""Reading every row of one content type, though a middleware may replace the sort or the filters.

| The site | A page is |
|---|---|
| Sorts as asked | The rows after a documentId, so that edits meanwhile skip nothing |
| Forces its own order | A range of documentIds, narrowed until it has no more rows than fit |
| Replaces the filters | The whole list, read by position and held to its count |
"""

from collections.abc import AsyncGenerator, Collection, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from proxy.core.content import Json
from proxy.sources.batching import by_length, gathered
from proxy.sources.lists import Place
from proxy.sources.strapi.listing import BARE_ROWS, FEW_ROWS, WHOLE_ROWS, Listing, RowPage
from proxy.sources.upstream import Params

PAGE_SIZES = (WHOLE_ROWS, FEW_ROWS, 1)
# Past 100 ids, Strapi drops the filter. Under 100, a page of them is not full, and so is the last.
MAX_IDS = 99
# A stock nginx takes 8 KB.
URL_ROOM = 7500
CANNOT_PAGE = "ignores both the filters and the paging"
# Rows that tie in a forced order get lost at the edges of pages, so each pass has other edges.
_PASS_SIZES = (WHOLE_ROWS, 73, 19)
_USUAL_LIMITS = (25, 100)
# A range is aimed at a little less than a page, as one that is too long costs another call.
_RANGE_SHARE = 0.8


class Bookmark(NamedTuple):
    after: str | None = None
    """The last documentId that was read."""
    is_unordered: bool = False


class Documents(NamedTuple):
    rows: list[Json]
    """No document is split between two of these."""
    total: int | None
    """Of the rows from the bookmark on, if they were counted."""
    next: Bookmark | None


class _FiltersIgnored(Exception):
    pass


class Rows(Listing):
    def our_id(self, document_id: str) -> str:
        return self.settings.our_id(self.name, document_id)

    def languages_of(self, row: Json) -> list[str]:
        """The public codes under which a row's values are served."""
        codes = [row["locale"]] if row.get("locale") else self._schema.languages
        return list(map(self.settings.public_language, codes))

    async def documents_at(self, place: Place) -> Documents:
        """From the one that has the row at `place`, whose token is a Bookmark."""
        if self.type["is_single"]:
            page = await self.page([])
            return Documents(page.rows, page.total, None)
        mark = place.token or Bookmark(is_unordered=place.attempt > 0)
        try:
            found = await self._at(mark, place.skip, place.size)
        except _FiltersIgnored:
            return await self._by_position([], place.size)
        return found if mark.after is None else found._replace(total=None)

    async def pages(
        self, filters: Params = (), size: int = BARE_ROWS
    ) -> AsyncGenerator[list[Json], None]:
        """Every matching row, perhaps twice. A site that ignores the filters gives others too."""
        if self.type["is_single"]:
            yield (await self.page(filters)).rows
            return
        seen: set[Hashable] = set()
        try:
            # A forced order can look like ours for a page. The count then shows what it hid.
            for first in Bookmark(), Bookmark(is_unordered=True):
                found = await self._after(first, filters, size)
                total = found.total or 0
                while True:
                    seen.update(map(self.key_of, found.rows))
                    yield found.rows
                    if found.next is None:
                        break
                    found = await self._after(found.next, filters, size)
                if len(seen) >= total:
                    return
        except _FiltersIgnored:
            yield (await self._by_position(filters, BARE_ROWS)).rows

    async def matching(self, filters: Params, size: int = BARE_ROWS) -> list[Json]:
        found = {self.key_of(row): row async for rows in self.pages(filters, size) for row in rows}
        return list(found.values())

    async def with_ids(self, document_ids: Collection[str], params: Params = ()) -> list[Json]:
        async def read(batch: Params) -> list[Json]:
            return await self.matching([*batch, *params], self._size_for(len(batch)))

        batches = self.id_filters(["filters[documentId]"], document_ids)
        if (first := next(batches, None)) is None:
            return []
        rows, asked = await read(first), {each for _, each in first}
        # Any other row shows that the filter was ignored, and so that these are all there are.
        if not self.type["is_single"] and asked.issuperset(_document_ids(rows)):
            rows += await gathered(map(read, batches))
        return [row for row in rows if row["documentId"] in document_ids]

    def id_filters(self, keys: Sequence[str], document_ids: Iterable[str]) -> Iterator[Params]:
        """Filters that each fit one call, and have a batch of the ids under each of the keys."""
        parts = self._parts(self.reads_whole)
        longest = max(len(self._api.upstream.url(self._path, part)) for part in parts)
        # Locales, order and paging take their share too.
        room = URL_ROOM - longest - 400 - 20 * len(self._schema.languages)
        separator = max(map(len, keys)) + len("[%24in][99]=&") + len("%24")
        for batch in by_length(document_ids, room // len(keys), separator):
            for start in range(0, len(batch), MAX_IDS):
                ids = list(enumerate(batch[start : start + MAX_IDS]))
                yield [(f"{key}[$in][{n}]", each) for key in keys for n, each in ids]

    async def _at(self, mark: Bookmark, skip: int, size: int) -> Documents:
        if not (skip or size == 1 or mark.is_unordered):
            return await self._after(mark, [], size, may_shrink=not self.are_whole)
        # Bare rows say which documents are there, so that no other can make the page fail.
        bare = Rows(self._api, self._schema, self.name)
        if mark.is_unordered:
            found = await bare._skipping(mark, skip, size)
            if self.are_whole:
                return found._replace(rows=await self.with_ids(_document_ids(found.rows)))
            return found
        page = await bare._between([], mark.after, None, 1, start=skip, count=mark.after is None)
        if not page.rows:
            return Documents([], page.total, None)
        first = page.rows[0]["documentId"]
        if size == 1:
            return Documents(await self._document([], first), page.total, Bookmark(first))
        rest = await self._after(Bookmark(), [("filters[documentId][$gte]", first)], size, False)
        return rest._replace(total=page.total)

    async def _after(
        self, mark: Bookmark, filters: Params, size: int, may_shrink: bool = True
    ) -> Documents:
        count = mark.after is None or mark.is_unordered
        page = await self._between(filters, mark.after, None, size, may_shrink, count=count)
        if not page.is_full:
            return Documents(page.rows, page.total, None)
        ids = [row["documentId"] for row in page.rows]
        if mark.is_unordered or ids not in (sorted(ids), sorted(ids, key=str.casefold)):
            return await self._narrowed(page, mark.after, filters, size)
        # The last document may go on past the page.
        rows = [row for row in page.rows if row["documentId"] != ids[-1]]
        last = rows[-1]["documentId"] if rows else ids[-1]
        return Documents(rows or await self._document(filters, last), page.total, Bookmark(last))

    async def _narrowed(
        self, page: RowPage, after: str | None, filters: Params, size: int
    ) -> Documents:
        """A page that is not full has all the rows of its range, whatever their order."""
        total, before = page.total, ""
        while page.is_full:
            ids = _document_ids(page.rows)
            share = len(page.rows) / max(page.total or 2 * len(page.rows), len(page.rows))
            before = ids[min(len(ids) - 1, max(1, int(_RANGE_SHARE * share * len(ids))))]
            page = await self._between(filters, after, before, size, count=True)
        rows = page.rows or await self._document(filters, before)
        last = max(_document_ids(rows), default=before)
        return Documents(rows, total, Bookmark(last, is_unordered=True))

    async def _skipping(self, mark: Bookmark, skip: int, size: int) -> Documents:
        """Under a forced order, where Strapi cannot be asked to skip rows."""
        found = await self._after(mark, [], max(size, FEW_ROWS))
        rows, total = found.rows, found.total
        while len(rows) <= skip and found.next:
            skip -= len(rows)
            found = await self._after(found.next, [], WHOLE_ROWS)
            rows = found.rows
        ids = sorted(row["documentId"] for row in rows)[skip:]
        wanted = set(ids[:size])
        is_cut = bool(ids) and ids[-1] not in wanted
        following = Bookmark(max(wanted), is_unordered=True) if is_cut else found.next
        return Documents([row for row in rows if row["documentId"] in wanted], total, following)

    async def _between(
        self,
        filters: Params,
        after: str | None,
        before: str | None,
        size: int,
        may_shrink: bool = True,
        *,
        start: int = 0,
        count: bool,
    ) -> RowPage:
        bounds = [(test, each) for test, each in (("$gt", after), ("$lt", before)) if each]
        position = [(f"filters[$and][{n}][documentId][{b[0]}]", b[1]) for n, b in enumerate(bounds)]
        read = self.page if may_shrink else self.page_of_size
        page = await read([*filters, *position, *self._order], size, start=start, count=count)
        if any(row["documentId"] in (after, before) for row in page.rows):
            raise _FiltersIgnored
        return page

    async def _document(self, filters: Params, document_id: str) -> list[Json]:
        """It may have more rows than the site gives in a page."""
        only = [*filters, ("filters[$and][0][documentId][$eq]", document_id)]
        rows = (await self._by_position(only, self._size_for(1))).rows
        if any(row["documentId"] != document_id for row in rows):
            raise _FiltersIgnored
        return rows

    async def _by_position(self, filters: Params, most: int) -> Documents:
        found: dict[Hashable, Json] = {}
        for size in _PASS_SIZES:
            seen, totals, start, is_stuck = set[Hashable](), [0], 0, False
            while not is_stuck:
                params = [*filters, *self._order]
                page = await self.page(params, min(size, most), start=start, count=True)
                rows = {self.key_of(row): row for row in page.rows}
                is_stuck = bool(rows) and seen.issuperset(rows)
                found |= rows
                seen |= rows.keys()
                totals.append(page.total or 0)
                start += len(page.rows)
                if not page.is_full:
                    break
            # With no count, a list that stops at one of Strapi's usual limits was cut there.
            is_cut = is_stuck and page.total is None and len(seen) in _USUAL_LIMITS
            if len(found) >= max(totals) and not is_cut:
                return Documents(list(found.values()), len(found), None)
            # A controller of the site's own may read only `page` and `pageSize`.
            self._is_numbered |= is_stuck
        cause = CANNOT_PAGE if is_stuck else "ignores the filters, and keeps no steady order"
        raise self._unreadable(f"{cause} for '{self.name}', and gave only {len(found)} rows")

    def _size_for(self, documents: int) -> int:
        """One more than they can fill, which shows that there are no others."""
        return documents * (len(self._schema.languages) if self.type["is_localized"] else 1) + 1

    @property
    def _order(self) -> Params:
        return [("sort", "documentId,locale" if self.type["is_localized"] else "documentId")]


def _document_ids(rows: Iterable[Json]) -> list[str]:
    return sorted({row["documentId"] for row in rows})
