"""What is cached behind an id or a URL. Finding out calls no CMS, and is no reading."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from proxy.answers.candidates import ById, InCollection, concerns, searches_in
from proxy.answers.response_cache import RequestKey
from proxy.core.content import Content
from proxy.core.query import FIELD_PREFIX, Filter, Query, View
from proxy.native.copies import Copy
from proxy.query.ordering import Ordering
from proxy.query.selection import Matches, merge_page, select
from proxy.query.templates import make_template
from proxy.service.proxy import Proxy
from proxy.sources.schema import ALL_TYPES
from proxy.sync.plan import candidates_for
from proxy.sync.source import Source

MAX_MATCHES = 20
MAX_CONTENTS = 100
"""With related ones."""


@dataclass
class Part:
    """One source's share of a subject."""

    source: Source
    ids: list[str] = field(default_factory=list)
    collections: list[str] = field(default_factory=list)
    """Those in which a new or edited content could change the answer."""

    def all_collections(self) -> list[str]:
        """With those that hold its ids, or could."""
        homes = (name for each in self.ids for name in collections_for(self.source, each))
        return list(dict.fromkeys([*self.collections, *homes]))


@dataclass
class Subject:
    kind: Literal["id", "slug", "query", "native"]
    parts: list[Part]
    is_cut: bool = False
    """Whether it shows more contents than its parts name."""
    key: RequestKey | None = None
    copy: Copy | None = None
    """Of an answer of the vendor's own API."""


async def of_name(sources: Sequence[Source], name: str) -> Subject:
    """An id, with or without its prefix, or a slug. What is held wins over what could exist."""
    exact = [Part(each, [name]) for each in sources if each.vendor.vendor_id(name)]
    prefixed = [Part(each, [each.settings.prefix + name]) for each in sources]
    for parts in (exact, prefixed):
        if held := [part for part in parts if part.source.mirror.old_copy(part.ids[0])]:
            return Subject("id", held)
    if named := [part for part in exact if part.source.settings.prefix]:
        return Subject("id", named)
    by_slug = await of_slug(sources, name)
    return by_slug if by_slug.parts or not exact else Subject("id", exact)


async def of_slug(sources: Sequence[Source], slug: str) -> Subject:
    parts = []
    for source in sources:
        matches = []
        for name, collection in source.mirror.collections.loaded().items():
            for path in _slug_paths(source, name):
                query = Query((Filter(path, "in", ((slug,),)),), take=MAX_MATCHES)
                matches.append(await select(collection, query, _ordering(query)))
        if found := merge_page(matches, Query(take=MAX_MATCHES)):
            parts.append(Part(source, list(dict.fromkeys(each.id for each in found))))
    return Subject("slug", parts)


async def of_query(proxy: Proxy, key: RequestKey) -> Subject:
    query = key.query()
    take = {"one": 1, "list": query.take}.get(key.route, 0)
    is_long = take is None or take > MAX_MATCHES
    query = replace(query, take=MAX_MATCHES + 1 if is_long else take, facets=())
    sources = [each for name in key.sources if concerns(each := proxy.sources[name], query)]
    parts, matches = {each.name: Part(each) for each in sources}, list[Matches]()
    for rank, source in enumerate(sources):
        matches += await _search(parts[source.name], query, _ordering(query, rank))
    roots = merge_page(matches, query)
    for content in roots[:MAX_MATCHES]:
        parts[content.source].ids.append(content.id)
    is_cut = len(roots) > MAX_MATCHES
    for part in parts.values():
        ids = _with_related(part.source, part.ids, query.view, query.depth)
        part.ids, is_cut = ids[:MAX_CONTENTS], is_cut or len(ids) > MAX_CONTENTS
    # A source whose types are not known could have a match.
    kept = [p for p in parts.values() if p.ids or p.collections or not p.source.mirror.last_schema]
    return Subject("query", kept, is_cut, key)


async def of_native(proxy: Proxy, key: RequestKey) -> Subject:
    assert key.native
    source, cache = proxy.sources[key.sources[0]], proxy.responder.natives[key.sources[0]]
    part, copy = Part(source), await cache.copy_of(key.native)
    if copy:
        part.ids = sorted(content_id for _, content_id in copy.scope.ids)[:MAX_CONTENTS]
        if copy.scope.types is None or copy.scope.types:
            part.collections = cache.freshness.collections(copy.scope)
    return Subject("native", [part], key=key, copy=copy)


async def recall(proxy: Proxy, subject: Subject) -> bool:
    """Take from Redis what only other processes hold of it. True if there was any."""
    wanted = {part.source: part.all_collections() for part in subject.parts}
    if subject.kind == "slug" and not subject.parts:
        schemas = {each: each.mirror.last_schema for each in proxy.sources.values()}
        wanted = {source: schema.collections for source, schema in schemas.items() if schema}
    return any([await source.recall_whole(names) for source, names in wanted.items()])


def collections_for(source: Source, content_id: str) -> list[str]:
    """Those that hold it, or could."""
    schema = source.mirror.last_schema
    return candidates_for(schema, source.type_of(content_id)) if schema else []


async def _search(part: Part, query: Query, ordering: Ordering) -> list[Matches]:
    source, matches = part.source, []
    schema, loaded = source.mirror.last_schema, source.mirror.collections.loaded()
    for search in searches_in(source, schema, query, ordering) if schema else ():
        if isinstance(search, ById):
            part.ids += filter(source.vendor.vendor_id, search.ids)
        elif isinstance(search, InCollection):
            part.collections.append(search.name)
            if search.name in loaded:
                matches.append(await select(loaded[search.name], search.query, ordering))
    # Which collections a filter reaches through relations, only running it would tell.
    if part.collections and query.may_follow_relations:
        part.collections += sorted(loaded.keys() - set(part.collections))
    return matches


def _with_related(source: Source, ids: list[str], view: View, depth: int) -> list[str]:
    found, level, shown = dict.fromkeys(ids), ids, View(view.languages, view.fields)
    for _ in range(depth):
        if len(found) > MAX_CONTENTS:
            break
        contents: Iterable[Content] = filter(None, map(source.mirror.old_copy, level))
        targets = (each for content in contents for each in make_template(content, shown).targets)
        level = [each for each in dict.fromkeys(targets) if each not in found]
        found.update(dict.fromkeys(level))
    return list(found)


def _slug_paths(source: Source, collection: str) -> list[str]:
    schema = source.mirror.last_schema
    known = schema.fields_of(collection) if schema and collection != ALL_TYPES else None
    names = [each["name"] for each in known] if known else ["slug"]
    return [FIELD_PREFIX + name for name in names if "slug" in name.lower()]


def _ordering(query: Query, rank: int = 0) -> Ordering:
    return Ordering(query.sort, query.view.languages, (), rank)
