"""The parts of Redis that one source uses, put together."""

from proxy.config.settings import Settings, SourceSettings
from proxy.redis.call_history import CallHistory
from proxy.redis.capacity import Capacity
from proxy.redis.changelog import LocalLog, SharedLog
from proxy.redis.connection import Connection, Pool
from proxy.redis.keys import Keys
from proxy.redis.leases import Leases
from proxy.redis.pubsub import PubSub
from proxy.redis.rate_limit import RateLimit
from proxy.redis.values import StoredValues
from proxy.store.mirror import Mirror
from proxy.tasks import Tasks


class Shared:
    """With no Redis, each part works as it does while Redis is down, and the log is local."""

    def __init__(
        self,
        settings: Settings,
        source: SourceSettings,
        mirror: Mirror,
        pool: Pool,
        pubsub: PubSub,
        tasks: Tasks,
    ) -> None:
        self.keys = keys = Keys(settings, source)
        self.connection = connection = Connection(pool, source.name)
        self.store = StoredValues(connection, keys)
        self.capacity = Capacity(connection, source.name)
        self.call_history = CallHistory(connection, keys.shared("call-history"))
        self.leases = Leases(connection, keys, pubsub, tasks)
        self.log = LocalLog(mirror.journal)
        if pool.client:
            self.log = SharedLog(
                mirror.journal,
                source,
                connection,
                keys,
                pubsub,
                self.capacity,
                mirror.ages.lifetime,
            )
        self.rate_limit = RateLimit(
            connection, keys.shared("calls"), source.rate_limit, lambda: self.log.processes
        )
