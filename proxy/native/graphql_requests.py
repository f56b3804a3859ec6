"""Reading a GraphQL request, by GET or POST, into the one JSON body that is cached and sent."""

from typing import Any

import orjson

from proxy.core.errors import Forbidden, InvalidRequest
from proxy.core.native import Parameters

MAX_DEPTH = 40

_KEYS = ("query", "operationName", "variables", "extensions")
_PERSISTED = {"queryid", "id", "documentid", "doc_id"}


def from_parameters(parameters: Parameters) -> bytes:
    envelope: dict[str, Any] = dict(parameters)
    if len(envelope) < len(parameters):
        raise InvalidRequest("query", "A GraphQL request takes each parameter once")
    return _body(envelope)


def from_body(body: bytes, content_type: str) -> bytes:
    if content_type == "application/graphql":
        return _body({"query": body.decode(errors="replace")})
    envelope = _parsed("body", body)
    if isinstance(envelope, list):
        raise Forbidden("GraphQL batches are refused; send each query by itself")
    if not isinstance(envelope, dict):
        raise InvalidRequest("body", 'The body must be a JSON object, such as {"query": "…"}')
    return _body(envelope)


def _body(envelope: dict[str, Any]) -> bytes:
    """Extensions are left out: they name the client's library, or ask for tracing."""
    extensions, variables = (_object(envelope, key) for key in ("extensions", "variables"))
    if "persistedQuery" in extensions or _PERSISTED.intersection(map(str.lower, envelope)):
        raise Forbidden("Persisted GraphQL queries are refused; send the query's text")
    if unknown := envelope.keys() - _KEYS:
        message = f"A GraphQL request takes {', '.join(_KEYS)}, and not '{min(unknown)[:50]}'"
        raise InvalidRequest("query", message)
    query, name = envelope.get("query"), envelope.get("operationName")
    if not (query and isinstance(query, str)):
        raise InvalidRequest("query", "query must be the text of a GraphQL document")
    if not isinstance(name, str | None):
        raise InvalidRequest("operationName", "operationName must be text")
    _require_shallow(variables)
    given = {"query": query, "operationName": name, "variables": variables}
    return orjson.dumps({k: v for k, v in given.items() if v}, option=orjson.OPT_SORT_KEYS)


def _object(envelope: dict[str, Any], key: str) -> dict[str, Any]:
    value = envelope.get(key)
    if value and isinstance(value, str):
        value = _parsed(key, value)
    if value and not isinstance(value, dict):
        raise InvalidRequest(key, f"{key} must be a JSON object")
    return value or {}


def _parsed(name: str, text: bytes | str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        raise InvalidRequest(name, f"{name} is not valid JSON, or is nested too deeply") from None


def _require_shallow(variables: dict[str, Any]) -> None:
    level: list[Any] = [variables]
    for _ in range(MAX_DEPTH):
        members = (each.values() if isinstance(each, dict) else each for each in level)
        level = [inner for each in members for inner in each if isinstance(inner, dict | list)]
    if level:
        raise InvalidRequest("variables", f"variables are nested over {MAX_DEPTH} deep")
