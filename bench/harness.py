"""What the benchmarks share: pinning, wrk, samples and their table."""

import asyncio
import json
import os
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self

from tests.support.redis_servers import RedisServer
from tests.support.rig import Instance, Rig, eventually

_CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, LOAD_CORE = _CORES[0], _CORES[-1]
TOKEN = "bench-client-token"
AUTH = {"Authorization": f"Bearer {TOKEN}"}
UPSTREAM_SECONDS = 0.05


class Plan(NamedTuple):
    rounds: int
    seconds: int
    shrink: int
    """Sizes are divided by this."""
    peers: bool = True
    """Whether `site` measures nginx and Varnish too."""

    @property
    def is_quick(self) -> bool:
        return self.shrink >= QUICK.shrink


FULL, QUICK = Plan(rounds=5, seconds=5, shrink=1), Plan(rounds=1, seconds=1, shrink=20)


class Results(dict[str, dict[str, list[float]]]):
    """Samples by row and column."""

    def add(self, row: str, column: str, value: float) -> None:
        self.setdefault(row, {}).setdefault(column, []).append(value)

    def beside(self, other: "Results", name: str) -> "Results":
        """Both in one table, each of the other's rows under its twin."""
        both = Results()
        for row in self | other:
            if row in self:
                both[row] = self[row]
            if row in other:
                both[f"{row} ({name})"] = other[row]
        return both

    def table(self) -> str:
        columns = list(dict.fromkeys(column for cells in self.values() for column in cells))
        lines = [["", *columns], ["---"] * (len(columns) + 1)]
        lines += ([row, *(_cell(cells.get(c)) for c in columns)] for row, cells in self.items())
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(samples: list[float] | None) -> str:
    def short(value: float) -> str:
        return f"{float(f'{value:.3g}'):,.12g}"

    if not samples:
        return ""
    low, high = short(min(samples)), short(max(samples))
    return short(median(samples)) + ("" if low == high else f" ({low}–{high})")


@dataclass(frozen=True)
class Load:
    rate: float
    p50_ms: float
    p99_ms: float
    max_ms: float
    requests: int


class Bench(Rig):
    """A rig whose servers, Redis too, share one core. The load and the CMSs have the other."""

    def __init__(
        self, plan: Plan, floor: asyncio.Lock, release: dict[str, Any] | None = None
    ) -> None:
        """Benches that share a `floor` take turns. A `release` is run in place of this tree."""
        self._temporary = TemporaryDirectory()
        super().__init__(Path(self._temporary.name))
        self.plan = plan
        self.results = Results()
        self._floor = floor
        self._release = release or {}
        self.is_release = bool(release)

    async def __aenter__(self) -> Self:
        self.enter_context(self._temporary)
        self.redis = self.enter_context(RedisServer())
        _pin(self.redis.process.pid)
        self.redis_url = self.redis.url
        return self

    async def take_turns(self) -> None:
        """Between two samples, let the version that is measured beside this one take its own."""
        self._floor.release()
        await self._floor.acquire()

    async def command(self, *arguments: str | Path, **options: Any) -> asyncio.subprocess.Process:
        return await super().command(*arguments, **options | self._release)

    async def restart_redis(self) -> None:
        await asyncio.to_thread(self.redis.start)
        _pin(self.redis.process.pid)

    async def served(self, sources: Any, **options: Any) -> Instance:
        """A proxy as shipped: a client token, metrics on."""
        proxy = await self.process(sources, clients=[{"token": TOKEN}], **options)
        _pin(proxy.process.pid)
        return proxy

    async def server(self, port: int, *command: str | Path) -> Instance:
        process = await asyncio.create_subprocess_exec(
            *("taskset", "-c", str(SERVER_CORE), *command),
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.DEVNULL,
        )
        self.push_async_callback(stop, process)

        async def is_listening() -> bool:
            try:
                _, writer = await asyncio.open_connection("127.0.0.1", port)
            except OSError:
                return False
            writer.close()
            return True

        await eventually(is_listening, 60)
        return await self.client(f"http://127.0.0.1:{port}")

    async def load(
        self,
        server: Instance,
        paths: list[str],
        *,
        seconds: int | None = None,
        connections: int = 32,
        headers: dict[str, str] | None = None,
    ) -> Load:
        """Ask for `paths` in turn, again and again. `{n}` in one becomes a number never sent."""
        listing = self.directory / "paths"
        whole = (path if path.startswith("/") else f"/api/1.0/{path}" for path in paths)
        listing.write_text("".join(f"{path}\n" for path in whole))
        sent = AUTH | {"Accept-Encoding": "gzip"} | (headers or {})
        wrk = await asyncio.create_subprocess_exec(
            *(
                "wrk",
                "-t1",
                f"-c{connections}",
                f"-d{seconds or self.plan.seconds}s",
                "--timeout",
                "30s",
            ),
            *(part for name, value in sent.items() for part in ("-H", f"{name}: {value}")),
            *(
                "-s",
                Path(__file__).with_name("load.lua"),
                server.url,
                "--",
                listing,
                os.urandom(4).hex(),
            ),
            stdout=asyncio.subprocess.PIPE,
        )
        report = json.loads((await wrk.communicate())[0].splitlines()[-1])
        require(not report.pop("errors"), f"{server.url} failed some requests")
        return Load(**report)


def _pin(pid: int) -> None:
    os.sched_setaffinity(pid, {SERVER_CORE})


async def stop(process: asyncio.subprocess.Process) -> None:
    if process.returncode is None:
        process.terminate()
    await process.wait()


def require(condition: object, failure: str) -> None:
    if not condition:
        raise RuntimeError(failure)
