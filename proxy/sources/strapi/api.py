"""Calls to Strapi's REST API, and discovery."""

import asyncio
from collections.abc import Container
from datetime import UTC, datetime
from typing import Any

from proxy import clock
from proxy.core.dates import parse_http_date
from proxy.sources.adapter import Adapter
from proxy.sources.batching import MAX_CONCURRENT_CALLS, together
from proxy.sources.schema import Schema
from proxy.sources.strapi.model import build_schema
from proxy.sources.strapi.settings import StrapiSettings
from proxy.sources.upstream import Params, Reply


class Api:
    """One for each operation, so that none has more calls under way than it should."""

    def __init__(self, adapter: Adapter[StrapiSettings]) -> None:
        self.settings = adapter.settings
        self.upstream = adapter.upstream
        self.expect_list = adapter.expect_list
        self.failure = adapter.failure
        self._headers = {"Authorization": f"Bearer {adapter.token}"}
        self._turns = asyncio.Semaphore(MAX_CONCURRENT_CALLS)

    async def get(
        self,
        path: str,
        params: Params = (),
        tolerate: Container[int] = (),
        can_shrink: bool = False,
    ) -> Reply:
        async with self._turns:
            return await self.upstream.get(
                path, params, headers=self._headers, tolerate=tolerate, can_shrink=can_shrink
            )

    async def discover(self) -> Schema:
        types = await self.get("/content-type-builder/content-types")
        components, languages = await together([self._components(), self._languages()])
        return build_schema(self.settings, types.json["data"], components, languages)

    async def locales(self) -> list[str]:
        """The default first."""
        locales = self.expect_list((await self.get("/i18n/locales")).json)
        return [each["code"] for each in sorted(locales, key=lambda each: not each["isDefault"])]

    async def _components(self) -> list[Any]:
        return self.expect_list((await self.get("/content-type-builder/components")).json["data"])

    async def _languages(self) -> list[Any]:
        return list(self.settings.languages or await self.locales() or ["en"])


def time_of(reply: Reply) -> datetime:
    """By Strapi's clock, which its update times follow."""
    sent = parse_http_date(reply.headers.get("Date", ""))
    return sent or datetime.fromtimestamp(clock.now(), UTC)
