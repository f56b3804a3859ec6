"""What the syncer's jobs work with."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from xxhash import xxh3_128_hexdigest

from proxy.config.settings import LimitSettings
from proxy.redis.changelog import LocalLog
from proxy.redis.keys import Keys
from proxy.redis.leases import Leases
from proxy.store.entries import Kind
from proxy.store.mirror import Mirror
from proxy.sync.demands import Demands
from proxy.sync.doubt import Doubt
from proxy.sync.listings import Listings
from proxy.sync.sharing import Sharing
from proxy.sync.timetable import Timetable
from proxy.sync.vendor import Vendor


@dataclass(frozen=True)
class Context:
    limits: LimitSettings
    mirror: Mirror
    vendor: Vendor
    timetable: Timetable
    doubt: Doubt
    demands: Demands
    sharing: Sharing
    listings: Listings
    log: LocalLog
    keys: Keys
    leases: Leases

    @asynccontextmanager
    async def turn(self, kind: Kind, keys: Iterable[tuple[str, int]]) -> AsyncIterator[set[str]]:
        """Gives the keys that are this process's to fetch; see `Leases.turn`.

        Each comes with the version that it must reflect, so no earlier fetch is waited for.
        """
        named = {
            xxh3_128_hexdigest(f"{version} {self.keys.data(kind, key)}".encode()): key
            for key, version in keys
        }
        async with self.leases.turn(named) as mine:
            yield {named[each] for each in mine}
