"""The settings of a Contento source."""

from pydantic import Field

from proxy.config.settings import HeaderText, SourceSettings


class ContentoSettings(SourceSettings):
    default_base_url = "https://app.contento.io"
    announces_removals = False

    site_id: HeaderText
    """The site's id."""
    webhook_lag: float = Field(30, ge=0)
    translate_links: bool = True
    """Point a translation's links at translations. It costs a call for each target."""

    @property
    def api_path(self) -> str:
        return "/api/v1"

    def headers(self, token: str) -> dict[str, str]:
        """The key, the site, and whether to read drafts."""
        headers = {"Authorization": f"Bearer {token}", "X-CONTENTO-SITE": self.site_id}
        return headers | {"X-CONTENTO-PREVIEW": "true"} if self.preview else headers
