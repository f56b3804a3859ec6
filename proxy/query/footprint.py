"""What an answer depends on, and whether an edit touches that."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

from proxy.core.change import Edit
from proxy.core.pacing import at_once
from proxy.core.query import ALL, NO_BOOKKEEPING, Bookkeeping, Facet, Filter, Names, Query
from proxy.core.sharing import shared
from proxy.query.facets import FacetReader
from proxy.query.indexes.table import is_listed
from proxy.query.matching import positive_test
from proxy.query.paths import TARGET_PREFIX, Path
from proxy.query.records import Record
from proxy.query.search import JoinedProse, Prose, Scope

Shown = tuple[tuple[str, ...], ...]
"""The returned ids, and every id that expansion asked for, in the tuples that hold them already."""

# Past this, to try each ending of a path would cost more than to build the answer again.
_MAX_DOTS = 12
# Clients choose the criteria, so these bound the memory that they take.
_MAX_CRITERIA_TEXT = 300
_MAX_VERDICTS = 64
_MAX_SCOPES = 4
# A cache hit cannot pause, so a longer content is taken to hold any search's words.
_LARGEST_SEARCHED = 48 * 1024


class Named(tuple[str, ...]):
    """In `Shown`, the ids of which an answer has only the name."""

    __slots__ = ()


class Criteria(NamedTuple):
    """The paths that a query filters, sorts and counts by. Many of a site's URLs share them."""

    paths: tuple[str, ...]
    languages: Names
    facets: tuple[Facet, ...] = ()

    @classmethod
    def of(cls, query: Query) -> Self | None:
        """None if more than a content's own values at some paths can decide its place."""
        paths = (*(rule.path for rule in query.rules), *(key.path for key in query.sort))
        languages, counted = query.view.languages, (facet.path for facet in query.facets)
        text = sum(map(len, (*paths, *counted, *(languages.only or ()), *languages.without)))
        if query.search or query.may_follow_relations or text > _MAX_CRITERIA_TEXT:
            return None
        criteria: Self = shared(cls(paths, languages, query.facets))
        return criteria


_NAME = Criteria(("name",), ALL)


class Effect:
    """One edit, as every ready answer asks about it. Its contents are read once for them all."""

    def __init__(self, edit: Edit) -> None:
        self.edit = edit
        self._records = [Record(each) for each in edit if each]
        self.id, self.source = self._records[0].content.id, self._records[0].content.source
        self._verdicts: dict[Criteria, bool] = {}
        self._words: dict[Scope, list[JoinedProse]] = {}

    def outdates(
        self,
        shown: Shown,
        criteria: Criteria | None,
        query: Callable[[], Query],
        bookkeeping: Bookkeeping = NO_BOOKKEEPING,
    ) -> bool:
        """The query is parsed only for an edit that may have moved its content in or out."""
        for ids in shown:
            if self.id in ids and not (type(ids) is Named and self._keeps(_NAME)):
                return True
        if criteria and self._keeps(criteria):
            return False
        return self._may_move(replace(query(), bookkeeping=bookkeeping))

    def _keeps(self, criteria: Criteria) -> bool:
        if (verdict := self._verdicts.get(criteria)) is None:
            if len(self._verdicts) == _MAX_VERDICTS:
                self._verdicts.clear()
            before, *after = (_place(record, criteria) for record in self._records)
            verdict = self._verdicts[criteria] = after == [before]
        return verdict

    def _may_move(self, query: Query) -> bool:
        """Into the matches, out of them, or to another place or facet value among them."""
        records, languages = self._records, query.view.languages
        dotted = [rule for rule in query.rules if rule.may_follow_relations]
        if any(_may_be_target(records, rule, languages) for rule in dotted):
            return True
        listed = [each for each in records if is_listed(each.content.languages, languages)]
        candidates = _may_pass(listed, query.filters, languages)
        groups = query.alternatives or [()]
        passing = {each for group in groups for each in _may_pass(candidates, group, languages)}
        if not passing:
            return False
        if (scores := self._scores(query)) is None:
            return True
        # With a relation in a filter, only equal values are sure to get the same verdict.
        paths = [each.path for each in (*query.sort, *(query.rules if dotted else ()))]
        criteria, is_ranked = Criteria(tuple(paths), languages, query.facets), _is_ranked(query)
        standings = [
            (_place(record, criteria), score if is_ranked else 0)
            for record, score in zip(records, scores, strict=True)
            if record in passing and score is not None
        ]
        return bool(standings) and standings[1:] != standings[:1]

    def _scores(self, query: Query) -> Sequence[int | None] | None:
        """Each version's, as `JoinedProse.score`. None if it would take too long to tell."""
        if not query.search:
            return [0] * len(self._records)
        contents = [record.content for record in self._records]
        if (scope := Scope.of(query, query.view.languages)) not in self._words:
            if len(self._words) == _MAX_SCOPES or max(c.size for c in contents) > _LARGEST_SEARCHED:
                return None
            self._words[scope] = [at_once(Prose.of(each, scope)).joined() for each in contents]
        return [words.score(query.search) for words in self._words[scope]]


def _is_ranked(query: Query) -> bool:
    return not (query.sort or query.facets)


def _place(record: Record, criteria: Criteria) -> tuple[object, ...]:
    """The values go as text, since Python takes `true` and `1` for equal and filters do not."""
    values = [Path(path, criteria.languages).read(record) for path in criteria.paths]
    counted = [FacetReader(facet, criteria.languages).keys(record) for facet in criteria.facets]
    return is_listed(record.content.languages, criteria.languages), repr(values), counted


def _may_pass(records: list[Record], rules: Sequence[Filter], languages: Names) -> list[Record]:
    for rule in rules:
        if records:
            test, found = positive_test(rule), map(Path(rule.path, languages).read, records)
            records = [
                record
                for record, (cells, links) in zip(records, found, strict=True)
                if links or test(cells) != rule.negated
            ]
    return records


def _may_be_target(records: list[Record], rule: Filter, languages: Names) -> bool:
    """Whether one would pass an ending of the path, were it what a relation refers to."""
    steps = rule.path.split(".")
    if len(steps) > _MAX_DOTS:
        return bool(records)
    operator = "in" if rule.operator == "all" and rule.operands else rule.operator
    endings = (TARGET_PREFIX + ".".join(steps[start:]) for start in range(2, len(steps)))
    return any(
        _may_pass(records, [Filter(path, operator, rule.operands)], languages) for path in endings
    )
