"""A Kontent.ai source's settings."""

from pydantic import Field

from proxy.config.settings import SourceSettings
from proxy.sources.upstream import path_segment


class KontentSettings(SourceSettings):
    environment_id: str = Field(min_length=1)
    """The environment's id."""
    rate_limit: float = Field(33, gt=0)
    webhook_lag: float = Field(2, ge=0)

    @property
    def needs_token(self) -> bool:
        return self.preview

    @property
    def origin(self) -> str:
        return self.base_url or f"https://{'preview-' if self.preview else ''}deliver.kontent.ai"

    @property
    def api_path(self) -> str:
        return f"/{path_segment(self.environment_id)}"

    @property
    def default_graphql_url(self) -> str:
        return f"https://{'preview-' if self.preview else ''}graphql.kontent.ai{self.api_path}"
