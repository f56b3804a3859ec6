"""The rules for caching Contentful's own Delivery, Preview and GraphQL APIs."""

import re
from datetime import UTC, datetime, timedelta
from secrets import randbelow
from typing import Any

from proxy.core.dates import format_instant
from proxy.core.errors import Forbidden, ProxyError
from proxy.core.native import UNCHECKED, WHOLE_SOURCE, GraphqlQuery, NativeRequest, Scope
from proxy.sources.contentful.api import dig, uncached
from proxy.sources.contentful.settings import ContentfulSettings
from proxy.sources.native import NativeApi
from proxy.sources.schema import Schema

_ROUTES = re.compile(
    r"((timeline/)?(entries|assets)|content_types|tags|locales|taxonomy/concept-schemes)(/[^/]+)?"
    r"|taxonomy/concepts(/[^/]+(/ancestors|/descendants)?)?"
    r"|"  # the space itself
)
_REFUSED_ROUTES = {
    "sync": "The Sync API is not cached, since its answers grow. Ask Contentful for it directly",
    "asset_keys": "asset_keys makes a credential. Ask Contentful for it directly",
}
_TIMELINE_PARAMETERS = ("release", "timestamp")
_CURSOR_PARAMETERS = ("cursor", "pageNext", "pagePrev")
_ERROR_IDS = {
    401: "AccessTokenInvalid",
    403: "AccessDenied",
    404: "NotFound",
    429: "RateLimitExceeded",
}
_LONG_AGO = datetime(1971, 1, 1, tzinfo=UTC)
_THIRTY_YEARS_IN_MS = 30 * 365 * 86_400_000


class ContentfulNative(NativeApi[ContentfulSettings]):
    usual_paths = re.compile(r"/(content/v1/)?spaces/")
    token_parameter = "access_token"
    request_headers = ("X-Contentful-Locale-Based-Publishing",)
    hides_ids_with = ("select",)

    def example(self, schema: Schema) -> str:
        return f"{self.settings.api_path}/entries?limit=3"

    def allows(self, request: NativeRequest, schema: Schema) -> bool:
        return bool(_ROUTES.fullmatch("/".join(_route(request))))

    def guard(self, request: NativeRequest, schema: Schema) -> None:
        key, segments = f"sources.{self.settings.name}", request.segments
        if segments[:2] != ("spaces", self.settings.space_id):
            raise Forbidden(f"The path must start with /spaces/ and the id in {key}.space_id")
        if segments[2:] and _environment(request) != self.settings.environment:
            raise Forbidden(
                f"The path must name the environment in {key}.environment; with none, it is master"
            )
        first = "".join(_route(request)[:1]).lower()
        if first in _REFUSED_ROUTES:
            raise Forbidden(_REFUSED_ROUTES[first])
        names = {name.partition("[")[0].strip().lower() for name, _ in request.parameters}
        if any("access_token" in name.lower() for name, _ in request.parameters):
            raise Forbidden("Send the token as a bearer token, or as one plain access_token")
        if first == "timeline" or not names.isdisjoint(_TIMELINE_PARAMETERS):
            self._require_preview("A timeline")

    def guard_graphql(self, query: GraphqlQuery, schema: Schema) -> None:
        for field, path, value in query.arguments:
            if path[0] == "preview" and value is not False and value is not None:
                self._require_preview("preview: true")
            if path[0] == "timeline" or field == "@timeline":
                self._require_preview("A timeline")

    def url(self, request: NativeRequest) -> str:
        if self.settings.preview or not (extra := _past_the_cdn(request)):
            return request.target
        return request._replace(parameters=(*request.parameters, extra)).target

    def passes_on(self, status: int, body: Any) -> bool:
        # This 404 means that the token has lost the environment, not that an entry is absent.
        return super().passes_on(status, body) and dig(body, "details", "type") != "Environment"

    def scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        """Never by type: each change to an entry is also a mention, which outdates every scope."""
        if _route(request)[:1] not in (("entries",), ("assets",)):
            return UNCHECKED
        if not (self.settings.preview or _past_the_cdn(request)):
            return UNCHECKED  # it may be the CDN's old copy
        by_taxonomy = any("concepts.descendants" in name for name, _ in request.parameters)
        return UNCHECKED if by_taxonomy else WHOLE_SOURCE

    def error_body(self, error: ProxyError) -> Any:
        name = _ERROR_IDS.get(error.status, "BadRequest" if error.status < 500 else "ServerError")
        return {"sys": {"type": "Error", "id": name}, "message": str(error)}

    def _require_preview(self, what: str) -> None:
        if not self.settings.preview:
            raise Forbidden(f"{what} shows drafts, so it needs a source with preview = true")


def _names_an_environment(request: NativeRequest) -> bool:
    return len(request.segments) > 3 and request.segments[2].lower() == "environments"


def _environment(request: NativeRequest) -> str:
    return request.segments[3] if _names_an_environment(request) else "master"


def _route(request: NativeRequest) -> tuple[str, ...]:
    """What follows the space and the environment."""
    return request.segments[4 if _names_an_environment(request) else 2 :]


def _past_the_cdn(request: NativeRequest) -> tuple[str, str] | None:
    """As `uncached`, on a property that the client does not filter by. Only lists take one.

    A cursor holds its list's filters, so those must stay the same from page to page.
    """
    taken = {name.partition("[")[0] for name, _ in request.parameters}
    if _route(request) not in (("entries",), ("assets",)) or taken & set(_CURSOR_PARAMETERS):
        return None
    if "sys.id" not in taken:
        [(name, value)] = uncached()
        return name, str(value)
    if "sys.createdAt" not in taken:
        moment = _LONG_AGO + timedelta(milliseconds=randbelow(_THIRTY_YEARS_IN_MS))
        return "sys.createdAt[gt]", format_instant(moment)
    return None
