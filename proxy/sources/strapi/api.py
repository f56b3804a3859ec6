"""Calls to Strapi's REST API, and discovery."""

import asyncio
import copy
from collections.abc import Container
from datetime import UTC, datetime, timedelta
from typing import Any, Self

from proxy import clock
from proxy.core.dates import parse_http_date
from proxy.core.errors import UpstreamError
from proxy.sources.adapter import Adapter
from proxy.sources.batching import MAX_CONCURRENT_CALLS, together
from proxy.sources.schema import Schema
from proxy.sources.strapi.model import build_schema
from proxy.sources.strapi.replies import list_in
from proxy.sources.strapi.settings import StrapiSettings
from proxy.sources.upstream import Params, Reply


class Api:
    """One for each operation, so that none has more calls under way than it should."""

    def __init__(self, adapter: Adapter[StrapiSettings]) -> None:
        self.adapter = adapter
        self.settings = adapter.settings
        self.upstream = adapter.upstream
        self.expect_list = adapter.expect_list
        self.failure = adapter.failure
        self._headers = {"Authorization": f"Bearer {adapter.token}"}
        self._turns = asyncio.Semaphore(MAX_CONCURRENT_CALLS)
        self._created = clock.now()
        self._starts: list[datetime] = []

    @property
    def started_at(self) -> datetime:
        """When the operation began, by Strapi's clock. By ours until a call is answered."""
        return self._starts[0] if self._starts else datetime.fromtimestamp(self._created, UTC)

    def on_trial(self) -> Self:
        """See `Upstream.on_trial`."""
        api = copy.copy(self)
        api.upstream = self.upstream.on_trial()
        return api

    async def get(
        self,
        path: str,
        params: Params = (),
        tolerate: Container[int] = (),
        can_shrink: bool = False,
    ) -> Reply:
        async with self._turns:
            reply = await self.upstream.get(
                path, params, headers=self._headers, tolerate=tolerate, can_shrink=can_shrink
            )
        if not self._starts:
            self._starts.append(time_of(reply) - timedelta(seconds=clock.now() - self._created))
        return reply

    async def discover(self) -> Schema:
        types = await self.get("/content-type-builder/content-types")
        components, languages = await together([self._components(), self._languages()])
        return build_schema(
            self.settings, self.expect_list(list_in(types.json)), components, languages
        )

    async def locales(self) -> list[str]:
        """The default first."""
        locales = self.expect_list(list_in((await self.get("/i18n/locales")).json))
        return [each["code"] for each in sorted(locales, key=lambda each: not each["isDefault"])]

    async def _components(self) -> list[Any]:
        """None at all if they are refused, which leaves the types that use any undiscovered."""
        try:
            reply = await self.get("/content-type-builder/components", tolerate=(401, 403, 404))
        except UpstreamError as error:
            if (error.vendor_status or 0) < 500:
                raise
            return []
        return self.expect_list(list_in(reply.json)) if reply.status == 200 else []

    async def _languages(self) -> list[Any]:
        """A failure here is every type's, as one with no locales is served in each language."""
        return list(self.settings.languages or await self.locales() or ["en"])


def time_of(reply: Reply) -> datetime:
    """By Strapi's clock, which its update times follow."""
    sent = parse_http_date(reply.headers.get("Date", ""))
    return sent or datetime.fromtimestamp(clock.now(), UTC)
