"""Redis key names. docs/architecture.md describes the values."""

from hashlib import sha256

import orjson

from proxy.config.settings import Settings, SourceSettings
from proxy.redis.naming import Naming
from proxy.store.entries import Kind

# The change log, leases and the rate limit keep their format, so that releases work side by side.
SHARED_FORMAT = "v1"
DATA_FORMAT, INHERITED_FORMAT = "v2", "v1"
# Earlier releases still read and write the other kinds, so these alone have the new version.
PACKED_FORMAT, _PACKED_KINDS = "v3", (Kind.PACKED, Kind.BLOCK, Kind.WORDS)

# Changing one of these changes no stored content, so it keeps the cache.
_OPERATIONAL = {
    "ttl",
    "poll",
    "reread",
    "background_calls",
    "removal_grace",
    "catch_up",
    "timeout",
    "rate_limit",
    "webhook_secret",
    "webhook_lag",
    "notify",
    "omit_missing_related",
    "native",
    "native_routes",
    "native_graphql",
    "graphql_url",
}


def channel(settings: Settings) -> str:
    return f"{settings.cache.key_prefix}:{SHARED_FORMAT}:changes"


class Keys:
    """The braces keep a source in one cluster slot, with its log beside the data it governs."""

    def __init__(self, settings: Settings, source: SourceSettings) -> None:
        self._prefix, self._slot = settings.cache.key_prefix, f"{{{source.name}}}"
        self._limit = settings.limits.collection_contents
        self.follow(source)

    def follow(self, source: SourceSettings) -> None:
        """Take on a source's settings, which a reload may change."""
        # Defaults are left out, so that a release which adds a setting keeps the cache too.
        facts = source.model_dump(mode="json", exclude=_OPERATIONAL, exclude_defaults=True)
        token = source.token and source.token.get_secret_value()
        self.fingerprint = _digest(facts | {"token": token, "limit": self._limit})
        """Equal for processes that would fetch the same contents."""
        self.webhook_fingerprint = _digest(facts)
        """Equal for processes that would read a webhook in the same way."""
        others = {key: facts[key] for key in facts.keys() - {"id_prefix", "language_map"}}
        self.naming = Naming(source.prefix, source.language_map, _digest(others))

    def shared(self, name: str) -> str:
        """Common to proxies whose settings for the source differ, as during a deployment."""
        return f"{self._prefix}:{SHARED_FORMAT}:{self._slot}:{name}"

    def data(self, kind: str, name: str, *, inherited: bool = False) -> str:
        current = PACKED_FORMAT if kind in _PACKED_KINDS else DATA_FORMAT
        version = INHERITED_FORMAT if inherited else current
        return f"{self._prefix}:{version}:{self._slot}:{self.fingerprint}:{kind}:{name}"


def _digest(facts: dict[str, object]) -> str:
    return sha256(orjson.dumps(facts, option=orjson.OPT_SORT_KEYS)).hexdigest()[:12]
