"""What `cms-proxy check` says about a WordPress source."""

from collections.abc import AsyncIterator

from proxy.core.errors import UpstreamError
from proxy.sources.adapter import Finding
from proxy.sources.schema import Schema
from proxy.sources.wordpress.api import UNPROTECTED, Api
from proxy.sources.wordpress.discovery import USERS_ROUTE, is_internal, outlines_in
from proxy.sources.wordpress.links import ATTACHMENT
from proxy.sources.wordpress.outline import USER, rules_along
from proxy.sources.wordpress.settings import WordPressSettings


def advice_on(error: UpstreamError, settings: WordPressSettings) -> str | None:
    key, status = f"sources.{settings.name}", error.vendor_status or 0
    if settings.preview and status in (400, 401):
        return (
            f"set {key}.token to an editor's user name, a colon and an application password; "
            "WordPress accepts one only over HTTPS, and the web server must pass Authorization on"
        )
    if status in (401, 403):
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
    if settings.preview and not await _sees_all_drafts(api):
        yield Finding(
            "the token's user cannot read other people's drafts",
            f"set {key}.token to an editor's application password",
        )
    if settings.token and not settings.preview:
        problem = "the token is not used, as published content is read anonymously"
        yield Finding(problem, f"remove {key}.token", is_failure=False)
    left_out = [slug for _, slug in schema.notes["left_out"] if settings.serves(slug)]
    if USER in left_out:
        problem = "the site does not list its users, so authors stay ids"
        yield Finding(problem, f"let this host read {USERS_ROUTE}", is_failure=False)
    for name, reason in schema.undiscovered.items():
        if name != USER:
            fix = f"let this host read /wp/v2, or list the types to serve in {key}.types"
            yield Finding(f"'{name}' is not served: {reason}", fix, is_failure=bool(settings.types))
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
    for path, target in settings.relations.items():
        if finding := await _check_relation(api, settings, schema, path, target):
            yield finding


async def _sees_all_drafts(api: Api) -> bool:
    params = [("context", "edit"), ("_fields", "capabilities")]
    user = (await api.get(f"{USERS_ROUTE}/me", params)).json
    return bool(user["capabilities"].get("edit_others_posts"))


async def _search_hides_all(api: Api, route: str) -> bool:
    return bool(await api.total(route, [])) and not await api.total(route, [UNPROTECTED])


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
