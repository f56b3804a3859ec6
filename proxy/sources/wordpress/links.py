"""The places in a row that hold the ids of other contents, or of files."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NotRequired, TypedDict

from proxy.sources import shapes

ATTACHMENT = "attachment"
ID_PATTERN = "[1-9][0-9]{0,17}"

_ID = re.compile(ID_PATTERN)


class Link(TypedDict):
    path: list[str]
    target: str
    """A type, or several with `|` between them."""
    many: bool
    looked_up: NotRequired[bool]
    """Whether to ask which of the ids are served, and as which type. The others are left out."""


def targets_of(link: Link) -> list[str]:
    return link["target"].split("|")


def kind_of_link(link: Link) -> str:
    if link["target"] == ATTACHMENT:
        return "media"
    return shapes.relation_type(None if "|" in link["target"] else link["target"])


def ids_at(value: Any, path: list[str]) -> Iterator[int]:
    """Through lists too. Ids come as numbers, text or whole objects, and none as 0, "" or false."""
    if isinstance(value, list):
        for each in value:
            yield from ids_at(each, path)
    elif isinstance(value, dict) and path[:1] == ["*"]:
        yield from ids_at(list(value.values()), path[1:])
    elif path:
        if isinstance(value, dict):
            yield from ids_at(value.get(path[0]), path[1:])
    else:
        if isinstance(value, dict):
            value = value.get("ID") or value.get("id") or value.get("term_id")
        if _ID.fullmatch(str(value)):
            yield int(value)


def ids_in(row: Any, link: Link) -> list[int]:
    numbers = list(ids_at(row, link["path"]))
    if "*" in link["path"]:
        # Polylang counts a content among its own translations, which have no order.
        return sorted(set(numbers).difference(ids_at(row, ["id"])))
    if link["path"] == ["post"] and not numbers:
        # A filter has bent the field, and a comment's links tell its post too.
        return list(ids_at(str(post_link_in(row).get("href")).rpartition("/")[2], []))
    return numbers


def post_link_in(comment: Any) -> dict[str, Any]:
    with suppress(LookupError, TypeError):
        return shapes.record_of(comment["_links"]["up"][0])
    return {}


def holds_only_ids(value: Any, *, or_objects: bool) -> bool:
    if isinstance(value, list):
        return all(holds_only_ids(each, or_objects=or_objects) for each in value)
    if isinstance(value, dict) and value and not or_objects:
        return False
    return not value or value == "0" or any(ids_at(value, []))


def meets_a_list(value: Any, path: list[str]) -> bool:
    """An empty one does not count, as PHP writes an empty object so too."""
    if path and isinstance(value, dict):
        return meets_a_list(value.get(path[0]), path[1:])
    return isinstance(value, list) and bool(value)


def media_mention(number: int) -> str:
    return f"{ATTACHMENT}:{number}"


def target_mention(type_name: str, number: int) -> str:
    """In a content that depends on whether this one is served."""
    return f"target:{type_name}:{number}"


def mentioned_target(mention: str) -> tuple[str, int] | None:
    kind, *rest = mention.split(":")
    return (rest[0], int(rest[1])) if kind == "target" else None


def author_mention(number: int) -> str:
    return f"author:{number}"
