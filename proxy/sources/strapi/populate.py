"""The `populate` parameters that bring a whole row, with its relations as ids only."""

from collections import Counter
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from proxy.core.content import Json
from proxy.sources.schema import Schema
from proxy.sources.strapi.model import Structure, components_of
from proxy.sources.upstream import Params

# A zone of thirty components can need more than a URL holds. This leaves room for the ids.
ROOM = 4000
# Strapi refuses a parameter with more.
MAX_BRACKETS = 20
ANYWHERE = "*."


class _Within(NamedTuple):
    key: str
    path: str
    hidden: Container[str]


def populate_parts(schema: Schema, structure: Structure, hidden: Container[str]) -> list[Params]:
    """Usually one part. If there are more, each needs a call, and `merged` joins the rows.

    `hidden` has the paths to leave out, such as `seo.image`, or `*.image` for any.
    """
    parts: list[list[tuple[str, str]]] = [[]]
    used = 0
    for name, value in _populate(schema, structure, _Within("populate", "", hidden)):
        size = len(f"{name}={value}&")
        if used + size > ROOM:
            parts.append([])
            used = 0
        parts[-1].append((name, value))
        used += size
    attributes = structure["attributes"].items()
    zones = [
        name for name, each in attributes if each["type"] == "dynamiczone" and name not in hidden
    ]
    if len(parts) > 1 and zones:
        # A part gives only the components that it names. This one gives them all, in order.
        parts.insert(0, [(f"populate[{name}]", "true") for name in zones])
    return list(parts)


def merged(first: Any, second: Any) -> Any:
    """`first`, with what a later part has populated in the same rows and components."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first | {key: merged(first.get(key), value) for key, value in second.items()}
    if first != second and _are_records(first) and _are_records(second):
        others = _by_identity(second)
        return [merged(each, others.get(key)) for key, each in _by_identity(first).items()]
    return second if first is None else first


def _populate(schema: Schema, structure: Structure, within: _Within) -> Iterator[tuple[str, str]]:
    if within.key.count("[") + len(["name", "fields", "0"]) > MAX_BRACKETS:
        return
    for name, attribute in structure["attributes"].items():
        key, path = f"{within.key}[{name}]", within.path + name
        if path in within.hidden or ANYWHERE + name in within.hidden:
            continue
        inner = within._replace(key=key, path=f"{path}.")
        match attribute["type"]:
            case "relation":
                # Strapi adds the documentId to any fields, for each target that does not hide it.
                is_refused = f"{ANYWHERE}documentId" in within.hidden
                yield f"{key}[fields][0]", "id" if is_refused else "documentId"
            case "media":
                yield key, "true"
            case "component":
                yield from _component(schema, attribute["targets"][0], inner)
            case "dynamiczone":
                for uid in attribute["targets"]:
                    yield from _component(schema, uid, inner._replace(key=f"{key}[on][{uid}]"))


def _component(schema: Schema, uid: str, at: _Within) -> list[tuple[str, str]]:
    inner = _populate(schema, components_of(schema)[uid], at._replace(key=f"{at.key}[populate]"))
    return list(inner) or [(at.key, "true")]


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _by_identity(records: list[Json]) -> dict[tuple[str, int], Json]:
    """Ids repeat between the kinds of component in a zone, and a site may hide them."""
    found, counts = {}, Counter[str]()
    for record in records:
        name = f"{record.get('__component')} {record.get('id')}"
        counts[name] += 1
        found[name, counts[name]] = record
    return found
