"""What a client may not ask of the REST API or of WPGraphQL, however it is spelt."""

import re
from collections.abc import Iterator

from proxy.core.native import GraphqlQuery, NativeRequest
from proxy.sources.wordpress.native_request import ROOT, items_in, path_in_api, php_name

_WRITES = "could write"
_DRAFTS = "could show drafts"
_ACCOUNTS = "could show accounts' private data"
_LEAVES_THE_ROUTE = "would choose another route than the path does"
_NEEDS_PREVIEW = f"{_DRAFTS}, and this source has no `preview`"

_ROUTES = {
    r"/batch(/.*)?": _WRITES,
    r".*/(revisions|autosaves)(/.*)?": _DRAFTS,
    r"/wp/v2/(users/me|settings|users/.*/application-passwords)(/.*)?": _ACCOUNTS,
}
_PARAMETERS = {
    "_method": _WRITES,
    "_wpnonce": "is for a browser's own login",
    "_envelope": "would hide the status and the paging headers",
    "_jsonp": "would make the answer a script",
    "cms_proxy": "is the proxy's own",
    "password": "could show a protected post",
    # These act before WordPress looks at the route.
    **dict.fromkeys(("rest_route", "graphql", "wc-ajax", "wc-api"), _LEAVES_THE_ROUTE),
    **dict.fromkeys(("add-to-cart", "doing_wp_cron"), _WRITES),
    **dict.fromkeys(("customize_changeset_uuid", "wp_customize", "preview_id"), _DRAFTS),
}
# Even for the public, a search looks in logins, and in commenters' e-mails and IP addresses.
_ABOUT_PEOPLE = {
    "users": ("search", "search_columns", "who", "roles", "capabilities"),
    "comments": ("search", "author_email"),
}
# Of posts, files and comments.
_PUBLIC_STATUSES = {"publish", "inherit", "approve"}

_FIELDS = {"viewer": _ACCOUNTS, "password": "could show a protected post"}
# WPGraphQL gives the public null for these, and sites have custom fields with such names.
_FIELDS_FOR_A_LOGIN = re.compile(
    r"users?|userRoles?|roles|email|username|capabilities|capKey|extraCapabilities|registeredDate"
    r"|authorIp|agent|jwt\w+|allSettings|plugins?|\w+Email"
)
_ARGUMENTS_ABOUT_PEOPLE = re.compile(r"authorEmail|includeUnapproved|login\w*|role\w*")


def refusals(request: NativeRequest, *, preview: bool) -> Iterator[str]:
    path = path_in_api(request)
    if path is None:
        yield f"Only WordPress's REST API is served here, and its paths start with /{ROOT}"
        return
    # PHP's patterns match a route with a line break after it too.
    if not path.isprintable():
        yield "A WordPress route has no control characters"
    for pattern, why in _ROUTES.items():
        if re.fullmatch(pattern, path):
            yield f"The route {path} {why}"
    people = re.match(r"/wp/v2/(users|comments)(/|$)", path)
    for spelt, value in request.parameters:
        name = php_name(spelt)
        if name in _PARAMETERS:
            yield f"The parameter {name} {_PARAMETERS[name]}"
        elif people and _is_about_people(people[1], name, value):
            yield f"The parameter {name} of /wp/v2/{people[1]} {_ACCOUNTS}"
        elif name == "context" and value not in ("view", "embed"):
            yield f"A context other than view or embed {_ACCOUNTS}"
        # An array would replace our own value, and one nested too deeply would delete it.
        elif name == "acf_format" and (spelt, value) != (name, "light"):
            yield f"An acf_format other than light {_DRAFTS} and accounts' private data"
        elif name == "status" and not (preview or _is_public(value)):
            yield f"A status other than publish {_NEEDS_PREVIEW}"


def graphql_refusals(query: GraphqlQuery, *, preview: bool) -> Iterator[str]:
    for name in sorted(query.fields):
        if name in _FIELDS:
            yield f"The field {name} {_FIELDS[name]}"
        elif preview and _FIELDS_FOR_A_LOGIN.fullmatch(name):
            yield f"With a preview's login, the field {name} {_ACCOUNTS}"
    for field, path, value in query.arguments:
        for name in path if value is not None else ():
            if name == "password":
                yield f"The argument password {_FIELDS[name]}"
            elif _looks_up_people(field, name, value):
                yield f"The argument {name} of {field} {_ACCOUNTS}"
            elif not preview and _asks_for_drafts(name, value):
                yield f"The argument {name} {_NEEDS_PREVIEW}"


def _is_about_people(rows: str, name: str, value: str | None) -> bool:
    is_private_order = name == "orderby" and value in ("email", "registered_date")
    return is_private_order or name in _ABOUT_PEOPLE[rows]


def _is_public(status: str | None) -> bool:
    return _PUBLIC_STATUSES.issuperset(items_in([status or ""]))


def _looks_up_people(field: str, name: str, value: object) -> bool:
    if field not in ("user", "users", "comments", "replies"):
        return False
    is_private_key = name in ("idType", "field") and re.search("EMAIL|USERNAME|_IP$", str(value))
    return bool(is_private_key or name == "search" or _ARGUMENTS_ABOUT_PEOPLE.fullmatch(name))


def _asks_for_drafts(name: str, value: object) -> bool:
    if name == "asPreview":
        return value is not False
    return name in ("status", "stati") and str(value).lower() not in _PUBLIC_STATUSES
