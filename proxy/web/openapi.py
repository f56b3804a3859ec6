"""The OpenAPI description of the routes."""

from functools import cache

from proxy.core.content import Json
from proxy.core.query import MAX_DEPTH, MAX_RELATIONS, MAX_SEARCH_WORDS
from proxy.query.parsing import (
    FILTER_PATHS,
    MAX_ALTERNATIVES,
    MAX_FACET_VALUES,
    MAX_FACETS,
    MAX_SEARCHED_PATHS,
    OPERATORS,
    USUAL_FACET_VALUES,
)
from proxy.query.snippets import SNIPPET_LENGTH
from proxy.web.admin import Order, PurgeOrder, SubjectOrder, WarmOrder

_TEXT = {"type": "string"}
_TEXT_OR_NULL = {"type": ["string", "null"]}
_FLAG = {"type": "boolean"}
_COUNT = {"type": "integer", "minimum": 0}
_OBJECT = {"type": "object"}


def _ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _list_of(item: Json) -> Json:
    return {"type": "array", "items": item}


def _record(*required: str, **properties: Json) -> Json:
    return {"type": "object", "required": list(required or properties), "properties": properties}


_SCHEMAS = {
    "Field": _record(
        "name",
        "type",
        "language",
        id=_TEXT,
        name=_TEXT,
        value={},
        type=_TEXT,
        isArray=_FLAG,
        language=_TEXT,
    ),
    "Content": _record(
        *("id", "contentType", "fields"),
        id=_TEXT,
        name=_TEXT,
        contentType=_record(id=_TEXT, name=_TEXT),
        lastUpdate=_TEXT_OR_NULL,
        fields=_list_of(_ref("Field")),
        snippet=_ref("Snippet"),
    ),
    "FlatContent": _record(
        *("_id", "_type", "_name", "_lastUpdate", "_language"),
        _id=_TEXT,
        _type=_TEXT,
        _name=_TEXT_OR_NULL,
        _lastUpdate=_TEXT_OR_NULL,
        _language=_TEXT_OR_NULL,
        _snippet=_ref("Snippet"),
    )
    | {"description": "With `format=flat`. Each field is a further key."},
    "Snippet": _record(
        field=_TEXT,
        text=_TEXT | {"maxLength": SNIPPET_LENGTH, "description": "Plain text, not HTML."},
        matches=_list_of(_list_of(_COUNT) | {"minItems": 2, "maxItems": 2})
        | {"description": "The start and end of each match, in UTF-16 units."},
    ),
    "FacetValue": _record(
        *("value", "count"),
        value={"type": ["string", "number", "boolean"]},
        count=_COUNT,
        name=_TEXT | {"description": "For a relation, that of its target if there is one."},
    ),
    "Facets": _OBJECT | {"additionalProperties": _list_of(_ref("FacetValue"))},
    "Export": _record(
        meta=_record(
            schemaVersion={"const": 1},
            exportedAt=_TEXT,
            projectId=_TEXT,
            view={"enum": ["published", "preview"]},
        ),
        project=_ref("Project"),
        contents=_list_of(_ref("Content")),
    ),
    "Project": _record(
        id=_TEXT, name=_TEXT, languages=_list_of(_TEXT), contentTypes=_list_of(_OBJECT)
    ),
    "Error": _record(
        error=_record(
            "code",
            "message",
            "requestId",
            code=_TEXT,
            message=_TEXT,
            requestId=_TEXT,
            details=_OBJECT,
        )
    ),
}

_FILTER = f"A filter. Also with an operator in brackets: {', '.join(OPERATORS)}."
_QUERY: dict[str, tuple[Json, str]] = {
    **dict.fromkeys((*FILTER_PATHS, "fields.slug"), (_TEXT, _FILTER)),
    "id[in]": (_TEXT, "Ids, separated by commas."),
    "fields.title[contains]": (_TEXT, "Any field can be filtered, as `fields.<name>`."),
    "fields.title[icontains]": (_TEXT, "`contains`, without regard to case or accents."),
    "fields.author.name": (
        _TEXT,
        "A path into JSON, media or inline contents, or through at most "
        f"{MAX_RELATIONS} relations to their targets' fields.",
    ),
    **dict.fromkeys(
        ("or[0][fields.slug]", "or[1][fields.price][gt]"),
        (
            _TEXT,
            f"Filters with one number are ANDed, and up to {MAX_ALTERNATIVES} numbers ORed.",
        ),
    ),
    "search": (
        _TEXT,
        f"Up to {MAX_SEARCH_WORDS} words that a content must hold. The last may be a prefix.",
    ),
    "searchIn": (
        _TEXT | {"examples": ["title,body"]},
        f"Up to {MAX_SEARCHED_PATHS} fields or paths, which are then all that `search` reads.",
    ),
    "highlight": (
        _FLAG,
        "With `search`, adds `snippet` to each returned item; `_snippet` if flat.",
    ),
    "language": (_TEXT, "Keeps only fields in this language. Also with `[in]`, `[ne]`, `[nin]`."),
    "take": (_COUNT, "Most contents to return. Absent: every match."),
    "skip": (_COUNT, "Matches to pass over."),
    "sort": (_TEXT | {"examples": ["fields.title:asc,lastUpdate:desc"]}, "Keys and directions."),
    "includeRelatedContent": (
        _TEXT | {"enum": ["false", "true", *map(str, range(MAX_DEPTH + 1)), "all"]},
        "Levels of related content to embed.",
    ),
    "format": (
        _TEXT | {"enum": ["flat"]},
        "One key for each field, from the first language that has it.",
    ),
    "select": (_TEXT, "Fields to keep, at every depth."),
    "exclude": (_TEXT, "Fields to leave out, at every depth."),
    "includeTotalCount": (_FLAG, "Adds `X-Total-Count` and `Link`."),
    "allowPartialSources": (_FLAG, "Answer without sources that fail, naming them in a header."),
}
_ONLY_FOR_PAGES = (
    "skip",
    "sort",
    "includeRelatedContent",
    "format",
    "select",
    "exclude",
    "highlight",
)
_FACETS_QUERY: dict[str, tuple[Json, str]] = {
    **{name: each for name, each in _QUERY.items() if name not in _ONLY_FOR_PAGES},
    "facets": (
        _TEXT | {"examples": ["contentType,lastUpdate:month"]},
        f"Up to {MAX_FACETS} of `contentType`, `source`, `lastUpdate` and `fields.<path>`. "
        "A date takes `:year`, `:month` or `:day`.",
    ),
    "take": (
        _COUNT | {"maximum": MAX_FACET_VALUES, "default": USUAL_FACET_VALUES},
        "Most values of each facet.",
    ),
    "includeTotalCount": (_FLAG, "Adds `X-Total-Count`, the number of matches."),
}
_CONTENT_HEADERS = {
    "X-Related-Content-Resolved-Depth": {"schema": _COUNT, "required": True},
    "X-Related-Content-Partial": {"schema": _TEXT | {"enum": ["true"]}},
    "X-Total-Count": {"schema": _COUNT},
    "X-Request-Id": {"schema": _TEXT, "required": True},
    "X-Query-Warning": {"schema": _TEXT},
    **{name: {"schema": _TEXT} for name in ("ETag", "Link", "Cache-Status", "X-Sources-Failed")},
    "Cache-Tag": {"schema": _TEXT, "description": "Only with `server.cache_tags`, which names it."},
}
_EITHER_FORM = {"anyOf": [_ref("Content"), _ref("FlatContent")]}
_READS = {
    "/contents": ("List contents", _list_of(_EITHER_FORM)),
    "/content": ("The first match", _EITHER_FORM),
    "/contents/{contentId}": ("One content", _EITHER_FORM),
    "/contents/size": ("The number of matches", _COUNT),
    "/contents/facets": ("How many of the matches have each value", _ref("Facets")),
    "/project": ("Languages and content types", _ref("Project")),
    "/project/types.ts": ("TypeScript types for the flat form", _TEXT),
    "/project/export": ("The project and all of its contents, streamed", _ref("Export")),
}
_ERRORS = {
    400: "A bad parameter or body",
    401: "A missing or wrong token or secret",
    403: "The token may not do this",
    404: "No such content, source or route",
    429: "The token is over its rate limit; see `Retry-After`",
    502: "A source failed",
    503: "Busy, or Redis is unavailable; see `Retry-After`",
    504: "A source timed out",
}


@cache
def openapi() -> Json:
    paths = {
        prefix + "/api/1.0" + path: {"get": _read(prefix + path, summary, schema)}
        for prefix in ("", "/sources/{sourceName}")
        for path, (summary, schema) in _READS.items()
    }
    webhook = _operation("Take a CMS's webhook", _OBJECT, (400, 401, 404, 503), None, status=202)
    webhook["parameters"] = [
        _parameter("sourceName", "path", _TEXT),
        _parameter("secret", "query", _TEXT),
        _parameter("X-Webhook-Secret", "header", _TEXT),
    ]
    webhook["requestBody"] = {"content": {"application/json": {"schema": {}}}}
    paths |= {
        "/webhooks/{sourceName}": {"post": webhook},
        "/admin/warm": {"post": _order("Load the cache", WarmOrder)},
        "/admin/purge": {"post": _order("Outdate cached contents", PurgeOrder)},
        "/admin/status": {"get": _look("Each source's state")},
        "/admin/calls": {
            "get": _look(
                "Calls to the CMSs over time, by cause", _parameter("source", "query", _TEXT)
            )
        },
        "/admin/types": {"get": _look("Each source's types, with their counts")},
        "/admin/fields": {
            "get": _look(
                "A type's fields, with sample values",
                *(
                    _parameter(name, "query", _TEXT) | {"required": True}
                    for name in ("source", "contentType")
                ),
            )
        },
        "/admin/explain": {"post": _order("How current an id or a URL is", SubjectOrder)},
        "/admin/refetch": {"post": _order("Fetch an id or a URL again", SubjectOrder)},
        "/admin/static/{fileName}": {
            "get": _operation("A file of the console", _TEXT, (404,), None, media="text/*")
            | {"parameters": [_parameter("fileName", "path", _TEXT)]}
        },
        "/admin/": {"get": _operation("The console", _TEXT, (404,), None, media="text/html")},
        "/metrics": {
            "get": _operation("Prometheus metrics", _TEXT, (401, 403), "admin", media="text/plain")
        },
        "/healthz": {"get": _operation("The process is alive", _OBJECT, (), None)},
        "/readyz": {
            "get": _operation("The process takes requests", _OBJECT, (400,), None)
            | {"parameters": [_WARM]}
        },
        "/openapi.json": {"get": _operation("This description", _OBJECT, (), None)},
    }
    bearer = {"type": "http", "scheme": "bearer"}
    return {
        "openapi": "3.1.0",
        "info": {"title": "cms-proxy", "version": "1.0"},
        "paths": paths,
        "components": {"schemas": _SCHEMAS, "securitySchemes": {"client": bearer, "admin": bearer}},
    }


_WARM = {
    "name": "warm",
    "in": "query",
    "description": "Answer 503 until the queries in `cache.warm` can be answered",
    "schema": {"type": "boolean"},
}


def _operation(
    summary: str,
    schema: Json,
    errors: tuple[int, ...],
    token: str | None,
    *,
    status: int = 200,
    media: str = "application/json",
) -> Json:
    failure = {"application/json": {"schema": _ref("Error")}}
    return {
        "summary": summary,
        "security": [{token: []}] if token else [],
        "responses": {
            str(status): {"description": summary, "content": {media: {"schema": schema}}},
            **{str(code): {"description": _ERRORS[code], "content": failure} for code in errors},
        },
    }


def _read(path: str, summary: str, schema: Json) -> Json:
    media = "text/plain" if schema is _TEXT else "application/json"
    operation = _operation(summary, schema, tuple(_ERRORS), "client", media=media)
    if not path.endswith("/export"):
        operation["responses"]["304"] = {"description": "The caller's ETag still holds"}
    named = [name for name in ("sourceName", "contentId") if f"{{{name}}}" in path]
    operation["parameters"] = [_parameter(name, "path", _TEXT) for name in named]
    operation["parameters"].append(
        _parameter("X-Request-Id", "header", _TEXT)
        | {"description": "Echoed and logged if it is well formed, and otherwise replaced."}
    )
    operation["responses"]["429"]["headers"] = {"Retry-After": {"schema": _COUNT, "required": True}}
    if "/project" not in path:
        operation["responses"]["200"]["headers"] = _CONTENT_HEADERS
        parameters = _FACETS_QUERY if path.endswith("/facets") else _QUERY
        operation["parameters"] += [
            _parameter(name, "query", kind) | {"description": meaning, "required": name == "facets"}
            for name, (kind, meaning) in parameters.items()
        ]
    return operation


def _look(summary: str, *parameters: Json) -> Json:
    errors = (400, 401, 403, 404) if parameters else (401, 403, 404)
    return _operation(summary, _OBJECT, errors, "admin") | {"parameters": list(parameters)}


def _order(summary: str, shape: type[Order]) -> Json:
    body = {"content": {"application/json": {"schema": shape.model_json_schema()}}}
    return _operation(summary, _OBJECT, (400, 401, 403, 404, 503), "admin") | {"requestBody": body}


def _parameter(name: str, place: str, schema: Json) -> Json:
    return {"name": name, "in": place, "required": place == "path", "schema": schema}
