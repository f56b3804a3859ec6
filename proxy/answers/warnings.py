"""`X-Query-Warning`, from what is known of the sources that a caller may read.

Where a schema does not list every type or field, the contents that were searched stand in for it.
If those are not at hand either, nothing is called unknown.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import NamedTuple

import orjson

from proxy.answers.candidates import InCollection, Search
from proxy.answers.project import content_types, project_languages
from proxy.core.content import Content
from proxy.core.query import Query
from proxy.query.paths import ATTRIBUTES
from proxy.query.warnings import (
    Model,
    about_fields,
    about_languages,
    about_selection,
    about_sources,
    about_types,
)
from proxy.sources.schema import Schema
from proxy.sync.source import Source

MAX_WARNINGS = 3
# These bound the search of a page for the names in `select` and `exclude`.
MAX_SUSPECTS, MAX_SAMPLES, MAX_SAMPLED_BYTES = 10, 5, 256 * 1024


class Page(NamedTuple):
    """What an answer shows, before and after the query's view is applied."""

    contents: Sequence[Content] = ()
    body: bytes = b""


class Warnings:
    def __init__(self) -> None:
        self._models: dict[str, tuple[Schema, Model]] = {}

    async def about(
        self, query: Query, readable: Sequence[Source], searches: Sequence[Search], page: Page
    ) -> str | None:
        models = [self._model(source) for source in readable]
        warnings = [*about_sources(query, [each.name for each in readable])]
        if not any(model.has_every_name(query) for model in models):
            warnings += await _about_paths(query, models, searches)
        if codes := query.view.languages.mentioned:
            warnings += _about_languages(codes, readable, searches, page)
        if names := query.view.fields.mentioned:
            warnings += _about_selection(names, models, searches, page)
        return "; ".join(warnings[:MAX_WARNINGS]) or None

    def _model(self, source: Source) -> Model:
        schema = source.mirror.last_schema
        if schema is None or schema.content_types is None:
            return Model.of(content_types(source))
        held = self._models.get(source.name)
        if held is None or held[0] is not schema:
            held = self._models[source.name] = schema, Model.of(schema.content_types)
        return held[1]


async def _about_paths(query: Query, models: list[Model], searches: Sequence[Search]) -> list[str]:
    knows_types, knows_fields = True, bool(searches) or any(each.fields for each in models)
    for search in searches:
        if _is_fully_described(search):
            continue
        if seen := await _seen(search):
            models = [*models, seen]
        else:
            knows_types &= search.schema.content_types is not None
            knows_fields = False
    warnings = chain(
        about_types(query, models) if knows_types else (),
        about_fields(query, models) if knows_fields else (),
    )
    return list(islice(warnings, MAX_WARNINGS))


def _about_languages(
    codes: frozenset[str], readable: Sequence[Source], searches: Sequence[Search], page: Page
) -> Iterable[str]:
    known = set(project_languages(readable))
    if codes <= known or not searches:
        return ()
    known.update(code for each in page.contents for code in each.languages)
    return islice(about_languages(codes - known, known), MAX_WARNINGS)


def _about_selection(
    names: frozenset[str], models: list[Model], searches: Sequence[Search], page: Page
) -> Iterable[str]:
    """These reach related and inline contents too, whose fields only the contents may show."""
    unlisted = [n for n in names if not (n in ATTRIBUTES or any(n in m.fields for m in models))]
    if not (unlisted and page.contents):
        return ()
    samples = page.contents[:MAX_SAMPLES]
    texts = [page.body[:MAX_SAMPLED_BYTES], *(each.json[:MAX_SAMPLED_BYTES] for each in samples)]
    suspects = sorted(unlisted)[:MAX_SUSPECTS]
    unseen = [name for name in suspects if not any(orjson.dumps(name) in each for each in texts)]
    if not unseen:
        return ()
    known = {field["name"] for field in samples[0].document()["fields"]}
    known.update(*(model.fields for model in models))
    is_complete = all(map(_is_fully_described, searches)) and not any(
        model.has_inline_contents for model in models
    )
    return islice(about_selection(unseen, known, is_complete=is_complete), MAX_WARNINGS)


def _is_fully_described(search: Search) -> bool:
    return search.schema.lists_every_field and search.schema.content_types is not None


async def _seen(search: Search) -> Model | None:
    """What the searched collection has held."""
    loaded = search.source.mirror.collections.loaded()
    if not (isinstance(search, InCollection) and (collection := loaded.get(search.name))):
        return None
    return Model(collection.types, (await collection.snapshot()).table.fields)
