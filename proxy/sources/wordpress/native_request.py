"""A client's request as WordPress will read it: its route, and its parameters by PHP's names."""

import re
from typing import NamedTuple

from proxy.core.native import NativeRequest
from proxy.sources.schema import Schema
from proxy.sources.wordpress.links import targets_of
from proxy.sources.wordpress.outline import Outline, outlines_in

ROOT = "wp-json"

SHAPING = frozenset({"_embed", "_fields", "_locale", "_pretty", "acf_format", "context"})
"""Parameters that do not choose rows."""
_CHOOSING = re.compile(
    r"page|per_page|offset|order|orderby|include|exclude|slug|status|sticky|menu_order|format"
    r"|search(_columns|_semantics)?|(modified_)?(after|before)|(author|parent)(_exclude)?"
    r"|ignore_sticky|tax_relation|hide_empty|post|(sub|media_|mime_)?type|has_published_posts"
    r"|lang"  # Polylang's
)
_ALWAYS_THERE = re.compile(
    r"/wp/v2/(?P<rows>media|comments|users)(?:/[0-9]{1,18})?"
    r"|/wp/v2/(?P<search>search)"
    r"|/(?:wp/v2(?:/(?:types|taxonomies)(?:/[a-z0-9_-]+)?)?)?"
)
_KINDS = {"media": "media", "comments": "comment", "users": "user", "search": "search"}


class Route(NamedTuple):
    kind: str
    """An outline's kind, `media`, `search`, or `index` for what describes the site."""
    name: str | None = None
    """Our name for its rows, if the source serves them."""
    number: int | None = None


def path_in_api(request: NativeRequest) -> str | None:
    """In lower case, as WordPress's routes ignore case. None outside the REST API."""
    return "/" + "/".join(request.segments[1:]).lower() if request.segments[:1] == (ROOT,) else None


def route_of(request: NativeRequest, schema: Schema) -> Route | None:
    """None for any but WordPress's own read routes."""
    if (path := path_in_api(request)) is None:
        return None
    above, _, last = path.rpartition("/")
    listed, number = (above, int(last)) if re.fullmatch("[0-9]{1,18}", last) else (path, None)
    for name, outline in outlines_in(schema).items():
        if outline["route"].lower() == listed:
            return Route(outline["kind"], name, number)
    if found := _ALWAYS_THERE.fullmatch(path):
        return Route(_KINDS.get(found["rows"] or found["search"], "index"), None, number)
    return None


def php_name(name: str) -> str:
    """The key in `$_GET`: `rest.route`, ` rest route` and `rest[route` are all `rest_route`."""
    name = name.partition("\0")[0].lstrip(" ")
    stem, bracket, rest = name.partition("[")
    return re.sub(r"[ .\[]", "_", stem if bracket and "]" in rest else name)


def arguments_of(request: NativeRequest) -> dict[str, list[str]]:
    """Every value that a name is given, in an array or not, though PHP may keep just the last."""
    found: dict[str, list[str]] = {}
    for name, value in request.parameters:
        found.setdefault(php_name(name), []).append(value or "")
    return found


def items_in(values: list[str]) -> list[str]:
    """WordPress reads `a,b` and `a b` as lists."""
    return [item for value in values for item in re.split(r"[\s,]+", value)]


def taxonomies_of(outline: Outline, schema: Schema) -> dict[str, str]:
    """Our names of a post type's taxonomies, by their key in its rows and filters."""
    terms = {name for name, each in outlines_in(schema).items() if each["kind"] == "term"}
    return {
        key: target
        for key, link in outline["links"].items()
        for target in terms.intersection(targets_of(link))
        if outline["kind"] == "post" and link["path"] == [key]
    }


def foreign_names(request: NativeRequest, route: Route, schema: Schema) -> list[str]:
    """The parameters that are not WordPress's own. A plugin may do anything for them."""
    filters = taxonomies_of(outlines_in(schema)[route.name], schema) if route.name else {}
    return [
        name
        for name in arguments_of(request)
        if not (name in SHAPING or _CHOOSING.fullmatch(name))
        and name.removesuffix("_exclude") not in filters
    ]
