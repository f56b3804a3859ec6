"""The ids that one pushed-down query returned, for a collection that is cold or too large."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import orjson

from proxy.cache import trace
from proxy.cache.contents import Contents, briefly
from proxy.cache.context import Context
from proxy.cache.schemas import Schemas
from proxy.cache.shelf import Entry
from proxy.cache.table import Bounded, Table


class Page(NamedTuple):
    ids: list[str]
    horizon: str | None = None
    """For a page of the newest contents: see `Newest.horizon`."""


class Pages(Table[Page]):
    kind = "page"

    def __init__(self, context: Context, schemas: Schemas, contents: Contents) -> None:
        max_bytes = context.settings.cache.entry_bytes // 4
        super().__init__(context, Bounded(max_bytes, lambda page: 400 + 100 * len(page.ids)))
        self._schemas = schemas
        self._contents = contents

    async def search(self, collection: str, field: str, value: str) -> Page:
        return await self._get([collection, "search", field, value])

    async def newest(self, collection: str, count: int) -> Page:
        return await self._get([collection, "newest", count])

    def needs(self, key: str, value: Page | None) -> int:
        return self.journal.page_needs(orjson.loads(key)[0])

    def seconds_in_redis(self, values: Iterable[Page]) -> float:
        return briefly(self.context)

    async def fetch(self, keys: Sequence[str], version: int) -> Mapping[str, Page]:
        [key] = keys
        collection, method, *arguments = orjson.loads(key)
        adapter, schema = self.context.adapter, await self._schemas.for_fetching()
        if not schema.has_type(collection):
            return {key: Page([])}
        if method == "search":
            contents, horizon = await adapter.search(schema, collection, *arguments), None
        else:
            contents, horizon = await adapter.newest(schema, collection, *arguments)
        by_id = {each.id: each for each in contents if self.context.source.serves(each.type)}
        await self._contents.store(by_id, version)
        return {key: Page(list(by_id), horizon)}

    async def encode(self, value: Page) -> bytes:
        return orjson.dumps(list(value))

    async def decode(self, key: str, stored: Entry[bytes]) -> Entry[Page]:
        return stored.holding(Page(*orjson.loads(stored.value)))

    async def _get(self, request: list[str | int]) -> Page:
        trace.current().beyond_collections = True
        key = orjson.dumps(request).decode()
        return (await self.read([key]))[key].value
