"""The rules for Core's own API. Its token reads all that a user can, so `types` is enforced."""

import re
from collections.abc import Mapping
from typing import Any

import orjson

from proxy.core.errors import Forbidden, ProxyError
from proxy.core.ids import encode_id
from proxy.core.native import NativeRequest, Scope, encoded_path
from proxy.sources.laravel_core.settings import CoreSettings
from proxy.sources.native import NativeApi
from proxy.sources.schema import Schema

_ROUTES = re.compile(r"/api/v1/[^/]+(/[0-9]{1,19})?")
_PAGE = re.compile(r"[?&](page=[0-9]+)")
_URLS = ("path", "first_page_url", "last_page_url", "next_page_url", "prev_page_url")


class CoreApi(NativeApi[CoreSettings]):
    usual_paths = re.compile(r"/api/v1/")

    def example(self, schema: Schema) -> str:
        return f"{self.settings.api_path}/{''.join(schema.collections[:1])}"

    def allows(self, request: NativeRequest, schema: Schema) -> bool:
        return bool(_ROUTES.fullmatch(request.path))

    def guard(self, request: NativeRequest, schema: Schema) -> None:
        if request.segments[:3] not in [("api", "v1", name) for name in self.settings.types]:
            raise Forbidden("Only /api/v1/<type> is served, for the types in the source's `types`")
        for name, _ in request.parameters:
            # Core documents no other, and one might embed other types or add deleted rows.
            if name != "page":
                raise Forbidden(f"The parameter '{name}' is refused; Core is only sent 'page'")

    def passes_on(self, status: int, body: Any) -> bool:
        # Rights are given record by record.
        return status != 401

    def scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        name, *record = request.segments[2:]
        # A relation may hold its target's fields, which a check of this type leaves out.
        relations = self.settings.relations.items()
        targets = [target for path, target in relations if path.partition(".")[0] == name]
        if record and body is not None:
            our_id = encode_id(self.settings.prefix, f"{name}:{int(record[0])}")
            scope = Scope.of(targets, [(name, our_id)])
        else:
            scope = Scope.of([name, *targets])
        # A check reads either a type's list rows or its full records.
        return scope._replace(has_unchecked_parts=bool(record) != (name in self.settings.detail))

    def relinked(
        self, request: NativeRequest, base: str, headers: Mapping[str, str], body: bytes
    ) -> tuple[Mapping[str, str], bytes]:
        if b'"next_page_url"' not in body or not isinstance(page := orjson.loads(body), dict):
            return headers, body
        places = [(page, key) for key in _URLS]
        if isinstance(links := page.get("links"), list):
            places += ((link, "url") for link in links if isinstance(link, dict))
        ours = base + encoded_path(request.segments)
        for holder, key in places:
            if isinstance(url := holder.get(key), str):
                holder[key] = f"{ours}?{number[1]}" if (number := _PAGE.search(url)) else ours
        return headers, orjson.dumps(page)

    def error_body(self, error: ProxyError) -> Any:
        return {"message": str(error)}
