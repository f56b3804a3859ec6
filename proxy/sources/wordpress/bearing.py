"""Pages of the size that was asked for, from a site that fails on pages so large."""

from collections.abc import Awaitable, Callable

from proxy.core.errors import UpstreamError, UpstreamTimeout
from proxy.sources.paging import Page
from proxy.sources.upstream import Params
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.pages import PAGE_SIZE, SMALLER_SIZES, ids_only


class Bearing:
    """Remembers the size that worked, for the further pages of one list."""

    def __init__(self, api: Api, limit: int = PAGE_SIZE) -> None:
        self.limit = limit
        self._api = api

    async def page(self, route: str, params: Params, size: int, number: int) -> Page:
        sizes = [size, *(each for each in SMALLER_SIZES if each < size and size % each == 0)]
        first, *smaller = [each for each in sizes if each <= self.limit] or sizes[-1:]

        def read(api: Api, part: int) -> Awaitable[Page]:
            return _in_parts(lambda n: api.page(route, params, part, n), size // part, number)

        if not smaller:
            return await read(self._api, first)
        # On trial, or the lists that are compared together would trip the breaker between them.
        trial = self._api.on_trial()
        try:
            return await read(trial, first)
        except UpstreamError as error:
            failure = error.detached()
        # If this fails too, size is not the cause.
        await self._api.page(route, ids_only(params), 1, 1)
        for part in smaller if isinstance(failure, UpstreamTimeout) else [first, *smaller]:
            try:
                page = await read(trial, part)
            except UpstreamError as error:
                if not error.may_be_one_row:
                    raise
            else:
                self.limit = self.limit if part == first else part
                return page
        raise failure


async def _in_parts(read: Callable[[int], Awaitable[Page]], parts: int, number: int) -> Page:
    """The count is the first part's, so that a removal meanwhile shows on the next page."""
    start = (number - 1) * parts + 1
    whole = await read(start)
    for part in range(start + 1, start + parts):
        if not whole.is_last:
            page = await read(part)
            whole = whole._replace(rows=whole.rows + page.rows, is_last=page.is_last)
    return whole
