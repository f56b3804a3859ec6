"""Expanding through the cache, and keeping each expanded item for other lists that return it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

from proxy import clock
from proxy.cache import trace
from proxy.cache.source_cache import SourceCache
from proxy.config.settings import Settings
from proxy.core.content import Content
from proxy.core.expansion import Expander, Item
from proxy.core.query import Query, View
from proxy.core.templates import Templates
from proxy.service.candidates import concurrently

_OVERHEAD = 400


@dataclass
class _Kept:
    """All of it goes at once: on any change, at the first expiry, or when it is full."""

    versions: list[int]
    expires: float = inf
    beyond_collections: bool = False
    bytes: int = 0
    items: dict[tuple[View, int], dict[Content, Item]] = field(default_factory=dict)


class Expansions:
    def __init__(self, settings: Settings, sources: Mapping[str, SourceCache]) -> None:
        self._sources = sources
        self._max_bytes = settings.cache.expansion_bytes
        self._kept = _Kept([])
        self._expander = Expander(
            Templates(settings.cache.response_bytes // 4),
            settings.limits.response_bytes,
            {name for name, source in settings.sources.items() if source.omit_missing_related},
        )

    def versions(self) -> list[int]:
        return [source.journal.version for source in self._sources.values()]

    async def expand(
        self, roots: Sequence[Content], query: Query, versions: list[int]
    ) -> list[Item]:
        """`versions` are those from before the roots were selected."""
        shape, reader, kept = (query.view, query.depth), trace.current(), self._current()
        if known := kept.items.get(shape):
            items = [known[root] for root in roots if root in known]
            if len(items) == len(roots) and self._expander.fit_together(items):
                reader.expires = min(reader.expires, kept.expires)
                reader.beyond_collections |= kept.beyond_collections
                return items

        items, was_limited = await self._expander.expand(roots, *shape, self._load)
        kept = self._current()
        if (
            query.depth
            and self._max_bytes
            and not (was_limited or reader.stale)
            and versions == kept.versions
        ):
            known = kept.items.setdefault(shape, {})
            kept.expires = min(kept.expires, reader.expires)
            kept.beyond_collections |= reader.beyond_collections
            kept.bytes += query.view.weight
            for root, item in zip(roots, items, strict=True):
                if root not in known:
                    known[root] = item
                    kept.bytes += len(item.json) + len(root.json) + _OVERHEAD
        return items

    def _current(self) -> _Kept:
        kept, versions = self._kept, self.versions()
        if kept.versions != versions or clock.now() >= kept.expires or kept.bytes > self._max_bytes:
            self._kept = _Kept(versions)
        return self._kept

    async def _load(self, sources_by_id: Mapping[str, str]) -> dict[str, Content]:
        ids_by_source = defaultdict(list)
        for content_id, source in sources_by_id.items():
            ids_by_source[source].append(content_id)
        found: dict[str, Content] = {}
        lookups = (self._sources[name].by_id(ids) for name, ids in ids_by_source.items())
        for contents in await concurrently(lookups):
            found |= contents
        return found
