"""Seeded content for the benchmarks. Each is about 1 KB, and 1.6 with Kontent.ai's own fields."""

import random
from datetime import timedelta
from itertools import accumulate
from string import ascii_lowercase

from proxy.demo.site import Entry, FieldModel, Site
from tests.support.sites import START

_rng = random.Random(1)
WORDS = ["".join(_rng.choices(ascii_lowercase, k=_rng.randint(2, 8))) for _ in range(3000)]
_COMMON = {
    "title": FieldModel("text"),
    "slug": FieldModel("slug"),
    "rank": FieldModel("number"),
    "body": FieldModel("html"),
}


def zipf(count: int) -> list[float]:
    """Cumulative weights, with exponent 1."""
    return list(accumulate(1 / rank for rank in range(1, count + 1)))


_WORD_WEIGHTS = zipf(len(WORDS))


def entry(type_name: str, number: int, words: int = 35, **links: object) -> Entry:
    """Words are drawn by Zipf, so that the text compresses about as prose does."""
    key = f"{type_name}_{number}"
    rng = random.Random(key)
    body = " ".join(rng.choices(WORDS, cum_weights=_WORD_WEIGHTS, k=words))
    values = {
        "title": f"{body[:24]} {number}",
        "slug": key.replace("_", "-"),
        "rank": number,
        "body": body,
    }
    return Entry(type_name, key, key, values | links, updated=START + timedelta(minutes=number))


def posts(count: int) -> Site:
    return Site({"post": _COMMON}, [entry("post", number, words=72) for number in range(count)])


def trees(roots: int) -> Site:
    """Each post has two sections, and each section two notes: 20 posts are 140 contents."""
    types = {
        "post": _COMMON | {"parts": FieldModel("links", "section")},
        "section": _COMMON | {"parts": FieldModel("links", "note")},
        "note": _COMMON,
    }
    entries = [
        entry("post", n, 30, parts=[f"section_{2 * n}", f"section_{2 * n + 1}"])
        for n in range(roots)
    ]
    entries += [
        entry("section", n, 30, parts=[f"note_{2 * n}", f"note_{2 * n + 1}"])
        for n in range(2 * roots)
    ]
    return Site(types, entries + [entry("note", n, 64) for n in range(4 * roots)])


def magazine(size: int) -> Site:
    """Posts with an author and a category; authors are in teams."""
    authors, categories, teams = size * 28 // 1000, size // 100, max(1, size // 500)
    types = {
        "post": _COMMON
        | {"author": FieldModel("link", "author"), "category": FieldModel("link", "category")},
        "author": _COMMON | {"team": FieldModel("link", "team")},
        "category": _COMMON,
        "team": _COMMON,
    }
    entries = [entry("team", n) for n in range(teams)] + [
        entry("category", n) for n in range(categories)
    ]
    entries += [entry("author", n, team=f"team_{n % teams}") for n in range(authors)]
    entries += [
        entry("post", n, author=f"author_{n % authors}", category=f"category_{n % categories}")
        for n in range(size - len(entries))
    ]
    return Site(types, entries)
