"""WordPress's rendered HTML, as plain text or in a form that is the same on every read.

Blocks and shortcodes number themselves through a request, or by the clock, so the numbers in one
post depend on the posts before it in the list. They are replaced only in the tags and attributes
where WordPress writes them, since an author may use the same names anywhere else.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from hashlib import sha256
from html import unescape
from typing import Literal, NamedTuple

_TAG = re.compile(r"</?[A-Za-z!][^<>]*>")
_LINE_BREAK = re.compile(r"\s?<br\s*/?>\s*")

_CODE = "code"
"""Stands for the text of a script or a style among the names of attributes."""
_OPENING = re.compile(
    rf"<(?:script|style)\b[^<>]*+>(?P<{_CODE}>(?:[^<]++|<(?!/))*+)|<[A-Za-z][^<>]*+>"
)
_ATTRIBUTE = re.compile(r"""\s([\w-]++)=("[^"]*+"|'[^']*+')""")

_UNIQID = "[0-9a-f]{13}"
# Eight digits are a hash that happens to have no letter.
_NUMBER = rf"{_UNIQID}|\d{{1,7}}"
_REFERENCES = "id for href aria-controls aria-labelledby"
_CONTEXT = "data-wp-context"

Form = Literal["from one", "own number", "own uniqid"]
"""The last two are derived from the whole text, so that two posts on a page do not share them."""


class _Kind(NamedTuple):
    sign: str
    """Text that every post with such names has."""
    name: re.Pattern[str]
    places: Mapping[str, list[str]]
    """By text that shows a tag to be WordPress's own, the attributes that hold the names."""
    form: Form


def _kind(
    sign: str,
    stem: str,
    places: Mapping[str, str],
    form: Form = "from one",
    *,
    number: str = _NUMBER,
    ending: str = "",
) -> _Kind:
    name = rf"(?<![\w/.-])(?:tab__)?(?P<stem>{stem})(?P<number>{number})(?={ending}(?![\w/.-]))"
    return _Kind(sign, re.compile(name), {tag: at.split() for tag, at in places.items()}, form)


def _class(start: str, rest: str = "", form: Form = "from one") -> _Kind:
    return _kind(start, start + rest, {start: "class"}, form)


def _id(start: str, form: Form = "from one") -> _Kind:
    return _kind(start, start, {start: f"{_REFERENCES} {_CONTEXT} {_CODE}"}, form)


_KINDS = (
    _class("wp-block-gallery-"),
    _class("wp-container-", "(?:[a-z]++-)*"),
    _class("wp-duotone-", "(?:[a-z0-9]++-)+"),
    _class("is-style-", "(?:[a-z0-9]++-)+-"),
    _class("wp-elements-", form="own number"),
    _id("wp-block-search__input-"),
    _id("wp-block-archives-"),
    _id("wp-block-categories-"),
    _id("wp-block-media-text__media-", "own number"),
    _kind(
        "wp-block-navigation__responsive",
        "modal-",
        {"wp-block-navigation__responsive": f"{_REFERENCES} data-micromodal-trigger"},
        ending="(?:-content|-title)?",
    ),
    _kind(
        "galleryid-",
        "gallery-",
        {"galleryid-": "id", "gallery-caption": "id", "<img": "aria-describedby", "\t#": _CODE},
        ending=r"(?:-\d+)?",
    ),
    _kind("wp-audio-shortcode", r"audio-\d+-", {"wp-audio-shortcode": "id"}),
    _kind("wp-video-shortcode", r"video-\d+-", {"wp-video-shortcode": "id"}),
    _kind(
        "accordion-item-",
        "accordion-item-",
        {
            _CONTEXT: _CONTEXT,
            "wp-block-accordion-heading__toggle": _REFERENCES,
            "wp-block-accordion-panel": _REFERENCES,
        },
        "own number",
        ending="(?:-panel)?",
    ),
    _kind(
        "tabs_",
        "tabs_",
        {"tabsId": _CONTEXT, "tab__tabs_": _REFERENCES},
        "own number",
        ending=r"(?:-tab-\d+)?",
    ),
    _kind("playlistId", "playlist-(?:track-)?", {_CONTEXT: _CONTEXT}, "own number"),
    _kind(
        "data-wp-",
        "",
        {"imageId": _CONTEXT, "galleryId": _CONTEXT, "data-wp-key": "data-wp-key"},
        "own uniqid",
        number=_UNIQID,
    ),
)
# Tabs are named after their block's anchor, if the author gave it one.
_TABS_ANCHOR = re.compile(r' id="(tabs_\d+)"')
# Only the first player of a request gets this.
_OLD_BROWSER_SHIM = re.compile(
    r"<!--\[if lt IE 9\]><script>document\.createElement\('\w+'\);</script><!\[endif\]-->\n?"
    r'(?:\t(?=<div class="wp-playlist))?'
)
# A player's number is also added to the addresses of its files.
_PLAYER = re.compile(r'<(?:audio|video) class="wp-\w+-shortcode[^<>]*+>(?:<source [^<>]*+>)++')
_PLAYER_NUMBER = re.compile(r'(\?_=|&#038;_=)\d+(?=["#])')


class _Found(NamedTuple):
    start: int
    end: int
    ordinal: int
    form: Form


def plain_text(html: str) -> str:
    return unescape(_TAG.sub("", _LINE_BREAK.sub(" ", html)))


def stable_html(html: str) -> str:
    """Equal names stay equal and others differ, so what refers to an element still finds it."""
    html = _OLD_BROWSER_SHIM.sub("", html)
    html = _PLAYER.sub(lambda player: _PLAYER_NUMBER.sub(r"\g<1>1", player[0]), html)
    kinds = [kind for kind in _KINDS if kind.sign in html]
    if not kinds:
        return html
    tags = list(_OPENING.finditer(html))
    found = sorted(each for kind in kinds for each in _numbers(kind, tags))
    counted = _renumbered(html, found, 0)
    if all(each.form == "from one" for each in found):
        return counted
    digest = sha256(counted.encode(errors="replace")).digest()
    return _renumbered(html, found, int.from_bytes(digest[:6]))


def _numbers(kind: _Kind, tags: list[re.Match[str]]) -> Iterator[_Found]:
    ordinals: dict[str, int] = defaultdict(lambda: len(ordinals) + 1)
    anchors = set()
    for tag in tags:
        text = tag[0]
        if "tabsId" in text:
            anchors.update(_TABS_ANCHOR.findall(text))
        wanted = [name for sign, names in kind.places.items() if sign in text for name in names]
        for start, end in _values(tag, wanted) if wanted else ():
            for each in kind.name.finditer(tag.string, start, end):
                # Some stems of one kind have a counter each, so the number alone is no name.
                if (name := each["stem"] + each["number"]) not in anchors:
                    yield _Found(*each.span("number"), ordinals[name], kind.form)


def _values(tag: re.Match[str], names: list[str]) -> list[tuple[int, int]]:
    if tag[_CODE] is not None:
        return [tag.span(_CODE)] if _CODE in names else []
    return [
        each.span(2) for each in _ATTRIBUTE.finditer(tag.string, *tag.span()) if each[1] in names
    ]


def _renumbered(html: str, found: list[_Found], seed: int) -> str:
    parts, position = [], 0
    for start, end, ordinal, form in found:
        match form:
            case "from one":
                number = str(ordinal)
            case "own number":
                number = str(seed % 10**9 + ordinal)
            case "own uniqid":
                number = f"{seed + ordinal:013x}"
        parts += [html[position:start], number]
        position = end
    return "".join([*parts, html[position:]])
