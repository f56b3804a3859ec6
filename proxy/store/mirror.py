"""The parts of one source's mirror, put together."""

from dataclasses import replace

from proxy import clock
from proxy.config.settings import Settings, SourceSettings
from proxy.core.content import Content
from proxy.core.errors import ProxyError
from proxy.sources.schema import Schema
from proxy.store.collections import Collections
from proxy.store.entries import Ages, Entry, EntryCache, Kind, bounded
from proxy.store.journal import Journal
from proxy.store.states import States
from proxy.store.stream import Stream
from proxy.store.values import SCHEMA_KEY, Discovery, IdPage, PushdownKey


class Mirror:
    def __init__(self, settings: Settings, source: SourceSettings) -> None:
        self.stream = Stream()
        self.journal = journal = Journal(self.stream)
        ttl = settings.ttl_of(source)
        self.ages = ages = Ages(ttl, ttl + settings.cache.stale_if_error)
        # A poll compares whole collections, so what is outside them must expire as often.
        unpolled = ages._replace(ttl=min(ttl, source.poll_seconds or ttl))
        room = settings.cache.entry_bytes

        self.schemas: EntryCache[Discovery] = EntryCache(
            Kind.SCHEMA, {}, lambda *_: journal.schema_needs(), ages, self._schema_replaced
        )
        self.contents: EntryCache[Content | None] = EntryCache(
            Kind.CONTENT, bounded(room, _content_size), journal.content_needs, unpolled
        )
        """Outside collections. That one does not exist is held too, as None."""
        self.patches = replace(self.contents, needs=journal.patch_needs, ages=ages)
        """The same entries, as a collection that is being patched judges them."""
        self.pages: EntryCache[IdPage] = EntryCache(
            Kind.PAGE,
            bounded(room // 4, _page_size),
            lambda key, _: journal.page_needs(PushdownKey.parse(key).collection),
            unpolled,
        )
        self.states = States(source.name, self.stream)
        self.collections = Collections(journal, self.stream, self.states, ages)
        self.schema_doubted_since: float | None = None
        """Set while discovery misses types that may only be out of sight."""
        self._failed_discovery: tuple[ProxyError, float] | None = None
        self._settled_at = -1

    @property
    def last_schema(self) -> Schema | None:
        """Current or not."""
        entry = self.schemas.held.get(SCHEMA_KEY)
        return entry.value.schema if entry else None

    @property
    def undiscovered(self) -> dict[str, str]:
        return self.last_schema.undiscovered if self.last_schema else {}

    @property
    def incomplete(self) -> str | None:
        return self.last_schema.incomplete if self.last_schema else None

    @property
    def own_discovery(self) -> Discovery | None:
        """The same, if this release's adapter made it, and so can work with it."""
        entry = self.schemas.held.get(SCHEMA_KEY)
        return entry.value if entry and not entry.is_inherited else None

    @property
    def failed_discovery(self) -> tuple[ProxyError, float] | None:
        """The error and its time, unless some process has read the schema since."""
        failed, entry = self._failed_discovery, self.schemas.held.get(SCHEMA_KEY)
        return None if failed and entry and entry.fetched_at > failed[1] else failed

    def note_discovery(self, error: ProxyError | None) -> None:
        self._failed_discovery = (error, clock.now()) if error else None

    def mark_all_inherited(self) -> None:
        """It is all still served, and fetched again when it is next read."""
        tables = (self.schemas.held, self.contents.held, self.pages.held, self.collections.held)
        for table in tables:
            for entry in table.values():
                entry.is_inherited = True
        self.stream.add(None, 0)

    def is_settled(self) -> bool:
        """Whether all that was announced has been applied, so that the stream tells all."""
        if self._settled_at != self.stream.position:
            journal, schema = self.journal, self.schemas.held.get(SCHEMA_KEY)
            if schema is None or schema.version < journal.schema_needs():
                return False
            for replica in self.collections.held.values():
                if replica.value and self.collections.lacks_changes(replica):
                    return False
            self._settled_at = self.stream.position
        return True

    def stale_content(self, content_id: str) -> Entry[Content | None] | None:
        """What may be served of a content that cannot be fetched."""
        removals = self.journal.removals
        if entry := self.contents.servable(content_id):
            return entry.holding(removals.remains_of(entry.value, entry.version))
        # With no copy, a removal is an answer as long as it is the last thing heard.
        return Entry(None, 0, 0) if self.is_removed(content_id) else None

    def is_schema_due(self) -> bool:
        return self.schemas.ages.is_expired(self.schemas.held[SCHEMA_KEY].fetched_at)

    def is_removed(self, content_id: str) -> bool:
        last_heard = max(1, self.contents.needs(content_id, None))
        return self.journal.removals.removed_at(content_id) >= last_heard

    def old_copy(self, content_id: str) -> Content | None:
        """From a collection or from outside them, less what was named as removed."""
        for replica in self.collections.held.values():
            if content := replica.contents.get(content_id):
                return self.journal.removals.remains_of(content, replica.version)
        entry = self.stale_content(content_id)
        return entry.value if entry else None

    def fresh_until(self) -> float:
        """Of all that is loaded, as long as no change is announced."""
        collections, schema = self.collections, self.schemas.held.get(SCHEMA_KEY)
        if schema is None or schema.is_inherited or self.states.left_out:
            return 0
        loaded = (each for each in collections.held.values() if each.value)
        times = [0 if each.is_inherited else collections.fresh_until(each.name) for each in loaded]
        return min([schema.fetched_at + self.schemas.ages.ttl, *times])

    def _schema_replaced(self, old: Discovery, new: Discovery) -> None:
        if old.schema != new.schema:
            self.collections.drop_all_but(new.schema.collections)
            self.stream.add(None, self.journal.version)


def _content_size(content: Content | None) -> int:
    return content.size if content else 400


def _page_size(page: IdPage) -> int:
    return 400 + 100 * len(page.ids)
