"""Crawling numbered pages while editors add and remove rows."""

from collections.abc import AsyncIterator, Awaitable, Callable
from math import ceil
from typing import Any, NamedTuple


class Page(NamedTuple):
    rows: list[Any]
    total: int | None
    """The vendor's count of all rows. It may be wrong, so only a change in it is believed."""
    is_last: bool


async def numbered_pages(read: Callable[[int], Awaitable[Page]]) -> AsyncIterator[list[Any]]:
    """Yield the rows of `read(1)`, `read(2)` and so on. Rows may repeat.

    An added row pushes others back, so they are merely seen twice. A removed row pulls others
    forward, onto pages already read; so when the total falls, those pages are read again.
    """
    number, total, page_size = 1, None, 1
    while True:
        page = await read(number)
        yield page.rows
        page_size = max(page_size, len(page.rows))
        removed = total - page.total if total is not None and page.total is not None else 0
        total = page.total
        for earlier in range(max(1, number - ceil(removed / page_size)), number)[::-1]:
            yield (await read(earlier)).rows
        if page.is_last:
            return
        number += 1
