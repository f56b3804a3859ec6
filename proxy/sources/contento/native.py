"""The rules for Contento's own API."""

import re
from typing import Any

import orjson

from proxy.core.errors import Forbidden, ProxyError
from proxy.core.native import UNCHECKED, NativeRequest, Scope
from proxy.sources.contento.records import is_user
from proxy.sources.contento.settings import ContentoSettings
from proxy.sources.native import NativeApi
from proxy.sources.schema import Schema

_ROUTES = re.compile(r"/api/v1/content(/[A-Za-z0-9_-]{1,100})?")
# PHP renames any other name: `api.token` becomes `api_token`.
_PLAIN_NAME = re.compile(r"(\w+)(\[[^][\x00]*\])*", re.ASCII)
# Contento documents none of these, and not all that it takes.
_OVERRIDES = re.compile(r"preview|draft|site|token|_method", re.IGNORECASE)
_RAISED_BY_THE_SDK = (401, 404, 429, 500)


class ContentoApi(NativeApi[ContentoSettings]):
    usual_paths = re.compile(r"/api/v1/content(/[^/]*)?$")
    request_headers = ("X-Contento-Language", "X-Contento-Simple-Pagination")

    def example(self, schema: Schema) -> str:
        return f"{self.settings.api_path}/content?limit=3"

    def allows(self, request: NativeRequest, schema: Schema) -> bool:
        return bool(_ROUTES.fullmatch(request.path))

    def guard(self, request: NativeRequest, schema: Schema) -> None:
        for name, _ in request.parameters:
            if not (plain := _PLAIN_NAME.fullmatch(name)) or _OVERRIDES.search(plain[1]):
                raise Forbidden(
                    f"The parameter '{name}' could choose a preview, a site, a key or a method"
                )

    def credentials(self, request: NativeRequest) -> dict[str, str]:
        return self.settings.headers(self.token)

    def scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        # Links are embedded with no type. No check sees a user's name or a field's label, nor
        # that this answer came from the vendor's own cache and was already 30 s old.
        return UNCHECKED

    def cleaned(self, body: bytes) -> bytes:
        """Each record holds its CMS user's e-mail address."""
        if b'"email"' not in body:
            return body
        answer = orjson.loads(body)
        _blank_addresses(answer)
        return orjson.dumps(answer)

    def error_body(self, error: ProxyError) -> Any:
        # With any other status, the SDK would return a JSON body as a content.
        if error.status in _RAISED_BY_THE_SDK:
            return {"message": str(error)}
        return f"{error.code}: {error}"


def _blank_addresses(answer: Any) -> None:
    waiting = [answer]
    while waiting:
        if isinstance(value := waiting.pop(), list):
            waiting += value
        elif isinstance(value, dict):
            if is_user("author", value.get("author")):
                value["author"]["email"] = ""  # the SDK's types promise a string
            waiting += value.values()
