"""The one way in which what a check, a sweep or a crawl has learned reaches the store.

It is compared with what is held, weighed if much has vanished, written to Redis, applied as edits,
and recorded in the log. From there on it is handled as a webhook is.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from functools import partial

from proxy import clock
from proxy.core.change import MAX_NAMED_ITEMS, Change, Edit, Item
from proxy.core.content import Content
from proxy.core.errors import Doubted
from proxy.sources.schema import belongs_in
from proxy.store.journal import revision
from proxy.store.log_entries import Findings, Reason
from proxy.store.replica import Replica
from proxy.sync.context import Context
from proxy.sync.fetch import Fetching
from proxy.sync.job import Job

Found = Mapping[str, Content | None]

_NO_CHECK = Findings({})


class Writer:
    def __init__(self, context: Context, fetching: Fetching) -> None:
        self._context = context
        self._fetching = fetching
        self._journal = context.mirror.journal
        self._collections = context.mirror.collections

    async def commit(
        self,
        job: Job,
        replicas: Sequence[Replica],
        found: Found,
        version: int,
        vouched_for: Container[str] = (),
    ) -> list[Edit]:
        """Some contents, as they were at `version` or later. A doubted collection fails the job.

        `vouched_for` are the collections that are known to have lost nothing else.
        """
        found = {k: v for k, v in found.items() if any(each.edit_for(k, v) for each in replicas)}
        gone = {content_id for content_id, content in found.items() if content is None}
        vanished = {each: each.contents.keys() & gone for each in replicas}
        known = {each: ids for each, ids in vanished.items() if ids or each.name in vouched_for}
        doubted = await self._doubted(job, known, version)
        job.failures |= doubted
        kept = {each for copy, ids in vanished.items() if copy.name in doubted for each in ids}
        found = {each: content for each, content in found.items() if each not in kept}
        await self._context.sharing.keep(self._context.mirror.contents, found, version, clock.now())
        return [edit for each in replicas for edit in self._apply(each, found, version)]

    async def commit_whole(self, job: Job, new: Replica) -> None:
        """A crawl. Raises Doubted."""
        collections, old = self._collections, self._collections.held.get(new.name)
        if old and old.value and new.value:
            vanished = old.contents.keys() - new.contents.keys()
            if doubted := await self._doubted(job, {old: vanished}, min(old.version, new.version)):
                raise doubted[new.name]
        elif new.value and not new.contents and (doubt := await self._context.doubt.standing()):
            raise doubt
        new.is_first = old is None
        # Redis first: once adopted, a copy is patched, and no longer what its version says.
        await self._context.listings.save(new)
        version = new.version
        old = collections.held.get(new.name)
        is_announced = old and any(
            each.reason != Reason.START and _covers(each.change, new.name)
            for each in self._journal.since(min(old.checked, old.version))
        )
        if edits := await collections.adopt(new, is_crawled=True):
            edited = [each.new for each in edits if each.new]
            await self._context.listings.save_packed_edits(edited, version, new.saved_at)
            if is_announced:
                self._journal.is_explained = True
            else:
                await self.announce(Reason.UNANNOUNCED, edits)

    async def announce(
        self,
        reason: Reason,
        edits: Sequence[Edit],
        to_crawl: Iterable[str] = (),
        check: Findings = _NO_CHECK,
    ) -> None:
        """The new contents must be in Redis by now, where other processes will look for them."""
        named = _named(edits)
        while len(named) > MAX_NAMED_ITEMS:
            batch = [named.popitem()[1] for _ in range(MAX_NAMED_ITEMS)]
            await self._record(reason, batch, (), _NO_CHECK)
        await self._record(reason, named.values(), to_crawl, check)

    async def _record(
        self,
        reason: Reason,
        named: Iterable[tuple[Item, str]],
        types: Iterable[str],
        check: Findings,
    ) -> None:
        revisions = dict(named)
        change = Change(tuple(revisions), types=tuple(sorted(types)))
        findings = check._replace(revisions={item.id: each for item, each in revisions.items()})
        await self._context.log.record(reason, change, findings)

    async def _doubted(
        self, job: Job, vanished: Mapping[Replica, set[str]], since: int
    ) -> dict[str, Doubted]:
        named = self._journal.ids_named_since(since) if any(vanished.values()) else set()
        counts = {replica: len(ids - named) for replica, ids in vanished.items()}
        return await self._context.doubt.about(counts, partial(self._fetching.by_id, job))

    def _apply(self, replica: Replica, found: Found, version: int) -> list[Edit]:
        """What a patch has brought in since the check began is later than what the check saw."""
        collections = self._collections
        if collections.held.get(replica.name) is not replica:
            return [edit for each in found.items() if (edit := replica.edit_for(*each))]
        is_patched = replica.version > version
        later = collections.named_since(replica, version, replica.version) if is_patched else set()
        ours = {each: content for each, content in found.items() if each not in later}
        return collections.apply(replica, ours, self._journal.version + 1)


def _covers(change: Change, collection: str) -> bool:
    return change.is_open_ended or any(belongs_in(collection, each) for each in change.types)


def _named(edits: Sequence[Edit]) -> dict[str, tuple[Item, str]]:
    """Each edited content as the log names it, with its new revision."""
    named: dict[str, tuple[Item, str]] = {}
    for old, new in edits:
        # One that moved between collections has two edits, and is not gone.
        if (content := new or old) and (new or content.id not in named):
            lost = tuple(c for c in old.languages if c not in new.languages) if old and new else ()
            named[content.id] = Item(content.id, content.type, new is None, lost), revision(new)
    return named
