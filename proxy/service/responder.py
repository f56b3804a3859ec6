"""From an Ask to a Response: out of the response cache, or built once for all who ask."""

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

import orjson
from isal import isal_zlib
from xxhash import xxh3_128

from proxy import clock, metrics
from proxy.cache import trace
from proxy.cache.flights import Flights
from proxy.cache.responses import Ask, Basis, Facts, Response, Responses
from proxy.cache.source_cache import SourceCache
from proxy.cache.tasks import Tasks
from proxy.cache.trace import Trace
from proxy.config.settings import Settings
from proxy.core.errors import Unavailable
from proxy.service.answers import Answer, Answers
from proxy.service.project import describe_project

# Long enough that an outage is not slow as well, and short enough not to delay what is fresh.
STALE_SECONDS = 0.05
SMALLEST_GZIPPED = 512
LARGEST_GZIPPED_INLINE = 1024 * 1024
GZIP_LEVEL = 1
_GZIP_CONTAINER = 31


class Built(NamedTuple):
    response: Response
    trace: Trace


class Responder:
    def __init__(
        self, settings: Settings, sources: Mapping[str, SourceCache], tasks: Tasks
    ) -> None:
        self.responses = Responses(settings.cache.response_bytes)
        self._settings = settings
        self._sources = sources
        self._answers = Answers(settings, sources)
        self._flights: Flights[Built] = Flights(tasks)

    async def respond(self, ask: Ask) -> tuple[Response, Trace | None]:
        """For a reader. There is no trace if the answer was ready."""
        logs = [self._sources[name].log for name in ask.sources]
        if overdue := [log for log in logs if clock.now() >= log.overdue_at]:
            await asyncio.gather(*(log.catch_up() for log in overdue))
        if response := self.responses.hit(ask):
            return response, None
        return await self.build(ask, for_reader=True)

    async def build(self, ask: Ask, *, for_reader: bool) -> Built:
        """The versions are part of the key: a build from before a change is no use after it."""
        basis = tuple([Basis.of(self._sources[name]) for name in ask.sources])
        key = (ask, for_reader, *[each.version for each in basis])
        flight = self._flights.get(key)
        if flight is None:
            # Past the limit, as many again may be built from what is cached.
            pending, limit = len(self._flights), self._settings.limits.pending_answers
            if pending >= 2 * limit:
                raise Unavailable("Too many answers are being built (limits.pending_answers)")
            flight = self._flights.start([key], lambda: self._build(ask, basis, for_reader))
            flight.trace.may_fetch = pending < limit
        return await flight.join()

    async def _build(self, ask: Ask, basis: tuple[Basis, ...], for_reader: bool) -> Built:
        job, loop = trace.current(), asyncio.get_running_loop()
        began = loop.time()
        if for_reader:
            job.urgent = True
            job.patience_ends = began + self._settings.cache.refetch_wait
            job.deadline = began + self._settings.server.request_timeout
        body, facts, related = await self._answer(ask, [each.source for each in basis])

        etag = _etag(body, facts)
        is_gzipped = ask.gzip and len(body or b"") >= SMALLEST_GZIPPED
        # Most answers are the same after a change, and need not be compressed again.
        previous = self.responses.previous(ask)
        if previous and previous.etag == etag:
            body = previous.body
        elif body and is_gzipped:
            body = await _gzip(body)

        expires = clock.now() + STALE_SECONDS if job.stale else job.expires
        response = Response(
            ask,
            body,
            is_gzipped,
            etag,
            facts,
            basis,
            expires=0 if facts.failed_sources else expires,
            stale_sources=tuple(sorted(job.stale)),
            related=None if job.beyond_collections else related,
            hits=int(for_reader),
        )
        self.responses.put(response)
        metrics.BUILD_SECONDS.observe(loop.time() - began)
        return Built(response, job)

    async def _answer(self, ask: Ask, sources: list[SourceCache]) -> Answer:
        if ask.route == "project":
            return Answer(orjson.dumps(await describe_project(sources)), Facts())
        return await self._answers.answer(sources, ask.route, ask.query())


def _etag(body: bytes | None, facts: Facts) -> str:
    """Weak, so that it holds for the gzipped and the plain form alike."""
    digest = xxh3_128(body or b"")
    digest.update(repr(tuple(facts)).encode())
    return f'W/"{digest.hexdigest()}"'


async def _gzip(body: bytes) -> bytes:
    if len(body) <= LARGEST_GZIPPED_INLINE:
        return isal_zlib.compress(body, GZIP_LEVEL, _GZIP_CONTAINER)
    return await asyncio.to_thread(isal_zlib.compress, body, GZIP_LEVEL, _GZIP_CONTAINER)
