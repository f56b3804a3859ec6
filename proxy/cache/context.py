"""What the tables of one source share."""

from dataclasses import dataclass

from proxy.cache.journal import Journal
from proxy.cache.leases import Leases
from proxy.cache.shelf import Shelf
from proxy.cache.tasks import Tasks
from proxy.config.settings import Settings, SourceSettings
from proxy.sources.adapter import Adapter


@dataclass(frozen=True)
class Context:
    settings: Settings
    source: SourceSettings
    adapter: Adapter[SourceSettings]
    journal: Journal
    shelf: Shelf
    leases: Leases
    tasks: Tasks
    ttl: float
    lifetime: float
    """The age up to which a copy may be served at all: `ttl` and then `stale_if_error`."""
