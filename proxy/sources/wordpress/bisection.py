"""Finding where rows came or went in a list by id, which takes about 9 calls among 10,000."""

from bisect import bisect_right
from collections.abc import Awaitable, Callable, Iterator, Mapping
from math import ceil

from proxy.sources.paging import Page
from proxy.sources.wordpress.pages import PAGE_SIZE


async def read_where_rows_differ(
    read: Callable[[int], Awaitable[Page]], known: list[int], total: int
) -> None:
    """`read` keeps the pages that it has given, as each is asked for several times."""

    async def shift(number: int) -> int | None:
        """How many more rows than we know of there are, up to the end of that page."""
        page = await read(number)
        if page.is_last:
            return (page.total or 0) - len(known)
        if len(page.rows) < PAGE_SIZE:
            return None
        return number * PAGE_SIZE - bisect_right(known, page.rows[-1]["id"])

    async def search(low: int, high: int) -> None:
        before, after = await shift(low), await shift(high)
        if high - low > 1 and (before is None or before != after):
            await search(low, (low + high) // 2)
            await search((low + high) // 2, high)

    await search(1, max(1, ceil(total / PAGE_SIZE)))


def expected_on(pages: Mapping[int, Page], known: list[int]) -> Iterator[int]:
    """The known ids that would be on these pages if their rows still existed."""
    for number, page in pages.items():
        if page.rows:
            previous = pages.get(number - 1)
            after = previous.rows[-1]["id"] if previous and previous.rows else page.rows[0]["id"]
            start = 0 if number == 1 else bisect_right(known, after)
            end = len(known) if page.is_last else bisect_right(known, page.rows[-1]["id"])
            yield from known[start:end]
