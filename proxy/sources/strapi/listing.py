"""One page of one content type, asked for in a way that the site accepts.

Strapi gives a document as one row for each of its locales.
"""

from collections.abc import Hashable, Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.batching import together
from proxy.sources.paging import row_key, unless_a_row_fails
from proxy.sources.schema import Schema
from proxy.sources.strapi.api import Api
from proxy.sources.strapi.documents import has_document_id
from proxy.sources.strapi.model import types_of
from proxy.sources.strapi.populate import ANYWHERE, merged, populate_parts
from proxy.sources.strapi.replies import Listed, Refused, entry_in, list_in, paging_in
from proxy.sources.upstream import BodyTooLarge, Params, path_segment

# Strapi cuts a size to the site's `maxLimit`, which is 100 unless it was changed.
WHOLE_ROWS, BARE_ROWS, FEW_ROWS = 100, 1000, 10
PART_ATTEMPTS = 3
NO_DOCUMENT_ID, NO_ROUTE = "hides the documentId", "has no route that lists"


class RowPage(NamedTuple):
    rows: list[Json]
    is_full: bool
    """Whether more rows may follow."""
    total: int | None


class Listing:
    """Of bare rows, with ids and times only, or of whole ones.

    It lasts for one operation, and keeps to what it learns about the site meanwhile.
    """

    def __init__(
        self,
        api: Api,
        schema: Schema,
        name: str,
        *,
        whole: bool = False,
        also: str | None = None,
        locale: str | None = None,
    ) -> None:
        """`also` is one more field for bare rows to have. `locale` is the only one to read."""
        self.name = name
        self.type = types_of(schema)[name]
        self.settings = api.settings
        self.are_whole = whole
        self.reads_whole = whole
        """Also true where the site cannot give bare rows."""
        self.max_size = WHOLE_ROWS if whole else BARE_ROWS
        self.granted_size: int | None = None
        self.headers: Mapping[str, str] = {}
        """Of the latest answer."""
        self._api = api
        self._schema = schema
        self._path = f"/{path_segment(self.type['path'])}"
        self._also = also
        self._locale = locale
        self._is_numbered = False
        self._hidden: set[str] = set()
        self._longest = 1

    def key_of(self, row: Json) -> Hashable:
        if not self.type["is_localized"]:
            return str(row["documentId"])
        return row["documentId"], str(row["locale"]) if "locale" in row else row_key(row)

    async def page(
        self, params: Params, size: int = BARE_ROWS, *, start: int = 0, count: bool = False
    ) -> RowPage:
        """Up to `size` rows, or as many as the site can bear."""
        while True:
            size = min(size, self.max_size)
            try:
                return await self.page_of_size(params, size, start=start, count=count)
            except BodyTooLarge:
                if size == 1 or self.type["is_single"]:
                    raise
                self.max_size = max(1, size // 4)
            except UpstreamError as error:
                for whole, fewer in list(self._remedies(error, size)):
                    attempt = self._page(self._api.on_trial(), params, fewer, start, count, whole)
                    if page := await unless_a_row_fails(attempt):
                        self.reads_whole |= whole
                        self.max_size = fewer if fewer < size else self.max_size
                        return page
                raise

    async def page_of_size(
        self, params: Params, size: int, *, start: int = 0, count: bool = False
    ) -> RowPage:
        """A single type's one document always comes in all its locales."""
        return await self._page(self._api, params, size, start, count, whole=False)

    def _remedies(self, error: UpstreamError, size: int) -> Iterator[tuple[bool, int]]:
        """Whether to ask for whole rows, and for how many."""
        can_shrink = size > FEW_ROWS and not self.type["is_single"]
        if can_shrink and error.may_be_one_row:
            yield False, FEW_ROWS
        if error.vendor_status == 500 and not self.reads_whole:
            # A controller may use a field that bare rows lack.
            yield True, min(size, WHOLE_ROWS)

    async def _page(
        self, api: Api, params: Params, size: int, start: int, count: bool, whole: bool
    ) -> RowPage:
        while True:
            before = self._way
            parts = self._parts(whole or self.reads_whole)
            try:
                if self.type["is_single"]:
                    return await self._single(api, params, parts)
                return await self._listed(api, params, parts, size, start, count)
            except UpstreamError as error:
                self._learn_from(error)
                if self._way == before:
                    raise

    @property
    def _way(self) -> tuple[bool, bool, int]:
        return self.reads_whole, self._is_numbered, len(self._hidden)

    def _learn_from(self, error: UpstreamError) -> None:
        refusal = error if isinstance(error, Refused) else None
        if refusal and refusal.is_about_paging:
            self._is_numbered = True  # a middleware has added a `pageSize` of its own
            return
        if self.are_whole and error.vendor_status in (400, 404):
            # So Strapi answers when a type, attribute or component has been removed.
            self._schema.report_unknown(f"the model of {self.name} {refusal and refusal.path}")
        if refusal is None or not refusal.key:
            return
        if refusal.key in self._bare_fields:
            self.reads_whole = True
        if refusal.path == "locale":
            self._hidden.add("locale")
        # Strapi does not always say where in `populate` the key is.
        for path in refusal.path, ANYWHERE + refusal.key:
            without = populate_parts(self._schema, self.type, {*self._hidden, path})
            if self.reads_whole and without != self._parts(whole=True):
                self._hidden.add(path)
                return
        if refusal.key == "documentId":
            raise self._no_document_id()

    @property
    def _bare_fields(self) -> list[str]:
        names = ["updatedAt", "publishedAt", self.type["is_localized"] and "locale", self._also]
        return list(dict.fromkeys(str(each) for each in names if each))

    def _parts(self, whole: bool) -> list[Params]:
        if whole:
            return populate_parts(self._schema, self.type, self._hidden)
        return [[("fields", ",".join(self._bare_fields))]]

    def _locales(self) -> Params:
        if not self.type["is_localized"]:
            return []
        if self._locale:
            return [("locale", self._locale)]
        chosen = self.settings.languages or ()
        return [(f"locale[{n}]", code) for n, code in enumerate(chosen)] or [("locale", "*")]

    async def _listed(
        self, api: Api, params: Params, parts: list[Params], size: int, start: int, count: bool
    ) -> RowPage:
        paging = {"start": start, "limit": size}
        if self._is_numbered:
            paging = {"page": start // (self.granted_size or size) + 1, "pageSize": size}
        asked = {
            **dict(self._locales()),
            **dict(params),
            **{f"pagination[{name}]": value for name, value in paging.items()},
            "pagination[withCount]": "true" if count else "false",
        }
        if "locale" in self._hidden and "sort" in asked:
            asked["sort"] = str(asked["sort"]).removesuffix(",locale")
        rows, limit, total, _ = await self._read(api, list(asked.items()), parts, size > 1)
        self.granted_size, self._longest = limit, max(self._longest, len(rows))
        if not rows and limit and (total or 0) > start + limit:
            raise api.failure(f"counts rows of '{self.name}' that it does not give")
        # With no `meta`, only a longer page shows that this one was not cut short.
        is_full = len(rows) >= (limit or min(size, self._longest))
        is_full |= bool(rows) and (total or 0) > start + len(rows)
        return RowPage(self._identified(rows, self._locale), is_full, total)

    async def _single(self, api: Api, params: Params, parts: list[Params]) -> RowPage:
        codes = self._schema.languages if self.type["is_localized"] else [""]
        answers = await together(
            self._read(api, [("locale", code), *params] if code else params, parts)
            for code in codes
        )
        rows = [
            row
            for code, answer in zip(codes, answers, strict=True)
            for row in self._identified(answer.rows, code)
        ]
        if self.are_whole and not rows:
            await self._require_a_route(api)
        return RowPage(rows, False, len(rows))

    async def _require_a_route(self, api: Api) -> None:
        """An empty single type is a 404 too, but its route would refuse a bad query first."""
        reply = await api.get(self._path, [("sort", "cmsProxyNoSuchField")], (400, 404, 500))
        if reply.status == 404:
            raise self._no_route()

    def _identified(self, rows: list[Any], locale: str | None) -> list[Json]:
        good = list(filter(has_document_id, rows))
        if rows and not good:
            raise self._no_document_id()
        for row in rows if len(good) < len(rows) else ():
            if not has_document_id(row):
                self._api.adapter.report_malformed(row, KeyError("documentId"), None, self.name)
        return [{"locale": locale} | row for row in good] if locale else good

    def _no_route(self) -> UpstreamError:
        reason = f"{NO_ROUTE} '{self.name}' (status 404)"
        return UpstreamError(self.settings.name, reason, vendor_status=404)

    def _no_document_id(self) -> UpstreamError:
        return self._unreadable(
            f"{NO_DOCUMENT_ID} of '{self.name}', by which its entries are known"
        )

    def _unreadable(self, reason: str) -> UpstreamError:
        """With a status that no single row causes, so that no smaller page is tried."""
        return UpstreamError(self.settings.name, reason, vendor_status=400)

    async def _read(
        self, api: Api, params: Params, parts: list[Params], can_shrink: bool = False
    ) -> Listed:
        for _ in range(PART_ATTEMPTS):
            first, *others = await together(
                self._call(api, list(dict([*params, *part]).items()), can_shrink) for part in parts
            )
            self.headers = first.headers
            if all(_versions(each.rows) == _versions(first.rows) for each in others):
                return first._replace(rows=reduce(merged, [e.rows for e in others], first.rows))
        raise api.failure(f"kept changing '{self.name}' while it was being read")

    async def _call(self, api: Api, params: Params, can_shrink: bool) -> Listed:
        status = ("status", "draft" if self.settings.preview else "published")
        reply = await api.get(self._path, [status, *params], (400, 404), can_shrink)
        if reply.status == 400:
            raise Refused(self.settings.name, reply)
        if reply.status == 404:
            # A gateway answers 404 too, while Strapi is being deployed.
            if not (isinstance(reply.json, dict) and "data" in reply.json):
                raise UpstreamError(
                    self.settings.name, "answered with status 404", vendor_status=404
                )
            if not self.type["is_single"]:
                raise self._no_route()
            return Listed([], None, None, reply.headers)
        if self.type["is_single"]:
            entry = entry_in(reply.json)
            return Listed([] if entry is None else [entry], None, None, reply.headers)
        return Listed(api.expect_list(list_in(reply.json)), *paging_in(reply.json), reply.headers)


def _versions(rows: list[Any]) -> list[Any]:
    names = ("id", "documentId", "updatedAt")
    return [[row.get(name) for name in names] for row in rows if isinstance(row, dict)]
