"""A site described once, which any simulator can serve in its own vendor's shape."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

Kind = Literal["text", "slug", "html", "number", "boolean", "date", "image", "link", "links"]
"""A date is an aware datetime, an image a file name, a link a key, links a list of keys."""


@dataclass(frozen=True)
class FieldModel:
    kind: Kind
    target: str | None = None
    """The type that a link points at."""


@dataclass(frozen=True)
class Entry:
    type: str
    key: str
    """Unique in the site, and a valid id for any vendor: `[a-z][a-z0-9_]*`."""
    name: str
    values: dict[str, Any]
    """In the default language. A field that is missing here is empty."""
    translations: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By language, the values that differ."""
    updated: datetime = datetime(2026, 1, 1, tzinfo=UTC)
    draft: bool = False
    """Seen in preview only."""


@dataclass(frozen=True)
class Site:
    types: dict[str, dict[str, FieldModel]]
    entries: list[Entry]
    languages: tuple[str, ...] = ("en",)
