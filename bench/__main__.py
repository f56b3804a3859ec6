"""`python -m bench`: every benchmark, on loopback, for a bounded time."""

import asyncio
import inspect
import json
import os
import shutil
import sys
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from bench import (
    cold,
    fairness,
    faults,
    idle,
    large_wordpress,
    native,
    never_seen,
    purging,
    queries,
    real_cms,
    repeated,
    scale,
    site_traffic,
    soak,
    static_build,
)
from bench.harness import FULL, LOAD_CORE, QUICK, Bench, Plan, Results
from tests.support import releases

BENCHMARKS = {
    "repeated": repeated.run,
    "never-seen": never_seen.run,
    "fairness": fairness.run,
    "queries": queries.run,
    "site": site_traffic.run,
    "scale": scale.run,
    "edit": scale.run_edit,
    "cold": cold.run,
    "build": static_build.run,
    "purging": purging.run,
    "faults": faults.run,
    "real-cms": real_cms.run,
    "native": native.run,
    "idle": idle.run,
}
ON_REQUEST = {"soak": soak.run, "large-wordpress": large_wordpress.run}
# These run the proxy as a process, and take turns between samples.
COMPARABLE = (
    "repeated",
    "never-seen",
    "fairness",
    "queries",
    "site",
    "scale",
    "cold",
    "build",
    "purging",
    "faults",
)
TOOLS = ("wrk", "nginx", "varnishd", "redis-server", "taskset")


async def measure(
    benchmark: Callable[[Bench], Awaitable[None]], plan: Plan, release: dict[str, Any] | None
) -> list[Results]:
    """The results of this tree, and then of the release if there is one."""
    floor = asyncio.Lock()
    benches = [Bench(plan, floor)]
    if release:
        benches.append(Bench(plan._replace(peers=False), floor, release))

    async def run(bench: Bench) -> None:
        await floor.acquire()
        async with bench:
            await benchmark(bench)
        # Not after a failure, which ends the other too.
        floor.release()

    async with asyncio.TaskGroup() as tasks:
        for bench in benches:
            tasks.create_task(run(bench))
    return [bench.results for bench in benches]


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*BENCHMARKS, *ON_REQUEST]))
@click.option("--quick", is_flag=True, help="Tiny sizes and one round: shows only that it runs.")
@click.option("--rounds", type=click.IntRange(1), help="Samples of each figure; by default 5.")
@click.option("--shrink", type=click.IntRange(1, QUICK.shrink), help="Divide the sizes by this.")
@click.option("--beside", metavar="COMMIT", help="Measure an install of it too, sample by sample.")
@click.option("--no-peers", is_flag=True, help="Leave nginx and Varnish out of site.")
@click.option("--json", "json_path", type=click.Path(path_type=Path), help="Keep every sample.")
@click.option("--chart", type=click.Path(path_type=Path), help="Needs repeated and site.")
@click.option("--seconds", type=click.IntRange(5), help="Length of the soak; by default 600.")
def main(
    names: tuple[str, ...],
    quick: bool,
    rounds: int | None,
    shrink: int | None,
    beside: str | None,
    no_peers: bool,
    json_path: Path | None,
    chart: Path | None,
    seconds: int | None,
) -> None:
    """Run the named benchmarks, or all but soak and large-wordpress. A wrong answer fails."""
    names = names or (COMPARABLE if beside else tuple(BENCHMARKS))
    if beside and not set(names) <= set(COMPARABLE):
        raise click.UsageError(f"--beside works with {', '.join(COMPARABLE)}.")
    if chart and no_peers:
        raise click.UsageError("--chart needs the peers.")
    os.environ["PATH"] += os.pathsep + "/usr/sbin"
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        packages = "wrk nginx varnish varnish-modules redis-server"
        sys.exit(f"Missing {', '.join(missing)}: apt-get install {packages}")
    os.sched_setaffinity(0, {LOAD_CORE})
    seconds = seconds or (soak.QUICK_SECONDS if quick else soak.FULL_SECONDS)
    plan = QUICK if quick else FULL
    plan = Plan(rounds or plan.rounds, plan.seconds, shrink or plan.shrink, peers=not no_peers)
    known = BENCHMARKS | ON_REQUEST
    runs = known | {"soak": partial(soak.run, seconds=seconds)}
    release = None
    if beside:
        directory = click.get_current_context().with_resource(TemporaryDirectory())
        release = releases.install(beside, Path(directory))

    results = {}
    for name in names:
        ours, *theirs = asyncio.run(measure(runs[name], plan, release))
        results[name] = ours.beside(theirs[0], beside) if beside else ours
        method = inspect.getdoc(inspect.getmodule(known[name]))
        click.echo(f"\n## {name}\n\n{method}\n\n{results[name].table()}")
        if json_path:
            json_path.write_text(json.dumps(results, indent=1))
    if chart:
        from bench.chart import draw

        draw(results, chart)


main(prog_name="python -m bench")
