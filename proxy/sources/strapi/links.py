"""Which other documents an edit can alter.

Strapi changes a document's relations with no event and no new update time when a target is
published, unpublished or deleted, and when a relation is edited from its other side. Those that
linked to the edited entry before are known by their mentions. Those that do now must be asked for.
Components need not be: once lost, a link from one returns only with an edit of its own entry.
"""

from collections.abc import AsyncGenerator, Collection, Iterable, Mapping
from contextlib import aclosing
from typing import NamedTuple

from proxy.core.content import Content, Json, as_list
from proxy.core.errors import UpstreamError
from proxy.core.pacing import in_steps
from proxy.sources.schema import Schema
from proxy.sources.strapi.documents import linked_ids
from proxy.sources.strapi.model import attributes_within, relations_of, types_of
from proxy.sources.strapi.rows import Rows
from proxy.sources.upstream import Params

# The token may not read the type that is asked for (403), or the one that is filtered on (400).
FORBIDDEN = (400, 403)


class _Link(NamedTuple):
    owner: str
    language: str
    field: str
    targets: tuple[str, ...]


def linked_types(schema: Schema, name: str) -> set[str]:
    """The types that a type links to, from its components too."""
    attributes = attributes_within(schema, types_of(schema)[name])
    return {each["targets"][0] for each in attributes if each["type"] == "relation"}


def types_linking_to(schema: Schema, target: str, among: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for name in among if target in linked_types(schema, name))


def fields_linking_to(rows: Rows, target: str) -> list[str]:
    return [name for name, each in relations_of(rows.type).items() if target in each["targets"]]


def exclusive_fields(rows: Rows) -> list[str]:
    return [name for name, each in relations_of(rows.type).items() if each["exclusive"]]


async def rows_linking_to(
    rows: Rows, target: str, document_ids: Collection[str]
) -> AsyncGenerator[list[Json], None]:
    """Pages of the rows that now link to any of the documents, with those relations."""
    fields = fields_linking_to(rows, target)
    keys = [f"filters[$or][{n}][{name}][documentId]" for n, name in enumerate(fields)]
    try:
        for filters in rows.id_filters(keys, document_ids) if keys else ():
            async with aclosing(rows.pages([*filters, *_as_ids(fields)])) as pages:
                async for page in pages:
                    yield page
    except UpstreamError as error:
        if error.vendor_status not in FORBIDDEN:
            raise


async def exclusive_targets(rows: Rows, document_ids: Collection[str]) -> list[str]:
    """Our ids of what these documents link to and no other can. Its former owner has lost it."""
    exclusive = exclusive_fields(rows)
    found = await rows.with_ids(document_ids, _as_ids(exclusive)) if exclusive else []
    return [each for row in found for name in exclusive for each in _targets(rows, row, name)]


async def relinked(
    owners: Rows, held: Mapping[str, Content], targets: Rows, document_ids: Collection[str]
) -> set[str]:
    """Our ids of the owners whose relations to any of the documents are not as they are held."""
    fields = fields_linking_to(owners, targets.name)
    wanted = set(map(targets.our_id, document_ids))
    before: set[_Link] = set()
    async for step in in_steps(list(held.values()) if fields else []):
        before.update(
            _Link(content.id, field["language"], field["name"], tuple(as_list(field["value"])))
            for content in step
            if not wanted.isdisjoint(content.mentions)
            for field in content.document()["fields"]
            if field["name"] in fields and field["type"].startswith("relation|")
        )
    now: set[_Link] = set()
    async for page in rows_linking_to(owners, targets.name, document_ids):
        now.update(
            _Link(owners.our_id(row["documentId"]), language, name, _targets(owners, row, name))
            for row in page
            for language in owners.languages_of(row)
            for name in fields
        )
    return {link.owner for link in before ^ now if not wanted.isdisjoint(link.targets)}


def _targets(rows: Rows, row: Json, name: str) -> tuple[str, ...]:
    return tuple(linked_ids(rows.settings, rows.type["attributes"][name], row.get(name)))


def _as_ids(fields: Iterable[str]) -> Params:
    return [(f"populate[{name}][fields][0]", "documentId") for name in fields]
