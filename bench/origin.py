"""A Content Island that also expands, as the real one does, for URL caches to stand in front of.

It shares no code with the proxy's engine, so its answers are also the check on everyone's.
"""

from collections import defaultdict
from operator import itemgetter
from urllib.parse import parse_qsl

import orjson
from aiohttp import web
from isal import isal_zlib

from proxy.core.content import Json
from proxy.demo.simulators.content_island import ContentIslandSimulator


class Origin(ContentIslandSimulator):
    """For sites with single links and no cycles, whose edits leave slugs, links and ranks alone."""

    def prepare(self) -> None:
        super().prepare()
        self._key_of = {self.vendor_id(e.type, e.key): e.key for e in self.site.entries}
        self._posts: dict[tuple[str, str], list[str]] = defaultdict(list)
        for post in (each for each in self.site.entries if each.type == "post"):
            holds = {
                "contentType": "post",
                "id": self.vendor_id("", post.key),
                "fields.slug": post.values["slug"],
            }
            holds |= {
                f"fields.{link}": self.vendor_id("", post.values[link])
                for link in ("author", "category")
            }
            for pair in holds.items():
                self._posts[pair].append(post.key)

    def answer(self, path: str) -> bytes:
        query = dict(parse_qsl(path.partition("?")[2]))
        keys = min((self._posts[pair] for pair in query.items() if pair in self._posts), key=len)
        if query.get("sort") == "fields.rank:desc":
            keys = keys[::-1]
        skip, depth = int(query.get("skip", 0)), int(query["includeRelatedContent"])
        return orjson.dumps(
            [self._embedded(key, depth) for key in keys[skip : skip + int(query.get("take", 1))]]
        )

    def _embedded(self, key: str, depth: int) -> Json:
        record = self.records[key]
        fields = [
            field | {"value": self._embedded(self._key_of[field["value"]], depth - 1)}
            if depth and "|" in field["type"]
            else field
            for field in record["fields"]
        ]
        return record | {"fields": fields}

    def _select(self, query: dict[str, str], preview: bool) -> list[Json]:
        """Calls that follow a webhook skip the scan, so that they take little over `latency`."""
        if query.keys() == {"id[in]"}:
            return self.visible(preview, map(self._key_of.get, query["id[in]"].split(",")))
        if set(query.get("contentType[in]", "").split(",")) == self.site.types.keys():
            if query.keys() == {"contentType[in]"}:
                return self.visible(preview)
            if query.keys() == {"contentType[in]", "sort"} and query["sort"] == "lastUpdate:desc":
                return sorted(self.visible(preview), key=itemgetter("lastUpdate"), reverse=True)
        return super()._select(query, preview)

    async def _contents(self, request: web.Request) -> web.Response:
        if "includeRelatedContent" not in request.query:
            return await super()._contents(request)
        body = isal_zlib.compress(self.answer(request.raw_path), 1, 31)
        return web.Response(
            body=body, headers={"Content-Type": "application/json", "Content-Encoding": "gzip"}
        )
