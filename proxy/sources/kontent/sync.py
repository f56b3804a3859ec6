"""Catching up through Kontent.ai's Sync API v2, which names what changed but holds no elements."""

from collections.abc import Mapping
from itertools import product

from proxy.config.settings import SourceSettings
from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.core.ids import encode_id
from proxy.core.pacing import in_steps
from proxy.sources.adapter import UNEXPECTED_SHAPE
from proxy.sources.catch_up import Delta, Held
from proxy.sources.kontent.items import codename_of
from proxy.sources.schema import Schema
from proxy.sources.upstream import Reply, Upstream

# A longer backlog is skipped, and the source is crawled.
MAX_PAGES = 20

_MODEL_LISTS = ("types", "languages", "taxonomies")
_REFUSED_TOKEN = (400, 404, 410)


class SyncFeed:
    def __init__(
        self, settings: SourceSettings, upstream: Upstream, headers: Mapping[str, str]
    ) -> None:
        self._settings = settings
        self._upstream = upstream
        self._headers = headers
        self._path = f"/v2{settings.api_path}/sync"

    async def start(self) -> str:
        init = f"{self._path}/init"
        return self._token(await self._upstream.request("POST", init, headers=self._headers))

    async def since(self, schema: Schema, held: Held, token: str | None) -> Delta:
        items: dict[str, Json] = {}
        for _ in range(MAX_PAGES if token else 0):
            headers = {**self._headers, "X-Continuation": str(token)}
            reply = await self._upstream.request(
                "GET", self._path, headers=headers, tolerate=_REFUSED_TOKEN
            )
            if reply.status != 200 or any(reply.json.get(name) for name in _MODEL_LISTS):
                break
            token = self._token(reply)
            if not reply.json["items"]:
                return await self._delta(items, held, token)
            if (systems := _systems(reply.json["items"])) is None:
                break
            for system in systems:
                self._report_unknown(schema, system)
                items[system["id"]] = system
        if token:
            # The model has changed, or may have in the part of the feed that is skipped.
            schema.report_unknown(f"the model after {token}")
        return Delta(unaccounted=list(held), cursor=await self.start())

    def _report_unknown(self, schema: Schema, system: Json) -> None:
        if self._settings.serves(system["type"]) and not schema.has_type(system["type"]):
            schema.report_unknown(system["type"])
        language = system.get("language")
        if language and not self._settings.languages and language not in schema.languages:
            schema.report_unknown(f"language {language}")

    async def _delta(self, items: dict[str, Json], held: Held, token: str) -> Delta:
        """A deletion is of one language variant, so deleted items are fetched like the others."""
        ids = {
            key: encode_id(self._settings.prefix, item["codename"]) for key, item in items.items()
        }
        strangers = {
            key
            for key, item in items.items()
            if not ((copy := held.get(item["type"], {}).get(ids[key])) and copy.stamp == key)
        }
        if strangers and await _holds_any(held, strangers):
            # It has a new codename, and any item may link to it by the old one.
            return Delta(unaccounted=list(held), cursor=token)
        served = [ids[key] for key, item in items.items() if self._settings.serves(item["type"])]
        return Delta(ids=served, mentions=list(items), cursor=token)

    def _token(self, reply: Reply) -> str:
        if token := reply.headers.get("X-Continuation"):
            return token
        raise UpstreamError(self._settings.name, "gave no token for its sync feed")


def _systems(entries: list[Json]) -> list[Json] | None:
    """None if an entry does not say which item it is about."""
    try:
        systems = [entry["data"]["system"] for entry in entries]
        for system, key in product(systems, ("id", "codename", "type")):
            codename_of(system, key)
    except UNEXPECTED_SHAPE:
        return None
    return systems


async def _holds_any(held: Held, item_ids: set[str]) -> bool:
    """A content's stamp is its item's id, which outlives a codename."""
    for contents in list(held.values()):
        async for step in in_steps(list(contents.values()), 2000, lambda _: 0):
            if any(content.stamp in item_ids for content in step):
                return True
    return False
