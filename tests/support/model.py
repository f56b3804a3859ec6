"""The query rules, written the slow and obvious way, with no code from the engine."""

import operator
import unicodedata
from datetime import UTC, datetime
from functools import cmp_to_key

ORDERINGS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
TEXT_TESTS = {"contains": operator.contains, "startsWith": str.startswith, "endsWith": str.endswith}
NEGATIONS = {"ne": "eq", "nin": "in", "notContains": "contains"}


def listed(documents, filters, sort, language, languages):
    """`documents` are in the default order, which also settles ties."""
    seen = [in_language(each, language) for each in documents]
    seen = [
        kept
        for kept, whole in zip(seen, documents, strict=True)
        if kept["fields"] or not whole["fields"]
    ]
    matches = [each for each in seen if all(passes(each, *rule) for rule in filters)]

    def compare(first, second):
        for path, direction in sort:
            left, right = sort_value(first, path, languages), sort_value(second, path, languages)
            if left != right:
                if left is None or right is None:
                    return 1 if left is None else -1
                return -1 if (left < right) == (direction == "asc") else 1
        return 0

    return sorted(matches, key=cmp_to_key(compare))


def in_language(document, language):
    return document | {
        "fields": [f for f in document["fields"] if language in (None, f["language"])]
    }


def fields_at(document, path):
    if path.startswith("fields."):
        return [f for f in document["fields"] if f["name"] == path[7:]]
    value = document["contentType"]["name"] if path == "contentType" else document[path]
    return [{"value": value, "type": "date-time" if path == "lastUpdate" else "", "language": ""}]


def elements(field):
    found = field["value"] if isinstance(field["value"], list) else [field["value"]]
    found = [each["codename"] if isinstance(each, dict) else each for each in found]
    return [instant(each) if each and field["type"] == "date-time" else each for each in found]


def instant(text):
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def read_like(stored, text):
    try:
        if isinstance(stored, bool):
            return {"true": True, "false": False}[text]
        if isinstance(stored, int | float):
            return float(text)
        return instant(text) if isinstance(stored, datetime) else text
    except (KeyError, ValueError):
        return None


def passes(document, path, op, texts):
    if op in NEGATIONS:
        return not passes(document, path, NEGATIONS[op], texts)
    fields = fields_at(document, path)
    stored = [each for field in fields for each in elements(field) if each is not None]
    if op in ("eq", "in"):
        return any(each == read_like(each, text) for each in stored for text in texts)
    if op == "all":
        return any(
            all(any(e == read_like(e, t) for e in elements(f) if e is not None) for t in texts)
            for f in fields
        )
    if op == "empty":
        blanks = [f["value"] in (None, "", []) for f in fields] or [True]
        return (texts[0] == "true") in blanks
    if op in TEXT_TESTS:
        return any(isinstance(each, str) and TEXT_TESTS[op](each, texts[0]) for each in stored)
    pairs = [(each, read_like(each, texts[0])) for each in stored if not isinstance(each, bool)]
    return any(bound is not None and ORDERINGS[op](each, bound) for each, bound in pairs)


def sort_value(document, path, languages):
    fields = sorted(fields_at(document, path), key=lambda f: ["", *languages].index(f["language"]))
    value = next(iter(elements(fields[0])), None) if fields else None
    if isinstance(value, str):
        letters = unicodedata.normalize("NFD", value.lower())
        return "".join(c for c in letters if unicodedata.category(c) != "Mn"), value
    return value


def expanded(edges, roots, depth):
    """The body as `{id: [...]}` trees, the resolved depth, and whether it is partial."""

    def distances(root):
        found, edge, level = {root: 0}, [root], 0
        while edge:
            level += 1
            edge = [t for node in edge for t in edges.get(node, ()) if t not in found]
            found |= dict.fromkeys(edge, level)
        return found

    def tree(node, level, reach):
        opens = level < depth
        return {
            node: [
                tree(t, level + 1, reach) if opens and t in edges and reach[t] == level + 1 else t
                for t in edges[node]
            ]
        }

    reaches = [distances(root) for root in roots]
    levels = [(level, node) for reach in reaches for node, level in reach.items()]
    resolved = max((level for level, node in levels if level <= depth and node in edges), default=0)
    partial = depth > 0 and any(level > depth for level, _ in levels)
    return (
        [tree(root, 0, reach) for root, reach in zip(roots, reaches, strict=True)],
        resolved,
        partial,
    )
