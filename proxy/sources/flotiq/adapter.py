"""Flotiq's content API: which calls to make. `objects` converts what they return.

Only user types from the schema are ever put in a path, which keeps `_webhooks` and the other
system types, and the secrets in them, out of reach. `_media` is read only to inline it.
"""

import re
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import orjson

from proxy.core.change import EVERYTHING, UNNAMED, Change, Item
from proxy.core.content import Content
from proxy.core.errors import UpstreamError
from proxy.core.pacing import paced
from proxy.core.query import Bookkeeping, Names
from proxy.sources.adapter import NEVER, Adapter, Finding, Newest
from proxy.sources.batching import by_length, gathered
from proxy.sources.catch_up import CheckCost, Delta, Held
from proxy.sources.flotiq.native import FlotiqApi
from proxy.sources.flotiq.objects import (
    MEDIA,
    TRANSLATIONS,
    ObjectReader,
    describe_type,
    internal_date,
    is_system_type,
    missing_media,
    outline,
)
from proxy.sources.flotiq.settings import PUBLIC, FlotiqSettings
from proxy.sources.lists import ListPage, Place, VendorList
from proxy.sources.order import newest_in_order
from proxy.sources.paging import Page, row_key, shrinking_pages
from proxy.sources.recent import (
    FIRST_SIZE,
    PAST_THE_END,
    Listing,
    Recent,
    RowByRow,
    catch_up_with,
)
from proxy.sources.schema import Schema
from proxy.sources.upstream import BodyTooLarge, Params, path_segment

# An object may be 1 MB, so a full page can be too large to read.
PAGE_SIZES = (1000, 250, 50, FIRST_SIZE, 1)
URL_ROOM = 6000

_ID = re.compile(r"[^:/]+:[^/\x00-\x1f]{1,255}")
_WITHDRAWALS = {"Unpublish", "Archive"}


class Flotiq(Adapter[FlotiqSettings]):
    settings_class = FlotiqSettings
    native_api = FlotiqApi
    bookkeeping = Bookkeeping(
        paths=("id",),
        appended=("status", "workflowState", TRANSLATIONS),
        custom_fields=("*",),
    )

    async def discover(self) -> Schema:
        definitions = {
            definition["name"]: definition
            async for rows in self._pages("/internal/contenttype", [("internal", 0)])
            for definition in rows
            if not (definition.get("internal") or is_system_type(definition["name"]))
            and self.settings.serves(definition["name"])
        }
        outlines = {name: outline(definition) for name, definition in definitions.items()}
        return Schema(
            list(self.settings.languages or ["en"]),
            [describe_type(name, each) for name, each in outlines.items()],
            lists_every_field=True,
            notes=outlines,
        )

    def lists(self, schema: Schema, collections: Sequence[str], *, bare: bool) -> list[VendorList]:
        return [VendorList((name,), PAGE_SIZES) for name in collections]

    async def list_page(self, schema: Schema, of: VendorList, place: Place) -> ListPage:
        [name] = of.collections
        # Ids are unique, so no tie can fall across the edge of a page.
        params = [("order_by", "id"), *_hydration(schema, name)]
        page = await self._page(_path(name), params, place.size, place.number)
        contents = await self._contents(schema, name, page.rows)
        return ListPage(list(map(row_key, page.rows)), page.is_last, contents, total=page.total)

    async def fetch(self, schema: Schema, vendor_ids: Sequence[str]) -> list[Content]:
        by_type = defaultdict(list)
        for type_name, _, object_id in (each.partition(":") for each in vendor_ids):
            if type_name in schema.notes:
                by_type[type_name].append(object_id)
        return await gathered(
            self._matching(schema, type_name, params)
            for type_name, ids in by_type.items()
            for params in _id_batches(ids)
        )

    def accepts(self, vendor_id: str) -> bool:
        return bool(_ID.fullmatch(vendor_id)) and not is_system_type(vendor_id)

    def type_of(self, vendor_id: str) -> str:
        return vendor_id.partition(":")[0]

    def can_search(self, schema: Schema, collection: str, field: str, languages: Names) -> bool:
        # The vendor's filters do not look inside translations.
        default = self.settings.public_language(schema.languages[0])
        only_default = languages.only is not None and languages.only <= {default}
        return (
            only_default or TRANSLATIONS not in schema.notes[collection]["fields"]
        ) and schema.notes[collection]["fields"].get(field, {}).get("input") == "text"

    async def search(
        self, schema: Schema, collection: str, field: str, value: str
    ) -> list[Content]:
        filters = orjson.dumps({field: {"type": "equals", "filter": value}}).decode()
        return await self._matching(schema, collection, [("filters", filters), ("order_by", "id")])

    def can_list_newest(self, schema: Schema, collection: str) -> bool:
        return True

    async def newest(self, schema: Schema, collection: str, count: int) -> Newest:
        return await self._newest(schema, collection, None, count)

    def can_list_newest_by(self, schema: Schema, collection: str, field: str) -> bool:
        # A type's own dates are kept as they were typed, in any spelling and zone.
        return internal_date(schema.notes[collection], field) is not None

    async def newest_by(self, schema: Schema, collection: str, field: str, count: int) -> Newest:
        return await self._newest(schema, collection, field, count)

    def can_catch_up(self, schema: Schema) -> bool:
        return True

    async def catch_up(self, schema: Schema, held: Held, cursor: Any) -> Delta:
        """A list comes with its count, so `/removed`, which needs a write key, is not used."""
        trial = self.on_trial()

        async def read_one(name: str, number: int) -> list[Content]:
            return (await trial._latest(schema, name, 1, number)).contents

        async def count(name: str) -> int | None:
            return (await trial._page(_path(name), (), 1, PAST_THE_END)).total

        listings = [
            Listing(
                name,
                {name: contents},
                partial(self._latest, schema, name),
                row_by_row=RowByRow(partial(read_one, name), partial(count, name)),
            )
            for name, contents in held.items()
        ]
        return await catch_up_with(listings, cursor)

    def check_cost(self, schema: Schema, sizes: Mapping[str, int]) -> CheckCost:
        return CheckCost(len(sizes), whole_rows=sum(min(FIRST_SIZE, n) for n in sizes.values()))

    async def diagnose(self, schema: Schema) -> list[Finding]:
        if self.settings.preview:
            return []
        return await gathered(map(self._compare_visibility, schema.collections))

    def advice_on(self, error: UpstreamError) -> str | None:
        if error.vendor_status != 403:
            return None
        return (
            "let the key read this type and Media, or leave the type out of `types`; "
            "Flotiq may also answer so when a quota is used up"
        )

    def read_event(self, event: Any) -> Change:
        type_name, action = event["contentTypeName"], event.get("action")
        if "/internal/contenttype" in str(event.get("ref")):
            return EVERYTHING
        if is_system_type(type_name):
            # Only media are copied into objects, and new or deletable ones are in none.
            is_copied = type_name == MEDIA and action not in ("Create", "Delete")
            return EVERYTHING if is_copied else Change()
        gone = action == "Delete" or (action in _WITHDRAWALS and not self.settings.preview)
        vendor_id = type_name + ":" + event["payload"]["id"]
        if not self.accepts(vendor_id):
            return UNNAMED
        return Change((Item(self.our_id(vendor_id), type_name, gone),))

    async def _compare_visibility(self, type_name: str) -> list[Finding]:
        counts = []
        for visibility in (PUBLIC, {}):
            headers = {"X-AUTH-TOKEN": self.token} | visibility
            reply = await self.upstream.get(
                _path(type_name), [("limit", 1)], headers=headers, tolerate=(403,)
            )
            if reply.status == 403:
                return []
            counts.append(reply.json["total_count"])
        public, everything = counts
        problem = f"Flotiq marks {public} of the {everything} objects of '{type_name}' as public"
        if public < everything and self.settings.public_only:
            fix = "if the others should be served too, set public_only = false"
            return [Finding(problem, fix, is_failure=not public)]
        if 0 < public < everything:
            fix = "the others are served too; if they are drafts, set public_only = true"
            return [Finding(problem, fix, is_failure=False)]
        return []

    async def _newest(self, schema: Schema, name: str, field: str | None, count: int) -> Newest:
        key = internal_date(schema.notes[name], field) if field else None
        try:
            page = await self._latest(schema, name, count, 1, key)
        except BodyTooLarge:
            return Newest([], NEVER)
        return newest_in_order(page.contents, exhausted=page.is_last, field=field)

    async def _latest(
        self, schema: Schema, type_name: str, size: int, number: int, key: str | None = None
    ) -> Recent:
        order = [("order_by", f"internal.{key or 'updatedAt'}"), ("order_direction", "desc")]
        order += [("empty_first", "false")] if key else []
        params = [*order, *_hydration(schema, type_name)]
        page = await self._page(_path(type_name), params, size, number)
        return Recent(await self._contents(schema, type_name, page.rows), page.is_last, page.total)

    async def _page(self, path: str, params: Params, size: int, number: int) -> Page:
        headers = self.settings.headers(self.token)
        params = [*params, ("limit", size), ("page", number)]
        can_shrink = size > FIRST_SIZE
        body = (await self.upstream.get(path, params, headers=headers, can_shrink=can_shrink)).json
        rows = self.expect_list(body["data"])
        is_last = not rows or number >= body["total_pages"]
        return Page(rows, body["total_count"], is_last, total_is_exact=True)

    def _pages(self, path: str, params: Params) -> AsyncIterator[list[Any]]:
        return shrinking_pages(partial(self._page, path, params), PAGE_SIZES)

    async def _matching(self, schema: Schema, type_name: str, params: Params) -> list[Content]:
        pages = self._pages(_path(type_name), [*params, *_hydration(schema, type_name)])
        found = {
            content.id: content
            async for rows in pages
            for content in await self._contents(schema, type_name, rows)
        }
        return list(found.values())

    async def _contents(self, schema: Schema, type_name: str, rows: list[Any]) -> list[Content]:
        unhydrated = {each async for row in paced(rows) for each in missing_media(row)}
        media = {
            str(row_key(each)): each
            for params in _id_batches(sorted(unhydrated))
            async for page in self._pages(_path(MEDIA), params)
            for each in page
            if isinstance(each, dict)
        }
        reader = ObjectReader(self.settings, schema, type_name, media)
        return await self.convert_each(rows, reader.content, reader.identify)


def _path(type_name: str) -> str:
    return f"/content/{path_segment(type_name)}"


def _hydration(schema: Schema, type_name: str) -> Params:
    """Hydrating brings the media with the object, so that an edit costs one call and not two."""
    return [("hydrate", 1)] if schema.notes[type_name]["has_media"] else []


def _id_batches(ids: Iterable[str]) -> list[Params]:
    batches = by_length(ids, URL_ROOM, separator=len("&ids[]="))
    return [[("ids[]", each) for each in batch] for batch in batches]
