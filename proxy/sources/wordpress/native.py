"""The rules for caching WordPress's REST API and WPGraphQL."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from proxy.core.errors import Forbidden, ProxyError
from proxy.core.native import GraphqlQuery, NativeRequest, Scope, encoded_path, with_query
from proxy.sources import shapes
from proxy.sources.native import NativeApi
from proxy.sources.schema import Schema
from proxy.sources.wordpress.api import login_of
from proxy.sources.wordpress.native_guard import graphql_refusals, refusals
from proxy.sources.wordpress.native_request import (
    ROOT,
    arguments_of,
    foreign_names,
    path_in_api,
    php_name,
    route_of,
)
from proxy.sources.wordpress.native_scope import BLOCK_OF_OTHERS, scope_of
from proxy.sources.wordpress.settings import WordPressSettings

# With 0, our plugin keeps the answer out of page caches, and leaves it as the public gets it.
_ALWAYS = (("cms_proxy", "0"), ("acf_format", "light"))
# A login adds nothing to these that a preview needs, and shows more of accounts and commenters.
_ALWAYS_ANONYMOUS = re.compile(r"/|/wp/v2|/wp/v2/(users|comments|search|types|taxonomies)(/.*)?")
_ABOUT_THE_REQUEST = re.compile(r"rest_(forbidden|cannot_read|cannot_view|user_cannot_view)\w*")
_FOR_EDITORS = ("rest_forbidden", "rest_forbidden_context", "rest_forbidden_status")
_LINK_TO_A_PAGE = re.compile(r'<[^<>]*[?&]page=(\d+)[^<>]*>(?=; rel="(?:next|prev)")')


class WordPressNative(NativeApi[WordPressSettings]):
    usual_paths = re.compile(rf"/{ROOT}(/|$)")
    takes_basic_auth = True
    reply_headers = ("X-WP-Total", "X-WP-TotalPages", "Link")

    def example(self, schema: Schema) -> str:
        return f"/{ROOT}/wp/v2/posts?per_page=3"

    def allows(self, request: NativeRequest, schema: Schema) -> bool:
        return route_of(request, schema) is not None

    def guard(self, request: NativeRequest, schema: Schema) -> None:
        for refusal in refusals(request, preview=self.settings.preview):
            raise Forbidden(refusal)
        if self._logs_in(request) and (route := route_of(request, schema)):
            for name in foreign_names(request, route, schema):
                raise Forbidden(
                    f"The parameter {name[:80]} is not WordPress's own, "
                    "so it is not sent with a preview's login"
                )

    def guard_graphql(self, query: GraphqlQuery, schema: Schema) -> None:
        for refusal in graphql_refusals(query, preview=self.settings.preview):
            raise Forbidden(refusal)

    def url(self, request: NativeRequest) -> str:
        route = ("rest_route", "/" + "/".join(request.segments[1:]))
        # Ours come first, as PHP drops all after the first thousand.
        return with_query(self.settings.api_path, (route, *_ALWAYS, *request.parameters))

    def credentials(self, request: NativeRequest) -> dict[str, str]:
        return login_of(self.settings) if self._logs_in(request) else {}

    def passes_on(self, status: int, body: Any) -> bool:
        error = shapes.record_of(body)
        details = shapes.record_of(shapes.record_of(error.get("data")).get("details"))
        cause = shapes.record_of(details.get("status")) or error
        # WordPress takes a wrong password for none. To a login that it accepts, it says 403.
        is_for_a_visitor = shapes.record_of(cause.get("data")).get("status") == 401
        if self.settings.preview and is_for_a_visitor and cause.get("code") in _FOR_EDITORS:
            return False
        return status not in (401, 403) or bool(_ABOUT_THE_REQUEST.match(str(error.get("code"))))

    def scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        return scope_of(request, schema, body, self.settings)

    def shows(self, request: NativeRequest, body: bytes, vendor_id: str) -> bool:
        if request.graphql or "_fields" in arguments_of(request):
            return True
        text, number = body.decode(errors="replace"), re.escape(vendor_id.rpartition(":")[2])
        return bool(re.search(rf"(?<!\d){number}(?!\d)", text) or BLOCK_OF_OTHERS.search(text))

    def relinked(
        self, request: NativeRequest, base: str, headers: Mapping[str, str], body: bytes
    ) -> tuple[Mapping[str, str], bytes]:
        if "Link" not in headers:
            return headers, body
        kept = [
            (name, value or "") for name, value in request.parameters if php_name(name) != "page"
        ]

        def ours(link: re.Match[str]) -> str:
            return (
                f"<{base}{encoded_path(request.segments)}?{urlencode([*kept, ('page', link[1])])}>"
            )

        return {**headers, "Link": _LINK_TO_A_PAGE.sub(ours, headers["Link"])}, body

    def error_body(self, error: ProxyError) -> Any:
        return {"code": error.code, "message": str(error), "data": {"status": error.status}}

    def _logs_in(self, request: NativeRequest) -> bool:
        """Never on `native_routes`: there is no telling what a plugin does for an editor."""
        if not self.settings.preview or request.graphql:
            return self.settings.preview
        is_public = _ALWAYS_ANONYMOUS.fullmatch(path_in_api(request) or "/")
        return not (is_public or self.is_added(request))
