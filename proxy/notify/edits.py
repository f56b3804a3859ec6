"""Which part of a change is fresh in the cache, and the tags that it purges."""

from collections.abc import Sequence
from dataclasses import replace

from proxy.answers import tags
from proxy.core.change import Change, Edits, merge
from proxy.core.errors import ProxyError
from proxy.core.pacing import paced
from proxy.sources.schema import ALL_TYPES
from proxy.store.log_entries import LogEntry, Reason
from proxy.sync.plan import candidates_for
from proxy.sync.reading import Cause, Demand, Reading
from proxy.sync.source import Source


async def refresh(source: Source, records: Sequence[LogEntry], waits_for: set[str]) -> set[str]:
    """Gives the collections that are not fresh, loaded or not. ALL_TYPES stands for every one."""
    # One that is loaded meanwhile has not been refreshed.
    loaded = set(source.mirror.collections.loaded())
    try:
        unfresh = await source.refresh(
            records[0].version - 1 if records else source.journal.version
        )
        unfresh |= await _unloaded_and_failing(source, records, loaded)
        # Another process may have found these failing. One that lacks them cannot vouch for them.
        for name in waits_for - unfresh - loaded:
            if name in (await source.current_schema(Reading())).collections:
                try:
                    await source.load(name)
                except ProxyError:
                    unfresh.add(name)
    except ProxyError:
        return {ALL_TYPES, *waits_for}
    # What a CMS gives while it is being restored is nothing to build a site from.
    return {ALL_TYPES, *unfresh} if source.mirror.states.has_doubt else unfresh


async def _unloaded_and_failing(
    source: Source, records: Sequence[LogEntry], loaded: set[str]
) -> set[str]:
    """Where a named content could not be fetched, readers by id would get its old copy."""
    mirror, named = source.mirror, merge(r.change for r in records if not r.findings).items
    serves = source.settings.serves
    types = {e.id: e.type for e in named if e.type not in loaded and (not e.type or serves(e.type))}
    try:
        await source.syncer.demands.current(
            mirror.patches, types, Reading(Demand(cause=Cause.WEBHOOKS))
        )
    except ProxyError:
        if not (schema := mirror.last_schema):
            raise
        return {name for each in types.values() for name in candidates_for(schema, each)}
    return set()


def edits_after(source: Source, after: int) -> Edits:
    """What the changes since a version did. The source has been refreshed with them.

    The stream shows only collections that this process held before the first of them. For any other
    that they may concern, the old contents are unknown, and its whole type is given instead.
    """
    records = [r for r in source.journal.since(after) if r.reason != Reason.START and r.change]
    if not records:
        return Edits()
    mirror, change = source.mirror, merge(record.change for record in records)
    edits, schema = mirror.stream.edits_after(records[0].version - 1), mirror.last_schema
    if schema is None:
        return edits._replace(everything=True)
    held = mirror.collections.held.values()
    watched = {each.name for each in held if each.value and each.held_since < records[0].version}
    unwatched = set(schema.collections) - watched

    named = {*change.types, *(item.type or _type_now(source, item.id) for item in change.items)}
    could_be_any = change.is_open_ended or change.mentions or None in named
    unseen = unwatched if could_be_any or ALL_TYPES in unwatched else unwatched & named
    types = edits.types | unseen
    return Edits(edits.known, types - {ALL_TYPES}, edits.everything or ALL_TYPES in types)


def split(
    source: Source, change: Change, edits: Edits, unfresh: set[str]
) -> tuple[Change, Change] | None:
    """What can be told now, and what must wait for `unfresh`. None if it cannot be taken apart."""
    if not unfresh:
        return change, Change()
    schema, loaded = source.mirror.last_schema, source.mirror.collections.loaded()
    could_be_any = change.is_open_ended or change.mentions
    if schema is None or ALL_TYPES in unfresh or (could_be_any and unfresh.issuperset(loaded)):
        return None
    was = {old.id: old.type for old, _ in edits.known if old}
    items = [
        item._replace(type=item.type or _type_now(source, item.id) or was.get(item.id))
        for item in change.items
    ]
    types = {*change.types, *(schema.collections if change.is_open_ended else ())}
    fresh = Change(
        tuple(item for item in items if item.type and item.type not in unfresh),
        change.mentions if edits.known or edits.types - unfresh else (),
        tuple(types - unfresh),
    )
    held = Change(tuple(item for item in items if not item.type or item.type in unfresh))
    return fresh, replace(held, types=tuple(unfresh if could_be_any else types & unfresh))


async def purged_tags(source: Source, change: Change, edits: Edits, was_held: Change) -> list[str]:
    """What was named is purged even if it is unchanged, so that a purge by hand reaches the CDN."""
    # The stream is not read back as far as the edits of what was held.
    late = {item.id for item in was_held.items}
    late_items = [item for item in change.items if item.id in late]
    if change.everything or edits.everything or not all(item.type for item in late_items):
        return [*tags.COARSEST]
    purge = tags.Purge()
    whole_types = {*change.types, *edits.types, *(item.type for item in late_items if item.type)}
    if source.settings.preview:
        # A short text can be guessed from its hash, so no tag is made from a draft.
        whole_types.update(content.type for edit in edits.known for content in edit if content)
    else:
        for item in change.items:
            purge.add_id(item.id)
        async for old, new in paced(edits.known):
            purge.add_edit(old, new)
    if source.settings.has_native:
        purge.add_native(change)
    for name in whole_types:
        purge.add_type(name)
    return purge.tags()


def _type_now(source: Source, content_id: str) -> str | None:
    entry = source.mirror.contents.held.get(content_id)
    return entry.value.type if entry and entry.value else None
