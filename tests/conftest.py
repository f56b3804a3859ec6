import asyncio
import gc
import random
from uuid import uuid4

import pytest
from aiohttp import web_app

from proxy import clock
from proxy.sync.lag import LagRefetch

pytest.register_assert_rewrite("tests.support")

from tests.notify.receiver import Receiver  # noqa: E402
from tests.support import jitter  # noqa: E402
from tests.support.clock import FakeClock  # noqa: E402
from tests.support.determinism import fix_timing  # noqa: E402
from tests.support.redis_servers import RedisServer, server_in_use  # noqa: E402
from tests.support.rig import FixtureRig  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--jitter", metavar="SEED", help="delay calls at random, to bring out races")
    parser.addoption("--model-seed", type=int, default=0, help="try other runs of the model test")
    parser.addoption("--packed", action="store_true", help="pack even the smallest collections")
    parser.addoption("--one-in", type=int, metavar="N", help="run every Nth test of each folder")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if step := config.getoption("one_in"):
        by_folder = {}
        for item in items:
            by_folder.setdefault(item.path.parent, []).append(item)
        items[:] = [item for tests in by_folder.values() for item in tests[::step]]


def pytest_report_header():
    return f"redis: {server_in_use()}"


def pytest_collection_finish():
    """The garbage collector need not walk all that was imported, again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def common_redis():
    with RedisServer() as server:
        yield server


@pytest.fixture
async def rig(tmp_path, common_redis, aiohttp_client, aiohttp_server, aiohttp_raw_server):
    """Proxies share one Redis, under a key prefix that is this test's own."""
    async with FixtureRig(tmp_path, aiohttp_client, aiohttp_server, aiohttp_raw_server) as rig:
        rig.redis_url, rig.key_prefix = common_redis.url, uuid4().hex
        yield rig
    # aiohttp's cache of middleware would keep a thousand tests' simulators and their contents.
    web_app._cached_build_middleware.cache_clear()


@pytest.fixture(autouse=True)
def _jitter(request, monkeypatch):
    seed = request.config.getoption("jitter")
    if seed and "rig" in request.fixturenames and not request.node.get_closest_marker("no_jitter"):
        seed = f"{seed} {request.node.nodeid}"
        jitter.add_jitter(monkeypatch, seed)
        monkeypatch.setenv(jitter.SEED_VARIABLE, seed)
        monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
        request.getfixturevalue("rig").main_module = jitter.__name__


@pytest.fixture
def small_packs(monkeypatch):
    """In this process, a few contents fill a pack, and a few words a leaf of a stored index."""
    monkeypatch.setattr("proxy.store.packing.MAX_CONTENTS", 4)
    monkeypatch.setattr("proxy.query.indexes.stored_words.LEAF_BYTES", 400)
    monkeypatch.setattr("proxy.query.indexes.sorted_rows.FEWEST_JOINED", 2)


@pytest.fixture(autouse=True)
def _packed(request):
    if request.config.getoption("packed") and not request.node.get_closest_marker("loose"):
        request.getfixturevalue("small_packs")


@pytest.fixture(params=["redis", "embedded"])
def either_store(request, rig):
    if request.param == "embedded":
        rig.redis_url = None


@pytest.fixture
def own_redis(rig):
    """A server that the test may break."""
    with RedisServer() as server:
        rig.redis_url = server.url
        yield server


@pytest.fixture
def fake_clock(monkeypatch):
    fake = FakeClock()
    monkeypatch.setattr(clock, "now", fake.now)
    return fake


@pytest.fixture
def advance(fake_clock):
    """Moves the clock of the proxies and simulators in this process."""
    return fake_clock.advance


@pytest.fixture
def still_clock(fake_clock):
    """Only `advance` moves the clock, so nothing expires because the machine is slow."""
    fake_clock.stop()


@pytest.fixture
async def simulated_time(own_redis, monkeypatch):
    """A sleep takes no time, once everything else waits too. Mark the test `no_jitter`."""
    fix_timing(monkeypatch, own_redis, random.Random(1))


@pytest.fixture
def lag_passed(monkeypatch):
    """Proxies in this process do not refetch after the lag until this event is set."""
    allowed, ready = asyncio.Event(), LagRefetch.ready

    async def when_allowed(refetch, due):
        await allowed.wait()
        return await ready(refetch, due)

    monkeypatch.setattr(LagRefetch, "ready", when_allowed)
    return allowed


@pytest.fixture
def quick_upkeep(monkeypatch):
    """Background work notices at once that `advance` has made it due."""
    monkeypatch.setattr("proxy.sync.upkeep.TICK_SECONDS", 0.02)


@pytest.fixture
def no_rebuilding(monkeypatch):
    """Popular answers are not built again after a change, so only readers build any."""
    monkeypatch.setattr("proxy.answers.warming.POPULAR_QUERIES", 0)


@pytest.fixture
async def hook(rig):
    return await Receiver().start(rig)
