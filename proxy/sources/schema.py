"""What discovery learns about a source. It is cached as JSON and shared between processes."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from proxy.core.content import Json

ALL_TYPES = "*"
"""The one collection of a source whose vendor cannot list its types."""
UNDISCOVERED = "cms-proxy:undiscovered"
INCOMPLETE = "cms-proxy:incomplete"
INLINE_TYPES = "cms-proxy:inline types"
MAX_UNEXPLAINED = 1000


def belongs_in(collection: str, type_name: str) -> bool:
    return collection in (type_name, ALL_TYPES)


class SchemaOutdated(Exception):
    """The CMS gave something that the schema lacks. It is discovered again, and the call redone."""


class Learning(Container[str]):
    """Has every name, and notes each: a schema that was just discovered does not explain it."""

    def __init__(self, names: set[str]) -> None:
        self._names = names

    def __contains__(self, name: object) -> bool:
        if len(self._names) < MAX_UNEXPLAINED:
            self._names.add(str(name))
        return True


@dataclass(frozen=True)
class Schema:
    languages: list[str]
    """The vendor's codes, default first."""
    content_types: list[Json] | None
    """As `/project` shows them, less those that `types` rules out. None: the vendor cannot say."""
    project: Json = field(default_factory=dict)
    """The vendor's own `id` and `name` for the project, where it has them."""
    notes: dict[str, Any] = field(default_factory=dict)
    """Anything else that the adapter needs later, as plain JSON."""
    lists_every_field: bool = False
    """Whether a content has no fields but its type's, and ones named `{field}__*`."""
    unexplained: Container[str] = field(default=(), compare=False)
    """Unknown names for which it is no use discovering it again. Not stored."""

    @property
    def undiscovered(self) -> dict[str, str]:
        """Types that the CMS has, or may have, and did not describe, each with the reason.

        An adapter puts them in `notes[UNDISCOVERED]`, and leaves that key out if there are none.
        """
        return dict(self.notes.get(UNDISCOVERED, {}))

    @property
    def incomplete(self) -> str | None:
        """Why contents may lack something, if a call failed that discovery could do without.

        An adapter puts it in `notes[INCOMPLETE]`. An earlier schema is then preferred for a while.
        """
        return self.notes.get(INCOMPLETE)

    @property
    def inline_types(self) -> list[Json]:
        """From `notes[INLINE_TYPES]`: the models for fields whose type is `inline|<name>`."""
        return list(self.notes.get(INLINE_TYPES, ()))

    def stored(self) -> Json:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.compare}

    def report_unknown(self, name: str) -> None:
        """For an adapter that meets an unknown field or type. If this returns, it does its best."""
        if name not in self.unexplained:
            raise SchemaOutdated(name)

    def report_unknown_fields(self, type_name: str, names: Iterable[str]) -> None:
        """`report_unknown` for a content of a served type, and for each of its fields."""
        if self.content_types is None:
            return
        if type_name not in self._field_names:
            self.report_unknown(type_name)
        elif (known := self._field_names[type_name]) is not None:
            for name in set(names) - known:
                self.report_unknown(f"{type_name}.{name}")

    @cached_property
    def _field_names(self) -> dict[str, set[str] | None]:
        return {
            model["name"]: {each["name"] for each in model["fields"]} if "fields" in model else None
            for model in self.content_types or ()
        }

    def field_type(self, type_name: str, field_name: str) -> str | None:
        """None for a list, as for an unknown field."""
        for each in self.fields_of(type_name) or ():
            if each["name"] == field_name and not each.get("isArray"):
                return str(each["type"])
        return None

    def rules_out(self, type_name: str, field_name: str) -> bool:
        known = self.fields_of(type_name)
        if known is None or not self.lists_every_field:
            return False
        return not any(f"{field_name}__".startswith(f"{each['name']}__") for each in known)

    def fields_of(self, type_name: str) -> list[Json] | None:
        models = self.content_types or ()
        return next((model.get("fields") for model in models if model["name"] == type_name), None)

    @cached_property
    def collections(self) -> list[str]:
        if self.content_types is None:
            return [ALL_TYPES]
        return [model["name"] for model in self.content_types if model.get("type") != "enum"]

    def has_type(self, name: str) -> bool:
        return self.content_types is None or name in self.collections
