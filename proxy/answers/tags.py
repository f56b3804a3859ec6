"""Cache tags: those that an answer carries, and those that an edit purges.

If an edit alters an answer, the two share a tag. Sharing one needlessly costs only a cache miss,
so every doubt, collision and limit is settled with a coarser tag.

    An answer carries a tag for                 which is purged when
    each content that it shows or looked for    that content changes
    each slug that it looks up                  the slug's old or new holder changes
    each type that it lists                     one is added or removed, or its languages change
    each path that it filters, sorts or counts  that value changes in a content of the type

`type_tag` and ANY stand in for those where they are too many or not enough. The other tags are for
changes whose old contents are not known.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from hashlib import blake2b
from math import inf
from typing import NamedTuple

import orjson

from proxy.core.change import Change
from proxy.core.content import Content, Json
from proxy.core.native import Scope
from proxy.core.query import FIELD_PREFIX, Query

ALL = "cmsall"
"""On every answer."""
ANY = "cmsany"
"""Purged by every change."""
UNTYPED = "cmsuntyped"
"""On answers that a content of any type could enter. Purged with any whole type."""
NATIVE = "cmsnative"
"""On a vendor's own answers. Purged by a change that names no content, such as one to a file."""
COARSEST = (ALL, ANY)

MAX_TAGS, MAX_BYTES = 128, 2000
# Small enough for one request header at Varnish and nginx.
MAX_PURGED_BYTES = 6000

_HASH_BYTES = 5
_NAME_LENGTH = 40
_SLUG = re.compile(r"fields\.(.*slug.*|url|uri|path|permalink|handle|sku)", re.IGNORECASE)
_NOT_IN_A_TAG = re.compile(r"[^a-z0-9]")
# A query with any part that is not named here may depend on any content.
_UNDERSTOOD = (
    *("filters", "alternatives", "search", "sort", "take", "skip"),
    *("view", "depth", "count", "allow_partial_sources", "search_in", "highlight", "facets"),
)

Key = tuple[str, ...]
"""What a hashed tag stands for."""


def type_tag(name: str) -> str:
    """Purged by every change in the type."""
    return "type" + _plain(name)


def whole_type_tag(name: str) -> str:
    """On answers that draw on the type. Purged when anything in it may have changed."""
    return "all" + _plain(name)


def in_header(name: str, tags: Iterable[str]) -> str:
    """`Surrogate-Key` and `xkey` are split on spaces; `Cache-Tag` and its kin on commas."""
    return (" " if name.lower().endswith("key") else ",").join(tags)


class _Need(NamedTuple):
    """One thing that an answer depends on, said exactly and said briefly."""

    exact: Collection[Key] | None
    coarse: Collection[str]


def tags_of_answer(query: Query, shown: Mapping[str, str | None]) -> list[str]:
    """`shown` has the returned and related ids, each with its type, or None if it is missing."""
    types = next((set(rule.texts) for rule in query.on("contentType") if rule.names_values), None)
    ids_by_type = defaultdict(list)
    for content_id, type_name in shown.items():
        ids_by_type[type_name].append(("id", content_id))
    needs = [_selection(query, types)]
    needs += (_Need(ids, [type_tag(name) if name else ANY]) for name, ids in ids_by_type.items())
    drawn_on = {*ids_by_type, *([None] if types is None else types)}
    named = {ALL, *(whole_type_tag(name) if name else UNTYPED for name in drawn_on)}

    # The need with the most tags turns coarse first.
    needs.sort(key=lambda need: inf if need.exact is None else len(need.exact))
    while needs and (needs[-1].exact is None or not _fit(named, needs)):
        named.update(needs.pop().coarse)
        needs = [need for need in needs if not named.issuperset(need.coarse)]
    if ANY in named or not _fit(named, needs):
        return [*COARSEST]
    return sorted(named) + sorted({_hashed(key) for need in needs for key in need.exact or ()})


def tags_of_scope(scope: Scope, *, names_ids: bool) -> list[str]:
    """For an answer of a vendor's own API."""
    if scope.types is None:
        return [*COARSEST]
    of_ids = {type_name for type_name, _ in scope.ids} - scope.types
    named = {ALL, NATIVE, *map(type_tag, scope.types), *map(whole_type_tag, of_ids)}
    ids = _Need([("id", content_id) for name, content_id in scope.ids if name in of_ids], ())
    if names_ids and _fit(named, [ids]):
        return sorted(named) + sorted(map(_hashed, ids.exact or ()))
    named.update(map(type_tag, of_ids))
    return sorted(named) if _fit(named, []) else [*COARSEST]


def _selection(query: Query, types: set[str] | None) -> _Need:
    """What decides which contents match, and their order."""
    coarse = [ANY] if types is None else [type_tag(name) for name in types]
    understood = Query(**{name: getattr(query, name) for name in _UNDERSTOOD})
    if query != understood or query.may_follow_relations:
        return _Need(None, [ANY])
    for rule in query.filters:
        if rule.names_values and rule.path == "id":
            return _Need([("id", text) for text in rule.texts], coarse)
        if rule.names_values and _SLUG.fullmatch(rule.path):
            return _Need([(rule.path,), *((rule.path, text) for text in rule.texts)], coarse)
    paths = {rule.path for rule in query.rules} | {key.path for key in query.sort}
    paths |= {facet.path for facet in query.facets}
    if types is None or query.search or any(path.count(".") > 1 for path in paths):
        return _Need(None, coarse)
    paths -= {"id", "contentType", "source"}
    return _Need([("type", name, path) for name in types for path in ("", *paths)], coarse)


def _fit(named: set[str], needs: list[_Need]) -> bool:
    hashed = sum(len(need.exact or ()) for need in needs)
    size = _size(named) + hashed * (2 * _HASH_BYTES + 1)
    return len(named) + hashed <= MAX_TAGS and size <= MAX_BYTES


class Purge:
    """Collects the tags that some changes purge."""

    def __init__(self) -> None:
        self._edited: set[str] = set()
        self._whole: set[str] = set()
        self._hashed: set[str] = set()
        self._named: set[str] = set()
        """Tags that no type's tag can stand in for, as of ids whose type is not known."""

    def add_type(self, name: str) -> None:
        """Anything in the type may have changed."""
        self._whole.add(name)

    def add_id(self, content_id: str) -> None:
        """Purge what shows this content, whether or not it has changed."""
        self._named.add(_hashed(("id", content_id)))

    def add_native(self, change: Change) -> None:
        """A vendor's own answer shows more than the contents do, so it may differ with no edit."""
        self._edited.update(item.type for item in change.items if item.type)
        if change.unnamed or change.has_other_mentions or not all(e.type for e in change.items):
            self._named.add(NATIVE)

    def add_edit(self, old: Content | None, new: Content | None) -> None:
        self._edited.update(content.type for content in (old, new) if content)
        if self._has_room():
            self._hashed.update(map(_hashed, _keys_of_edit(old, new)))

    def tags(self) -> list[str]:
        whole, hashed = self._whole, self._hashed | self._named
        if not self._has_room():
            whole, hashed = whole | self._edited, self._named
        plain = {*map(type_tag, self._edited | whole), *map(whole_type_tag, whole)}
        plain.update([ANY, UNTYPED] if whole else [ANY])
        tags = sorted(plain) + sorted(hashed)
        return tags if _size(tags) <= MAX_PURGED_BYTES else [*COARSEST]

    def _has_room(self) -> bool:
        return len(self._hashed) * (2 * _HASH_BYTES + 1) <= MAX_PURGED_BYTES * 3 // 4


def _keys_of_edit(old: Content | None, new: Content | None) -> Iterator[Key]:
    versions = [(content, content.document()) for content in (old, new) if content]
    for content, document in versions:
        yield "id", content.id
        for field in document["fields"]:
            path, value = FIELD_PREFIX + field["name"], field.get("value")
            if value is not None and _SLUG.fullmatch(path):
                # Only text has one spelling in a query. Any other value purges all such lookups.
                is_text = isinstance(value, str) and not field["type"].startswith("date")
                yield (path, value) if is_text else (path,)
    if old and new and (old.type, set(old.languages)) == (new.type, set(new.languages)):
        before, after = (_values(document) for _, document in versions)
        yield from (("type", new.type, path) for path, _ in before ^ after)
    else:
        yield from (("type", content.type, "") for content, _ in versions)


def _values(document: Json) -> set[tuple[str, bytes]]:
    """As JSON, since Python takes `true` for 1."""
    values = {path: [document.get(path)] for path in ("name", "lastUpdate")}
    for field in document["fields"]:
        held = field["language"], field["type"], field.get("value")
        values.setdefault(FIELD_PREFIX + field["name"], []).append(held)
    return {(path, orjson.dumps(held)) for path, held in values.items()}


def _hashed(key: Key) -> str:
    return blake2b("\0".join(key).encode(errors="replace"), digest_size=_HASH_BYTES).hexdigest()


def _plain(name: str) -> str:
    return _NOT_IN_A_TAG.sub("", name.lower())[:_NAME_LENGTH]


def _size(tags: Iterable[str]) -> int:
    return sum(len(tag) + 1 for tag in tags)
