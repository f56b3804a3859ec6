"""Advanced Custom Fields: what kind each field is, and its value in a form that can be queried."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import Any, NamedTuple, NotRequired, TypedDict

from proxy.core.content import Json, as_list
from proxy.sources.wordpress.local_time import in_zone
from proxy.sources.wordpress.markup import stable_html

_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?")
_DATES = {"`Ymd`": "date_picker", "`Y-m-d H:i:s`": "date_time_picker"}
_LINK_KEYS = {"title", "url", "target"}
# Only a whole post or user has one of these, and neither is fit for the public.
_PRIVATE_KEYS = {"post_password", "post_status", "user_email", "allcaps"}
_POINTS_AT = {
    **dict.fromkeys(("image", "file", "gallery"), "attachment"),
    **dict.fromkeys(("relationship", "post_object", "page_link"), "post"),
    "taxonomy": "term",
    "user": "user",
}


class Field(TypedDict):
    """As our plugin describes one."""

    name: str
    type: str
    many: NotRequired[bool]
    targets: NotRequired[list[str]]
    fields: NotRequired[list["Field"]]
    layouts: NotRequired[dict[str, list["Field"]]]


class Relation(NamedTuple):
    path: tuple[str, ...]
    kind: str
    """Of its targets: `attachment`, `post`, `term` or `user`."""
    slugs: frozenset[str]
    """Their post types or taxonomies. Empty for any."""
    many: bool


def fields_in_schema(rule: Any) -> list[Field]:
    """All that WordPress's own API tells: which fields are dates and numbers, and how they nest."""
    properties = rule.get("properties") if isinstance(rule, dict) else None
    described = properties.items() if isinstance(properties, dict) else ()
    return [_from_rule(name, each) for name, each in described if isinstance(each, dict)]


def relations(fields: Iterable[Field]) -> list[Relation]:
    """Layouts may share a field's name. If they disagree on what it holds, it is no relation."""
    by_path: dict[tuple[str, ...], list[Relation]] = {}
    for each in _leaves(fields, (), many=False):
        by_path.setdefault(each.path, []).append(each)
    return [
        first._replace(
            slugs=frozenset().union(*slugs) if all(slugs) else frozenset(),
            many=any(each.many for each in same),
        )
        for same in by_path.values()
        for first, slugs in [(same[0], [each.slugs for each in same])]
        if first.kind and all(each.kind == first.kind for each in same)
    ]


def formatted(values: Any, fields: Iterable[Field], zone: tzinfo | None) -> Any:
    """An object of fields, less the unset ones. PHP writes an empty object as a list."""
    if not isinstance(values, dict):
        return _value(values, None, zone) if values else {}
    by_name = {each["name"]: each for each in fields}
    shown = ((name, _value(value, by_name.get(name), zone)) for name, value in values.items())
    return {name: value for name, value in shown if value not in (None, "", [], {})}


def _value(value: Any, field: Field | None, zone: tzinfo | None) -> Any:
    if isinstance(value, list):
        return [_value(each, field, zone) for each in value]
    if isinstance(value, dict):
        if "ID" in value and not _PRIVATE_KEYS.isdisjoint(value):
            return value["ID"]
        if value.keys() == _LINK_KEYS:
            return value if value["url"] or value["title"] else None
        return formatted(value, _inner_fields(field, value) if field else (), zone)
    match field and field["type"], value:
        case "number" | "range", str() if number := _NUMBER.fullmatch(value):
            return float(value) if number[1] else int(value)
        case "date_picker", str() | int() if len(str(value)) == 8:
            with suppress(ValueError):
                return datetime.strptime(str(value), "%Y%m%d").date().isoformat()
        case "date_time_picker", str() if zone:
            return in_zone(value, zone) or value
        case "wysiwyg", str():
            return stable_html(value)
        case str(kind), False if kind not in ("true_false", ""):
            return None
    return value


def _inner_fields(field: Field, row: Json) -> list[Field]:
    layouts = field.get("layouts") or {}
    return layouts.get(str(row.get("acf_fc_layout"))) or field.get("fields") or []


def _leaves(fields: Iterable[Field], above: tuple[str, ...], *, many: bool) -> Iterator[Relation]:
    for field in fields:
        path, is_many = (*above, field["name"]), many or bool(field.get("many"))
        groups = [field.get("fields") or [], *(field.get("layouts") or {}).values()]
        if any(groups):
            is_many |= field["type"] in ("repeater", "flexible_content")
            yield from _leaves((each for group in groups for each in group), path, many=is_many)
        else:
            slugs = frozenset(field.get("targets") or ())
            yield Relation(path, _POINTS_AT.get(field["type"], ""), slugs, is_many)


def _from_rule(name: str, rule: Json) -> Field:
    items = rule["items"] if isinstance(rule.get("items"), dict) else {}
    if layouts := items.get("oneOf"):
        named = {_layout_name(each): fields_in_schema(each) for each in layouts}
        return Field(name=name, type="flexible_content", layouts=named)
    if inner := fields_in_schema(rule) or fields_in_schema(items):
        return Field(name=name, type="repeater" if items else "group", fields=inner)
    said = str(rule.get("description"))
    is_number = set(map(str, as_list(rule.get("type")))) - {"null"} == {"number"}
    usual = "number" if is_number else ""
    return Field(name=name, type=next((k for text, k in _DATES.items() if text in said), usual))


def _layout_name(rule: Json) -> str:
    with suppress(LookupError, TypeError):
        return str(rule["properties"]["acf_fc_layout"]["pattern"]).strip("^$")
    return ""
