"""The real Strapi, as its editors and its own frontends reach it."""

import asyncio
import struct
import zlib
from contextlib import contextmanager
from pathlib import Path

import aiohttp
from yarl import URL

WEBHOOK_SECRET = "strapi-webhook-secret"
EVENTS = [
    *(f"entry.{each}" for each in ("create", "update", "delete", "publish", "unpublish")),
    *(f"media.{each}" for each in ("create", "update", "delete")),
    "entry.draft-discard",
]


class Strapi:
    def __init__(self, env, session):
        self.env = env
        self.url = env["STRAPI_URL"]
        self._session = session
        self._admin_token = None

    def settings(self, **more):
        """A `[sources.*]` table that neither polls nor takes webhooks, unless `more` says so."""
        table = {"kind": "strapi", "base_url": self.url, "token": self.env["STRAPI_TOKEN"]}
        return table | {"poll": 0, "ttl": 3600, "timeout": 60} | more

    async def log_in(self):
        login = {
            "email": self.env["STRAPI_ADMIN_EMAIL"],
            "password": self.env["STRAPI_ADMIN_PASSWORD"],
        }
        self._admin_token = (await self._data(None, "POST", "/admin/login", json=login))["token"]

    async def raw(self, token, method, target, **options):
        """The status and the JSON. `target` goes out as written."""
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        url = URL(self.url + target, encoded=True)
        async with self._session.request(method, url, headers=headers, **options) as reply:
            return reply.status, await reply.json(content_type=None)

    async def api(self, method, target, data=None, **options):
        if data is not None:
            options["json"] = {"data": data}
        return await self._data(self.env["STRAPI_FULL_TOKEN"], method, f"/api/{target}", **options)

    async def admin(self, method, target, body=None):
        return await self._data(self._admin_token, method, target, json=body)

    async def act(self, action, type_name, document_id, locale=None):
        """What a button of the content manager does, such as `unpublish`."""
        path = f"/content-manager/collection-types/api::{type_name}.{type_name}/{document_id}"
        query = f"?locale={locale}" if locale else ""
        await self.admin("POST", f"{path}/actions/{action}{query}", {})

    async def upload(self, name, *, width=None, replacing=None):
        """Add or edit an image. `name` is its alternative text, and `width` makes new pixels."""
        form = aiohttp.FormData(default_to_multipart=True)
        form.add_field("fileInfo", f'{{"alternativeText": "{name}"}}')
        if width:
            form.add_field("files", _png(width), filename=f"{name}.png", content_type="image/png")
        target = f"/api/upload?id={replacing}" if replacing else "/api/upload"
        return await self._data(self.env["STRAPI_FULL_TOKEN"], "POST", target, data=form)

    async def import_post(self, title, date):
        """Strapi's API sets all dates itself, but an import writes old ones to the database."""
        values = f"'{title}', '{title}', 'en', '{date}', '{date}', '{date}'"
        columns = "document_id, title, locale, created_at, updated_at, published_at"
        await self.sql(f"insert into posts ({columns}) values ({values})")

    async def sql(self, statement):
        psql = await asyncio.create_subprocess_exec(
            *("psql", "-q", "-h", self.env["STRAPI_DATABASE"], "-U", "cms", "postgres"),
            *("-c", statement),
        )
        assert await psql.wait() == 0

    @contextmanager
    def customised(self, middleware):
        """The body of a middleware for the API's GETs. See `bootstrap` in project.cjs."""
        file = Path(self.env["STRAPI_APP"]) / "src/customised.js"
        file.write_text(middleware)
        try:
            yield
        finally:
            file.unlink()

    async def send_webhooks_to(self, proxy, source="cms"):
        hook = {
            "name": source,
            "url": f"{proxy.url}/webhooks/{source}",
            "headers": {"X-Webhook-Secret": WEBHOOK_SECRET},
            "events": EVENTS,
        }
        return await self.admin("POST", "/admin/webhooks", hook)

    async def _data(self, token, method, target, **options):
        status, body = await self.raw(token, method, target, **options)
        assert status < 300, f"{method} {target}: {body}"
        return body.get("data", body) if isinstance(body, dict) else body


def _png(width):
    """A black square."""

    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, width, 8, 0, 0, 0, 0))
    pixels = chunk(b"IDAT", zlib.compress(bytes((width + 1) * width)))
    return b"\x89PNG\r\n\x1a\n" + header + pixels + chunk(b"IEND", b"")
