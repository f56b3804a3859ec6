"""The flat form of a content: five keys of its own, and then one value for each field."""

from collections.abc import Collection, Container, Iterator

from proxy.core.content import Json
from proxy.core.query import View

OWN_KEYS = frozenset(("_id", "_type", "_name", "_lastUpdate", "_language"))
SNIPPET_KEY = "_snippet"


def own_values(document: Json, view: View) -> Json:
    held = dict.fromkeys([field["language"] for field in document["fields"]])
    return {
        "_id": document["id"],
        "_type": document["contentType"]["name"],
        "_name": document.get("name") or "",
        "_lastUpdate": document.get("lastUpdate"),
        "_language": next(_in_order(held, view), None),
    }


def chosen_fields(document: Json, view: View) -> dict[str, Json]:
    """By key, each field in the first language that has it, even with an empty value."""
    by_language: dict[str, dict[str, Json]] = {}
    for field in document["fields"]:
        if "value" in field:
            by_language.setdefault(field["language"], {})[field["name"]] = field
    chosen: dict[str, Json] = {}
    for language in _in_order(by_language, view):
        for name, field in by_language[language].items():
            if name not in chosen and view.fields.keeps(name):
                chosen[name] = field
    if OWN_KEYS.isdisjoint(chosen):
        return chosen
    names = {field["name"] for field in document["fields"]}
    return {key_of(name, names): field for name, field in chosen.items()}


def key_of(name: str, siblings: Container[str]) -> str:
    """A field gives way to one of the content's own keys, and never hides another field."""
    if name not in OWN_KEYS:
        return name
    while (name := name + "_") in siblings:
        pass
    return name


def _in_order(held: Collection[str], view: View) -> Iterator[str]:
    """A language that the project does not list comes last."""
    for language in dict.fromkeys([*view.fallback, *held]):
        if language in held and view.languages.keeps(language):
            yield language
