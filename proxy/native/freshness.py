"""Whether a native copy can still be served. No I/O happens here.

A copy is outdated by a logged change within its scope. Until then, it lasts:

| If | For |
|---|---|
| checks have watched its collections since before it was fetched | as long as they confirm those |
| ... and it has parts that no check sees | the same, but `ttl` at most |
| they have not, or are late or failing | `poll`, else `ttl` |
"""

from proxy import clock
from proxy.config.settings import Settings
from proxy.core.native import NativeRequest, Scope
from proxy.native.copies import Copy
from proxy.sync.plan import candidates_for
from proxy.sync.source import Source

# Past this many removals, looking for each in a body is not worth the time.
MAX_SOUGHT = 200


class Freshness:
    def __init__(self, settings: Settings, source: Source) -> None:
        self._source = source
        self._mirror, self._journal = source.mirror, source.journal
        self.reread = settings.reread_of(source.settings)

    def is_fresh(self, copy: Copy) -> bool:
        return copy.is_reusable and not self.is_outdated(copy) and clock.now() < self.until(copy)

    def is_outdated(self, copy: Copy) -> bool:
        journal, (types, ids, _) = self._journal, copy.scope
        if copy.version >= journal.changed_at:
            return False
        if types is None or copy.version < max(journal.schema_needs(), journal.mentioned_at):
            return True
        needs = (*map(journal.page_needs, types), *(journal.item_needs(*each) for each in ids))
        return copy.version < max(needs, default=0)

    def until(self, copy: Copy) -> float:
        """As long as no change is announced."""
        mirror = self._mirror
        # It may show a CMS that was half restored.
        if copy.fetched_at < mirror.states.doubt_ended_at:
            return 0
        unwatched = copy.fetched_at + mirror.contents.ages.ttl
        confirmed = min(map(mirror.collections.fresh_until, self._watching(copy)), default=0)
        longest = self.reread if self._is_proved_by_checks(copy) else mirror.ages.ttl
        return max(unwatched, min(confirmed, copy.fetched_at + longest))

    def confirmed_at(self, copy: Copy) -> float:
        """As long as it is not outdated."""
        states = self._mirror.states
        confirmed = min((states[name].confirmed_at for name in self._watching(copy)), default=0)
        return min(max(copy.fetched_at, confirmed), copy.fetched_at + self.reread)

    def may_stand_in(self, request: NativeRequest, copy: Copy) -> bool:
        """For a refetch that fails or is slow. Never with a content that was named as removed."""
        is_servable = copy.is_reusable and self._mirror.ages.is_servable(self.confirmed_at(copy))
        return is_servable and not self.shows_removed(request, copy)

    def shows_removed(self, request: NativeRequest, copy: Copy) -> bool:
        removed = self._journal.removals.ids_since(copy.version)
        if not removed or copy.is_empty or not self.is_outdated(copy):
            return False
        vendor, body = self._source.vendor, copy.body()
        vendor_ids = filter(None, map(vendor.vendor_id, removed))
        return len(removed) > MAX_SOUGHT or any(
            vendor.native.shows(request, body, each) for each in vendor_ids
        )

    def collections(self, scope: Scope) -> list[str]:
        """Those whose checks can find the changes in a scope. Empty if a type has none."""
        if (schema := self._mirror.last_schema) is None:
            return []
        if scope.types is None:
            return schema.collections
        types = scope.types.union(type_name for type_name, _ in scope.ids)
        found = [candidates_for(schema, each) for each in types]
        return [name for each in found for name in each] if all(found) else []

    def _watching(self, copy: Copy) -> list[str]:
        """A first crawl takes in the edits before it and logs none, so it vouches for nothing."""
        names, held = self.collections(copy.scope), self._mirror.collections.held
        for name in names:
            replica = held.get(name)
            if not (replica and replica.value) or replica.is_inherited:
                return []
            if copy.fetched_at < replica.watched_since:
                return []
        return names

    def _is_proved_by_checks(self, copy: Copy) -> bool:
        """A content that comes and goes between two checks leaves no trace but in a copy that was
        fetched meanwhile. So with no webhook to tell of it, a copy must come out the same twice."""
        mirror, settings = self._mirror, self._source.settings
        if copy.scope.has_unchecked_parts or mirror.undiscovered or mirror.states.left_out:
            return False
        return copy.was_repeated or bool(settings.webhook_secret and settings.announces_removals)
