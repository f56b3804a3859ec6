"""One source's use of Redis. After a failure it fails at once, until a probe gets through.

Each source has its own, because in a cluster one shard can be down while the others answer.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from hashlib import sha1
from typing import Any

from redis.asyncio import Redis
from redis.exceptions import (
    NoScriptError,
    OutOfMemoryError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from proxy import metrics
from proxy.config.redis_url import parse_redis_url
from proxy.config.settings import CacheSettings
from proxy.redis.clients import close_client, open_client
from proxy.sources.network import known_cause

log = logging.getLogger(__name__)

REDIS_FAILURES = (RedisError, RedisClusterException, OSError)
MAX_COMMANDS_IN_FLIGHT = 32

Command = Callable[[Redis], Awaitable[Any]]


class RedisUnavailable(Exception):
    """Callers carry on without Redis. A process that has none gets this for every command."""


class Script:
    """A full Redis refuses a script's first write only if that write would take memory.

    So the scripts that keep order (log, leases, rate limit) open with a DEL or a PEXPIRE, and go
    on working when contents can no longer be stored.
    """

    def __init__(self, lua: str) -> None:
        self._lua = lua
        self._sha = sha1(lua.encode(), usedforsecurity=False).hexdigest()

    def __call__(self, keys: Sequence[str], *args: str | bytes | int) -> Command:
        async def command(client: Redis) -> Any:
            try:
                return await client.evalsha(self._sha, len(keys), *keys, *args)
            except NoScriptError:
                return await client.eval(self._lua, len(keys), *keys, *args)

        return command


class Pool:
    """The client that all sources share, if there is a Redis."""

    def __init__(self, settings: CacheSettings) -> None:
        self.timeout = settings.redis_timeout
        self.slots = asyncio.Semaphore(MAX_COMMANDS_IN_FLIGHT)
        self.client: Redis | None = None
        if settings.redis_url:
            address = parse_redis_url(settings.redis_url.get_secret_value())
            self.client = open_client(address, self.timeout)

    async def close(self) -> None:
        if self.client:
            await close_client(self.client)


class Connection:
    def __init__(self, pool: Pool, source: str) -> None:
        self.pool = pool
        self.is_up = False
        self.problem: str | None = None
        self.last_refusal: str | None = None
        self.is_full = False
        """Whether Redis has refused a write for want of memory, and taken no value since."""
        self._source = source
        self._kind_of_refusal: type[Exception] | None = None

    async def call(self, command: Command) -> Any:
        async with self.pool.slots:
            if not self.is_up:
                raise RedisUnavailable
            try:
                return await self._send(command)
            except REDIS_FAILURES as error:
                # A refusal, as from a full Redis, shows that it is there.
                if isinstance(error, ResponseError):
                    self._refused(error)
                else:
                    self._lost(error)
                raise RedisUnavailable from error

    async def probe(self, command: Command) -> Any:
        """Sent even while down. The caller says when it has caught up, with `restored`."""
        try:
            return await self._send(command)
        except REDIS_FAILURES as error:
            self._lost(error)
            raise RedisUnavailable from error

    async def optional(self, command: Command) -> Any:
        """For a command that a host may forbid. None if it did, or if Redis is out of reach."""
        if not (self.is_up and self.pool.client):
            return None
        try:
            async with asyncio.timeout(self.pool.timeout):
                return await command(self.pool.client)
        except REDIS_FAILURES:
            return None

    def restored(self) -> None:
        if self.problem:
            log.info("Redis is back", extra={"source": self._source})
        self.is_up, self.problem = True, None

    async def _send(self, command: Command) -> Any:
        if self.pool.client is None:
            raise RedisUnavailable
        try:
            async with asyncio.timeout(self.pool.timeout):
                return await command(self.pool.client)
        except REDIS_FAILURES:
            metrics.REDIS_ERRORS.inc()
            raise

    def _refused(self, error: Exception) -> None:
        if type(error) is not self._kind_of_refusal:
            log.warning(
                "Redis refused a command", extra={"source": self._source, "error": str(error)}
            )
        self.last_refusal, self._kind_of_refusal = str(error), type(error)
        self.is_full |= isinstance(error, OutOfMemoryError)

    def _lost(self, error: Exception) -> None:
        problem = known_cause(error) or str(error) or "the connection failed"
        if not self.problem:
            log.warning("Redis is unavailable", extra={"source": self._source, "error": problem})
        self.is_up, self.problem = False, problem
