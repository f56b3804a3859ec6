"""The words of a content, and how well they answer a search."""

from typing import NamedTuple, Self

from proxy.core.content import Content
from proxy.core.pacing import Steps
from proxy.core.query import FIELD_PREFIX, NO_BOOKKEEPING, Bookkeeping, Names, Query
from proxy.query.markup import plain_in_steps
from proxy.query.passages import NAME, Reader
from proxy.query.paths import first_step
from proxy.query.text import is_unspaced, words_in_steps

PASSAGE_COST = 1000


class Scope(NamedTuple):
    """What a search reads. Equal scopes share an index."""

    languages: Names
    paths: tuple[str, ...] = ()
    """From `searchIn`. With none, all the text."""
    bookkeeping: Bookkeeping = NO_BOOKKEEPING
    """What is left out of all the text."""

    @classmethod
    def of(cls, query: Query, languages: Names) -> Self:
        if query.search_in:
            return cls(languages, query.search_in)
        return cls(languages, (), query.bookkeeping)

    def among(self, fields: set[str]) -> Self:
        """With only the paths that can lead anywhere in contents that have these fields."""

        def leads(path: str) -> bool:
            return (
                path == NAME or first_step(path.removeprefix(FIELD_PREFIX), fields)[0] is not None
            )

        return self._replace(paths=tuple(filter(leads, self.paths)))


class Prose(NamedTuple):
    """A content's words."""

    anywhere: set[str]
    prominent: set[str]
    """Those in its name or a short text."""

    @classmethod
    def of(cls, content: Content, scope: Scope) -> Steps["Prose"]:
        short, long = set[str](), set[str]()
        for passage in Reader(*scope).passages(content):
            text = yield from plain_in_steps(passage.value)
            (short if passage.is_short else long).add(text)
            yield len(text) + PASSAGE_COST
        prominent = yield from words_in_steps(" ".join(short))
        anywhere = yield from words_in_steps(" ".join(long))
        anywhere |= prominent
        return cls(anywhere, prominent)

    def joined(self) -> "JoinedProse":
        return JoinedProse(*(f" {' '.join(words)} " for words in self))


class JoinedProse(NamedTuple):
    """The same words between spaces, which take a tenth of the memory."""

    anywhere: str
    prominent: str

    def score(self, words: tuple[str, ...]) -> int | None:
        """How many of the words are prominent. None unless all are held."""
        needles = needles_for(words)
        if not all(each in self.anywhere for each in needles):
            return None
        return sum(each in self.prominent for each in needles)


def wanted_words(words: tuple[str, ...]) -> list[tuple[str, bool]]:
    """Each word, and whether it may be a prefix."""
    return [(word, place == len(words)) for place, word in enumerate(words, 1)]


def needles_for(words: tuple[str, ...]) -> list[str]:
    """For each word, what to look for among words that have spaces around them."""
    return [
        word if is_unspaced(word) else f" {word}" if is_prefix else f" {word} "
        for word, is_prefix in wanted_words(words)
    ]
