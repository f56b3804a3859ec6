"""The settings of a Flotiq source."""

from pydantic import Field

from proxy.config.settings import SourceSettings

PUBLIC = {"x-visibility": "public"}


class FlotiqSettings(SourceSettings):
    default_base_url = "https://api.flotiq.com"
    default_ttl = 3600

    webhook_lag: float = Field(2, ge=0)
    public_only: bool = True
    """Send `x-visibility: public`, which hides what a custom workflow has not published."""

    @property
    def api_path(self) -> str:
        return "/api/v1"

    def headers(self, token: str) -> dict[str, str]:
        """The key, and what chooses between drafts and public versions."""
        headers = {"X-AUTH-TOKEN": token}
        if self.preview:
            return headers | {"X-MODE": "preview"}
        return headers | PUBLIC if self.public_only else headers
