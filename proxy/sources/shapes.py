"""Builders for the unified shape, for vendors whose own is different."""

import mimetypes
from collections.abc import Callable, Container
from typing import Any

from proxy.core.content import Json, as_list
from proxy.core.dates import with_valid_offset

INLINE = "inline|content"
"""The type of a field that holds inline contents. Its `|` makes the official client map them."""

# Python's own table and not the machine's, so that every instance gives the same bytes.
_MIME_TYPES = mimetypes.MimeTypes().types_map[True] | {".webp": "image/webp", ".avif": "image/avif"}
_TS_TYPES = {
    **dict.fromkeys(("short-text", "long-text", "color", "date", "date-time"), "string"),
    "number": "number",
    "boolean": "boolean",
    "media": "Media",
}
_JSON_TYPES = {"string": (str,), "number": (int, float), "boolean": (bool,)}

NOTHING: Any = object()
"""What a member converts to if it leads to nothing that is published."""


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


def fitted(value: Any, kind: str) -> tuple[Any, str]:
    """A plain value and its field type: `kind`, unless the value is of another.

    Null and `""` are blanks of any type, and any text may be a date, if an unreadable one.
    """
    members, types = as_list(value), _JSON_TYPES.get(_TS_TYPES.get(kind, ""))
    if types and not all(type(each) in types or each in (None, "") for each in members):
        return value, kind_of(value)
    if kind == "date-time":
        dates = list(map(with_valid_offset, members))
        return dates if isinstance(value, list) else dates[0], kind
    return value, kind


def converted(
    value: Any,
    kind: str,
    convert: Callable[[Any], Any],
    as_it_came: Callable[[Any], Any] = lambda member: member,
) -> tuple[Any, str]:
    """One or a list of links, assets or inline contents, and the field type: `kind` if it fits.

    `convert` gives None for a member in an unexpected shape, which is then kept in its place.
    The value is NOTHING where the field should be left out.
    """
    members, is_odd = list[Any](), False
    for member in as_list(value):
        if member is None:
            # The official client throws on a null among relations.
            members += [] if "|" in kind else [None]
        elif (result := convert(member)) is None:
            members.append(as_it_came(member))
            is_odd = True
        elif result is not NOTHING:
            members.append(result)
    result = members if isinstance(value, list) else next(iter(members), NOTHING)
    return result, kind_of(result) if is_odd else kind


def text_of(value: object) -> str:
    """For a part that must be text to be of any use, such as a URL. Empty if it is not."""
    return value if isinstance(value, str) else ""


def record_of(value: object) -> Json:
    """The same for an object."""
    return value if isinstance(value, dict) else {}


def free_name(wanted: str, taken: Container[str]) -> str:
    """A name for a field that we generate: `wanted`, with a `_` added while the vendor has it.

    Where the vendor has a schema, pass the type's field names and not one content's, so that the
    name is the same in every content of the type.
    """
    while wanted in taken:
        wanted += "_"
    return wanted


def media(
    name: str,
    url: str,
    *,
    mime_type: str | None = None,
    width: object = None,
    height: object = None,
    alt: str | None = None,
    others: Json | None = None,
) -> Json:
    """One media value. `url` is absolute. `others` are the vendor's own keys, kept beside ours."""
    known = {"width": _pixels(width), "height": _pixels(height), "alt": alt or None}
    ours = {
        "name": name,
        "url": url,
        "mimeType": mime_type or _mime_type_of(url) or _mime_type_of(name) or _MIME_TYPES[".bin"],
        **{key: value for key, value in known.items() if value is not None},
    }
    return ours | {key: value for key, value in (others or {}).items() if key not in ours}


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
    element = "string" if kind.startswith("relation|") else _TS_TYPES.get(kind, "unknown")
    ts_type = f"{element}[]" if is_array else element
    return {"id": name, "name": name, "type": kind, "tsType": ts_type, "isArray": is_array}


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


def _mime_type_of(location: str) -> str | None:
    extension = text_of(location).partition("?")[0].rpartition(".")[2]
    return _MIME_TYPES.get(f".{extension.lower()}")


def _pixels(value: object) -> int | None:
    """Vendors give a size as a number or as text, and 0 or nothing for a file that has none."""
    text = str(value)
    return (int(text) or None) if text.isdecimal() and len(text) < 16 else None
