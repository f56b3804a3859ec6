"""From what an operator pastes, an id or any URL, to the subject that it names."""

import re
from urllib.parse import unquote, urlsplit

from proxy.answers.response_cache import RequestKey
from proxy.core.errors import Forbidden, InvalidRequest, NotFound
from proxy.query.parsing import decode
from proxy.service import subjects
from proxy.service.proxy import Proxy
from proxy.service.subjects import Subject
from proxy.web import contents, native
from proxy.web.access import require_sources

# What stands before the route is the proxy's public address, which it may not know.
_ROUTE = re.compile(r"[^?=]*?((?:/sources/[^/?]+/(?:native|api/1\.0)|/api/1\.0)(?:[/?].*)?)", re.S)
_PAGE_ENDING = re.compile(r"(/index)?\.(html?|php)$|/$")


async def read_subject(proxy: Proxy, text: str) -> Subject:
    subject = await _among_held(proxy, text.strip())
    # What was loaded may lead on to related contents, in yet other collections.
    while await subjects.recall(proxy, subject):
        subject = await _among_held(proxy, text.strip())
    return subject


async def _among_held(proxy: Proxy, text: str) -> Subject:
    sources = list(proxy.sources.values())
    if route := _ROUTE.fullmatch(text):
        return await _of_route(proxy, *route[1].partition("?")[::2])
    if "/" not in text:
        return await subjects.of_name(sources, text)
    try:
        path = _PAGE_ENDING.sub("", urlsplit(text).path)
    except ValueError:
        raise InvalidRequest("subject", "This is not a valid URL") from None
    # A site's own page. Its slug is its last part, or its whole path.
    for slug in dict.fromkeys(map(unquote, (path.rpartition("/")[2], path.lstrip("/"), path))):
        if slug and (subject := await subjects.of_slug(sources, slug)).parts:
            return subject
    return Subject("slug", [])


async def _of_route(proxy: Proxy, path: str, query: str) -> Subject:
    if not (target := contents.match(path) or native.match(path)):
        raise InvalidRequest("subject", "The proxy has no such route; see /openapi.json")
    names = (decode("source", target.source),) if target.source else proxy.settings.readable(None)
    require_sources(proxy.sources, "subject", names)
    if target.route in ("project", "types", "export"):
        message = "This URL is about whole sources: see their health, or purge them"
        raise InvalidRequest("subject", message)
    if isinstance(target, contents.Target):
        content_id = target.raw_id and decode("id", target.raw_id)
        return await subjects.of_query(proxy, RequestKey(names, target.route, query, content_id))
    try:
        asked = native.read_url(proxy.sources[names[0]], target, query)
    except (Forbidden, NotFound) as error:
        # On an admin route, those statuses are about the token and the route.
        raise InvalidRequest("subject", str(error)) from None
    return await subjects.of_native(proxy, RequestKey(names, "native", "", native=asked))
