"""Adding `snippet` to the returned items. Kept items are left as they are, for other queries."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import orjson

from proxy.core.content import Content, Json
from proxy.core.errors import answer_too_large
from proxy.core.pacing import Effort, outcome_of, pause_to_grow
from proxy.core.query import Query
from proxy.query.expansion import Item
from proxy.query.flat import SNIPPET_KEY
from proxy.query.search import Scope
from proxy.query.snippets import Highlighter
from proxy.sources import shapes
from proxy.sync.source import Source


async def with_snippets(
    items: Sequence[Item],
    roots: Sequence[Content],
    query: Query,
    sources: Mapping[str, Source],
    max_bytes: int,
) -> list[Item]:
    view, highlighters = query.view, {}
    for name in {root.source for root in roots}:
        own = replace(query, bookkeeping=sources[name].vendor.adapter.bookkeeping)
        highlighters[name] = Highlighter(query.search, Scope.of(own, view.languages), view.fallback)
    highlighted, size, effort = [], 1, Effort()
    for item, root in zip(items, roots, strict=True):
        snippet = await outcome_of(highlighters[root.source].snippet(root), effort)
        json = _with_key(item.json, SNIPPET_KEY if view.flat else "snippet", snippet)
        highlighted.append(item._replace(json=json))
        size += len(json) + 1
        if size > max_bytes:
            raise answer_too_large(max_bytes)
        if effort.spend(root.size):
            await pause_to_grow()
    return highlighted


def _with_key(json: bytes, key: str, snippet: Json) -> bytes:
    if b'snippet":' in json and key in (document := orjson.loads(json)):
        renamed = shapes.free_name(key, document)
        document[renamed] = document.pop(key)
        json = orjson.dumps(document)
    return b'%b,"%b":%b}' % (json[:-1], key.encode(), orjson.dumps(snippet))
