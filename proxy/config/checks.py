"""Rules that span several settings."""

import re
from collections.abc import Iterator
from itertools import combinations
from urllib.parse import SplitResult, quote, urlsplit

from proxy.config.outbound import outbound_proxy, proxy_variable
from proxy.config.problems import Problem, suggest
from proxy.config.redis_url import parse_redis_url
from proxy.config.settings import Settings, SourceSettings
from proxy.core.errors import InvalidRequest
from proxy.query.parsing import parse_query


def check(settings: Settings) -> Iterator[Problem]:
    yield from _check_access(settings)
    yield from _check_cache(settings)
    for source in settings.sources.values():
        for key, message in (*_check_source(source), *_check_native(source)):
            yield Problem(f"sources.{source.name}.{key}", message)
        yield from _check_outbound_proxy(source)
    pairs = dict.fromkeys(pair for scope in settings.scopes() for pair in combinations(scope, 2))
    for first, second in pairs:
        if settings.sources[first].prefix == settings.sources[second].prefix:
            message = f"is also that of '{first}', and one caller can read both; set another"
            yield Problem(f"sources.{second}.id_prefix", message)


def origin_of(source: SourceSettings) -> str:
    """`base_url` without the vendor's own path, which people copy from its docs or admin panel."""
    parts = _http_url(source.base_url)
    if parts is None or parts.username or parts.query:
        raise ValueError("must be a scheme and a host, such as https://cms.example.com")
    host = f"{parts.scheme}://{parts.netloc.encode('idna').decode()}"
    path, api_path = parts.path.rstrip("/"), source.api_path
    if source.own_pages:
        ending = max(filter(path.endswith, source.own_pages), key=len, default="")
        return host + quote(path.removesuffix(ending), safe="/%")
    if not (f"{path}/".startswith(f"{api_path}/") or f"{api_path}/".startswith(f"{path}/")):
        raise ValueError(f"must end at the host; the proxy adds {api_path} itself")
    return host


def _http_url(url: str) -> SplitResult | None:
    try:
        parts = urlsplit(url)
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return None
    return parts if is_usable and " " not in url else None


def _check_access(settings: Settings) -> Iterator[Problem]:
    if not settings.clients and not settings.server.public:
        yield Problem("server.public", "set it to true, or add a [[clients]] table with a token")
    seen = {settings.server.admin_token}
    for index, client in enumerate(settings.clients):
        if client.token in seen:
            yield Problem(f"clients[{index}].token", "is used twice; give each its own")
        seen.add(client.token)
        for name in set(client.sources or ()) - settings.sources.keys():
            message = f"there is no source '{name}'; {suggest(name, settings.sources)}"
            yield Problem(f"clients[{index}].sources", message)
    for origin in settings.server.cors_origins:
        parts = _http_url(origin)
        if origin != "*" and (parts is None or parts.path.strip("/") or "*" in origin):
            yield Problem(
                "server.cors_origins", f"write '{origin}' as https://www.example.com, or \"*\""
            )


def _check_cache(settings: Settings) -> Iterator[Problem]:
    if settings.cache.redis_url is not None:
        try:
            parse_redis_url(settings.cache.redis_url.get_secret_value())
        except ValueError as error:
            yield Problem("cache.redis_url", str(error))
    elif settings.server.workers > 1:
        yield Problem("server.workers", "more than one needs cache.redis_url")
    for index, query in enumerate(settings.cache.warm):
        try:
            parse_query(query.removeprefix("?"))
        except InvalidRequest as error:
            yield Problem(f"cache.warm[{index}]", str(error))


def _check_outbound_proxy(source: SourceSettings) -> Iterator[Problem]:
    notified = (each.url.get_secret_value() for each in source.notify)
    targets = (source.origin, source.graphql_url, *notified)
    for target in filter(_http_url, targets):
        try:
            outbound_proxy(target)
        except ValueError as error:
            yield Problem(proxy_variable(target), str(error))


def _check_source(source: SourceSettings) -> Iterator[tuple[str, str]]:
    if source.needs_token and source.token is None:
        yield "token", "is missing; add the vendor's API key"
    if not re.fullmatch(r"[A-Za-z0-9_.:-]*", source.prefix):
        yield "id_prefix", "use only letters, digits and _ . : -"
    for key, names in (("languages", source.languages), ("types", source.types)):
        if names is not None and (not names or len(set(names)) < len(names)):
            yield key, "list each one once, or leave the key out"
    codes = {*source.language_map, *(source.languages or ())}
    if len(set(map(source.public_language, codes))) < len(codes):
        yield "language_map", "gives two languages one code; give each its own"
    for index, target in enumerate(source.notify):
        if _http_url(target.url.get_secret_value()) is None:
            yield f"notify[{index}].url", "must start with http:// or https:// and a host"
        if not all(re.fullmatch(r"[A-Za-z0-9_-]+", name) for name in target.headers):
            yield f"notify[{index}].headers", "name headers with letters, digits and -"


def _check_native(source: SourceSettings) -> Iterator[tuple[str, str]]:
    if source.has_native and source.types and not source.native_keeps_to_types:
        message = "would show types that `types` leaves out; remove one, or use a second source"
        yield "native" if source.native else "native_graphql", message
    if source.native_routes and not source.native:
        yield "native_routes", "has no effect; set native = true as well"
    for pattern in source.native_routes:
        if not re.fullmatch(r"/[^?#\s]+", pattern):
            yield "native_routes", f"write '{pattern}' as a path with no query, such as /feed/*"
    if source.native_graphql and source.default_graphql_url is None:
        yield (
            "native_graphql",
            f"the proxy knows no GraphQL API for kind '{source.kind}'; remove it",
        )
    if source.graphql_url:
        parts = _http_url(source.graphql_url)
        if parts is None or parts.username or parts.fragment:
            yield "graphql_url", "must be a whole URL, such as https://cms.example.com/graphql"
