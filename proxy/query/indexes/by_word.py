"""Indexes of words: of a whole content for `search`, and of one path for `contains`."""

from itertools import filterfalse

from pyroaring import BitMap
from sortedcontainers import SortedList

from proxy.core.pacing import Effort, pause
from proxy.core.query import Filter, Names
from proxy.query.indexes.base import Index, Work
from proxy.query.indexes.by_value import PathIndex
from proxy.query.indexes.postings import Postings
from proxy.query.paths import Cell
from proxy.query.records import Record
from proxy.query.search import Prose, Scope
from proxy.query.text import distinct_words, fold, is_unspaced, words_in_steps
from proxy.query.values import texts_in

# A fragment that is in more words than this rules out too little to pay for their union.
MAX_WORDS_A_FRAGMENT = 1000
MAX_FRAGMENTS = 4


class Vocabulary:
    """Text with no spaces is indexed by letter, and kept, to check the letters' order."""

    def __init__(self) -> None:
        self._postings = Postings()
        self._sorted: SortedList[str] = SortedList()
        self._unspaced: dict[int, str] = {}
        self._unspaced_bytes = 0

    @property
    def weight(self) -> int:
        return self._postings.weight + self._unspaced_bytes

    def add(self, words: set[str], row: int) -> None:
        if runs := set(filter(is_unspaced, filterfalse(str.isascii, words))):
            text = self._unspaced[row] = " ".join(runs)
            self._unspaced_bytes += 150 + 2 * len(text)
            words = (words - runs).union(*runs)
        for word in self._postings.add(words, row):
            self._sorted.add(word)

    async def holding(self, word: str, is_prefix: bool, rows: BitMap) -> BitMap:
        if not is_unspaced(word):
            words = self._sorted.irange(word, word + "\U0010ffff") if is_prefix else [word]
            return rows & self._postings.holding_any(words)
        for letter in set(word):
            rows = rows and rows & self._postings.holding_any([letter])
        if len(word) == 1:
            return rows
        found, effort = BitMap(), Effort()
        for row in rows:
            text = self._unspaced[row]
            if word in text:
                found.add(row)
            if effort.spend(len(text) // 8 + 20):
                await pause()
        return found


class SearchIndex(Index):
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self.anywhere, self.prominent = Vocabulary(), Vocabulary()

    @property
    def weight(self) -> int:
        return self.anywhere.weight + self.prominent.weight

    def add(self, row: int, record: Record) -> Work:
        prose = yield from Prose.of(record.content, self._scope)
        self.anywhere.add(prose.anywhere, row)
        self.prominent.add(prose.prominent, row)


class FragmentIndex(PathIndex):
    """For `contains`, `icontains` and `endsWith`. It gives too many rows, never too few.

    A text that holds "rye bre" has a word with "rye" in it and one with "bre". The distinct words
    of a collection are far less to look through than its text.
    """

    def __init__(self, path: str, languages: Names) -> None:
        super().__init__(path, languages)
        self._postings = Postings()
        self._words = bytearray(b" ")
        self._with_text = BitMap()

    def matching(self, rule: Filter) -> BitMap:
        rows = self._with_text
        longest_first = sorted(distinct_words(fold(rule.text)), key=lambda f: (-len(f), f))
        for fragment in longest_first[:MAX_FRAGMENTS]:
            if rows and (words := self._words_with(fragment.encode())) is not None:
                rows = rows & self._postings.holding_any(words)
        return rows

    def _words_with(self, fragment: bytes) -> list[str] | None:
        words, end = [], 0
        while (found := self._words.find(fragment, end)) >= 0:
            start, end = self._words.rfind(b" ", 0, found) + 1, self._words.find(b" ", found)
            words.append(self._words[start:end].decode())
            if len(words) > MAX_WORDS_A_FRAGMENT:
                return None
        return words

    def _add(self, row: int, cells: list[Cell]) -> Work:
        if texts := {text for value, _ in cells for text in texts_in(value)}:
            self._with_text.add(row)
            words = yield from words_in_steps(" ".join(texts), fold_first=True)
            if new := self._postings.add(words, row):
                self._words += " ".join(new).encode() + b" "

    def _own_weight(self) -> int:
        return self._postings.weight + len(self._words)
