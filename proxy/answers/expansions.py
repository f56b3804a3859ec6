"""Expanding through the cache, and keeping each expanded item for other lists that return it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf

from proxy import clock
from proxy.answers.candidates import concurrently
from proxy.answers.dependencies import Dependencies, depend_on, missed_by
from proxy.config.settings import Settings
from proxy.core.content import Content
from proxy.core.query import Query, View
from proxy.query.expansion import Expander, Item
from proxy.query.templates import Templates
from proxy.sync.reading import Reading
from proxy.sync.source import Source

_OVERHEAD = 400


@dataclass
class _Kept:
    """An edit takes out the items that hold it. At the first expiry, or when full, all go."""

    dependencies: Dependencies
    expires: float = inf
    beyond_collections: bool = False
    bytes: int = 0
    items: dict[tuple[View, int], dict[Content, Item]] = field(default_factory=dict)


class Expansions:
    def __init__(self, settings: Settings, sources: Mapping[str, Source]) -> None:
        self._sources = sources
        self._max_bytes = settings.cache.expansion_bytes
        self._kept = _Kept(self.dependencies())
        self._expander = Expander(
            Templates(settings.cache.response_bytes // 4),
            settings.limits.response_bytes,
            {name for name, source in settings.sources.items() if source.omit_missing_related},
        )

    def dependencies(self) -> Dependencies:
        return depend_on(self._sources.values())

    def clear(self) -> None:
        self._kept = _Kept(self.dependencies())
        self._expander.templates.clear()

    async def expand(
        self, roots: Sequence[Content], query: Query, dependencies: Dependencies, reading: Reading
    ) -> list[Item]:
        """`dependencies` are those from before the roots were selected."""
        shape, receipt, kept = (query.view, query.depth), reading.receipt, self._current()
        if known := kept.items.get(shape):
            items = [known[root] for root in roots if root in known]
            if len(items) == len(roots) and self._expander.fit_together(items):
                receipt.expires = min(receipt.expires, kept.expires)
                receipt.beyond_collections |= kept.beyond_collections
                return items

        items, was_limited = await self._expander.expand(
            roots, *shape, partial(self._load, reading)
        )
        kept = self._current()
        if (
            query.depth
            and self._max_bytes
            and not (was_limited or receipt.stale)
            and dependencies == kept.dependencies
        ):
            known = kept.items.setdefault(shape, {})
            kept.expires = min(kept.expires, receipt.expires)
            kept.beyond_collections |= receipt.beyond_collections
            kept.bytes += query.view.weight
            for root, item in zip(roots, items, strict=True):
                if root not in known:
                    known[root] = item
                    kept.bytes += _size(root, item)
        return items

    def _current(self) -> _Kept:
        kept, now = self._kept, self.dependencies()
        is_spent = clock.now() >= kept.expires or kept.bytes > self._max_bytes
        if is_spent or (kept.dependencies != now and not self._carry_over(kept)):
            self._kept = _Kept(now)
        self._kept.dependencies = now
        return self._kept

    def _carry_over(self, kept: _Kept) -> bool:
        if kept.beyond_collections or (missed := missed_by(kept.dependencies)) is None:
            return False
        edited = {edit.id for edit in missed}
        for items in kept.items.values() if edited else ():
            for root in [root for root, item in items.items() if not edited.isdisjoint(item.ids)]:
                kept.bytes -= _size(root, items.pop(root))
        return True

    async def _load(self, reading: Reading, sources_by_id: Mapping[str, str]) -> dict[str, Content]:
        if len(names := set(sources_by_id.values())) == 1:
            return await self._sources[names.pop()].by_id(sources_by_id, reading)
        ids_by_source = defaultdict(list)
        for content_id, source in sources_by_id.items():
            ids_by_source[source].append(content_id)
        found: dict[str, Content] = {}
        lookups = (self._sources[name].by_id(ids, reading) for name, ids in ids_by_source.items())
        for contents in await concurrently(lookups):
            found |= contents
        return found


def _size(root: Content, item: Item) -> int:
    return len(item.json) + root.size + 16 * len(item.ids) + _OVERHEAD
