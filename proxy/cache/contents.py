"""Single contents by id. That one does not exist is cached too, as None."""

from collections.abc import Iterable, Mapping, Sequence

from proxy.cache.context import Context
from proxy.cache.schemas import Schemas
from proxy.cache.shelf import Entry
from proxy.cache.table import Bounded, Table
from proxy.core.content import Content
from proxy.core.ids import decode_id

# Clients choose the keys of absences and pages, so those do not stay in Redis for a day.
BRIEF_GRACE = 3600


class Contents(Table[Content | None]):
    kind = "content"

    def __init__(self, context: Context, schemas: Schemas) -> None:
        max_bytes = context.settings.cache.entry_bytes
        super().__init__(context, Bounded(max_bytes, lambda each: len(each.json) if each else 400))
        self._schemas = schemas
        self.fetches = 0

    def vendor_id(self, content_id: str) -> str | None:
        """None for an id that cannot be this source's."""
        vendor_id = decode_id(self.context.source.prefix, content_id)
        return vendor_id if vendor_id and self.context.adapter.accepts(vendor_id) else None

    def needs(self, key: str, value: Content | None) -> int:
        return self.journal.content_needs(key, value)

    def stale_copy(self, key: str) -> Entry[Content | None] | None:
        entry, removed_at = self.copy(key), self.journal.removed_at(key)
        # With no copy, a removal is an answer as long as it is the last thing heard.
        if removed_at > (entry.version if entry else max(self.needs(key, None) - 1, 0)):
            return Entry(None, 0, 0)
        return entry

    def seconds_in_redis(self, values: Iterable[Content | None]) -> float:
        return self.context.lifetime if any(values) else briefly(self.context)

    async def fetch(self, keys: Sequence[str], version: int) -> Mapping[str, Content | None]:
        self.fetches += 1
        schema = await self._schemas.for_fetching()
        vendor_ids = [each for key in keys if (each := self.vendor_id(key))]
        fetched = await self.context.adapter.fetch(schema, vendor_ids) if vendor_ids else []
        found = {
            each.id: each
            for each in fetched
            if schema.has_type(each.type) and self.context.source.serves(each.type)
        }
        return {key: found.get(key) for key in keys}

    async def encode(self, value: Content | None) -> bytes:
        return value.pack() if value else b""

    async def decode(self, key: str, stored: Entry[bytes]) -> Entry[Content | None]:
        source = self.context.source.name
        return stored.holding(Content.unpack(source, stored.value) if stored.value else None)


def briefly(context: Context) -> float:
    return min(context.lifetime, context.ttl + BRIEF_GRACE)
