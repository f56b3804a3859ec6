"""Serving the console: static files, allowed to run their own scripts and nothing else."""

from functools import cache
from importlib.resources import files
from pathlib import PurePath

from aiohttp import web
from xxhash import xxh3_64_hexdigest

from proxy.core.errors import NotFound
from proxy.web.cache_control import REVALIDATE
from proxy.web.conditions import holds

PAGE, FILES = "/admin/", "/admin/static/"

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # With Trusted Types and no policy, the browser itself refuses to read a string as HTML.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
    "Cache-Control": REVALIDATE,
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def console_file(request: web.BaseRequest) -> web.Response:
    name = "index.html" if request.path == PAGE else request.path.removeprefix(FILES)
    if (body := _files().get(name)) is None:
        raise NotFound("The console has no such file")
    headers = _HEADERS | {"ETag": f'"{xxh3_64_hexdigest(body)}"'}
    if holds(request.headers.get("If-None-Match"), headers["ETag"]):
        return web.Response(status=304, headers=headers)
    media = _TYPES[PurePath(name).suffix]
    return web.Response(body=body, content_type=media, charset="utf-8", headers=headers)


@cache
def _files() -> dict[str, bytes]:
    folder = files("proxy.web").joinpath("static").iterdir()
    return {each.name: each.read_bytes() for each in folder if PurePath(each.name).suffix in _TYPES}
