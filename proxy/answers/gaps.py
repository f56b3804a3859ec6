"""What an answer must say of contents and types that could not be read. It never says "nothing"."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from proxy.answers.candidates import ById, InCollection, Search, allows
from proxy.core.errors import UpstreamError
from proxy.core.query import Query
from proxy.sources.lists import LeftOut
from proxy.sources.schema import Schema
from proxy.sync.reading import Reading
from proxy.sync.source import Source

# How old a schema may be that says of a wanted type that it could not be described.
RETRY_SECONDS = 5
MAX_NAMED = 3


def doubtful_schemas(
    schemas: Mapping[Source, Schema | None], query: Query, readable: Iterable[Source]
) -> dict[Source, tuple[float, set[str]]]:
    """Those that a query cannot take as they are: how new each must be, and the types it lacks."""
    rules = [rule for rule in query.on("contentType") if rule.names_values]
    known = [schema for each in readable if (schema := each.mirror.last_schema)]
    unknown = {n for r in rules for n in r.texts if not any(each.has_type(n) for each in known)}
    ids = [each for rule in query.on("id") if rule.names_values for each in rule.texts]
    doubtful = {}
    for source, schema in schemas.items():
        if schema is None:
            continue
        names = unknown
        if schema.undiscovered:
            names = unknown | schema.undiscovered.keys() & set(map(source.vendor.type_of, ids))
        if not names.isdisjoint(schema.undiscovered):
            doubtful[source] = float(RETRY_SECONDS), names
        elif names:
            doubtful[source] = source.mirror.ages.ttl, names
        elif not (rules or ids) and source.mirror.is_schema_due():
            doubtful[source] = source.timetable.periods.discovery, names
    return doubtful


async def rediscovered(source: Source, seconds: float, names: set[str], reading: Reading) -> Schema:
    schema = await source.read.schema_within(seconds, reading)
    reading.receipt.beyond_collections |= bool(names)
    for name in names & schema.undiscovered.keys():
        reason = f"did not describe the type '{name}' ({schema.undiscovered[name]})"
        raise UpstreamError(source.name, reason)
    return schema


def in_answer(
    sources: Iterable[Source],
    query: Query,
    searches: Sequence[Search],
    shown: Callable[[], Mapping[str, str | None]],
    reading: Reading,
) -> list[str]:
    """Marks an answer stale that has an old copy, and gives the warnings about what it may lack.

    `shown` gives the ids that it holds or refers to, each with its type if it was found.
    """
    warnings: list[str] = []
    for source in sources:
        states, undiscovered = source.mirror.states, source.mirror.undiscovered
        # While a CMS is being restored, what it did give may be incomplete too.
        if states.has_doubt:
            reading.receipt.stale.add(source.name)
        if not (states.left_out or undiscovered or source.mirror.incomplete):
            continue
        found, own = shown(), [each for each in searches if each.source is source]
        if any(map(found.get, states.left_out)):
            reading.receipt.stale.add(source.name)
        names = {each.name for each in own if isinstance(each, InCollection)}
        asked = (each for search in own if isinstance(search, ById) for each in search.ids)
        unread = source.unread_among([*found, *asked, *reading.receipt.unread_targets])
        rows = [e for e in states.left_out.values() if names and e.collection in (None, *names)]
        if rows and len(names) == len(searches) and _are_empty(source, names):
            raise UpstreamError(source.name, f"could not give {_some(list(map(_name, rows)))}")
        types = [name for name in undiscovered if _may_match(query, name)]
        warnings += _warnings(source, types, [*map(_name, rows), *sorted(unread)])
    return warnings


def in_project(sources: Iterable[Source]) -> list[str]:
    return [text for each in sources for text in _warnings(each, [*each.mirror.undiscovered], [])]


def in_export(sources: Iterable[Source], reading: Reading) -> list[str]:
    """Also marks it stale if it has an old copy."""
    warnings: list[str] = []
    for source in sources:
        left_out = source.mirror.states.left_out
        if any(map(source.mirror.old_copy, left_out)):
            reading.receipt.stale.add(source.name)
        contents = [_name(each) for each in left_out.values()]
        warnings += _warnings(source, [*source.mirror.undiscovered], contents)
    return warnings


def _are_empty(source: Source, names: set[str]) -> bool:
    loaded = source.mirror.collections.loaded()
    return all(name in loaded and not loaded[name].contents for name in names)


def _name(row: LeftOut) -> str:
    return row.id or f"a row of '{row.collection}'"


def _warnings(source: Source, types: list[str], contents: list[str]) -> Iterator[str]:
    if incomplete := source.mirror.incomplete:
        yield f"source '{source.name}' {incomplete}"
    if types:
        yield f"source '{source.name}' did not describe the types {_some(types)}"
    if contents:
        yield f"source '{source.name}' could not give {_some(list(dict.fromkeys(contents)))}"


def _may_match(query: Query, type_name: str) -> bool:
    return not query.on("id") and allows(query, "contentType", type_name)


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + more
