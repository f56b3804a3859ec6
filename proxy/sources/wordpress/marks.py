"""What one check of a collection leaves in the cursor for the next."""

from typing import NotRequired, TypedDict


class Unserved(TypedDict):
    """Rows that WordPress counts, and that are not among the contents."""

    ids: list[int]
    """Protected posts, and rows that could not be read."""
    unlisted: int
    """How many more there are that WordPress does not show to this caller."""


class ListMark(TypedDict):
    checked_at: float
    turn: int
    last_edited: dict[str, str]
    """By id, the update times of the few posts that were edited last."""
    last_date: str | None
    """Of the post that was published last, in the site's time."""
    at_last_date: int
    """How many posts have that date."""
    looks: NotRequired[int]
    """How many idle checks have had a second call for this list."""
    page_size: NotRequired[int]
    """The largest that the site bears."""
    forces_order: NotRequired[bool]
    edited_until: NotRequired[str]
    """Under a forced order, the update time up to which all edits have been seen."""
