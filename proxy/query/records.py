"""A content, read once into the values that filters and sorting use."""

from functools import lru_cache
from operator import itemgetter
from typing import Any

import orjson

from proxy.core.content import Content
from proxy.core.layout import Layout, layout_of

# Longer or nested values would double a content's memory. They are parsed again when needed.
LONGEST_TEXT = 200
LONGEST_LIST = 20

_NOT_KEPT: dict[str, Any] = {}
"""No object is kept, so an empty one can stand for any value that is not, in JSON too."""
_name_type_and_language = itemgetter("name", "type", "language")


class Record:
    """Nothing is parsed until `read`, so a filter on the id or the type alone costs nothing."""

    __slots__ = ("_layout", "_values", "content", "last_update", "name")

    def __init__(self, content: Content) -> None:
        self.content = content
        self._layout: Layout | None = None

    def read(self) -> Layout:
        if self._layout is not None:
            return self._layout
        pack, position = self.content.pack, self.content.position
        if pack is not None:
            self.name, self.last_update, self._values = pack.outline(position)
            self._layout = pack.shapes[pack.shape_numbers[position]].layout
        else:
            document = self.content.document()
            fields = document["fields"]
            self.name, self.last_update = document.get("name"), document.get("lastUpdate")
            self._values = tuple([_kept(field.get("value")) for field in fields])
            self._layout = layout_of(tuple(map(_name_type_and_language, fields)))
        return self._layout

    def outline(self) -> bytes:
        """What `read` takes from a pack."""
        self.read()
        return orjson.dumps([self.name, self.last_update, self._values])

    def value(self, position: int) -> Any:
        """That of the layout's field at `position`. The caller must not change it."""
        value = self._values[position]
        if type(value) is dict:
            return _parsed(self.content)["fields"][position]["value"]
        return value


def _kept(value: Any) -> Any:
    kind = type(value)
    if kind is str:
        return value if len(value) <= LONGEST_TEXT else _NOT_KEPT
    if kind is list:
        is_small = len(value) <= LONGEST_LIST and _NOT_KEPT not in map(_kept, value)
        return value if is_small else _NOT_KEPT
    return _NOT_KEPT if kind is dict else value


# One parse serves all of a content's languages, and all the indexes that an edit reaches.
_parsed = lru_cache(maxsize=4)(Content.document)
