"""The rules for Content Island's own API. Only the token can ask for drafts, so it has no guard.

It has no `usual_paths` either: the unified API answers at the same ones.
"""

import re
from typing import Any

from proxy.core.ids import encode_id
from proxy.core.native import UNCHECKED, WHOLE_SOURCE, NativeRequest, Scope
from proxy.sources.content_island.settings import ContentIslandSettings
from proxy.sources.native import NativeApi
from proxy.sources.schema import Schema

_ROUTES = re.compile(r"/api/1\.0/(project|content|contents(/size|/[0-9a-fA-F]{24})?)")


class ContentIslandApi(NativeApi[ContentIslandSettings]):
    reply_headers = ("X-Related-Content-Resolved-Depth", "X-Related-Content-Partial")

    def example(self, schema: Schema) -> str:
        return f"{self.settings.api_path}/contents?take=3"

    def allows(self, request: NativeRequest, schema: Schema) -> bool:
        return bool(_ROUTES.fullmatch(request.path))

    def credentials(self, request: NativeRequest) -> dict[str, str]:
        return self.settings.headers(self.token)

    def scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        if request.segments[-1] == "project":
            return UNCHECKED
        if any(value != "false" for _, value in _named(request, "includeRelatedContent")):
            return WHOLE_SOURCE
        match body:
            case {"id": str(key), "contentType": {"name": str(name)}} if request.segments[
                -1
            ] == key or _named(request, "id") == [("id", key)]:
                return Scope.of(ids=[(name, encode_id(self.settings.prefix, key))])
        match _named(request, "contentType"):
            case [("contentType", str(name))]:
                types = [name]
            case [("contentType[in]", str(names))]:
                types = names.split(",")
            case _:
                return WHOLE_SOURCE
        # The path of one content may ignore filters.
        is_filtered = request.segments[-1] in ("content", "contents", "size")
        are_known = set(types) <= set(schema.collections)
        return Scope.of(types) if is_filtered and are_known else WHOLE_SOURCE


def _named(request: NativeRequest, name: str) -> list[tuple[str, str | None]]:
    """The parameters about `name`, with any operator."""
    return [pair for pair in request.parameters if name in re.split(r"[][]", pair[0])]
