"""A list query, as parsed."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

FIELD_PREFIX = "fields."
MAX_DEPTH = 15
MAX_RELATIONS = 2
MAX_SEARCH_WORDS = 20
DATE_UNITS = ("year", "month", "day")


@dataclass(frozen=True, slots=True)
class Filter:
    """Equality is `in` with one operand; `ne`, `nin` and `notContains` are negated filters."""

    path: str
    operator: str
    operands: tuple[tuple[str, ...], ...]
    """For each value in the query, its readings: a raw `+` may be a plus or a space."""
    negated: bool = False

    @property
    def text(self) -> str:
        """The value of an operator that takes one."""
        return self.operands[0][0]

    @property
    def texts(self) -> list[str]:
        return [text for readings in self.operands for text in readings]

    @property
    def names_values(self) -> bool:
        """Whether only contents with one of `texts` can match."""
        return self.operator == "in" and not self.negated

    @property
    def may_follow_relations(self) -> bool:
        """Only the contents can tell whether a second dot leads into a value or to a target."""
        return self.path.count(".") > 1


class SortKey(NamedTuple):
    path: str
    descending: bool


class Facet(NamedTuple):
    path: str
    unit: str = ""
    """One of `DATE_UNITS`, to count dates by it."""

    def __str__(self) -> str:
        return f"{self.path}:{self.unit}" if self.unit else self.path


class Bookkeeping(NamedTuple):
    """What no visitor would call the text of a vendor's contents. `searchIn` can still name it.

    In a path, `*` stands for any part of one name, and `type/` before it confines it to that type.
    """

    paths: tuple[str, ...] = ()
    appended: tuple[str, ...] = ()
    """Fields that the adapter adds at the end of each language's, perhaps with a `_` more.

    An editor's own field of such a name comes earlier, and is text.
    """
    custom_fields: tuple[str, ...] = ()
    """The JSON fields that editors type in. Of other JSON, only rich text is read."""


NO_BOOKKEEPING = Bookkeeping()


class Names(NamedTuple):
    """A set of names, given by what is in it and what is not."""

    only: frozenset[str] | None = None
    without: frozenset[str] = frozenset()

    def keeps(self, name: str) -> bool:
        return name not in self.without and (self.only is None or name in self.only)

    @property
    def mentioned(self) -> frozenset[str]:
        return self.without | self.only if self.only else self.without

    def narrowed(self, names: frozenset[str]) -> "Names":
        return Names(names if self.only is None else self.only & names, self.without)

    def less(self, names: frozenset[str]) -> "Names":
        return Names(self.only, self.without | names)


ALL = Names()


class View(NamedTuple):
    """Which fields of a content are shown, and in which form."""

    languages: Names = ALL
    fields: Names = ALL
    flat: bool = False
    fallback: tuple[str, ...] = ()
    """For the flat form: each field takes its value from the first of these that has it."""

    @property
    def weight(self) -> int:
        """Roughly the bytes that it takes as a cache key. A client chooses its names."""
        groups = (*self.languages, *self.fields, self.fallback)
        return 1000 + sum(len(name) + 120 for group in groups for name in group or ())


WHOLE = View()


@dataclass(frozen=True, slots=True)
class Query:
    filters: tuple[Filter, ...] = ()
    view: View = WHOLE
    sort: tuple[SortKey, ...] = ()
    take: int | None = None
    skip: int = 0
    depth: int = 0
    count: bool = False
    allow_partial_sources: bool = False
    alternatives: tuple[tuple[Filter, ...], ...] = ()
    """If there are any, a match also passes every filter of at least one."""
    search: tuple[str, ...] = ()
    """Folded words."""
    search_in: tuple[str, ...] = ()
    """Sorted paths. `name` stands for a content's name, and for its field of that name too."""
    highlight: bool = False
    facets: tuple[Facet, ...] = ()
    bookkeeping: Bookkeeping = NO_BOOKKEEPING
    """That of the one source which a search is being run on."""

    @property
    def rules(self) -> list[Filter]:
        """Every filter, those of the alternatives too."""
        return [*self.filters, *(rule for group in self.alternatives for rule in group)]

    @property
    def may_follow_relations(self) -> bool:
        return any(rule.may_follow_relations for rule in self.rules)

    @property
    def end(self) -> int | None:
        """How many of the first matches the page needs."""
        return None if self.take is None else self.skip + self.take

    def on(self, path: str) -> list[Filter]:
        return [each for each in self.filters if each.path == path]

    def only_id(self, content_id: str) -> Self:
        return replace(self, filters=(*self.filters, Filter("id", "in", ((content_id,),))))

    def with_project_languages(self, languages: tuple[str, ...]) -> Self:
        """A flat query that lists no languages falls back through the project's."""
        if not self.view.flat or self.view.fallback:
            return self
        return replace(self, view=self.view._replace(fallback=languages))

    def without(self, *paths: str) -> Self:
        return replace(self, filters=tuple(f for f in self.filters if f.path not in paths))
