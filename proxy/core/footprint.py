"""Which contents an answer depends on."""

from typing import NamedTuple

from proxy.core.content import Content
from proxy.core.matching import compile_filter
from proxy.core.query import Query
from proxy.core.values import Reader


class Footprint(NamedTuple):
    query: Query
    related: list[tuple[str, ...]]
    """For each returned item, every id that expansion asked for, found or not."""

    def covers(self, content: Content) -> bool:
        """Whether its coming or going could change the answer, if only a count or a page's edge."""
        if any(content.id in ids for ids in self.related):
            return True
        reader = Reader(content, self.query.view.languages)
        return all(compile_filter(rule)(reader.cells(rule.path)) for rule in self.query.filters)
