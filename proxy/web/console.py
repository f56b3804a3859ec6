"""Serving the console: one static page, allowed to run its own script and nothing else."""

import base64
import re
from functools import cache
from hashlib import sha256
from importlib.resources import files

from aiohttp import web

from proxy.web.cache_control import REVALIDATE


def console_page() -> web.Response:
    page, policy = _page_and_policy()
    headers = {"Content-Security-Policy": policy, "Cache-Control": REVALIDATE}
    return web.Response(text=page, content_type="text/html", headers=headers)


@cache
def _page_and_policy() -> tuple[str, str]:
    page = files("proxy.web").joinpath("console.html").read_text(encoding="utf-8")

    def digest(tag: str) -> str:
        [inner] = re.findall(rf"<{tag}>(.*?)</{tag}>", page, re.DOTALL)
        return f"'sha256-{base64.b64encode(sha256(inner.encode()).digest()).decode()}'"

    return page, (
        f"default-src 'none'; script-src {digest('script')}; style-src {digest('style')}; "
        "connect-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'"
    )
