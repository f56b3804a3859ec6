"""Contentful's Delivery and Preview APIs: which calls to make. `entries` converts the answers.

Entries are read in all locales at once. What they copy from assets and other entries is read by
id, unless it came with the page.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from proxy.core.change import Change, Revision
from proxy.core.content import Content, Json
from proxy.core.dates import format_instant, normalise_instant, parse_instant
from proxy.core.errors import UpstreamError
from proxy.core.pacing import paced
from proxy.core.query import Bookkeeping, Names
from proxy.sources import shapes
from proxy.sources.adapter import NEVER, Adapter, Finding, Newest, Webhook
from proxy.sources.batching import by_length, gathered, together
from proxy.sources.catch_up import CheckCost, Delta, Held
from proxy.sources.contentful import webhooks
from proxy.sources.contentful.api import (
    ALL_LOCALES,
    ID_ROOM,
    MAX_LIMIT,
    OLDEST_FIRST,
    PATHS,
    SYS_ONLY,
    Api,
    Rows,
    UnknownType,
    dig,
    id_filters,
    id_of,
    is_id,
    type_of,
    uncached,
)
from proxy.sources.contentful.changes import REMEMBERED_ROWS, Changes
from proxy.sources.contentful.entries import EntryReader, copied_links
from proxy.sources.contentful.links import Link
from proxy.sources.contentful.model import CONCEPTS, CREATED, TAGS, Model, discover
from proxy.sources.contentful.native import ContentfulNative
from proxy.sources.contentful.settings import ContentfulSettings
from proxy.sources.lists import ListPage, Place, VendorList
from proxy.sources.order import newest_in_order, runs_latest_first
from proxy.sources.schema import Schema
from proxy.sources.upstream import BodyTooLarge, Params, Upstream

# A search costs a call for each locale. With more, a crawl of 1,000 rows a call is the better buy.
MAX_SEARCHED_LOCALES = 4
PAGE_SIZES = (MAX_LIMIT, 500, 250, 125, 25, 5, 1)
# The assets of fewer entries take about one call by id, and includes could be what a page fails on.
MIN_SIZE_TO_INCLUDE = 250
# No zone is further behind UTC.
LATEST_ZONE = timedelta(hours=12)
# The horizon of a list that has ended, but had only the entries with a date.
EVERY_DATE = "0001-01-01T00:00:00.000Z"

_ZONE = re.compile(r"[+-]\d\d:?\d\d$")


class Contentful(Adapter[ContentfulSettings]):
    settings_class = ContentfulSettings
    native_api = ContentfulNative
    webhook_set_up = "webhook_secret is the space's signing secret, or is sent as X-Webhook-Secret"
    crawls_together = True
    has_complete_feed = True
    bookkeeping = Bookkeeping(
        paths=("*__links*.*", "*__images*.*", "*.sys"),
        appended=(TAGS, CONCEPTS),
        custom_fields=("*",),
    )

    def __init__(self, settings: ContentfulSettings, upstream: Upstream) -> None:
        super().__init__(settings, upstream)
        self._api = Api(settings.name, upstream, lambda: self.token)
        self._changes = Changes(self._api, settings)

    async def discover(self) -> Schema:
        return await discover(self._api, self.settings)

    def lists(self, schema: Schema, collections: Sequence[str], *, bare: bool) -> list[VendorList]:
        return [
            VendorList(tuple(names), PAGE_SIZES, is_bare=bare, overlap=1)
            for names in by_length(collections, ID_ROOM)
        ]

    async def list_page(self, schema: Schema, of: VendorList, place: Place) -> ListPage:
        with _of_known_types(schema, of.collections):
            page = await self._listed(schema, of, place)
        keys = [id_of(row) or place.skip + n for n, row in enumerate(page.rows)]
        is_last = not keys or place.skip + len(keys) >= page.total
        if of.is_bare:
            stamps = {
                self.our_id(id_of(row)): normalise_instant(dig(row, "sys", "updatedAt")) or ""
                for row in page.rows
                if id_of(row)
            }
            return ListPage(keys, is_last, stamps=stamps, total=page.total)
        contents = await self._contents(schema, page.rows, page.reply.json.get("includes"))
        return ListPage(keys, is_last, contents, total=page.total)

    async def fetch(self, schema: Schema, vendor_ids: Sequence[str]) -> list[Content]:
        return await gathered(self._all(schema, *batch) for batch in id_filters(vendor_ids))

    def accepts(self, vendor_id: str) -> bool:
        return is_id(vendor_id)

    def can_search(self, schema: Schema, collection: str, field: str, languages: Names) -> bool:
        return 0 < len(_locales_of(schema, collection, field, "Symbol")) <= MAX_SEARCHED_LOCALES

    async def search(
        self, schema: Schema, collection: str, field: str, value: str
    ) -> list[Content]:
        match = [("content_type", collection), (f"fields.{field}", value), *uncached()]
        locales = _locales_of(schema, collection, field, "Symbol")
        with _of_known_types(schema, [collection]):
            if locales == [Model(schema).default_locale]:
                return await self._all(schema, match)
            # Which locale a filter reads under `locale=*` is not documented.
            found = await gathered(
                self._api.rows("/entries", [*match, *SYS_ONLY, ("locale", each)])
                for each in locales
            )
        return await self.fetch(schema, [id_of(row) for row in found])

    def can_list_newest(self, schema: Schema, collection: str) -> bool:
        return True

    async def newest(self, schema: Schema, collection: str, count: int) -> Newest:
        page = await self._top(schema, collection, "sys.updatedAt", count, ALL_LOCALES)
        contents = await self._contents(schema, page.rows)
        return newest_in_order(contents, exhausted=len(page.rows) >= page.total)

    def can_list_newest_by(self, schema: Schema, collection: str, field: str) -> bool:
        locales = _locales_of(schema, collection, field, "Date")
        return _is_creation(schema, collection, field) or 0 < len(locales) <= MAX_SEARCHED_LOCALES

    async def newest_by(self, schema: Schema, collection: str, field: str, count: int) -> Newest:
        if _is_creation(schema, collection, field):
            page = await self._top(schema, collection, "sys.createdAt", count, ALL_LOCALES)
            contents = await self._contents(schema, page.rows)
            return newest_in_order(contents, exhausted=len(page.rows) >= page.total, field=field)
        # Neither the place of missing values is documented, nor the order under `locale=*`.
        path = f"fields.{field}"
        dated = (f"{path}[exists]", "true")
        pages = await together(
            self._top(schema, collection, path, count, [dated, ("locale", each)])
            for each in _locales_of(schema, collection, field, "Date")
        )
        contents = await self.fetch(schema, [id_of(row) for page in pages for row in page.rows])
        return Newest(contents, max(_horizon(page, field) for page in pages))

    def can_catch_up(self, schema: Schema) -> bool:
        return True

    async def start_cursor(self, schema: Schema) -> Any:
        return await self._changes.start()

    async def catch_up(self, schema: Schema, held: Held, cursor: Any) -> Delta:
        delta = await self._changes.since(schema, held, cursor)
        # Contentful's own API also shows assets that no entry uses.
        if delta.unaccounted or any(each.startswith("Asset:") for each in delta.mentions):
            return delta._replace(touched=list(held))
        return delta

    def check_cost(self, schema: Schema, sizes: Mapping[str, int]) -> CheckCost:
        # How many assets there are is not known, so their list counts as full.
        entries = min(sum(sizes.values()), REMEMBERED_ROWS)
        return CheckCost(len(PATHS), bare_rows=entries + REMEMBERED_ROWS)

    async def diagnose(self, schema: Schema) -> list[Finding]:
        locales = Model(schema).fallbacks
        fix = (
            f"correct sources.{self.settings.name}.languages; its locales are {', '.join(locales)}"
        )
        findings = [
            Finding(f"has no locale {code}", fix)
            for code in schema.languages
            if code not in locales
        ]
        if not Model(schema).has_tag_names:
            fix = "let the proxy reach /tags; until then, types that use tags cannot be read"
            findings.append(Finding("does not give its list of tags", fix, is_failure=False))
        return findings

    def advice_on(self, error: UpstreamError) -> str | None:
        key = f"sources.{self.settings.name}"
        if error.vendor_status == 401:
            api = "Preview" if self.settings.preview else "Delivery"
            return (
                f"set {key}.token to the space's Content {api} API token; "
                "a space with EU data residency also needs base_url"
            )
        if error.vendor_status == 404:
            return (
                f"check {key}.space_id and {key}.environment, "
                "and that the API key has been given access to that environment"
            )
        return None

    def is_authentic(self, webhook: Webhook, secret: str) -> bool:
        return webhooks.is_signed(webhook, secret) or super().is_authentic(webhook, secret)

    def ignores(self, webhook: Webhook) -> bool:
        return webhooks.is_irrelevant(webhook, self.settings)

    async def read_webhook(self, webhook: Webhook, schema: Schema | None) -> Change:
        return webhooks.change_of(webhook, self.settings, schema)

    async def undelivered(self, awaited: Sequence[Revision]) -> list[Revision]:
        return await webhooks.undelivered(self._api, awaited)

    async def _listed(self, schema: Schema, of: VendorList, place: Place) -> Rows:
        key = "sys.contentType.sys.id[in]" if of.collections[1:] else "content_type"
        shown = SYS_ONLY if of.is_bare else ALL_LOCALES
        params = [(key, ",".join(of.collections)), *uncached(), *shown, *OLDEST_FIRST]
        has_assets = any(map(Model(schema).can_show_assets, of.collections))
        if has_assets and place.size >= MIN_SIZE_TO_INCLUDE and not of.is_bare:
            # This saves a call for every 300 assets. Linked entries come too, and may not fit.
            with suppress(BodyTooLarge):
                return await self._api.page("/entries", params, place.size, place.skip, include=1)
        return await self._api.page("/entries", params, place.size, place.skip)

    async def _top(
        self, schema: Schema, collection: str, path: str, count: int, params: Params
    ) -> Rows:
        params = [("content_type", collection), ("order", f"-{path},sys.id"), *uncached(), *params]
        with _of_known_types(schema, [collection]):
            return await self._api.up_to("/entries", params, min(count, MAX_LIMIT))

    async def _all(self, schema: Schema, params: Params, most: int = MAX_LIMIT) -> list[Content]:
        rows = await self._api.rows("/entries", [*params, *ALL_LOCALES], most)
        return await self._contents(schema, rows)

    async def _contents(
        self, schema: Schema, rows: list[Json], includes: Json | None = None
    ) -> list[Content]:
        # A row with no type goes on, to be counted as malformed.
        entries = [row for row in rows if not type_of(row) or self.settings.serves(type_of(row))]
        links = {link async for entry in paced(entries) for link in copied_links(entry)}
        targets = {Link("Entry", id_of(row)).mention: row for row in rows}
        for kind, path in PATHS.items():
            targets |= {Link(kind, id_of(row)).mention: row for row in dig(includes, kind) or ()}
            wanted = [
                each.id for each in links if each.kind == kind and each.mention not in targets
            ]
            try:
                found = await self._api.by_id(path, wanted, ALL_LOCALES)
            except UpstreamError as error:
                if kind != "Asset" or not error.may_be_one_type:
                    raise
                found = await self._included_assets(entries, wanted, error)
            targets |= {Link(kind, key).mention: row for key, row in found.items()}
        reader = EntryReader(self.settings, schema, targets)
        return await self.convert_each(entries, reader.content, self._identity)

    async def _included_assets(
        self, entries: list[Json], wanted: list[str], cause: UpstreamError
    ) -> dict[str, Json]:
        """For when `/assets` fails. They come with the entries that link to them too."""
        missing = {Link("Asset", each).mention for each in wanted}
        linking = (e for e in entries if any(each.mention in missing for each in copied_links(e)))
        pages = await together(
            self._api.page("/entries", [*batch, *ALL_LOCALES], count, include=1)
            for batch, count in id_filters(map(id_of, linking))
        )
        bodies = [page.reply.json for page in pages]
        found = {id_of(row): row for b in bodies for row in dig(b, "includes", "Asset") or ()}
        errors = (dig(each, "details") for body in bodies for each in body.get("errors") or ())
        unpublished = {dig(each, "id") for each in errors if dig(each, "linkType") == "Asset"}
        if set(wanted) - found.keys() - unpublished:
            raise cause
        return found

    def _identity(self, entry: Json) -> tuple[str, str]:
        return self.our_id(entry["sys"]["id"]), entry["sys"]["contentType"]["sys"]["id"]


@contextmanager
def _of_known_types(schema: Schema, names: Sequence[str]) -> Iterator[None]:
    """Only discovery can tell that a type is gone. While it lists the type, reading it fails."""
    try:
        yield
    except UnknownType:
        schema.report_unknown(f"the removal of {', '.join(names)}")
        raise


def _is_creation(schema: Schema, collection: str, name: str) -> bool:
    return name == shapes.free_name(CREATED, Model(schema).fields(collection))


def _horizon(page: Rows, field: str) -> str:
    """No row after a page in one locale has a later date, whatever its zone.

    Dates are stored as entered, and may be ordered as text or as instants. This holds for both.
    """
    if len(page.rows) >= page.total:
        return EVERY_DATE
    texts = [shapes.text_of(dig(row, "fields", field)) for row in page.rows]
    if not (runs_latest_first(texts) or runs_latest_first(map(normalise_instant, texts))):
        return NEVER
    text = texts[-1]
    instant, on_the_clock = parse_instant(text), parse_instant(_ZONE.sub("", text))
    with suppress(OverflowError):
        if instant and on_the_clock:
            return format_instant(max(instant, on_the_clock + LATEST_ZONE))
    return NEVER


def _locales_of(schema: Schema, collection: str, name: str, holds: str) -> list[str]:
    """The locales that a field's values can come from. None, unless it has one value of `holds`."""
    model = Model(schema)
    field = model.fields(collection).get(name)
    if field is None or field.holds != holds or field.is_list:
        return []
    chains = (model.chain(each, is_localized=field.is_localized) for each in schema.languages)
    return sorted({code for chain in chains for code in chain if code in model.fallbacks})
