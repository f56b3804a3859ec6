"""Strapi 5. Only `api::` types are ever put in a path, which keeps its users out of reach."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

from xxhash import xxh3_64_hexdigest

from proxy.core.change import Change
from proxy.core.content import Content, Json
from proxy.core.dates import normalise_instant
from proxy.core.errors import UpstreamError
from proxy.core.query import Bookkeeping, Names
from proxy.sources.adapter import (
    NEVER,
    UNEXPECTED_SHAPE,
    Adapter,
    Finding,
    Newest,
    Webhook,
    newest_of,
)
from proxy.sources.batching import gathered
from proxy.sources.catch_up import CheckCost, Delta, Held
from proxy.sources.lists import ListPage, Place, VendorList
from proxy.sources.parsing import parse_json
from proxy.sources.schema import Schema
from proxy.sources.strapi import catching_up, diagnosis, events
from proxy.sources.strapi.api import Api
from proxy.sources.strapi.documents import DocumentReader, by_document, stamp_of
from proxy.sources.strapi.listing import RowPage
from proxy.sources.strapi.model import types_of
from proxy.sources.strapi.native import StrapiApi
from proxy.sources.strapi.replies import Refused
from proxy.sources.strapi.rows import PAGE_SIZES, Rows
from proxy.sources.strapi.settings import StrapiSettings
from proxy.sources.upstream import Params

_ID = re.compile(r"[A-Za-z0-9_-]{1,100}:[A-Za-z0-9_-]{1,100}")
_BEFORE_ALL = "0001-01-01T00:00:00.000Z"


class Strapi(Adapter[StrapiSettings]):
    settings_class = StrapiSettings
    native_api = StrapiApi
    webhook_set_up = "add the header X-Webhook-Secret, and tick every Entry and Media event"
    # The components are those of Strapi's SEO plugin. Their titles and descriptions are text.
    bookkeeping = Bookkeeping(
        paths=(
            *("shared.seo/metaRobots", "shared.seo/metaViewport", "shared.seo/structuredData"),
            *("shared.meta-social/socialNetwork", "shared.open-graph/ogType"),
        ),
        custom_fields=("*",),
    )

    async def discover(self) -> Schema:
        return await Api(self).discover()

    def lists(self, schema: Schema, collections: Sequence[str], *, bare: bool) -> list[VendorList]:
        types = types_of(schema)
        return [
            VendorList(
                (name,),
                PAGE_SIZES[:1] if types[name]["is_single"] else PAGE_SIZES,
                is_bare=bare,
                rows_a_content=len(schema.languages) if types[name]["is_localized"] else 1,
            )
            for name in collections
        ]

    async def list_page(self, schema: Schema, of: VendorList, place: Place) -> ListPage:
        rows = Rows(Api(self), schema, of.collections[0], whole=not of.is_bare)
        page = await rows.documents_at(place)
        listed = ListPage(
            list(map(rows.key_of, page.rows)),
            page.next is None,
            total=page.total,
            # A later pass needs no count to be complete, and a site may count rows that it hides.
            total_is_exact=place.attempt == 0,
            token=page.next,
        )
        if not of.is_bare:
            return listed._replace(contents=await self._contents(schema, rows.name, page.rows))
        documents = by_document(page.rows).items()
        return listed._replace(stamps={rows.our_id(key): stamp_of(each) for key, each in documents})

    async def count(self, schema: Schema, of: VendorList) -> int | None:
        return (await Rows(Api(self), schema, of.collections[0]).page([], 1, count=True)).total

    async def fetch(self, schema: Schema, vendor_ids: Sequence[str]) -> list[Content]:
        by_type: dict[str, dict[str, None]] = defaultdict(dict)
        for type_name, _, document_id in (each.partition(":") for each in vendor_ids):
            if schema.has_type(type_name):
                by_type[type_name][document_id] = None
        api = Api(self)
        return await gathered(self._with_ids(api, schema, *each) for each in by_type.items())

    def accepts(self, vendor_id: str) -> bool:
        return bool(_ID.fullmatch(vendor_id))

    def type_of(self, vendor_id: str) -> str:
        return vendor_id.partition(":")[0]

    def can_search(self, schema: Schema, collection: str, field: str, languages: Names) -> bool:
        content_type = types_of(schema)[collection]
        attribute = content_type["attributes"].get(field)
        is_text = attribute is not None and attribute["type"] in ("uid", "string")
        return is_text and not content_type["is_single"]

    async def search(
        self, schema: Schema, collection: str, field: str, value: str
    ) -> list[Content]:
        rows = self._rows_to_list(schema, collection)
        try:
            found = await rows.matching([(f"filters[{field}][$eq]", value)])
        except Refused as refusal:
            if refusal.key != field:
                raise
            return []  # the field is hidden, so no content has it
        return await self._completed(schema, rows, found)

    def can_list_newest(self, schema: Schema, collection: str) -> bool:
        return not types_of(schema)[collection]["is_single"]

    async def newest(self, schema: Schema, collection: str, count: int) -> Newest:
        rows = self._rows_to_list(schema, collection)
        size = count if rows.are_whole else count * len(schema.languages)
        if (page := await _latest_by(rows, "updatedAt", [], size)) is None:
            return Newest([], NEVER)
        contents = await self._completed(schema, rows, page.rows)
        return newest_of(contents, exhausted=not page.is_full)

    def can_list_newest_by(self, schema: Schema, collection: str, field: str) -> bool:
        content_type = types_of(schema)[collection]
        attribute = content_type["attributes"].get(field)
        is_date = attribute is not None and attribute["type"] in ("date", "datetime")
        is_never_set = field == "publishedAt" and self.settings.preview
        return is_date and not (is_never_set or content_type["is_single"])

    async def newest_by(self, schema: Schema, collection: str, field: str, count: int) -> Newest:
        rows = self._rows_to_list(schema, collection, field)
        size = count if rows.are_whole else count * len(schema.languages)
        # PostgreSQL would put the rows with no value first, and the other databases last.
        filters = [(f"filters[{field}][$notNull]", "true")]
        if (page := await _latest_by(rows, field, filters, size)) is None:
            return Newest([], NEVER)
        contents = await self._completed(schema, rows, page.rows)
        if page.is_full:
            return Newest(contents, normalise_instant(page.rows[-1][field]) or NEVER)
        # A published row always has that date. Any other may be missing, as in an import.
        return Newest(contents, None if field == "publishedAt" else _BEFORE_ALL)

    def can_catch_up(self, schema: Schema) -> bool:
        return True

    async def start_cursor(self, schema: Schema) -> Any:
        return await catching_up.start_cursor(Api(self))

    async def catch_up(self, schema: Schema, held: Held, cursor: Any) -> Delta:
        delta = await catching_up.catch_up(Api(self), schema, held, cursor)
        # An edit may have filled a new attribute or component, which a read would leave out.
        if delta.ids:
            with suppress(UpstreamError):
                current = await self.discover()
                if current != schema and current.undiscovered.keys().isdisjoint(schema.collections):
                    schema.report_unknown(f"the model {xxh3_64_hexdigest(repr(current).encode())}")
        return delta

    def check_cost(self, schema: Schema, sizes: Mapping[str, int]) -> CheckCost:
        return catching_up.cost(schema, sizes)

    async def diagnose(self, schema: Schema) -> list[Finding]:
        return await diagnosis.findings(Api(self), schema)

    def explain_undiscovered(self, name: str, why: str) -> Finding:
        return diagnosis.undiscovered(name, why)

    def advice_on(self, error: UpstreamError) -> str | None:
        return diagnosis.advice_on(self.settings, error)

    def ignores(self, webhook: Webhook) -> bool:
        try:
            return events.is_irrelevant(parse_json(webhook.body), preview=self.settings.preview)
        except UNEXPECTED_SHAPE:
            return False

    async def read_webhook(self, webhook: Webhook, schema: Schema | None) -> Change:
        return await events.change_in(Api(self), schema, parse_json(webhook.body))

    def _rows_to_list(self, schema: Schema, name: str, sorted_by: str | None = None) -> Rows:
        """Where documents have several rows, a filter or a sort finds only some of each."""
        has_one_row = not types_of(schema)[name]["is_localized"] or len(schema.languages) == 1
        return Rows(Api(self), schema, name, whole=has_one_row, also=sorted_by)

    async def _completed(self, schema: Schema, rows: Rows, found: list[Json]) -> list[Content]:
        if rows.are_whole:
            return await self._contents(schema, rows.name, found)
        return await self._with_ids(Api(self), schema, rows.name, by_document(found))

    async def _with_ids(
        self, api: Api, schema: Schema, name: str, ids: Collection[str]
    ) -> list[Content]:
        rows = await Rows(api, schema, name, whole=True).with_ids(ids)
        return await self._contents(schema, name, rows)

    async def _contents(self, schema: Schema, name: str, rows: list[Json]) -> list[Content]:
        if types_of(schema)[name]["is_localized"] and any("locale" not in row for row in rows):
            # The site hides each row's locale, so each locale is asked for by itself.
            api, ids = Api(self), by_document(rows)
            rows = await gathered(
                Rows(api, schema, name, whole=True, locale=code).with_ids(ids)
                for code in schema.languages
            )
        return await self.convert_each(
            by_document(rows).values(),
            lambda document: DocumentReader(self.settings, schema).content(name, document),
            lambda document: (self.settings.our_id(name, document[0]["documentId"]), name),
        )


async def _latest_by(rows: Rows, field: str, filters: Params, size: int) -> RowPage | None:
    """None if the site hides the field, or does not sort by it."""
    order = ("sort", f"{field}:desc,id:desc")
    try:
        page = await rows.page([*filters, order], size)
        if not page.is_full:
            return page
        dates = [normalise_instant(row.get(field)) or "" for row in page.rows]
        if not all(dates) or dates != sorted(dates, reverse=True):
            return None
        # A forced order can agree with ours on this page, and yet leave a later row off it.
        later = [(f"filters[{field}][$gt]", page.rows[-1][field]), order]
        total = (await rows.page(later, 1, count=True)).total
    except Refused:
        return None
    return page if total == sum(date > dates[-1] for date in dates) else None
