"""What else changes when a check finds a change, with no trace in its own update time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import ceil

from proxy.core.content import Content
from proxy.core.pacing import paced
from proxy.sources.batching import by_length
from proxy.sources.catch_up import Held
from proxy.sources.wordpress import links, stamps
from proxy.sources.wordpress.api import Api
from proxy.sources.wordpress.listing import Comparison
from proxy.sources.wordpress.outline import Outline
from proxy.sources.wordpress.pages import PAGE_SIZE
from proxy.sources.wordpress.preparing import served_among
from proxy.sources.wordpress.rows import number_in

_ROOM_FOR_IDS = 1000


def edited(comparison: Comparison) -> list[Content]:
    read = comparison.read.items()
    return [now for number, now in read if now and not now.same_as(comparison.held_copy(number))]


def removed(comparison: Comparison) -> list[Content]:
    gone = (number for number, content in comparison.read.items() if content is None)
    return list(filter(None, map(comparison.held_copy, gone)))


def came_or_went(comparison: Comparison) -> list[int]:
    read = comparison.read.items()
    return [n for n, now in read if (now is None) != (comparison.held_copy(n) is None)]


def upsetting(comparison: Comparison) -> list[Content]:
    """Targets that change what points at them: removed ones, and terms, which are kept by name."""
    return removed(comparison) + (_renamed(comparison) if _is(comparison, "term") else [])


async def affected(
    comparison: Comparison, files: Mapping[int, str], targets: list[Content]
) -> list[int]:
    """The contents that hold a changed file, or point at one of the targets."""
    types = {link["target"] for link in comparison.outline["links"].values()}
    references = [f'"{each.id}"'.encode() for each in targets if each.type in types]
    if not (references or (files and links.ATTACHMENT in types)):
        return []
    return [
        number_in(content.id)
        async for content in paced(comparison.held.values())
        if any(files.get(file, was) != was for file, was in stamps.media_digests_in(content.stamp))
        or (references and any(map(content.json.__contains__, references)))
    ]


def mentions(name: str, comparison: Comparison) -> Iterator[str]:
    moved = [*came_or_went(comparison), *comparison.unread]
    yield from (links.target_mention(name, number) for number in moved)
    if _is(comparison, "user"):
        yield from (links.author_mention(number_in(each.id)) for each in _renamed(comparison))


def translations(comparison: Comparison) -> Iterator[str]:
    """Linking a translation saves only one of the group, and changes all of it."""
    if "translations" not in comparison.outline["links"]:
        return
    for now in edited(comparison):
        before = comparison.held_copy(number_in(now.id))
        was, others = _translations_of(before), _translations_of(now)
        yield from sorted(was | others) if was != others else ()


async def comments_that_came(api: Api, comparisons: Mapping[str, Comparison]) -> list[str]:
    """WordPress counted them while their post was hidden, so no total shows them coming."""
    posts = [
        str(number)
        for each in comparisons.values()
        for number in came_or_went(each)
        if _is(each, "post") and each.read[number]
    ]
    return [
        each.our_id(int(row["id"]))
        for each in comparisons.values()
        if _is(each, "comment")
        for batch in by_length(posts, _ROOM_FOR_IDS, separator=3)
        for row in await _comments_on(api, each, batch)
    ]


async def of_unloaded_types(
    api: Api, outlines: Mapping[str, Outline], held: Held, turn: int
) -> list[str]:
    """Contents whose target came or went in a type that no check covers. A hundred take a turn."""
    unloaded = {
        name: {
            target
            for link in outlines[name]["links"].values()
            for target in links.targets_of(link)
            if link.get("looked_up") and target in outlines and target not in held
        }
        for name in held.keys() & outlines.keys()
    }
    pointing: dict[str, dict[int, list[Content]]] = defaultdict(lambda: defaultdict(list))
    for name, targets in unloaded.items():
        async for content in paced(held[name].values() if targets else ()):
            for target, number in filter(None, map(links.mentioned_target, content.mentions)):
                if target in targets:
                    pointing[target][number].append(content)
    outdated: list[str] = []
    for target, by_number in pointing.items():
        due = sorted(by_number)[turn % (turns := ceil(len(by_number) / PAGE_SIZE)) :: turns]
        served = await served_among(api, outlines[target], set(due))
        for number in due:
            reference = f'"{api.settings.our_id(target, number)}"'.encode()
            contents = by_number[number]
            outdated += (e.id for e in contents if (reference in e.json) != (number in served))
    return outdated


async def _comments_on(api: Api, comments: Comparison, posts: list[str]) -> list[dict[str, int]]:
    params = [("post", ",".join(posts)), ("_fields", "id")]
    return await api.rows(comments.outline["route"], params)


def _translations_of(content: Content | None) -> set[str]:
    fields = content.document()["fields"] if content else ()
    return {key for each in fields if each["name"] == "translations" for key in each["value"]}


def _renamed(comparison: Comparison) -> list[Content]:
    return [
        now
        for now in edited(comparison)
        if (was := comparison.held_copy(number_in(now.id)))
        and now.document()["name"] != was.document()["name"]
    ]


def _is(comparison: Comparison, kind: str) -> bool:
    return comparison.outline["kind"] == kind
