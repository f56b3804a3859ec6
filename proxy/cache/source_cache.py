"""The parts of one source's cache, put together."""

from proxy.cache import keys
from proxy.cache.backend import Backend
from proxy.cache.changelog import ChangeLog
from proxy.cache.collections import Collections
from proxy.cache.contents import Contents
from proxy.cache.context import Context
from proxy.cache.leases import Leases
from proxy.cache.link import Link
from proxy.cache.lookup import Lookup
from proxy.cache.nudges import Nudges
from proxy.cache.pages import Pages
from proxy.cache.patches import Patches
from proxy.cache.rate_limit import RateLimit
from proxy.cache.schemas import Schemas
from proxy.cache.shelf import Shelf
from proxy.cache.tasks import Tasks
from proxy.config.settings import Settings, SourceSettings
from proxy.sources.registry import ADAPTERS
from proxy.sources.upstream import Upstream


class SourceCache:
    def __init__(
        self,
        settings: Settings,
        source: SourceSettings,
        backend: Backend,
        nudges: Nudges,
        tasks: Tasks,
    ) -> None:
        self.name = source.name
        self.settings = source
        self.ttl = settings.ttl_of(source)
        lifetime = self.ttl + settings.cache.stale_if_error
        names = keys.Keys(settings, source)

        self.link = Link(backend, source.name)
        self.log = ChangeLog(self.link, names, source.name, nudges, lifetime + 60)
        self.journal = self.log.journal
        self.leases = Leases(self.link, names, nudges, tasks)
        limit = RateLimit(
            self.link,
            names.shared("calls"),
            source,
            settings.limits.upstream_queue,
            lambda: self.log.processes,
        )
        self.upstream = Upstream(source, settings.limits.upstream_bytes, limit.admit)
        self.adapter = ADAPTERS[source.kind](source, self.upstream)

        shelf = Shelf(self.link, names)
        context = Context(
            settings,
            source,
            self.adapter,
            self.journal,
            shelf,
            self.leases,
            tasks,
            self.ttl,
            lifetime,
        )
        self.patches = Patches()
        self.schemas = Schemas(context, self.patches)
        self.contents = Contents(context, self.schemas)
        self.pages = Pages(context, self.schemas, self.contents)
        self.collections = Collections(context, self.schemas, self.contents, self.patches)
        self.by_id = Lookup(context, self.schemas, self.contents, self.collections).find
