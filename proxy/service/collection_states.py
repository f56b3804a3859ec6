"""Each collection's state in this process, as the status and the metrics show it."""

from collections.abc import Iterable, Iterator

from prometheus_client.metrics_core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from proxy import clock
from proxy.core.content import Json
from proxy.core.dates import format_time
from proxy.service import advice
from proxy.store.states import Phase
from proxy.sync.rounds import REREAD, SWEEP
from proxy.sync.source import Source

MAX_LISTED = 20


def collection_states(source: Source) -> list[Json]:
    return [collection_state(source, name) for name in sorted(names_in_use(source))]


def names_in_use(source: Source) -> list[str]:
    states, held = source.mirror.states, source.mirror.collections.held
    return [n for n, state in states.items() if n in held or state.progress or state.failure]


def collection_state(source: Source, name: str) -> Json:
    mirror = source.mirror
    state, replica = mirror.states[name], mirror.collections.held.get(name)
    failure, left_out = state.failure, mirror.states.left_out_of(name)
    rounds = {way: source.syncer.rounds.position(way, name) for way in (SWEEP, REREAD)}
    return {
        "name": name,
        "state": mirror.collections.phase(name),
        "contents": len(replica.contents) if replica and replica.value else None,
        "ageSeconds": round(clock.now() - state.confirmed_at, 1) if replica else None,
        "confirmedAt": format_time(state.confirmed_at),
        "changedAt": format_time(state.changed_at),
        "progress": state.progress and {"read": state.progress.read, "total": state.progress.total},
        "rounds": {
            way: {"beganAt": format_time(each.began), "read": each.rows}
            for way, each in rounds.items()
            if each
        },
        "error": failure and str(failure.error),
        "fix": failure and advice.fix_for(source, failure.error),
        "failingSince": failure and format_time(failure.since),
        "retryAt": failure and format_time(failure.retry_at),
        "doubtedRemovals": state.vanished,
        "leftOutCount": len(left_out),
        "leftOut": [{"id": each.id, "reason": each.reason} for each in left_out[:MAX_LISTED]],
    }


class CollectionMetrics(Collector):
    def __init__(self, sources: Iterable[Source]) -> None:
        self._sources = list(sources)

    def collect(self) -> Iterator[Metric]:
        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            name = f"cms_proxy_collection_{name}"
            return GaugeMetricFamily(name, meaning, labels=["source", "collection", *labels])

        phases = gauge("state", "1 for the state that a collection is in", "state")
        figures = {
            "contents": gauge("contents", "Contents held"),
            "ageSeconds": gauge(
                "unconfirmed_seconds", "Time since the CMS last confirmed the copy"
            ),
            "leftOutCount": gauge("left_out", "Contents that the CMS has and could not give"),
        }
        for source in self._sources:
            for state in collection_states(source):
                labels = [source.name, state["name"]]
                for phase in Phase:
                    phases.add_metric([*labels, phase], phase == state["state"])
                for key, family in figures.items():
                    if state[key] is not None:
                        family.add_metric(labels, state[key])
        yield from (phases, *figures.values())
