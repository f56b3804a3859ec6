"""The part of a content's text that best shows why a search found it.

The best part is in the first language that has every word, and has the most of them close
together. Among equals it is the first, with running text before a title. The name and slugs come
after every language.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from proxy.core.content import Content, Json
from proxy.core.pacing import Steps
from proxy.query.markup import plain, plain_in_steps, without_markdown_marks
from proxy.query.passages import NAME, Passage, Reader
from proxy.query.search import PASSAGE_COST, Scope, needles_for
from proxy.query.text import PIECE_LENGTH, Folded, is_unspaced

SNIPPET_LENGTH = 200
"""In UTF-16 units, and so in characters too."""

# How far apart words may be to count as together. The rest is left for what surrounds them.
_TOGETHER = 170
_LEAD, _LONGEST_WORD = 60, 30
# How much text is taken for a snippet, since white space and Markdown marks shrink.
_TAKEN = 300
_SEARCHED_AT_ONCE = 8000
_HIT_COST = 300
_PASSAGES_A_STEP = 100
_is_short = attrgetter("is_short")

Hit = tuple[int, int, int]
"""Where a match starts and ends in a folded text, and the number of its word."""


class _Found(NamedTuple):
    words: int
    passage: Passage
    text: str
    start: int
    end: int


_NOTHING = _Found(0, Passage(NAME, "", "", True), "", 0, 0)


class Highlighter:
    def __init__(self, words: tuple[str, ...], scope: Scope, languages: Sequence[str]) -> None:
        """`languages` are in the order of preference, if there is one."""
        self._needles = list(dict.fromkeys(needles_for(words)))
        self._reader = Reader(*scope)
        self._languages = languages

    def snippet(self, content: Content) -> Steps[Json]:
        by_language: dict[str, list[Passage]] = {language: [] for language in self._languages}
        names, slugs = list[Passage](), list[Passage]()
        for count, passage in enumerate(self._reader.passages(content), 1):
            if not passage.language:
                names.append(passage)
            elif "slug" in passage.path:
                slugs.append(passage)
            else:
                by_language.setdefault(passage.language, []).append(passage)
            if not count % _PASSAGES_A_STEP:
                yield _PASSAGES_A_STEP * PASSAGE_COST
        best = _NOTHING
        for passages in (*by_language.values(), names + slugs):
            found, has_all = yield from self._best_of(sorted(passages, key=_is_short))
            if has_all:
                return self._shown(found)
            best = found if found.words > best.words else best
        return self._shown(best)

    def _best_of(self, passages: list[Passage]) -> Steps[tuple[_Found, bool]]:
        """And whether they hold every word between them."""
        needles, best, held, seen = self._needles, _NOTHING, set[str](), set[str]()
        for passage in passages:
            if type(value := passage.value) is str and len(value) <= PIECE_LENGTH:
                text = "" if value in seen else plain(value)
                seen.add(value)
            else:
                text = yield from plain_in_steps(value)
            for offset in range(0, len(text), _SEARCHED_AT_ONCE):
                stop = offset + _SEARCHED_AT_ONCE + SNIPPET_LENGTH  # so the pieces overlap
                folded = Folded(text[offset:stop], not offset, stop >= len(text))
                here, cost = folded.holding(needles), folded.cost
                held.update(here)
                if len(here) > best.words:
                    hits = self._hits(folded)
                    words, start, end = _densest(hits, len(here))
                    cost += _HIT_COST * len(hits)
                    if words > best.words:
                        start, end = folded.original(start, end)
                        best = _Found(words, passage, text, offset + start, offset + end)
                yield cost
                if best.words == len(needles):
                    return best, True
        return best, len(held) == len(needles)

    def _hits(self, folded: Folded) -> list[Hit]:
        """A prefix marks the whole word."""
        hits = []
        for number, needle in enumerate(self._needles):
            text, is_spaced = folded.searched(needle), needle[0] == " "
            at = text.find(needle)
            while at >= 0:
                end = text.find(" ", at + 1) if is_spaced else at + len(needle)
                hits.append((at + is_spaced, end if end >= 0 else len(text) - 1, number))
                at = text.find(needle, at + 1)
        hits.sort()
        return hits

    def _shown(self, found: _Found) -> Json:
        text, is_end = _around(found)
        folded = Folded(text, is_end=is_end)
        spans = [folded.original(start, end) for start, end, _ in self._hits(folded)]
        text = _shortened(text, is_end, spans)
        matches: list[list[int]] = []
        for start, end in spans:
            if matches and start < matches[-1][1]:
                matches[-1][1] = max(matches[-1][1], min(end, len(text)))
            elif start < len(text):
                matches.append([start, min(end, len(text))])
        if _units(text) > len(text):
            matches = [[_units(text[:place]) for place in match] for match in matches]
        return {"field": found.passage.path, "text": text, "matches": matches}


def _densest(hits: list[Hit], possible: int) -> tuple[int, int, int]:
    """The first stretch with the most distinct words: their number, its start and its end."""
    best, latest = (0, 0, 0), {}
    for start, end, number in hits:
        latest[number] = start
        near = [each for each in latest.values() if end - each <= _TOGETHER or each == start]
        if len(near) > best[0]:
            best = len(near), min(near), end
            if len(near) == possible:
                break
    return best


def _around(found: _Found) -> tuple[str, bool]:
    """Tidy text that starts shortly before what was found; and whether it ends with a word."""
    _, passage, text, first, last = found
    lead = max(0, min(_LEAD, (SNIPPET_LENGTH - last + first) // 2))
    start = max(0, min(first - lead, len(text) - SNIPPET_LENGTH))
    if len(text) <= _TAKEN and _units(" ".join(text.split())) <= SNIPPET_LENGTH:
        start = 0
    elif (excess := _units(text[start:last]) - SNIPPET_LENGTH) > 0:
        start = min(first, start + excess)
    while 0 < start < first and not (text[start - 1].isspace() or _starts_a_syllable(text[start])):
        start += 1
    taken, following = text[start : start + _TAKEN], text[start + _TAKEN : start + _TAKEN + 1]
    is_end = not following or following.isspace() or taken[-1].isspace()
    if not passage.is_short and isinstance(passage.value, str) and "</" not in passage.value:
        taken = without_markdown_marks(taken)
    return " ".join(taken.split()), is_end


def _starts_a_syllable(letter: str) -> bool:
    return is_unspaced(letter) and letter.isalpha()


def _shortened(text: str, is_end: bool, spans: list[tuple[int, int]]) -> str:
    """At the end of a word, where there is one near the limit."""
    fitting = text[:SNIPPET_LENGTH]
    if _units(fitting) > SNIPPET_LENGTH:
        fitting = fitting.encode("utf-16-le")[: 2 * SNIPPET_LENGTH].decode("utf-16-le", "ignore")
    stop = len(fitting)
    if stop == len(text) and is_end:
        return text
    kept = max([end for _, end in spans if end <= stop], default=0)
    space = text.rfind(" ", max(kept, stop - _LONGEST_WORD), stop + 1)
    return text[:space] if space > 0 else fitting


def _units(text: str) -> int:
    """Its length in JavaScript."""
    return len(text) if text.isascii() else len(text.encode("utf-16-le")) // 2
