"""The settings of a Core source."""

from typing import Self

from pydantic import Field, model_validator

from proxy.config.settings import Names, SourceSettings


class CoreSettings(SourceSettings):
    announces_removals = False
    native_keeps_to_types = True

    base_url: str = Field(min_length=1)
    """Your Core host."""
    types: Names = Field(min_length=1)
    """The types to serve; Core cannot list them."""
    relations: dict[str, str] = Field({})
    """`"type.field" = "target type"` for each field that holds ids."""
    detail: Names = ()
    """Types to serve as full records, at one call a record, and not as list rows."""

    @model_validator(mode="after")
    def _names_known_types(self) -> Self:
        for path in self.relations:
            if "." not in path:
                raise ValueError(f"relations: write '{path}' as \"type.field\", in quotes")
        named = {
            "detail": self.detail,
            "relations": [*self.relations.values(), *(p.partition(".")[0] for p in self.relations)],
        }
        for key, names in named.items():
            for name in names:
                if name not in self.types:
                    raise ValueError(f"{key} names the type '{name}'; add it to types")
        return self

    @property
    def api_path(self) -> str:
        return "/api/v1"
