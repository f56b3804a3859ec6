"""The rules for Flotiq's own API. System types share its routes, and hold secrets."""

import re
from collections.abc import Iterator
from typing import Any

import orjson

from proxy.core.content import Json
from proxy.core.errors import Forbidden, ProxyError
from proxy.core.ids import encode_id
from proxy.core.native import UNCHECKED, NativeRequest, Scope
from proxy.sources.flotiq.objects import MEDIA, is_system_type, unhydrated
from proxy.sources.flotiq.settings import FlotiqSettings
from proxy.sources.native import NativeApi
from proxy.sources.schema import Schema

_CONTENT = re.compile(r"/api/v1/content/(?P<type>[^/]+)(/(?P<id>[^/]+))?")
_SEARCH = "/api/v1/search"
# Flotiq publishes, unpublishes and archives on a GET.
_ACTIONS = re.compile(r"/(publish|unpublish|archive|versions?)(/|$)")
_NOT_IDS = re.compile(r"removed|batch(-(delete|publish|unpublish|archive))?")
_PRIVATE = re.compile(r"/(content|search|graphql|auth-context|workflow)(/|$)")
# PHP renames any other name: `auth.token` becomes `auth_token`.
_PLAIN_NAME = re.compile(r"(?!auth_token|_method)\w+(\[[^][\x00]*\])*", re.ASCII)
_TYPES_NAME = re.compile(r"content_type\[[0-9]{0,3}\]")
_SECRET_TYPE = re.compile(r"_(?!(media|tag)$)")
_MAY_HOLD_ONE = re.compile(rb'"contentType"\s*:\s*"_(?!(media|tag)")')


class FlotiqApi(NativeApi[FlotiqSettings]):
    usual_paths = re.compile(r"/api/v1/(content/|search\b)|/image/[0-9]+x[0-9]+/")
    file_paths = re.compile(r"/image/[0-9]{1,5}x[0-9]{1,5}(/[^/]+){1,3}")
    token_header = "X-Auth-Token"
    token_parameter = "auth_token"

    def example(self, schema: Schema) -> str:
        return f"{self.settings.api_path}/content/{''.join(schema.collections[:1])}?limit=3"

    def allows(self, request: NativeRequest, schema: Schema) -> bool:
        return request.path == _SEARCH or bool(_CONTENT.fullmatch(request.path))

    def guard(self, request: NativeRequest, schema: Schema) -> None:
        for name, _ in request.parameters:
            if not _PLAIN_NAME.fullmatch(name):
                raise Forbidden(f"The parameter '{name}' could replace the key or the method")
        if route := _CONTENT.fullmatch(request.path):
            if _NOT_IDS.fullmatch((route["id"] or "").lower()):
                raise Forbidden(f"'{route['id']}' lists removed objects or writes, and is refused")
            _guard_types({route["type"]}, schema)
        elif request.path == _SEARCH:
            _guard_types(_searched_types(request), schema)
        elif _ACTIONS.search(path := request.path.lower()) or _PRIVATE.search(path):
            raise Forbidden("This route could publish, or show drafts or private data")

    def credentials(self, request: NativeRequest) -> dict[str, str]:
        return self.settings.headers(self.token)

    def scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        # No check sees media, or when the search index catches up with an edit.
        route = _CONTENT.fullmatch(request.path)
        if not route or route["type"] not in schema.notes:
            return UNCHECKED
        name = route["type"]
        embedded = _embedded(name, request, schema)
        if None in embedded:
            return UNCHECKED
        types = frozenset(each for each in embedded if each and each in schema.notes)
        scope = Scope(types, has_unchecked_parts=types != embedded)
        if route["id"] and isinstance(body, dict) and "id" in body:
            # The id in the path may be in another letter case.
            our_id = encode_id(self.settings.prefix, f"{name}:{body['id']}")
            return scope._replace(ids=frozenset({(name, our_id)}))
        return scope._replace(types=types | {name})

    def cleaned(self, body: bytes) -> bytes:
        """`hydrate` follows a relation to a system type too."""
        if not _MAY_HOLD_ONE.search(body):
            return body
        return orjson.dumps(unhydrated(orjson.loads(body), _SECRET_TYPE.match))

    def error_body(self, error: ProxyError) -> Any:
        return {"code": error.status, "message": str(error)}


def _guard_types(names: set[str], schema: Schema) -> None:
    for name in sorted(names - schema.notes.keys() - {MEDIA}):
        if not is_system_type(name):
            schema.report_unknown(name)  # it may have been made since discovery
        raise Forbidden(f"'{name}' is not one of this space's own types, nor {MEDIA}")


def _searched_types(request: NativeRequest) -> set[str]:
    named = [pair for pair in request.parameters if pair[0].partition("[")[0] == "content_type"]
    if not named or not all(_TYPES_NAME.fullmatch(name) for name, _ in named):
        raise Forbidden("A search must name its types in content_type[], to keep system types out")
    return {value or "" for _, value in named}


def _embedded(root: str, request: NativeRequest, schema: Schema) -> set[str | None]:
    """The types that `hydrate` can bring in. None stands for a relation to any type."""
    asked = {value for name, value in request.parameters if name.partition("[")[0] == "hydrate"}
    depth = 0 if asked <= {"0"} else 1 if asked == {"1"} else 2
    found: set[str | None] = set()
    for _ in range(depth):
        outlines = [outline for name, outline in schema.notes.items() if name in {root, *found}]
        found.update(target for outline in outlines for target in _targets(outline["fields"]))
    return found


def _targets(rules: Json) -> Iterator[str | None]:
    for rule in rules.values():
        if rule["input"] == "datasource":
            yield rule["target"]
        yield from _targets(rule["fields"])
