"""Crawling numbered pages while editors add and remove rows."""

from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Sequence
from functools import partial
from math import ceil
from typing import Any, NamedTuple, TypeVar

import orjson

from proxy.core.errors import UpstreamError
from proxy.sources.upstream import BodyTooLarge

T = TypeVar("T")

PASSES = 3


class Page(NamedTuple):
    rows: list[Any]
    total: int | None
    """The vendor's count of all rows."""
    is_last: bool
    total_is_exact: bool = False
    """False if it may be wrong, or may count hidden rows. Then only repeated rows show a loss."""
    forced_size: int | None = None
    """If the vendor's count of pages shows them to be smaller than was asked, a size that fits."""


class ShortCrawl(ValueError):
    """The pages never gave as many different rows as the vendor says it has."""


class Progress:
    """Raises ShortCrawl for a vendor whose pages would never end."""

    def __init__(self) -> None:
        self._seen: set[Hashable] = set()
        self._rows = 0

    def note(self, ids: Sequence[Hashable]) -> None:
        self._seen.update(ids)
        self._rows += len(ids) or 10
        if self._rows > 10 * (len(self._seen) + 1000):
            raise ShortCrawl("keeps giving pages with nothing new in them")


def row_key(row: Any) -> Hashable:
    """What tells a row from others: its `id`, or failing that, all of it."""
    if isinstance(row, dict) and isinstance(row.get("id"), str | int):
        return str(row["id"])
    return hash(orjson.dumps(row))


async def unless_a_row_fails(call: Awaitable[T]) -> T | None:
    """None for a failure that a row can cause."""
    try:
        return await call
    except UpstreamError as error:
        if error.may_be_one_row:
            return None
        raise


async def numbered_pages(
    read: Callable[[int], Awaitable[Page]], key: Callable[[Any], Hashable] = row_key
) -> AsyncIterator[list[Any]]:
    """Yield the rows of `read(1)`, `read(2)` and so on. Rows may repeat. Raises ShortCrawl.

    An added row pushes others back, so they are merely seen twice. A removed row pulls others
    forward, onto pages already read; so when the total falls, those pages are read again. If rows
    are still missing at the end, the order moved between pages, and the crawl starts over.
    """
    seen: set[Hashable] = set()
    for _ in range(PASSES):
        served, totals = 0, []
        async for page, is_repeat in _one_pass(read):
            seen.update(map(key, page.rows))
            served += 0 if is_repeat else len(page.rows)
            totals += [] if page.total is None else [page.total]
            yield page.rows
        expected = min(totals if page.total_is_exact and totals else [served, *totals])
        if len(seen) >= expected:
            return
    raise ShortCrawl(f"gave only {len(seen)} of its {expected} rows")


async def shrinking_pages(
    read: Callable[[int, int], Awaitable[Page]],
    sizes: Sequence[int],
    key: Callable[[Any], Hashable] = row_key,
) -> AsyncIterator[list[Any]]:
    """`numbered_pages` of `read(size, number)`, with the first of `sizes` whose pages fit."""
    for size in sizes:
        try:
            async for rows in numbered_pages(partial(read, size), key):
                yield rows
            return
        except BodyTooLarge:
            if size == sizes[-1]:
                raise


async def _one_pass(read: Callable[[int], Awaitable[Page]]) -> AsyncIterator[tuple[Page, bool]]:
    """Each page, and whether it is being read for the second time."""
    number, total, page_size = 1, None, 1
    while True:
        page = await read(number)
        yield page, False
        page_size = max(page_size, len(page.rows))
        removed = total - page.total if total is not None and page.total is not None else 0
        total = page.total
        for earlier in range(max(1, number - ceil(removed / page_size)), number)[::-1]:
            yield await read(earlier), True
        if page.is_last:
            return
        number += 1
