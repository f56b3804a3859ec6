"""A seeded magazine whose articles are about 5 KB each, in English and Spanish."""

import random
from datetime import timedelta
from string import ascii_lowercase

from bench.content import zipf
from proxy.demo.site import Entry, FieldModel, Site
from tests.support.sites import START

CATEGORIES, AUTHORS = 50, 20
VOCABULARY = 30_000
HIGHEST_PRICE = 1000
_SENTENCES = 20_000
_NAMED = {"title": FieldModel("text"), "slug": FieldModel("slug")}
_TYPES = {
    "category": _NAMED,
    "author": _NAMED,
    "article": _NAMED
    | {
        "body": FieldModel("html"),
        "published": FieldModel("date"),
        "price": FieldModel("number"),
        "category": FieldModel("link", "category"),
        "author": FieldModel("link", "author"),
    },
}


class Language:
    """Made-up words, drawn by Zipf as those of real prose are."""

    def __init__(self, letters: str) -> None:
        rng, weights = random.Random(letters), zipf(VOCABULARY)
        self.words = [
            "".join(rng.choices(letters, k=rng.randint(2, 4) if rank < 50 else rng.randint(4, 9)))
            for rank in range(VOCABULARY)
        ]
        self._sentences = [
            " ".join(rng.choices(self.words, cum_weights=weights, k=12)).capitalize()
            for _ in range(_SENTENCES)
        ]

    def texts(self, rng: random.Random) -> dict[str, str]:
        title, *sentences = rng.choices(self._sentences, k=22)
        paragraphs = (". ".join(sentences[start : start + 3]) for start in range(0, 21, 3))
        return {
            "title": " ".join(title.split()[-6:]).capitalize(),
            "body": "".join(f"<p>{each}.</p>" for each in paragraphs),
        }


class Magazine:
    def __init__(self) -> None:
        self.english = Language(ascii_lowercase)
        self.spanish = Language(ascii_lowercase * 6 + "áéíóñ")

    def site(self, size: int) -> Site:
        """Article n is published n hours after the first."""
        rng = random.Random(1)
        entries = [
            Entry("category", f"c{n}", f"Category {n}", {"title": f"{n}", "slug": f"category-{n}"})
            for n in range(CATEGORIES)
        ]
        entries += [
            Entry("author", f"w{n}", f"Author {n}", {"title": f"{n}", "slug": f"author-{n}"})
            for n in range(AUTHORS)
        ]
        for n in range(size):
            values = self.english.texts(rng) | {
                "slug": f"article-{n}",
                "published": START + timedelta(hours=n),
                "price": rng.randrange(100 * HIGHEST_PRICE) / 100,
                "category": f"c{rng.randrange(CATEGORIES)}",
                "author": f"w{rng.randrange(AUTHORS)}",
            }
            spanish = {"es": self.spanish.texts(rng)}
            entries.append(Entry("article", f"a{n}", str(values["title"]), values, spanish))
        return Site(_TYPES, entries, ("en", "es"))
