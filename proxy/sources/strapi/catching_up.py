"""Finding what has changed with no webhook, in one call a type while nothing has.

That call counts the rows that are older than a mark, and gives the highest numeric id. An edit or a
removal lowers the count, and a new or newly published row has a higher id.

Where they differ, one call lists the rows with a later time than the last check. Another gives the
count, and the rows with the highest ids, which are the latest published whatever their dates say.
If the count is not what these explain, ranges of ids are halved until the difference lies in one
page. The media library is checked much as a type is.

A type for which the site hides or alters any of this is read again instead.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import NotRequired, TypedDict

from proxy.core.change import MAX_NAMED_ITEMS
from proxy.core.content import Content
from proxy.core.errors import UpstreamError
from proxy.core.pacing import in_steps
from proxy.sources.adapter import UNEXPECTED_SHAPE
from proxy.sources.batching import together
from proxy.sources.catch_up import CheckCost, Delta, Held, unread_beside
from proxy.sources.schema import Schema
from proxy.sources.strapi import library, links, rereading
from proxy.sources.strapi.api import Api
from proxy.sources.strapi.documents import (
    FILE_MENTION,
    by_document,
    times_in,
)
from proxy.sources.strapi.listing import WHOLE_ROWS
from proxy.sources.strapi.marks import (
    PartMark,
    PartProgress,
    Uncheckable,
    Versions,
    overlap_start,
    versions_of,
)
from proxy.sources.strapi.model import attributes_within, types_of
from proxy.sources.strapi.replies import Refused
from proxy.sources.strapi.rows import Rows


class Checkpoint(TypedDict):
    """The cursor. Earlier releases share it through Redis, and know only the required keys."""

    since: str
    """This and the next two stand for any part that has no mark."""
    seen: list[str]
    counts: dict[str, int]
    marks: NotRequired[dict[str, dict[str, PartMark]]]
    """By collection, and then by each part that it depends on. A check need not cover the
    collections of the last one, and a part that fails stays where it was.
    """


async def start_cursor(api: Api) -> Checkpoint:
    total, _ = await library.count_and_last_edit(api)
    counts = {} if total is None else {FILE_MENTION: total}
    return {"since": overlap_start(api), "seen": [], "counts": counts}


def cost(schema: Schema, collections: Iterable[str]) -> CheckCost:
    types = types_of(schema)
    parts = _dependants(schema, (name for name in collections if name in types))
    # A single type has no list, and so takes a call for each locale.
    singles = [
        n for n in parts if n in types and types[n]["is_single"] and types[n]["is_localized"]
    ]
    calls = len(parts) + len(singles) * (len(schema.languages) - 1)
    return CheckCost(calls, bare_rows=calls)


async def catch_up(api: Api, schema: Schema, held: Held, cursor: Checkpoint | None) -> Delta:
    check = _Check(api, schema, held, cursor)
    await together(check.part(*each) for each in _dependants(schema, held).items())
    await check.read_again()
    return await check.delta()


def _dependants(schema: Schema, collections: Iterable[str]) -> dict[str, list[str]]:
    """Each part to check, with the collections that a change in it can alter."""
    parts: dict[str, list[str]] = {}
    for name in collections:
        attributes = attributes_within(schema, types_of(schema)[name])
        files = [FILE_MENTION for each in attributes if each["type"] == "media"]
        for part in sorted({name, *links.linked_types(schema, name), *files}):
            parts.setdefault(part, []).append(name)
    return parts


class _Check:
    def __init__(self, api: Api, schema: Schema, held: Held, cursor: Checkpoint | None) -> None:
        self._api = api
        self._schema = schema
        self._held = held
        self._cursor = cursor
        self._old_marks = cursor.get("marks", {}) if cursor else {}
        self._marks = {name: dict(marks) for name, marks in self._old_marks.items()}
        self._ids: set[str] = set()
        self._mentions: set[str] = set()
        self._unaccounted: set[str] = set()
        self._to_read_again: set[str] = set()
        self._contents: list[Content] = []

    async def delta(self) -> Delta:
        start = self._cursor or await self._first_cursor()
        return Delta(
            contents=self._contents,
            ids=sorted(self._ids),
            mentions=sorted(self._mentions),
            unaccounted=sorted(self._unaccounted),
            cursor=start | {"marks": self._marks},
        )

    async def part(self, name: str, dependants: list[str]) -> None:
        api = self._api if name in self._held else self._api.on_trial()
        progress = PartProgress(api, self._mark_before(name, dependants))
        try:
            if name == FILE_MENTION:
                await self._files(progress)
            elif name in self._held:
                await self._held_type(Rows(api, self._schema, name), progress)
            else:
                await self._linked_type(Rows(api, self._schema, name), progress)
        except (Uncheckable, Refused):
            self._to_read_again.update([name] if name in self._held else dependants)
            return
        except UpstreamError as error:
            if name in self._held:
                if not error.may_be_one_row:
                    raise
                self._to_read_again.add(name)  # which steps over a row that fails
                if before := progress.before:
                    failed = before | {"quiet": None, "has_failed": True}
                    self._marks.setdefault(name, {})[name] = failed
            return
        except UNEXPECTED_SHAPE:
            if name in self._held:
                raise
            return
        for each in dependants:
            self._marks.setdefault(each, {})[name] = progress.mark

    async def read_again(self) -> None:
        await together(map(self._read_again, sorted(self._to_read_again)))

    async def _read_again(self, name: str) -> None:
        found = await rereading.differences(self._api, self._schema, name, self._held[name])
        if not found.is_complete:
            self._unaccounted |= {name, *links.types_linking_to(self._schema, name, self._held)}
        self._contents += found.changed
        self._ids |= found.missing
        self._mentions |= found.missing
        edited = {_document_id(each.id) for each in found.changed}
        with suppress(Refused):
            await self._follow_links(Rows(self._api, self._schema, name), edited)

    async def _first_cursor(self) -> Checkpoint:
        if not self._held:
            return await start_cursor(self._api)
        return {"since": overlap_start(self._api), "seen": [], "counts": {}}

    def _mark_before(self, part: str, dependants: list[str]) -> PartMark | None:
        """The oldest, which covers what any of them has missed."""
        if (cursor := self._cursor) is None:
            return None
        count = cursor["counts"].get(part)
        first = PartMark(since=cursor["since"], seen=cursor["seen"], count=count, quiet=None)
        marks = [self._old_marks.get(name, {}).get(part, first) for name in dependants]
        oldest = min(marks, key=lambda mark: (mark["since"], not mark.get("has_failed")))
        if all(mark["count"] == oldest["count"] for mark in marks):
            return oldest
        return oldest | {"count": None, "quiet": None}

    async def _files(self, progress: PartProgress) -> None:
        if (unchanged := await library.unchanged_files(progress)) is not None:
            self._mentions |= await self._mentioned(FILE_MENTION) - unchanged

    async def _held_type(self, rows: Rows, progress: PartProgress) -> None:
        size = len(self._held[rows.name])
        if await progress.is_still_quiet(rows, size):
            return
        has_pages = progress.before and not rows.type["is_single"]
        latest = await progress.latest(rows) if has_pages else None
        now = recent = await progress.recent(rows, latest)
        edited = progress.edited(rows.name, recent)
        held = await _held_versions(self._held[rows.name])
        if latest is None:
            progress.count = len(recent)
        else:
            now = progress.unheld_before | held | recent | versions_of(latest.rows)
            if not (latest.rows or latest.total):
                now = {}
            elif self._may_lack_rows(rows.name, progress):
                now = versions_of(await rows.matching([]))
            elif latest.total != len(now):
                now = await _recounted(rows, now, None, None)
        progress.unheld = {key: now[key] for key in now.keys() - held.keys()}
        differing = {key[0] for key, time in now.items() if held.get(key) != time}
        missing = {document_id for document_id, _ in held.keys() - now.keys()}
        if len(missing) > MAX_NAMED_ITEMS:
            linking = links.types_linking_to(self._schema, rows.name, self._held)
            self._unaccounted |= {*linking, rows.name}
            return
        self._ids.update(map(rows.our_id, differing | missing))
        self._mentions.update(map(rows.our_id, missing))
        await self._follow_links(rows, differing | edited)
        # Where it was checked apart, a removal has yet to reach those that link to it.
        if self._was_checked_apart(rows.name) and progress.count_has_changed:
            self._mentions |= await self._mentioned(rows.our_id("")) - self._held[rows.name].keys()
        if latest and not (differing or missing):
            progress.note_if_quiet(rows, latest, size)

    def _may_lack_rows(self, name: str, progress: PartProgress) -> bool:
        """Whether Strapi may count rows that are neither held nor among the `unheld`."""
        if name not in self._old_marks.get(name, {}):
            return bool(unread_beside(self._held[name]))
        return bool(progress.before and progress.before.get("has_failed"))

    def _was_checked_apart(self, name: str) -> bool:
        linking = links.types_linking_to(self._schema, name, self._held)
        own = self._old_marks.get(name, {}).get(name)
        return any(self._old_marks.get(each, {}).get(name) != own for each in linking)

    async def _linked_type(self, rows: Rows, progress: PartProgress) -> None:
        """A type that is not held matters only for the relations to it."""
        if await progress.is_still_quiet(rows, None):
            return
        is_single, before = rows.type["is_single"], progress.before
        latest = await progress.latest(rows)
        total = latest.total or 0
        edited = set()
        if before:
            recent = versions_of(latest.rows) if is_single else await progress.recent(rows, latest)
            edited = progress.edited(rows.name, recent)
        if edited or progress.count_has_changed:
            linked = await self._mentioned(rows.our_id(""))
            found = by_document(await rows.with_ids({_document_id(each) for each in linked}))
            # Which locales a target had is not known, so any that lacks one may have just lost it.
            has_shrunk = before and total < (before["count"] or 0)
            least = len(self._schema.languages) if has_shrunk and rows.type["is_localized"] else 1
            intact = {rows.our_id(key) for key, each in found.items() if len(each) >= least}
            self._mentions |= linked - intact
        await self._follow_links(rows, edited)
        if before:
            progress.note_if_quiet(rows, latest, None)

    async def _mentioned(self, prefix: str) -> set[str]:
        found = set()
        for contents in self._held.values():
            async for step in in_steps([each.mentions for each in contents.values()], 1000):
                found.update([key for keys in step for key in keys if key.startswith(prefix)])
        return found

    async def _follow_links(self, rows: Rows, edited: Collection[str]) -> None:
        if not edited:
            return
        linking = links.types_linking_to(self._schema, rows.name, self._held)
        if len(edited) > MAX_NAMED_ITEMS:
            self._unaccounted |= {*linking, rows.name} & self._held.keys()
            return
        if rows.name in self._held:
            self._mentions.update(await links.exclusive_targets(rows, edited))
        for name in linking:
            owners = Rows(self._api, self._schema, name)
            self._ids |= await links.relinked(owners, self._held[name], rows, edited)


async def _recounted(rows: Rows, expected: Versions, low: str | None, high: str | None) -> Versions:
    """The rows from the documentId `low` up to `high`, where the count is not as expected."""
    bounds = {"$gte": low, "$lt": high}
    filters = [(f"filters[documentId][{test}]", each) for test, each in bounds.items() if each]
    document_ids = sorted({document_id for document_id, _ in expected})
    if len(expected) < WHOLE_ROWS or len(document_ids) == 1:
        return versions_of(await rows.matching(filters))
    total = (await rows.page(filters, 1, count=True)).total if filters else None
    if total in (0, len(expected)):
        return expected if total else {}
    middle = document_ids[len(document_ids) // 2]
    first = {key: time for key, time in expected.items() if key[0] < middle}
    second = {key: time for key, time in expected.items() if key[0] >= middle}
    return await _recounted(rows, first, low, middle) | await _recounted(rows, second, middle, high)


async def _held_versions(contents: Mapping[str, Content]) -> Versions:
    versions = {}
    async for step in in_steps(list(contents.values()), 1000):
        for content in step:
            for locale, time in times_in(content.stamp):
                versions[_document_id(content.id), locale] = time
    return versions


def _document_id(our_id: str) -> str:
    return our_id.rpartition(":")[2]
