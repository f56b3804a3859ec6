"""The little of WordPress's schema that reading a post type, a taxonomy, users or comments needs.

Outlines are stored in Redis, so a key that an earlier release did not write is optional.
"""

import re
from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypedDict

from proxy.core.content import Json, as_list
from proxy.sources import shapes
from proxy.sources.schema import Schema
from proxy.sources.wordpress import acf
from proxy.sources.wordpress.links import Link, kind_of_link

USER = "user"

Kind = Literal["post", "term", "user", "comment"]

_NOT_FIELDS = frozenset({"id", "type", "taxonomy", "password", "_links"})
# An avatar's address is a hash of the e-mail.
_PERSONAL = re.compile(r"avatar|e_?mail|(?:^|_)ip(?:_|$)|user_agent", re.IGNORECASE)
_KINDS = {
    **dict.fromkeys(("title", "guid"), "short-text"),
    **dict.fromkeys(("content", "excerpt", "description"), "long-text"),
    **dict.fromkeys(("meta", "acf"), "json"),
}
_KINDS_OF_JSON_TYPES = {
    "string": "short-text",
    "integer": "number",
    "number": "number",
    "boolean": "boolean",
}
# What can change while `modified_gmt` stays, and costs WordPress little or no rendering.
_WATCHED_IN_ALL = {"link", "meta", "lang", "translations"}
_WATCHED = {
    "post": {"modified_gmt", "status", "title", "sticky"},
    "comment": {"author_name", "author_url", "content", "date_gmt"},
    **dict.fromkeys(
        ("term", "user"), frozenset({"name", "slug", "description", "url", "count", "acf"})
    ),
}


class Outline(TypedDict):
    kind: Kind
    slug: str
    """WordPress's name. Ours differs only where two collections share one."""
    route: str
    values: dict[str, str]
    """The type of each field that is passed on as a value."""
    lists: list[str]
    """Those of them that are arrays."""
    links: dict[str, Link]
    """Relations and media, by our name for the field."""
    watched: list[str]
    """The keys that catching up compares."""
    shows_protection: bool
    """Whether a row tells that its post has a password. Only `content` and `excerpt` do."""
    path_field: NotRequired[str]
    """Our name for the field that is made from `link`."""
    acf: NotRequired[list[acf.Field]]


def outlines_in(schema: Schema) -> dict[str, Outline]:
    outlines: dict[str, Outline] = schema.notes["outlines"]
    return outlines


def is_field(kind: Kind, key: str) -> bool:
    return key not in _NOT_FIELDS and not (kind == "comment" and _PERSONAL.search(key))


def outline_of(
    kind: Kind,
    slug: str,
    route: str,
    properties: Json,
    possible_links: Mapping[str, Link],
    custom_fields: list[acf.Field],
) -> Outline:
    """Of `possible_links`, by dotted path, it takes those that start at a key of the rows."""
    shown = {
        name: rule if isinstance(rule, dict) else {}
        for name, rule in properties.items()
        if is_field(kind, name) and _is_public(rule)
    }
    links: dict[str, Link] = {}
    for dotted, link in possible_links.items():
        path = dotted.split(".")
        if path[0] in shown:
            name = shapes.free_name("__".join(path), {*shown, *links} if path[1:] else ())
            links[name] = link | {"many": link["many"] or _holds_many(shown, path)}
    watched = {*_WATCHED[kind], *_WATCHED_IN_ALL, *links}
    outline = Outline(
        kind=kind,
        slug=slug,
        route=route,
        values={name: _kind(name, rule) for name, rule in shown.items() if name not in links},
        lists=[name for name, rule in shown.items() if _is_list(rule) and name not in _KINDS],
        links=links,
        watched=[name for name in shown if name in watched],
        shows_protection=bool({"content", "excerpt"} & shown.keys()),
    )
    if kind in ("post", "term") and "link" in shown:
        outline["path_field"] = shapes.free_name("path", shown)
    if custom_fields := [*acf.fields_in_schema(shown.get("acf")), *custom_fields]:
        outline["acf"] = list({each["name"]: each for each in custom_fields}.values())
    return outline


def describe(name: str, outline: Outline) -> Json:
    """The type as `/project` shows it."""
    fields = [
        shapes.model_field(field, kind, is_array=field in outline["lists"])
        for field, kind in outline["values"].items()
    ]
    if "path_field" in outline:
        fields.append(shapes.model_field(outline["path_field"], "short-text"))
    fields += [
        shapes.model_field(field, kind_of_link(link), is_array=link["many"])
        for field, link in outline["links"].items()
    ]
    return shapes.model(name, name, fields)


def rules_along(properties: Json, path: list[str]) -> list[Json]:
    """The JSON Schema of each step of a path, as far as WordPress describes it."""
    rules = []
    inner: Any = properties
    for key in path:
        if not (isinstance(inner, dict) and isinstance(inner.get(key), dict)):
            break
        rules.append(inner[key])
        inner = (inner[key].get("items") or inner[key]).get("properties")
    return rules


def _is_public(rule: Any) -> bool:
    return not isinstance(rule, dict) or "view" in (rule.get("context") or ["view"])


def _holds_many(properties: Json, path: list[str]) -> bool:
    return any(map(_is_list, rules_along(properties, path)))


def _is_list(rule: Json) -> bool:
    # ACF declares a single relation as an array of at most one, and gives a bare id.
    return "array" in as_list(rule.get("type")) and rule.get("maxItems") != 1


def _kind(name: str, rule: Json) -> str:
    if name in _KINDS:
        return _KINDS[name]
    if rule.get("format") == "date-time":
        return "date-time"
    types = [each for each in as_list(rule.get("type")) if each != "null"]
    return _KINDS_OF_JSON_TYPES.get(str(types[0]), "json") if len(types) == 1 else "json"
