"""Answering a request: out of the response cache, or built once for all who ask."""

import asyncio
from collections.abc import Mapping
from functools import partial
from time import perf_counter
from typing import NamedTuple

import orjson
from xxhash import xxh3_128

from proxy import clock, metrics
from proxy.answers import gaps, tags
from proxy.answers.answers import Answer, Answers
from proxy.answers.dependencies import Dependencies, depend_on
from proxy.answers.native import native_response
from proxy.answers.project import describe_project
from proxy.answers.response_cache import (
    STALE_SECONDS,
    CachedResponse,
    RequestKey,
    ResponseCache,
    Summary,
)
from proxy.answers.snapshot import Export, describe_types, export
from proxy.answers.workload import Workload
from proxy.config.settings import Settings
from proxy.core.compression import SMALLEST_GZIPPED, gzipped
from proxy.native.cache import NativeCache
from proxy.query.indexes.cache import is_warming
from proxy.sync.reading import Cause, Demand, Reading, Receipt
from proxy.sync.source import Source
from proxy.tasks import Tasks


class Built(NamedTuple):
    response: CachedResponse
    receipt: Receipt


class Responder:
    def __init__(self, settings: Settings, sources: Mapping[str, Source], tasks: Tasks) -> None:
        self.responses = ResponseCache(settings.cache.response_bytes)
        self._settings = settings
        self._sources = sources
        self._answers = Answers(settings, sources)
        self.natives = {
            name: NativeCache(settings, source, tasks)
            for name, source in sources.items()
            if source.settings.has_native
        }
        self._workload = Workload(settings, tasks)

    def clear(self) -> None:
        self.responses.clear()
        self._answers.expansions.clear()
        for each in self.natives.values():
            each.clear()

    async def respond(self, key: RequestKey, client: str) -> tuple[CachedResponse, Receipt | None]:
        """For a reader. There is no receipt if the answer was ready."""
        if response := self.responses.hit(key):
            return response, None
        if await self._read_overdue_logs(key) and (response := self.responses.hit(key)):
            return response, None
        return await self.build(key, for_reader=True, client=client)

    async def export(self, key: RequestKey, client: str) -> tuple[Export, Receipt]:
        """It is streamed, so it is neither kept nor shared."""
        await self._read_overdue_logs(key)
        return await self._workload.do(object(), partial(self._export, key), (client, key))

    async def _export(self, key: RequestKey, demand: Demand) -> tuple[Export, Receipt]:
        sources, reading = [self._sources[name] for name in key.sources], Reading(demand)
        reading.receipt.stale.update(each.name for each in sources if each.log.is_in_doubt)
        return await export(sources, reading), reading.receipt

    async def _read_overdue_logs(self, key: RequestKey) -> bool:
        """Whether there were any."""
        now, overdue = clock.now(), []
        for source in map(self._sources.__getitem__, key.sources):
            source.log.has_readers, source.timetable.read_at = True, now
            if now >= source.log.overdue_at:
                overdue.append(source.log)
        if overdue:
            await asyncio.gather(*(log.read_if_overdue() for log in overdue))
        return bool(overdue)

    async def build(self, key: RequestKey, *, for_reader: bool, client: str = "") -> Built:
        """A build from before a change is no use after it, so only those since then are shared."""
        sources = [self._sources[name] for name in key.sources]
        name = (key, for_reader, *[source.journal.version for source in sources])
        work = partial(self._build_native if key.native else self._build, key, depend_on(sources))
        if for_reader:
            return await self._workload.do(name, work, (client, key))
        # It follows a change, and any call that it needs is for that one or for the next.
        return await self._workload.do(name, lambda d: work(d._replace(cause=Cause.WEBHOOKS)), None)

    async def warm(self, key: RequestKey) -> None:
        """For a query that the operator has named, whose indexes are to stay."""

        async def work(demand: Demand) -> None:
            is_warming.set(True)
            await self._build(key, dependencies, demand)

        sources = [self._sources[name] for name in key.sources]
        name = (key, "warm", *[source.journal.version for source in sources])
        dependencies = depend_on(sources)
        await self._workload.do(name, work, None)

    async def _build(self, key: RequestKey, dependencies: Dependencies, demand: Demand) -> Built:
        reading, began = Reading(demand), perf_counter()
        receipt, sources = reading.receipt, [source for source, _ in dependencies]
        body, summary, shown, criteria, drawn_on = await self._answer(key, sources, reading)

        etag = _etag(body, summary)
        is_gzipped = key.gzip and len(body or b"") >= SMALLEST_GZIPPED
        # Most answers are the same after a change, and need not be compressed again.
        previous = self.responses.previous(key)
        if previous and previous.etag == etag:
            body = previous.body
        elif body and is_gzipped:
            body = await gzipped(body)

        expires = clock.now() + STALE_SECONDS if receipt.stale else receipt.expires
        response = CachedResponse(
            key,
            body,
            is_gzipped,
            etag,
            summary,
            dependencies,
            expires=0 if summary.failed_sources else expires,
            stale_sources=tuple(sorted(receipt.stale)),
            shown=None if receipt.beyond_collections else shown,
            criteria=criteria,
            is_renewable=shown is not None
            and not (receipt.beyond_collections or receipt.stale or summary.failed_sources),
            drawn_on=drawn_on,
            hits=int(demand.urgent),
        )
        self.responses.put(response)
        metrics.BUILD_SECONDS.observe(perf_counter() - began)
        return Built(response, receipt)

    async def _build_native(
        self, key: RequestKey, dependencies: Dependencies, demand: Demand
    ) -> Built:
        assert key.native
        reading, header = Reading(demand), self._settings.server.cache_tags
        copy = await self.natives[key.sources[0]].read(key.native, reading)
        response = await native_response(key, copy, dependencies, reading, header)
        # One that is not reusable still takes the place of what it makes wrong.
        if copy.is_reusable or self.responses.previous(key):
            self.responses.put(response)
        return Built(response, reading.receipt)

    async def _answer(self, key: RequestKey, sources: list[Source], reading: Reading) -> Answer:
        if key.route == "project":
            body = orjson.dumps(await describe_project(sources, reading))
        elif key.route == "types":
            body = await describe_types(sources, reading)
        else:
            return await self._answers.answer(sources, key.route, key.query(), reading)
        header = self._settings.server.cache_tags
        carried = tags.in_header(header, tags.COARSEST) if header else ""
        warning = "; ".join(gaps.in_project(sources)) or None
        # The official client asks for the project with every query, whichever source that is for.
        drawn_on = () if key.route == "project" else key.sources
        return Answer(body, Summary(warning=warning, tags=carried), drawn_on=drawn_on)


def _etag(body: bytes | None, summary: Summary) -> str:
    """Weak, so that it holds for the gzipped and the plain form alike."""
    digest = xxh3_128(body or b"")
    digest.update(repr(tuple(summary)).encode())
    return f'W/"{digest.hexdigest()}"'
