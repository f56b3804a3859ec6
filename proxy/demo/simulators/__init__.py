"""The demo's simulated CMSs, each following its vendor's documented behaviour."""

from proxy.demo.simulators.base import Simulator
from proxy.demo.simulators.content_island import ContentIslandSimulator
from proxy.demo.simulators.contento import ContentoSimulator
from proxy.demo.simulators.flotiq import FlotiqSimulator
from proxy.demo.simulators.kontent import KontentSimulator
from proxy.demo.simulators.laravel_core import CoreSimulator

SIMULATORS: dict[str, type[Simulator]] = {
    "content-island": ContentIslandSimulator,
    "kontent": KontentSimulator,
    "flotiq": FlotiqSimulator,
    "contento": ContentoSimulator,
    "core": CoreSimulator,
}
