"""Catching up with a vendor that offers only its most recently updated rows, and a count.

The rows show edits and additions. The count shows removals: it must equal what is held plus what
was added, so one removal and one addition do not cancel out. What such a list cannot show, because
its rows have no time or come in another order, is read again.
"""

from collections import Counter
from collections.abc import Awaitable, Callable, Container, Iterable, Sequence
from typing import Any, NamedTuple

from proxy.core.content import Content
from proxy.core.errors import UpstreamError
from proxy.core.pacing import in_steps
from proxy.sources.batching import together
from proxy.sources.catch_up import Delta, Held, unread_beside
from proxy.sources.order import runs_latest_first, with_undated
from proxy.sources.paging import unless_a_row_fails
from proxy.sources.schema import ALL_TYPES
from proxy.sources.upstream import BodyTooLarge

FIRST_SIZE = 10
LATER_SIZE = 100
PAST_THE_END = 1_000_000
"""The number of a page that has a total and no rows."""
# As (size, number). Past the last of these, a crawl is the better way.
_PAGES = [(FIRST_SIZE, 1), *((LATER_SIZE, number) for number in range(1, 11))]
_SINGLE_ROWS = 30
_TIME_LENGTH = len("2026-01-01T00:00:00.000Z")
# Beside the marks, because an earlier version on the same Redis fails on a longer mark.
_UNREADABLE = "cms-proxy:unreadable"
_OTHER_SETS = 3


class Recent(NamedTuple):
    contents: list[Content]
    """Latest update first. Each `stamp` starts with `lastUpdate`."""
    is_last: bool
    total: int | None = None
    """Of the whole listing. It is needed with the first page only."""


class RowByRow(NamedTuple):
    """Gets a check past a row that makes the vendor fail. Make the calls `on_trial`."""

    read: Callable[[int], Awaitable[list[Content]]]
    """Takes one row's number, from 1."""
    total: Callable[[], Awaitable[int | None]]
    """It must read no row, so that its failure is an outage."""


class Listing(NamedTuple):
    """One list of the vendor's."""

    name: str
    """Where the collections in it may vary, their names with commas between."""
    held: Held
    """The collections that it covers."""
    read: Callable[[int, int], Awaitable[Recent]]
    """Takes a page's size, and its number from 1."""
    language: str | None = None
    """The public code, if it lists only the contents in that language."""
    count_of: Callable[[str], Awaitable[int]] | None = None
    """Counts one of several collections, to tell which needs a crawl."""
    row_by_row: RowByRow | None = None


class _Mark(NamedTuple):
    """What one check of a listing leaves in the cursor for the next."""

    newest: str = ""
    """Rows updated since are all read, even known ones: a webhook may have brought only some."""
    was_busy: bool = False
    """Rows changed at that very time, so more may have followed within the same second."""
    surplus: int = 0
    """Rows that the vendor counts and no crawl brings, such as malformed ones."""
    disputed: Sequence[int] = ()
    """The total and surplus for which a crawl was asked. If they stay, the surplus is real."""


async def catch_up_with(listings: Sequence[Listing], cursor: Any) -> Delta:
    """The new cursor keeps the marks of other listings, for when they are checked again."""
    marks = dict(cursor) if isinstance(cursor, dict) else {}
    unreadable = dict(marks.pop(_UNREADABLE, {}))
    checks = [
        _Check(each, _mark_for(each, marks), unreadable.get(each.name, [])) for each in listings
    ]
    parts = await together(check.run() for check in checks)
    checked = {each.name: list(part.cursor) for each, part in zip(listings, parts, strict=True)}
    others = [name for name in marks if name not in checked]
    outworn = [name for name in others if "," in name][:-_OTHER_SETS]
    marks = {name: marks[name] for name in others if name not in outworn} | checked
    unreadable |= {
        each.name: check.unreadable for each, check in zip(listings, checks, strict=True)
    }
    if unreadable := {name: rows for name, rows in unreadable.items() if rows and name in marks}:
        marks[_UNREADABLE] = unreadable
    delta = Delta(
        contents=[content for part in parts for content in part.contents],
        ids=[content_id for part in parts for content_id in part.ids],
        unaccounted=sorted({name for part in parts for name in part.unaccounted}),
        cursor=marks,
    )
    partly_read = {
        name: contents
        for listing, check in zip(listings, checks, strict=True)
        if not check.has_read_all
        for name, contents in listing.held.items()
    }
    return await with_undated(delta, partly_read, {e for check in checks for e in check.listed})


def held_copy(held: Held, content: Content) -> Content | None:
    return held.get(content.type, held.get(ALL_TYPES, {})).get(content.id)


def _mark_for(listing: Listing, marks: dict[str, Any]) -> _Mark:
    """A time holds for each collection that it was seen with. A surplus holds only for that set."""
    own = _Mark(*marks.get(listing.name, ()))
    if not listing.count_of:
        return own
    reached: dict[str, tuple[str, bool, bool]] = {}
    for key, (newest, was_busy, *_) in marks.items():
        for name in listing.held.keys() & key.split(","):
            candidate = (newest, key == listing.name, not was_busy)
            reached[name] = max(reached.get(name, candidate), candidate)
    newest, _, was_quiet = min(reached.values(), default=(own.newest, True, not own.was_busy))
    return own._replace(newest=newest, was_busy=not was_quiet)


class _Check:
    def __init__(self, listing: Listing, mark: _Mark, known_unreadable: list[str]) -> None:
        self._listing = listing
        self._mark = mark
        self._known_unreadable = Counter(known_unreadable)
        self._changed: dict[str, Content] = {}
        self._doubted: set[str] = set()
        self._newest = ""
        self.listed: set[str] = set()
        self.has_read_all = False
        self.unreadable: list[str] = []
        """A row that fails shows no id, so each is known by the time of the next older row."""

    async def run(self) -> Delta:
        try:
            delta = await self._read_back()
        except UpstreamError as error:
            if self._listing.row_by_row and error.may_be_one_row:
                delta = await self._read_singly(self._listing.row_by_row, error)
            elif isinstance(error, BodyTooLarge):
                delta = None
            else:
                raise
        return delta or self._delta(self._mark, self._listing.held)

    async def _read_back(self) -> Delta | None:
        """None if the changes are too many, or the vendor gives no count or another order."""
        total = None
        for size, number in _PAGES:
            page = await self._listing.read(size, number)
            total = page.total if size == FIRST_SIZE else total
            self.has_read_all = page.is_last and number == 1
            is_in_order = not page.contents or runs_latest_first(map(_time, page.contents))
            if not (is_in_order or self.has_read_all):
                return None
            is_past_changes = self._note(page.contents)
            if self.has_read_all:
                gone = await self._held_ids(other_than={content.id for content in page.contents})
                # Reading the one page again is cheaper than asking for many by id.
                if len(gone) > FIRST_SIZE:
                    return None
                self._doubted.update(gone)
                return self._delta(self._mark)
            # An old mark is worth some pages, but never a crawl.
            is_far_enough = self._is_past_mark(page.contents) or (size, number) == _PAGES[-1]
            if page.is_last or (is_past_changes and is_far_enough):
                displaced = await self._displaced(page.contents)
                if total is None or len(displaced) > LATER_SIZE:
                    return None
                self._doubted.update(displaced)
                return await self._compare(total)
        return None

    async def _displaced(self, last_page: list[Content]) -> list[str]:
        """Held contents that are too recent to lie further on: removed, or put back by a backup."""
        if not (last_page and (oldest := _time(last_page[-1]))):
            return []
        return await self._held_ids(other_than=self.listed, later_than=oldest)

    async def _read_singly(self, rows: RowByRow, cause: UpstreamError) -> Delta | None:
        """A row that fails is worth one crawl, when it is first met."""
        total = await unless_a_row_fails(rows.total())
        if total is None:
            raise cause
        met, run, is_past_changes = Counter[str](), 0, False
        for number in range(1, min(total, _SINGLE_ROWS) + 1):
            contents = await unless_a_row_fails(rows.read(number))
            run += contents is None
            if contents:
                time = _time(contents[-1])
                met[time], run = met[time] + run, 0
                is_unchanged = self._note(contents)
                is_past_changes = is_unchanged and time not in map(_time, self._changed.values())
                if is_past_changes and self._is_past_mark(contents):
                    break
        met[""] += run
        self.unreadable = sorted((met | self._known_unreadable).elements())[-_SINGLE_ROWS:]
        if total > _SINGLE_ROWS and not is_past_changes:
            return None
        delta = await self._compare(total)
        is_new = bool(met - self._known_unreadable)
        return delta._replace(unaccounted=list(self._listing.held)) if is_new else delta

    def _note(self, contents: list[Content]) -> bool:
        """Keep what differs. True if the page ends in rows older than any that does."""
        differing = set()
        for content in contents:
            self.listed.add(content.id)
            self._newest = max(self._newest, _time(content))
            old = held_copy(self._listing.held, content)
            if old and old.json == content.json:
                continue
            differing.add(_time(content))
            if old and _time(old) > _time(content):
                # The list may have come from a cache of the vendor's. Asking by id settles it.
                self._doubted.add(content.id)
            else:
                self._changed[content.id] = content
        return not contents or _time(contents[-1]) not in differing

    def _is_past_mark(self, contents: list[Content]) -> bool:
        if not (contents and self._mark.newest):
            return True
        oldest = _time(contents[-1])
        return oldest < self._mark.newest if self._mark.was_busy else oldest <= self._mark.newest

    async def _compare(self, total: int) -> Delta:
        listing, mark = self._listing, self._mark
        if listing.language:
            held = len(await self._held_ids())
        else:
            held = sum(map(len, listing.held.values()))
        added = Counter(c.type for c in self._changed.values() if not held_copy(listing.held, c))
        surplus = total - held - added.total()
        # Before the first check, no mark has the rows that the crawl could not read.
        is_unknown = not mark.newest and any(map(unread_beside, listing.held.values()))
        is_as_before = surplus == mark.surplus and not is_unknown
        if is_as_before or (surplus >= 0 and list(mark.disputed) == [total, surplus]):
            return self._delta(mark._replace(surplus=surplus, disputed=()))
        names = list(listing.held)
        if listing.count_of and 1 < len(names) < held / LATER_SIZE:
            counts = zip(names, await together(map(listing.count_of, names), 1), strict=True)
            names = [
                name
                for name, count in counts
                if count != len(listing.held[name]) + added[name]
                or (is_unknown and unread_beside(listing.held[name]))
            ]
        return self._delta(mark._replace(disputed=[total, surplus]), names)

    async def _held_ids(self, other_than: Container[str] = (), later_than: str = "") -> list[str]:
        language, ids = self._listing.language, list[str]()
        for contents in list(self._listing.held.values()):
            async for step in in_steps(list(contents.values()), 2000, lambda _: 0):
                ids += (
                    c.id
                    for c in step
                    if (not later_than or c.stamp[:_TIME_LENGTH] > later_than)
                    and language in (None, *c.languages)
                    and c.id not in other_than
                )
        return ids

    def _delta(self, mark: _Mark, unaccounted: Iterable[str] = ()) -> Delta:
        changed, to_crawl = list(self._changed.values()), list(unaccounted)
        was_busy = not to_crawl and self._newest in map(_time, changed)
        mark = mark._replace(newest=self._newest, was_busy=was_busy, disputed=list(mark.disputed))
        return Delta(changed, sorted(self._doubted), unaccounted=to_crawl, cursor=mark)


def _time(content: Content) -> str:
    """Empty if it has none. A stamp may go on after a space."""
    return content.stamp[:_TIME_LENGTH].partition(" ")[0]
