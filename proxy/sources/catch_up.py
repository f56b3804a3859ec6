"""What an adapter is given, and gives back, when it is asked what has changed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from proxy.core.content import Content

Held = Mapping[str, Mapping[str, Content]]
"""The collections to check, by name, each with its contents by our id."""


class HeldContents(dict[str, Content]):
    """One collection of `Held`."""

    unread: Sequence[str | None] = ()


def unread_beside(contents: Mapping[str, Content]) -> Sequence[str | None]:
    """Our ids, where known, of rows that could not be read. In a count, each can hide a removal."""
    return contents.unread if isinstance(contents, HeldContents) else ()


class Delta(NamedTuple):
    """How the CMS differs from what is held. Naming something that is unchanged is harmless."""

    contents: Sequence[Content] = ()
    """Whole contents as they are now, where the check has read them anyway."""
    ids: Sequence[str] = ()
    """Our ids of contents that may be new, edited or gone. The proxy fetches them."""
    removed: Sequence[str] = ()
    """Our ids of contents that are certainly gone."""
    mentions: Sequence[str] = ()
    """The proxy fetches each held content that has one of these in its own `mentions`."""
    unaccounted: Sequence[str] = ()
    """Collections that the check cannot vouch for, as when a count is off. They are crawled."""
    cursor: Any = None
    """Where the next check starts, as plain JSON."""
    touched: Sequence[str] = ()
    """Types with a changed row that is no content of ours, but that the vendor's API shows."""


class CheckCost(NamedTuple):
    calls: int
    bare_rows: int = 0
    """Rows with little more than an id and a time."""
    whole_rows: int = 0
