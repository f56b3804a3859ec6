"""Whole collections. A change that names items patches one; any other has it crawled again.

A crawl is stamped with the version at its start, and the items named since are then patched in as
for any other copy. So a crawl lands, and is right, however often editors publish during it.

Redis holds a listing of ids and revisions; the contents are under their own keys. The value is None
for a collection over the size limit.
"""

import asyncio
from collections.abc import Collection as Keys
from collections.abc import Mapping, Sequence

import orjson

from proxy import clock
from proxy.cache import trace
from proxy.cache.contents import Contents
from proxy.cache.context import Context
from proxy.cache.journal import MAX_RECORDS
from proxy.cache.patches import Patches
from proxy.cache.schemas import Schemas
from proxy.cache.shelf import KEYS_A_COMMAND, Entry
from proxy.cache.table import Table
from proxy.core.collection import Collection
from proxy.core.content import Content
from proxy.core.errors import UpstreamError
from proxy.core.pacing import in_steps
from proxy.sources.schema import belongs_in

# A new copy that differs in more than this replaces the old one whole, indexes and all.
MAX_PATCH = 1000
# A listing with more contents evicted from under it is given up for a crawl.
MAX_GAPS = 20


class Collections(Table[Collection | None]):
    kind = "collection"

    def __init__(
        self, context: Context, schemas: Schemas, contents: Contents, patches: Patches
    ) -> None:
        super().__init__(context, {})
        self._schemas = schemas
        self._contents = contents
        self._listed_at: dict[str, int] = {}
        self._adopting = asyncio.Lock()
        self._patches = patches

    def loaded(self) -> dict[str, Collection]:
        """Those in this process, current or not."""
        return {name: entry.value for name, entry in self.held.items() if entry.value}

    def drop_all_but(self, names: Keys[str]) -> None:
        for name in self.held.keys() - names:
            del self.held[name]

    async def get(self, name: str, only: Keys[str] | None = None) -> Collection | None:
        """With `only`, the caller will read just those ids, and waits for no other's patch."""
        arrival = self.journal.version
        try:
            while True:
                entry = self.ready(name)
                if entry is None:
                    entry = (await self.current([name], lambda _: bool(self.copy(name))))[name]
                    entry = self.held.setdefault(name, entry)
                if entry.value is None or entry.version >= arrival:
                    return entry.value
                if await self._patch(name, entry, entry.value, only):
                    return entry.value
        except UpstreamError:
            if (entry := self.copy(name)) is None:
                raise
            if entry.value:
                removed = dict.fromkeys(self.journal.removed_since(entry.version))
                self._apply(name, entry.value, removed)
            trace.current().stale.add(self.context.source.name)
            trace.current().outdated = True
            return entry.value

    def are_up_to_date(self) -> bool:
        """Whether every change so far is patched or crawled in, so that the patches tell all."""
        latest = self.journal.version
        return self._schemas.is_up_to_date and all(
            entry.version >= latest for entry in self.held.values() if entry.value
        )

    async def is_at_hand(self, name: str) -> bool:
        """Whether the process or Redis has a copy, if only one to bring up to date."""
        if not self.copy(name):
            await self.recall([name])
        return bool(self.copy(name))

    async def renewed(self, name: str) -> None:
        """Wait, however long, for a copy that is current and within its TTL."""
        entry = (await self.current([name]))[name]
        if self._is_expired(entry):
            await self._renewed([name], has_copy=False)

    def load_behind(self, name: str) -> None:
        if not self.copy(name):
            self.renew_behind([name])

    async def relist_if_behind(self, name: str) -> None:
        """Keep the listing within reach of the capped log, for processes yet to start."""
        entry = self.held.get(name)
        if entry and len(self.journal.since(self._listed_at.get(name, 0))) > MAX_RECORDS // 4:
            self._listed_at[name] = entry.version
            await self.save({name: entry.value}, entry.version, entry.fetched_at)

    def needs(self, key: str, value: Collection | None) -> int:
        # No edit is worth a crawl up to the limit, only to learn that it is still too large.
        return 0 if value is None else self.journal.collection_needs(key)

    def generation(self, key: str) -> int:
        """One crawl at a time, or steady publishing would start them faster than they end."""
        return 0

    async def fetch(self, keys: Sequence[str], version: int) -> Mapping[str, Collection | None]:
        [name] = keys
        schema, source = await self._schemas.for_fetching(), self.context.source
        crawled, old = Collection(), self._held_contents(name)
        if not schema.has_type(name):
            return {name: crawled}
        seen, rows = set[str](), 0
        async for page in self.context.adapter.crawl(schema, name):
            seen.update(content.id for content in page)
            rows += len(page) or 10
            if rows > 10 * (len(seen) + 1000):
                raise self.context.adapter.failure("keeps giving pages with nothing new in them")
            async for step in in_steps(page):
                for content in step:
                    if source.serves(content.type) and belongs_in(name, content.type):
                        # Reusing what is unchanged keeps its templates, and halves the memory.
                        unchanged = content.same_as(old.get(content.id))
                        crawled.put(content.id, old[content.id] if unchanged else content)
            if len(crawled.contents) > self.context.settings.limits.collection_contents:
                return {name: None}
        return {name: crawled}

    async def store(
        self, values: Mapping[str, Collection | None], version: int
    ) -> dict[str, Entry[Collection | None]]:
        """Redis first: once adopted, a collection is patched, and no longer what `version` says."""
        [(name, crawled)] = values.items()
        entry = Entry(crawled, version, clock.now())
        if crawled is None or await self._contents.save(
            crawled.contents, version, entry.fetched_at
        ):
            await self.save(values, version, entry.fetched_at)
        return {name: await self.adopt(name, entry)}

    async def adopt(self, key: str, entry: Entry[Collection | None]) -> Entry[Collection | None]:
        # One at a time, since comparing large copies suspends.
        async with self._adopting:
            held = self.held.get(key)
            if held and entry.version < self.journal.collection_needs(key) <= held.version:
                return held
            return await self._take_in(key, entry)

    async def _take_in(self, key: str, entry: Entry[Collection | None]) -> Entry[Collection | None]:
        self._listed_at[key] = entry.version
        if (new := entry.value) and (held := self.held.get(key)) and (old := held.value):
            differing = await _differences(old.contents, new.contents)
            # Where the old copy was patched past the new one's start, it holds the later version.
            named = set()
            if held.version > entry.version:
                for each in (old, new):
                    named |= self._outdated(key, each, entry.version)
            if len(differing) <= MAX_PATCH:
                self._apply(key, old, {each: new.contents.get(each) for each in differing - named})
                entry.value = old
            else:
                for content_id in named:
                    new.put(content_id, old.contents.get(content_id))
        replaced = self.held.get(key)
        if replaced and replaced.value is not entry.value:
            self._patches.note_everything()
        self.held[key] = entry
        return entry

    def is_news(self, key: str, stored: Entry[bytes]) -> bool:
        """Patches raise a held copy's version, so a later crawl may well bear a lower one."""
        held = self.held.get(key)
        if held is None:
            return True
        needs = self.journal.collection_needs(key)
        if held.version < needs:
            return stored.version > held.version
        return stored.version >= needs and stored.fetched_at > held.fetched_at

    async def encode(self, value: Collection | None) -> bytes:
        if value is None:
            return b"null"
        revisions = {}
        async for step in in_steps(list(value.contents.values()), 1000):
            revisions.update({content.id: content.revision for content in step})
        return orjson.dumps(revisions)

    async def decode(self, key: str, stored: Entry[bytes]) -> Entry[Collection | None] | None:
        revisions: dict[str, str] | None = orjson.loads(stored.value)
        if revisions is None:
            return stored.holding(None)
        listed, old, gaps = Collection(), self._held_contents(key), []
        async for ids in in_steps(revisions, KEYS_A_COMMAND):
            found: dict[str, Content | None] = {
                each: old[each]
                for each in ids
                if each in old and old[each].revision == revisions[each]
            }
            unheld = [each for each in ids if each not in found]
            for content_id, packed in (
                await self.context.shelf.read(Contents.kind, unheld)
            ).items():
                content = (await self._contents.decode(content_id, packed)).value
                if packed.version >= stored.version or (
                    content and content.revision == revisions[content_id]
                ):
                    found[content_id] = content
            gaps += [each for each in ids if each not in found]
            if len(gaps) > MAX_GAPS:
                return None
            _put_all(listed, key, found)
        try:
            _put_all(listed, key, _values(await self._contents.current(gaps, lambda _: True)))
        except UpstreamError:
            return None
        return stored.holding(listed)

    async def _patch(
        self,
        name: str,
        entry: Entry[Collection | None],
        collection: Collection,
        only: Keys[str] | None,
    ) -> bool:
        """False if a crawl landed meanwhile, or is now needed, and the caller must look again."""
        target = self.journal.version
        if entry.version < self.needs(name, collection):
            return False
        outdated = self._outdated(name, collection, entry.version)
        if outdated and only is not None and outdated.isdisjoint(only):
            return True
        fresh = await self._contents.current(outdated, has_copy=lambda _: True) if outdated else {}
        if self.held.get(name) is not entry:
            return False
        if entry.version < target:
            self._apply(name, collection, _values(fresh))
            entry.version = target
        return True

    def _apply(
        self, name: str, collection: Collection, contents: Mapping[str, Content | None]
    ) -> None:
        before = {each: collection.contents.get(each) for each in contents}
        _put_all(collection, name, contents)
        for content_id, old in before.items():
            self._patches.note(old, collection.contents.get(content_id))

    def _outdated(self, name: str, collection: Collection, version: int) -> set[str]:
        outdated = set()
        for record in self.journal.since(version):
            outdated |= collection.mentioning(record.change.mentions)
            for item in record.change.items:
                if (
                    item.type is None
                    or belongs_in(name, item.type)
                    or item.id in collection.contents
                ):
                    outdated.add(item.id)
        return outdated

    def _held_contents(self, name: str) -> Mapping[str, Content]:
        held = self.held.get(name)
        return held.value.contents if held and held.value else {}


def _values(entries: Mapping[str, Entry[Content | None]]) -> dict[str, Content | None]:
    return {key: entry.value for key, entry in entries.items()}


def _put_all(collection: Collection, name: str, contents: Mapping[str, Content | None]) -> None:
    for content_id, content in contents.items():
        belongs = content is not None and belongs_in(name, content.type)
        collection.put(content_id, content if belongs else None)


async def _differences(old: Mapping[str, Content], new: Mapping[str, Content]) -> set[str]:
    differing = set()
    async for ids in in_steps([*old, *new], 2000):
        differing.update([each for each in ids if old.get(each) is not new.get(each)])
    return differing
