"""Where in one source a query's matches are: in its collections, or in something narrower.

Whatever is pushed down to the vendor yields a superset, which the engine filters and sorts like
any collection. So a pushdown changes the cost of an answer and never the answer.
"""

import asyncio
import re
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TypeVar

from proxy.answers.targets import SourceTargets
from proxy.core.content import Content
from proxy.core.errors import InvalidRequest, UpstreamError, UpstreamTimeout
from proxy.core.query import FIELD_PREFIX, Filter, Query
from proxy.query.indexes.by_order import Placed
from proxy.query.matching import admits
from proxy.query.ordering import Ordering
from proxy.query.selection import Matches, select, select_among
from proxy.query.values import terms_of_text
from proxy.sources.adapter import dates_of
from proxy.sources.schema import ALL_TYPES, Schema, belongs_in
from proxy.store.values import PushdownKey
from proxy.sync.reading import Reading
from proxy.sync.source import Source

T = TypeVar("T")

MAX_SEARCHED_VALUES = 5
MAX_SLUG_BYTES = 300
# Few sizes, so that the pages of a blog's index share one cached page.
NEWEST_COUNTS = (25, 100, 400, 1000)

_SLUG = re.compile(r"[\w/.-]+")


def concerns(source: Source, query: Query) -> bool:
    """Whether the config alone leaves it possible that the source has a match."""
    types, ids = source.settings.possible_types, _named_ids(query)
    return (
        allows(query, "source", source.name)
        and (types is None or any(allows(query, "contentType", name) for name in types))
        and (ids is None or any(map(source.vendor.vendor_id, ids)))
    )


def searches_in(source: Source, schema: Schema, query: Query, ordering: Ordering) -> list["Search"]:
    names = _collections(schema, query)
    if query.search:
        query = replace(query, bookkeeping=source.vendor.adapter.bookkeeping)
    if names and (ids := _named_ids(query)) is not None:
        return [ById(source, schema, query, ordering, ids)]
    # The choice of source and collection has settled these filters.
    query = (
        query.without("source") if names == [ALL_TYPES] else query.without("source", "contentType")
    )
    return [InCollection(source, schema, query, ordering, name) for name in names]


async def concurrently(steps: Iterable[Awaitable[T]]) -> list[T]:
    """Like gather, without the cost of a task for the common case of one step."""
    pending = list(steps)
    return [await pending[0]] if len(pending) == 1 else await asyncio.gather(*pending)


def allows(query: Query, path: str, name: str) -> bool:
    if not query.alternatives:
        return admits(query.on(path), name)
    groups = ([rule for rule in group if rule.path == path] for group in query.alternatives)
    return any(admits(query.on(path) + rules, name) for rules in groups)


def _named_ids(query: Query) -> list[str] | None:
    return min((rule.texts for rule in query.on("id") if rule.names_values), key=len, default=None)


def _collections(schema: Schema, query: Query) -> list[str]:
    names = schema.collections
    if names == [ALL_TYPES]:
        return names
    for rule in query.on("contentType"):
        if rule.names_values:
            wanted = set(rule.texts)
            names = [name for name in names if name in wanted]
        else:
            names = [name for name in names if admits([rule], name)]
    if query.alternatives:
        return [name for name in names if allows(query, "contentType", name)]
    return names


@dataclass
class Search(ABC):
    source: Source
    schema: Schema
    query: Query
    ordering: Ordering

    @abstractmethod
    async def run(self, reading: Reading) -> Matches: ...

    async def _among(self, contents: Iterable[Content], reading: Reading) -> Matches:
        return await select_among(contents, self.query, self.ordering, self._targets(reading))

    def _targets(self, reading: Reading) -> SourceTargets:
        return SourceTargets(self.source, self.schema, reading)


@dataclass
class ById(Search):
    ids: list[str]

    async def run(self, reading: Reading) -> Matches:
        found = await self.source.by_id(self.ids, reading)
        left_out = self.source.mirror.states.left_out
        if not found and (unread := next(filter(None, map(left_out.get, self.ids)), None)):
            raise UpstreamError(self.source.name, f"could not give {unread.id}: {unread.reason}")
        return await self._among(found.values(), reading)


@dataclass
class InCollection(Search):
    name: str

    async def run(self, reading: Reading) -> Matches:
        read = self.source.read
        is_cold = not await read.recall(self.name, reading)
        try:
            if is_cold and (matches := await self._pushed_down(reading)):
                return matches
        except UpstreamError as error:
            # A crawl can get past a content that the vendor trips on.
            if not error.may_be_one_row or isinstance(error, UpstreamTimeout):
                raise
        if collection := await read.collection(self.name, reading):
            return await select(collection, self.query, self.ordering, self._targets(reading))
        if matches := await self._pushed_down(reading):
            return matches
        raise InvalidRequest(
            "contentType",
            f"Source '{self.source.name}' has more '{self.name}' contents than "
            "limits.collection_contents, and its vendor cannot answer this query directly. "
            "Ask by id, by a slug, or with sort=lastUpdate:desc and take; or raise the limit",
        )

    async def _pushed_down(self, reading: Reading) -> Matches | None:
        rules = [
            r for r in self.query.filters if r.names_values and r.path.startswith(FIELD_PREFIX)
        ]
        if any(map(self._is_ruled_out, rules)):
            return Matches([], 0)
        searchable = next(filter(self._can_search, rules), None)
        return await (self._searched(searchable, reading) if searchable else self._newest(reading))

    def _is_ruled_out(self, rule: Filter) -> bool:
        """Any start of a path could be a field's name."""
        starts = accumulate(_field(rule).split("."), "{}.{}".format)
        return all(self.schema.rules_out(self.name, each) for each in starts)

    def _can_search(self, rule: Filter) -> bool:
        return (
            not rule.may_follow_relations
            and len(rule.texts) <= MAX_SEARCHED_VALUES
            and all(map(_is_plain_slug, rule.texts))
            and self.source.vendor.adapter.can_search(
                self.schema, self.name, _field(rule), self.query.view.languages
            )
        )

    async def _searched(self, rule: Filter, reading: Reading) -> Matches | None:
        keys = (PushdownKey.search(self.name, _field(rule), text) for text in rule.texts)
        pages = await concurrently(self.source.read.page(key, reading) for key in keys)
        if None in pages:
            return None
        ids = [each for page in pages if page for each in page.ids]
        found = await self.source.by_id(ids, reading)
        mine = (each for each in found.values() if belongs_in(self.name, each.type))
        return await self._among(mine, reading)

    async def _newest(self, reading: Reading) -> Matches | None:
        query, source = self.query, self.source
        if not (query.sort and query.sort[0].descending) or query.end is None or query.count:
            return None
        path, adapter = query.sort[0].path, source.vendor.adapter
        field = path.removeprefix(FIELD_PREFIX) if path.startswith(FIELD_PREFIX) else None
        if not (
            adapter.can_list_newest_by(self.schema, self.name, field)
            if field
            else path == "lastUpdate" and adapter.can_list_newest(self.schema, self.name)
        ):
            return None
        for count in (count for count in NEWEST_COUNTS if count > query.end):
            key = PushdownKey.newest(self.name, count, field)
            if (page := await source.read.page(key, reading)) is None:
                break
            ids, horizon = page
            # Others may tie with the last one fetched, so only what is later than it is certain.
            certain = [
                content
                for content in (await source.by_id(ids, reading)).values()
                if belongs_in(self.name, content.type)
                and (horizon is None or max(dates_of(content, field), default="") > horizon)
            ]
            matches = await self._among(certain, reading)
            if horizon is None or _are_after(matches.rows[: query.end], query.end, field, horizon):
                return matches
            if len(ids) < count:
                break  # the vendor's pages are no larger than this
        return None


def _are_after(rows: Sequence[Placed], count: int, field: str | None, horizon: str) -> bool:
    """In whichever language they are sorted by."""
    dates = (min(dates_of(content, field), default="") for _, content in rows)
    return len(rows) == count and all(each > horizon for each in dates)


def _field(rule: Filter) -> str:
    return rule.path.removeprefix(FIELD_PREFIX)


def _is_plain_slug(text: str) -> bool:
    """Text that no vendor could read as a list or a number, or trim, or find too long."""
    is_short = len(text.encode()) <= MAX_SLUG_BYTES
    return is_short and bool(_SLUG.fullmatch(text)) and terms_of_text(text) == [text]
