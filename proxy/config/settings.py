"""Every setting, with its default and meaning. docs/configuration.md is generated from here."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    SecretStr,
    SerializeAsAny,
    TypeAdapter,
    model_validator,
)

from proxy.config.redis_url import parse_redis_url

T = TypeVar("T")

MIB = 1024 * 1024
PLACEHOLDER = re.compile(r"\{\{\s*(\w+)\s*\}\}")
_NOTIFY_KEYS = ("source", "everything", "contentTypes", "ids", "tags")


def _as_list(value: object) -> object:
    """`"a, b"` for `["a", "b"]`, which is all that an environment variable can hold."""
    if isinstance(value, str):
        return [name for part in value.split(",") if (name := part.strip())]
    return value


def _as_list_of_one(value: object) -> object:
    return [value] if isinstance(value, str | dict) else value


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _as_secrets(value: object) -> object:
    """A secret may hold a comma, so text is not split. `"${OLD:-}"` in a list drops out."""
    listed = value if isinstance(value, list | tuple) else [value]
    secrets = [each for each in listed if each != ""]
    if not secrets:
        raise ValueError("is empty; give it a value")
    return secrets


def _as_bytes(value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        # Kubernetes writes 512Mi.
        return int(TypeAdapter(ByteSize).validate_python(value + "B" * value.endswith("i")))
    except ValueError:
        raise ValueError('must be a number of bytes, or a size such as "512MiB"') from None


def _fit_for_a_header(value: T) -> T:
    text = value.get_secret_value() if isinstance(value, SecretStr) else str(value)
    if not text:
        raise ValueError("is empty; give it a value")
    if not (text.isascii() and text.isprintable()):
        raise ValueError("holds a line break or a character outside ASCII; copy it again")
    return value


def _header_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]+", name):
        raise ValueError("must be a header's name, in letters, digits and -")
    return name


def _method(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z]+", name):
        raise ValueError("must be an HTTP method, such as POST or PURGE")
    return name.upper()


def _body_template(template: str) -> str:
    if unknown := set(PLACEHOLDER.findall(template)).difference(_NOTIFY_KEYS):
        raise ValueError(f"has the placeholder '{min(unknown)}'; use {', '.join(_NOTIFY_KEYS)}")
    return template


Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
HeaderName = Annotated[str, AfterValidator(_header_name)]
HeaderText = Annotated[str, AfterValidator(_fit_for_a_header)]
Secret = Annotated[SecretStr, BeforeValidator(_as_text), AfterValidator(_fit_for_a_header)]
Secrets = Annotated[tuple[Secret, ...], BeforeValidator(_as_secrets)]
Bytes = Annotated[int, BeforeValidator(_as_bytes)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
    )


class ServerSettings(Section):
    host: str = "127.0.0.1"
    """Address to listen on."""
    port: int = Field(8080, ge=0, le=65535)
    """Port to listen on."""
    workers: int = Field(1, ge=1, le=256)
    """Processes that share the port. More than one needs `redis_url`."""
    public_url: str = ""
    """Where others reach this proxy: for webhook URLs in `check`, and native paging links."""
    public: bool = False
    """Serve every source except preview ones with no token."""
    admin_token: Secret | None = None
    """Token for the admin routes and `/metrics`. Absent: the admin routes are off."""
    cors_origins: Names = ()
    """Origins whose pages may read answers, or `"*"` for all."""
    cache_control: HeaderText = "no-cache, max-age=0"
    """`Cache-Control` of answers. `private` is added behind a token."""
    cache_tags: HeaderName | None = None
    """Header in which answers carry tags for a CDN, such as `Cache-Tag` or `xkey`."""
    access_log: bool = False
    """Log every request, and not only failures and changes."""
    read_timeout: float = Field(30, gt=0)
    """Seconds that a client gets to send a request's headers, and again for its body."""
    write_timeout: float = Field(60, gt=0)
    """Seconds after which a client that has stopped reading its answer is disconnected."""
    request_timeout: float = Field(30, gt=0)
    """Seconds that a request waits for a fetch, which then goes on, or for a costly answer."""
    drain_timeout: float = Field(20, gt=0)
    """Seconds that requests in flight get to finish after SIGTERM."""


class ClientSettings(Section):
    token: Secret
    """What the frontend sends as `Authorization: Bearer`."""
    sources: Names | None = None
    """Sources that this token may read. Absent: every source except preview ones."""
    name: str | None = Field(None, min_length=1, max_length=64)
    """What metrics and logs call this client. Absent: its position, as in `clients[0]`."""
    rate_limit: float | None = Field(None, ge=0.001)
    """Requests a second, per process, past which this token gets 429. Absent: no limit."""
    burst: int | None = Field(None, ge=1, le=1_000_000_000)
    """Requests that may come at once under `rate_limit`. Absent: one second's worth."""


class CacheSettings(Section):
    redis_url: SecretStr | None = None
    """Redis, Sentinel or Cluster URL. Absent or empty: one process, which caches in memory."""
    redis_timeout: float = Field(1, gt=0)
    """Seconds of silence after which Redis counts as down."""
    key_prefix: str = Field("cms-proxy", pattern=r"^[^{}]+$")
    """Start of every Redis key."""
    ttl: float | None = Field(None, gt=0)
    """Most seconds that a copy goes unconfirmed. Absent: 300; 3600 for Flotiq and most webhooks."""
    stale_if_error: float = Field(86400, ge=0)
    """Seconds past `ttl` for which an old copy may still be served, marked stale."""
    refetch_wait: float = Field(5, ge=0)
    """Seconds that readers wait for a refetch after a change before they get the old copy."""
    warm: Annotated[tuple[str, ...], BeforeValidator(_as_list_of_one)] = ()
    """Query strings to load at start-up and on `cms-proxy warm`."""
    response_bytes: Bytes = Field(128 * MIB, ge=0)
    """Memory per process for ready answers. Templates and the fast path add up to half of it."""
    expansion_bytes: Bytes = Field(16 * MIB, ge=0)
    """Memory per process for expanded items, which lists that overlap share."""
    entry_bytes: Bytes = Field(32 * MIB, ge=MIB)
    """Memory per process and source for pages, absences and contents outside collections."""
    native_bytes: Bytes = Field(256 * MIB, ge=0)
    """Room in Redis for each source's native answers, which are stored compressed."""
    embedded_bytes: Bytes = Field(128 * MIB, ge=MIB, deprecated=True)
    """Has no effect. It is accepted so that older config files open."""

    @model_validator(mode="before")
    @classmethod
    def _follow_redis_url(cls, table: object) -> object:
        if not (isinstance(table, dict) and isinstance(url := table.get("redis_url"), str)):
            return table
        if not url:
            return table | {"redis_url": None}
        # A bad URL is reported with the other checks.
        with suppress(ValueError):
            if timeout := parse_redis_url(url).timeout:
                return {"redis_timeout": timeout} | table
        return table


class LimitSettings(Section):
    memory_bytes: Bytes | None = Field(None, ge=0)
    """Memory per process; 0 for no budget. Absent: its share of the container's limit."""
    response_bytes: Bytes = Field(32 * MIB, gt=0)
    """Largest answer, before compression."""
    webhook_bytes: Bytes = Field(2 * MIB, gt=0)
    """Largest webhook or admin request body."""
    graphql_bytes: Bytes = Field(128 * 1024, gt=0)
    """Largest GraphQL request, with its variables."""
    upstream_bytes: Bytes = Field(64 * MIB, gt=0)
    """Largest answer from a CMS, after decompression."""
    collection_contents: int = Field(100_000, gt=0)
    """Most contents of one type to hold. Past it, only what the CMS can filter is answered."""
    upstream_queue: int = Field(200, gt=0)
    """Most requests that wait in line for one source, per process. More get 503."""
    pending_answers: int = Field(1000, gt=0)
    """Misses per process, past which more get 503. With twice as many answers, the costliest do."""


class NotifySettings(Section):
    url: Secret
    """What to call once the cache is fresh after a change."""
    headers: dict[str, Secret] = {}
    """Headers to send with it."""
    method: Annotated[str, AfterValidator(_method)] = "POST"
    """The call's method."""
    body: Annotated[str, AfterValidator(_body_template)] | None = Field(None, repr=False)
    """Text to send in place of the usual JSON. `{{tags}}` and so on become JSON values."""
    tags_header: HeaderName | None = None
    """A header that also lists the tags."""
    tags_per_call: int | None = Field(None, gt=0)
    """Most tags in one call. More are sent in further calls."""
    quiet: float = Field(0, ge=0)
    """Seconds with no change to wait for, so that a burst gets one call. At most ten times that."""


class SourceSettings(Section):
    """What every source takes. An adapter's subclass adds its vendor's keys and defaults."""

    default_base_url: ClassVar[str] = ""
    path_endings: ClassVar[tuple[str, ...]] = ()
    """For a CMS that may be installed under a path: its own pages, which are cut off `base_url`."""
    rate_limit_header: ClassVar[str] = "Retry-After"
    """Where a 429 says how long to wait."""
    default_ttl: ClassVar[float] = 300
    default_poll: ClassVar[float] = 0
    """For a source with no webhook. Only a vendor that does not meter calls should have one."""
    announces_removals: ClassVar[bool] = True
    """Whether the vendor's webhooks tell of unpublished and deleted contents."""
    native_keeps_to_types: ClassVar[bool] = False
    """Whether the rules for the vendor's own API can hold it to `types`."""

    name: str
    """The source's key under `[sources]`; the loader fills it in."""
    kind: str
    """The vendor; see below."""
    base_url: str = ""
    """Scheme and host, plus any folder of a self-hosted CMS. Absent: the vendor's public host."""
    token: Secret | None = None
    """The vendor's API key."""
    webhook_secret: Secrets | None = None
    """Secret that webhooks must prove, or a list of them. Absent: the source takes no webhooks."""
    webhook_lag: float = Field(0, ge=0)
    """Seconds by which the vendor may lag its own webhook. A change is read again after it."""
    ttl: float | None = Field(None, gt=0)
    """Overrides `cache.ttl` for this source."""
    poll: float | None = Field(None, ge=0)
    """Seconds between checks for changes. Absent: 30 for Strapi and WordPress with no webhook."""
    reread: float | None = Field(None, gt=0)
    """Seconds within which every content is read again. Absent: `ttl` if one is set, else a day."""
    background_calls: int | None = Field(None, gt=0)
    """Most calls a day that no reader or webhook caused. Periods stretch to fit. Absent: no cap."""
    removal_grace: float = Field(600, ge=0)
    """Seconds for which old copies are served when most contents vanish at once. 0: not at all."""
    catch_up: bool = True
    """Ask the vendor what changed, where it can say. With `false`, always read everything."""
    timeout: float = Field(10, gt=0)
    """Seconds allowed for one call to the vendor."""
    rate_limit: float = Field(10, gt=0)
    """Calls a second, over all processes."""
    languages: Names | None = None
    """The vendor's codes, default first. Absent: asked of the vendor, else `["en"]`."""
    language_map: dict[str, str] = {}
    """The vendor's language codes to the ones that clients see."""
    types: Names | None = None
    """Only these types are served, in lookups by id and expansion too."""
    id_prefix: str | None = None
    """Start of this source's ids. Absent: `{source}:`, or nothing for Content Island."""
    preview: bool = False
    """Read drafts. Only tokens that name this source can read it."""
    omit_missing_related: bool = False
    """In expanded answers, drop the ids whose target does not exist."""
    notify: Annotated[tuple[NotifySettings, ...], BeforeValidator(_as_list_of_one)] = ()
    """Calls to make once the cache is fresh after a change; see [Notify](caching.md#notify)."""
    native: bool = False
    """Cache [the vendor's own API](native.md) under `/sources/<name>/native/`."""
    native_routes: Names = ()
    """More paths to allow there, such as `"/wp-json/yoast/v1/*"`. `*` matches any text."""
    native_graphql: bool = False
    """Cache the vendor's GraphQL API at `/sources/<name>/native/graphql`."""
    graphql_url: str = ""
    """Where GraphQL queries go. Absent: the vendor's usual address."""

    @property
    def needs_token(self) -> bool:
        return True

    @property
    def origin(self) -> str:
        return self.base_url or self.default_base_url

    @property
    def api_path(self) -> str:
        """The vendor's path, which stands between `origin` and each endpoint."""
        return ""

    @property
    def default_graphql_url(self) -> str | None:
        """None for a vendor with no GraphQL API."""
        return None

    @property
    def has_native(self) -> bool:
        return self.native or self.native_graphql

    @property
    def prefix(self) -> str:
        return f"{self.name}:" if self.id_prefix is None else self.id_prefix

    @property
    def poll_seconds(self) -> float:
        """Zero for no polling."""
        if self.poll is not None:
            return self.poll
        return 0 if self.webhook_secret else self.default_poll

    @property
    def own_pages(self) -> tuple[str, ...]:
        """`path_endings`, and any that depend on a setting."""
        return self.path_endings

    @property
    def possible_types(self) -> Names | None:
        """None if the config rules out no type."""
        return self.types

    def serves(self, type_name: str) -> bool:
        return (types := self.possible_types) is None or type_name in types

    def public_language(self, vendor_code: str) -> str:
        return self.language_map.get(vendor_code, vendor_code)


class Settings(Section):
    server: ServerSettings = ServerSettings()
    clients: Annotated[tuple[ClientSettings, ...], BeforeValidator(_as_list_of_one)] = ()
    cache: CacheSettings = CacheSettings()
    limits: LimitSettings = LimitSettings()
    sources: dict[str, SerializeAsAny[SourceSettings]]

    def secrets(self) -> set[str]:
        """Every text that must stay out of logs."""
        found = set(_secrets_in(self.model_dump()))
        if self.cache.redis_url:
            address = parse_redis_url(self.cache.redis_url.get_secret_value())
            found |= {address.password or "", address.sentinel_login.get("password", "")}
        return found - {""}

    def ttl_of(self, source: SourceSettings) -> float:
        is_told_all = source.webhook_secret and source.announces_removals
        default = 3600 if is_told_all else source.default_ttl
        return source.ttl or self.cache.ttl or default

    def reread_of(self, source: SourceSettings) -> float:
        return source.reread or source.ttl or self.cache.ttl or 86400

    def scopes(self) -> list[tuple[str, ...]]:
        """Each distinct set of sources that some caller may read."""
        callers = [*self.clients, *([None] if self.server.public else [])]
        return list(dict.fromkeys(map(self.readable, callers)))

    def readable(self, client: ClientSettings | None) -> tuple[str, ...]:
        """The sources that a client, or the public, may read, in config order."""
        if client is None or client.sources is None:
            return tuple(name for name, source in self.sources.items() if not source.preview)
        return tuple(name for name in self.sources if name in client.sources)


def _secrets_in(value: object) -> Iterator[str]:
    if isinstance(value, SecretStr):
        yield value.get_secret_value()
    elif isinstance(value, dict | tuple):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _secrets_in(inner)
