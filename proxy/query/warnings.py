"""Why a well-formed query may find nothing: it names what the content model does not have."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Self
from urllib.parse import quote

from proxy.core.content import Json
from proxy.core.query import FIELD_PREFIX, MAX_RELATIONS, Query
from proxy.query.paths import ATTRIBUTES, DATE_TYPES, first_step
from proxy.query.suggestions import nearest

_LONGEST_NAME = 50


class Model:
    """The names of types and fields."""

    def __init__(self, types: Iterable[str], fields: Iterable[tuple[str, str]]) -> None:
        """Each field is a name and a type."""
        self.types = set(types)
        self.fields: set[str] = set()
        self.relations: set[str] = set()
        self.nested: set[str] = set()
        """Fields that a path can go into, and whose parts the model does not list."""
        self.own_values: set[str] = set()
        """Fields that some type has as something other than a relation."""
        self.dates: set[str] = set()
        self.has_inline_contents = False
        for name, kind in fields:
            self.fields.add(name)
            self.has_inline_contents |= kind.startswith("inline|")
            if kind in DATE_TYPES:
                self.dates.add(name)
            if kind in ("json", "media") or kind.startswith("inline|"):
                self.nested.add(name)
            elif "|" in kind:
                self.relations.add(name)
                continue
            self.own_values.add(name)

    @classmethod
    def of(cls, content_types: list[Json]) -> Self:
        entities = [model for model in content_types if model.get("type") != "enum"]
        fields = (field for model in entities for field in model.get("fields", ()))
        enums = [model for model in content_types if model.get("type") == "enum"]
        enum_keys = {model.get(key) for model in enums for key in ("id", "name")}
        kinds = ((field["name"], field.get("type", "json")) for field in fields)
        return cls(
            (model["name"] for model in entities),
            ((n, kind if enum_keys.isdisjoint(kind.split("|")) else "enum") for n, kind in kinds),
        )

    def has_every_name(self, query: Query) -> bool:
        """A quick test that most queries pass. One that fails it may still need no warning."""
        if query.facets or not self.own_values.issuperset(_fields(query.search_in)):
            return False
        paths = [key.path for key in query.sort]
        for rule in query.rules:
            paths.append(rule.path)
            if rule.path == "contentType" and not self.types.issuperset(rule.texts):
                return False
        return self.fields.issuperset(_fields(paths))


def about_types(query: Query, models: Sequence[Model]) -> Iterator[str]:
    for readings in _named(query, "contentType"):
        if all(model.types.isdisjoint(readings) for model in models):
            yield _unknown("type", readings[0], {name for model in models for name in model.types})


def about_sources(query: Query, readable: Collection[str]) -> Iterator[str]:
    for readings in _named(query, "source"):
        if not any(each in readable for each in readings):
            yield _unknown("source", readings[0], set(readable))


def about_languages(codes: Iterable[str], known: set[str]) -> Iterator[str]:
    return (_unknown("language", code, known) for code in sorted(codes))


def about_selection(names: Iterable[str], known: set[str], *, is_complete: bool) -> Iterator[str]:
    """Of `select` and `exclude`. Where more fields may exist, only a near miss is taken for one."""
    for name in sorted(names):
        is_known = name in known or _is_generated(name, known)
        if not is_known and (is_complete or nearest(name, known, 0.75)):
            yield _unknown("field", name, known)


def about_fields(query: Query, models: Sequence[Model]) -> Iterator[str]:
    """Of the facets, pass only those that found no value."""
    uses = {
        "": [rule.path for rule in query.rules],
        "A sort": [key.path for key in query.sort],
        "A search": query.search_in,
        "A facet": [facet.path for facet in query.facets],
    }
    for use, paths in uses.items():
        for path in dict.fromkeys(_fields(paths)):
            yield from _about_path(path, use, models)
    for name in _fields(query.search_in):
        if any(name in m.relations for m in models) and not any(
            name in m.own_values for m in models
        ):
            yield f"A search cannot follow the relation '{_shown(name)}'"
    for name in _fields(facet.path for facet in query.facets if facet.unit):
        if any(name in m.fields for m in models) and not any(name in m.dates for m in models):
            yield f"Field '{_shown(name)}' is not a date"


def _named(query: Query, path: str) -> Iterable[tuple[str, ...]]:
    named = (rule for rule in query.rules if rule.path == path and rule.operator == "in")
    return dict.fromkeys(each for rule in named for each in rule.operands)


def _is_generated(name: str, fields: set[str]) -> bool:
    return "__" in name and name.partition("__")[0] in fields


def _fields(paths: Iterable[str]) -> list[str]:
    return [path[len(FIELD_PREFIX) :] for path in paths if path.startswith(FIELD_PREFIX)]


def _about_path(path: str, use: str, models: Sequence[Model]) -> Iterator[str]:
    """`use` is empty for a filter, which alone can follow a relation."""
    if any(path in model.fields for model in models):
        return
    fields = models[0].fields if len(models) == 1 else set[str]().union(*[m.fields for m in models])
    rest: str | None = path
    for crossed in range(MAX_RELATIONS + 1):
        assert rest is not None
        left, (name, rest) = rest, first_step(rest, fields)
        if name is None:
            if not (_is_generated(left, fields) or (crossed and left in ATTRIBUTES)):
                yield _unknown_step(path.removesuffix(left), left, fields)
            return
        if rest is None or any(name in model.nested for model in models):
            return
        if not any(name in model.relations for model in models):
            yield f"Field '{_shown(name)}' has no part '{_shown(rest)}'"
            return
        if use:
            yield f"{use} cannot follow the relation '{_shown(name)}'"
            return
    yield f"'{_shown(path)}' goes through more than {MAX_RELATIONS} relations"


def _unknown_step(before: str, left: str, fields: set[str]) -> str:
    if before and left.startswith(("sys.", FIELD_PREFIX)):  # Contentful's way to a target
        ours = before + left.partition(".")[2]
        return f"Unknown field '{_shown(before + left)}', did you mean '{_shown(ours)}'?"
    return _unknown("field", left.partition(".")[0], fields, before)


def _unknown(thing: str, name: str, known: set[str], before: str = "") -> str:
    close = nearest(name, sorted(known), cutoff=0)
    hint = f", did you mean '{_shown(before + close)}'?" if close else ""
    return f"Unknown {thing} '{_shown(before + name)}'{hint}"


def _shown(name: str) -> str:
    return quote(name, safe=" :[]")[:_LONGEST_NAME]
