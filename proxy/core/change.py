"""What is announced to have changed in a source, and what then turns out to have."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from proxy.core.content import Content

# Past this, crawling is cheaper than asking by id, and the change log stays small.
MAX_NAMED_ITEMS = 500


class Item(NamedTuple):
    id: str
    type: str | None = None
    gone: bool = False
    """Named as unpublished or deleted: it is never served from a stale copy."""
    gone_languages: tuple[str, ...] = ()
    """Public codes in which it was unpublished: a stale copy is served without them."""


class Revision(NamedTuple):
    """A version that a webhook tells of, and that the vendor may not be delivering yet."""

    key: str
    """The adapter's own name for what was changed."""
    number: int
    gone: bool = False


@dataclass(frozen=True)
class Change:
    """What a webhook, a purge or a check announces."""

    items: tuple[Item, ...] = ()
    mentions: tuple[str, ...] = ()
    """Outdates each content that has one of these in its own `mentions`."""
    types: tuple[str, ...] = ()
    everything: bool = False
    unnamed: bool = False
    awaited: tuple[Revision, ...] = ()
    """The refetch after the lag waits until the vendor delivers these."""

    def __bool__(self) -> bool:
        return bool(self.items or self.mentions or self.types or self.is_open_ended)

    @property
    def is_open_ended(self) -> bool:
        """Whether it may concern any content of the source."""
        return self.everything or self.unnamed

    @property
    def has_other_mentions(self) -> bool:
        """Whether it tells of something besides its items, such as a file."""
        return not {item.id for item in self.items}.issuperset(self.mentions)


EVERYTHING = Change(everything=True)
"""Any content may differ in a way that no update time shows, as after a change of model."""
UNNAMED = Change(unnamed=True)
"""Some contents changed, and the event does not say which. Catching up may find them."""


def merge(changes: Iterable[Change]) -> Change:
    """One change of bounded size that outdates at least what all of `changes` do."""
    changes = list(changes)
    items = _items(changes)
    mentions: set[str] = set()
    types: set[str] = set()
    latest: dict[str, Revision] = {}
    everything = unnamed = False
    for change in changes:
        mentions.update(change.mentions)
        types.update(change.types)
        everything |= change.everything
        unnamed |= change.unnamed
        latest.update((each.key, each) for each in change.awaited)
    awaited = tuple(latest.values())[-MAX_NAMED_ITEMS:]
    if everything or max(len(items), len(mentions), len(types)) > MAX_NAMED_ITEMS:
        removals = (item for item in items if item.gone or item.gone_languages)
        return Change(tuple(removals), everything=True, awaited=awaited)
    return Change(
        items,
        tuple(sorted(mentions)),
        tuple(sorted(types)),
        unnamed=unnamed,
        awaited=awaited,
    )


def in_batches(changes: Iterable[Change]) -> list[Change]:
    """As `merge`, but many items make several changes, where it would outdate everything."""
    changes = list(changes)
    rest = merge(replace(change, items=(), mentions=()) for change in changes)
    if rest.everything:
        return [merge(changes)]
    items, size = _items(changes), MAX_NAMED_ITEMS
    mentions = tuple(sorted({each for change in changes for each in change.mentions}))
    first, *others = (
        Change(items[start : start + size], mentions[start : start + size])
        for start in range(0, max(len(items), len(mentions), 1), size)
    )
    return [merge([first, rest]), *others]


def _items(changes: Iterable[Change]) -> tuple[Item, ...]:
    items: dict[str, Item] = {}
    for change in changes:
        for item in change.items:
            items[item.id] = _joined(items[item.id], item) if item.id in items else item
    return tuple(items.values())


def _joined(first: Item, second: Item) -> Item:
    """Events can arrive out of order, so a removal is not undone by a later event."""
    languages = tuple(sorted({*first.gone_languages, *second.gone_languages}))
    return first._replace(gone=first.gone or second.gone, gone_languages=languages)


class Edit(NamedTuple):
    """One content before and after. None where it did not, or does not, exist."""

    old: Content | None
    new: Content | None


class Edits(NamedTuple):
    """What some changes did to the contents, as far as this process can tell."""

    known: Sequence[Edit] = ()
    types: frozenset[str] = frozenset()
    """Types in which anything may have changed, since their old contents were not at hand."""
    everything: bool = False
