"""The text that a reader sees of HTML, Markdown or a rich-text tree."""

import html
import re
from collections.abc import Iterator
from typing import Any

from proxy.core.pacing import Steps
from proxy.query.text import PIECE_LENGTH, TEXT_COST

# Every pattern gives up at the next opening character, or runs to the end: none is quadratic.
_HIDDEN = re.compile(
    r"<(?:!--.*?(?:-->|\Z)|(script|style)\b.*?(?:</\1\s*>|\Z)|title>[^<]*</title>)", re.I | re.S
)
_INLINE_TAG = re.compile(
    r"</?(?:a|abbr|b|code|em|i|mark|s|span|strong|u|wbr)(?:\s[^<>]*)?/?>", re.I
)
_TAG = re.compile(r"</?[A-Za-z][^<>]*>")
_MARKDOWN_IMAGE = re.compile(r"!\[([^\[\]]*)\]\([^()]*\)")
_MARKDOWN_LINK = re.compile(r"\[([^\[\]]*)\]\([^()]*\)")
_MARKDOWN_TARGET = re.compile(r"\]\([^()]*\)")
_URL = re.compile(r"https?://[!-~]+")
_PATH_OR_GUID = re.compile(r"/\S+|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_ENDLESS_ENTITY = re.compile(r"&#[0-9]{20,}")  # `unescape` fails on thousands of digits
_CUT = re.compile(r"[\s。，、]|<(?:p|li|td|br|div)\b")
_BLOCK_TEXTS = ("title", "text", "message", "content", "items", "caption", "code")
_NODES_A_STEP, _NODE_COST = 500, 250

# A mark between two letters stays, since `search` takes it for the end of a word.
_LETTER = r"[^\W_\u0e00-\U0003ffff]"
_MARKS = r"\*\*\*?|__|~~|`+"
_STYLING = re.compile(rf"(?<!{_LETTER})(?:{_MARKS})(?=\S)|(?<=\S)(?:{_MARKS})(?!{_LETTER})")
_EMPHASIS = re.compile(r"(?<!\w)([*_])(?=\S)([^*_]+)(?<=\S)\1(?!\w)")
_LINE_MARK = re.compile(r"^ *(?:#{1,6}|>|[*-]) ", re.MULTILINE)


def plain(text: str) -> str:
    """For a text that is short enough to read in one step."""
    text = _without_markup(_without_hidden(text))
    return "" if _PATH_OR_GUID.fullmatch(text) else text


def plain_in_steps(value: Any) -> Steps[str]:
    """Of a text of any length, or of a tree."""
    parts = []
    if not isinstance(value, str):
        for part in _tree_text(value):
            parts.append(part)
            if not len(parts) % _NODES_A_STEP:
                yield _NODES_A_STEP * _NODE_COST
    elif len(value) <= PIECE_LENGTH:
        return plain(value)
    else:
        for piece in _pieces(_without_hidden(value)):
            parts.append(_without_markup(piece))
            yield len(piece) * TEXT_COST
    return "".join(parts)


def without_markdown_marks(text: str) -> str:
    """They change no word, so only a text that is shown needs this."""
    if "*" in text or "_" in text or "`" in text or "~~" in text:
        text = _EMPHASIS.sub(r"\2", _STYLING.sub("", text))
    return _LINE_MARK.sub("", text)


def is_tree(value: Any) -> bool:
    """Whether JSON of any origin is rich text, whose keys and node types are no part of it."""
    if isinstance(value, list):
        return all(map(is_tree, value))
    if not isinstance(value, dict):
        return False
    if "nodeType" in value or {"blocks", "version"} <= value.keys():
        return True
    children = value.get("children") or value.get("content")
    if "type" in value and isinstance(children, list):
        return any(map(is_tree, children))
    return value.get("type") == "text" and "text" in value


def _without_hidden(text: str) -> str:
    return _HIDDEN.sub(" ", text) if "</" in text or "-->" in text else text


def _without_markup(text: str) -> str:
    if "<" in text:
        text = _TAG.sub(" ", _INLINE_TAG.sub("", text))
    # To look for one character is several times quicker than for two.
    if "]" in text and "](" in text:
        text = _MARKDOWN_LINK.sub(r"\1", _MARKDOWN_IMAGE.sub(r" \1 ", text))
        text = _MARKDOWN_TARGET.sub(" ", text)
    if "/" in text and "://" in text:
        text = _URL.sub(" ", text)
    if "&" in text:
        text = html.unescape(_ENDLESS_ENTITY.sub(" ", text))
    return text


def _pieces(text: str) -> Iterator[str]:
    """Cut where no tag, entity or URL is."""
    start = 0
    while cut := _CUT.search(text, start + PIECE_LENGTH):
        last_tag = _TAG.match(text, max(start, text.rfind("<", start, cut.start())))
        end = max(cut.start(), last_tag.end() if last_tag else 0)
        yield text[start:end]
        start = end
    yield text[start:]


def _tree_text(node: Any) -> Iterator[str]:
    """The text of a rich-text tree, and nothing of other JSON. Styling does not split a word."""
    if isinstance(node, list):
        for child in node:
            yield from _tree_text(child)
    elif isinstance(node, dict):
        kind = node.get("nodeType") or node.get("type")
        text = node.get("value" if "nodeType" in node else "text")
        if kind == "text" and isinstance(text, str):
            yield _URL.sub(" ", text)
        elif kind and "nodeType" not in node and isinstance(node.get("data"), dict):
            yield from _block_text(node["data"])
        else:
            gap = "" if kind in ("link", "hyperlink", "entry-hyperlink") else " "
            yield gap
            yield from _tree_text([v for v in node.values() if isinstance(v, list | dict)])
            yield gap


def _block_text(data: Any) -> Iterator[str]:
    """An Editor.js block holds HTML under a few known keys."""
    if isinstance(data, str):
        yield f" {plain(data)} "
    elif isinstance(data, list | dict):
        for part in data if isinstance(data, list) else map(data.get, _BLOCK_TEXTS):
            yield from _block_text(part)
