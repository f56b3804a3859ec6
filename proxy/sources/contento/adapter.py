"""Contento's content API. It lists no types or languages, and cannot batch ids."""

import re
from collections.abc import AsyncIterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

from proxy.core.content import Content
from proxy.core.errors import UpstreamError
from proxy.core.query import Bookkeeping, Names
from proxy.sources import shapes
from proxy.sources.adapter import NEVER, Adapter, Newest
from proxy.sources.batching import MAX_CONCURRENT_CALLS, gathered, share_of, together
from proxy.sources.catch_up import CheckCost, Delta, Held
from proxy.sources.contento.links import PageReader, Translations
from proxy.sources.contento.native import ContentoApi
from proxy.sources.contento.records import awaiting_translation
from proxy.sources.contento.settings import ContentoSettings
from proxy.sources.lists import ListPage, Place, VendorList
from proxy.sources.order import newest_in_order
from proxy.sources.paging import Page, ShortCrawl, row_key, shrinking_pages
from proxy.sources.recent import (
    FIRST_SIZE,
    PAST_THE_END,
    Listing,
    Recent,
    RowByRow,
    catch_up_with,
    held_copy,
)
from proxy.sources.schema import ALL_TYPES, Schema
from proxy.sources.upstream import BodyTooLarge, Params, Reply

PAGE_SIZES = (100, FIRST_SIZE)

_BY_CREATION = [("sort", "created_at:asc")]
_WITHOUT_TIES = [
    (f"sort[{n}]", f"{key}:asc") for n, key in enumerate(("created_at", "uri", "name"))
]
_IGNORES_NUMBERS = "ignores_page_numbers"
_ID = re.compile(r"[A-Za-z0-9_-]{1,100}")


class _LanguageList(VendorList):
    @cached_property
    def translations(self) -> Translations:
        """Shared by its pages, which mostly link to the same few contents."""
        return Translations()


class Contento(Adapter[ContentoSettings]):
    settings_class = ContentoSettings
    native_api = ContentoApi
    batches_ids = False
    bookkeeping = Bookkeeping(appended=("uri", "url", "published_at", "created_at", "seo"))

    async def discover(self) -> Schema:
        languages = list(self.settings.languages or ["en"])
        try:
            body = await self._list([], languages[0], 2)
        except UpstreamError as error:
            if not error.may_be_one_row:
                raise
            body = await self.on_trial()._list([("page", PAST_THE_END)], languages[0], 2)
        _rows(body)
        names = self.settings.types
        return Schema(
            languages,
            None if names is None else [shapes.model(n, n, []) for n in names],
            notes={_IGNORES_NUMBERS: True} if "next_cursor" in (body.get("meta") or {}) else {},
        )

    def lists(self, schema: Schema, collections: Sequence[str], *, bare: bool) -> list[VendorList]:
        # A page of one comes with no cursor, so only a page number leads on from it.
        sizes = PAGE_SIZES if _IGNORES_NUMBERS in schema.notes else (*PAGE_SIZES, 1)
        return [
            _LanguageList((name,), sizes, language=language)
            for name in collections
            for language in schema.languages
        ]

    async def list_page(self, schema: Schema, of: VendorList, place: Place) -> ListPage:
        language = of.language or schema.languages[0]
        page, cursor = await self._by_creation(_of_type(of.collections[0]), language, place)
        known = of.translations if isinstance(of, _LanguageList) else None
        contents = await self._reader(schema, language, known=known).contents(page.rows)
        keys = [row_key(row) for row in page.rows]
        return ListPage(keys, page.is_last, contents, total=page.total, token=cursor)

    async def fetch(self, schema: Schema, vendor_ids: Sequence[str]) -> list[Content]:
        records = await gathered(
            (self._one(schema, each) for each in vendor_ids), share_of(len(schema.languages))
        )
        contents = []
        for language in schema.languages:
            rows = [record for found_in, record in records if found_in == language]
            contents += await self._reader(schema, language).contents(rows)
        return contents

    def accepts(self, vendor_id: str) -> bool:
        return bool(_ID.fullmatch(vendor_id))

    def can_search(self, schema: Schema, collection: str, field: str, languages: Names) -> bool:
        return field == "slug"

    async def search(
        self, schema: Schema, collection: str, field: str, value: str
    ) -> list[Content]:
        async def in_language(language: str) -> list[Content]:
            pages = self._pages([*_of_type(collection), ("slug", value)], language)
            reader = self._reader(schema, language, share_of(len(schema.languages)))
            return await reader.contents([row async for rows in pages for row in rows])

        return await gathered(map(in_language, schema.languages))

    def can_list_newest(self, schema: Schema, collection: str) -> bool:
        return True

    async def newest(self, schema: Schema, collection: str, count: int) -> Newest:
        return await self._newest(schema, collection, None, count)

    def can_list_newest_by(self, schema: Schema, collection: str, field: str) -> bool:
        # A draft has no `published_at`, so a field of the site's own may show under that name.
        return field == "created_at" or (field == "published_at" and not self.settings.preview)

    async def newest_by(self, schema: Schema, collection: str, field: str, count: int) -> Newest:
        return await self._newest(schema, collection, field, count)

    def can_catch_up(self, schema: Schema) -> bool:
        return True

    async def catch_up(self, schema: Schema, held: Held, cursor: Any) -> Delta:
        readers = {language: self._reader(schema, language, 1) for language in schema.languages}

        async def read(collection: str, language: str, size: int, number: int) -> Recent:
            page = await self._latest(collection, language, size, number)
            contents = await readers[language].contents(page.rows, held)
            return Recent(contents, page.is_last, page.total)

        def row_by_row(collection: str, language: str) -> RowByRow | None:
            trial = self.on_trial()

            async def read_one(number: int) -> list[Content]:
                page = await trial._latest(collection, language, 1, number)
                return await trial._reader(schema, language, 1).contents(page.rows, held)

            async def count() -> int | None:
                return (await trial._latest(collection, language, 2, PAST_THE_END)).total

            return None if _IGNORES_NUMBERS in schema.notes else RowByRow(read_one, count)

        listings = [
            Listing(
                f"{name} {language}",
                {name: contents},
                partial(read, name, language),
                self.settings.public_language(language),
                row_by_row=row_by_row(name, language),
            )
            for name, contents in held.items()
            for language in schema.languages
        ]
        delta = await catch_up_with(listings, cursor)
        added = (content for content in delta.contents if not held_copy(held, content))
        languages = {language for content in added for language in content.languages}
        languages.discard(self.settings.public_language(schema.languages[0]))
        return delta._replace(mentions=sorted(map(awaiting_translation, languages)))

    def check_cost(self, schema: Schema, sizes: Mapping[str, int]) -> CheckCost:
        languages = len(schema.languages)
        rows = sum(min(FIRST_SIZE * languages, size) for size in sizes.values())
        return CheckCost(len(sizes) * languages, whole_rows=rows)

    async def _get(
        self,
        path: str,
        params: Params,
        language: str,
        tolerate: Sequence[int] = (),
        *,
        can_shrink: bool = False,
    ) -> Reply:
        # Its cursors hold no id, and so skip rows that tie at the edge of a page.
        headers = self.settings.headers(self.token) | {"X-CONTENTO-SIMPLE-PAGINATION": "true"}
        if self.settings.languages:
            headers["X-CONTENTO-LANGUAGE"] = language
        return await self.upstream.get(
            path, params, headers=headers, tolerate=tolerate, can_shrink=can_shrink
        )

    async def _list(self, params: Params, language: str, size: int) -> Any:
        params = [*params, ("limit", size)]
        return (await self._get("/content", params, language, can_shrink=size > FIRST_SIZE)).json

    async def _latest(
        self, collection: str, language: str, size: int, number: int, key: str | None = None
    ) -> Page:
        params = [*_of_type(collection), ("sort", f"{key or 'updated_at'}:desc"), ("page", number)]
        return _page(await self._list(params, language, size), size, number)

    async def _newest(self, schema: Schema, name: str, field: str | None, count: int) -> Newest:
        async def in_language(language: str) -> Newest:
            reader = self._reader(schema, language, share_of(len(schema.languages)))
            page = await self._latest(name, language, min(count, PAGE_SIZES[0]), 1, field)
            contents = await reader.contents(page.rows)
            return newest_in_order(contents, exhausted=page.is_last, field=field)

        try:
            parts = await together(map(in_language, schema.languages))
        except BodyTooLarge:
            return Newest([], NEVER)
        horizon = max((part.horizon for part in parts if part.horizon), default=None)
        return Newest([content for part in parts for content in part.contents], horizon)

    async def _by_creation(
        self, params: Params, language: str, place: Place
    ) -> tuple[Page, str | None]:
        """A page, and the cursor that follows it if the vendor sends one."""
        if place.token and place.skip:
            raise self.failure("pages by a cursor, which cannot step over a row")
        # Imported rows share a creation time, and the vendor may reorder those on each page.
        order = _WITHOUT_TIES if place.attempt else _BY_CREATION
        start = ("cursor", place.token) if place.token else ("page", place.number)
        body = await self._list([*params, *order, start], language, place.size)
        page = _page(body, place.size, place.number)
        cursor = (body.get("meta") or {}).get("next_cursor")
        times = (
            [str(shapes.record_of(r).get("created_at")) for r in page.rows[-2:]] if cursor else []
        )
        if len(times) > len(set(times)):
            raise self.failure("pages by a cursor that skips rows of one creation time")
        return page, cursor or None

    async def _pages(self, params: Params, language: str) -> AsyncIterator[list[Any]]:
        """For a lookup, which is no list that `Walk` reads."""
        cursor = None

        async def read(attempt: int, size: int, number: int) -> Page:
            nonlocal cursor
            token = cursor if number > 1 else None
            place = Place(0 if token else size * (number - 1), size, token, attempt)
            page, cursor = await self._by_creation(params, language, place)
            return page

        try:
            async for rows in shrinking_pages(partial(read, 0), PAGE_SIZES):
                yield rows
        except ShortCrawl:
            async for rows in shrinking_pages(partial(read, 1), PAGE_SIZES):
                yield rows

    async def _one(self, schema: Schema, vendor_id: str) -> list[tuple[str, Any]]:
        """A record does not say its language, so each is asked.

        In another language, an original's id gives its translation, which has another id. If
        several languages give the record itself, only the lists can say which is right.
        """
        replies = await together(self._record(vendor_id, each) for each in schema.languages)
        found = {
            language: reply.json
            for language, reply in zip(schema.languages, replies, strict=True)
            if reply.status == 200 and reply.json["id"] == vendor_id
        }
        if len(found) > 1:
            found = await self._listed(found, vendor_id)
        return list(found.items())

    async def _record(self, vendor_id: str, language: str) -> Reply:
        reply = await self._get(f"/content/{vendor_id}", (), language, tolerate=(404,))
        if reply.status == 404 and reply.json is None:
            await self._get("/content", [("limit", 1)], language)  # raises if it was a gateway's
        return reply

    async def _listed(self, candidates: dict[str, Any], vendor_id: str) -> dict[str, Any]:
        for language, record in candidates.items():
            params = [("content_type", record["content_type"]["handle"])]
            params += [("slug", record["slug"])] if record.get("slug") else []
            async for rows in self._pages(params, language):
                if vendor_id in map(row_key, rows):
                    return {language: record}
        return {}

    def _reader(
        self,
        schema: Schema,
        language: str,
        at_once: int = MAX_CONCURRENT_CALLS,
        known: Translations | None = None,
    ) -> PageReader:
        async def translate(vendor_id: str) -> str | None:
            if not self.accepts(vendor_id):
                return None
            reply = await self._record(vendor_id, language)
            return str(reply.json["id"]) if reply.status == 200 else None

        is_needed = self.settings.translate_links and language != schema.languages[0]
        return PageReader(self, language, translate if is_needed else None, at_once, known)


def _of_type(collection: str) -> Params:
    return [] if collection == ALL_TYPES else [("content_type", collection)]


def _rows(body: Any) -> list[Any]:
    """A list with exactly one result arrives as that bare object."""
    if "data" not in body and "content_type" in body:
        return [body]
    if not isinstance(body["data"], list):
        raise TypeError("data is not a list")
    return body["data"]


def _page(body: Any, size: int, number: int) -> Page:
    rows, meta, links = _rows(body), body.get("meta") or {}, body.get("links") or {}
    more = meta.get("next_cursor") or links.get("next") or number < meta.get("last_page", 0)
    # Where one row was asked for, a bare object does not show that it is the last.
    is_last = not (rows and (more or (size == 1 and not meta)))
    return Page(rows, meta.get("total"), is_last, total_is_exact=True)
