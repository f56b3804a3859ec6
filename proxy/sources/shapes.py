"""Builders for the unified shape, for vendors whose own is different."""

from typing import Any

from proxy.core.content import Json

INLINE = "inline|content"
"""The type of a field that holds inline contents. Its `|` makes the official client map them."""


def relation_type(target: str | None = None) -> str:
    return f"relation|{target or 'content'}"


def field(name: str, value: Any, kind: str, language: str) -> Json:
    """`language` is the public code. Leave an empty single relation out; never pass it None."""
    return {
        "id": f"{name}:{language}",
        "name": name,
        "value": value,
        "type": kind,
        "isArray": isinstance(value, list),
        "language": language,
    }


def document(
    content_id: str,
    name: str,
    *,
    type_id: str,
    type_name: str,
    last_update: str | None,
    fields: list[Json],
) -> Json:
    return {
        "id": content_id,
        "name": name,
        "contentType": {"id": type_id, "name": type_name},
        "lastUpdate": last_update,
        "fields": fields,
    }


def model_field(name: str, kind: str, *, is_array: bool = False) -> Json:
    return {"id": name, "name": name, "type": kind, "isArray": is_array}


def model(type_id: str, name: str, fields: list[Json]) -> Json:
    """One of `/project`'s `contentTypes`."""
    return {"id": type_id, "name": name, "type": "entity", "fields": fields}


def kind_of(value: Any) -> str:
    """The field type for a value that nothing else describes."""
    if isinstance(value, bool):
        return "boolean"
    if isinstance(value, int | float):
        return "number"
    return "short-text" if isinstance(value, str) else "json"
