"""The rules for caching Kontent.ai's own Delivery and GraphQL APIs."""

import re
from collections.abc import Mapping
from typing import Any

import orjson

from proxy.core.errors import Forbidden, ProxyError
from proxy.core.native import UNCHECKED, WHOLE_SOURCE, NativeRequest, Scope, encoded_path
from proxy.sources.adapter import UNEXPECTED_SHAPE
from proxy.sources.kontent.api import WAIT_FOR_NEW_CONTENT
from proxy.sources.kontent.settings import KontentSettings
from proxy.sources.native import NativeApi
from proxy.sources.schema import Schema

_ROUTES = re.compile(
    r"(items|types|taxonomies)(/[^/]+)?|items-feed|languages"
    r"|types/[^/]+/elements/[^/]+|(items|assets)/[^/]+/used-in"
)
# Up to the link's query. Only `pagination` has text under this name: an element is an object,
# and quotes within a text are escaped.
_NEXT_PAGE = re.compile(rb'"next_page"\s*:\s*"([^"?]+)')


class KontentNative(NativeApi[KontentSettings]):
    usual_paths = re.compile(r"/[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}(/|$)")
    request_headers = ("X-Continuation",)
    reply_headers = ("X-Continuation", "X-Stale-Content")

    def example(self, schema: Schema) -> str:
        return f"{self.settings.api_path}/items?limit=3"

    def allows(self, request: NativeRequest, schema: Schema) -> bool:
        return bool(_ROUTES.fullmatch("/".join(request.segments[1:])))

    def guard(self, request: NativeRequest, schema: Schema) -> None:
        environment, route, *_ = (*request.segments, "", "")
        if environment == "v2" or route.lower() == "sync":
            raise Forbidden(
                "The Sync API is not cached, since its answers grow. Ask Kontent.ai for it directly"
            )
        if environment != self.settings.environment_id:
            key = f"sources.{self.settings.name}.environment_id"
            raise Forbidden(f"The path must start with the id in {key}")

    def credentials(self, request: NativeRequest) -> dict[str, str]:
        return super().credentials(request) | WAIT_FOR_NEW_CONTENT

    def is_old_copy(self, headers: Mapping[str, str]) -> bool:
        return headers.get("X-Stale-Content") == "1"

    def scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        """Never by type: even at `depth=0`, an item holds the codenames and slugs of others."""
        if request.segments[1] not in ("items", "items-feed"):
            return UNCHECKED
        # The Sync API says nothing of assets.
        return UNCHECKED if body and _shows_an_asset(body) else WHOLE_SOURCE

    def relinked(
        self, request: NativeRequest, base: str, headers: Mapping[str, str], body: bytes
    ) -> tuple[Mapping[str, str], bytes]:
        if request.graphql or not (link := _NEXT_PAGE.search(body)):
            return headers, body
        ours = orjson.dumps(base + encoded_path(request.segments))[1:-1]
        return headers, body[: link.start(1)] + ours + body[link.end(1) :]

    def error_body(self, error: ProxyError) -> Any:
        # With no `error_code`, the SDK raises its HTTP client's error, which lacks the message.
        return {"message": str(error), "error_code": error.status, "specific_code": 0}


def _shows_an_asset(body: Any) -> bool:
    try:
        items = [body["item"]] if "item" in body else body["items"]
        return any(
            element["value"] if element["type"] == "asset" else _rich_text_assets(element)
            for item in (*items, *body.get("modular_content", {}).values())
            for element in item.get("elements", {}).values()
        )
    except UNEXPECTED_SHAPE:
        return True


def _rich_text_assets(element: Any) -> bool:
    """Images and links to files both have this attribute."""
    return element["type"] == "rich_text" and "data-asset-id" in element["value"]
