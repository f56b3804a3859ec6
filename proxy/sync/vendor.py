"""A source's adapter, with its HTTP client and its rate limit."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from proxy.config.settings import SourceSettings
from proxy.core.errors import UpstreamError
from proxy.core.ids import decode_id
from proxy.redis.shared import Shared
from proxy.sources.adapter import UNEXPECTED_SHAPE, Adapter
from proxy.sources.paging import ShortCrawl
from proxy.sources.registry import ADAPTERS
from proxy.sources.upstream import Upstream
from proxy.store.mirror import Mirror
from proxy.sync.job import Job, OutOfCalls

log = logging.getLogger(__name__)


class Vendor:
    def __init__(
        self, settings: SourceSettings, mirror: Mirror, shared: Shared, max_bytes: int
    ) -> None:
        self.upstream = Upstream(settings, max_bytes, _refuse)
        self.was_called = False
        self.discovery_cost = (3, 0)
        """Calls and bytes, as last measured."""
        self._mirror = mirror
        self._shared = shared
        self.follow(settings)

    def follow(self, settings: SourceSettings) -> None:
        """Take on a source's settings, which a reload may change."""
        self.settings = settings
        self.adapter = ADAPTERS[settings.kind](settings, self.upstream)
        """For questions that need no call. Calls are made with `adapter_for`."""
        self.native = self.adapter.native_api(settings)

    @contextmanager
    def adapter_for(self, job: Job, about: str | None = None) -> Iterator[Adapter[SourceSettings]]:
        """One whose calls are paced by the job's urgency, and counted as its cost."""
        upstream = self.upstream.admitted_by(partial(self._admit, job), about)
        with self.reading_shapes():
            yield type(self.adapter)(self.settings, upstream)
            if job.is_dropped:
                raise asyncio.CancelledError

    @contextmanager
    def reading_shapes(self) -> Iterator[None]:
        """Around vendor code, whose tripping on the CMS's JSON is a failure of the source."""
        try:
            yield
        except ShortCrawl as error:
            raise self.failure(str(error)) from error
        except UNEXPECTED_SHAPE as error:
            log.warning("unexpected answer", extra={"source": self.settings.name}, exc_info=True)
            raise self.failure("answered in an unexpected shape") from error

    def vendor_id(self, content_id: str) -> str | None:
        """None for an id that cannot be this source's."""
        vendor_id = decode_id(self.settings.prefix, content_id)
        return vendor_id if vendor_id and self.adapter.accepts(vendor_id) else None

    def type_of(self, content_id: str) -> str | None:
        """Where the id reveals it."""
        vendor_id = self.vendor_id(content_id)
        return self.adapter.type_of(vendor_id) if vendor_id else None

    def can_catch_up(self) -> bool:
        discovery = self._mirror.own_discovery
        return bool(
            self.settings.catch_up and discovery and self.adapter.can_catch_up(discovery.schema)
        )

    def failure(self, reason: str) -> UpstreamError:
        return self.adapter.failure(reason)

    async def _admit(self, job: Job) -> None:
        if job.calls >= job.max_calls:
            raise OutOfCalls
        await self._shared.rate_limit.admit(job)
        self._shared.call_history.count(job.cause)
        job.calls += 1
        self.was_called = True


async def _refuse() -> None:
    raise RuntimeError("Only a job of the syncer may call the CMS")
