"""Large work in small steps, so that other requests are served in between."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


async def in_steps(items: Iterable[T], size: int = 200) -> AsyncIterator[list[T]]:
    """Yield `items` in lists of `size`. Work that fits in one step never suspends."""
    remaining = iter(items)
    while step := list(islice(remaining, size)):
        yield step
        if len(step) == size:
            await asyncio.sleep(0)
