"""Where the names in a client's query lead, in Strapi's content model.

An owner of attributes is a type's singular name, a component's uid, or `FILE`.
"""

from collections.abc import Iterable
from typing import NamedTuple

from proxy.core.errors import Forbidden
from proxy.sources.schema import Schema
from proxy.sources.strapi.model import (
    CREATORS,
    Structure,
    components_of,
    public_relations,
    types_of,
)

FILE = "plugin::upload.file"
LOCALIZATIONS = "localizations"

_ALWAYS = frozenset({"id", "documentId", "locale", "createdAt", "updatedAt", "publishedAt"})
_OF_FILES = frozenset(
    {"name", "alternativeText", "caption", "focalPoint", "width", "height", "formats", "hash"}
    | {"ext", "mime", "size", "url", "previewUrl", "provider", "provider_metadata"}
)
_OF_ADMINS = frozenset({*CREATORS, "strapi_assignee", "strapi_stage"})

Links = dict[str, tuple[str, ...] | None]
"""By name, the owners that an attribute leads to. None where a client must not follow it."""


class Position(NamedTuple):
    """The rows that a path of names has come to. In a dynamic zone they have several owners."""

    owners: frozenset[str]
    has_status: bool = False
    """Whether each is a draft or published, and so links only to rows that are the same."""
    joins_drafts: bool = False
    """Whether a filter or a sort that came this way would see draft and published rows alike."""


class Graph:
    """One for each request."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self.types = types_of(schema)
        self._links: dict[str, Links] = {FILE: {"related": None}}

    def start(self, owners: Iterable[str]) -> Position:
        owners = frozenset(owners)
        return Position(owners, all(map(self._has_drafts, owners)))

    def links(self, owner: str) -> Links:
        """What `populate=*` brings."""
        if owner not in self._links:
            links: Links = {
                name: (FILE,) if attribute["type"] == "media" else tuple(attribute["targets"])
                for name, attribute in self._structure(owner)["attributes"].items()
                if attribute["type"] in ("media", "relation", "component", "dynamiczone")
            }
            for name, target in (public_relations(self._schema, owner) or {}).items():
                links[name] = (target,) if target else None
            if owner in self.types and self.types[owner]["is_localized"]:
                links[LOCALIZATIONS] = (owner,)
            self._links[owner] = links
        return self._links[owner]

    def has_value(self, at: Position, name: str) -> bool:
        """Whether the rows are known to have that attribute, be it a link or not."""
        return name in _ALWAYS or any(
            name in (_OF_FILES if owner == FILE else self._structure(owner)["attributes"])
            for owner in at.owners
        )

    def require_open(self, owner: str, name: str) -> None:
        if owner == FILE and name == "related":
            raise Forbidden("A file's 'related' would show drafts")
        links = self.links(owner)
        if name in _OF_ADMINS or (name in links and links[name] is None):
            raise Forbidden(f"'{owner}.{name}' could lead to users, or to another plugin's data")
        if name not in links and name not in _ALWAYS and name in self._structure(owner)["omitted"]:
            self.require_described(owner)
            raise Forbidden(f"'{owner}.{name}' is private")

    def follow(self, at: Position, name: str) -> Position | None:
        """None if the name is no link there."""
        for owner in sorted(at.owners):
            self.require_open(owner, name)
        targets = frozenset(
            each for owner in at.owners for each in self.links(owner).get(name) or ()
        )
        if not targets:
            return None
        if not (types := targets & self.types.keys()):
            return at._replace(owners=targets)
        is_loose = name == LOCALIZATIONS or not at.has_status
        joins_drafts = at.joins_drafts or (is_loose and any(map(self._has_drafts, types)))
        return Position(targets, all(map(self._has_drafts, types)), joins_drafts)

    def wildcard(self, at: Position) -> set[str]:
        """The owners that `*` brings."""
        found: set[str] = set()
        for owner in sorted(at.owners):
            self.require_described(owner)
            for name, targets in self.links(owner).items():
                try:
                    self.require_open(owner, name)
                except Forbidden as refusal:
                    raise Forbidden(f"{refusal}. Name what to populate, in place of all") from None
                found.update(targets or ())
        return found

    def require_described(self, owner: str) -> None:
        if owner != FILE and public_relations(self._schema, owner) is None:
            self._schema.report_unknown(f"the relations of {owner}")
            raise Forbidden(f"The relations of '{owner}' have not been discovered yet")

    def unknown(self, at: Position, name: str) -> Forbidden:
        """The name may be that of a new relation, and so of one to users."""
        self._schema.report_unknown(name)
        where = f" in '{min(at.owners)}'" if len(at.owners) == 1 else ""
        return Forbidden(f"The proxy knows no '{name}'{where}, and cannot tell what it would show")

    def _has_drafts(self, owner: str) -> bool:
        return owner in self.types and self.types[owner]["has_drafts"]

    def _structure(self, owner: str) -> Structure:
        if owner == FILE:
            return Structure(attributes={}, omitted=["folder", "folderPath"])
        return self.types.get(owner) or components_of(self._schema)[owner]
