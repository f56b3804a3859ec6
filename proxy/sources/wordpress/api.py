"""Calls to the REST API: credentials, pages, and which rows a source may ask for."""

import copy
from base64 import b64encode
from collections.abc import Container, Iterable
from typing import Any

from proxy.core.errors import UpstreamError
from proxy.sources.batching import gathered
from proxy.sources.paging import Page, shrinking_pages
from proxy.sources.upstream import Params, Reply, Upstream
from proxy.sources.wordpress.outline import Outline
from proxy.sources.wordpress.settings import WordPressSettings

PAGE_SIZE = 100
PAGE_SIZES = (PAGE_SIZE, 10, 1)
FEW = 10
"""The rows that a check reads first."""
BATCHES_AT_ONCE = 4
PREVIEW_STATUSES = ("publish", "future", "draft", "pending")
MEDIA_ROUTE = "/wp/v2/media"

# Any other order has ties, which WordPress breaks differently from page to page.
BY_ID = (("orderby", "id"), ("order", "asc"))
LAST_EDITED_FIRST = (("orderby", "modified"), ("order", "desc"))
# An anonymous search leaves out protected posts, and this one is for all that lack an odd word.
UNPROTECTED = ("search", "-cmsproxyunprotected")
# The first tells our plugin who is asking. ACF's other format, which a site may make its default,
# shows the e-mails, drafts and passwords of whatever a field points at.
_ALWAYS = (("cms_proxy", "1"), ("acf_format", "light"))


class Api:
    def __init__(self, settings: WordPressSettings, upstream: Upstream) -> None:
        self.settings = settings
        self._upstream = upstream
        self._headers = {}
        # A site may show a logged-in user more than the public, so only a preview logs in.
        if settings.preview and settings.token:
            login = b64encode(settings.token.get_secret_value().encode()).decode()
            self._headers["Authorization"] = f"Basic {login}"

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
        """Rows that the caller may not read are counted, so a short page need not be the last."""
        paging = [("per_page", size), ("page", number)]
        reply = await self.get(route, [*params, *paging], tolerate=(400,), can_shrink=can_shrink)
        if reply.status == 400:
            code = str(reply.json["code"]) if isinstance(reply.json, dict) else ""
            # An empty list has a first page, so a refusal of that one is a plugin's doing.
            if "invalid_page_number" in code and number > 1:
                return Page([], 0, is_last=True)
            raise UpstreamError(self.settings.name, "answered with status 400", vendor_status=400)
        if not isinstance(reply.json, list) or "X-WP-Total" not in reply.headers:
            raise UpstreamError(self.settings.name, "answered with no list, or no X-WP-Total")
        total, pages = int(reply.headers["X-WP-Total"]), int(reply.headers["X-WP-TotalPages"])
        return Page(reply.json, total, is_last=number >= pages)

    async def total(self, route: str, params: Params) -> int:
        return (await self.page(route, [*params, ("_fields", "id")], 1, 1)).total or 0

    async def rows(self, route: str, params: Params) -> list[Any]:
        """All that a narrow filter matches. Whole lists are paged by `walk.py`."""

        async def read(size: int, number: int) -> Page:
            return await self.page(route, [*params, *BY_ID], size, number, can_shrink=size > 1)

        return [row async for page in shrinking_pages(read, PAGE_SIZES) for row in page]

    async def rows_by_id(self, route: str, params: Params, ids: Iterable[int]) -> list[Any]:
        """Always from a list. A single post's route gives 401 for a draft, or the draft itself."""
        texts = [str(each) for each in sorted(set(ids))]
        batches = (texts[start : start + PAGE_SIZE] for start in range(0, len(texts), PAGE_SIZE))
        calls = (self.rows(route, [*params, ("include", ",".join(batch))]) for batch in batches)
        return await gathered(calls, BATCHES_AT_ONCE)
