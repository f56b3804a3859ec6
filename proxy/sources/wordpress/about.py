"""What a site says of itself: in the index of its API, and through our plugin."""

from collections.abc import Awaitable
from typing import Any, NamedTuple

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.wordpress.api import Api

PLUGIN = "cms-proxy/v1"
ABOUT_ROUTE = f"/{PLUGIN}/about"
MENUS_ROUTE = f"/{PLUGIN}/menus"
POLYLANG = "pll/v1"
REFUSED = (401, 403, 404)

_INDEX_FIELDS = (
    "name,description,url,home,gmt_offset,timezone_string,namespaces,site_logo,site_icon,"
    "show_on_front,page_on_front,page_for_posts"
)


class About(NamedTuple):
    api_index: Json
    """Empty if the site does not show it."""
    plugin: Json
    """Empty without our plugin."""
    failure: str | None = None
    """Why one of the two is empty though the site may well have it."""

    @property
    def parts(self) -> list[str]:
        """Which of the plugin's files are installed."""
        return sorted(self.plugin.get("parts") or ())

    def has_namespace(self, prefix: str) -> bool:
        return any(str(each).startswith(prefix) for each in self.api_index.get("namespaces") or ())


async def read_index(api: Api) -> Json:
    return await _object_at(api, "/", [("_fields", _INDEX_FIELDS)])


async def read_plugin(api: Api) -> Json:
    return await _object_at(api, ABOUT_ROUTE, [])


async def read_about(api: Api) -> About:
    """Any plugin can break these two, and posts can be served without them."""
    failures: list[str] = []

    async def unless_broken(call: Awaitable[Json], what: str) -> Json:
        try:
            return await call
        except UpstreamError as error:
            if not error.may_be_one_type:
                raise
            failures.append(f"{error.reason} for {what}")
            return {}

    index = await unless_broken(read_index(api), "the index of its API")
    plugin: Json = {}
    # Security plugins may also empty the list of namespaces.
    if PLUGIN in (index.get("namespaces") or [PLUGIN]):
        plugin = await unless_broken(read_plugin(api), ABOUT_ROUTE)
    is_needed = api.settings.multilingual or {"menu", "site"} & set(api.settings.extra_types)
    if is_needed and not plugin and PLUGIN in (index.get("namespaces") or ()):
        failures.append(f"refuses {ABOUT_ROUTE}")
    return About(index, plugin, next(iter(failures), None))


async def polylang_languages(api: Api, about: About) -> list[Json]:
    """The default first, in our plugin's shape. Polylang itself lists them only from 3.7."""
    listed: Any = about.plugin.get("languages")
    if not listed and about.has_namespace(POLYLANG):
        reply = await api.get(f"/{POLYLANG}/languages", tolerate=REFUSED)
        listed = [
            each
            | {"front_page": each.get("page_on_front"), "posts_page": each.get("page_for_posts")}
            for each in (reply.json if reply.status == 200 else ())
        ]
    return sorted(listed or (), key=lambda each: not each.get("is_default"))


async def _object_at(api: Api, route: str, params: list[tuple[str, str]]) -> Json:
    reply = await api.get(route, params, tolerate=REFUSED)
    return reply.json if reply.status == 200 and isinstance(reply.json, dict) else {}
