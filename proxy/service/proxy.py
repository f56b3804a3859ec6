"""One running proxy, without its HTTP front."""

import asyncio
import logging
from typing import Self

from proxy.cache.hub import Hub
from proxy.config.settings import Settings
from proxy.service.duties import Notification, SecondLook
from proxy.service.project import language_warnings
from proxy.service.refreshing import Refresher
from proxy.service.responder import Responder
from proxy.service.warming import Warmer

log = logging.getLogger(__name__)


class Proxy:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._hub = Hub(settings)
        self.tasks = self._hub.tasks
        self.sources = self._hub.sources
        self.responder = Responder(settings, self.sources, self.tasks)
        self.warmer = Warmer(settings, self.sources, self.responder)

    async def __aenter__(self) -> Self:
        await self._hub.__aenter__()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._hub.__aexit__()

    def keep_fresh(self) -> None:
        """Start the background work of a serving process."""
        for source in self.sources.values():
            self.tasks.repeat(Refresher(source, self.warmer.rebuild_popular).turn)
            if source.settings.webhook_lag:
                self.tasks.repeat(SecondLook(source).turn)
            if source.settings.notify:
                self.tasks.repeat(Notification(source).turn)
        self.tasks.spawn(self._start_up())

    def language_warnings(self) -> list[str]:
        scopes = ([self.sources[name] for name in scope] for scope in self.settings.scopes())
        return list(dict.fromkeys(each for scope in scopes for each in language_warnings(scope)))

    async def _start_up(self) -> None:
        warming = self.tasks.spawn(self.warmer.warm(queries=self.settings.cache.warm))
        discoveries = (source.schemas.get() for source in self.sources.values())
        await asyncio.gather(*discoveries, return_exceptions=True)
        for warning in self.language_warnings():
            log.warning(warning)
        for outcome in await warming:
            if outcome.error:
                log.warning("warming failed", extra={"query": outcome.what, "error": outcome.error})
