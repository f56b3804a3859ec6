"""What `cms-proxy check` says about a WordPress source."""

from collections.abc import AsyncIterator
from contextlib import suppress

from proxy.core.errors import PartFailure, UpstreamError
from proxy.sources.adapter import Finding
from proxy.sources.schema import Schema
from proxy.sources.wordpress.alone import yoast_findings
from proxy.sources.wordpress.api import NO_FIRST_PAGE, SKIPS_ROWS, UNPROTECTED, Api
from proxy.sources.wordpress.discovery import is_internal
from proxy.sources.wordpress.links import ATTACHMENT
from proxy.sources.wordpress.list_findings import SPARE_THE_API, list_findings
from proxy.sources.wordpress.login import advice_on_login, sees_all_drafts
from proxy.sources.wordpress.outline import USER, outlines_in, rules_along
from proxy.sources.wordpress.page_cache import page_cache_finding
from proxy.sources.wordpress.settings import WordPressSettings


def advice_on(error: UpstreamError, settings: WordPressSettings) -> str | None:
    key, status = f"sources.{settings.name}", error.vendor_status or 0
    if NO_FIRST_PAGE in error.reason:
        return f"a plugin or the theme sets posts_per_page to -1; {SPARE_THE_API}"
    if SKIPS_ROWS in error.reason:
        return f"a plugin or the theme sets an offset in a hook like pre_get_posts; {SPARE_THE_API}"
    if isinstance(error, PartFailure):
        return "a shortcode or a plugin ends the request as rows are rendered; see PHP's error log"
    if settings.preview and status in (400, 401):
        return advice_on_login(error, key)
    if status in (401, 403) or (status == 404 and " at /" in error.reason):
        return "a security plugin or firewall closes the REST API; let this host read /wp/v2"
    if status // 100 == 3:
        return f"set {key}.base_url to the Site Address in Settings > General, exactly"
    if status == 404 or "not JSON" in error.reason:
        return (
            f"check {key}.base_url: {settings.origin}{settings.api_path}?rest_route=/wp/v2/types "
            "must give JSON, with no PHP warning before it"
        )
    return None


async def findings(api: Api, settings: WordPressSettings, schema: Schema) -> AsyncIterator[Finding]:
    key = f"sources.{settings.name}"
    if settings.preview and not await sees_all_drafts(api):
        yield Finding(
            "the token's user cannot read other people's drafts",
            f"set {key}.token to an editor's application password",
        )
    if settings.token and not settings.preview:
        problem = "the token is not used, as published content is read anonymously"
        yield Finding(problem, f"remove {key}.token", is_failure=False)
    left_out = [slug for _, slug in schema.notes["left_out"] if settings.serves(slug)]
    known = {USER, *schema.undiscovered}
    if hidden := [slug for slug in left_out if not (is_internal(slug) or slug in known)]:
        problem = f"types that are not public are left out: {', '.join(hidden)}"
        yield Finding(problem, f"to serve them, list all types in {key}.types", is_failure=False)
    for name, outline in outlines_in(schema).items():
        if UNPROTECTED in api.scope(outline) and await _search_hides_all(api, outline["route"]):
            yield Finding(
                f"'{name}' has posts, but WordPress's search finds none without a password",
                "add 'editor' or 'excerpt' to what the type supports",
            )
    async for each in list_findings(api, outlines_in(schema)):
        yield each
    async for each in yoast_findings(api, schema):
        yield each
    if cache := await page_cache_finding(api, outlines_in(schema)):
        yield cache
    for path, target in settings.relations.items():
        if finding := await _check_relation(api, settings, schema, path, target):
            yield finding


async def _search_hides_all(api: Api, route: str) -> bool:
    with suppress(UpstreamError):
        return bool(await api.total(route, [])) and not await api.total(route, [UNPROTECTED])
    return False


async def _check_relation(
    api: Api, settings: WordPressSettings, schema: Schema, path: str, target: str
) -> Finding | None:
    outlines, key = outlines_in(schema), f"sources.{settings.name}.relations"
    owner, *steps = path.split(".")
    known = {*outlines, *(slug for _, slug in schema.notes["left_out"])}
    if unknown := sorted(({owner} - known) | (set(target.split("|")) - known - {ATTACHMENT})):
        return Finding(f"the site has no type {', '.join(unknown)}", f"correct {key}")
    if owner not in outlines:
        return None
    described = await api.describe(outlines[owner]["route"], "schema")
    if len(rules_along(described["properties"], steps[:2])) < len(steps[:2]):
        fix = f"turn on show_in_rest for that field, or correct {key}"
        return Finding(f"the REST API does not show {path}", fix)
    return None
