"""What a `kind = "wordpress"` source takes."""

import re
from typing import Self

from pydantic import Field, model_validator

from proxy.config.settings import Names, Secret, SourceSettings
from proxy.core.ids import encode_id

EXTRA_TYPES = ("comment", "menu", "site")


class WordPressSettings(SourceSettings):
    path_endings = ("/wp-json", "/wp-json/wp/v2", "/wp-admin", "/index.php")
    default_poll = 30

    base_url: str = Field(min_length=1)
    """The site's address, with its folder if it has one."""
    token: Secret | None = Field(None)
    """`user:application password` of an editor. It is needed, and sent, only with `preview`."""
    timeout: float = Field(30, gt=0)
    """Seconds allowed for one call. WordPress renders every post of a page as it answers."""
    relations: dict[str, str] = Field({})
    """`"post.meta.key" = "target type"`, or `"post|page"`, for each custom field that holds ids."""
    extra_types: Names = Field(())
    """Any of `comment`, `menu` and `site`, to serve them too. Menus need our WordPress plugin."""
    multilingual: bool = Field(False)
    """With Polylang: each content is in its own language, and has `translations`."""

    @model_validator(mode="after")
    def _is_well_formed(self) -> Self:
        for path in self.relations:
            if not re.fullmatch(r"[^.]+(\.[^.]+)+", path):
                raise ValueError(f"relations: write '{path}' as \"type.meta.key\", in quotes")
            if "|" in (target := self.relations[path]) and "attachment" in target.split("|"):
                raise ValueError(f"relations: '{path}' can hold files or contents, but not both")
        if unknown := sorted(set(self.extra_types) - set(EXTRA_TYPES)):
            raise ValueError(f"extra_types: '{unknown[0]}' is not one of {', '.join(EXTRA_TYPES)}")
        if self.preview and self.token and ":" not in self.token.get_secret_value():
            raise ValueError('token: write it as "user:application password"')
        return self

    @property
    def needs_token(self) -> bool:
        return self.preview

    @property
    def possible_types(self) -> Names | None:
        # An extra type gains a `_` where the site has a post type of its name.
        extras = (each + ending for each in self.extra_types for ending in ("", "_"))
        return self.types and (*self.types, *extras)

    @property
    def api_path(self) -> str:
        """With `?rest_route=`, this works with any permalink setting, and `/wp-json` does not."""
        return "/index.php"

    @property
    def default_graphql_url(self) -> str:
        """WPGraphQL's."""
        return f"{self.origin}/graphql"

    def our_id(self, type_name: str, number: int | str) -> str:
        return encode_id(self.prefix, f"{type_name}:{number}")
