"""What an answer of Strapi's holds. A site's middleware may populate more than was asked for."""

from typing import Any

from proxy.core.content import as_list
from proxy.sources.strapi.native_graph import FILE, Graph, Position


def embedded_in(graph: Graph, owner: str, data: Any) -> set[str] | None:
    """The owners of the rows within these. None if they hold what the model does not explain."""
    found: set[str] = set()
    pending = [(owner, row) for row in as_list(data or [])]
    while pending:
        owner, row = pending.pop()
        if not isinstance(row, dict):
            continue
        links = graph.links(owner)
        for name, value in row.items():
            if name not in links:
                is_nested = isinstance(value, dict | list)
                if is_nested and not graph.has_value(Position(frozenset({owner})), name):
                    return None
            elif (targets := links[name]) is None:
                return None
            elif targets != (FILE,):
                found.update(targets)
                for inner in as_list(value or []):
                    target = inner.get("__component") if isinstance(inner, dict) else None
                    pending.append((target if target in targets else targets[0], inner))
    return found
