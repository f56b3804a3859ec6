"""Relying on a list that was asked for latest first, only as far as its rows bear that out.

A vendor may force an order of its own, or give rows with no update time.
"""

from collections.abc import Iterable

from proxy.core.content import Content
from proxy.core.pacing import in_steps
from proxy.sources.adapter import NEVER, Newest, latest_date, newest_of
from proxy.sources.catch_up import Delta, Held

# With more, a crawl takes fewer calls than asking for each might.
MAX_UNDATED = 10


def runs_latest_first(times: Iterable[str | None]) -> bool:
    """Rows with no time may stand anywhere, but alone they show no order."""
    known = list(filter(None, times))
    return bool(known) and known == sorted(known, reverse=True)


def newest_in_order(
    contents: list[Content], *, exhausted: bool, field: str | None = None
) -> Newest:
    """As `newest_of`, but a page in another order vouches for nothing."""
    if exhausted or runs_latest_first(latest_date(each, field) for each in contents):
        return newest_of(contents, exhausted=exhausted, field=field)
    return Newest(contents, NEVER)


async def with_undated(delta: Delta, held: Held, seen: Iterable[str] = ()) -> Delta:
    """Adds the held contents that have no update time, since nothing shows an edit to them."""
    ids, unaccounted = dict.fromkeys(delta.ids), dict.fromkeys(delta.unaccounted)
    for name in sorted(held.keys() - unaccounted.keys()):
        undated: set[str] = set()
        async for step in in_steps(list(held[name].values()), 2000, lambda _: 0):
            undated.update(each.id for each in step if not each.stamp[:1].isdigit())
        undated.difference_update(seen)
        if len(undated) > MAX_UNDATED:
            unaccounted[name] = None
        else:
            ids |= dict.fromkeys(sorted(undated))
    return delta._replace(ids=list(ids), unaccounted=list(unaccounted))
