"""Calls to the REST API: credentials, pages, and which rows a source may ask for."""

import copy
from base64 import b64encode
from collections.abc import Awaitable, Callable, Container, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from proxy.core.errors import PartFailure, TypeFailure, UpstreamError
from proxy.sources.batching import gathered
from proxy.sources.paging import Page
from proxy.sources.upstream import BodyTooLarge, Params, Reply, Upstream
from proxy.sources.wordpress.outline import Outline
from proxy.sources.wordpress.pages import (
    BY_ID,
    MEDIA_ROUTE,
    PAGE_SIZE,
    SMALLER_SIZES,
    forced_size,
    ids_of,
    ids_only,
    joined,
    shown,
)
from proxy.sources.wordpress.roster import Roster
from proxy.sources.wordpress.settings import WordPressSettings

PAGE_SIZES = (PAGE_SIZE, 10, 1)
FEW = 10
"""The rows that a check reads first."""
BATCHES_AT_ONCE = 4
PREVIEW_STATUSES = ("publish", "future", "draft", "pending")
NO_FIRST_PAGE = "says that its list has no first page"
SKIPS_ROWS = "skips the first rows of every list"

LAST_EDITED_FIRST = (("orderby", "modified"), ("order", "desc"))
# An anonymous search leaves out protected posts, and this one is for all that lack an odd word.
UNPROTECTED = ("search", "-cmsproxyunprotected")
# The first tells our plugin who is asking. ACF's other format, which a site may make its default,
# shows the e-mails, drafts and passwords of whatever a field points at.
_ALWAYS = (("cms_proxy", "1"), ("acf_format", "light"))
_MAY_BE_A_PART = {*range(400, 500), 503} - {407, 429}


def login_of(settings: WordPressSettings) -> dict[str, str]:
    """A site may show a logged-in user more than the public, so only a preview logs in."""
    if not (settings.preview and settings.token):
        return {}
    login = b64encode(settings.token.get_secret_value().encode()).decode()
    return {"Authorization": f"Basic {login}"}


class Api:
    def __init__(self, settings: WordPressSettings, upstream: Upstream) -> None:
        self.settings = settings
        self._upstream = upstream
        self._headers = login_of(settings)

    def on_trial(self) -> "Api":
        """See `Upstream.on_trial`."""
        view = copy.copy(self)
        view._upstream = self._upstream.on_trial()
        return view

    def anonymous(self) -> "Api":
        """With no login, even in a preview: for what only the public's view is safe to serve."""
        view = copy.copy(self)
        view._headers = {}
        return view

    async def get(
        self,
        route: str,
        params: Params = (),
        *,
        tolerate: Container[int] = (),
        can_shrink: bool = False,
    ) -> Reply:
        return await self._upstream.get(
            "",
            [("rest_route", route), *params, *_ALWAYS],
            headers=self._headers,
            tolerate=tolerate,
            can_shrink=can_shrink,
        )

    async def describe(self, route: str, part: str) -> Any:
        """One part of a route's OPTIONS answer. None if the site has no such route.

        It is sent as a GET, since web servers that are set up for CORS answer OPTIONS themselves.
        """
        params = [("_method", "OPTIONS"), ("_fields", part)]
        body = (await self.get(route, params, tolerate=(401, 403, 404))).json
        return body.get(part) if isinstance(body, dict) else None

    def scope(self, outline: Outline) -> Params:
        """The filters that every list of a collection needs."""
        if outline["kind"] == "user":
            # Without it, an administrator's list has every account.
            return [("has_published_posts", "true")] if self._headers else []
        if outline["kind"] != "post":
            return []
        if self.settings.preview:
            return [("status", ",".join(PREVIEW_STATUSES))]
        return [] if outline["shows_protection"] else [UNPROTECTED]

    async def page(
        self, route: str, params: Params, size: int, number: int, *, can_shrink: bool = False
    ) -> Page:
        """Rows that the caller may not read are counted, so a short page need not be the last.

        Its total is None if the site does not count. `pages.py` tells if it is paged as asked.
        """
        try:
            return await self._page(route, params, size, number, can_shrink)
        except UpstreamError as error:
            failure = error.detached().with_reason(f"{error.reason} at {shown(route)}")
        status = failure.vendor_status or 0
        # What renders a post can end the request with any status, and so can a limit on its size.
        is_least = size == 1 and ("_fields", "id") in params
        if status in _MAY_BE_A_PART and not (is_least or isinstance(failure, TypeFailure)):
            with suppress(UpstreamError):
                await self.on_trial()._page(route, ids_only(params), 1, 1)
                reason = f"answered with status {status} at {shown(route)}"
                failure = PartFailure(failure.source, reason, vendor_status=status)
        raise failure

    async def _page(
        self, route: str, params: Params, size: int, number: int, can_shrink: bool = False
    ) -> Page:
        # A roster names the size that the site forces, in place of ours.
        name, size = self.settings.name, int(dict(params).get("per_page", size))
        paging = [("per_page", size), ("page", number)]
        params = [each for each in params if each[0] != "per_page"]
        reply = await self.get(route, [*params, *paging], tolerate=(400,), can_shrink=can_shrink)
        if reply.status == 400:
            code = str(reply.json.get("code")) if isinstance(reply.json, dict) else ""
            if "invalid_page_number" not in code:
                raise UpstreamError(name, "answered with status 400", vendor_status=400)
            # An empty list has a first page, so a refusal of that one is a plugin's doing.
            if number == 1:
                raise TypeFailure(name, NO_FIRST_PAGE, vendor_status=400)
            return Page([], 0, is_last=True)
        if not isinstance(reply.json, list) or "X-WP-Total" not in reply.headers:
            raise UpstreamError(name, "answered with no list, or no X-WP-Total")
        total, pages = int(reply.headers["X-WP-Total"]), int(reply.headers["X-WP-TotalPages"])
        for row in reply.json:
            if isinstance(row, dict) and isinstance(row.get("id"), str) and row["id"].isdecimal():
                row["id"] = int(row["id"])
        # As with no_found_rows. Then only an empty page shows the end.
        if reply.json and not total:
            return Page(reply.json, None, is_last=False)
        forced = forced_size(total, pages, size, len(reply.json))
        return Page(reply.json, total, is_last=number >= pages, forced_size=forced)

    async def total(self, route: str, params: Params) -> int:
        """Of a site that does not count, 1 for any rows."""
        page = await self.page(route, ids_only(params), 1, 1)
        return page.total or len(page.rows)

    async def rows(self, route: str, params: Params) -> list[Any]:
        """All that a narrow filter matches. Whole lists are paged by `walk.py`."""

        async def read(size: int, more: Params, number: int) -> Page:
            filters = [*params, *BY_ID, *more]
            return await self.page(route, filters, size, number, can_shrink=size > 1)

        async def read_all(size: int) -> list[Any]:
            roster = await Roster(partial(read, size)).read()
            if roster.missing > 0 or not roster.rows:
                await self.refuse_if_skipping(route)
            return [*roster.rows.values(), *roster.malformed]

        return await self._in_a_size_that_works(read_all, PAGE_SIZE)

    async def rows_by_id(self, route: str, params: Params, ids: Iterable[int]) -> list[Any]:
        """Always from a list. A single post's route gives 401 for a draft, or the draft itself."""

        async def read_all(batch: list[int], size: int) -> list[Any]:
            parts = (batch[start : start + size] for start in range(0, len(batch), size))
            return [row for part in parts for row in await self._included(route, params, part)]

        wanted = sorted(set(ids))
        batches = (wanted[start : start + PAGE_SIZE] for start in range(0, len(wanted), PAGE_SIZE))
        calls = (self._in_a_size_that_works(partial(read_all, each), len(each)) for each in batches)
        return await gathered(calls, BATCHES_AT_ONCE)

    async def _included(self, route: str, params: Params, ids: list[int]) -> list[Any]:
        """What a page lacks is asked for by id again, as a second page would need a firm order."""
        rows, rest = list[Any](), set(ids)
        while rest:
            chosen = [*params, ("include", joined(rest))]
            page = await self.page(route, [*chosen, *BY_ID], len(rest), 1, can_shrink=len(rest) > 1)
            if not page.is_last and rest.isdisjoint(ids_of(page.rows)):
                # The site ignores `include`, or the whole page is hidden.
                page = Page(await self.rows(route, chosen), None, is_last=True)
            elif page.is_last and len(page.rows) < max(1, page.total or 0):
                await self.refuse_if_skipping(route)
            rows += [row for row in page.rows if rest.issuperset(ids_of([row]))]
            rest = set() if page.is_last else rest.difference(ids_of(page.rows))
        return rows

    async def refuse_if_skipping(self, route: str) -> None:
        """With a forced `offset`, a filter that matches one row gives none, as if it were gone."""
        if route == MEDIA_ROUTE:
            return
        # No list is this long, so a row shows that our offset was replaced or ignored.
        past_the_end = await self.page(route, ids_only([("offset", 10**9)]), 1, 1)
        for some in ids_of(past_the_end.rows)[:1]:
            if not (await self.page(route, ids_only([("include", some)]), 1, 1)).rows:
                raise TypeFailure(self.settings.name, f"{SKIPS_ROWS} at {shown(route)}")

    async def _in_a_size_that_works(
        self, read: Callable[[int], Awaitable[list[Any]]], largest: int
    ) -> list[Any]:
        size = largest
        for smaller in (each for each in (*SMALLER_SIZES, 1) if each < largest):
            try:
                return await read(size)
            except UpstreamError as error:
                # The proxy's own fetch finds a single row that fails, and in fewer calls.
                if not (isinstance(error, BodyTooLarge) or (error.may_be_one_row and smaller > 1)):
                    raise
            size = smaller
        return await read(size)
