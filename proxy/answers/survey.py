"""What each field of each type can hold: what its schema says, and what its contents show.

Schemas leave out generated fields and inline types, and some vendors have none.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from proxy.core.content import Content, Json, as_list, is_inline_content


class Kind(NamedTuple):
    """One sort of value. `detail` is a relation's or inline content's type, or an enum's value."""

    name: Literal[
        "string", "number", "boolean", "null", "json", "media", "relation", "inline", "literal"
    ]
    detail: str = ""


NULL, JSON, MEDIA = Kind("null"), Kind("json"), Kind("media")
STRING, NUMBER, _BOOLEAN = Kind("string"), Kind("number"), Kind("boolean")
_BY_PYTHON_TYPE = {str: STRING, int: NUMBER, float: NUMBER, bool: _BOOLEAN, type(None): NULL}
_BY_FIELD_TYPE = {
    **dict.fromkeys(("short-text", "long-text", "date", "date-time", "color"), STRING),
    "number": NUMBER,
    "boolean": _BOOLEAN,
    "media": MEDIA,
}


@dataclass
class Holds:
    alone: set[Kind] = field(default_factory=set)
    listed: set[Kind] | None = None
    """None if the value is never a list."""

    def add(self, kinds: Iterable[Kind], *, is_list: bool) -> None:
        if is_list:
            self.listed = {*(self.listed or ()), *kinds}
        else:
            self.alone.update(kinds)


Shape = defaultdict[str, Holds]


class Survey:
    def __init__(self, languages: Iterable[str]) -> None:
        self.languages = dict.fromkeys(languages)
        self.shapes: dict[str, Shape] = {}
        """By type, inline ones too."""
        self.listed_types: set[str] = set()
        """Those that a query can return."""
        self.media: Shape = defaultdict(Holds)
        self._models: dict[str, Json] = {}
        self._inline_types: set[str] = set()

    def add_source(self, models: Sequence[Json], inline_models: Sequence[Json] = ()) -> None:
        """Its `contentTypes`, as `/project` has them. Add its contents before the next source."""
        self._models = {model[key]: model for key in ("id", "name") for model in models}
        self._inline_types = {model["name"] for model in inline_models}
        listed = [model for model in models if model.get("type") != "enum"]
        self.listed_types.update(model["name"] for model in listed)
        for model in (*listed, *inline_models):
            shape = self._shape(model["name"])
            for each in model.get("fields") or ():
                is_list = bool(each.get("isArray"))
                shape[each["name"]].add(self._declared(each["type"], is_list), is_list=is_list)

    def add_content(self, content: Content) -> None:
        self.listed_types.add(content.type)
        self._read(content.document(), content.enums)

    def _shape(self, type_name: str) -> Shape:
        return self.shapes.setdefault(type_name, defaultdict(Holds))

    def _declared(self, field_type: str, is_list: bool) -> list[Kind]:
        if "|" not in field_type:
            # `json` is also what a vendor with no schema calls a null, so only values tell.
            kinds = [_BY_FIELD_TYPE[field_type]] if field_type in _BY_FIELD_TYPE else []
            return kinds if is_list else [*kinds, NULL]
        if field_type.startswith("inline|"):
            name = field_type.removeprefix("inline|")
            return [Kind("inline", name)] if name in self._inline_types else []
        target = self._target(field_type)
        if target.get("type") == "enum":
            return [Kind("literal", str(each["value"])) for each in target.get("values") or ()]
        return [Kind("relation", target.get("name", ""))]

    def _target(self, field_type: str) -> Json:
        """Empty for a relation that may lead to any type."""
        first, _, second = field_type.partition("|")
        if first == "relation":
            return {} if second == "content" else self._models.get(second, {})
        return self._models.get(second) or self._models.get(first, {})

    def _read(self, document: Json, enums: Container[str] = ()) -> None:
        shape = self._shape(document["contentType"]["name"])
        for each in document["fields"]:
            self.languages.setdefault(each["language"])
            if "value" not in each:
                continue
            value, is_enum = each["value"], each["name"] in enums
            is_list = isinstance(value, list)
            kinds = [self._kind(element, each["type"], is_enum) for element in as_list(value)]
            if not is_enum:
                kinds += self._declared(each["type"], is_list)
            shape[each["name"]].add(kinds, is_list=is_list)

    def _kind(self, value: Any, field_type: str, is_enum: bool) -> Kind:
        if "|" in field_type and isinstance(value, str):
            if is_enum:
                return Kind("literal", value)
            return Kind("relation", self._target(field_type).get("name", ""))
        if "|" in field_type and is_inline_content(value):
            self._read(value)
            return Kind("inline", value["contentType"]["name"])
        if field_type == "media" and _is_media(value):
            for key, inner in value.items():
                self.media[key].alone.add(_BY_PYTHON_TYPE.get(type(inner), JSON))
            return MEDIA
        if field_type == "json" and value is not None:
            return JSON
        return _BY_PYTHON_TYPE.get(type(value), JSON)


def _is_media(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(value.get(k), str) for k in ("name", "url"))
