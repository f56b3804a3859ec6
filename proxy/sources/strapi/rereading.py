"""Finding what has changed in a type whose times or counts cannot be had, by reading it again."""

from collections.abc import Mapping
from typing import NamedTuple

from proxy.core.content import Content
from proxy.sources.schema import Schema
from proxy.sources.strapi.api import Api
from proxy.sources.walk import Walk

MAX_CONTENTS = 500
"""A larger type is left to crawls, which grow rarer while they find nothing."""


class Differences(NamedTuple):
    changed: list[Content]
    missing: set[str]
    is_complete: bool


async def differences(
    api: Api, schema: Schema, name: str, held: Mapping[str, Content]
) -> Differences:
    """At least one page is read, so that an outage fails the check."""
    adapter = api.adapter
    walk = Walk(adapter.lists(schema, [name], bare=False))
    changed, missing = list[Content](), set(held)
    while not walk.is_done:
        for content in (await walk.step(adapter, schema)).contents:
            missing.discard(content.id)
            changed += [] if content.same_as(held.get(content.id)) else [content]
        if max(len(held), len(changed)) > MAX_CONTENTS:
            return Differences([], set(), is_complete=False)
    return Differences(changed, missing, is_complete=True)
