"""The collections that a site lists, and how their rows point at each other."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from proxy.core.content import Json
from proxy.sources import shapes
from proxy.sources.wordpress import acf
from proxy.sources.wordpress.links import ATTACHMENT, Link
from proxy.sources.wordpress.outline import USER, Kind
from proxy.sources.wordpress.settings import WordPressSettings

USERS_ROUTE = "/wp/v2/users"


class Listed(NamedTuple):
    kind: Kind
    slug: str
    route: str
    base: str = ""
    """For a taxonomy, also the key of its terms in a post."""
    taxonomies: tuple[str, ...] = ()


Catalogue = Mapping[str, Listed]
"""By our name for each."""


def catalogue_of(types: Json, taxonomies: Json) -> dict[str, Listed]:
    listed = {USER: Listed("user", USER, USERS_ROUTE)}
    groups: dict[Kind, Json] = {"post": types, "term": taxonomies}
    for kind, group in groups.items():
        for slug, each in group.items():
            if slug != ATTACHMENT:
                route = f"/{each.get('rest_namespace') or 'wp/v2'}/{each['rest_base']}"
                listed[shapes.free_name(slug, listed)] = Listed(
                    kind, slug, route, each["rest_base"], tuple(each.get("taxonomies") or ())
                )
    return listed


def possible_links(
    name: str,
    listed: Catalogue,
    served: Catalogue,
    settings: WordPressSettings,
    custom_fields: list[acf.Field],
) -> dict[str, Link]:
    """By dotted path: WordPress's own, those of custom fields, and those that the config names."""
    own, links = listed[name], dict(_custom_links(custom_fields, served))
    targets = {"parent": name}
    if own.kind == "post":
        targets |= {"author": USER, "featured_media": ATTACHMENT}
        targets |= {
            each.base: taxonomy
            for taxonomy, each in listed.items()
            if each.kind == "term" and each.slug in own.taxonomies
        }
    if own.kind == "comment":
        targets["author"] = USER
        posts = "|".join(n for n, each in served.items() if each.kind == "post")
        links["post"] = Link(path=["post"], target=posts, many=False, looked_up=True)
    elif settings.multilingual:
        # Polylang Pro names drafts too.
        path = ["translations", "*"]
        links["translations"] = Link(path=path, target=name, many=True, looked_up=True)
    for key, target in settings.relations.items():
        owner, _, dotted = key.partition(".")
        if owner == name:
            targets[dotted] = target
    many = {dotted for dotted, link in links.items() if link["many"]}
    built = {dotted: _link(dotted, each, dotted in many) for dotted, each in targets.items()}
    return built | {dotted: link for dotted, link in links.items() if dotted not in built}


def _custom_links(fields: list[acf.Field], served: Catalogue) -> Iterator[tuple[str, Link]]:
    for path, kind, slugs, many in acf.relations(fields):
        names = [
            name
            for name, each in served.items()
            if each.kind == kind and (each.slug in slugs or not slugs or kind == USER)
        ]
        dotted = ".".join(["acf", *path])
        if kind == ATTACHMENT:
            yield dotted, _link(dotted, ATTACHMENT, many)
        elif names:
            # With one served type among several, an id may still be of another.
            is_certain = kind == USER or len(slugs) == 1
            link = _link(dotted, "|".join(names), many)
            yield dotted, link if is_certain else link | {"looked_up": True}


def _link(dotted: str, target: str, many: bool) -> Link:
    link = Link(path=dotted.split("."), target=target, many=many)
    return link | {"looked_up": True} if "|" in target else link
