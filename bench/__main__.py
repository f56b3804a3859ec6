"""`python -m bench`: every benchmark, on loopback, for a bounded time."""

import asyncio
import inspect
import json
import os
import shutil
import sys
from functools import partial
from pathlib import Path

import click

from bench import (
    cold,
    faults,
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
from bench.harness import FULL, LOAD_CORE, QUICK, Bench, Results

BENCHMARKS = {
    "repeated": repeated.run,
    "never-seen": never_seen.run,
    "queries": queries.run,
    "site": site_traffic.run,
    "scale": scale.run,
    "edit": scale.run_edit,
    "cold": cold.run,
    "build": static_build.run,
    "purging": purging.run,
    "faults": faults.run,
    "real-cms": real_cms.run,
}
TOOLS = ("wrk", "nginx", "varnishd", "redis-server", "taskset")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*BENCHMARKS, "soak"]))
@click.option("--quick", is_flag=True, help="Tiny sizes and one round: shows only that it runs.")
@click.option("--rounds", type=click.IntRange(1), help="Samples of each figure; by default 5.")
@click.option("--json", "json_path", type=click.Path(path_type=Path), help="Keep every sample.")
@click.option("--chart", type=click.Path(path_type=Path), help="Needs repeated and site.")
@click.option("--seconds", type=click.IntRange(5), help="Length of the soak; by default 600.")
def main(
    names: tuple[str, ...],
    quick: bool,
    rounds: int | None,
    json_path: Path | None,
    chart: Path | None,
    seconds: int | None,
) -> None:
    """Run the named benchmarks, or all but the soak. A wrong answer is a failure."""
    os.environ["PATH"] += os.pathsep + "/usr/sbin"
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        packages = "wrk nginx varnish varnish-modules redis-server"
        sys.exit(f"Missing {', '.join(missing)}: apt-get install {packages}")
    os.sched_setaffinity(0, {LOAD_CORE})
    seconds = seconds or (soak.QUICK_SECONDS if quick else soak.FULL_SECONDS)
    plan = QUICK if quick else FULL
    plan = plan._replace(rounds=rounds or plan.rounds)
    runs = BENCHMARKS | {"soak": partial(soak.run, seconds=seconds)}

    async def run(name: str) -> Results:
        async with Bench(plan) as bench:
            await runs[name](bench)
            return bench.results

    results = {}
    for name in names or BENCHMARKS:
        results[name] = asyncio.run(run(name))
        method = inspect.getdoc(inspect.getmodule(BENCHMARKS.get(name, soak.run)))
        click.echo(f"\n## {name}\n\n{method}\n\n{results[name].table()}")
        if json_path:
            json_path.write_text(json.dumps(results, indent=1))
    if chart:
        from bench.chart import draw

        draw(results, chart)


main(prog_name="python -m bench")
