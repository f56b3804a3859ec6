"""The query rules, written the slow and obvious way, with no code from the engine."""

import operator
import re
import unicodedata
from collections import Counter
from datetime import UTC, datetime
from functools import cache, cmp_to_key
from html.parser import HTMLParser
from itertools import groupby

ORDERINGS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
TEXT_TESTS = {
    "contains": operator.contains,
    "icontains": lambda text, part: folded(part) in folded(text),
    "startsWith": str.startswith,
    "endsWith": str.endswith,
}
NEGATIONS = {"ne": "eq", "nin": "in", "notContains": "contains"}
ATTRIBUTES = ("id", "name", "contentType", "lastUpdate")


def listed(documents, filters, sort, language, languages, alternatives=(), search="", within=()):
    """`documents` are in the default order, which also settles ties."""
    world = {each["id"]: each for each in documents}

    def passes_all(document, rules):
        return all(passes(document, *rule, language, world) for rule in rules)

    matches = [
        each
        for each in documents
        if (kept(each["fields"], language) or not each["fields"])
        and passes_all(each, filters)
        and any(passes_all(each, group) for group in alternatives or [[]])
        and all(words_held(each, search, language, within))
    ]
    if not sort:
        matches.sort(
            key=lambda each: -sum(words_held(each, search, language, within, only_short=True))
        )

    @cache
    def value_of(content_id, path):
        return sort_value(world[content_id], path, language, languages)

    def compare(*pair):
        for path, direction in sort:
            left, right = (value_of(each["id"], path) for each in pair)
            if left != right:
                if left is None or right is None:
                    return 1 if left is None else -1
                return -1 if (left < right) == (direction == "asc") else 1
        return 0

    return [in_language(each, language) for each in sorted(matches, key=cmp_to_key(compare))]


def kept(fields, language):
    return [field for field in fields if language in (None, field["language"])]


def in_language(document, language):
    def shown(value):
        if isinstance(value, list):
            return list(map(shown, value))
        return in_language(value, language) if isinstance(value, dict) else value

    fields = kept(document["fields"], language)
    return document | {
        "fields": [f | {"value": shown(f["value"])} if "|" in f["type"] else f for f in fields]
    }


def as_list(value):
    return value if isinstance(value, list) else [value]


def splits(steps):
    """Each way to take a name off the front of a path, the longest first."""
    return [(".".join(steps[:cut]), steps[cut:]) for cut in range(len(steps), 0, -1)]


def attribute(document, name):
    value = document["contentType"]["name"] if name == "contentType" else document[name]
    field = {"value": value, "type": "date-time" if name == "lastUpdate" else "", "language": ""}
    return inside(field, [], None)


def in_document(document, steps, language, *, is_root=False):
    """Fields at the path's end. One with "steps" is a reference, and what is left of the path."""
    for name, rest in splits(steps):
        if named := [field for field in document["fields"] if field["name"] == name]:
            return [end for field in kept(named, language) for end in inside(field, rest, language)]
    is_attribute = not is_root and len(steps) == 1 and steps[0] in ATTRIBUTES
    return attribute(document, steps[0]) if is_attribute else []


def inside(field, steps, language):
    value = field["value"]
    if not steps:
        if field["type"] != "date-time":
            return [field]
        readable = [each for each in as_list(value) if read_like(datetime.min, each)]
        return [field | {"value": readable}] if readable else []
    if isinstance(value, list):
        return [end for each in value for end in inside(field | {"value": each}, steps, language)]
    if "|" in field["type"] and isinstance(value, str):
        return [field | {"steps": steps}]
    if "|" in field["type"] and isinstance(value, dict):
        ends = in_document(value, steps, language)
        return [end | {"language": end["language"] or field["language"]} for end in ends]
    for key, rest in splits(steps) if isinstance(value, dict) else ():
        if key in value:
            return inside(field | {"value": value[key], "type": "json"}, rest, language)
    return []


def fields_at(document, path, language):
    if path.startswith("fields."):
        return in_document(document, path.split(".")[1:], language, is_root=True)
    return attribute(document, path)


def written(field):
    found = as_list(field["value"])
    return [e.get("codename", e.get("id")) if isinstance(e, dict) else e for e in found]


def elements(field):
    return [instant(each) if field["type"] == "date-time" else each for each in written(field)]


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
    except (KeyError, ValueError, TypeError):
        return None


def passes(document, path, op, texts, language, world):
    if op in NEGATIONS:
        return not passes(document, path, NEGATIONS[op], texts, language, world)

    def reaches(ends, op, texts, relations_left):
        own = [end for end in ends if "steps" not in end]
        if (own or not ends) and holds(own, op, texts):
            return True
        targets = [
            in_document(world[end["value"]], end["steps"], language)
            for end in ends
            if relations_left and "steps" in end and end["value"] in world
        ]
        wanted = [("eq", [text]) for text in texts] if op == "all" else [(op, texts)]
        return all(any(reaches(t, *each, relations_left - 1) for t in targets) for each in wanted)

    return reaches(fields_at(document, path, language), op, texts, 2)


def holds(fields, op, texts):
    stored = [each for field in fields for each in elements(field) if each is not None]
    if op in ("eq", "in"):
        return any(each == read_like(each, text) for each in stored for text in texts)
    if op == "all":
        return any(
            all(holds(kept(fields, field["language"]), "eq", [text]) for text in texts)
            for field in fields
        )
    if op == "empty":
        blanks = [f["value"] in (None, "", [], {}) for f in fields] or [True]
        return (texts[0] == "true") in blanks
    if op in TEXT_TESTS:
        strings = [each for field in fields for each in written(field) if isinstance(each, str)]
        return any(TEXT_TESTS[op](each, texts[0]) for each in strings)
    pairs = [(each, read_like(each, texts[0])) for each in stored if not isinstance(each, bool)]
    return any(bound is not None and ORDERINGS[op](each, bound) for each, bound in pairs)


def sort_value(document, path, language, languages):
    fields = [end for end in fields_at(document, path, language) if "steps" not in end]
    fields.sort(key=lambda field: ["", *languages].index(field["language"]))
    value = next(iter(elements(fields[0])), None) if fields else None
    return (folded(value), value) if isinstance(value, str) else value


def folded(text):
    letters = unicodedata.normalize("NFD", text.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def script(letter):
    if unicodedata.name(letter, "").startswith(("CJK", "HIRAGANA", "KATAKANA", "THAI")):
        return "unspaced"
    return "spaced" if letter.isalnum() else None


def words(text):
    return ["".join(letters) for kind, letters in groupby(folded(text), script) if kind]


def words_held(document, search, language, within=(), *, only_short=False):
    """For each word of the search, whether the document has it."""
    if not words(search):
        return []
    return words_in(" ".join(searched(document, language, within, only_short)), search)


def searched(document, language, within, only_short=False):
    """The texts that a search reads. `within` is `searchIn`."""
    texts = [document["name"]] if not within or "name" in within else []
    texts += () if within else prose(document, language, only_short)
    for path in within:
        for end in fields_at(document, "fields." + path.removeprefix("fields."), language):
            texts += () if "steps" in end else prose({"fields": [end]}, language, only_short, True)
    return [re.sub(r"https://\S+", " ", text) for text in texts]


def words_in(text, search):
    held, wanted = words(text), words(search)
    return [
        any(
            word == each
            or (place == len(wanted) and each.startswith(word))
            or (script(word[0]) == "unspaced" and word in each)
            for each in held
        )
        for place, word in enumerate(wanted, 1)
    ]


def prose(document, language, only_short, is_named=False):
    for field in kept(document["fields"], language):
        for value in filter(None, as_list(field["value"])):
            if field["type"] == "short-text":
                yield value
            elif field["type"] == "inline|content":
                yield from prose(value, language, only_short, is_named)
            elif field["type"] == "long-text" and not only_short:
                yield Visible(value).text
            elif only_short or field["type"] not in ("json", "media"):
                continue
            elif isinstance(value, dict) and "nodeType" in value:
                yield from ("".join(n["value"] for n in p["content"]) for p in value["content"])
            elif is_named:
                yield from strings_in(value)


def strings_in(value):
    if isinstance(value, dict):
        return [text for inner in value.values() for text in strings_in(inner)]
    return [value] if isinstance(value, str) else []


def check_snippet(snippet, document, search, language, within):
    """For texts that have all their words close together."""
    texts = [" ".join(text.split()) for text in searched(document, language, within)]
    own = [" ".join(text.split()) for text in searched(document, language, [snippet["field"]])]
    assert any(snippet["text"] in text for text in set(own) & set(texts))
    marked = " ".join(in_javascript(snippet["text"], *each) for each in snippet["matches"])
    assert words_in(marked, search) == words_in(snippet["text"], search)
    assert all(any(words_in(word, search)) for word in words(marked))
    codes = [field["language"] for field in kept(document["fields"], language)]
    by_language = (searched(document | {"name": ""}, code, within) for code in codes)
    rivals = next((each for each in by_language if all(words_in(" ".join(each), search))), texts)
    assert sum(words_in(marked, search)) == max(sum(words_in(text, search)) for text in rivals)


def in_javascript(text, start, end):
    return text.encode("utf-16-le")[2 * start : 2 * end].decode("utf-16-le")


def facets(matches, names, language, world, take):
    """`world` has every document by its id."""
    return {
        name: facet(matches, *name.partition(":")[::2], language, world)[:take] for name in names
    }


def facet(matches, path, unit, language, world):
    counts = Counter()
    for document in matches:
        ends = [end for end in fields_at(document, path, language) if "steps" not in end]
        counts.update({value for end in ends for value in counted(end, unit)})

    def place(each):
        kind, value = each
        if kind == "date":
            return 0, -instant((value + "-01-01")[:10] if unit else value).timestamp(), value
        in_kind = (folded(value), value) if isinstance(value, str) else value
        return 1, -counts[each], {"number": 0, "id": 1, "text": 1, "boolean": 2}[kind], in_kind

    return [
        {"value": value, "count": counts[kind, value]}
        | ({"name": world[value]["name"]} if kind == "id" and value in world else {})
        for kind, value in sorted(counts, key=place)
    ]


def counted(field, unit):
    for value in written(field):
        if field["type"] == "date-time":
            pattern = {"year": "%Y", "month": "%Y-%m", "day": "%Y-%m-%d"}.get(unit)
            yield "date", instant(value).strftime(pattern) if unit else value
        elif unit or value in (None, ""):
            continue
        elif isinstance(value, str):
            yield "id" if field["type"].startswith("relation|") else "text", value
        else:
            yield "boolean" if isinstance(value, bool) else "number", value


class Visible(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.text = ""
        self.feed(markup)
        self.close()

    def handle_data(self, data):
        self.text += data

    def handle_endtag(self, tag):
        self.text += " " if tag == "p" else ""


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
