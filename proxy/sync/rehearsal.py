"""What `cms-proxy check` tries on a source: each way in which serving reads it. Nothing is kept."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from proxy.config.settings import SourceSettings
from proxy.core.content import Content
from proxy.sources.adapter import Adapter, Finding
from proxy.sources.catch_up import Delta
from proxy.sources.lists import LeftOut
from proxy.sources.schema import Schema
from proxy.sources.walk import Walk
from proxy.store.entries import Kind
from proxy.sync.context import Context
from proxy.sync.fetch import Fetching
from proxy.sync.job import Job, OutOfCalls
from proxy.sync.timetable import Size

TRIAL_ROWS = 500
# A poll would go on to find all of a type that was read only in part.
CALLS_FOR_A_PART = 10

_SAMPLES = 3


class Rehearsal:
    def __init__(self, context: Context, fetching: Fetching, errand: Callable[[], Job]) -> None:
        self._context = context
        self._fetching = fetching
        self._errand = errand
        self._read: dict[str, dict[str, Content]] = {}
        self._whole: set[str] = set()

    async def read(self, name: str) -> Size:
        """Read the start of a collection. Gives what it shows of the whole."""
        job, upstream = self._errand(), self._context.vendor.upstream
        states = self._context.mirror.states

        async def read(adapter: Adapter[SourceSettings], schema: Schema) -> Size:
            walk, before = Walk(adapter.lists(schema, [name], bare=False)), upstream.bytes_read
            contents: dict[str, Content] = {}
            pages = 0
            while not walk.is_done and walk.rows < TRIAL_ROWS:
                contents |= {each.id: each for each in (await walk.step(adapter, schema)).contents}
                pages += 1
            states.replace_left_out(name, walk.left_out)
            self._read[name] = {
                k: c for k, c in contents.items() if adapter.settings.serves(c.type)
            }
            self._whole.update([name] if walk.is_done else ())
            size = (upstream.bytes_read - before) / max(1, len(contents))
            calls = max(1, job.calls // max(1, pages))
            return Size(max(walk.total or 0, len(contents)), size, calls)

        size = await self._fetching.call(job, read, about=name)
        # A running proxy has read the rest.
        for kind in (Kind.COLLECTION, Kind.PACKED, Kind.CHECK):
            facts = (await self._context.sharing.recall_json(kind, [name])).get(name, {})
            states.leave_out(LeftOut(*each) for each in facts.get("left_out", ()))
        return size

    async def fetch(self, name: str) -> list[Finding]:
        """The last few that were read, by id: a content must not depend on how it was fetched."""
        count = _SAMPLES if self._context.vendor.adapter.batches_ids else 1
        listed = dict(list(self._read[name].items())[-count:])
        found = await self._fetching.by_id(self._errand(), list(listed))
        return list(_differences(name, listed, found))

    async def poll(self) -> list[Finding]:
        """Ask what has changed since the collections were read."""
        if not self._context.vendor.can_catch_up():
            return []
        whole = {name: each for name, each in self._read.items() if name in self._whole}
        unsure = (await self._catch_up(self._errand(), whole)).unaccounted if whole else ()
        for name in self._read.keys() - whole.keys():
            job = self._errand()
            job.max_calls = CALLS_FOR_A_PART
            with suppress(OutOfCalls):
                await self._catch_up(job, {name: self._read[name]})
        return [
            Finding(
                f"gives a poll no way to tell what has changed in '{name}', so it is read whole",
                "if this comes again, look for a plugin that filters or counts its list",
                is_failure=False,
            )
            for name in unsure
        ]

    async def _catch_up(self, job: Job, held: Mapping[str, Mapping[str, Content]]) -> Delta:
        cursor = (await self._fetching.discovery(job)).cursor

        async def ask(adapter: Adapter[SourceSettings], schema: Schema) -> Delta:
            return await adapter.catch_up(schema, held, cursor and cursor.value)

        return await self._fetching.call(job, ask)


def _differences(
    name: str, listed: Mapping[str, Content], found: Mapping[str, Content | None]
) -> Iterator[Finding]:
    if missing := [key for key in listed if not found.get(key)]:
        yield Finding(
            f"lists {missing[0]}, but does not give it when asked by id",
            f"look for a plugin or middleware that drops the filters of '{name}'",
        )
    pairs = ((content, again) for key, content in listed.items() if (again := found.get(key)))
    if fields := sorted({field for pair in pairs for field in _differing_fields(*pair)}):
        yield Finding(
            f"gave '{name}' with another {', '.join(fields)} on a second read",
            "unless it was just edited, look for something random or dynamic there, "
            "since every read will look like an edit",
            is_failure=False,
        )


def _differing_fields(*contents: Content) -> set[str]:
    first, second = (
        {(field["name"], field["language"]): field for field in each.document()["fields"]}
        for each in contents
    )
    return {key[0] for key in first.keys() | second.keys() if first.get(key) != second.get(key)}
