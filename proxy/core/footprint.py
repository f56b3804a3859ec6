"""Which contents an answer depends on."""

from collections.abc import Sequence
from functools import lru_cache

from proxy.core.content import Content
from proxy.core.matching import compile_filter
from proxy.core.query import Query
from proxy.core.values import Reader

Related = tuple[tuple[str, ...], ...]
"""For each returned item, every id that expansion asked for, found or not."""


def covers_any(query: Query, related: Related, contents: Sequence[Content]) -> bool:
    """Whether one's coming or going could change the answer, if only a count or a page's edge."""
    if any(content.id in ids for content in contents for ids in related):
        return True
    readers = [_shared_reader(content, query.view.languages) for content in contents]
    for rule in query.filters:
        if readers:
            passes = compile_filter(rule)
            readers = [reader for reader in readers if passes(reader.cells(rule.path))]
    return bool(readers)


# After an edit, every ready answer asks about the same few contents. They are parsed once for all.
_shared_reader = lru_cache(maxsize=64)(Reader)
