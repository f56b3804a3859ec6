"""The guard for Strapi's GraphQL plugin, which reads drafts and users with the same token."""

import re
from collections import defaultdict

from proxy.core.errors import Forbidden
from proxy.core.native import GraphqlArgument, GraphqlQuery
from proxy.sources.strapi.native_graph import FILE, Graph
from proxy.sources.strapi.native_query import TELLING_OF_DRAFTS, Reach

_OF_PLUGINS = re.compile(r"me|(usersPermissions|reviewWorkflows|contentReleases|uploadFolder).*")
_WRAPPERS = ("nodes", "data", "attributes")
_PAGING = ("pageInfo", "meta")
# Not null, which replaces the default.
_PUBLISHED = (("status", "PUBLISHED"), ("publicationState", "LIVE"))
_OPERATORS = frozenset(
    {"and", "or", "not", "eq", "eqi", "ne", "nei", "in", "notIn", "null", "notNull", "between"}
    | {"lt", "lte", "gt", "gte", "startsWith", "endsWith"}
    | {"contains", "notContains", "containsi", "notContainsi"}
)


class GraphqlGuard:
    """Fields of one name are taken together, so each may give what any of them does."""

    def __init__(self, graph: Graph, query: GraphqlQuery, *, preview: bool) -> None:
        self._graph = graph
        self._query = query
        self._preview = preview
        self._children: dict[str, set[str]] = defaultdict(set)
        for parent, field in query.edges:
            self._children[parent].add(field)
        self._gives: dict[str, frozenset[str]] = defaultdict(frozenset)
        """By field, the owners of its rows."""
        self._any = frozenset({FILE, *graph.types})
        """What a resolver of the site's own may give."""

    def check(self) -> None:
        for name in self._graph.types:
            self._graph.require_described(name)
        pending = sorted(self._children[""])
        for field in pending:
            self._gives[field] = self._of_root(field)
        while pending:
            parent = pending.pop()
            for field in sorted(self._children.get(parent, ())):
                if not (owners := self._of_child(parent, field)) <= self._gives[field]:
                    self._gives[field] |= owners
                    pending.append(field)
        for argument in self._query.arguments:
            self._check_argument(argument)

    def _of_root(self, field: str) -> frozenset[str]:
        if _OF_PLUGINS.fullmatch(field):
            raise Forbidden(f"The field '{field}' could show accounts or drafts")
        if field.startswith("__"):
            return frozenset()
        if (asked := _plain(field)) in ("uploadfile", "uploadfiles"):
            return frozenset({FILE})
        types = self._graph.types.items()
        found = {name for name, each in types if asked in (_plain(name), _plain(each["path"]))}
        return frozenset(found) or self._any

    def _of_child(self, parent: str, field: str) -> frozenset[str]:
        at = self._graph.start(self._gives[parent])
        inner = self._graph.follow(at, field.removesuffix("_connection"))
        linked = inner.owners if inner else frozenset()
        if field not in self._children or not at.owners:
            return linked
        if field in _WRAPPERS or at.owners >= self._any:
            return linked | at.owners
        if not (inner or field in _PAGING):
            raise self._graph.unknown(at, field)
        return linked

    def _check_argument(self, argument: GraphqlArgument) -> None:
        name, *keys = argument.path
        reach = Reach(self._graph, preview=self._preview)
        at = self._graph.start(self._gives[argument.field] or self._any)
        if name == "sort":
            reach.sort(at, keys, argument.value if isinstance(argument.value, str) else "")
        elif name == "filters":
            reach.filter(at, [f"${key}" if key in _OPERATORS else key for key in keys])
        elif name in ("status", *TELLING_OF_DRAFTS) and (name, argument.value) not in _PUBLISHED:
            reach.require_preview(f"This '{name}'")


def _plain(name: str) -> str:
    """The same for `blog-posts` in the model, and `blogPosts` and `blogPosts_connection` here."""
    return re.sub(r"[\W_]", "", name.removesuffix("_connection")).lower()
