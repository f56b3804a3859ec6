"""One check of a source for changes: each collection, the media, and what they mean together.

While nothing changes, each collection costs a call. The media, and the look for backdated and
scheduled posts in each large type, cost one each too, and take turns where there is no room.
"""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple, NotRequired, TypedDict

from proxy import clock
from proxy.core.content import Content
from proxy.core.errors import UpstreamError
from proxy.sources.batching import together
from proxy.sources.catch_up import CheckCost, Delta, Held
from proxy.sources.schema import Schema
from proxy.sources.wordpress import dependents, media, site_wide
from proxy.sources.wordpress.api import FEW, Api
from proxy.sources.wordpress.links import ATTACHMENT
from proxy.sources.wordpress.listing import (
    CannotVouch,
    Comparison,
    is_sampled,
    rows_of_an_idle_check,
)
from proxy.sources.wordpress.marks import ListMark, Unserved
from proxy.sources.wordpress.outline import Outline, outlines_in
from proxy.sources.wordpress.preparing import on_unserved_posts, reader_for

# An update time is in whole seconds, and a save goes on to write terms and fields after it.
SAVE_SECONDS = 2
# An idle check keeps to this many, unless it has that many collections or more.
IDLE_CALLS = 7

FetchFrom = Callable[[str, Iterable[int]], Awaitable[list[Content]]]


class Bookmark(TypedDict):
    """The cursor. Earlier releases share it through Redis, and know only the required keys."""

    checked_at: float
    turn: int
    unserved: dict[str, Unserved]
    """By collection, as the marks are, since one check need not cover those of the last."""
    media_total: int | None
    lists: NotRequired[dict[str, ListMark]]
    media: NotRequired[dict[str, media.MediaMark]]


class _Extras(NamedTuple):
    """The calls of one check besides the first for each collection."""

    media: bool
    arrivals: set[str]


def first_cursor() -> Bookmark:
    return Bookmark(checked_at=clock.now(), turn=0, unserved={}, media_total=None)


def cost(schema: Schema, sizes: Mapping[str, int]) -> CheckCost:
    outlines, whole = outlines_in(schema), site_wide.types_in(schema).keys() & sizes
    whole_calls = sum(site_wide.calls_to_read(schema, name) for name in whole)
    whole_rows = sum(sizes[name] for name in whole)
    sizes = {name: size for name, size in sizes.items() if name in outlines}
    extras = _extras(outlines, sizes, turn=0)
    calls = extras.media + len(extras.arrivals)
    rows = sum(rows_of_an_idle_check(outlines[name], size) for name, size in sizes.items())
    return CheckCost(len(sizes) + calls + whole_calls, rows + FEW * calls, whole_rows)


async def catch_up(
    api: Api, schema: Schema, fetch: FetchFrom, held: Held, cursor: Bookmark
) -> Delta:
    started, outlines = clock.now(), outlines_in(schema)
    sizes = {name: len(contents) for name, contents in held.items() if name in outlines}
    extras = _extras(outlines, sizes, cursor["turn"])
    marks, media_marks = dict(cursor.get("lists", {})), dict(cursor.get("media", {}))
    accounted: dict[str, Comparison] = {}
    touched: list[str] = []

    async def compare(name: str) -> None:
        mark = marks.get(name) or _first_mark(cursor["checked_at"])
        our_id, unserved = partial(api.settings.our_id, name), cursor["unserved"].get(name)
        outline, read = outlines[name], partial(fetch, name)
        is_comment, reader = outline["kind"] == "comment", reader_for(api, outline)
        sift = partial(on_unserved_posts, api, schema, outline) if is_comment else None
        each = Comparison(reader, outline, held[name], our_id, read, mark, unserved, sift)
        # It needs an end, as WordPress gives a scheduled post its future date as its update time.
        lately = _gmt(mark["checked_at"] - SAVE_SECONDS), _gmt(started + SAVE_SECONDS)
        with suppress(CannotVouch):
            await each.run(lately, looks_for_arrivals=name in extras.arrivals)
            accounted[name] = each
            marks[name] = each.mark | {"checked_at": started, "turn": mark["turn"] + 1}
            # WordPress's own API lists protected posts, and they are no contents to name.
            if api.settings.has_native and outline["kind"] == "post":
                came_or_went = unserved and unserved["ids"] != each.unserved["ids"]
                if came_or_went or each.has_edited_protected(lately):
                    touched.append(name)

    await together(map(compare, sizes))
    files: dict[int, str] = {}
    users = [name for name in accounted if sizes[name] and _has_files(outlines[name])]
    # A file is hidden while the post that it was uploaded to is, so it may come or go with one.
    may_be_hidden = any(
        each.outline["kind"] == "post" and dependents.came_or_went(each)
        for each in accounted.values()
    )
    if users and (extras.media or may_be_hidden):
        since = [*map(media_marks.get, users), *[None] * may_be_hidden]
        # If the library fails, its marks stay, and a later check goes on from them.
        with suppress(UpstreamError):
            files, library = await media.compare(api.on_trial(), (held[n] for n in users), since)
            media_marks |= dict.fromkeys(users, library)
    targets = [
        each for comparison in accounted.values() for each in dependents.upsetting(comparison)
    ]
    for comparison in accounted.values():
        affected = await dependents.affected(comparison, files, targets)
        try:
            await comparison.reread(affected)
        except CannotVouch:
            # A bare list would not show these changes, so each is named.
            comparison.unread.update(set(affected) - comparison.read.keys())
    comparisons = accounted.values()
    return Delta(
        contents=[content for each in comparisons for content in dependents.edited(each)],
        ids=[
            *(each.our_id(number) for each in comparisons for number in sorted(each.unread)),
            *await dependents.comments_that_came(api, accounted),
            *await dependents.of_unloaded_types(api, outlines, held, cursor["turn"]),
            *(key for each in comparisons for key in dependents.translations(each)),
        ],
        removed=[content.id for each in comparisons for content in dependents.removed(each)],
        mentions=[
            key for name, each in accounted.items() for key in dependents.mentions(name, each)
        ],
        unaccounted=[
            name for name in held if name not in {*accounted, *site_wide.types_in(schema)}
        ],
        cursor=Bookmark(
            checked_at=started,
            turn=cursor["turn"] + 1,
            unserved=cursor["unserved"] | {name: each.unserved for name, each in accounted.items()},
            media_total=max((mark["total"] for mark in media_marks.values()), default=None),
            lists=marks,
            media=media_marks,
        ),
        touched=touched,
    )


def _first_mark(checked_at: float) -> ListMark:
    return ListMark(checked_at=checked_at, turn=0, last_edited={}, last_date=None, at_last_date=0)


def _extras(outlines: Mapping[str, Outline], sizes: Mapping[str, int], turn: int) -> _Extras:
    large = sorted(name for name, size in sizes.items() if is_sampled(outlines[name], size))
    has_files = any(size and _has_files(outlines[name]) for name, size in sizes.items())
    room = max(1, IDLE_CALLS - len(sizes))
    if has_files and large and room == 1:
        turn, is_odd = divmod(turn, 2)
        has_files = not is_odd
    room = min(room - has_files, len(large))
    return _Extras(has_files, {large[(turn * room + n) % len(large)] for n in range(room)})


def _has_files(outline: Outline) -> bool:
    return any(link["target"] == ATTACHMENT for link in outline["links"].values())


def _gmt(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}"
