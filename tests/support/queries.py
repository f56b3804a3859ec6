"""Documents with every kind of value, and hypothesis strategies for queries over them."""

import random
from typing import NamedTuple
from urllib.parse import quote

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from tests.support import model
from tests.support.sites import document, field

LANGUAGES = ("es", "en")
WORDS = [
    "rye",
    "Rye",
    "ryes",
    "Äpfel",
    "apfel",
    "éclair",
    "7",
    "true",
    "東京都",
    "京都 東京",
    "ขนมปัง",
]
DATES = ["2025-03-01T00:00:00.000Z", "2025-03-01T01:00:00+01:00", "2024-12-31T23:59", "2026-07-04"]
DATES += ["2025-01-01T00:30:00+02:00"]
NUMBERS = [0, 1, -1, 5, 5.0, 7, 2.5, -0.25]
SIZE = 60


def repeatable(examples):
    unchecked = {"deadline": None, "suppress_health_check": list(HealthCheck)}
    return settings(derandomize=True, database=None, max_examples=examples, **unchecked)


def type_of(number):
    return ("post", "post", "post", "page", "person")[number % 5]


def random_document(number, seed):
    rng = random.Random(f"{number} {seed}")

    def phrase():
        return " ".join(rng.sample(WORDS, rng.randint(1, 2)))

    def reference():
        """Some are to contents that never exist."""
        return f"{rng.randint(1, SIZE + 5):024x}"

    def block(language):
        inner = [
            field("word", rng.choice(WORDS), language=language),
            field("when", rng.choice([*DATES, ""]), "date-time", language),
            field("link", reference(), "relation|content", language),
        ]
        return document(0, *rng.sample(inner, 2), type_name=rng.choice(["hero", "quote"]))

    def tree():
        leaves = [{"nodeType": "text", "value": part} for part in ("éc", "lair ", phrase())]
        paragraph = {"nodeType": "paragraph", "content": leaves[rng.choice([0, 2]) :]}
        return {"nodeType": "document", "content": [paragraph]}

    def values(language):
        html = f'<p class="apfel">{phrase()}</p><p>r<b>y</b>{rng.choice("ex")} https://a.b/7</p>'
        yield "word", "short-text", rng.choice([*WORDS, phrase(), "", None])
        yield "words", "short-text", rng.sample(WORDS[:5], rng.randint(0, 3))
        yield "count", "number", rng.choice([*NUMBERS, None])
        yield "flag", "boolean", rng.random() < 0.5
        yield "when", "date-time", rng.choice([*DATES, "", "soon", None])
        yield "body", "long-text", html + "<p>filler &amp; more</p>" * rng.choice([0, 10])
        yield "tree", "json", tree()
        yield "seo", "json", {"word": rng.choice(WORDS), "geo": {"lat": rng.choice(NUMBERS)}}
        yield "items", "json", [{"word": w} for w in rng.sample(WORDS[:5], rng.randint(0, 3))]
        yield "cover", "media", {"name": rng.choice(WORDS), "url": "https://a.b/rye"}
        yield "blocks", "inline|content", [block(language) for _ in range(rng.randint(0, 2))]
        yield "link", "relation|content", reference()
        yield "links", "relation|content", [reference() for _ in range(rng.randint(0, 3))]
        if rng.random() < 0.2:
            yield "seo.word", "short-text", rng.choice(WORDS)
        if type_of(number) == "person":
            yield "name", "short-text", rng.choice(WORDS)

    fields = [
        field(name, value, kind, language)
        for language in rng.sample(LANGUAGES, rng.choice([0, 1, 1, 2, 2, 2, 2]))
        for name, kind, value in values(language)
        if rng.random() < 0.75
    ]
    updated = f"2025-03-{rng.randint(1, 9):02}T00:00:00.000Z"
    return document(number, *fields, type_name=type_of(number), name=phrase(), updated=updated)


_TEXTS = [*WORDS, "ye", "e a", "e\u0301c", "京", "b>y<", '"', ""]
_NUMBERS = ["5", "5.0", "007", "-1", "2.5", "0", "true"]
_TYPES = ["post", "page", "person", "hero", "other"]
_IDS = [f"{number:024x}" for number in (1, 2, 3, 4, 40, 999)]
_OWN = {
    **dict.fromkeys(
        ("word", "words", "body", "seo.word", "items.word", "cover.name", "blocks.word", "name"),
        _TEXTS,
    ),
    **dict.fromkeys(("count", "seo.geo.lat"), _NUMBERS),
    **dict.fromkeys(("when", "blocks.when"), (*DATES, "2025", "soon")),
    "flag": ["true", "false", "1"],
    "links": _IDS,
    "blocks.contentType": _TYPES,
    "unknown.word": ["rye"],
}
_ATTRIBUTES = {"name": _TEXTS, "lastUpdate": DATES, "contentType": _TYPES, "id": _IDS}
_ROUTES = ["link.", "links.", "blocks.link.", "link.links.", "links.link.", "link.link.link."]
_OPERATORS = ["eq", "in", "ne", "nin", "all", "empty", "notContains"]
_OPERATORS += [*model.ORDERINGS, *model.TEXT_TESTS]
_SEARCHES = ["rye", "RY", "ry apfel", "apfel ry", "Eclair rye", "7", "filler", "amp", "class"]
_SEARCHES += ["東京", "東京都", "京 rye", "มปัง", "true ryes éc", " "]
_SEARCHED = ["word", "fields.words", "body", "tree", "name", "fields.name", "seo", "seo.word"]
_SEARCHED += ["items.word", "cover.name", "blocks", "blocks.word", "link.word", "count", "unknown"]
FACETS = ["contentType", "lastUpdate:day", "fields.link", "fields.blocks.link", "fields.link.word"]
FACETS += [f"fields.{path}" for path in _OWN]
FACETS += ["fields.when:year", "fields.when:month", "fields.blocks.when:day", "fields.word:year"]


class Asked(NamedTuple):
    filters: list
    sort: list
    language: str | None
    alternatives: list
    search: str
    skip: int
    take: int | None
    counted: bool
    within: tuple = ()

    def text(self):
        def written(key, op, texts):
            return (key if op == "eq" else f"{key}[{op}]") + "=" + ",".join(map(quote, texts))

        parts = [written(*rule) for rule in self.filters]
        for number, group in enumerate(self.alternatives):
            parts += [written(f"or[{number}][{path}]", *rest) for path, *rest in group]
        parts += [f"sort={','.join(map(':'.join, self.sort))}", f"search={quote(self.search)}"]
        parts += [f"searchIn={','.join(self.within)}"]
        options = {"language": self.language, "skip": self.skip, "take": self.take}
        parts += [f"{key}={value}" for key, value in options.items() if value is not None]
        return "&".join([*parts, f"includeTotalCount={str(self.counted).lower()}"])

    def expected(self, documents):
        """The page, and the number of matches."""
        matches = self.matches(documents)
        return matches[self.skip :][: self.take], len(matches)

    def matches(self, documents):
        rules = self.filters, self.sort, self.language, LANGUAGES, self.alternatives
        return model.listed(documents, *rules, self.search, self.within)

    def facets(self, documents, names):
        world = {each["id"]: each for each in documents}
        matches = [world[each["id"]] for each in self.matches(documents)]
        return model.facets(
            matches, names, self.language, world, 100 if self.take is None else self.take
        )


def _rule(paths, rng, op=None):
    path, pool = rng.choice(paths)
    op = op or rng.choice(_OPERATORS)
    if op == "empty":
        return path, op, [rng.choice(["true", "false"])]
    return path, op, rng.choices(pool, k=rng.randint(2, 3) if op in ("in", "nin", "all") else 1)


_LOCAL = [*_ATTRIBUTES.items(), *((f"fields.{path}", pool) for path, pool in _OWN.items())]
_RELATED = [
    (f"fields.{route}{path}", pool)
    for route in _ROUTES
    for path, pool in (_OWN | _ATTRIBUTES).items()
]


def each_filter():
    """Every operator on every path in a content, and some on every path through relations."""
    rng = random.Random(1)
    for path, pool in [*_LOCAL, *_RELATED]:
        operators = _OPERATORS if (path, pool) in _LOCAL else ["eq", *rng.sample(_OPERATORS, 2)]
        for op in operators:
            rule = _rule([(path, pool)], rng, op)
            yield Asked([rule], [], rng.choice([None, *LANGUAGES]), [], "", 0, None, False)


def search_page(rng):
    """A query that usually finds something."""
    return Asked(
        filters=[_rule(rng.choice([_LOCAL, _RELATED]), rng) for _ in range(rng.choice([0, 0, 1]))],
        sort=rng.choice([[], [], [("fields.when", "desc")]]),
        language=rng.choice([None, *LANGUAGES]),
        alternatives=[[_rule(_LOCAL, rng)] for _ in range(rng.choice([0, 0, 0, 2]))],
        search=rng.choice(["", rng.choice(_SEARCHES), rng.choice(_SEARCHES)]),
        skip=0,
        take=rng.choice([None, 3, 5]),
        counted=True,
        within=tuple(rng.sample(_SEARCHED, rng.choice([0, 0, 1, 2, 4]))),
    )


def _rules(**sizes):
    # Drawn through a seed: left to itself, hypothesis keeps to the first few of a long list.
    seeds = st.integers(0, 2**32).map(random.Random)
    rule = st.builds(_rule, st.sampled_from([_LOCAL, _LOCAL, _RELATED]), seeds)
    return st.lists(rule, unique_by=lambda each: each[:2], **sizes)


_sort_keys = st.tuples(
    st.sampled_from([*(path for path, _ in _LOCAL), "fields.link.word"]),
    st.sampled_from(["asc", "desc"]),
)
queries = st.builds(
    Asked,
    filters=_rules(max_size=1) | _rules(max_size=3),
    sort=st.just([]) | st.lists(_sort_keys, max_size=3),
    language=st.sampled_from([None, "en", None, "es", None, "en", "fr"]),
    alternatives=st.just([]) | st.lists(_rules(min_size=1, max_size=2), max_size=3),
    search=st.just("") | st.sampled_from(_SEARCHES),
    skip=st.sampled_from([0, 0, 0, 3, 17, 41]),
    take=st.sampled_from([5, None, 1, 5, 20, 0]),
    counted=st.booleans(),
    within=st.just(()) | st.lists(st.sampled_from(_SEARCHED), max_size=3).map(tuple),
)
edits = st.dictionaries(st.integers(1, SIZE), st.none() | st.integers(0, 999), max_size=8)
"""For some numbers, the seed of a new version, or None for a removal."""


def edited(documents, changes):
    """`documents` is by number."""
    new = {n: None if seed is None else random_document(n, seed) for n, seed in changes.items()}
    return {n: each for n, each in sorted((documents | new).items()) if each}
