"""The real WordPress as its editors and readers see it. Nothing here uses the adapter's code."""

import asyncio
import json
import os
import re
from base64 import b64encode
from contextlib import contextmanager
from datetime import datetime
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote
from uuid import uuid4

import aiohttp

from tests.real.servers import real_server, require_tools
from tests.support.rig import values

ROUTES = {
    "post": "posts",
    "page": "pages",
    "recipe": "recipes",
    "shop": "/acme/v1/shops",
    "category": "categories",
    "post_tag": "tags",
    "cuisine": "cuisines",
    "user": "users",
}
RELATIONS = {
    "post.meta.related": "post",
    "recipe.acf.sold_at": "shop",
    "recipe.acf.photo": "attachment",
}
WEBHOOK_SECRET = "a secret of the tests"
_TAXONOMIES = {"categories": "category", "tags": "post_tag", "cuisines": "cuisine"}


@contextmanager
def real_wordpress(**variables):
    require_tools("php", "mariadb-install-db")
    # Nothing is installed in the folder, so each test process can have its own.
    folder = "wordpress" + os.environ.get("PYTEST_XDIST_WORKER", "")
    with real_server("wordpress", folder, **variables) as env:
        yield env


class Site:
    def __init__(self, env, session):
        self.env = env
        self.url = env["WORDPRESS_URL"]
        self._session = session

    @classmethod
    async def of(cls, env, rig):
        return cls(env, await rig.enter_async_context(aiohttp.ClientSession()))

    def source(self, preview_as=None, **settings):
        login = {"preview": True, "token": self.login(preview_as)} if preview_as else {}
        return (
            {"kind": "wordpress", "base_url": self.url, "relations": RELATIONS} | login | settings
        )

    def login(self, role):
        return self.env[f"WORDPRESS_{role}_AUTH"]

    async def call(self, method, route, *, role=None, params=(), headers=(), **options):
        """The status, the headers and the JSON."""
        route = route if route.startswith("/") else f"/wp/v2/{route}"
        login = role and {"Authorization": f"Basic {b64encode(self.login(role).encode()).decode()}"}
        async with self._session.request(
            method,
            f"{self.url}/index.php",
            params={"rest_route": route, **dict(params)},
            headers=dict(headers) | (login or {}),
            **options,
        ) as reply:
            return reply.status, reply.headers, await reply.json()

    async def write(self, route, method="POST", **body):
        status, _, row = await self.call(method, route, role="ADMIN", json=body)
        assert status in (200, 201), row
        return row

    async def delete(self, route, **body):
        return await self.write(route, "DELETE", force=True, **body)

    async def publish(self, title, route="posts", **body):
        return (await self.write(route, title=title, **{"status": "publish"} | body))["id"]

    async def time_passes(self, post=0):
        await self.write("/fixture/v1/time-passes", post=post)

    async def send_webhooks_to(self, *urls, wait=20):
        """With a long `wait`, a save returns after the proxy has heard, even on a busy machine."""
        await self.write(
            "settings", webhook_urls=urls, webhook_secret=WEBHOOK_SECRET, webhook_wait=wait
        )

    @contextmanager
    def customised(self, php):
        """With these lines of PHP, or this file, as a must-use plugin."""
        # A new name each time, as PHP keeps compiled files for a few seconds.
        file = Path(self.env["WORDPRESS_FOLDER"], "wp-content/mu-plugins", f"test-{uuid4()}.php")
        draft = file.with_suffix(".draft")
        draft.write_text(php.read_text() if isinstance(php, Path) else f"<?php\n{php}")
        draft.rename(file)
        try:
            yield
        finally:
            file.unlink()

    async def php(self, code):
        """Run it in WordPress, as a script or a plugin would, and give what it returns."""
        script = f"""$_SERVER['HTTP_HOST'] = '{self.url.split("/")[2]}'; require 'wp-load.php';
            echo json_encode((function () {{ {code} }})());"""
        pipe, folder = asyncio.subprocess.PIPE, self.env["WORDPRESS_FOLDER"]
        run = await asyncio.create_subprocess_exec(
            "php", "-r", script, cwd=folder, stdout=pipe, stderr=pipe
        )
        output, errors = await run.communicate()
        assert run.returncode == 0, (output, errors)
        return json.loads(output)

    async def rows(self, route, role=None, **params):
        rows, page = [], 0
        while True:
            page += 1
            paging = {"per_page": 100, "page": page, "orderby": "id"}
            status, headers, more = await self.call("GET", route, role=role, params=paging | params)
            assert status == 200, more
            rows += more
            if page >= int(headers["X-WP-TotalPages"]):
                return rows

    async def id_of(self, slug, route="posts"):
        return (await self.rows(route, slug=slug))[0]["id"]

    async def published(self):
        """By our id, what the public can read: name, last update and the value of each field."""
        media, shops, *lists = await asyncio.gather(
            self.rows("media"),
            self.rows(ROUTES["shop"], "ADMIN", context="edit"),
            *map(self.rows, ROUTES.values()),
        )
        files = {row["id"]: _file(row) for row in media}
        locked = {row["id"] for row in shops if row["password"]}
        return {
            f"cms:{name}:{row['id']}": _expected(name, row, files, self.url)
            for name, rows in zip(ROUTES, lists, strict=True)
            for row in rows
            if not row.get("content", {}).get("protected")
            and not (name == "shop" and row["id"] in locked)
        }


def served(content):
    """One of the proxy's contents, in the form that `Site.published` gives."""
    fields = values(content)
    assert len(fields) == len(content["fields"])
    for name in {"featured_media", "acf__photo"} & fields.keys():
        file = fields[name]
        sizes = {size: each["url"] for size, each in file["sizes"].items()}
        shown = {key: file.get(key) for key in ("url", "mimeType", "width", "height", "alt")}
        fields[name] = shown | {"sizes": sizes, "caption": file["caption"]}
    if "content" in fields:
        fields["content"] = _without_counters(fields["content"])
    return {"name": content["name"], "lastUpdate": content["lastUpdate"], "fields": fields}


async def differences(proxy, site):
    """The ids under which the proxy and WordPress disagree, each with what both say."""
    reply, theirs = await asyncio.gather(proxy.list(), site.published())
    assert reply.status == 200, reply.body
    ours = {content["id"]: served(content) for content in reply.json}
    return {
        key: (ours.get(key), theirs.get(key))
        for key in ours.keys() | theirs.keys()
        if ours.get(key) != theirs.get(key)
    }


def _expected(name, row, files, home):
    fields = {k: v for k, v in row.items() if k not in ("id", "type", "taxonomy", "_links")}
    for key, value in list(fields.items()):
        if key in ("title", "content", "excerpt", "guid"):
            fields[key] = value = value["rendered"]
        if key in ("title", "name"):
            fields[key] = _text_of(value)
        elif key == "content":
            fields[key] = _without_counters(value)
        elif key == "slug":
            fields[key] = unquote(value)
        elif key in ("date", "modified"):
            ahead = datetime.fromisoformat(value) - datetime.fromisoformat(row[f"{key}_gmt"])
            fields[key] = f"{value}+0{ahead.seconds // 3600}:00"
        elif key.endswith("_gmt"):
            fields[key] = f"{value}.000Z"
        elif key == "meta":
            fields[key] = value or {}
        elif key == "acf":
            fields[key] = {k: v for k, v in (value or {}).items() if v not in (None, "", [])}
        elif key in _TAXONOMIES:
            fields[key] = [f"cms:{_TAXONOMIES[key]}:{each}" for each in value]
    if name != "user" and "?" not in row["link"]:
        fields["path"] = unquote(row["link"].removeprefix(home)).rstrip("/") + "/"
    single = {
        "author": row.get("author") and f"cms:user:{row['author']}",
        "parent": row.get("parent") and f"cms:{name}:{row['parent']}",
        "featured_media": files.get(row.get("featured_media")),
        "acf__photo": files.get(fields.get("acf", {}).get("photo")),
    }
    fields = {k: v for k, v in (fields | single).items() if k not in single or v}
    if name == "post":
        fields["meta__related"] = [f"cms:post:{each}" for each in row["meta"]["related"]]
    if name == "recipe":
        fields["acf__sold_at"] = [f"cms:shop:{each}" for each in fields["acf"].get("sold_at", ())]
    title = fields.get("title") or fields.get("name")
    return {"name": title, "lastUpdate": fields.get("modified_gmt"), "fields": fields}


def _file(row):
    details = row["media_details"]
    return {
        "url": row["source_url"],
        "mimeType": row["mime_type"],
        "width": details["width"],
        "height": details["height"],
        "alt": row["alt_text"] or None,
        "sizes": {size: each["source_url"] for size, each in details["sizes"].items()},
        "caption": row["caption"]["rendered"],
    }


def _without_counters(html):
    """WordPress itself gives these differently from one read to the next."""
    if "wp-block-gallery" not in html:
        return html
    return re.sub(r"(?<=[-=])\d+", "N", re.sub(r"<!--\[if lt IE 9.*\n", "", html))


def _text_of(html):
    parser, parts = HTMLParser(), []
    parser.handle_data = parts.append
    parser.feed(html)
    parser.close()
    return "".join(parts)
