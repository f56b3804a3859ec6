"""Putting together the copy of a collection that a listing in Redis describes.

What the process holds already is used again, so that the new copy costs only what has changed.
"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass

import orjson

from proxy.core.content import Content
from proxy.core.pacing import in_steps, pause
from proxy.core.pack import Pack
from proxy.query.collection import Collection
from proxy.redis.values import KEYS_A_COMMAND, StoredValues
from proxy.sources.lists import LeftOut
from proxy.store.entries import Entry, Kind
from proxy.store.journal import revision
from proxy.store.log_entries import FeedPosition
from proxy.store.mirror import Mirror
from proxy.store.replica import Replica
from proxy.sync import codecs
from proxy.sync.blocks import Blocks
from proxy.sync.packer import Packer
from proxy.sync.room import CONTENT_OVERHEAD, Take

# A listing with more contents evicted from under it is given up for a crawl.
MAX_GAPS = 20

Fill = Callable[[Sequence[str]], Awaitable[Mapping[str, Content | None] | None]]
"""Gets the contents that Redis has lost from a listing. None if it cannot."""


@dataclass
class Assembly:
    source: str
    mirror: Mirror
    store: StoredValues
    blocks: Blocks
    packer: Packer

    async def of(
        self, name: str, stored: Entry[bytes], empty: Collection, take: Take, fill: Fill
    ) -> Replica | None:
        listing = orjson.loads(stored.value)
        if stored.is_inherited:
            listing = {"revisions": listing, "schema": "", "cursor": None}
        held = self.mirror.collections.servable(name)
        is_other = held and not held.is_inherited and held.digest != listing.get("digest")
        if is_other and listing.get("is_first"):
            # This process has something to compare with, so it crawls for itself.
            return None
        revisions: dict[str, str] | None = listing["revisions"]
        replica = Replica(
            name,
            None if revisions is None else empty,
            stored.version,
            listing.get("crawled_at", stored.fetched_at),
            listing["schema"],
            listing["cursor"] and FeedPosition(*listing["cursor"]),
            stored.is_inherited,
            as_of=listing.get("confirmed_at", stored.fetched_at),
            saved_at=stored.fetched_at,
        )
        replica.checked = min(listing.get("checked", stored.version), stored.version)
        for pack_name, dead in listing.get("packs", {}).items():
            if (pack := await self.blocks.pack(pack_name, take)) is None:
                return None
            replica.add_all(self._contents_of(pack, set(dead), self._held(name), take))
            await pause()
        gaps: list[str] = []
        async for step in in_steps((revisions or {}).items(), KEYS_A_COMMAND):
            gaps += await self._put_loose(replica, dict(step), take)
            if len(gaps) > MAX_GAPS:
                return None
            take(-await self.packer.pack_loose(empty))
        if (filled := await fill(gaps) if gaps else {}) is None:
            return None
        for content_id, content in filled.items():
            replica.put(content_id, content)
        left_out = (LeftOut(*each) for each in listing.get("left_out", ()))
        self.mirror.states.replace_left_out(name, left_out)
        return replica

    def _held(self, name: str) -> Mapping[str, Content]:
        held = self.mirror.collections.held.get(name)
        return held.contents if held else {}

    def _contents_of(
        self, pack: Pack, dead: set[int], held: Mapping[str, Content], take: Take
    ) -> list[Content]:
        contents = [each for each in Content.all_in(self.source, pack) if each.position not in dead]
        reused = 0
        for at, new in enumerate(contents) if held else ():
            if (old := held.get(new.id)) and old.pack is not pack and _are_alike(old, new):
                old.move_to(pack, new.position)
            if old and old.pack is pack and old.position == new.position:
                contents[at], reused = old, reused + 1
        take(CONTENT_OVERHEAD * (len(contents) - reused))
        return contents

    async def _put_loose(
        self, replica: Replica, revisions: dict[str, str], take: Take
    ) -> list[str]:
        """Gives the ids that neither the process nor Redis has as listed, or later."""
        old = self._held(replica.name)
        async for step in in_steps(
            [old[each] for each in revisions if each in old], len(revisions) + 1
        ):
            for content in step:
                if content.revision == revisions[content.id]:
                    replica.put(content.id, content)
                    del revisions[content.id]
        values = self.store.read(Kind.CONTENT, list(revisions), inherited=replica.is_inherited)
        async for content_id, stored in values:
            found: Content | None = codecs.decode(Kind.CONTENT, self.source, stored)
            if stored.version >= replica.version or revision(found) == revisions[content_id]:
                if found:
                    take(found.size + CONTENT_OVERHEAD)
                replica.put(content_id, found)
                del revisions[content_id]
        return list(revisions)


def _are_alike(old: Content, new: Content) -> bool:
    """Like `same_as`, with no need to decompress."""
    return (old.checksum, old.stamp, old.enums) == (new.checksum, new.stamp, new.enums)
