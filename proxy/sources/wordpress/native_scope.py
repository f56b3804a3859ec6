"""Which changes outdate an answer of the REST API."""

import re
from collections.abc import Iterator
from typing import Any

from proxy.core.content import Json, as_list
from proxy.core.native import UNCHECKED, WHOLE_SOURCE, NativeRequest, Scope
from proxy.sources import shapes
from proxy.sources.schema import Schema
from proxy.sources.wordpress import site_wide
from proxy.sources.wordpress.api import PREVIEW_STATUSES
from proxy.sources.wordpress.native_request import (
    SHAPING,
    Route,
    arguments_of,
    foreign_names,
    items_in,
    route_of,
    taxonomies_of,
)
from proxy.sources.wordpress.outline import outlines_in
from proxy.sources.wordpress.pages import has_id
from proxy.sources.wordpress.rows import is_protected
from proxy.sources.wordpress.settings import WordPressSettings

BLOCK_OF_OTHERS = re.compile(
    r"wp-block-(latest-|query|post-|term|archives|calendar|categories|tag-cloud|page-list"
    r"|navigation|comment|avatar|site-|template-part|breadcrumbs|rss)"
)
"""The class of a block that renders other posts, terms or comments."""
_BESIDE_A_SLUG = SHAPING | {"slug", "per_page", "page", "status"}
_TO_COMMENTS = ("replies", "children", "in-reply-to")
_KNOWN_EMBEDS = {"author", "wp:term", "up", "wp:featuredmedia", *_TO_COMMENTS}

Part = tuple[str | None, int | None]
"""Our name for a type, or None for what no check sees; and one row of it, or None for any."""
_UNSEEN: Part = (None, None)


def scope_of(
    request: NativeRequest, schema: Schema, body: Any, settings: WordPressSettings
) -> Scope:
    route = route_of(request, schema)
    rows = [row for row in as_list(body) if isinstance(row, dict)]
    if route is None or foreign_names(request, route, schema) or any(map(_shows_others, rows)):
        return UNCHECKED
    asked = arguments_of(request)
    if route.kind == "search":
        return UNCHECKED if "_embed" in asked else WHOLE_SOURCE
    answer = _Answer(route, asked, rows, schema)
    number = answer.only_post(settings)
    parts = {(route.name, number), *answer.followed(), *answer.embedded()}
    return Scope(
        # A list is outdated often anyway, and would have hundreds of ids.
        frozenset(name for name, row in parts if name and not (number and row)),
        frozenset((n, settings.our_id(n, row)) for n, row in parts if n and number and row),
        has_unchecked_parts=any(not name for name, _ in parts)
        or answer.may_hold_unchecked_posts(preview=settings.preview),
    )


class _Answer:
    def __init__(
        self, route: Route, asked: dict[str, list[str]], rows: list[Json], schema: Schema
    ) -> None:
        self._route = route
        self._asked = asked
        self._rows = rows
        self._schema = schema
        self._outlines = outlines_in(schema)

    def only_post(self, settings: WordPressSettings) -> int | None:
        """The post that it holds, if no other could join it or take its place."""
        route, rows, asked = self._route, self._rows, self._asked
        if route.kind != "post" or not route.name or len(rows) != 1:
            return None
        if route.number:
            return route.number
        # Drafts, translations, and pages under different parents can share a slug.
        outline = self._outlines[route.name]
        is_unique = (
            set(asked.get("status", ())) <= {"publish"}
            and not (settings.multilingual or "lang" in outline["values"])
            and "parent" not in outline["links"]
        )
        slugs = items_in(asked.get("slug", []))
        is_by_slug = len(slugs) == 1 and slugs[0] and asked.keys() <= _BESIDE_A_SLUG
        return rows[0]["id"] if is_by_slug and is_unique and has_id(rows[0]) else None

    def followed(self) -> Iterator[Part]:
        """Other types that decide which rows it has, or what they count."""
        kind, own = self._route.kind, self._route.name
        if kind == "index":
            yield from ((name, None) for name in site_wide.types_in(self._schema))
            return
        for name in self._named("post"):
            taxonomies = taxonomies_of(self._outlines[name], self._schema)
            if kind != "post" and (kind != "term" or own in taxonomies.values()):
                yield name, None
            elif name == own:
                # A filter can take in a term's children.
                filters = {each.removesuffix("_exclude") for each in self._asked}
                yield from ((taxonomies[key], None) for key in filters & taxonomies.keys())

    def embedded(self) -> Iterator[Part]:
        if "_embed" not in self._asked:
            return
        # With no comments yet, nothing in the answer shows that it would hold them.
        wanted = set(items_in(self._asked["_embed"]))
        has_comments = self._route.kind in ("post", "media", "comment")
        if has_comments and not wanted <= _KNOWN_EMBEDS.difference(_TO_COMMENTS):
            yield next(self._named("comment"), None), None
        for row in self._rows:
            for relation, found in shapes.record_of(row.get("_embedded")).items():
                if relation not in _TO_COMMENTS:
                    targets = (each for group in as_list(found) for each in as_list(group))
                    yield from (self._part(relation, shapes.record_of(each)) for each in targets)

    def may_hold_unchecked_posts(self, *, preview: bool) -> bool:
        """Private ones, which a preview's login reads, or protected ones, which are not held."""
        if self._route.kind != "post" or not self._route.name:
            return False
        statuses = items_in(self._asked.get("status", []))
        if preview and self._route.number:
            statuses += (str(row.get("status")) for row in self._rows)
        is_marked = self._outlines[self._route.name]["shows_protection"]
        may_be_protected = not is_marked or any(map(is_protected, self._rows))
        return may_be_protected or not set(statuses).issubset(PREVIEW_STATUSES)

    def _part(self, relation: str, row: Json) -> Part:
        """An error stands in the place of a row that the caller may not read."""
        number = row["id"] if has_id(row) else None
        if relation == "author":
            return next(self._named("user"), None), number
        if relation == "up" and self._route.kind in ("post", "term"):
            return self._route.name, number
        kind, key = ("term", "taxonomy") if relation == "wp:term" else ("post", "type")
        names = (n for n in self._named(kind) if self._outlines[n]["slug"] == row.get(key))
        return next(((name, number) for name in names), _UNSEEN)

    def _named(self, kind: str) -> Iterator[str]:
        return (name for name, each in self._outlines.items() if each["kind"] == kind)


def _shows_others(row: Json) -> bool:
    """Through a block such as the latest posts, or a link that a plugin embeds."""
    content = row.get("content")
    html = content.get("rendered") if isinstance(content, dict) else content
    embeds = shapes.record_of(row.get("_embedded")).keys() - {"self"}
    return bool(embeds - _KNOWN_EMBEDS or (isinstance(html, str) and BLOCK_OF_OTHERS.search(html)))
