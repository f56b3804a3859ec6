"""The keys of a Strapi source."""

import re
from urllib.parse import quote

from pydantic import Field, field_validator

from proxy.config.settings import Names, SourceSettings
from proxy.core.ids import encode_id


class StrapiSettings(SourceSettings):
    default_poll = 30

    base_url: str = Field(min_length=1)
    """Your Strapi's address."""
    api_prefix: str = "/api"
    """Strapi's `rest.prefix`, from its `config/api` file."""
    # About what a small server can answer while it still serves its editors.
    rate_limit: float = Field(20, gt=0)
    inverse_relations: Names = ()
    """Inverse (`mappedBy`) relations to serve, each as `"type.field"`. Others are left out."""
    media_base_url: str = ""
    """Where browsers reach Strapi's `/uploads`, if not at `base_url`."""

    @field_validator("api_prefix")
    @classmethod
    def _is_a_path(cls, prefix: str) -> str:
        segments = [each for each in prefix.strip().split("/") if each]
        if not all(re.fullmatch(r"[\w.~@+-]+", each) and each.strip(".") for each in segments):
            raise ValueError("must be a path with no host, such as /api or /v1")
        return "".join(f"/{each}" for each in segments)

    @field_validator("inverse_relations")
    @classmethod
    def _name_type_and_field(cls, paths: tuple[str, ...]) -> tuple[str, ...]:
        for path in paths:
            if path.count(".") != 1:
                raise ValueError(f'write \'{path}\' as "type.field", such as "category.children"')
        return paths

    @field_validator("media_base_url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        if url and not re.fullmatch(r"https?://[^\s/?#]+[^\s?#]*", url):
            raise ValueError("must be a scheme and a host, such as https://cms.example.com")
        return url.rstrip("/").removesuffix("/uploads")

    @property
    def api_path(self) -> str:
        return quote(self.api_prefix, safe="/@+")

    @property
    def default_graphql_url(self) -> str:
        return f"{self.origin}/graphql"

    @property
    def own_pages(self) -> tuple[str, ...]:
        return self.api_prefix, "/admin"

    def our_id(self, type_name: str, document_id: str) -> str:
        return encode_id(self.prefix, f"{type_name}:{document_id}")
