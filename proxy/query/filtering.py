"""Which contents pass a query's filters: by reading a few, or from a collection's indexes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import orjson
from pyroaring import BitMap

from proxy.core.content import Content
from proxy.core.pacing import Effort, in_steps, pause
from proxy.core.query import FIELD_PREFIX, MAX_RELATIONS, Filter, Names, Query
from proxy.core.turns import take_turn
from proxy.query.collection import Collection
from proxy.query.indexes.base import ROW_COST
from proxy.query.indexes.by_value import (
    EmptinessIndex,
    ListIndex,
    PathIndex,
    PrefixIndex,
    TermIndex,
)
from proxy.query.indexes.by_word import FragmentIndex
from proxy.query.indexes.postings import Postings
from proxy.query.indexes.table import Snapshot
from proxy.query.matching import positive_test
from proxy.query.paths import Path
from proxy.query.records import Record

# Up to this many contents are simply read; an index would cost more than it saves.
FEW = 8
_LOOKUP_COST = 100 * ROW_COST
_IDS_A_STEP = 2000

_INDEXES: dict[str, type[PathIndex]] = {
    "all": ListIndex,
    "empty": EmptinessIndex,
    "startsWith": PrefixIndex,
    **dict.fromkeys(("contains", "icontains", "endsWith"), FragmentIndex),
    **dict.fromkeys(("in", "gt", "gte", "lt", "lte"), TermIndex),
}


class Targets(Protocol):
    """What the relations of one source's contents refer to. Only what the caller may read."""

    async def contents(self, ids: Iterable[str]) -> Iterable[Content]:
        """Those that exist."""

    async def collections(self, links: Postings) -> Iterable[Collection]:
        """Some that between them hold all of `links.keys()` that exist."""


class Verdict(NamedTuple):
    """Rows that pass for sure, and those with the ones that must be read to tell."""

    sure: BitMap
    possible: BitMap


@dataclass
class Filtering:
    languages: Names
    targets: Targets | None
    effort: Effort
    relations_left: int = MAX_RELATIONS

    async def passing(self, records: list[Record], query: Query) -> list[Record]:
        """By reading them. They stay in their order."""
        await take_turn()
        records = await self._passing_all(records, query.filters)
        if not query.alternatives:
            return records
        passed: set[Record] = set()
        for group in query.alternatives:
            passed.update(await self._passing_all([r for r in records if r not in passed], group))
        return [record for record in records if record in passed]

    async def verdict(self, snapshot: Snapshot, rows: BitMap, query: Query) -> Verdict:
        """From the indexes."""
        # All who waited for the same crawl come here in one round of the loop.
        await take_turn()
        found = await self._verdict_of_all(snapshot, Verdict(rows, rows), query.filters)
        if not query.alternatives:
            return found
        groups = [await self._verdict_of_all(snapshot, found, each) for each in query.alternatives]
        return Verdict(*(BitMap.union(*bitmaps) for bitmaps in zip(*groups, strict=True)))

    async def _passing_all(self, records: list[Record], rules: Sequence[Filter]) -> list[Record]:
        for rule in rules:
            if records:
                passed = await self._matching(records, rule)
                records = [record for record in records if (record in passed) != rule.negated]
        return records

    async def _matching(self, records: Iterable[Record], rule: Filter) -> set[Record]:
        """Those that pass the rule as if it were not negated."""
        read, test = Path(rule.path, self.languages).read, positive_test(rule)
        needle, passed = _needle(rule), set()
        linking: dict[str, dict[Record, set[str]]] = defaultdict(lambda: defaultdict(set))
        for record in records:
            if not needle or needle in record.content.json:
                cells, links = read(record)
                if (cells or not links) and test(cells):
                    passed.add(record)
                for rest, target in links:
                    linking[rest][record].add(target)
            if self.effort.spend(record.content.size):
                await pause()
        if self.targets and self.relations_left:
            for rest, ids_of in linking.items():
                ids = sorted(set[str]().union(*ids_of.values()))
                targets = list(map(Record, await self.targets.contents(ids)))
                for part in _for_targets(rule, rest):
                    found = {r.content.id for r in await self._further()._matching(targets, part)}
                    ids_of = {r: own for r, own in ids_of.items() if not own.isdisjoint(found)}
                passed.update(ids_of)
        return passed

    async def _verdict_of_all(
        self, snapshot: Snapshot, start: Verdict, rules: Sequence[Filter]
    ) -> Verdict:
        sure, possible = start
        # Equality first: after a slug, no other filter needs an index.
        for rule in sorted(rules, key=lambda rule: not rule.names_values):
            if len(possible) <= FEW:
                return Verdict(BitMap(), possible)
            found = await self._verdict(snapshot, rule)
            if sure is possible and found.sure is found.possible:
                sure = possible = sure - found.sure if rule.negated else sure & found.sure
            elif rule.negated:
                sure, possible = sure - found.possible, possible - found.sure
            else:
                sure, possible = sure & found.sure, possible & found.possible
        return Verdict(sure, possible)

    async def _verdict(self, snapshot: Snapshot, rule: Filter) -> Verdict:
        """As if the rule were not negated. It may name rows that the snapshot lacks."""
        is_step_full = self.effort.spend(_LOOKUP_COST + len(rule.operands) * ROW_COST)
        # To find a fragment can take far longer than its count says.
        await (pause() if is_step_full else take_turn())
        languages = snapshot.table.effective(self.languages)
        index = await snapshot.indexed(_INDEXES[rule.operator], rule.path, languages)
        possible = index.matching(rule)
        sure = BitMap() if isinstance(index, FragmentIndex) else possible
        if self.targets and self.relations_left:
            for rest, links in list(index.links.items()):
                collections = list(await self.targets.collections(links))
                linked = None
                for part in _for_targets(rule, rest):
                    rows = await self._further()._linked_to_matches(links, collections, part)
                    linked = rows if linked is None else linked & rows
                    if not linked:
                        break
                if linked:
                    sure, possible = sure | linked, possible | linked
        return Verdict(sure, possible)

    async def _linked_to_matches(
        self, links: Postings, collections: list[Collection], rule: Filter
    ) -> BitMap:
        linked = BitMap()
        for collection in collections:
            snapshot = await collection.snapshot()
            sure, possible = await self._verdict(snapshot, rule)
            record_at = snapshot.table.records.__getitem__
            matches = list(map(record_at, sure & snapshot.live))
            if doubtful := (possible - sure) & snapshot.live:
                matches += await self._matching(map(record_at, doubtful), rule)
            async for step in in_steps(matches, _IDS_A_STEP, weigh=lambda _: 0):
                linked |= links.holding_any([record.content.id for record in step])
        return linked

    def _further(self) -> "Filtering":
        return Filtering(self.languages, self.targets, self.effort, self.relations_left - 1)


def _for_targets(rule: Filter, path: str) -> list[Filter]:
    """Rules that some target must each pass. With `all`, it may be another for each value."""
    if rule.operator == "all" and rule.operands:
        return [Filter(path, "in", (readings,)) for readings in rule.operands]
    return [replace(rule, path=path)]


def _needle(rule: Filter) -> bytes:
    """Bytes that a matching content's JSON must hold. To look for them is quicker than to parse."""
    is_own_text = rule.path.startswith(FIELD_PREFIX) and not rule.may_follow_relations
    is_exact = rule.operator in ("contains", "endsWith")
    return orjson.dumps(rule.text)[1:-1] if is_own_text and is_exact else b""
