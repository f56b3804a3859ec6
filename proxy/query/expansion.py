"""Embedding related contents in the returned ones.

- Levels open in order, each for all returned items or for none.
- Under one returned item, a reference expands only on a shortest path to its target. So nothing
  embeds itself, and the result does not depend on the order of fields.
- The outcome depends on the contents alone, never on which of them happened to be cached.
- Sizes are added up first, and bytes are joined only once they are known to fit.
"""

from collections.abc import Awaitable, Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from proxy import headroom
from proxy.core.content import Content
from proxy.core.errors import InvalidRequest, answer_too_large
from proxy.core.pacing import STEP_BYTES, Effort, pause, pause_to_grow
from proxy.core.query import WHOLE, View
from proxy.query.templates import Template, Templates, make_template

BUDGET = 500
# Following a reference takes about as long as parsing 40 bytes, and copying is 16 times quicker.
_REFERENCE, _COPYING = 40, 16
_ITEM, _UNPACKING = 300, 4

Load = Callable[[Mapping[str, str]], Awaitable[Mapping[str, Content]]]
"""From ids, each with its source, to those of the contents that exist."""


class Item(NamedTuple):
    """One returned content, with what is embedded in it."""

    json: bytes
    resolved_depth: int = 0
    partial: bool = False
    ids: tuple[str, ...] = ()
    """Its own, and all that were asked for under it."""
    size: int = 0
    """As counted against the limit, before any missing id is dropped."""
    types: tuple[str | None, ...] = ()
    """The type of each of `ids`, or None for one that was not found."""


class Expanded(NamedTuple):
    items: list[Item]
    was_limited: bool = False
    """Whether the budget or the size closed a level. If not, no item depends on the others."""


@dataclass(frozen=True)
class Expander:
    templates: Templates
    max_bytes: int
    omitting_sources: Container[str]
    """Sources whose references to missing contents are dropped."""

    async def expand(
        self, roots: Sequence[Content], view: View, depth: int, load: Load
    ) -> Expanded:
        room, effort = self.max_bytes - len(roots) - 1, Effort()
        if view == WHOLE:
            if sum([root.size for root in roots]) > room:
                raise self._too_large()
            if not depth:
                return Expanded(await _as_they_are(roots, effort))
        templates = await self.templates.of(roots, view, room, effort)
        if templates is None:
            raise self._too_large()
        if not depth:
            return Expanded([Item(template.json) for template in templates])
        return await _Walk(self, view, load, effort).run(templates, depth)

    def fit_together(self, items: Sequence[Item]) -> bool:
        """Whether items that were expanded apart are within the limits as one answer."""
        ids = [item.ids for item in items]
        related = sum(map(len, ids)) - len(items)
        if related > BUDGET:
            related = len(set[str]().union(*ids)) - len(items)
        return (
            related <= BUDGET and sum([item.size for item in items]) + len(items) < self.max_bytes
        )

    def _too_large(self) -> InvalidRequest:
        return answer_too_large(self.max_bytes)


async def _as_they_are(roots: Sequence[Content], effort: Effort) -> list[Item]:
    items = []
    for root in roots:
        items.append(Item(root.json))
        if effort.spend(root.size // _UNPACKING):
            await pause_to_grow()
    return items


_Level = tuple[dict[str, bytes], list[tuple[str, Template]]]
"""The bytes of each content on one level of one item, and those of them that have references."""


class _Tree:
    """What is embedded in one returned item."""

    __slots__ = ("levels", "met", "size", "wanted")

    def __init__(self, root: Template) -> None:
        own = root.content.id
        self.size = root.size
        self.levels: list[_Level] = [({own: root.json}, [(own, root)] if root.targets else [])]
        self.met: dict[str, str | None] = {own: root.type}
        """Each id asked for so far, with its type if it was found."""
        self.wanted: dict[str, int] = {}
        """The ids on the first closed level, and how often each appears there."""
        for target in root.targets:
            if target != own:
                self.wanted[target] = self.wanted.get(target, 0) + 1


class _Walk:
    def __init__(self, rules: Expander, view: View, load: Load, effort: Effort) -> None:
        self._rules = rules
        self._view = view
        self._load = load
        self._effort = effort
        self._known: dict[str, Template | None] = {}
        self._trees: list[_Tree] = []
        self._room = rules.max_bytes - 1
        self._pruned: dict[Template, Template] = {}

    async def run(self, roots: list[Template], depth: int) -> Expanded:
        for root in roots:
            self._known[root.content.id] = root
            self._trees.append(_Tree(root))
            self._room -= root.size + 1
            if self._effort.spend(_ITEM + _REFERENCE * len(root.targets)):
                await pause()
        budget, levels, newest = BUDGET, 0, roots
        while levels < depth and (growing := [tree for tree in self._trees if tree.wanted]):
            unknown = await self._unknown_ids(newest)
            if (budget := budget - len(unknown)) < 0:
                return Expanded(await self._render(levels), was_limited=True)
            learnt = await self._learn(unknown) if unknown else []
            if learnt is None or not await self._open_level(growing):
                for tree in growing:
                    # An edit to one of these could open the level.
                    tree.met = dict.fromkeys([*tree.met, *tree.wanted]) | tree.met
                return Expanded(await self._render(levels), was_limited=True)
            levels, newest = levels + 1, learnt
        return Expanded(await self._render(depth))

    async def _unknown_ids(self, newest: list[Template]) -> dict[str, str]:
        """With their sources. All that older contents refer to has been loaded already."""
        known, unknown = self._known, {}
        for template in newest:
            for target in template.targets:
                if target not in known:
                    unknown[target] = template.source
            if len(unknown) > BUDGET:
                break
            if self._effort.spend(_REFERENCE * len(template.targets)):
                await pause()
        return unknown

    async def _open_level(self, trees: list[_Tree]) -> bool:
        """False if the level would take the body past the size limit; it then stays closed."""
        known, room, opened = self._known, self._room, []
        for tree in trees:
            met, here, texts, parents, growth = tree.met, tree.wanted, {}, [], 0
            wanted: dict[str, int] = {}
            for content_id, times in here.items():
                if (template := known[content_id]) is None:
                    met[content_id] = None
                    continue
                met[content_id], texts[content_id] = template.type, template.json
                growth += times * template.growth
                if targets := template.targets:
                    parents.append((content_id, template))
                    for target in targets:
                        if target not in met and target not in here:
                            wanted[target] = wanted.get(target, 0) + times
                    if self._effort.spend(_REFERENCE * len(targets)):
                        await pause()
            room -= growth
            if room < 0:
                return False
            opened.append((tree, texts, parents, wanted, growth))
        for tree, texts, parents, wanted, growth in opened:
            tree.wanted, tree.size = wanted, tree.size + growth
            if texts:
                tree.levels.append((texts, parents))
        self._room = room
        return True

    async def _learn(self, unknown: dict[str, str]) -> list[Template] | None:
        """None if these contents alone are over the size limit."""
        found, rules = await self._load(unknown), self._rules
        templates = await rules.templates.of(
            found.values(), self._view, rules.max_bytes, self._effort
        )
        if templates is not None:
            if len(found) < len(unknown):
                self._known.update(dict.fromkeys(unknown))
            self._known.update(zip(found, templates, strict=True))
        return templates

    async def _render(self, open_levels: int) -> list[Item]:
        """From the deepest level up, so that a content is joined once however often it appears."""
        items, omitting = [], self._rules.omitting_sources
        for tree in self._trees:
            levels, met, depth = tree.levels, tree.met, len(tree.levels) - 1
            if tree.size > STEP_BYTES:
                headroom.require(2 * tree.size)  # a level, and the one below it
            below = levels.pop()[0] if depth == open_levels else {}
            while levels:
                texts, parents = levels.pop()
                for content_id, template in parents:
                    if template.source in omitting:
                        template = await self._without_missing(template)
                    json = texts[content_id] = template.splice(below)
                    work = _REFERENCE * len(template.targets) + len(json) // _COPYING
                    if self._effort.spend(work):
                        await pause_to_grow()
                below = texts
            [json] = below.values()
            partial = bool(tree.wanted)
            items.append(Item(json, depth, partial, tuple(met), tree.size, tuple(met.values())))
        return items

    async def _without_missing(self, template: Template) -> Template:
        missing = {each for each in template.targets if self._known[each] is None}
        if missing and template not in self._pruned:
            self._pruned[template] = make_template(template.content, self._view, missing)
            if self._effort.spend(template.content.size):
                await pause()
        return self._pruned.get(template, template)
