"""Reading and writing instants. A time with no zone is UTC."""

import re
from datetime import UTC, datetime

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def parse_instant(text: object) -> datetime | None:
    if not isinstance(text, str) or not _ISO_DATE.match(text):
        return None
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None


def format_instant(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def normalise_instant(text: object) -> str | None:
    """`2025-01-02T03:04:05.000Z`, or None for anything that is not a date."""
    moment = parse_instant(text)
    return format_instant(moment) if moment else None
