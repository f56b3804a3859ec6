"""Reading and writing instants. A time with no zone is UTC, whatever the machine's own zone."""

import re
from datetime import UTC, date, datetime, timedelta
from email.utils import parsedate_to_datetime

# Python reads the usual forms quickly, but takes the zone in `2025-03-01+02:00` for a time.
_DAY = re.compile(r"\d{4}-\d\d-\d\d(?P<usual>$|[T ]\d\d:\d\d(?![.,]))?")
# ISO 8601, and what Flotiq allows besides: no T, a one-digit hour, or seconds with no hour.
_ANY = re.compile(
    r"""
    \+?(?P<year>\d{4})
    (?:-?(?:
        W(?P<week>\d\d)(?:-?(?P<weekday>\d))?
        | (?P<month>\d\d)(?:-?(?P<day>\d\d))?
        | (?P<ordinal>\d{3})
    ))?
    (?:
        (?:[T\s]|(?<=-\d\d-\d\d))
        (?:(?P<hour>\d\d|\d(?=:))(?::?(?P<minute>\d\d))?)?
        (?:(?(minute):?|:)(?P<second>\d\d))?
        (?:[.,](?P<part>\d+))?
        (?:Z|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?:(?P<zone_minute>\d\d):?(?P<zone_second>\d\d)?)?)?
    )?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_OFFSET_WITH_SECONDS = re.compile(r"\d[+-]\d\d:\d\d:\d\d$")


def parse_instant(text: object) -> datetime | None:
    """For text that may be anything. It is a date only if it starts with YYYY-MM-DD."""
    if not (isinstance(text, str) and (day := _DAY.match(text))):
        return None
    try:
        return _in_utc(datetime.fromisoformat(text)) if day.lastgroup else _parse_any(text)
    except (ValueError, OverflowError):
        return _parse_any(text)


def parse_date(text: object) -> datetime | None:
    """For a value that is known to be a date, so that even `2025` is one."""
    return parse_instant(text) or (_parse_any(text) if isinstance(text, str) else None)


def own_day(text: str) -> str:
    """`2025-03-01`, in the date's own offset. For text that `parse_date` can read."""
    if _DAY.match(text):
        return text[:10]
    parts = _ANY.fullmatch(text.strip())
    assert parts
    return _midnight(parts).date().isoformat()


def format_time(seconds: float | None) -> str | None:
    """A reading of the clock as an instant. None for no time."""
    return format_instant(datetime.fromtimestamp(seconds, UTC)) if seconds else None


def parse_http_date(text: str) -> datetime | None:
    """Any of the three forms that a header may take."""
    try:
        return _in_utc(parsedate_to_datetime(text))
    except (ValueError, OverflowError):
        return None


def format_instant(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def normalise_instant(text: object) -> str | None:
    """`2025-01-02T03:04:05.000Z`, or None for anything that is not a date."""
    moment = parse_instant(text)
    return format_instant(moment) if moment else None


def with_valid_offset(value: object) -> object:
    """Old local times have offsets with seconds, which RFC 3339 and JavaScript lack.

    Such a date becomes the same instant in UTC. Anything else stays as it is.
    """
    if isinstance(value, str) and ":" in value[:-9] and _OFFSET_WITH_SECONDS.search(value):
        return normalise_instant(value) or value
    return value


def _in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _parse_any(text: str) -> datetime | None:
    try:
        parts = _ANY.fullmatch(text.strip())
        return _midnight(parts) + _time_of_day(parts) if parts else None
    except (ValueError, OverflowError):
        return None


def _midnight(parts: re.Match[str]) -> datetime:
    year = int(parts["year"])
    if parts["week"]:
        day = date.fromisocalendar(year, int(parts["week"]), int(parts["weekday"] or 1))
    elif parts["ordinal"]:
        day = datetime.strptime(parts["year"] + parts["ordinal"], "%Y%j").date()
    else:
        day = date(year, int(parts["month"] or 1), int(parts["day"] or 1))
    return datetime(day.year, day.month, day.day, tzinfo=UTC)


def _time_of_day(parts: re.Match[str]) -> timedelta:
    time, zone = _duration(parts, ""), _duration(parts, "zone_")
    # A fraction is of the last unit given, but Flotiq's three digits are always milliseconds.
    digits = parts["part"] or "0"
    unit = 1 if parts["second"] or len(digits) == 3 else 60 if parts["minute"] else 3600
    fraction = timedelta(seconds=float(f"0.{digits}") * unit)
    return time + fraction + (zone if parts["sign"] == "-" else -zone)


def _duration(parts: re.Match[str], prefix: str) -> timedelta:
    hour, minute, second = (int(parts[prefix + unit] or 0) for unit in ("hour", "minute", "second"))
    if hour > 24 or max(minute, second) > 59:
        raise ValueError("no such time")
    return timedelta(hours=hour, minutes=minute, seconds=second)
