"""The two kinds of index over a collection: by value, and in order."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from collections.abc import Set as AbstractSet

from sortedcontainers import SortedList

from proxy.core.content import Content
from proxy.core.matching import held_terms
from proxy.core.ordering import Ordering
from proxy.core.query import Names
from proxy.core.values import Reader, Term

Row = tuple[bytes, Content]
"""A content behind its place in an ordering."""


class Index(ABC):
    """Building and patching are one job: working off the backlog."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.backlog: dict[str, Content | None] = dict.fromkeys(ids)
        """Ids to look at again, each with the version that the index still holds."""

    def catch_up(self, contents: Mapping[str, Content], at_most: int) -> None:
        for _ in range(min(at_most, len(self.backlog))):
            content_id, old = self.backlog.popitem()
            if old:
                self._remove(old)
            if new := contents.get(content_id):
                self._add(new)
        if not self.backlog:
            self.backlog = {}  # an emptied dict keeps its table

    @abstractmethod
    def _add(self, content: Content) -> None: ...

    @abstractmethod
    def _remove(self, content: Content) -> None: ...


class ValueIndex(Index):
    def __init__(self, ids: Iterable[str], path: str, languages: Names) -> None:
        super().__init__(ids)
        self._path = path
        self._languages = languages
        # Slugs and the like have one holder each, and a set for each would triple the index.
        self._holders: dict[Term, str | set[str]] = {}

    def holding(self, terms: Iterable[Term]) -> AbstractSet[str]:
        found = [self._holders[term] for term in terms if term in self._holders]
        groups = [{ids} if isinstance(ids, str) else ids for ids in found]
        return groups[0] if len(groups) == 1 else set[str]().union(*groups)

    def _terms(self, content: Content) -> set[Term]:
        return held_terms(Reader(content, self._languages).cells(self._path))

    def _add(self, content: Content) -> None:
        for term in self._terms(content):
            holders = self._holders.setdefault(term, content.id)
            if isinstance(holders, set):
                holders.add(content.id)
            elif holders != content.id:
                self._holders[term] = {holders, content.id}

    def _remove(self, content: Content) -> None:
        for term in self._terms(content):
            holders = self._holders[term]
            if isinstance(holders, set) and len(holders) > 1:
                holders.remove(content.id)
            else:
                del self._holders[term]


class OrderIndex(Index):
    """Holds only the contents that are listed in the ordering's languages."""

    def __init__(self, ids: Iterable[str], ordering: Ordering) -> None:
        super().__init__(ids)
        self._ordering = ordering
        self.rows: SortedList[Row] = SortedList()
        self.row_of: dict[str, Row] = {}

    def _add(self, content: Content) -> None:
        if is_listed(content, self._ordering.languages):
            row = self.row_of[content.id] = (self._ordering.place(content), content)
            self.rows.add(row)

    def _remove(self, content: Content) -> None:
        if row := self.row_of.pop(content.id, None):
            self.rows.remove(row)


def is_listed(content: Content, languages: Names) -> bool:
    """A content that has fields, but none in a kept language, is left out of lists."""
    return not content.languages or any(map(languages.keeps, content.languages))
