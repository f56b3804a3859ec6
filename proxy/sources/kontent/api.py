"""Calls to the Delivery API: credentials, languages, and the limits on a URL and a response."""

from collections.abc import Iterator, Sequence
from functools import partial

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.batching import by_length
from proxy.sources.kontent.settings import KontentSettings
from proxy.sources.upstream import BodyTooLarge, Params, Reply, Upstream

MAX_URL = 2000
DEFAULT_LANGUAGE_ID = "00000000-0000-0000-0000-000000000000"
WAIT_FOR_NEW_CONTENT = {"X-KC-Wait-For-Loading-New-Content": "true"}
"""Without it, the CDN may give its old copy after a change."""


class Api:
    def __init__(self, settings: KontentSettings, upstream: Upstream) -> None:
        self._settings = settings
        self._upstream = upstream
        self.headers = dict(WAIT_FOR_NEW_CONTENT)
        if token := settings.token and settings.token.get_secret_value():
            self.headers["Authorization"] = f"Bearer {token}"

    async def get(
        self,
        path: str,
        params: Params = (),
        continuation: str | None = None,
        *,
        can_shrink: bool = False,
    ) -> Reply:
        headers = self.headers | ({"X-Continuation": continuation} if continuation else {})
        ask = partial(self._upstream.get, path, params, headers=headers, can_shrink=can_shrink)
        reply = await ask()
        return await ask() if reply.headers.get("X-Stale-Content") == "1" else reply

    async def languages(self) -> list[str]:
        if self._settings.languages:
            return list(self._settings.languages)
        listed = [each["system"] for each in (await self.get("/languages")).json["languages"]]
        listed.sort(key=lambda language: language["id"] != DEFAULT_LANGUAGE_ID)
        if not listed:
            raise UpstreamError(self._settings.name, "lists no language")
        return [language["codename"] for language in listed]

    async def items(self, language: str, params: Params) -> Json:
        try:
            reply = await self.get("/items", self._params(language, params), can_shrink=True)
        except UpstreamError as error:
            # Components can take a response past the vendor's cap on items, which is a 400.
            if error.vendor_status == 400:
                raise BodyTooLarge(error.source, error.reason) from None
            raise
        body: Json = reply.json
        return body

    async def feed(
        self, language: str, params: Params, continuation: str | None, *, can_shrink: bool
    ) -> Reply:
        params = self._params(language, params)
        return await self.get("/items-feed", params, continuation, can_shrink=can_shrink)

    def batches(
        self, languages: Sequence[str], key: str, names: Sequence[str], spare: int = 0
    ) -> Iterator[list[str]]:
        """As many names as the filter `key` can take in one URL, in any language."""
        urls = (
            self._upstream.url("/items-feed", self._params(each, [(key, "")])) for each in languages
        )
        return by_length(names, MAX_URL - spare - max(map(len, urls)))

    def _params(self, language: str, params: Params) -> Params:
        unarchived = [("system.workflow_step[neq]", "archived")] if self._settings.preview else []
        return [("language", language), *unarchived, *params]
