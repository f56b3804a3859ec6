"""What there is to query: types with their counts, and fields with sample values.

It describes what is cached, so it never calls a CMS and is no reader.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from proxy.answers.project import content_types, languages
from proxy.answers.survey import Holds, Survey
from proxy.core.content import Content, Json, as_list, is_inline_content
from proxy.core.pacing import in_steps, paced
from proxy.query import parsing
from proxy.service.shared_states import states_elsewhere
from proxy.sources.schema import ALL_TYPES
from proxy.sync.plan import candidates_for
from proxy.sync.source import Source

SAMPLED_CONTENTS = 50
MAX_SAMPLES, LONGEST_SAMPLE = 3, 80
MAX_PARTS, DEEPEST_PART = 20, 2


async def describe_sources(sources: Iterable[Source]) -> Json:
    return {
        "sources": [await _source(each) for each in sources],
        "query": {
            "parameters": [each for each in parsing.PARAMETERS if "[" not in each],
            "operators": parsing.OPERATORS,
            "filterPaths": parsing.FILTER_PATHS,
            "sortPaths": parsing.SORT_PATHS,
            "facetPaths": parsing.FACET_PATHS,
        },
    }


async def describe_fields(source: Source, type_name: str) -> Json:
    """The content model's fields in its order, then those that only the contents show."""
    models, schema = content_types(source), source.mirror.last_schema
    survey = Survey(())
    survey.add_source(models, schema.inline_types if schema else ())
    declared = (each.get("fields") or () for each in models if each["name"] == type_name)
    fields = {each["name"]: _Field(each["type"]) for each in next(declared, ())}
    contents = await _sample_of(source, type_name)
    async for content in paced(contents):
        survey.add_content(content)
        for each in content.document()["fields"]:
            fields.setdefault(each["name"], _Field(each["type"])).note(each.get("value"))
    shape: Mapping[str, Holds] = survey.shapes.get(type_name, {})
    return {
        "sampled": len(contents),
        "fields": [
            {"name": name} | _described(source, each, shape.get(name, Holds()))
            for name, each in fields.items()
        ],
    }


async def _source(source: Source) -> Json:
    settings, schema, counts = source.settings, source.mirror.last_schema, await _counts(source)
    example = source.vendor.native.example(schema) if schema and settings.native else None
    return {
        "name": source.name,
        "preview": settings.preview,
        "languages": languages(source),
        "listsTypes": bool(schema and schema.content_types is not None),
        "types": [
            {
                "name": model["name"],
                "contents": counts.get(model["name"]),
                "fields": [each["name"] for each in model.get("fields") or ()],
            }
            for model in content_types(source)
            if model.get("type") != "enum"
        ],
        "origin": settings.origin if settings.has_native else None,
        "nativeExample": example,
    }


async def _counts(source: Source) -> dict[str, int]:
    elsewhere = {each["name"]: each["contents"] for each in await states_elsewhere(source)}
    if ALL_TYPES in elsewhere:
        await source.recall_whole([ALL_TYPES])
    loaded = source.mirror.collections.loaded()
    if (everything := loaded.get(ALL_TYPES)) is None:
        return elsewhere | {name: len(each.contents) for name, each in loaded.items()}
    counts = Counter(dict.fromkeys(everything.types, 0))
    async for step in in_steps(list(everything.contents.values()), 5000, weigh=lambda _: 0):
        counts.update(each.type for each in step)
    return counts


async def _sample_of(source: Source, type_name: str) -> list[Content]:
    """Of a collection that is not loaded, whatever has been fetched singly."""
    schema = source.mirror.last_schema
    await source.recall_whole(candidates_for(schema, type_name) if schema else ())
    loaded = source.mirror.collections.loaded()
    collection = loaded.get(type_name) or loaded.get(ALL_TYPES)
    singles = (each.value for each in source.mirror.contents.held.values())
    held = collection.contents.values() if collection else filter(None, singles)
    return list(islice((each for each in held if each.type == type_name), SAMPLED_CONTENTS))


@dataclass
class _Field:
    type: str
    samples: dict[str, dict[Any, None]] = field(default_factory=dict)
    """By the path inside the value, which is empty for the value itself."""

    def note(self, value: Any) -> None:
        for path, leaf in _leaves(value, ()):
            if path in self.samples or len(self.samples) <= MAX_PARTS:
                seen = self.samples.setdefault(path, {})
                if len(seen) < MAX_SAMPLES:
                    seen[leaf] = None


def _leaves(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    for element in as_list(value):
        if isinstance(element, dict) and len(path) < DEEPEST_PART:
            for name, inner in _members(element):
                yield from _leaves(inner, (*path, name))
        elif isinstance(element, str | int | float) and element != "":
            yield ".".join(path), element


def _members(value: Json) -> Iterable[tuple[str, Any]]:
    fields = value["fields"] if is_inline_content(value) else None
    if isinstance(fields, list) and all(isinstance(e, dict) and "name" in e for e in fields):
        return ((str(each["name"]), each.get("value")) for each in fields)
    return value.items()


def _described(source: Source, each: _Field, holds: Holds) -> Json:
    kinds, own = holds.alone | (holds.listed or set()), each.samples.get("", {})
    names = {kind.name for kind in kinds}
    kind = each.type
    if "|" in kind:
        is_inline = "inline" in names or kind.startswith("inline|")
        kind = "choice" if "literal" in names else "inline" if is_inline else "relation"
    targets = {kind.detail for kind in kinds if kind.name in ("relation", "inline")} - {""}
    if kind == "relation" and not targets:
        targets = {name for key in own if (name := source.type_of(str(key)))}
    return {
        "kind": kind,
        "isList": holds.listed is not None,
        "leadsTo": sorted(targets),
        "samples": _samples(own),
        "parts": [
            {"path": path, "samples": _samples(values)}
            for path, values in each.samples.items()
            if path
        ],
    }


def _samples(values: Iterable[Any]) -> list[Json]:
    """As a filter would spell them."""
    texts = (each if isinstance(each, str) else str(each).lower() for each in values)
    return [{"text": each[:LONGEST_SAMPLE], "isCut": len(each) > LONGEST_SAMPLE} for each in texts]
