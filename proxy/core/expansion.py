"""Embedding related contents in the returned ones.

- Levels open in order, each for all returned items or for none.
- Under one returned item, a reference expands only on a shortest path to its target. So nothing
  embeds itself, and the result does not depend on the order of fields.
- The outcome depends on the contents alone, never on which of them happened to be cached.
"""

from collections.abc import Awaitable, Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from proxy.core.content import Content
from proxy.core.errors import InvalidRequest
from proxy.core.pacing import STEP, in_steps, pause
from proxy.core.query import WHOLE, View
from proxy.core.templates import Templates, make_template

BUDGET = 500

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
        templates, items, size = self.templates.under(view), [], 1
        as_stored = view == WHOLE and not depth
        async for step in in_steps(roots):
            for root in step:
                items.append(Item(root.json if as_stored else templates[root].json))
                size += len(items[-1].json) + 1
            if size > self.max_bytes:
                raise InvalidRequest(
                    "take",
                    f"The answer would pass {self.max_bytes:,} bytes "
                    "(limits.response_bytes); page it with take and skip",
                )
        return await _Walk(self, view, load, roots).run(depth) if depth else Expanded(items)

    def fit_together(self, items: Sequence[Item]) -> bool:
        """Whether items that were expanded apart are within the limits as one answer."""
        ids = [item.ids for item in items]
        related = sum(map(len, ids)) - len(items)
        if related > BUDGET:
            related = len(set[str]().union(*ids)) - len(items)
        return (
            related <= BUDGET and sum([item.size for item in items]) + len(items) < self.max_bytes
        )


@dataclass(slots=True)
class _Tree:
    root: Content
    size: int
    level_of: dict[str, int]
    """Each id met so far, missing ones too, with the length of the shortest path to it."""
    edge: dict[Content, int]
    """The contents on the deepest open level, each with how often it appears there."""
    resolved_depth: int = 0
    has_more: bool = False


class _Walk:
    def __init__(self, rules: Expander, view: View, load: Load, roots: Sequence[Content]) -> None:
        self._rules = rules
        self._view = view
        self._load = load
        self._templates = templates = rules.templates.under(view)
        self._known: dict[str, Content | None] = {root.id: root for root in roots}
        self._trees = [_Tree(r, len(templates[r].json), {r.id: 0}, {r: 1}) for r in roots]
        self._open_levels = 0

    async def run(self, depth: int) -> Expanded:
        budget = BUDGET
        while wanted := await self._references_to_try():
            unknown = {each: source for each, source in wanted.items() if each not in self._known}
            budget -= len(unknown)
            if self._open_levels == depth or budget < 0 or not await self._open_level(unknown):
                break
        else:
            self._open_levels = depth
        items = []
        async for step in in_steps(self._trees, 50):
            for tree in step:
                json = self._render(tree, tree.root, 0, {})
                items.append(
                    Item(json, tree.resolved_depth, tree.has_more, tuple(tree.level_of), tree.size)
                )
        return Expanded(items, was_limited=self._open_levels < depth)

    async def _references_to_try(self) -> dict[str, str]:
        wanted = {}
        async for step in in_steps(self._trees):
            for tree in step:
                tree.has_more = False
                for content in tree.edge:
                    for target, _, _ in self._templates[content].references:
                        if target not in tree.level_of:
                            wanted[target], tree.has_more = content.source, True
        return wanted

    async def _open_level(self, unknown: dict[str, str]) -> bool:
        """False if the level would take the body past the size limit; it then stays closed."""
        if unknown:
            found = await self._load(unknown)
            self._known.update({each: found.get(each) for each in unknown})
        level, edges, work = self._open_levels + 1, [], 0
        size = 1 + sum(tree.size + 1 for tree in self._trees)
        for tree in self._trees:
            edge, growth = self._next_edge(tree, level)
            edges.append((edge, growth))
            size += growth
            if size > self._rules.max_bytes:
                return False
            work += len(edge) + 1
            if work > 5 * STEP:
                work = 0
                await pause()
        for tree, (edge, growth) in zip(self._trees, edges, strict=True):
            tree.edge, tree.size = edge, tree.size + growth
            tree.resolved_depth += bool(edge)
        self._open_levels = level
        return True

    def _next_edge(self, tree: _Tree, level: int) -> tuple[dict[Content, int], int]:
        """What the level embeds under one item, and how many bytes that adds."""
        templates, known, growth = self._templates, self._known, 0
        edge: dict[Content, int] = {}
        for content, times in tree.edge.items():
            for target, start, end in templates[content].references:
                if tree.level_of.setdefault(target, level) == level and (child := known[target]):
                    edge[child] = edge.get(child, 0) + times
                    growth += times * (len(templates[child].json) - (end - start))
        return edge, growth

    def _render(self, tree: _Tree, content: Content, level: int, done: dict[str, bytes]) -> bytes:
        json, references = self._templates[content]
        if not references or level >= self._open_levels:
            return json
        known = self._known
        if content.source in self._rules.omitting_sources and (
            missing := {target for target, _, _ in references if known[target] is None}
        ):
            json, references = make_template(content, self._view, missing)
        pieces: list[bytes] = []
        position = 0
        for target, start, end in references:
            if tree.level_of[target] == level + 1 and (child := known[target]):
                if target not in done:
                    done[target] = self._render(tree, child, level + 1, done)
                pieces += json[position:start], done[target]
                position = end
        pieces.append(json[position:])
        return b"".join(pieces)
