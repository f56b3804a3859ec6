"""Indexes of words: of a whole content for `search`, and of one path for `contains`."""

from collections.abc import Sequence
from itertools import chain

from pyroaring import BitMap

from proxy import headroom
from proxy.core.blocks import Block
from proxy.core.content import Content
from proxy.core.pacing import Steps
from proxy.core.pack import Pack
from proxy.core.query import Filter, Names
from proxy.query.indexes.base import Index, Work
from proxy.query.indexes.by_value import PathIndex
from proxy.query.indexes.postings import Postings
from proxy.query.indexes.stored_words import WordStore, leaves_of
from proxy.query.indexes.vocabulary import Vocabulary
from proxy.query.paths import Cell
from proxy.query.records import Record
from proxy.query.search import Prose, Scope
from proxy.query.text import distinct_words, fold, words_in_steps
from proxy.query.values import texts_in

# A fragment that is in more words than this rules out too little to pay for their union.
MAX_WORDS_A_FRAGMENT = 1000
MAX_FRAGMENTS = 4


class SearchIndex(Index):
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self.anywhere, self.prominent = Vocabulary(b"a"), Vocabulary(b"p")

    @property
    def weight(self) -> int:
        return self.anywhere.weight + self.prominent.weight + self.anywhere.stored.size

    async def head_start(self, packs: Sequence[Pack], store: WordStore) -> int:
        if (stored := await store.words(packs, self._scope)) is None:
            return 0
        self.anywhere.stored = self.prominent.stored = stored
        return sum(map(len, packs[: len(stored.packs)]))

    def add(self, row: int, record: Record) -> Work:
        prose = yield from Prose.of(record.content, self._scope)
        self.anywhere.add(prose.anywhere, row)
        self.prominent.add(prose.prominent, row)


def leaves_for(source: str, packs: Sequence[Pack], scope: Scope) -> Steps[list[Block]]:
    """A search index to store. It has every position, since another process may hold any."""
    index = SearchIndex(scope)
    contents = chain.from_iterable(Content.all_in(source, pack) for pack in packs)
    for row, content in enumerate(contents):
        headroom.require(content.size)
        yield from index.add(row, Record(content))
        yield 2 * content.size
    return (yield from leaves_of(chain(index.anywhere.entries(), index.prominent.entries())))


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
