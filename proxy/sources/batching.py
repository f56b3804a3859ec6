"""Splitting a lookup into several calls, and making them together."""

import asyncio
from collections.abc import Awaitable, Iterable, Iterator
from typing import TypeVar
from urllib.parse import quote

T = TypeVar("T")

# Enough to hide latency, and few enough that one lookup cannot fill the source's queue.
MAX_CONCURRENT_CALLS = 16


def by_length(values: Iterable[str], room: int, separator: int = 1) -> Iterator[list[str]]:
    """Batches that take at most `room` characters of a URL."""
    batch: list[str] = []
    used = 0
    for value in values:
        size = len(quote(value, safe="")) + separator
        if batch and used + size > room:
            yield batch
            batch, used = [], 0
        batch.append(value)
        used += size
    if batch:
        yield batch


async def together(calls: Iterable[Awaitable[T]]) -> list[T]:
    """The results in order. The first failure is raised, and no further call is started."""
    results: dict[int, T] = {}
    pending = enumerate(calls)

    async def work() -> None:
        for position, call in pending:
            results[position] = await call

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(MAX_CONCURRENT_CALLS):
                group.create_task(work())
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return [results[position] for position in range(len(results))]


async def gathered(calls: Iterable[Awaitable[list[T]]]) -> list[T]:
    return [item for items in await together(calls) for item in items]
