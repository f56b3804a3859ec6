"""What a page of a list shows of the way that a site's own code has bent its paging and order."""

import re
from collections.abc import Iterable, Sequence
from math import ceil

from proxy.core.content import Json
from proxy.sources.paging import Page
from proxy.sources.upstream import Params

PAGE_SIZE = 100
SMALLER_SIZES = (20, 5)
"""For a site that cannot bear PAGE_SIZE. Each divides the one before."""
MEDIA_ROUTE = "/wp/v2/media"
COMMENTS_ROUTE = "/wp/v2/comments"

# Any other order has ties, which WordPress breaks differently from page to page.
BY_ID = (("orderby", "id"), ("order", "asc"))


def hides_rows(route: str) -> bool:
    """Whether WordPress itself counts rows that it then keeps from the caller."""
    return route in (MEDIA_ROUTE, COMMENTS_ROUTE)


def forced_size(total: int, pages: int, asked: int, rows: int) -> int | None:
    """See `Page.forced_size`. Hidden or added rows can make a page's own length misleading."""
    if not total or pages <= ceil(total / asked):
        return None
    return rows if 0 < rows < asked and ceil(total / rows) == pages else ceil(total / pages)


def is_paged_as_asked(page: Page, size: int, number: int, *, may_hide_rows: bool) -> bool:
    if page.total is None or page.forced_size:
        return False
    due = max(0, min(size, page.total - (number - 1) * size))
    is_full = len(page.rows) == due or (may_hide_rows and len(page.rows) < due)
    return is_full and page.is_last == (number * size >= page.total)


def is_by_id(rows: Sequence[Json], *, descending: bool = False) -> bool:
    ids = ids_of(rows)
    return ids == sorted(ids, reverse=descending)


def has_id(row: object) -> bool:
    return isinstance(row, dict) and isinstance(row.get("id"), int)


def ids_of(rows: Sequence[Json]) -> list[int]:
    """A row with none is left for whoever converts it to name."""
    return [row["id"] for row in rows if has_id(row)]


def ids_only(params: Params) -> Params:
    return [*(each for each in params if each[0] != "_fields"), ("_fields", "id")]


def joined(ids: Iterable[int]) -> str:
    return ",".join(map(str, sorted(ids)))


def shown(route: str) -> str:
    """Clients see it in errors, and a site chooses its own routes."""
    return re.sub(r"[^\w/.-]", "?", route[:80], flags=re.ASCII)
