"""All that some sources hold at one moment, for `/project/export` and `/project/types.ts`."""

import heapq
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain
from typing import NamedTuple

from proxy.answers import gaps
from proxy.answers.candidates import concurrently
from proxy.answers.dependencies import depend_on
from proxy.answers.project import content_types, describe_project, project_languages
from proxy.answers.survey import Survey
from proxy.answers.typescript import typescript
from proxy.core.content import Content, Json
from proxy.core.dates import format_instant
from proxy.core.errors import InvalidRequest
from proxy.core.ids import sortable_id
from proxy.core.pacing import in_steps, paced
from proxy.query.collection import Collection
from proxy.sync.reading import Reading
from proxy.sync.source import Source

MAX_PASSES = 8
_SORTED_AT_ONCE = 2000


class Export(NamedTuple):
    meta: Json
    project: Json
    contents: Iterator[Content]
    """In the default order. Later edits do not reach it."""
    warning: str


async def export(sources: Sequence[Source], reading: Reading) -> Export:
    collections = await _collections(sources, reading)
    moment, contents = datetime.now(UTC), list(map(_contents, collections))
    for source, by_name in zip(sources, collections, strict=True):
        if too_large := [name for name, collection in by_name.items() if collection is None]:
            raise InvalidRequest(
                "contentType",
                f"Source '{source.name}' has more '{too_large[0]}' contents than "
                "limits.collection_contents, so it cannot be exported; raise the limit",
            )
    project = await describe_project(sources, reading)
    meta = {
        "schemaVersion": 1,
        "exportedAt": format_instant(moment),
        "projectId": project["id"],
        "view": "preview" if any(source.settings.preview for source in sources) else "published",
    }
    warning = "; ".join(gaps.in_export(sources, reading))
    return Export(meta, project, chain(*[await _in_order(each) for each in contents]), warning)


async def describe_types(sources: Sequence[Source], reading: Reading) -> bytes:
    """A type that is too large to hold is described by its schema alone."""
    contents = list(map(_contents, await _collections(sources, reading)))
    survey = Survey(project_languages(sources))
    for source, held in zip(sources, contents, strict=True):
        schema = source.mirror.last_schema
        survey.add_source(content_types(source), schema.inline_types if schema else ())
        async for content in paced(held):
            survey.add_content(content)
    return typescript(survey).encode()


async def _collections(
    sources: Sequence[Source], reading: Reading
) -> list[dict[str, Collection | None]]:
    """Loading takes time, so it is repeated until a whole pass has seen no change.

    Under a flood of changes the last pass counts, and is as consistent as any other answer.
    """
    for _ in range(MAX_PASSES):
        before = depend_on(sources)
        collections = await concurrently(_collections_of(source, reading) for source in sources)
        if depend_on(sources) == before:
            break
    return collections


async def _collections_of(source: Source, reading: Reading) -> dict[str, Collection | None]:
    period = source.timetable.periods.discovery
    names = (await source.read.schema_within(period, reading)).collections
    loaded = await concurrently(source.read.collection(name, reading) for name in names)
    return dict(zip(names, loaded, strict=True))


def _contents(by_name: dict[str, Collection | None]) -> list[Content]:
    return list(chain(*[each.contents.values() for each in by_name.values() if each]))


async def _in_order(contents: list[Content]) -> Iterator[Content]:
    def key(content: Content) -> str:
        return sortable_id(content.id)

    steps = in_steps(contents, _SORTED_AT_ONCE, weigh=lambda _: 0)
    return heapq.merge(*[sorted(step, key=key) async for step in steps], key=key)
