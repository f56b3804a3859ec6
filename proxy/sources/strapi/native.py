"""The rules for Strapi's own API. One token reads drafts, and users through any relation."""

import re
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from proxy.core.errors import Forbidden, ProxyError
from proxy.core.native import UNCHECKED, GraphqlQuery, NativeRequest, Scope
from proxy.sources.native import NativeApi
from proxy.sources.schema import Schema
from proxy.sources.strapi.native_bodies import embedded_in
from proxy.sources.strapi.native_graph import FILE, Graph
from proxy.sources.strapi.native_graphql import GraphqlGuard
from proxy.sources.strapi.native_query import Reach
from proxy.sources.strapi.settings import StrapiSettings

_OF_PLUGINS = re.compile(r"upload/files(/[^/]+)?|i18n/locales")
# `auth` and `connect` confirm and create accounts on a GET.
_PRIVATE = frozenset(
    {"users", "users-permissions", "auth", "connect", "graphql"}
    | {"admin", "content-manager", "content-type-builder"}
)
_ERROR_NAMES = {
    400: "ValidationError",
    401: "UnauthorizedError",
    403: "ForbiddenError",
    404: "NotFoundError",
    413: "PayloadTooLargeError",
    429: "RateLimitError",
}


class _Route(NamedTuple):
    segments: tuple[str, ...]
    """Those after the API's prefix. None at all for a path outside it."""
    owner: str | None
    """Whose attributes the parameters name, if the path tells."""


class StrapiApi(NativeApi[StrapiSettings]):
    usual_paths = re.compile(r"/api/(?!v1(/|$))[a-z][a-z0-9-]*(/|$)")
    request_headers = ("Strapi-Response-Format", "Strapi-Encode-Source-Maps")

    def example(self, schema: Schema) -> str:
        paths = (each["path"] for each in Graph(schema).types.values())
        return f"{self.settings.api_path}/{next(paths, '')}"

    def allows(self, request: NativeRequest, schema: Schema) -> bool:
        graph = Graph(schema)
        segments, owner = self._route(request, graph)
        if owner in graph.types:
            return len(segments) <= (1 if graph.types[owner]["is_single"] else 2)
        return bool(_OF_PLUGINS.fullmatch("/".join(segments)))

    def guard(self, request: NativeRequest, schema: Schema) -> None:
        graph = Graph(schema)
        route = self._route(request, graph)
        for first in (*request.segments[:1], *route.segments[:1]):
            if first.lower() in _PRIVATE and first != self.settings.api_prefix[1:]:
                raise Forbidden(f"The routes under '{first}' could show accounts or drafts")
        if self._is_graphql(request):
            raise Forbidden("Ask for GraphQL at /native/graphql, with native_graphql = true")
        self._reach(request, graph, route)

    def guard_graphql(self, query: GraphqlQuery, schema: Schema) -> None:
        GraphqlGuard(Graph(schema), query, preview=self.settings.preview).check()

    def passes_on(self, status: int, body: Any) -> bool:
        # Strapi's own 403 is for one type or action. A firewall's is for every request.
        return status != 401 and (status != 403 or (isinstance(body, dict) and "error" in body))

    def scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        graph = Graph(schema)
        route = self._route(request, graph)
        # No check sees a new file or a locale, and no event tells of them.
        if (name := route.owner) not in graph.types:
            return UNCHECKED
        if body is not None and not (isinstance(body, dict) and "data" in body):
            return UNCHECKED
        data = body and body["data"]
        reach, embedded = self._reach(request, graph, route), embedded_in(graph, name, data)
        if embedded is None or reach.is_unsure:
            return UNCHECKED
        types = (reach.owners | embedded) & graph.types.keys()
        if not all(map(schema.has_type, {name, *types})):
            return UNCHECKED
        is_unchecked = reach.joins_drafts or self._shows_other_rows(request)
        document_id = data.get("documentId") if isinstance(data, dict) else None
        if route.segments[1:] == (document_id,):
            ids = frozenset({(name, self.settings.our_id(name, route.segments[1]))})
            return Scope(frozenset(types), ids, is_unchecked)
        return Scope(frozenset({name, *types}), has_unchecked_parts=is_unchecked)

    def error_body(self, error: ProxyError) -> Any:
        name = _ERROR_NAMES.get(error.status, "ApplicationError")
        facts = {"status": error.status, "name": name, "message": str(error)}
        return {"data": None, "error": facts | {"details": {"code": error.code}}}

    def _route(self, request: NativeRequest, graph: Graph) -> _Route:
        """Strapi's router ignores letter case."""
        prefix = self.settings.api_prefix.lower() + "/"
        if not request.path.lower().startswith(prefix):
            return _Route((), None)
        segments = request.segments[prefix.count("/") - 1 :]
        paths = {each["path"].lower(): name for name, each in graph.types.items()}
        first = segments[0].lower() if segments else ""
        return _Route(segments, FILE if first == "upload" else paths.get(first))

    def _reach(self, request: NativeRequest, graph: Graph, route: _Route) -> Reach:
        reach = Reach(graph, preview=self.settings.preview)
        reach.read(graph.start([route.owner] if route.owner else graph.types), request.parameters)
        return reach

    def _is_graphql(self, request: NativeRequest) -> bool:
        url = self.settings.graphql_url or self.settings.default_graphql_url
        asked = urlsplit(self.settings.origin).path + request.path
        return unquote(urlsplit(url).path).rstrip("/").lower() == asked.lower()

    def _shows_other_rows(self, request: NativeRequest) -> bool:
        """Checks read the rows of one status, and only in `languages` if that is set."""
        is_published = request.values("status") != ["draft"]
        return bool(self.settings.languages) or (self.settings.preview and is_published)
