"""The change log, as an operator reads it."""

from collections.abc import Iterable, Iterator

from proxy.core.change import Change
from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.sources.schema import ALL_TYPES
from proxy.store.log_entries import LogEntry, Reason
from proxy.sync.source import Source

MAX_IDS = 20

_DESCRIPTIONS = {
    Reason.WEBHOOK: "Webhook",
    Reason.AFTER_LAG: "Read again after a webhook, in case the CMS was slow to show the edit",
    Reason.PURGE: "Purge",
    Reason.CATCH_UP: "Found after a webhook that named no content",
    Reason.UNANNOUNCED: "Found by a regular check, with no webhook",
}


def recent_changes(source: Source) -> list[LogEntry]:
    """Oldest first."""
    return [r for r in source.journal.records if r.change and r.reason != Reason.START]


def describe_change(record: LogEntry) -> Json:
    return {
        "at": format_time(record.made_at),
        "reason": record.reason,
        "description": _DESCRIPTIONS[record.reason],
        "everything": record.change.is_open_ended,
        "contentTypes": record.change.types,
        "ids": [item.id for item in record.change.items[:MAX_IDS]],
        "idCount": len(record.change.items),
    }


class LastChanges:
    """Which of a source's recent changes last touched each thing, from one pass over them."""

    def __init__(self, source: Source) -> None:
        self.latest: LogEntry | None = None
        """Not counting what was found after a webhook."""
        self._source = source
        self._by_key: dict[tuple[str, str], LogEntry] = {}
        for record in recent_changes(source):
            self._by_key.update(dict.fromkeys(self._keys(record.change), record))
            if record.reason != Reason.CATCH_UP:
                self.latest = record

    def of_content(self, content_id: str) -> LogEntry | None:
        content, name = self._source.mirror.old_copy(content_id), self._source.type_of(content_id)
        mentions = [("mention", each) for each in (content.mentions if content else ())]
        return self._last_of([("id", content_id), ("all of", name or ""), *mentions])

    def of_collection(self, name: str) -> LogEntry | None:
        return self._last_of([("some of", name)])

    def _last_of(self, keys: list[tuple[str, str]]) -> LogEntry | None:
        return latest_of(map(self._by_key.get, [*keys, ("all of", ALL_TYPES)]))

    def _keys(self, change: Change) -> Iterator[tuple[str, str]]:
        yield "some of", ALL_TYPES
        yield from (("mention", each) for each in change.mentions)
        for name in (ALL_TYPES,) if change.everything else change.types:
            yield from (("all of", name), ("some of", name))
        for item in change.items:
            yield "id", item.id
            yield "some of", item.type or self._source.type_of(item.id) or ALL_TYPES


def latest_of(records: Iterable[LogEntry | None]) -> LogEntry | None:
    return max(filter(None, records), key=lambda each: each.version, default=None)
