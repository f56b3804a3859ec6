"""WordPress gives the site's own time with no zone, which would be taken for UTC."""

from contextlib import suppress
from datetime import UTC, datetime, timezone, tzinfo
from zoneinfo import ZoneInfo

from proxy.core.content import Json
from proxy.core.dates import parse_instant, with_valid_offset


def zone_name(index: Json) -> str:
    """`Europe/Madrid`, or `+05:30` for a site that is set to an offset. Empty if it is not told."""
    name = index.get("timezone_string")
    if name and isinstance(name, str):
        return name
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        minutes = round(float(index["gmt_offset"] or 0) * 60)
        return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    return ""


def zone_called(name: str) -> tzinfo | None:
    with suppress(KeyError, ValueError, OSError):
        return datetime.strptime(name, "%z").tzinfo if name[:1] in "+-" else ZoneInfo(name)
    return None


def with_offset(local: object, utc: object, zone: tzinfo | None) -> str | None:
    """The same time in UTC tells the offset exactly. Without it, the site's zone does."""
    on_the_clock, moment = parse_instant(local), parse_instant(utc)
    if on_the_clock and moment and not abs(on_the_clock - moment).days:
        return _rfc_3339(moment.astimezone(timezone(on_the_clock - moment)))
    if moment:
        return _rfc_3339(moment)
    return in_zone(local, zone or UTC)


def in_zone(local: object, zone: tzinfo) -> str | None:
    with suppress(ValueError):
        moment = datetime.fromisoformat(str(local))
        return _rfc_3339(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    return None


def _rfc_3339(moment: datetime) -> str:
    return str(with_valid_offset(moment.isoformat()))
