"""Reading Contento's records so that a translation links to translations.

A link may name the original, which has no fields in the reader's language. Only asking for that id
in that language gives the translation's id, at one call for each.
"""

from collections.abc import Awaitable, Callable
from typing import Any

from proxy import clock
from proxy.config.settings import SourceSettings
from proxy.core.content import Content, Json
from proxy.sources.adapter import Adapter
from proxy.sources.batching import together
from proxy.sources.catch_up import Held
from proxy.sources.contento.records import read_record
from proxy.sources.recent import held_copy

# As long as Contento caches its own answer.
_MISS_SECONDS = 30


class Translations:
    """What is known of links' targets in one language, during one read of a list."""

    def __init__(self) -> None:
        self._ids: dict[str, str | None] = {}
        self._since = clock.now()

    def current(self) -> dict[str, str | None]:
        """A sweep is slow, and must not undo a link to a translation that was made meanwhile."""
        if clock.now() > self._since + _MISS_SECONDS:
            self._ids = {target: found for target, found in self._ids.items() if found}
            self._since = clock.now()
        return self._ids


class PageReader:
    """Reads the pages of one language, and asks about each link's target once."""

    def __init__(
        self,
        adapter: Adapter[SourceSettings],
        language: str,
        translate: Callable[[str], Awaitable[str | None]] | None,
        at_once: int,
        known: Translations | None = None,
    ) -> None:
        """With no `translate`, links stay as they are."""
        self._adapter = adapter
        self._language = language
        self._translate = translate
        self._at_once = at_once
        self._translations = known.current() if known else {}

    async def contents(self, rows: list[Any], held: Held | None = None) -> list[Content]:
        """A record that has not changed is taken from `held`, which costs no call."""
        settings, translate = self._adapter.settings, self._translate
        unfinished: dict[str, tuple[Json, str]] = {}
        targets: set[str] = set()

        def as_written(row: Json) -> Content:
            content, links = read_record(settings, self._language, row, {})
            self._translations[row["id"]] = row["id"]
            if not (translate and links):
                return content
            stamp = f"{content.stamp} {content.revision}"
            if (copy := held_copy(held or {}, content)) and copy.stamp == stamp:
                return copy
            unfinished[content.id] = row, stamp
            targets.update(links)
            return content

        def translated(content: Content) -> Content:
            if content.id not in unfinished:
                return content
            row, stamp = unfinished[content.id]
            content, _ = read_record(settings, self._language, row, self._translations)
            return content.stamped(stamp)

        def identify(row: Json) -> tuple[str, str]:
            return self._adapter.our_id(row["id"]), row["content_type"]["handle"]

        contents = await self._adapter.convert_each(rows, as_written, identify)
        if not (translate and unfinished):
            return contents
        unknown = sorted(targets - self._translations.keys())
        found = await together(map(translate, unknown), self._at_once)
        self._translations.update(zip(unknown, found, strict=True))
        return await self._adapter.convert_each(contents, translated, lambda c: (c.id, c.type))
