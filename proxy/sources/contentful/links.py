"""Finding the links in a field's value."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from proxy.sources.contentful.api import PATHS, dig, id_of


class Link(NamedTuple):
    kind: str
    """`Entry` or `Asset`. One id can belong to one of each."""
    id: str
    is_hyperlink: bool = False

    @property
    def mention(self) -> str:
        return f"{self.kind}:{self.id}"

    @property
    def is_copied(self) -> bool:
        """Whether facts about the target go into the entry. Other links become relations."""
        return self.kind == "Asset" or self.is_hyperlink


def link_of(value: Any) -> Link | None:
    kind = dig(value, "sys", "linkType")
    return Link(kind, id_of(value)) if kind in tuple(PATHS) and id_of(value) else None


def links_in(value: Any) -> Iterator[Link]:
    """The links of a link, a list of them or a rich text, in document order.

    Links to other spaces are left out: they have no id, and this source's token cannot read them.
    """
    pending = [value]
    while pending:
        node = pending.pop()
        if isinstance(node, list):
            pending += reversed(node)
        elif isinstance(node, dict) and node.get("nodeType") != "text":
            if link := link_of(dig(node, "data", "target") or node):
                yield link._replace(is_hyperlink=str(node.get("nodeType")).endswith("hyperlink"))
            pending.append(node.get("content"))
