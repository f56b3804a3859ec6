"""Who works next, when several have more to do than one step.

Lines take turns. Work that everyone depends on, such as the syncer's, has one. Each client has two,
which hold the same errands: cheapest first, so that a cheap one never waits for costly ones, and
oldest first, so that those end one after another and not all at the last moment.
"""

import asyncio
from bisect import bisect_left, insort
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from math import inf
from time import perf_counter
from weakref import WeakKeyDictionary

# A turn is one whole step, or as many quick answers as fit in this time.
TURN_SECONDS = 0.004
# Ordinary traffic is served fastest with no line: errands that need under half a turn.
QUICK, QUICK_FREE_TURNS = 0.5, 8
# A request takes several rounds of the event loop, and a round accepts only one connection. So the
# loop rests between two turns for this many rounds, unless those take half a turn's time.
RESTING_ROUNDS = 8

_numbers = count()


@dataclass(slots=True, eq=False)
class Errand:
    """The work for one answer that a client waits for."""

    client: str
    cost: float
    """In turns: what was expected of it, and one more for each step that it has taken."""
    need: float = 1
    """The part of a turn that it should take next."""
    number: int = field(default_factory=_numbers.__next__)
    waits: int = 0
    """How many of its tasks are in line, or are building something in a `Workshop`."""
    turn_ends: float = -inf
    is_over: bool = False

    @property
    def rank(self) -> tuple[float, int]:
        """Of equals the newest goes first, or it would wait for a whole flood's first steps."""
        return self.cost, -self.number


_errand: ContextVar[Errand | None] = ContextVar("errand", default=None)

_Waiter = tuple[object, int, float, asyncio.Future[bool]]
"""Its rank, a number for ties, the part of a turn that it needs, and what calls it."""


class _Rota:
    def __init__(self) -> None:
        self._lines: dict[Hashable, list[_Waiter]] = {}
        self._ends = self._free_since = -inf
        self._is_running = False

    def has_free_turn(self, now: float, need: float) -> bool:
        """While nobody is in line, each round of the loop has one, and more for quick errands."""
        if not self._is_running:
            self._free_since = now
            self._run()
        return now - self._free_since < TURN_SECONDS * (QUICK_FREE_TURNS if need < QUICK else 1)

    def end_turn(self) -> None:
        self._ends = self._free_since = -inf

    async def wait(self, errand: Errand | None) -> bool:
        """False if those who were called with it have used up the turn."""
        called, number = asyncio.get_running_loop().create_future(), next(_numbers)
        ranks: dict[Hashable, object] = {None: number}
        if errand:
            client = errand.client
            ranks = {(client, "cheapest"): errand.rank, (client, "oldest"): errand.number}
        rest = (number, errand.need if errand else 1, called)
        places = [(self._lines.setdefault(name, []), (rank, *rest)) for name, rank in ranks.items()]
        for line, waiter in places:
            insort(line, waiter)
        if not self._is_running:
            self._run()
        try:
            return await called or perf_counter() < self._ends
        finally:
            for line, waiter in places:
                at = bisect_left(line, waiter)
                if at < len(line) and line[at] is waiter:
                    del line[at]

    def _run(self) -> None:
        self._is_running = True
        asyncio.get_running_loop().call_soon(self._after_turn)

    def _after_turn(self) -> None:
        self.end_turn()
        self._rest(RESTING_ROUNDS, perf_counter() + TURN_SECONDS / 2)

    def _rest(self, rounds: int, until: float) -> None:
        if not any(self._lines.values()):
            self._lines, self._is_running = {}, False
        elif rounds and perf_counter() < until:
            asyncio.get_running_loop().call_soon(self._rest, rounds - 1, until)
        else:
            self._begin_turn()

    def _begin_turn(self) -> None:
        """Quick ones run back to back, which keeps their code in the processor's cache."""
        room, is_first = 1.0, True
        for name in list(self._lines):
            line = self._lines[name] = self._lines.pop(name)
            while line and line[0][2] <= room:
                _, _, need, called = line.pop(0)
                if not called.done():
                    called.set_result(is_first)
                    room, is_first = room - need, False
            if not is_first:
                break
        self._ends = perf_counter() + TURN_SECONDS
        self._run()


_rotas: WeakKeyDictionary[asyncio.AbstractEventLoop, _Rota] = WeakKeyDictionary()


def _rota() -> _Rota:
    loop = asyncio.get_running_loop()
    return _rotas.get(loop) or _rotas.setdefault(loop, _Rota())


def work_on(errand: Errand) -> None:
    """For the rest of this task, and in those that it gathers."""
    _errand.set(errand)


async def next_turn() -> None:
    """After a whole step."""
    rota = _rota()
    rota.end_turn()
    if errand := _errand.get():
        errand.cost, errand.need, errand.turn_ends = errand.cost + 1, 1, -inf
        await _wait_in_line(rota, errand)
    else:
        await rota.wait(None)


async def take_turn() -> None:
    """Before work that may be costly. It waits only if the errand's time is up, and others' too."""
    if (errand := _errand.get()) and (now := perf_counter()) >= errand.turn_ends:
        if (rota := _rota()).has_free_turn(now, errand.need):
            errand.turn_ends = now + TURN_SECONDS
        else:
            await _wait_in_line(rota, errand)


async def _wait_in_line(rota: _Rota, errand: Errand) -> None:
    # When one of several gathered tasks fails, nothing cancels the others.
    if errand.is_over:
        raise asyncio.CancelledError
    errand.waits += 1
    try:
        while not await rota.wait(errand):
            pass
    finally:
        errand.waits -= 1
    errand.turn_ends = perf_counter() + TURN_SECONDS


@asynccontextmanager
async def for_everyone() -> AsyncIterator[None]:
    """For work that holds a lock: a cheap errand may be waiting for it behind a costly one."""
    errand, outside = _errand.get() or Errand("", 0), _errand.set(None)
    errand.waits += 1
    try:
        yield
    finally:
        errand.waits -= 1
        _errand.reset(outside)
    await take_turn()


@dataclass(slots=True)
class _Piece:
    kind: Hashable
    has_place: asyncio.Event = field(default_factory=asyncio.Event)
    wanted_by: list[Errand] = field(default_factory=list)


class Workshop:
    """Bounds how many large things are built at once. All who want the same one share its place.

    A kind that has no place gets one more, so quick builds never wait for a slower kind.
    """

    def __init__(self, places: int) -> None:
        self._places = places
        self._waiting: dict[Hashable, _Piece] = {}
        self._building: dict[Hashable, _Piece] = {}
        self._last_served: dict[str, int] = {}

    @asynccontextmanager
    async def place_for(self, key: Hashable, kind: Hashable) -> AsyncIterator[None]:
        errand = _errand.get() or Errand("", 0)
        async with for_everyone():
            if (piece := self._building.get(key) or self._waiting.get(key)) is None:
                piece = self._waiting[key] = _Piece(kind)
            piece.wanted_by.append(errand)
            try:
                if key in self._waiting and self._has_room_for(kind):
                    self._admit(key)
                await piece.has_place.wait()
                yield
            finally:
                piece.wanted_by.remove(errand)
                if not piece.wanted_by and not self._waiting.pop(key, None):
                    del self._building[key]
                    self._fill()

    def _has_room_for(self, kind: Hashable) -> bool:
        building = self._building.values()
        return len(building) < self._places or all(each.kind != kind for each in building)

    def _fill(self) -> None:
        while True:
            kinds = set(filter(self._has_room_for, {each.kind for each in self._waiting.values()}))
            if not kinds:
                return
            keys = (key for key, piece in self._waiting.items() if piece.kind in kinds)
            self._admit(min(keys, key=self._claim))

    def _claim(self, key: Hashable) -> tuple[int, tuple[float, int]]:
        """Clients take turns, each with its cheapest errand."""
        wanted_by = self._waiting[key].wanted_by
        return min([(self._last_served.get(each.client, -1), each.rank) for each in wanted_by])

    def _admit(self, key: Hashable) -> None:
        piece = self._building[key] = self._waiting.pop(key)
        self._last_served[piece.wanted_by[0].client] = next(_numbers)
        piece.has_place.set()
