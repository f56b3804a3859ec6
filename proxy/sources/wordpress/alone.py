"""Rows of a list, mended where the rows before them changed how WordPress rendered them.

What `markup.py` cannot put right from the text alone is asked for again, without those rows. A
call that fails is raised, so the proxy isolates the row at fault as for any other failing list.
"""

import re
from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial
from typing import NamedTuple

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.adapter import Finding
from proxy.sources.batching import gathered
from proxy.sources.schema import Schema
from proxy.sources.wordpress.api import BATCHES_AT_ONCE, FEW, Api
from proxy.sources.wordpress.outline import Outline, outlines_in
from proxy.sources.wordpress.pages import BY_ID
from proxy.sources.wordpress.rows import YOAST_HEADS, is_protected

_TEXTS = ("content", "excerpt")

# Blocks keep the line breaks around their comments. In classic text, `wpautop` leaves one after
# each paragraph, none at the start and no empty line. The gallery's styles start with "\n\t".
_STARTS_AS_BLOCKS = re.compile(r"(?s)\n(?!\t)|(?><[^<>]*?wp-block-).*?(?:\n\n\n|>\Z)")
_STRAY_OPENING = re.compile(r"<p>\s*+<(?:div|figure|style)\b")
_STRAY_CLOSING = re.compile(r"</(?:div|figure)>\s*+</p>")

# Names that gain a number when an earlier row has used them: captions' ids and menus' labels.
_CAPTION_ID = re.compile(r'<\w++ id="([^"<>]*+)"[^<>]*?wp-caption')
_MENU = re.compile(r"<nav [^<>]*?wp-block-navigation[^<>]*+")
_LABEL = re.compile(r' aria-label="([^"]*+)"')
_NUMBERED = re.compile(r"(.*)[ -]\d++")
# The panels of tabs with the same anchor are counted on from one row to the next.
_TABS_ANCHOR = re.compile(r'tabsId(?:&quot;|"):(?:&quot;|")(?!tabs_\d)([^"&<>]++)')


class _Doubts(NamedTuple):
    """The ids of rows to ask for again."""

    together: set[int]
    singly: set[int]
    """Those that may upset each other."""


async def as_if_alone(api: Api, schema: Schema, outline: Outline, rows: list[Json]) -> list[Json]:
    if outline["kind"] == "post":
        keeps_order = "rendering" in schema.notes.get("plugin_parts", [])
        judge = partial(_doubted_texts, keeps_order=keeps_order)
        rows = await _mended(api, outline, rows, _TEXTS, judge(rows), judge)
    doubts = _doubted_heads(rows)
    if api.settings.preview and outline["kind"] == "post" and not outline["shows_protection"]:
        # Protected posts may have been among these, and have left no trace.
        doubts.together.update(row["id"] for row in _usable(rows) if _head(row))
    return await _mended(api, outline, rows, YOAST_HEADS, doubts, _doubted_heads)


async def yoast_findings(api: Api, schema: Schema) -> AsyncIterator[Finding]:
    """For `check`: whether each of Yoast's heads takes a call of its own."""
    for outline in outlines_in(schema).values():
        if outline["kind"] != "post":
            continue
        params = [*api.scope(outline), *BY_ID, ("_fields", ",".join(["id", *YOAST_HEADS]))]
        try:
            page = await api.page(outline["route"], params, FEW, 1)
        except UpstreamError:
            continue  # reading the type has named its failure
        heads = [head for row in _usable(page.rows) if (head := _head(row))]
        if len(heads) > 1 and len(set(heads)) == 1:
            yield Finding(
                "Yoast SEO gives every row of a list the first row's title, as it does outside "
                "production, so each post, term and user takes a call of its own",
                "install our plugin with cms-proxy-yoast.php, or set WP_ENVIRONMENT_TYPE to "
                "'production'",
                is_failure=False,
            )
        if len(page.rows) > 1:
            return


async def _mended(
    api: Api,
    outline: Outline,
    rows: list[Json],
    keys: tuple[str, ...],
    doubts: _Doubts,
    judge: Callable[[list[Json]], _Doubts],
) -> list[Json]:
    wanted = (doubts.together | doubts.singly) - {
        row["id"] for row in _usable(rows) if is_protected(row)
    }
    if not wanted:
        return rows
    params = [*api.scope(outline), ("_fields", ",".join(["id", *keys]))]
    read = partial(api.rows_by_id, outline["route"], params)
    again = await read(wanted - doubts.singly)
    singly = wanted & doubts.singly.union(*judge(again))
    again += await gathered((read([number]) for number in sorted(singly)), BATCHES_AT_ONCE)
    parts = {row["id"]: {key: row[key] for key in keys if key in row} for row in _usable(again)}
    # One that is no longer given has been unpublished meanwhile.
    return [
        row | parts[row["id"]] if _id(row) in wanted else row
        for row in rows
        if _id(row) not in wanted or row["id"] in parts
    ]


def _doubted_texts(rows: list[Json], *, keeps_order: bool) -> _Doubts:
    """After a post with blocks, `wpautop` runs too late, and wraps shortcodes in paragraphs."""
    doubts, follows_blocks = _Doubts(set(), set()), False
    used: set[str] = set()
    for position, row in enumerate(_usable(rows)):
        html = _content(row)
        names, stems = _names(html)
        if stems & used:
            doubts.singly.add(row["id"])
        used |= names
        if keeps_order:
            continue
        has_blocks = _may_have_blocks(html)
        # The stray paragraph itself gives away blocks that left no other sign.
        if position and _may_be_classic(html) and (follows_blocks or _has_stray_paragraph(html)):
            (doubts.singly if has_blocks else doubts.together).add(row["id"])
        follows_blocks |= has_blocks
    return doubts


def _may_have_blocks(html: str) -> bool:
    if "\n" not in html:
        return bool(html)
    signs = ("wp-block-", "</p>\n\n", "\n\n\n")
    return bool(_STARTS_AS_BLOCKS.match(html)) or any(sign in html for sign in signs)


def _may_be_classic(html: str) -> bool:
    return "\n" in html and not _STARTS_AS_BLOCKS.match(html)


def _has_stray_paragraph(html: str) -> bool:
    return bool(_STRAY_OPENING.search(html) and _STRAY_CLOSING.search(html))


def _names(html: str) -> tuple[set[str], set[str]]:
    """The names that a text uses up, and those whose earlier use would explain what it has."""
    captions = _CAPTION_ID.findall(html) if "wp-caption" in html else []
    names = {f"caption:{each}" for each in captions}
    names |= {f"menu:{''.join(_LABEL.findall(tag))}" for tag in _MENU.findall(html)}
    stems = {numbered[1] for name in names if (numbered := _NUMBERED.fullmatch(name))}
    tabs = {f"tabs:{each}" for each in _TABS_ANCHOR.findall(html)}
    return names | tabs, stems | tabs


def _doubted_heads(rows: list[Json]) -> _Doubts:
    """Yoast repeats a head outside production, and strips those that follow a protected post's."""
    doubts, follows_protected = _Doubts(set(), set()), False
    seen: set[str] = set()
    for row in _usable(rows):
        if head := _head(row):
            if head in seen:
                doubts.singly.add(row["id"])
            elif follows_protected:
                doubts.together.add(row["id"])
            seen.add(head)
            follows_protected |= is_protected(row)
    return doubts


def _head(row: Json) -> str:
    """What tells one head from another. Empty if the row has none."""
    head = row.get("yoast_head_json")
    if isinstance(head, dict) and head:
        return repr((head.get("title"), head.get("canonical") or head.get("og_url")))
    return str(row.get("yoast_head") or "")


def _content(row: Json) -> str:
    content = row.get("content")
    html = content.get("rendered") if isinstance(content, dict) else content
    return html if isinstance(html, str) else ""


def _id(row: object) -> int | None:
    number = row.get("id") if isinstance(row, dict) else None
    return number if isinstance(number, int) else None


def _usable(rows: Iterable[Json]) -> list[Json]:
    """The others are reported when they are converted."""
    return [row for row in rows if _id(row)]
