"""Whether a content passes a filter."""

import operator
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any

from proxy.core.dates import parse_instant
from proxy.core.query import Filter
from proxy.core.values import Cell, Term, Truth, terms_of_text

Test = Callable[[list[Cell]], bool]

_COMPARISONS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_TEXT_TESTS: dict[str, Callable[[str, str], bool]] = {
    "contains": operator.contains,
    "startsWith": str.startswith,
    "endsWith": str.endswith,
}


def compile_filter(rule: Filter) -> Test:
    test = _positive_test(rule)
    return (lambda cells: not test(cells)) if rule.negated else test


def admits(rules: Iterable[Filter], text: str) -> bool:
    """Whether a name known before any content is loaded, such as a type's, passes `rules`."""
    return all(compile_filter(rule)([Cell(text)]) for rule in rules)


def wanted_terms(texts: Iterable[str]) -> set[Term]:
    return {term for text in texts for term in terms_of_text(text)}


def held_terms(cells: list[Cell]) -> set[Term]:
    return {term for cell in cells for term in cell.terms()}


def _positive_test(rule: Filter) -> Test:
    if rule.operator == "in":
        wanted = wanted_terms(rule.texts)
        return lambda cells: not wanted.isdisjoint(held_terms(cells))
    if rule.operator == "all":
        return _holds_all([wanted_terms(readings) for readings in rule.operands])
    text, as_sent = rule.operands[0][0], rule.operands[0][-1]
    if rule.operator == "empty":
        return _is_empty if text == "true" else _has_value
    if rule.operator in _TEXT_TESTS:
        passes = _TEXT_TESTS[rule.operator]
        return lambda cells: any(
            isinstance(scalar, str) and passes(scalar, text)
            for cell in cells
            for scalar in cell.scalars()
        )
    return _compares(_COMPARISONS[rule.operator], text, as_sent)


def _holds_all(wanted: list[set[Term]]) -> Test:
    def in_one_language(cell: Cell) -> bool:
        held = held_terms([cell])
        return all(not terms.isdisjoint(held) for terms in wanted)

    return lambda cells: any(map(in_one_language, cells))


def _compares(compare: Callable[[Any, Any], bool], text: str, as_sent: str) -> Test:
    bounds = {_family(term): term for term in terms_of_text(text) if not isinstance(term, Truth)}
    # In a date, a raw `+` is the zone's sign.
    if instant := parse_instant(as_sent):
        bounds[datetime] = instant
    return lambda cells: any(
        _family(term) in bounds and compare(term, bounds[_family(term)])
        for cell in cells
        for term in cell.terms()
    )


def _family(term: Term) -> type:
    return float if isinstance(term, int) else type(term)


def _is_blank(cell: Cell) -> bool:
    return cell.value in (None, "", [], {})


def _is_empty(cells: list[Cell]) -> bool:
    return not cells or any(map(_is_blank, cells))


def _has_value(cells: list[Cell]) -> bool:
    return not all(map(_is_blank, cells))
