"""What the parameters of a query to Strapi reach. Reading one that reaches too far refuses it.

Strapi's parser, `qs`, merges the parameters into one tree. No merge moves a value to another path
of names, so each parameter can be read by itself, and list indexes can be skipped.
"""

import re
from collections.abc import Sequence

from proxy.core.errors import Forbidden
from proxy.core.native import Parameters
from proxy.sources.strapi.native_graph import FILE, Graph, Position

TELLING_OF_DRAFTS = ("publicationFilter", "hasPublishedVersion", "publicationState")

# `qs` reads other spellings too, each release in its own way: `[status]` is `status`.
_PARAMETER = re.compile(r"([\w-]*$|[\w-]+)((?:\[[^][]*\])*)", re.ASCII)
_PLAIN_NAME = re.compile(r"[\w-]+", re.ASCII)
_NO_ATTRIBUTE = re.compile(r"\*|\$[A-Za-z]+")
_PAGING = frozenset(
    {"pagination", "page", "pageSize", "start", "limit", "withCount", "count", "ordering"}
)
_HARMLESS = _PAGING | {"locale", "_q"}
# Of the database layer, where nothing is sanitised. Early releases of Strapi 5 passed them on.
_INTERNAL = frozenset({"lookup", "where", "select", "orderBy", "groupBy", "__proto__"})
_BOOLEANS = frozenset({"", "true", "false", "t", "f", "1", "0"})
# Not `$eqi`, which some releases run as LIKE.
_EXACT_TESTS = frozenset(
    {"$and", "$or", "$not", "$eq", "$ne", "$in", "$notIn", "$null", "$notNull"}
)


class Reach:
    def __init__(self, graph: Graph, *, preview: bool) -> None:
        self._graph = graph
        self._preview = preview
        self.owners: set[str] = set()
        """Those that were reached through a link."""
        self.joins_drafts = False
        self.is_unsure = False
        """Whether a name was not known, and may be one that the site has given a meaning."""

    def read(self, root: Position, parameters: Parameters) -> None:
        self._check_status(parameters)
        for name, value in parameters:
            if not (parts := _PARAMETER.fullmatch(name)):
                raise Forbidden(f"Write the parameter '{name}' as name[key][key]")
            keys = [key for key in parts[2][1:-1].split("][") if key and not key.isdecimal()]
            self._parameter(root, parts[1], keys, value or "")

    def filter(self, at: Position, names: Sequence[str]) -> None:
        inexact = [name for name in names if name.startswith("$") and name not in _EXACT_TESTS]
        if self._along(at, names).joins_drafts and inexact and not self._preview:
            raise Forbidden(
                f"Strapi matches drafts too in a filter on '{'.'.join(names)}', which could read"
                " them letter by letter. Test for an exact value there"
            )

    def sort(self, at: Position, keys: Sequence[str], value: str) -> None:
        for clause in value.split(","):
            names = [*keys, *filter(None, map(str.strip, re.split(r"[.:]", clause)))]
            has_order = len(names) > 1 and names[-1].lower() in ("asc", "desc")
            self._along(at, names[:-1] if has_order else names)

    def _check_status(self, parameters: Parameters) -> None:
        """Strapi gives drafts for anything but the one string, and a repeated name is a list."""
        asked = [pair for pair in parameters if pair[0].partition("[")[0] == "status"]
        if asked not in ([], [("status", "published")]):
            self.require_preview("Any status but one plain status=published")

    def require_preview(self, what: str) -> None:
        if not self._preview:
            raise Forbidden(
                f"{what} would tell of drafts, which needs a source with preview = true"
            )

    def _parameter(self, at: Position, name: str, keys: list[str], value: str) -> None:
        if name in _HARMLESS or name in ("", "status") or self._selection(at, name, keys, value):
            return
        if name in TELLING_OF_DRAFTS:
            self.require_preview(f"'{name}'")
        elif name in _INTERNAL or FILE in at.owners:  # the library passes any name to the database
            raise Forbidden(f"The parameter '{name}' could reach Strapi's database unchecked")
        elif name == "pLevel" or "populate" in name.lower():
            self._populate_everything(at)
        self.is_unsure = True

    def _selection(self, at: Position, name: str, keys: list[str], value: str) -> bool:
        """Whether it is one of the four that a populated link can have as well."""
        at = at._replace(joins_drafts=False)  # what is populated is held to the query's status
        match name:
            case "populate":
                self._populate(at, keys, value)
            case "filters":
                self.filter(at, keys)
            case "sort" | "fields":
                self.sort(at, keys, value)
            case _:
                return False
        return True

    def _populate(self, at: Position, keys: list[str], value: str) -> None:
        if keys:
            self._options(self._populated(at, keys[0]), keys[1:], value)
            return
        for path in filter(None, map(str.strip, value.split(","))):
            self._populated(at, path)

    def _populated(self, at: Position, path: str) -> Position:
        for name in path.split("."):
            if name == "*":
                at = self._graph.start(self._graph.wildcard(at))
            elif inner := self._graph.follow(at, name):
                at = inner
            elif not self._graph.has_value(at, name):
                raise self._graph.unknown(at, name)
            else:
                continue
            self.owners |= at.owners
        return at

    def _options(self, at: Position, keys: list[str], value: str) -> None:
        match keys:
            case []:
                self._populate(at, [], "" if value in _BOOLEANS else value)
            case ["on", uid, *rest] if uid in at.owners:
                self._options(at._replace(owners=frozenset({uid})), rest, value)
            case ["on", *rest]:
                raise self._graph.unknown(at, rest[0] if rest else value)
            case ["status"] if value == "published":
                pass
            case [name, *_] if name == "status" or name in TELLING_OF_DRAFTS:
                self.require_preview(f"'{name}'")
                self.is_unsure = True
            case [name, *rest]:
                if not (name in _HARMLESS or self._selection(at, name, rest, value)):
                    self._populate(at, keys, value)

    def _populate_everything(self, at: Position) -> None:
        """As plugins for a deep `populate` do. They stop at files."""
        pending = set(at.owners)
        seen = {FILE}
        while pending:
            seen |= pending
            pending = self._graph.wildcard(self._graph.start(pending)) - seen

    def _along(self, at: Position, names: Sequence[str]) -> Position:
        for count, name in enumerate(names, 1):
            if inner := self._graph.follow(at, name):
                at = inner
                self.owners |= at.owners
            elif not (_NO_ATTRIBUTE.fullmatch(name) or self._graph.has_value(at, name)):
                # A new attribute, or a mistake that Strapi will name. It leads nowhere if last.
                leads_on = any(not each.startswith("$") for each in names[count:])
                if leads_on or not _PLAIN_NAME.fullmatch(name):
                    raise self._graph.unknown(at, name)
                self.is_unsure = True
        self.joins_drafts |= at.joins_drafts
        return at
