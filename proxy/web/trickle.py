"""Small chores that can come in thousands at once, such as clearing up after hang-ups."""

import asyncio
from collections import deque
from collections.abc import Callable

CHORES_A_ROUND = 8


class Trickle:
    """Does a few in each round of the event loop, so that requests are served in between."""

    def __init__(self) -> None:
        self._chores: deque[Callable[[], object]] = deque()

    def add(self, chore: Callable[[], object]) -> None:
        if not self._chores:
            asyncio.get_running_loop().call_soon(self._do_some)
        self._chores.append(chore)

    def _do_some(self) -> None:
        loop = asyncio.get_running_loop()
        for _ in range(min(CHORES_A_ROUND, len(self._chores))):
            loop.call_soon(self._chores.popleft())
        if self._chores:
            loop.call_soon(self._do_some)
