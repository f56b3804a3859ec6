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


class Expanded(NamedTuple):
    items: list[bytes]
    resolved_depth: int = 0
    partial: bool = False


@dataclass(slots=True)
class _Tree:
    """What is embedded under one returned item."""

    root: Content
    level_of: dict[str, int]
    """Each id met so far, missing ones too, with the length of the shortest path to it."""
    edge: dict[Content, int]
    """The contents on the deepest open level, each with how often it appears there."""


@dataclass(frozen=True)
class Expander:
    templates: Templates
    max_bytes: int
    omitting_sources: Container[str]
    """Sources whose references to missing contents are dropped."""

    async def expand(
        self, roots: Sequence[Content], view: View, depth: int, load: Load
    ) -> Expanded:
        walk = _Walk(self, view, load)
        items = await walk.unexpanded(roots, depth)
        return await walk.expanded(roots, depth) if depth else Expanded(items)


class _Walk:
    def __init__(self, rules: Expander, view: View, load: Load) -> None:
        self._rules = rules
        self._view = view
        self._load = load
        self._templates = rules.templates.under(view)
        self._known: dict[str, Content | None] = {}
        self._size = 1
        self._open_levels = 0

    async def unexpanded(self, roots: Sequence[Content], depth: int) -> list[bytes]:
        as_stored = self._view == WHOLE and not depth
        items = []
        async for step in in_steps(roots):
            jsons = [root.json if as_stored else self._templates[root].json for root in step]
            items += jsons
            self._size += sum(map(len, jsons)) + len(jsons)
            if self._size > self._rules.max_bytes:
                raise InvalidRequest(
                    "take",
                    f"The answer would pass {self._rules.max_bytes:,} bytes "
                    "(limits.response_bytes); page it with take and skip",
                )
        return items

    async def expanded(self, roots: Sequence[Content], depth: int) -> Expanded:
        self._known.update((root.id, root) for root in roots)
        trees = [_Tree(root, {root.id: 0}, {root: 1}) for root in roots]
        budget, resolved_depth, partial = BUDGET, 0, False
        while True:
            level = self._open_levels + 1
            wanted = await self._references_to_try(trees)
            if not wanted:
                self._open_levels = depth
                break
            unknown = {each: source for each, source in wanted.items() if each not in self._known}
            budget -= len(unknown)
            if level > depth or budget < 0 or not await self._open(level, trees, unknown):
                partial = True
                break
            if any(tree.edge for tree in trees):
                resolved_depth = level
        items = []
        async for step in in_steps(trees, 50):
            items += [self._render(tree, tree.root, 0, {}) for tree in step]
        return Expanded(items, resolved_depth, partial)

    async def _references_to_try(self, trees: list[_Tree]) -> dict[str, str]:
        wanted = {}
        async for step in in_steps(trees):
            for tree in step:
                for content in tree.edge:
                    for target, _, _ in self._templates[content].references:
                        if target not in tree.level_of:
                            wanted[target] = content.source
        return wanted

    async def _open(self, level: int, trees: list[_Tree], unknown: dict[str, str]) -> bool:
        """False if the level would take the body past the size limit; it then stays closed."""
        if unknown:
            found = await self._load(unknown)
            self._known.update((each, found.get(each)) for each in unknown)
        templates, known, size, work = self._templates, self._known, self._size, 0
        for tree in trees:
            edge: dict[Content, int] = {}
            for content, times in tree.edge.items():
                for target, start, end in templates[content].references:
                    if tree.level_of.setdefault(target, level) == level and (
                        child := known[target]
                    ):
                        edge[child] = edge.get(child, 0) + times
                        size += times * (len(templates[child].json) - (end - start))
            if size > self._rules.max_bytes:
                return False
            tree.edge = edge
            work += len(edge) + 1
            if work > 5 * STEP:
                work = 0
                await pause()
        self._size, self._open_levels = size, level
        return True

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
