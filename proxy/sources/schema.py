"""What discovery learns about a source. It is cached as JSON and shared between processes."""

from dataclasses import dataclass, field
from typing import Any

from proxy.core.content import Json

ALL_TYPES = "*"
"""The one collection of a source whose vendor cannot list its types."""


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

    def collections(self) -> list[str]:
        if self.content_types is None:
            return [ALL_TYPES]
        return [model["name"] for model in self.content_types if model.get("type") != "enum"]
