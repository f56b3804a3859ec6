"""Kontent.ai's Delivery API: which calls to make. `api` makes them, and `items` converts them.

The API answers in one language a call, so a content is put together from one variant a language.
Everything but "newest" reads contents from the feed, which the 2,000-item cap on a response does
not touch. `feeds` keeps the place in a list.
"""

import base64
import hashlib
import hmac
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

from proxy.core.change import UNNAMED, Change, merge
from proxy.core.content import Content, Json
from proxy.core.dates import normalise_instant
from proxy.core.errors import UpstreamError
from proxy.core.query import Bookkeeping, Names
from proxy.sources.adapter import (
    NEVER,
    UNEXPECTED_SHAPE,
    Adapter,
    Newest,
    Webhook,
    latest_date,
    same_secret,
)
from proxy.sources.batching import gathered, halving, together
from proxy.sources.catch_up import CheckCost, Delta, Held
from proxy.sources.kontent.api import Api
from proxy.sources.kontent.events import read_notification
from proxy.sources.kontent.feeds import UNLISTED, Feed, FeedPage, Feeds
from proxy.sources.kontent.items import (
    SYSTEM_FIELDS,
    SYSTEM_PREFIX,
    ItemReader,
    Variant,
    codename_of,
    describe_type,
)
from proxy.sources.kontent.native import KontentNative
from proxy.sources.kontent.settings import KontentSettings
from proxy.sources.kontent.sync import SyncFeed
from proxy.sources.lists import ListPage, Place, VendorList
from proxy.sources.order import runs_latest_first
from proxy.sources.paging import unless_a_row_fails
from proxy.sources.parsing import parse_json
from proxy.sources.schema import Schema
from proxy.sources.upstream import BodyTooLarge, Params

# The vendor picks the size of a page of the feed. Smaller ones are listed by name, then fetched.
FEED_SIZE = 1000
PAGE_SIZES = (FEED_SIZE, 100, 10, 1)
# The horizon of a list that has ended, but had only the items with a date.
EVERY_DATE = "0001-01-01T00:00:00.000Z"

_CODENAME = re.compile(r"[a-z_][a-z0-9_]{0,199}")
_BY_CODENAME = ("order", "system.codename[asc]")
# Naming an element that no type has leaves only `system`.
_NO_ELEMENTS: Params = [("elements", "_"), ("depth", 0)]
# What a list adds to the URL of its types: the last codename, the order and the paging.
_PAGING_ROOM = 320


class Kontent(Adapter[KontentSettings]):
    settings_class = KontentSettings
    native_api = KontentNative
    webhook_set_up = "webhook_secret must be the secret that Kontent.ai shows for it"
    crawls_together = True
    has_complete_feed = True
    bookkeeping = Bookkeeping(
        paths=("*__links*.*", "*__images*.*"), appended=SYSTEM_FIELDS, custom_fields=("*",)
    )

    @cached_property
    def _api(self) -> Api:
        return Api(self.settings, self.upstream)

    async def discover(self) -> Schema:
        types = self.expect_list((await self._api.get("/types")).json["types"])
        return Schema(
            await self._api.languages(),
            [
                describe_type(each)
                for each in types
                if self.settings.serves(each["system"]["codename"])
            ],
            lists_every_field=True,
            notes={
                "type_ids": {each["system"]["codename"]: each["system"]["id"] for each in types}
            },
        )

    def lists(self, schema: Schema, collections: Sequence[str], *, bare: bool) -> list[VendorList]:
        groups = [list(collections)]
        if schema.notes["type_ids"].keys() - collections:
            groups = list(
                self._api.batches(schema.languages, "system.type[in]", collections, _PAGING_ROOM)
            )
        return [VendorList(tuple(names), PAGE_SIZES, is_bare=bare) for names in groups if names]

    async def list_page(self, schema: Schema, of: VendorList, place: Place) -> ListPage:
        types = _type_filter(schema, of.collections)
        feeds, skip = place.token, place.skip
        if feeds is None:
            skip %= FEED_SIZE
            feeds = await self._feeds_from(schema, types, place.skip - skip)
        if of.is_bare or skip or place.size < FEED_SIZE:
            listed = await together(
                self._names(feed, types, skip, place.size) for feed in feeds.unfinished
            )
            feeds, dates, variants = feeds.after_names(listed, skip, place.size)
            if any(name.endswith(UNLISTED) for name in dates):
                raise self.failure("fails to list one of its items")
            if of.is_bare:
                stamps = {self.our_id(name): date for name, date in dates.items()}
                return ListPage(list(dates), feeds.is_done, stamps=stamps, token=feeds)
            keys, contents = list(dates), await self.fetch(schema, list(dates))
        else:
            pages = await together(self._next_page(feed, types) for feed in feeds.unfinished)
            feeds, keys, variants = await feeds.after_pages(pages)
            contents = []
        contents += await self._contents(schema, variants)
        return ListPage(keys, feeds.is_done, contents, token=feeds)

    async def count(self, schema: Schema, of: VendorList) -> int | None:
        """In the first language, so items that are only in others are not counted."""
        types = _type_filter(schema, of.collections)
        params = [*types, *_NO_ELEMENTS, ("limit", 1), ("includeTotalCount", "true")]
        # The feed says where it ends, so it can be read without this.
        with suppress(UpstreamError, *UNEXPECTED_SHAPE):
            body = await self._items(schema.languages[0], params)
            return int(body["pagination"]["total_count"])
        return None

    def listed_stamp(self, content: Content) -> str:
        return latest_date(content, None) or ""

    async def fetch(self, schema: Schema, vendor_ids: Sequence[str]) -> list[Content]:
        key = "system.codename[in]"

        async def read(language: str, codenames: Sequence[str]) -> list[Variant]:
            params = [(key, ",".join(codenames))]
            return await self._variants(language, params, can_shrink=len(codenames) > 1)

        variants = await gathered(
            halving(partial(read, language), batch)
            for batch in self._api.batches(schema.languages, key, vendor_ids)
            for language in schema.languages
        )
        return await self._contents(schema, variants)

    def accepts(self, vendor_id: str) -> bool:
        return bool(_CODENAME.fullmatch(vendor_id))

    def can_search(self, schema: Schema, collection: str, field: str, languages: Names) -> bool:
        is_text = schema.field_type(collection, field) == "short-text"
        return is_text and not field.startswith(SYSTEM_PREFIX)

    async def search(
        self, schema: Schema, collection: str, field: str, value: str
    ) -> list[Content]:
        match = [("system.type", collection), (f"elements.{field}[eq]", value)]
        variants = await gathered(self._variants(each, match) for each in schema.languages)
        return await self._completed(schema, variants)

    def can_list_newest(self, schema: Schema, collection: str) -> bool:
        return True

    async def newest(self, schema: Schema, collection: str, count: int) -> Newest:
        def modified(item: Json) -> str | None:
            return normalise_instant(item["system"].get("last_modified"))

        order = [("order", "system.last_modified[desc]")]
        return await self._top(schema, collection, order, count, modified)

    def can_list_newest_by(self, schema: Schema, collection: str, field: str) -> bool:
        return schema.field_type(collection, field) == "date-time"

    async def newest_by(self, schema: Schema, collection: str, field: str, count: int) -> Newest:
        def end_of_its_second(item: Json) -> str | None:
            """Dates are in UTC and compare as text, which is wrong only within a second."""
            instant = normalise_instant(item["elements"][field]["value"])
            return instant and f"{instant.partition('.')[0]}.999Z"

        # Where an empty value sorts is not documented.
        order = [(f"elements.{field}[nempty]", ""), ("order", f"elements.{field}[desc]")]
        contents, horizon = await self._top(schema, collection, order, count, end_of_its_second)
        return Newest(contents, horizon or EVERY_DATE)

    def can_catch_up(self, schema: Schema) -> bool:
        return True

    async def start_cursor(self, schema: Schema) -> str:
        return await SyncFeed(self.settings, self.upstream, self._api.headers).start()

    async def catch_up(self, schema: Schema, held: Held, cursor: Any) -> Delta:
        feed = SyncFeed(self.settings, self.upstream, self._api.headers)
        try:
            delta = await feed.since(schema, held, cursor)
        except UpstreamError as error:
            # If the Sync API alone fails, reading the items again still finds every edit.
            if not (error.may_be_one_type and await self._lists_items(schema)):
                raise
            delta = Delta(unaccounted=list(held), cursor=cursor)
        # Kontent.ai's own API also shows other languages, and a preview's archived items.
        is_part = self.settings.languages or self.settings.preview
        if is_part and (delta.ids or delta.unaccounted):
            return delta._replace(touched=list(held))
        return delta

    def check_cost(self, schema: Schema, sizes: Mapping[str, int]) -> CheckCost:
        return CheckCost(1)

    def is_authentic(self, webhook: Webhook, secret: str) -> bool:
        digest = hmac.digest(secret.encode(), webhook.body, hashlib.sha256)
        offered = webhook.headers.get("X-Kontent-ai-Signature", "")
        return same_secret(offered, base64.b64encode(digest).decode())

    async def read_webhook(self, webhook: Webhook, schema: Schema | None) -> Change:
        languages = schema.languages if schema else self.settings.languages or ()
        notifications = self.expect_list(parse_json(webhook.body)["notifications"])
        if not notifications:
            return UNNAMED
        return merge(read_notification(self.settings, languages, each) for each in notifications)

    async def _items(self, language: str, params: Params) -> Json:
        body = await self._api.items(language, params)
        self.expect_list(body["items"])
        return body

    async def _lists_items(self, schema: Schema) -> bool:
        with suppress(UpstreamError, *UNEXPECTED_SHAPE):
            await self.on_trial()._items(schema.languages[0], [*_NO_ELEMENTS, ("limit", 1)])
            return True
        return False

    async def _top(
        self,
        schema: Schema,
        collection: str,
        order: Params,
        count: int,
        date_of: Callable[[Json], str | None],
    ) -> Newest:
        params = [("system.type", collection), *order, ("depth", 0), ("limit", count)]
        try:
            bodies = await together(self._items(each, params) for each in schema.languages)
        except BodyTooLarge:
            return Newest([], NEVER)
        variants, cuts = list[Variant](), list[str]()
        for language, body in zip(schema.languages, bodies, strict=True):
            variants += self._read_variants(language, body)
            if len(body["items"]) >= count:
                cuts.append(NEVER)
                with suppress(*UNEXPECTED_SHAPE):
                    dates = list(map(date_of, body["items"]))
                    cuts[-1] = (dates[-1] if runs_latest_first(dates) else None) or NEVER
        return Newest(await self._completed(schema, variants), max(cuts, default=None))

    async def _feeds_from(self, schema: Schema, types: Params, row: int) -> Feeds:
        """Rows of several languages have no common numbering, so those start at the first."""
        after = None
        if row and len(schema.languages) == 1:
            params = [*types, _BY_CODENAME, *_NO_ELEMENTS, ("skip", row - 1), ("limit", 1)]
            for item in (await self._items(schema.languages[0], params))["items"]:
                after = item["system"]["codename"]
        return Feeds.starting(schema.languages, after)

    async def _names(
        self, feed: Feed, types: Params, skip: int, size: int
    ) -> list[tuple[str, str]]:
        """The codenames and update times of a language's next `skip + size` items."""
        params = [*types, *_after(feed.last), _BY_CODENAME, *_NO_ELEMENTS]
        try:
            return _dated_names(await self._items(feed.language, [*params, ("limit", skip + size)]))
        except UpstreamError as error:
            if not (skip and size == 1 and error.may_be_one_row):
                raise
        # Even the name of a skipped item may fail, and its place differs between languages.
        rows: list[tuple[str, str]] = []
        for row in range(skip + 1):
            alone = [*params, ("skip", row), ("limit", 1)]
            if body := await unless_a_row_fails(self.on_trial()._items(feed.language, alone)):
                rows += _dated_names(body)
            else:
                rows.append(((rows[-1][0] if rows else "") + UNLISTED, ""))
        return rows

    async def _next_page(self, feed: Feed, types: Params) -> FeedPage:
        params = [_BY_CODENAME, *_after(feed.start), *types]
        try:
            page = await self._feed_page(feed.language, params, feed.continuation)
        except UpstreamError as error:
            if not (feed.continuation and error.vendor_status == 400):
                raise
            # A continuation may not outlast an outage.
            return await self._next_page(Feed(feed.language, feed.last, feed.last), types)
        return page._replace(start=feed.start)

    async def _feed_page(
        self, language: str, params: Params, continuation: str | None, *, can_shrink: bool = False
    ) -> FeedPage:
        reply = await self._api.feed(language, params, continuation, can_shrink=can_shrink)
        following = reply.headers.get("X-Continuation") or None
        if following and following == continuation:
            raise self.failure("repeats one page of its feed")
        return FeedPage(self._read_variants(language, reply.json), following)

    async def _variants(
        self, language: str, params: Params, *, can_shrink: bool = False
    ) -> list[Variant]:
        variants, continuation = list[Variant](), None
        while True:
            page = await self._feed_page(language, params, continuation, can_shrink=can_shrink)
            variants += page.variants
            if not (continuation := page.continuation):
                return variants

    def _read_variants(self, language: str, body: Json) -> list[Variant]:
        variants, linked = [], body.get("modular_content") or {}
        for item in self.expect_list(body["items"]):
            try:
                variants.append(Variant(codename_of(item["system"]), language, item, linked))
            except UNEXPECTED_SHAPE as error:
                self.report_malformed(item, error)
        return variants

    async def _completed(self, schema: Schema, variants: list[Variant]) -> list[Content]:
        """A filter may find an item in only some languages; fetch those items whole."""
        whole, incomplete = _split_whole(variants, schema)
        refetched = await self.fetch(schema, list(_by_codename(incomplete)))
        return await self._contents(schema, whole) + refetched

    async def _contents(self, schema: Schema, variants: list[Variant]) -> list[Content]:
        reader = ItemReader(self.settings, schema)
        in_order = (
            [group[language] for language in schema.languages if language in group]
            for group in _by_codename(variants).values()
        )
        return await self.convert_each(in_order, reader.content, self._identity)

    def _identity(self, variants: list[Variant]) -> tuple[str, str]:
        return self.our_id(variants[0].codename), variants[0].item["system"]["type"]


def _type_filter(schema: Schema, names: Sequence[str]) -> Params:
    if len(names) == 1:
        return [("system.type", names[0])]
    is_every_type = not schema.notes["type_ids"].keys() - names
    return [] if is_every_type else [("system.type[in]", ",".join(names))]


def _dated_names(body: Json) -> list[tuple[str, str]]:
    return [
        (str(system["codename"]), normalise_instant(system.get("last_modified")) or "")
        for system in (item["system"] for item in body["items"])
    ]


def _after(codename: str | None) -> Params:
    return [("system.codename[gt]", codename)] if codename else []


def _by_codename(variants: list[Variant]) -> dict[str, dict[str, Variant]]:
    groups: dict[str, dict[str, Variant]] = defaultdict(dict)
    for variant in variants:
        groups[variant.codename][variant.language] = variant
    return groups


def _split_whole(variants: list[Variant], schema: Schema) -> tuple[list[Variant], list[Variant]]:
    """The variants of items that are there in every language, and the rest."""
    whole: list[Variant] = []
    incomplete: list[Variant] = []
    for group in _by_codename(variants).values():
        (whole if len(group) == len(schema.languages) else incomplete).extend(group.values())
    return whole, incomplete
