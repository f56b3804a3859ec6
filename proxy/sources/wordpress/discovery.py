"""Which post types and taxonomies a site has, and which of them a source serves."""

from collections.abc import Awaitable
from typing import TypeVar

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources import shapes
from proxy.sources.batching import together
from proxy.sources.schema import INCOMPLETE, INLINE_TYPES, UNDISCOVERED, Schema
from proxy.sources.wordpress import acf, site_wide
from proxy.sources.wordpress.about import REFUSED, About, polylang_languages, read_about, read_index
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.catalogue import (
    Catalogue,
    Listed,
    catalogue_of,
    possible_links,
)
from proxy.sources.wordpress.links import ATTACHMENT
from proxy.sources.wordpress.local_time import zone_name
from proxy.sources.wordpress.login import prove_login
from proxy.sources.wordpress.outline import USER, Outline, describe, outline_of
from proxy.sources.wordpress.pages import COMMENTS_ROUTE, MEDIA_ROUTE, shown
from proxy.sources.wordpress.settings import WordPressSettings

T = TypeVar("T")

CHECKS_TO_AN_INDEX = 4

_ALWAYS_PUBLIC = {"post", "page", "category", "post_tag"}
_NOT_LISTED = {
    "user": "the site does not list its users at /wp/v2/users",
    "comment": f"the site does not list its comments at {COMMENTS_ROUTE}",
}
_MENUS_ARE_PRIVATE = 'WordPress shows menus only to editors; set extra_types = ["menu"] instead'


async def discover(api: Api, settings: WordPressSettings) -> Schema:
    if settings.preview:
        await prove_login(api)
    types, taxonomies = await together(
        api.get(f"/wp/v2/{route}") for route in ("types", "taxonomies")
    )
    about = await read_about(api)
    # PHP writes an empty object as a list.
    listed = catalogue_of(types.json, taxonomies.json or {})
    undiscovered: dict[str, str] = {}
    allowed = set(settings.types or await _public_names(api, listed, undiscovered))
    # A post type of the site's own keeps its name.
    extras = {each: shapes.free_name(each, listed) for each in settings.extra_types}
    if comment := extras.pop("comment", None):
        listed[comment] = Listed("comment", "comment", COMMENTS_ROUTE)
        allowed.add(comment)
    if "menu" in extras and "menus" not in about.parts:
        undiscovered[extras.pop("menu")] = (
            about.failure or "menus need the cms-proxy plugin for WordPress"
        )
    if "site" in extras and not about.api_index:
        undiscovered[extras.pop("site")] = "the site does not show the index of its API"
    wanted = {name: each for name, each in listed.items() if name in allowed}
    described = await _described(api, wanted, undiscovered)
    if wanted and not described and not extras:
        why = next((each for each in undiscovered.values() if each == _MENUS_ARE_PRIVATE), "")
        raise UpstreamError(settings.name, f"describes none of its types{why and ': '}{why}")
    served = {name: listed[name] for name in described}
    outlines = {
        name: _outline(name, listed, served, properties, settings, about)
        for name, properties in described.items()
    }
    has_files = await _is_listed(api, MEDIA_ROUTE, if_failing=True)
    if not has_files:
        outlines = {name: _without_files(each) for name, each in outlines.items()}
    notes = _facts(about, settings) | {
        "outlines": outlines,
        "left_out": [[each.kind, each.slug] for name, each in listed.items() if name not in served],
        "site_wide": {name: kind for kind, name in extras.items()},
        "has_files": has_files,
    }
    if about.failure:
        notes[INCOMPLETE] = about.failure
    if "menu" in extras:
        notes[INLINE_TYPES] = [site_wide.describe(site_wide.MENU_ITEM, site_wide.MENU_ITEM)]
    models = [describe(name, outline) for name, outline in outlines.items()]
    return Schema(
        await _languages(api, settings, about),
        models + [site_wide.describe(name, kind) for kind, name in extras.items()],
        notes=notes | ({UNDISCOVERED: undiscovered} if undiscovered else {}),
    )


async def report_if_outdated(api: Api, schema: Schema, turn: int) -> None:
    """For a check, which would not otherwise see these changes to every content."""
    if "home" not in schema.notes:
        schema.report_unknown("what an earlier release did not discover")
    elif "in_heads" in schema.notes and turn % CHECKS_TO_AN_INDEX == 0:
        index = await _unless_failing(read_index(api.on_trial()))
        if index and _in_heads(index) != schema.notes["in_heads"]:
            schema.report_unknown(f"the site's name, {_in_heads(index)}")


def is_internal(slug: str) -> bool:
    return slug.startswith(("wp_", "nav_menu"))


async def _described(api: Api, wanted: Catalogue, undiscovered: dict[str, str]) -> dict[str, Json]:
    """The properties of each collection that can be read."""

    async def read(name: str, each: Listed) -> Json:
        why = _MENUS_ARE_PRIVATE if each.slug.startswith("nav_menu") else _NOT_LISTED.get(each.kind)
        reader = api.anonymous() if each.kind == "comment" else api
        if why and not await _is_listed(reader, each.route, if_failing=False):
            undiscovered[name] = why
        elif schema := await _unless_failing(api.describe(each.route, "schema")):
            return {name: schema["properties"]}
        else:
            undiscovered[name] = f"the site does not describe it at {shown(each.route)}"
        return {}

    found = await together(read(*each) for each in wanted.items())
    return {name: properties for each in found for name, properties in each.items()}


def _outline(
    name: str,
    listed: Catalogue,
    served: Catalogue,
    properties: Json,
    settings: WordPressSettings,
    about: About,
) -> Outline:
    kind, slug, route, *_ = listed[name]
    fields: list[acf.Field] = ((about.plugin.get("acf") or {}).get(kind) or {}).get(slug) or []
    links = possible_links(name, listed, served, settings, fields)
    return outline_of(kind, slug, route, properties, links, fields)


def _without_files(outline: Outline) -> Outline:
    """With the media library closed, a cover is just its number."""
    files = {name for name, link in outline["links"].items() if link["target"] == ATTACHMENT}
    return outline | {
        "links": {name: link for name, link in outline["links"].items() if name not in files},
        "values": outline["values"]
        | {name: "number" for name in outline["watched"] if name in files},
    }


def _facts(about: About, settings: WordPressSettings) -> Json:
    """A change in any of these has every content read again."""
    home = about.api_index.get("home")
    facts: Json = {
        "home": home if home and isinstance(home, str) else settings.origin,
        "zone": zone_name(about.api_index),
        "plugin_parts": about.parts,
    }
    if about.has_namespace("yoast/"):
        facts["in_heads"] = _in_heads(about.api_index)
    return facts


def _in_heads(index: Json) -> list[object]:
    return [index.get("name"), index.get("description")]


async def _languages(api: Api, settings: WordPressSettings, about: About) -> list[str]:
    is_asked = settings.multilingual and not settings.languages
    found = await polylang_languages(api, about) if is_asked else ()
    return list(settings.languages or [str(each["slug"]) for each in found] or ["en"])


async def _unless_failing(call: Awaitable[T]) -> T | None:
    """None for a failure of that one route. A site that cannot be reached still raises."""
    try:
        return await call
    except UpstreamError as error:
        if (error.vendor_status or 0) < 500:
            raise
        return None


async def _public_names(api: Api, listed: Catalogue, undiscovered: dict[str, str]) -> set[str]:
    """WordPress serves its internal types to anyone too. Only search tells which are public."""
    endpoints = await _unless_failing(api.describe("/wp/v2/search", "endpoints"))
    public = endpoints[0]["args"]["subtype"]["items"]["enum"] if endpoints else _ALWAYS_PUBLIC
    names = {USER} | {name for name, each in listed.items() if each.slug in public}
    if not endpoints:
        unsure = (n for n, each in listed.items() if not (n in names or is_internal(each.slug)))
        undiscovered |= dict.fromkeys(unsure, "/wp/v2/search does not say that it is public")
    return names


async def _is_listed(api: Api, route: str, *, if_failing: bool) -> bool:
    """For the routes that WordPress or security plugins close, though they describe them."""
    call = api.get(route, [("_fields", "id"), ("per_page", "1")], tolerate=REFUSED)
    reply = await _unless_failing(call)
    return reply.status == 200 if reply else if_failing
