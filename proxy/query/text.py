"""Text without case or accents, and its words."""

import re
import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate, filterfalse

from proxy.core.pacing import Steps

# Thai and Lao, Burmese, Khmer, and the Japanese and Chinese scripts.
_UNSPACED = (
    "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u3007\u3040-\u30ff\u31f0-\u31ff"
    "\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"
)
_WORD = re.compile(f"[{_UNSPACED}]+|[^ {_UNSPACED}]+")
_UNSPACED_RUN = re.compile(f"[{_UNSPACED}]+")
# Letters with a stroke, which Unicode does not split into a base and an accent.
_STROKED = str.maketrans("łøđħŧı", "lodhti")
_ASCII_WORDS = bytes(
    byte if byte > 127 else ord(chr(byte).lower() if chr(byte).isalnum() else " ")
    for byte in range(256)
)
_LONGEST_REMEMBERED = 24
PIECE_LENGTH = 32_000
TEXT_COST = 8
"""The effort of working through one character, for `pacing.Effort`."""
_BETWEEN_WORDS = re.compile(r"[\s。，、]")


class _Translation(dict[int, str]):
    """A table for `str.translate` that fills itself, as far as 16 bits reach."""

    def __init__(self, convert: Callable[[str], str]) -> None:
        self._convert = convert

    def __missing__(self, code: int) -> str:
        converted = self._convert(chr(code))
        if code <= 0xFFFF:
            self[code] = converted
        return converted


def _fold_character(character: str) -> str:
    letters = unicodedata.normalize("NFKD", character).casefold().translate(_STROKED)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _in_a_word(character: str) -> str:
    """Folded if it is part of a word, nothing if it is invisible, and otherwise a space."""
    if unicodedata.category(character) == "Cf" or "\ufe00" <= character <= "\ufe0f":
        return ""
    letters = _fold_character(character) if _is_wordlike(character) else " "
    return "".join(letter if _is_wordlike(letter) else " " for letter in letters)


def _is_wordlike(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


_FOLDED, _WORDS = _Translation(_fold_character), _Translation(_in_a_word)


def fold(text: str) -> str:
    return text.lower() if text.isascii() else text.translate(_FOLDED)


def words_of(text: str) -> list[str]:
    """Folded, in order. In a script with no spaces, a whole run of letters counts as one."""
    return _WORD.findall(text.translate(_WORDS))


def distinct_words(text: str) -> set[str]:
    """`set(words_of(text))`, several times quicker: only words with other letters are folded."""
    words = set(text.encode().translate(_ASCII_WORDS).decode().split())
    if not text.isascii():
        others = list(filterfalse(str.isascii, words))
        words.difference_update(others)
        for word in others:
            words.update(_remembered(word) if len(word) <= _LONGEST_REMEMBERED else words_of(word))
    return words


def words_in_steps(text: str, *, fold_first: bool = False) -> Steps[set[str]]:
    """`distinct_words` a piece at a time, since a megabyte takes over 50 ms."""
    if len(text) <= PIECE_LENGTH:
        return distinct_words(fold(text) if fold_first else text)
    words, start = set[str](), 0
    while start < len(text):
        gap = _BETWEEN_WORDS.search(text, start + PIECE_LENGTH)
        piece = text[start : gap.end() if gap else None]
        words |= distinct_words(fold(piece) if fold_first else piece)
        start += len(piece)
        yield len(piece)
    return words


def is_unspaced(word: str) -> bool:
    return word >= "\u0e00" and bool(_UNSPACED_RUN.match(word, 0, 1))


_remembered = lru_cache(maxsize=16_384)(words_of)


class Folded:
    """A text's folded words where they stand, and the way back to its own offsets."""

    __slots__ = ("_ends", "_letters", "_original", "_spaced", "cost")

    def __init__(self, text: str, is_start: bool = True, is_end: bool = True) -> None:
        """A piece of a longer text may start or end inside a word."""
        self.cost = len(text) + 200
        self._ends: list[int] | None = None
        self._original = None
        if (letters := _folded_bytewise(text)) is None:
            letters, self._original = text.translate(_WORDS), text
            self.cost *= 2 * TEXT_COST
        self._letters = self._spaced = (
            f"{' ' if is_start else '_'}{letters}{' ' if is_end else '_'}"
        )
        if self._original:
            self._spaced = _UNSPACED_RUN.sub(lambda run: " " * len(run[0]), self._letters)

    def holding(self, needles: list[str]) -> list[str]:
        return [
            each for each in needles if each in (self._spaced if each[0] == " " else self._letters)
        ]

    def searched(self, needle: str) -> str:
        """A word that starts with a space also ends where a script with no spaces begins."""
        return self._spaced if needle[0] == " " else self._letters

    def original(self, start: int, end: int) -> tuple[int, int]:
        """From offsets in `searched`. An accent that follows its letter goes with it."""
        if self._original is None:
            return start - 1, end - 1
        if self._ends is None:
            self._ends = list(
                accumulate(map(len, map(_WORDS.__getitem__, map(ord, self._original))))
            )
        last = bisect_left(self._ends, end - 1)
        return bisect_right(self._ends, start - 1), bisect_right(self._ends, self._ends[last])


def _folded_bytewise(text: str) -> str | None:
    """Thirty times quicker, for Western text in which each character folds to one."""
    for encoding, table in _BYTE_TABLES:
        try:
            folded = text.encode(encoding).translate(table)
        except UnicodeEncodeError:
            continue
        return None if 0 in folded else folded.decode("latin-1")
    return None


def _byte_table(encoding: str) -> bytes:
    folded = (_in_a_word(bytes([byte]).decode(encoding, "replace")) for byte in range(256))
    return bytes(ord(each) if len(each) == 1 and each <= "\xff" else 0 for each in folded)


_BYTE_TABLES = [(encoding, _byte_table(encoding)) for encoding in ("latin-1", "cp1252")]
