"""The keys of a Contentful source."""

from typing import Self

from pydantic import Field, model_validator

from proxy.config.settings import Names, SourceSettings
from proxy.sources.upstream import path_segment

PREVIEW_RATE_LIMIT = 14


class ContentfulSettings(SourceSettings):
    rate_limit_header = "X-Contentful-RateLimit-Reset"

    space_id: str = Field(min_length=1)
    """The space's id."""
    environment: str = Field("master", min_length=1)
    """The environment's id, or an alias."""
    webhook_environments: Names | None = None
    """Other environments whose webhooks count, such as the one that an alias points to."""
    rate_limit: float = Field(55, gt=0)
    """Calls a second, over all processes. With `preview`, the default is 14."""
    webhook_lag: float = Field(2, ge=0)

    @model_validator(mode="after")
    def _slow_down_for_preview(self) -> Self:
        if self.preview and "rate_limit" not in self.model_fields_set:
            object.__setattr__(self, "rate_limit", PREVIEW_RATE_LIMIT)  # the model is frozen
        return self

    @property
    def origin(self) -> str:
        return self.base_url or f"https://{'preview' if self.preview else 'cdn'}.contentful.com"

    @property
    def api_path(self) -> str:
        space, environment = path_segment(self.space_id), path_segment(self.environment)
        return f"/spaces/{space}/environments/{environment}"

    @property
    def default_graphql_url(self) -> str:
        region = "eu." if ".eu.contentful.com" in self.origin else ""
        return f"https://graphql.{region}contentful.com/content/v1{self.api_path}"
