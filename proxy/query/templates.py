"""A content's bytes under one view, and where its references stand in them.

Answers are spliced from templates, so a content is parsed once for each view, not for each request.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import orjson

from proxy.core.content import Content, Json, as_list, is_inline_content
from proxy.core.pacing import Effort, pause_to_grow
from proxy.core.query import WHOLE, View
from proxy.query import flat

# JSON text cannot hold a raw NUL, so this marks a reference's place whatever the content says.
_MARK = b"\x00"
_MARK_FRAGMENT = orjson.Fragment(_MARK)
_OVERHEAD, _OVERHEAD_A_REFERENCE = 350, 210

Reference = tuple[str, int, int]
"""An id, with the start and end of its JSON string."""


class Template:
    """It repeats what a walk needs of its content, which is seldom in the processor's cache."""

    __slots__ = ("content", "growth", "json", "references", "size", "source", "targets", "type")

    def __init__(self, content: Content, json: bytes, references: Sequence[Reference] = ()) -> None:
        self.content, self.source, self.type = content, content.source, content.type
        self.json, self.size = json, len(json)
        self.references = tuple(references)
        self.targets = tuple([target for target, _, _ in references])
        self.growth = len(json) - len(orjson.dumps(content.id))
        """The bytes that an answer gains where this takes the place of its id."""

    def splice(self, embedded: Mapping[str, bytes]) -> bytes:
        """With these contents in place of their ids."""
        pieces: list[bytes] = []
        json, position = self.json, 0
        for target, start, end in self.references:
            if target in embedded:
                pieces.append(json[position:start])
                pieces.append(embedded[target])
                position = end
        pieces.append(json[position:])
        return b"".join(pieces)


class Templates:
    """Keeps templates up to a byte budget, and starts again when that is spent."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._bytes = 0
        self._by_view: dict[View, dict[Content, Template]] = {}

    async def of(
        self, contents: Iterable[Content], view: View, room: int, effort: Effort
    ) -> list[Template] | None:
        """None as soon as they take more than `room` bytes together."""
        kept, templates = self._by_view.get(view, {}), []
        for content in contents:
            if (template := kept.get(content)) is None:
                template = make_template(content, view)
                kept = self._keep(template, view)
                if effort.spend(content.size + _OVERHEAD):
                    await pause_to_grow()
            room -= template.size
            if room < 0:
                return None
            templates.append(template)
        return templates

    def clear(self) -> None:
        self._by_view, self._bytes = {}, 0

    def _keep(self, template: Template, view: View) -> dict[Content, Template]:
        if self._bytes > self._max_bytes:
            self.clear()
        if (kept := self._by_view.get(view)) is None:
            kept = self._by_view[view] = {}
            self._bytes += view.weight
        kept[template.content] = template
        # A template keeps a loose content's bytes alive, however small it is itself.
        size = template.content.size if template.content.pack is None else template.size
        self._bytes += size + _OVERHEAD + _OVERHEAD_A_REFERENCE * len(template.references)
        return kept


def make_template(content: Content, view: View, omitted: Container[str] = ()) -> Template:
    """References to `omitted` ids are dropped."""
    whole = content.json if view == WHOLE else b""
    if view == WHOLE and b"|" not in whole:
        # No field is a relation, so there is nothing to look for.
        return Template(content, whole)
    marker = _Marker(view, omitted)
    first, *others = orjson.dumps(marker.shown(content.document(), content.enums)).split(_MARK)
    pieces, references, position = [first], [], len(first)
    for content_id, following in zip(marker.ids, others, strict=True):
        quoted = orjson.dumps(content_id)
        references.append((content_id, position, position + len(quoted)))
        pieces += quoted, following
        position += len(quoted) + len(following)
    # Joined even when there is one piece, since orjson's buffer is larger than its text.
    json = whole if view == WHOLE and not omitted else b"".join([*pieces, b""])
    return Template(content, json, references)


class _Marker:
    """Gives a document the form that a view asks for, with a mark in place of each reference."""

    def __init__(self, view: View, omitted: Container[str]) -> None:
        self._view = view
        self._omitted = omitted
        self.ids: list[str] = []

    def shown(self, document: Json, enums: Container[str] = ()) -> Json:
        view = self._view
        if view.flat:
            return flat.own_values(document, view) | {
                key: field["value"]
                for key, field in flat.chosen_fields(document, view).items()
                if self._mark(field, enums)
            }
        document["fields"] = [
            field
            for field in document["fields"]
            if view.languages.keeps(field["language"])
            and view.fields.keeps(field["name"])
            and self._mark(field, enums)
        ]
        return document

    def _mark(self, field: Json, enums: Container[str]) -> bool:
        """False if the field's one reference is omitted, and the field with it."""
        if "|" not in field["type"] or field["name"] in enums or "value" not in field:
            return True
        elements = [
            self._marked(element)
            for element in as_list(field["value"])
            if not (isinstance(element, str) and element in self._omitted)
        ]
        if isinstance(field["value"], list):
            field["value"] = elements
        elif elements:
            field["value"] = elements[0]
        else:
            return False
        return True

    def _marked(self, element: Any) -> Any:
        if isinstance(element, str) and element:
            self.ids.append(element)
            return _MARK_FRAGMENT
        return self.shown(element) if is_inline_content(element) else element
