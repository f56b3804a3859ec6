"""One running proxy, without its HTTP front."""

import asyncio
import logging
from functools import partial
from typing import Self

from proxy.answers.project import language_warnings
from proxy.answers.responder import Responder
from proxy.answers.warming import Warmer
from proxy.config.reloading import SOURCE_KEYS
from proxy.config.settings import Settings
from proxy.notify.notifier import Notifier
from proxy.service.cache import Cache
from proxy.service.shared_states import SharedStates
from proxy.sync.lag import LagRefetch
from proxy.sync.reading import Reading
from proxy.sync.refresh import Refresher
from proxy.sync.upkeep import Upkeep

log = logging.getLogger(__name__)


class Proxy:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.cache = Cache(settings)
        self.tasks = self.cache.tasks
        self.sources = self.cache.sources
        self.responder = Responder(settings, self.sources, self.tasks)
        self.warmer = Warmer(settings, self.sources, self.responder)
        self.upkeep = {name: Upkeep(each, self.tasks) for name, each in self.sources.items()}
        self.notifiers = {
            name: Notifier(each, self.tasks, partial(self.warmer.refetch_native, name))
            for name, each in self.sources.items()
        }

    async def __aenter__(self) -> Self:
        await self.cache.__aenter__()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.cache.__aexit__()

    def keep_fresh(self) -> None:
        """Start the background work of a serving process."""
        for source in self.sources.values():
            self.tasks.repeat(Refresher(source, self.warmer.rebuild_popular).turn)
            if source.settings.webhook_lag:
                self.tasks.repeat(LagRefetch(source).turn)
            self.tasks.repeat(self.upkeep[source.name].keep_confirmed)
            self.tasks.repeat(self.upkeep[source.name].go_round)
            self.tasks.repeat(source.shared.call_history.keep_saved)
            if self.settings.cache.redis_url:
                self.tasks.repeat(SharedStates(source).turn)
            self.notifiers[source.name].start()
        self.tasks.spawn(self._start_up())

    def reload(self, settings: Settings) -> None:
        """Take on the sources' new tokens, webhook secrets and notify targets, and nothing else."""
        for name, source in self.sources.items():
            new = settings.sources.get(name)
            if new and new.kind == source.settings.kind:
                secrets = {key: getattr(new, key) for key in SOURCE_KEYS}
                source.follow(source.settings.model_copy(update=secrets))
                self.notifiers[name].follow()

    def drop_responses(self) -> None:
        self.responder.clear()

    def drop_indexes(self) -> None:
        for source in self.sources.values():
            for collection in source.mirror.collections.loaded().values():
                collection.drop_indexes()

    def drop_idle_collections(self) -> None:
        """Only a reader loads them again."""
        for source in self.sources.values():
            source.mirror.collections.drop_idle()
            source.syncer.crawling.drop_interrupted()

    def language_warnings(self) -> list[str]:
        scopes = ([self.sources[name] for name in scope] for scope in self.settings.scopes())
        return list(dict.fromkeys(each for scope in scopes for each in language_warnings(scope)))

    async def _start_up(self) -> None:
        # Checks need the contents, to tell which of a vendor's own answers an edit outdates.
        native = [name for name, each in self.sources.items() if each.settings.has_native]
        warming = self.tasks.spawn(self.warmer.warm(queries=self.settings.cache.warm))
        self.tasks.spawn(self.warmer.warm(sources=native))
        discoveries = (source.read.schema(Reading()) for source in self.sources.values())
        await asyncio.gather(*discoveries, return_exceptions=True)
        for warning in self.language_warnings():
            log.warning(warning)
        for outcome in await warming:
            if outcome.error:
                facts = {"query": outcome.what, "error": str(outcome.error)}
                log.warning("warming failed", extra=facts)
