import pytest

from proxy.config.loading import from_data
from proxy.config.settings import MIB
from proxy.memory.budget import Budget, choose_budget, fit_caches
from proxy.memory.containers import container_limit
from proxy.memory.process import Usage
from proxy.sources.registry import KINDS

V2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
NO_LIMIT = "9223372036854771712"
STAT = "cache 10\nrss 20\nhierarchical_memory_limit {}\nhierarchical_memsw_limit 30\ntotal_rss 20"
MACHINES = {
    "version 2, in a container": ("0::/", V2, {"memory.max": "500", "memory.high": "max"}, 500),
    "version 2, no limit": ("0::/", V2, {"memory.max": "max"}, None),
    "a systemd unit in a limited slice": (
        "0::/web.slice/proxy.service",
        V2,
        {"web.slice/proxy.service/memory.max": "900", "web.slice/memory.high": "700"},
        700,
    ),
    "version 1, told the host's path": (
        "5:cpu:/other\n4:memory:/docker/abc\n0::/",
        V1.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": "300"},
        300,
    ),
    "version 1, on the host": (
        "4:blkio,memory:/a:b",
        V1.format("/"),
        {"memory/a:b/memory.limit_in_bytes": "200", "memory/memory.limit_in_bytes": NO_LIMIT},
        200,
    ),
    "Fargate, with a limit on the task alone": (
        "9:memory:/ecs/task/container",
        V1.format("/ecs/task/container"),
        {"memory/memory.limit_in_bytes": NO_LIMIT, "memory/memory.stat": STAT.format(400)},
        400,
    ),
    "a container's limit above that of its hidden parent": (
        "9:memory:/",
        V1.format("/"),
        {"memory/memory.limit_in_bytes": "800", "memory/memory.stat": STAT.format(600)},
        600,
    ),
    "version 1, no limit": (
        "4:memory:/",
        V1.format("/"),
        {"memory/memory.limit_in_bytes": NO_LIMIT, "memory/memory.stat": STAT.format(NO_LIMIT)},
        None,
    ),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_containers_limit(tmp_path, machine):
    groups, mounts, limits, expected = MACHINES[machine]
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    files |= {f"sys/fs/cgroup/{name}": f"{text}\n" for name, text in limits.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert container_limit(tmp_path) == expected


def test_no_limit_where_there_are_no_control_groups(tmp_path):
    assert container_limit(tmp_path) is None


def settings(workers=1, cache=None, **limits):
    data = {
        "server": {"public": True, "workers": workers},
        "cache": {"redis_url": "redis://h"} | (cache or {}),
        "limits": limits,
        "sources": {"shop": {"kind": "flotiq", "token": "key"}},
    }
    return from_data(data, KINDS)


@pytest.mark.parametrize(
    ("config", "container", "address_space", "expected"),
    [
        ({}, None, None, None),
        ({}, 512, None, 512),
        ({"workers": 4}, 1080, None, 250),
        ({"workers": 4}, None, 1000, 918),
        ({}, 512, 400, 318),
        ({"memory_bytes": "300MiB", "workers": 2}, 512, None, 300),
        ({"memory_bytes": "1GiB"}, None, 400, 318),
        ({"memory_bytes": 0}, 512, 400, None),
    ],
)
def test_the_budget_in_mebibytes(config, container, address_space, expected):
    limits = (each and each * MIB for each in (container, address_space))
    budget = choose_budget(settings(**config), *limits, Usage(70 * MIB, 120 * MIB))
    assert (budget and budget.bytes / MIB) == expected


def test_default_cache_sizes_shrink_to_a_small_budget_and_chosen_ones_stay():
    chosen = settings(cache={"entry_bytes": "20MiB"})
    small = fit_caches(chosen, Budget(256 * MIB, "a test", None)).cache
    assert (small.response_bytes, small.expansion_bytes) == (32 * MIB, 4 * MIB)
    assert small.entry_bytes == 20 * MIB
    assert fit_caches(chosen, Budget(8192 * MIB, "a test", None)) == chosen
