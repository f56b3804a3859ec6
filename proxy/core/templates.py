"""A content's bytes under one view, and where its references stand in them.

Answers are spliced from templates, so a content is parsed once for each view, not for each request.
"""

from collections.abc import Container
from typing import Any, NamedTuple

import orjson

from proxy.core.content import Content, Json, as_list, is_inline_content
from proxy.core.query import WHOLE, View

# JSON text cannot hold a raw NUL, so this marks a reference's place whatever the content says.
_MARK = b"\x00"
_MARK_FRAGMENT = orjson.Fragment(_MARK)
_OVERHEAD, _OVERHEAD_A_REFERENCE = 250, 200


class Template(NamedTuple):
    json: bytes
    references: tuple[tuple[str, int, int], ...]
    """Each id with the start and end of its JSON string, in document order."""


class Templates:
    """Keeps templates up to a byte budget, and starts again when that is spent."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._bytes = 0
        self._by_view: dict[View, _UnderView] = {}

    def under(self, view: View) -> dict[Content, Template]:
        """A mapping that makes the templates it lacks."""
        if self._bytes > self._max_bytes:
            self._by_view, self._bytes = {}, 0
        if view not in self._by_view:
            self._by_view[view] = _UnderView(view, self)
            self.charge(view.weight)
        return self._by_view[view]

    def charge(self, size: int) -> None:
        self._bytes += size


class _UnderView(dict[Content, Template]):
    def __init__(self, view: View, owner: Templates) -> None:
        self._view = view
        self._owner = owner

    def __missing__(self, content: Content) -> Template:
        template = self[content] = make_template(content, self._view)
        # The key keeps the content alive, so its size counts even if the template is small.
        self._owner.charge(
            len(content.json) + _OVERHEAD + _OVERHEAD_A_REFERENCE * len(template.references)
        )
        return template


def make_template(content: Content, view: View, omitted: Container[str] = ()) -> Template:
    """References to `omitted` ids are dropped."""
    document, ids = content.document(), list[str]()
    _mark(document, view, content.enums, omitted, ids)
    first, *others = orjson.dumps(document).split(_MARK)
    pieces, references, position = [first], [], len(first)
    for content_id, following in zip(ids, others, strict=True):
        quoted = orjson.dumps(content_id)
        references.append((content_id, position, position + len(quoted)))
        pieces += quoted, following
        position += len(quoted) + len(following)
    json = content.json if view == WHOLE and not omitted else b"".join(pieces)
    return Template(json, tuple(references))


def _mark(
    document: Json, view: View, enums: Container[str], omitted: Container[str], ids: list[str]
) -> None:
    def marked(element: Any) -> Any:
        if isinstance(element, str) and element:
            ids.append(element)
            return _MARK_FRAGMENT
        if is_inline_content(element):
            _mark(element, view, (), omitted, ids)
        return element

    kept = []
    for field in document["fields"]:
        if not (view.languages.keeps(field["language"]) and view.fields.keeps(field["name"])):
            continue
        if "|" in field["type"] and field["name"] not in enums and "value" in field:
            elements = [
                marked(element)
                for element in as_list(field["value"])
                if not (isinstance(element, str) and element in omitted)
            ]
            if isinstance(field["value"], list):
                field["value"] = elements
            elif elements:
                field["value"] = elements[0]
            else:
                continue
        kept.append(field)
    document["fields"] = kept
