"""What `cms-proxy check` says about a type that the site's own code or settings have altered."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.adapter import UNEXPECTED_SHAPE, Finding
from proxy.sources.http_caches import sign_of_a_cache
from proxy.sources.schema import Schema
from proxy.sources.strapi.api import Api
from proxy.sources.strapi.documents import DocumentReader, by_document
from proxy.sources.strapi.listing import WHOLE_ROWS, RowPage
from proxy.sources.strapi.marks import has_usable_times
from proxy.sources.strapi.rereading import MAX_CONTENTS
from proxy.sources.strapi.rows import Rows
from proxy.sources.strapi.values import has_records

_EXEMPT = "have the middleware or controller that does it leave the proxy's API token alone"
_UNHIDE = (
    "take them out of privateAttributes (in config/api or the type's schema.json), "
    "or out of the middleware or controller that removes them"
)
_POLLING_LOSES = (
    "so polling cannot ask what has changed: each poll reads the whole type, and with over "
    f"{MAX_CONTENTS} entries an edit can take until ttl to show"
)


async def findings(api: Api, schema: Schema, name: str, unreadable: set[str]) -> list[Finding]:
    """`unreadable` are the types that relations cannot reach, which is reported elsewhere."""
    whole, bare = Rows(api, schema, name, whole=True), Rows(api, schema, name)
    trials = [_first_page(whole, schema, unreadable), _same_call_twice(bare)]
    if not whole.type["is_single"]:
        trials += [_forced_sort(bare), _replaced_filters(bare), _forced_locale(api, schema, bare)]
    found = []
    for trial in trials:
        # `check` itself reads each type that is served, and reports what fails.
        with suppress(UpstreamError):
            found += await trial
    return [Finding(problem, fix, is_failure=False) for problem, fix in found]


async def _first_page(rows: Rows, schema: Schema, unreadable: set[str]) -> list[tuple[str, str]]:
    page = await rows.page([], count=True)
    found = [*_hidden(rows, page.rows), *_altered_fields(rows, schema, page.rows, unreadable)]
    has_draft = any(row.get("publishedAt", "hidden") is None for row in page.rows)
    if has_draft and rows.type["has_drafts"] and not rows.settings.preview:
        found.append((f"gives drafts of '{rows.name}' unasked, and they are served", _EXEMPT))
    return found + ([] if rows.type["is_single"] else list(_paging(rows, page)))


async def _same_call_twice(bare: Rows) -> list[tuple[str, str]]:
    """The second is the one that a cache answers."""
    await bare.page([], 1)
    page = await bare.page([], 1)
    return [*_forced_populate(bare, page.rows), *_cache(bare.headers)]


def _hidden(rows: Rows, found: list[Json]) -> Iterator[tuple[str, str]]:
    names = ["id", "updatedAt", "publishedAt", *["locale"] * rows.type["is_localized"]]
    names = names[rows.type["is_single"] :]
    if hidden := [name for name in names if any(name not in row for row in found)]:
        yield (
            f"hides {', '.join(hidden)} of '{rows.name}', {_POLLING_LOSES}"
            + ("; lastUpdate is null" if "updatedAt" in hidden else ""),
            f"{_UNHIDE}; or set up the webhook",
        )
    elif not all(map(has_usable_times, found)):
        yield f"rewrites updatedAt or publishedAt of '{rows.name}', {_POLLING_LOSES}", _EXEMPT


def _altered_fields(
    rows: Rows, schema: Schema, found: list[Json], unreadable: set[str]
) -> Iterator[tuple[str, str]]:
    reader = DocumentReader(rows.settings, schema)
    for document in by_document(found).values():
        with suppress(*UNEXPECTED_SHAPE):
            reader.content(rows.name, document)
    lacking = {
        name: attribute
        for name, attribute in reader.lacking.items()
        if not (attribute["type"] == "relation" and unreadable.intersection(attribute["targets"]))
    }
    start = f"has fields in the schema of '{rows.name}' that its entries lack:"
    if names := [name for name, each in lacking.items() if has_records(each)]:
        yield (
            f"{start} {_listed(names)}",
            "if a middleware or controller replaces populate, have it keep the one that the "
            "request has; if they are in privateAttributes, they cannot be served",
        )
    if names := [name for name, each in lacking.items() if not has_records(each)]:
        yield f"{start} {_listed(names)}", f"to have them served, {_UNHIDE}"
    if reader.misshapen:
        yield (
            f"gives {_listed(reader.misshapen)} of '{rows.name}' in another shape than the "
            "schema says, so they are served as they come",
            _EXEMPT,
        )


def _paging(rows: Rows, page: RowPage) -> Iterator[tuple[str, str]]:
    if page.total is None:
        yield (
            f"leaves the count (meta.pagination) out of lists of '{rows.name}', {_POLLING_LOSES}",
            "have the controller or middleware return { data, meta } as Strapi's own find does",
        )
    elif len(page.rows) < min(page.total, rows.granted_size or 0):
        yield f"counts entries of '{rows.name}' that it then removes from the list", _EXEMPT
    if rows.max_size < WHOLE_ROWS:
        yield (
            f"fails on a page of {WHOLE_ROWS} entries of '{rows.name}', so smaller ones are read",
            "look in Strapi's log for the error; give it more memory, or raise timeout",
        )
    elif rows.granted_size and rows.granted_size < WHOLE_ROWS:
        yield (
            f"gives only {rows.granted_size} entries of '{rows.name}' a page, which costs calls",
            f"set rest.maxLimit in config/api to {WHOLE_ROWS}, or if the size is forced, {_EXEMPT}",
        )


async def _forced_sort(rows: Rows) -> list[tuple[str, str]]:
    up, down = [
        list(by_document((await rows.page([("sort", f"documentId:{way}")], WHOLE_ROWS)).rows))
        for way in ("asc", "desc")
    ]
    if len(up) < 2 or up[:1] != down[:1]:
        return []
    problem = f"forces its own sort order on lists of '{rows.name}'"
    return [(f"{problem}, so reading and polling them takes more calls", _EXEMPT)]


async def _replaced_filters(rows: Rows) -> list[tuple[str, str]]:
    if not (await rows.page([("filters[documentId][$eq]", "cms-proxy-no-such-entry")], 1)).rows:
        return []
    problem = f"replaces the filters on lists of '{rows.name}', {_POLLING_LOSES}"
    fix = f"add to ctx.query.filters in place of replacing them, or {_EXEMPT}"
    return [(f"{problem}; fetching one entry reads the whole type too", fix)]


async def _forced_locale(api: Api, schema: Schema, rows: Rows) -> list[tuple[str, str]]:
    if not rows.type["is_localized"] or len(schema.languages) == 1:
        return []
    lists = [rows, *(Rows(api, schema, rows.name, locale=code) for code in schema.languages)]
    in_all, *in_each = [(await each.page([], 1, count=True)).total or 0 for each in lists]
    if in_all >= sum(in_each):
        return []
    return [(f"forces a locale on lists of '{rows.name}', so the others are missing", _EXEMPT)]


def _forced_populate(bare: Rows, found: list[Json]) -> Iterator[tuple[str, str]]:
    """The blocks that its own populate leaves out of a zone leave no other trace."""
    names = [name for name, each in bare.type["attributes"].items() if has_records(each)]
    if not bare.reads_whole and any(name in row for row in found for name in names):
        yield (
            f"sets its own populate for '{bare.name}'; if that replaces the proxy's, the "
            "relations, media and dynamic zone blocks that it does not name are missing",
            "have the middleware or controller keep the populate that the request has",
        )


def _cache(headers: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    if sign := sign_of_a_cache(headers):
        yield (
            f"answers from a response cache ({sign}), so edits "
            "stay unseen until that cache drops them, also with a webhook",
            "have the cache plugin or CDN pass on requests that have an Authorization header",
        )


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names))
