"""The jobs that fetch single things: the schema, a batch of ids, and a pushed-down query."""

import logging
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from proxy import clock
from proxy.config.settings import SourceSettings
from proxy.core.change import Change
from proxy.core.content import Content
from proxy.core.errors import UpstreamError
from proxy.sources.adapter import Adapter
from proxy.sources.lists import LeftOut, Place
from proxy.sources.schema import ALL_TYPES, Learning, Schema, SchemaOutdated
from proxy.store.entries import EntryCache
from proxy.store.log_entries import FeedPosition, Reason
from proxy.store.values import SCHEMA_KEY, Discovery, IdPage, PushdownKey
from proxy.sync.context import Context
from proxy.sync.job import Job
from proxy.sync.plan import candidates_for

log = logging.getLogger(__name__)

V = TypeVar("V")
Call = Callable[[Adapter[SourceSettings], Schema], Awaitable[V]]
Found = dict[str, Content | None]

# More contents than this that fail in one batch are a failing CMS.
MAX_FAILING = 50


class Fetching:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._mirror = context.mirror
        self._vendor = context.vendor
        self._unexplained: set[str] = set()

    async def discover(self, job: Job) -> None:
        mirror, gone = self._mirror, list[str]()

        async def fetch(keys: Sequence[str], version: int) -> dict[str, Discovery]:
            calls, size = job.calls, self._vendor.upstream.bytes_read
            with self._vendor.adapter_for(job) as adapter:
                schema = await adapter.discover()
            if self._context.doubt.keeps_schema(schema) and self._mirror.own_discovery:
                schema = self._mirror.own_discovery.schema
            old = mirror.schemas.held.get(SCHEMA_KEY)
            if old and not old.is_inherited and old.version >= mirror.journal.schema_needs():
                gone.extend(n for n in old.value.schema.collections if not schema.has_type(n))
            discovery = Discovery(schema, await self._cursor(job, schema))
            self._vendor.discovery_cost = job.calls - calls, self._vendor.upstream.bytes_read - size
            return {SCHEMA_KEY: discovery}

        await self._renew(job, mirror.schemas, fetch)
        if gone:
            await self._context.log.record(Reason.UNANNOUNCED, Change(types=tuple(gone)))

    async def batch(self, job: Job) -> None:
        """A batch serves many readers, and one's failing type must not fail the others."""

        async def fetch(ids: Sequence[str], version: int) -> Found:
            found = await by_type(ids)
            absent = [k for k, v in found.items() if not (v or self._mirror.is_removed(k))]
            if absent and (doubt := await self._context.doubt.standing()):
                job.failures |= dict.fromkeys(absent, doubt)
            return {key: value for key, value in found.items() if key not in job.failures}

        async def by_type(ids: Sequence[str]) -> Found:
            types = dict.fromkeys(map(self._vendor.type_of, ids))
            if len(types) == 1:
                return await self.by_id(job, ids)
            try:
                return await self._ask_for(job, ids)
            except UpstreamError as error:
                if not error.may_be_one_type:
                    raise
            found: Found = {}
            for type_name in types:
                of_type = [each for each in ids if self._vendor.type_of(each) == type_name]
                try:
                    found |= await self.by_id(job, of_type)
                except UpstreamError as error:
                    job.failures |= dict.fromkeys(of_type, error.detached())
            return found

        await self._renew(job, self._mirror.contents, fetch)

    async def push_down(self, job: Job) -> None:
        collection, method, arguments = PushdownKey.parse(job.keys[0])

        async def ask(
            adapter: Adapter[SourceSettings], schema: Schema
        ) -> tuple[list[Content], str | None]:
            if not schema.has_type(collection):
                return [], None
            if method == "search":
                return await adapter.search(schema, collection, *map(str, arguments)), None
            if arguments[1:]:
                return await adapter.newest_by(
                    schema, collection, str(arguments[1]), int(arguments[0])
                )
            return await adapter.newest(schema, collection, int(arguments[0]))

        async def fetch(keys: Sequence[str], version: int) -> dict[str, IdPage]:
            contents, horizon = await self.call(job, ask, about=collection)
            if not contents and (doubt := await self._context.doubt.standing()):
                raise doubt
            by_id = {each.id: each for each in contents if self._vendor.settings.serves(each.type)}
            self._mirror.states.leave_out((), in_place_of=by_id)
            await self._context.sharing.keep(self._mirror.contents, by_id, version, clock.now())
            return {keys[0]: IdPage(list(by_id), horizon)}

        await self._renew(job, self._mirror.pages, fetch)

    async def by_id(self, job: Job, ids: Sequence[str]) -> Found:
        """One that the CMS cannot give, while it gives others, keeps its old copy if any."""
        is_retry = len(ids) == 1 and ids[0] in self._mirror.states.left_out
        try:
            if not is_retry:
                return await self._ask_for(job, ids)
        except UpstreamError as error:
            if not (error.may_be_one_row and await self._gives_others(job, ids)):
                raise
        found, failing, pending = Found(), list[str](), [ids]
        while pending:
            part = pending.pop()
            try:
                found |= await self._ask_for(job, part, is_trial=True)
            except UpstreamError as error:
                if not error.may_be_one_row or len(failing) == MAX_FAILING:
                    raise
                failing += part if len(part) == 1 else ()
                pending += (part[: len(part) // 2], part[len(part) // 2 :]) if part[1:] else ()
        return found | self._left_out(failing, "the CMS fails when asked for it")

    async def is_answering(self, job: Job, name: str) -> bool:
        """Whether the start of a collection can be read, which tells its fault from an outage."""

        async def read(adapter: Adapter[SourceSettings], schema: Schema) -> None:
            first = adapter.lists(schema, [name], bare=True)[0]
            await adapter.on_trial().list_page(schema, first, Place(0, first.sizes[-1]))

        return await _succeeds(self.call(job, read, name))

    async def _gives_others(self, job: Job, ids: Sequence[str]) -> bool:
        schema = (await self.discovery(job)).schema
        names = candidates_for(schema, self._vendor.type_of(ids[0]))
        loaded, asked = self._mirror.collections.loaded(), {*ids, *self._mirror.states.left_out}
        held = (each for name in names if name in loaded for each in loaded[name].contents)
        if other := next((each for each in held if each not in asked), None):
            return await _succeeds(self._ask_for(job, [other], is_trial=True))
        return bool(names) and await self.is_answering(job, names[0])

    async def _ask_for(self, job: Job, ids: Sequence[str], *, is_trial: bool = False) -> Found:
        vendor_ids = [each for each in map(self._vendor.vendor_id, sorted(ids)) if each]

        async def ask(adapter: Adapter[SourceSettings], schema: Schema) -> Found:
            fetched = await (adapter.on_trial() if is_trial else adapter).fetch(schema, vendor_ids)
            serves = adapter.settings.serves
            found = {c.id: c for c in fetched if schema.has_type(c.type) and serves(c.type)}
            spoilt = {each.id: each.reason for each in adapter.left_out}
            # A malformed row that does not tell its id could be any of those that are missing.
            unread = [each for each in ids if each not in found and {each, None} & spoilt.keys()]
            read = {each: found.get(each) for each in set(ids).difference(unread)}
            self._mirror.collections.note_readable(read)
            old = self._left_out(unread, next(iter(spoilt.values()), ""))
            return {each: found.get(each) for each in ids} | old

        types = {self._vendor.type_of(each) for each in ids}
        if not vendor_ids:
            return dict.fromkeys(ids)
        return await self.call(job, ask, types.pop() if len(types) == 1 else None)

    def _left_out(self, ids: Sequence[str], reason: str) -> Found:
        """Gives what is held of them. One that was named as removed is simply gone."""
        old = {each: self._mirror.old_copy(each) for each in ids}
        self._note(
            LeftOut(each, content.type if content else self._vendor.type_of(each), reason)
            for each, content in old.items()
            if content or not self._mirror.is_removed(each)
        )
        return old

    def _note(self, left_out: Iterable[LeftOut]) -> None:
        schema, serves = self._mirror.last_schema, self._vendor.settings.serves
        has_types = schema is None or schema.content_types is not None
        self._mirror.states.leave_out(
            each if has_types else each._replace(collection=ALL_TYPES)
            for each in left_out
            if each.id and (each.collection is None or serves(each.collection))
        )

    async def discovery(self, job: Job) -> Discovery:
        """Never an outdated one: what is fetched with it will be stamped as current."""
        schemas, demands = self._mirror.schemas, self._context.demands
        entries = await demands.current(
            schemas, [SCHEMA_KEY], job.reading(), accepts_inherited=False
        )
        return entries[SCHEMA_KEY].value

    async def call(
        self, job: Job, ask: Call[V], about: str | None = None, schema: Schema | None = None
    ) -> V:
        """If the CMS gives what the schema lacks, that is discovered again and `ask` repeated."""
        schema = schema or (await self.discovery(job)).schema
        try:
            return await self._ask(job, ask, replace(schema, unexplained=self._unexplained), about)
        except SchemaOutdated:
            pass
        if (await self.discovery(job)).schema == schema:
            await self._context.demands.rediscover(job.reading())
        schema = (await self.discovery(job)).schema
        return await self._ask(
            job, ask, replace(schema, unexplained=Learning(self._unexplained)), about
        )

    async def _ask(self, job: Job, ask: Call[V], schema: Schema, name: str | None) -> V:
        name = name if name in schema.collections and name != ALL_TYPES else None
        try:
            with self._vendor.adapter_for(job, name) as adapter:
                answer = await ask(adapter, schema)
        except UpstreamError as error:
            if error.vendor_status != 403 or name is None or name in error.reason:
                raise
            raise error.with_reason(f"{error.reason} for the type '{name}'") from error
        self._note(e._replace(collection=e.collection or name) for e in adapter.left_out)
        return answer

    async def _cursor(self, job: Job, schema: Schema) -> FeedPosition | None:
        """With none, the first check ends in a crawl. That is no reason to fail discovery."""
        settings, before = self._vendor.settings, self._mirror.own_discovery
        if not (settings.catch_up and self._vendor.adapter.can_catch_up(schema)):
            return None
        cursor = before.cursor if before and before.schema == schema else None
        if cursor and not self._mirror.schemas.ages.is_expired(cursor.taken_at):
            return cursor
        try:
            with self._vendor.adapter_for(job) as adapter:
                taken_at, value = clock.now(), await adapter.start_cursor(schema)
        except UpstreamError as error:
            log.warning("no change feed", extra={"source": settings.name, "error": str(error)})
            return None
        return None if value is None else FeedPosition(taken_at, value)

    async def _renew(
        self,
        job: Job,
        table: EntryCache[V],
        fetch: Callable[[Sequence[str], int], Awaitable[Mapping[str, V]]],
    ) -> None:
        """Each key is fetched by whichever process gets its lease. The others find it in Redis."""
        sharing = self._context.sharing
        missing = {key: table.needed_version(key) for key in job.keys}
        while missing:
            async with self._context.turn(table.kind, missing.items()) as mine:
                if not job.is_forced:
                    await self._take_current(job, table, list(missing))
                if due := [key for key in missing if key in mine and key not in job.entries]:
                    version = self._mirror.journal.version
                    values = await fetch(due, version)
                    job.entries |= await sharing.keep(table, values, version, clock.now())
            missing = {key: needs for key, needs in missing.items() if not job.has_ended(key)}

    async def _take_current(self, job: Job, table: EntryCache[V], keys: list[str]) -> None:
        recalled = await self._context.sharing.recall(table, keys)
        for key in keys:
            entry = recalled.get(key) or table.held.get(key)
            is_new_enough = entry and entry.fetched_at > job.newer_than and not table.is_due(entry)
            if entry and is_new_enough and table.is_current(key, entry, job.version):
                job.entries[key] = entry


async def _succeeds(call: Awaitable[object]) -> bool:
    try:
        await call
    except UpstreamError:
        return False
    return True
