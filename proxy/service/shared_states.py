"""Telling other processes the state of each collection.

Any worker may answer the console, and it holds only what its own readers have asked for.
"""

import asyncio

from proxy import clock
from proxy.core.content import Json
from proxy.service.collection_states import collection_state, collection_states, names_in_use
from proxy.store.entries import Kind
from proxy.store.states import Phase
from proxy.sync.source import Source

TURN_SECONDS = 1.0
# Loading and failing end with their process, so they are said again and again, and soon lapse.
REPEAT_TURNS, LAPSE_SECONDS = 5, 15


class SharedStates:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._said: dict[str, object] = {}
        self._turns = 0

    async def turn(self) -> None:
        await asyncio.sleep(TURN_SECONDS)
        source = self._source
        if source.log.processes == 1:
            return
        self._turns += 1
        said, self._said = self._said, {name: self._gist(name) for name in names_in_use(source)}
        news = {
            name: {
                "state": collection_state(source, name),
                "at": clock.now(),
                "confirmed_at": source.mirror.states[name].confirmed_at,
                "version": source.journal.version,
            }
            for name, gist in self._said.items()
            if gist != said.get(name)
        }
        if news:
            await source.syncer.sharing.save_json(Kind.STATE, news)

    def _gist(self, name: str) -> object:
        mirror = self._source.mirror
        state = mirror.states[name]
        beat = (state.progress or state.failure) and self._turns // REPEAT_TURNS
        # A flush of Redis is a change too, after which all is said again.
        changes = mirror.journal.changed_at, state.changed_at
        return mirror.collections.phase(name), state.confirmed_at, state.progress, changes, beat


async def states_elsewhere(source: Source) -> list[Json]:
    """Of the collections that only other processes have."""
    schema, own = source.mirror.last_schema, set(names_in_use(source))
    if source.log.processes == 1 or schema is None:
        return []
    names = [name for name in sorted(schema.collections) if name not in own]
    reports = await source.syncer.sharing.recall_json(Kind.STATE, names)
    return [state for each in reports.values() if (state := _as_of_now(source, each))]


async def names_anywhere(source: Source) -> set[str]:
    """Of the collections that any process holds or is loading, but for those too large to hold."""
    states = [*collection_states(source), *await states_elsewhere(source)]
    return {each["name"] for each in states if each["state"] != Phase.TOO_LARGE}


def _as_of_now(source: Source, report: Json) -> Json | None:
    state: Json = report["state"]
    now, ages = clock.now(), source.mirror.collections.ages
    if (state["progress"] or state["error"]) and now > report["at"] + LAPSE_SECONDS:
        return None
    if state["ageSeconds"] is not None:
        state["ageSeconds"] = round(now - report["confirmed_at"], 1)
    is_behind = report["version"] < source.journal.changed_at
    if state["state"] == Phase.CONFIRMED and (is_behind or ages.is_expired(report["confirmed_at"])):
        state["state"] = Phase.UNCONFIRMED
    return state
