"""What `cms-proxy check` says about the parts of a site that need a setting, or our plugin."""

from collections.abc import AsyncIterator, Iterator

from proxy.sources.adapter import Finding
from proxy.sources.schema import Schema
from proxy.sources.wordpress import site_wide
from proxy.sources.wordpress.about import PLUGIN, POLYLANG, About, read_about
from proxy.sources.wordpress.addresses import path_of
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.outline import USER, outlines_in
from proxy.sources.wordpress.pages import MEDIA_ROUTE
from proxy.sources.wordpress.settings import EXTRA_TYPES, WordPressSettings

_INSTALL = "copy all of the cms-proxy plugin's files into wp-content/mu-plugins"


async def findings(api: Api, schema: Schema) -> AsyncIterator[Finding]:
    settings, about = api.settings, await read_about(api)
    is_plugin_unread = about.has_namespace(PLUGIN) and not about.plugin
    for each in (
        *_of_extra_types(settings, schema, about),
        *_of_languages(settings, schema, about),
        *_of_the_plugin(settings, schema, about),
    ):
        if not (is_plugin_unread and _INSTALL in each.fix):
            yield each
    if not schema.notes["has_files"]:
        problem = "closes its media library, so a cover is only a number"
        yield _warning(problem, f"let this host read {MEDIA_ROUTE}")
    if about.failure:
        problem = f"{about.failure}, so paths, dates and custom fields may be incomplete"
        yield Finding(problem, "let this host read that route; if it crashes, see PHP's error log")
    elif is_plugin_unread:
        problem = "has the cms-proxy plugin, but refuses its routes"
        yield _warning(problem, f"let this host read /{PLUGIN}")
    elif not about.api_index:
        problem = "does not show the index of its API, so its time zone and root are not known"
        yield _warning(problem, "let this host read /wp-json/")
    if await _has_plain_permalinks(api, schema):
        problem = "has plain permalinks, so its posts have no path"
        yield _warning(problem, "choose another structure in Settings > Permalinks")


def of_undiscovered(settings: WordPressSettings, name: str, why: str) -> Finding:
    key, extra = f"sources.{settings.name}", name.rstrip("_")
    problem, is_asked_for = f"does not serve '{name}': {why}", name in (settings.types or ())
    if extra in settings.extra_types:
        fix = _INSTALL if "plugin" in why else "let this host read that route"
        return Finding(problem, f"{fix}, or take '{extra}' out of {key}.extra_types")
    if name.startswith("nav_menu"):
        return Finding(problem, f"take it out of {key}.types, and add 'menu' to {key}.extra_types")
    if name == USER:
        return _warning(f"{problem}, so authors stay ids", "let this host read /wp/v2/users")
    fix = f"let this host read /wp/v2, or list the types to serve in {key}.types"
    return Finding(problem, fix, is_failure=is_asked_for)


def _of_extra_types(settings: WordPressSettings, schema: Schema, about: About) -> Iterator[Finding]:
    for name in settings.types or ():
        if name in EXTRA_TYPES and name not in settings.extra_types and not schema.has_type(name):
            problem = f"serves '{name}' only as an extra type"
            yield Finding(problem, f"add it to sources.{settings.name}.extra_types")
    kinds = site_wide.types_in(schema).values()
    if "site" in kinds and not about.plugin and "show_on_front" not in about.api_index:
        yield _warning("does not tell its front page and posts page before WordPress 6.8", _INSTALL)
    if "menu" in kinds and (count := about.plugin.get("unplaced_menus")):
        yield _warning(
            f"has menus that no page shows, which are left out ({count})",
            "give each a location in Appearance > Menus",
        )


def _of_languages(settings: WordPressSettings, schema: Schema, about: About) -> Iterator[Finding]:
    key = f"sources.{settings.name}.multilingual"
    tells_languages = any("lang" in each["values"] for each in outlines_in(schema).values())
    has_polylang = bool(about.plugin.get("languages")) or about.has_namespace(POLYLANG)
    if settings.multilingual and not tells_languages:
        yield Finding(
            "does not tell the language of any content, so each is served in every language",
            f"with the free Polylang, {_INSTALL}; with no Polylang, remove {key}",
        )
    elif settings.multilingual and not (has_polylang or settings.languages):
        problem = "does not list its languages"
        yield Finding(problem, f"list them in sources.{settings.name}.languages, or {_INSTALL}")
    elif has_polylang and not settings.multilingual:
        problem = f"has Polylang, but every content is served as '{schema.languages[0]}'"
        yield _warning(problem, f"set {key} = true")


def _of_the_plugin(settings: WordPressSettings, schema: Schema, about: About) -> Iterator[Finding]:
    if "acf" not in about.parts and any(e.get("acf") for e in outlines_in(schema).values()):
        yield _warning(
            "does not say which ACF fields are WYSIWYG, images or relations, "
            "so those have no paragraphs, or stay numbers",
            _INSTALL,
        )
    if settings.webhook_secret and about.plugin.get("sends_webhooks") is False:
        yield _warning(
            "has the cms-proxy plugin, but it has no address to send changes to",
            "define CMS_PROXY_WEBHOOK_URL and CMS_PROXY_WEBHOOK_SECRET in wp-config.php",
        )


async def _has_plain_permalinks(api: Api, schema: Schema) -> bool:
    posts = outlines_in(schema).get("post")
    if not (posts and "path_field" in posts):
        return False
    params = [("_fields", "link"), ("per_page", "1")]
    rows = (await api.anonymous().get(posts["route"], params, tolerate=range(300, 600))).json
    links = [row.get("link") for row in rows[:1]] if isinstance(rows, list) else []
    return any(link and not path_of(link, schema.notes["home"]) for link in links)


def _warning(problem: str, fix: str) -> Finding:
    return Finding(problem, fix, is_failure=False)
