"""The settings of a Content Island source."""

from typing import Self

from pydantic import model_validator

from proxy.config.settings import SourceSettings

_PREVIEW = "PREVIEW_"


class ContentIslandSettings(SourceSettings):
    default_base_url = "https://api.contentisland.net"
    announces_removals = False

    @model_validator(mode="after")
    def _keeps_drafts_private(self) -> Self:
        if self.token and self.token.get_secret_value().startswith(_PREVIEW) and not self.preview:
            raise ValueError("the token reads drafts; set preview = true, or use a plain token")
        return self

    @property
    def api_path(self) -> str:
        return "/api/1.0"

    @property
    def prefix(self) -> str:
        return self.id_prefix or ""

    def headers(self, token: str) -> dict[str, str]:
        """The token's prefix alone decides whether drafts are read."""
        token = (_PREVIEW if self.preview else "") + token.removeprefix(_PREVIEW)
        return {"Authorization": f"Bearer {token}"}
