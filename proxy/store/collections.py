"""Whole collections, and what each needs to be current."""

import asyncio
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from enum import Enum, auto
from math import inf

from proxy import clock
from proxy.core.change import Edit
from proxy.core.content import Content
from proxy.core.pacing import in_steps
from proxy.query.collection import Collection
from proxy.sources.schema import belongs_in
from proxy.store.entries import Ages, Entry
from proxy.store.journal import Journal, revision
from proxy.store.replica import Replica
from proxy.store.states import Phase, States
from proxy.store.stream import Stream

# A new copy that differs in more than this replaces the old one whole, indexes and all.
MAX_PATCH = 1000
IDLE_SECONDS, LONGEST_IDLE_SECONDS = 30, 3600


class Need(Enum):
    NOTHING = auto()
    PATCH = auto()
    """Contents that changes have named."""
    CHECK = auto()
    """Whatever was behind a change that named nothing."""
    CRAWL = auto()


class Collections:
    def __init__(self, journal: Journal, stream: Stream, states: States, ages: Ages) -> None:
        self.held: dict[str, Replica] = {}
        self.ages = ages
        """Counted from a copy's last confirmation."""
        self._states = states
        self._journal = journal
        self._stream = stream
        self._times_dropped = Counter[str]()
        self._adopting = asyncio.Lock()

    def servable(self, name: str) -> Replica | None:
        """What is held, current or not, unless it is too old to serve."""
        replica = self.held.get(name)
        is_servable = replica and self.ages.is_servable(self._states[name].confirmed_at)
        return replica if is_servable else None

    def fresh_until(self, name: str) -> float:
        """As long as no change is announced."""
        state = self._states[name]
        return 0 if state.failure else state.confirmed_at + self.ages.ttl

    def confirm(self, replica: Replica, as_of: float) -> None:
        if self.held.get(replica.name) is replica:
            self._states.confirm(replica.name, as_of)

    def phase(self, name: str) -> Phase:
        state, replica = self._states[name], self.servable(name)
        if state.failure:
            return Phase.DOUBTED if state.vanished else Phase.FAILING
        if replica is None:
            return Phase.LOADING if state.progress or name not in self.held else Phase.UNCONFIRMED
        if replica.value is None:
            return Phase.TOO_LARGE
        is_late = clock.now() >= self.fresh_until(name)
        return Phase.UNCONFIRMED if self.lacks_changes(replica) or is_late else Phase.CONFIRMED

    def loaded(self) -> dict[str, Collection]:
        return {name: replica.value for name, replica in self.held.items() if replica.value}

    def need(self, name: str, arrival: int) -> Need:
        """By the changes known at the caller's arrival. Later ones cannot keep it waiting."""
        journal, replica = self._journal, self.servable(name)
        if replica is None:
            return Need.CRAWL
        # No edit is worth a crawl up to the limit, only to learn that it is still too large.
        if replica.value is None:
            return Need.NOTHING
        is_behind = replica.checked < min(arrival, journal.unnamed_at)
        if replica.version >= arrival and not is_behind:
            return Need.NOTHING
        if self.is_outdated(replica):
            return Need.CRAWL
        check = journal.checks.get(name)
        if is_behind and not (check and check.version > replica.version):
            return Need.CHECK
        return Need.PATCH

    def is_outdated(self, replica: Replica) -> bool:
        """Whether only a crawl can bring it up to date."""
        return replica.version < self._journal.collection_needs(replica.name)

    def is_behind(self, replica: Replica) -> bool:
        return replica.checked < self._journal.unnamed_at

    def lacks_changes(self, replica: Replica) -> bool:
        """Whether any that was announced, naming contents or not, is still to be applied."""
        return replica.version < self._journal.changed_at or self.is_behind(replica)

    def is_news(self, name: str, stored: Entry[bytes]) -> bool:
        """Patches raise a held copy's version, so a later crawl may well bear a lower one."""
        held = self.servable(name)
        if held is None or held.is_inherited:
            return True
        if self.is_outdated(held):
            return stored.version > held.version
        is_later = stored.fetched_at > held.saved_at or (
            self.is_behind(held) and stored.version > held.checked
        )
        return is_later and stored.version >= self._journal.collection_needs(name)

    def named_since(self, replica: Replica, version: int, until: float = inf) -> set[str]:
        """The ids that a copy from that version may have wrong."""
        named: set[str] = set()
        for record in self._journal.since(version):
            if record.version > until:
                break
            if replica.value:
                named |= replica.value.mentioning(record.change.mentions)
            found = record.findings.revisions if record.findings else {}
            for content_id, type_name, *_ in record.change.items:
                content = replica.contents.get(content_id)
                could_be_here = content or type_name is None or belongs_in(replica.name, type_name)
                if could_be_here and found.get(content_id) != revision(content):
                    named.add(content_id)
        return named

    def apply_named(
        self, replica: Replica, contents: Mapping[str, Content | None], version: int
    ) -> None:
        """`contents` are all that were named up to `version`."""
        self.apply(replica, contents, version)
        check = self._journal.checks.get(replica.name)
        findings = check.findings if check and check.version <= version else None
        if findings and findings.digests[replica.name] == replica.digest:
            replica.checked = max(replica.checked, findings.as_of)
            replica.cursor = findings.cursor or replica.cursor
        replica.version = version

    def apply(
        self, replica: Replica, contents: Mapping[str, Content | None], version: int
    ) -> list[Edit]:
        """The one place where a held collection, and so its indexes and the stream, changes."""
        edits = [edit for each in contents.items() if (edit := replica.put(*each))]
        for edit in edits:
            self._stream.add(edit, version)
            self._states[replica.name].changed_at = clock.now()
        self._states.leave_out((), in_place_of=(new.id for old, new in edits if new and not old))
        return edits

    def note_readable(self, found: Mapping[str, Content | None]) -> None:
        """These are left out no more, but for any that a collection lacks until it is applied."""
        held = self.held.values()
        self._states.leave_out(
            (),
            in_place_of=(
                key
                for key, new in found.items()
                if not any(r.value and r.edit_for(key, new) == Edit(None, new) for r in held)
            ),
        )

    def withdraw_removed(self, replica: Replica) -> None:
        """Before an outdated copy is served."""
        removals, held = self._journal.removals, replica.contents
        ids = removals.ids_since(replica.version) & held.keys()
        remains = {each: removals.remains_of(held[each], replica.version) for each in ids}
        self.apply(replica, remains, self._journal.version)

    async def adopt(self, new: Replica, *, is_crawled: bool) -> list[Edit]:
        """Hold a new copy. Gives the edits that no change has named."""
        # One at a time, since comparing large copies suspends.
        async with self._adopting:
            old = self.held.get(new.name)
            if old and self._is_overtaken(new, old):
                return []
            differing = await _differences(old.contents, new.contents) if old else set()
            # What a crawl finds is recorded next, with a later version than any so far.
            version = self._journal.version + is_crawled
            self._states.confirm(new.name, new.as_of)
            if old is None or new.fetched_at > old.fetched_at or is_crawled:
                self._states[new.name].needs_crawl = False
                self._states[new.name].suspects.clear()
            is_unbroken = old and old.value and not (self.is_outdated(old) or self.is_behind(old))
            new.watched_since = old.watched_since if old and is_unbroken else new.fetched_at
            if old is None or self.held.get(new.name) is not old:
                new.held_since, new.read_at = self._journal.version, clock.now()
                self.held[new.name] = new
                return []
            return self._replace(old, new, differing, version)

    def drop(self, names: Iterable[str]) -> None:
        for name in list(names):
            self._states.forget(name)
            if self.held.pop(name).value:
                self._stream.add(name, self._journal.version)

    def drop_idle(self) -> None:
        """Each drop doubles what counts as idle, so two that do not fit cannot take turns often."""
        for name in self.loaded():
            idle = min(IDLE_SECONDS * 2 ** self._times_dropped[name], LONGEST_IDLE_SECONDS)
            if clock.now() - self.held[name].read_at > idle:
                self._times_dropped[name] += 1
                self.drop([name])

    def drop_all_but(self, names: Container[str]) -> None:
        self.drop(name for name in self.held if name not in names)

    def _is_overtaken(self, new: Replica, old: Replica) -> bool:
        """Whether the old copy has a change that could not be brought into the new one."""
        needs = self._journal.collection_needs(new.name)
        return self.servable(old.name) is not None and (
            new.version < needs <= old.version
            or new.version < min(old.listed, self._journal.unnamed_at)
        )

    def _replace(self, old: Replica, new: Replica, differing: set[str], version: int) -> list[Edit]:
        # Where the old copy was patched past the new one's start, it holds the later version.
        if old.version > new.version:
            patched = self.named_since(old, new.version, old.version)
            patched |= self.named_since(new, new.version, old.version)
            for content_id in patched:
                new.put(content_id, old.contents.get(content_id))
            differing -= patched
        self.held[new.name] = new
        new.held_since, new.read_at = old.held_since, old.read_at
        if not (old.value or new.value):
            return []
        named = self.named_since(old, old.version) | self.named_since(new, old.version)
        if not (old.value and new.value) or len(differing) > MAX_PATCH:
            self._stream.add(new.name, version)
            self._states[new.name].changed_at = clock.now()
            # What is missing from one that has grown too large is not gone.
            unnamed = differing - named if old.value and new.value else ()
            return [Edit(old.contents.get(each), new.contents.get(each)) for each in unnamed]
        self.apply(old, {each: new.contents.get(each) for each in differing & named}, version)
        edits = self.apply(old, {each: new.contents.get(each) for each in differing}, version)
        new.value, new.digest = old.value, old.digest
        return edits


async def _differences(old: Mapping[str, Content], new: Mapping[str, Content]) -> set[str]:
    """A new copy shares the contents that have not changed, so identity tells them apart."""
    differing = set()
    async for ids in in_steps([*old, *new], 2000):
        differing.update([each for each in ids if old.get(each) is not new.get(each)])
    return differing
