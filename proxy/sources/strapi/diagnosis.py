"""What `cms-proxy check` says about a Strapi's token and routes, and the source's settings."""

import re
from collections.abc import Iterator
from contextlib import suppress

from proxy.core.errors import UpstreamError
from proxy.sources.adapter import UNEXPECTED_SHAPE, Finding
from proxy.sources.batching import gathered, together
from proxy.sources.schema import Schema
from proxy.sources.strapi import customisations, library
from proxy.sources.strapi.api import Api
from proxy.sources.strapi.links import linked_types
from proxy.sources.strapi.listing import NO_DOCUMENT_ID, NO_ROUTE
from proxy.sources.strapi.model import relations_of, types_of
from proxy.sources.strapi.rows import CANNOT_PAGE, Rows
from proxy.sources.strapi.settings import StrapiSettings

_WHERE = "in Strapi, under Settings > API Tokens,"


def advice_on(settings: StrapiSettings, error: UpstreamError) -> str | None:
    key = f"sources.{settings.name}"
    leave_out = f"or leave the type out with {key}.types"
    if NO_DOCUMENT_ID in error.reason:
        return (
            "take documentId out of privateAttributes, or out of the middleware or controller "
            f"that removes it, {leave_out}. Strapi 4 has none, and cannot be served"
        )
    if CANNOT_PAGE in error.reason:
        return f"have the type's middleware or controller pass ctx.query on, {leave_out}"
    match error.vendor_status:
        case 403 if named := re.search(r"type '(.+)'", error.reason):
            return f"{_allow_find(named[1])}, {leave_out}"
        case 403:
            return (
                f"{_WHERE} give the token the type Custom and these permissions: "
                "Content-type-builder getContentTypes and getComponents; I18n listLocales; "
                "find on each content type. A read-only token cannot read the schema"
            )
        case 404 if NO_ROUTE in error.reason:
            return f"give it a find route in its routes file, {leave_out}"
        case 400 | 404:
            return (
                f"check {key}.base_url, and that {key}.api_prefix is rest.prefix in Strapi's "
                f"config/api: {settings.origin}{settings.api_path} must be the API of a Strapi 5"
            )
        case 500:
            return "look in Strapi's log for the error, often in a controller or middleware"
    return None


async def findings(api: Api, schema: Schema) -> list[Finding]:
    linked = {target for name in schema.collections for target in linked_types(schema, name)}
    names = sorted({*schema.collections, *linked})
    # What fails here must not open the breaker for the calls that follow.
    trial = api.on_trial()
    errors = await together(_failure_of(Rows(trial, schema, name)) for name in names)
    failing = {name: error for name, error in zip(names, errors, strict=True) if error}
    refused = {name for name, error in failing.items() if error.vendor_status == 403}
    return [
        *(
            _unreadable_target(name, error)
            for name, error in failing.items()
            if not api.settings.serves(name)
        ),
        *await gathered(
            customisations.findings(trial, schema, name, refused) for name in schema.collections
        ),
        *_unknown_inverses(api.settings, schema),
        *await _unknown_languages(api),
        *await _unlisted_files(trial),
    ]


def undiscovered(name: str, why: str) -> Finding:
    fix = f"{_WHERE} allow getComponents on Content-type-builder"
    return Finding(f"cannot serve '{name}': {why}", fix)


def _allow_find(type_name: str) -> str:
    return f"{_WHERE} allow find on {type_name}"


async def _failure_of(rows: Rows) -> UpstreamError | None:
    try:
        await rows.page([], 1)
    except UpstreamError as error:
        return error.detached()
    return None


def _unreadable_target(name: str, error: UpstreamError) -> Finding:
    if error.vendor_status == 403:
        problem = f"may not read '{name}', so relations to it are missing"
        return Finding(problem, _allow_find(name), is_failure=False)
    problem = f"{error.reason}, so polling does not see relations to '{name}' come and go"
    return Finding(problem, f"have Strapi list '{name}', or set up the webhook", is_failure=False)


def _unknown_inverses(settings: StrapiSettings, schema: Schema) -> Iterator[Finding]:
    known = {f"{n}.{field}" for n, each in types_of(schema).items() for field in relations_of(each)}
    for path in settings.inverse_relations:
        if path not in known:
            fix = f"correct sources.{settings.name}.inverse_relations; use the type's singular name"
            yield Finding(f"has no public relation '{path}'", fix)


async def _unknown_languages(api: Api) -> list[Finding]:
    """Strapi answers an unknown locale with an empty list."""
    if not api.settings.languages:
        return []
    try:
        locales = await api.locales()
    except UpstreamError:
        return []  # with `languages` set, the token need not be allowed to list them
    fix = f"set sources.{api.settings.name}.languages to some of {', '.join(locales)}"
    unknown = [code for code in api.settings.languages if code not in locales]
    return [Finding(f"has no locale '{code}'", fix) for code in unknown]


async def _unlisted_files(api: Api) -> list[Finding]:
    if not api.settings.poll_seconds:
        return []
    fix = f"{_WHERE} allow find and findPage on Upload"
    try:
        await library.files(api, [("fields", "updatedAt"), ("limit", 1)])
    except UpstreamError as error:
        problem = f"{error.reason} for the list of files"
        if error.vendor_status == 403:
            problem = "may not list files"
        elif error.vendor_status == 400:
            problem, fix = "hides updatedAt of files", "take it out of privateAttributes"
        else:
            fix = "look in Strapi's log for why /upload/files fails, or set up the webhook"
        return [Finding(f"{problem}, so polling does not see edits of media", fix, False)]
    with suppress(UpstreamError, *UNEXPECTED_SHAPE):
        if (await library.count_and_last_edit(api))[0] is not None:
            return []
    problem = "gives no count at /upload/files/page, so polling does not see deleted files"
    return [Finding(problem, f"{fix}; if they are allowed, upgrade Strapi", is_failure=False)]
