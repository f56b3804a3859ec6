"""What `search` reads of a content, and how well a content answers it."""

import html
import re
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from proxy.core.content import CUSTOM_FIELDS, Content, Json, as_list, is_inline_content
from proxy.core.dates import parse_instant
from proxy.core.pacing import Steps
from proxy.core.query import Names
from proxy.query.text import is_unspaced, words_in_steps

# Every pattern gives up at the next opening character, or runs to the end: none is quadratic.
_HIDDEN = re.compile(r"<!--.*?(?:-->|\Z)|<(script|style)\b.*?(?:</\1\s*>|\Z)", re.I | re.S)
_INLINE_TAG = re.compile(
    r"</?(?:a|abbr|b|code|em|i|mark|s|span|strong|u|wbr)(?:\s[^<>]*)?/?>", re.I
)
_TAG = re.compile(r"</?[A-Za-z][^<>]*>")
_MARKDOWN_TARGET = re.compile(r"\]\([^()]*\)")
_URL = re.compile(r"https?://[!-~]+")
_PATH_OR_GUID = re.compile(r"/\S+|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_ENDLESS_ENTITY = re.compile(r"&#[0-9]{20,}")  # `unescape` fails on thousands of digits
_BOOKKEEPING = "system__"
_NOT_CUSTOM_TEXTS = ("acf_fc_layout", "target")
_BLOCK_TEXTS = ("title", "text", "message", "items", "content", "caption", "code")


class Scope(NamedTuple):
    """What a search reads. Equal scopes share an index."""

    languages: Names
    paths: tuple[str, ...] = ()
    """From `searchIn`. With none, all the text."""
    bookkeeping: frozenset[str] = frozenset()
    """The fields that are left out of all the text."""


class Prose(NamedTuple):
    """A content's words."""

    anywhere: set[str]
    prominent: set[str]
    """Those in its name or a short text."""

    @classmethod
    def of(cls, content: Content, scope: Scope) -> Steps["Prose"]:
        document = content.document()
        name = document.get("name")
        short, long = {name if isinstance(name, str) else ""}, set[str]()
        _gather(document, scope.languages, content.enums, short, long)
        prominent = yield from words_in_steps(" ".join(map(_plain, short)))
        anywhere = yield from words_in_steps(" ".join(long))
        anywhere |= prominent
        return cls(anywhere, prominent)

    def score(self, words: tuple[str, ...]) -> int | None:
        """How many of the words are prominent. None unless all are held."""
        if not all(_holds(self.anywhere, *each) for each in wanted_words(words)):
            return None
        return sum(_holds(self.prominent, *each) for each in wanted_words(words))


def wanted_words(words: tuple[str, ...]) -> list[tuple[str, bool]]:
    """Each word, and whether it may be a prefix."""
    return [(word, place == len(words)) for place, word in enumerate(words, 1)]


def _holds(held: set[str], word: str, is_prefix: bool) -> bool:
    if word in held:
        return True
    if is_unspaced(word):
        return any(word in each for each in held)
    return is_prefix and any(each.startswith(word) for each in held)


def _gather(
    document: Json, languages: Names, enums: Container[str], short: set[str], long: set[str]
) -> None:
    for field in document["fields"]:
        name, kind = field["name"], field["type"]
        if not languages.keeps(field["language"]) or name.startswith(_BOOKKEEPING):
            continue
        for value in as_list(field.get("value")):
            if isinstance(value, str):
                if kind == "short-text" or name in enums:
                    short.add(value)
                elif kind == "long-text":
                    long.add(_plain(value))
            elif "|" in kind and is_inline_content(value):
                _gather(value, languages, (), short, long)
            elif kind == "json" and name == CUSTOM_FIELDS:
                long.update(map(_plain, _custom_texts(value)))
            elif kind in ("json", "long-text"):
                long.add("".join(_tree_text(value)))


def _plain(text: str) -> str:
    if "</" in text or "-->" in text:
        text = _HIDDEN.sub(" ", text)
    if "<" in text:
        text = _TAG.sub(" ", _INLINE_TAG.sub("", text))
    if "](" in text:
        text = _MARKDOWN_TARGET.sub(" ", text)
    if "://" in text:
        text = _URL.sub(" ", text)
    if "&" in text:
        text = html.unescape(_ENDLESS_ENTITY.sub(" ", text))
    return "" if _PATH_OR_GUID.fullmatch(text) else text


def _custom_texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        value = [inner for key, inner in value.items() if key not in _NOT_CUSTOM_TEXTS]
    if isinstance(value, list):
        for each in value:
            yield from _custom_texts(each)
    elif isinstance(value, str) and not parse_instant(value):
        yield value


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
        yield f" {_plain(data)} "
    elif isinstance(data, list | dict):
        for part in data if isinstance(data, list) else map(data.get, _BLOCK_TEXTS):
            yield from _block_text(part)
