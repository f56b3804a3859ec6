"""An entry of the change log, as an operator reads it."""

from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.store.log_entries import LogEntry, Reason

MAX_IDS = 20

_DESCRIPTIONS = {
    Reason.START: "Redis lost its record of changes",
    Reason.WEBHOOK: "Webhook",
    Reason.AFTER_LAG: "Read again after a webhook, in case the CMS was slow to show the edit",
    Reason.PURGE: "Purge",
    Reason.CATCH_UP: "Found after a webhook that named no content",
    Reason.UNANNOUNCED: "Found by a regular check, with no webhook",
}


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
