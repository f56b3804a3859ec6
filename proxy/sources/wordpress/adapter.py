"""WordPress's side of the adapter interface. `api` makes the calls, and `rows` converts them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

from proxy.core.change import UNNAMED, Change
from proxy.core.content import Content
from proxy.core.errors import UpstreamError
from proxy.core.query import Names
from proxy.sources.adapter import Adapter, Finding, Newest, Webhook
from proxy.sources.batching import gathered, share_of
from proxy.sources.catch_up import CheckCost, Delta, Held
from proxy.sources.lists import ListPage, Place, VendorList
from proxy.sources.parsing import parse_json
from proxy.sources.schema import Schema
from proxy.sources.wordpress import (
    catching_up,
    diagnosis,
    events,
    row_lists,
    site_findings,
    site_wide,
    stamps,
)
from proxy.sources.wordpress.api import BATCHES_AT_ONCE, PAGE_SIZES, Api
from proxy.sources.wordpress.bookkeeping import BOOKKEEPING
from proxy.sources.wordpress.discovery import discover, report_if_outdated
from proxy.sources.wordpress.links import ID_PATTERN
from proxy.sources.wordpress.native import WordPressNative
from proxy.sources.wordpress.outline import outlines_in
from proxy.sources.wordpress.pages import has_id
from proxy.sources.wordpress.preparing import prepared, reader_for, without_protected
from proxy.sources.wordpress.rows import is_protected
from proxy.sources.wordpress.settings import WordPressSettings

_ID = re.compile(f"([^:]+:|menu_?:block-){ID_PATTERN}")
_DATES = ("date", "date_gmt", "modified", "modified_gmt")


class WordPress(Adapter[WordPressSettings]):
    settings_class = WordPressSettings
    native_api = WordPressNative
    bookkeeping = BOOKKEEPING
    webhook_set_up = "install our WordPress plugin, and give it this URL and webhook_secret"

    @cached_property
    def _api(self) -> Api:
        return Api(self.settings, self.upstream)

    async def discover(self) -> Schema:
        return await discover(self._api, self.settings)

    def lists(self, schema: Schema, collections: Sequence[str], *, bare: bool) -> list[VendorList]:
        whole = site_wide.types_in(schema)
        return [
            VendorList((name,), PAGE_SIZES[:1])
            if name in whole
            else VendorList((name,), PAGE_SIZES, is_bare=bare)
            for name in collections
        ]

    async def list_page(self, schema: Schema, of: VendorList, place: Place) -> ListPage:
        [name] = of.collections
        if name in site_wide.types_in(schema):
            contents = await self._read_whole(schema, name)
            return ListPage([each.id for each in contents], True, contents, total=len(contents))
        outline = outlines_in(schema)[name]
        listed, rows = await row_lists.page(
            reader_for(self._api, outline), outline, place, is_bare=of.is_bare
        )
        if not of.is_bare:
            return listed._replace(contents=await self._contents(schema, name, rows))
        if self.settings.preview:
            rows = await without_protected(self._api, outline, rows)
        return listed._replace(
            stamps={
                self.settings.our_id(name, row["id"]): stamps.digest(row, outline["watched"])
                for row in rows
                if has_id(row) and not is_protected(row)
            }
        )

    def listed_stamp(self, content: Content) -> str:
        return stamps.row_digest_in(content.stamp)

    async def fetch(self, schema: Schema, vendor_ids: Sequence[str]) -> list[Content]:
        by_collection = defaultdict(list)
        for collection, _, number in (each.partition(":") for each in vendor_ids):
            if schema.has_type(collection):
                by_collection[collection].append(number)

        async def read(name: str, numbers: list[str]) -> list[Content]:
            if name not in site_wide.types_in(schema):
                return await self._fetch_from(schema, name, map(int, filter(str.isdigit, numbers)))
            wanted = {self.settings.our_id(name, each) for each in numbers}
            return [e for e in await self._read_whole(schema, name) if e.id in wanted]

        calls = (read(*each) for each in by_collection.items())
        return await gathered(calls, share_of(BATCHES_AT_ONCE))

    def accepts(self, vendor_id: str) -> bool:
        return bool(_ID.fullmatch(vendor_id))

    def type_of(self, vendor_id: str) -> str:
        return vendor_id.partition(":")[0]

    def can_search(self, schema: Schema, collection: str, field: str, languages: Names) -> bool:
        return field == "slug" and _kind_of(schema, collection) in ("post", "term", "user")

    async def search(
        self, schema: Schema, collection: str, field: str, value: str
    ) -> list[Content]:
        rows = await row_lists.with_slug(self._api, outlines_in(schema)[collection], value)
        return await self._contents(schema, collection, rows)

    def can_list_newest(self, schema: Schema, collection: str) -> bool:
        return _kind_of(schema, collection) == "post"

    async def newest(self, schema: Schema, collection: str, count: int) -> Newest:
        return await self.newest_by(schema, collection, "modified", count)

    def can_list_newest_by(self, schema: Schema, collection: str, field: str) -> bool:
        is_dated = _kind_of(schema, collection) == "post" and field in _DATES
        return is_dated and field in outlines_in(schema)[collection]["values"]

    async def newest_by(self, schema: Schema, collection: str, field: str, count: int) -> Newest:
        outline, column = outlines_in(schema)[collection], field.removesuffix("_gmt")
        rows, horizon = await row_lists.newest(self._api, outline, column, count)
        return Newest(await self._contents(schema, collection, rows), horizon)

    def can_catch_up(self, schema: Schema) -> bool:
        return True

    async def start_cursor(self, schema: Schema) -> Any:
        return catching_up.first_cursor()

    async def catch_up(self, schema: Schema, held: Held, cursor: Any) -> Delta:
        # What fails here is fetched again by the proxy, so one attempt is enough.
        fetch = partial(self.on_trial()._fetch_from, schema)
        cursor = cursor or catching_up.first_cursor()
        await report_if_outdated(self._api, schema, cursor["turn"])
        delta = await catching_up.catch_up(self._api, schema, fetch, held, cursor)
        for name in site_wide.types_in(schema).keys() & held.keys():
            delta = site_wide.with_changes(delta, held[name], await self._read_whole(schema, name))
        return delta

    def check_cost(self, schema: Schema, sizes: Mapping[str, int]) -> CheckCost:
        return catching_up.cost(schema, sizes)

    def vanishes_in_bulk(self, schema: Schema, collection: str) -> bool:
        return _kind_of(schema, collection) == "comment"

    async def read_webhook(self, webhook: Webhook, schema: Schema | None) -> Change:
        try:
            event = parse_json(webhook.body)
        except ValueError:
            return UNNAMED
        return events.read_event(event, self.settings, schema)

    async def diagnose(self, schema: Schema) -> list[Finding]:
        found = [each async for each in diagnosis.findings(self._api, self.settings, schema)]
        return found + [each async for each in site_findings.findings(self._api, schema)]

    def explain_undiscovered(self, name: str, why: str) -> Finding:
        return site_findings.of_undiscovered(self.settings, name, why)

    def advice_on(self, error: UpstreamError) -> str | None:
        return diagnosis.advice_on(error, self.settings)

    async def _read_whole(self, schema: Schema, name: str) -> list[Content]:
        return await site_wide.read(self, self._api, schema, name)

    async def _fetch_from(
        self, schema: Schema, collection: str, numbers: Iterable[int]
    ) -> list[Content]:
        outline = outlines_in(schema)[collection]
        api = reader_for(self._api, outline)
        rows = await api.rows_by_id(outline["route"], api.scope(outline), numbers)
        return await self._contents(schema, collection, rows)

    async def _contents(self, schema: Schema, collection: str, rows: list[Any]) -> list[Content]:
        reader, rows = await prepared(self._api, schema, collection, rows)
        return await self.convert_each(
            rows,
            reader.content,
            lambda row: (self.settings.our_id(collection, int(row["id"])), collection),
        )


def _kind_of(schema: Schema, collection: str) -> str | None:
    outline = outlines_in(schema).get(collection)
    return outline["kind"] if outline else None
