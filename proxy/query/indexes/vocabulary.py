"""The rows that hold each word. Those of packed contents may come from a stored index."""

from collections.abc import Iterator
from itertools import filterfalse, islice

from pyroaring import BitMap
from sortedcontainers import SortedList

from proxy.core.pacing import Effort, pause
from proxy.query.indexes.postings import Postings
from proxy.query.indexes.stored_words import StoredWords
from proxy.query.text import is_unspaced

_WORDS_A_STEP = 1000
_NOTHING_STORED = StoredWords((), ())


class Vocabulary:
    """Text with no spaces is indexed by letter, and kept, to check the letters' order."""

    def __init__(self, mark: bytes) -> None:
        """The `mark` starts its keys in a stored index."""
        self.stored = _NOTHING_STORED
        self._text_mark, self._word_mark = mark + b"t", mark + b"w"
        self._postings = Postings()
        self._sorted: SortedList[str] = SortedList()
        self._unspaced: dict[int, str] = {}
        self._unspaced_bytes = 0

    @property
    def weight(self) -> int:
        return self._postings.weight + self._unspaced_bytes

    def add(self, words: set[str], row: int) -> None:
        if runs := set(filter(is_unspaced, filterfalse(str.isascii, words))):
            self._keep_text(row, " ".join(runs))
            words = (words - runs).union(*runs)
        for word in self._postings.add(words, row):
            self._sorted.add(word)

    def entries(self) -> Iterator[tuple[bytes, bytes]]:
        """What was added, sorted for a stored index."""
        for row, text in self._unspaced.items():
            yield self._text_mark + row.to_bytes(4), text.encode()
        for word in self._sorted:
            rows = self._postings.holding_any([word])
            rows.run_optimize()
            yield self._word_mark + word.encode(), rows.serialize()

    async def holding(self, word: str, is_prefix: bool, rows: BitMap) -> BitMap:
        if not is_unspaced(word):
            return rows & (await self._starting_with(word) if is_prefix else self._exactly(word))
        for letter in set(word):
            rows = rows and rows & self._exactly(letter)
        if len(word) == 1:
            return rows
        found, effort = BitMap(), Effort()
        for row in rows:
            text = self._unspaced.get(row) or self._stored_text(row)
            if word in text:
                found.add(row)
            if effort.spend(len(text) // 8 + 20):
                await pause()
        return found

    def _exactly(self, word: str) -> BitMap:
        found = self._postings.holding_any([word])
        stored = self.stored.get(self._word_mark + word.encode())
        return found | BitMap.deserialize(stored) if stored else found

    async def _starting_with(self, prefix: str) -> BitMap:
        found = self._postings.holding_any(self._sorted.irange(prefix, prefix + "\U0010ffff"))
        entries = self.stored.starting_with(self._word_mark + prefix.encode())
        while step := [BitMap.deserialize(rows) for _, rows in islice(entries, _WORDS_A_STEP)]:
            found = found.union(*step)
            if len(step) == _WORDS_A_STEP:
                await pause()
        return found

    def _stored_text(self, row: int) -> str:
        """It is kept, since the next search is likely to need it too."""
        text = (self.stored.get(self._text_mark + row.to_bytes(4)) or b"").decode()
        self._keep_text(row, text)
        return text

    def _keep_text(self, row: int, text: str) -> None:
        self._unspaced[row] = text
        self._unspaced_bytes += 150 + 2 * len(text)
