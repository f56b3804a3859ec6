"""The files through which workers add up their metrics.

They are in a temporary folder, which cleaners empty or remove. A worker goes on counting in files
that have lost their names, so it keeps them open, and copies them back when they are missing.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from prometheus_client import REGISTRY, Metric, values
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


class MetricFiles(Collector):
    """Must be made before any metric, and `hold` called once there is one of each type."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._name = _new_name()
        self._held: dict[Path, BinaryIO] = {}
        self._make_folder()
        # The library opens its files anew, and reads its counts from them, when the name changes.
        values.ValueClass = values.MultiProcessValue(lambda: self._name)  # type: ignore[no-untyped-call]

    def hold(self) -> None:
        self._held = {path: path.open("rb") for path in self._folder.glob(f"*_{self._name}.db")}

    def collect(self) -> Iterable[Metric]:
        """The sums over all workers. A file may go between the listing and the reading."""
        self.restore()
        for _ in range(3):
            with suppress(FileNotFoundError):
                files = [str(path) for path in self._folder.glob("*.db")]
                return list(MultiProcessCollector.merge(files))  # type: ignore[no-untyped-call]
        return []

    def restore(self) -> None:
        """While the folder cannot be written, counting goes on unseen."""
        if not all(map(os.path.exists, self._held)):
            with suppress(OSError):
                self._copy_back()

    def _copy_back(self) -> None:
        self._make_folder()
        name, copies = _new_name(), dict[Path, BinaryIO]()
        try:
            for path, file in self._held.items():
                copy = path.with_name(path.name.replace(self._name, name))
                copies[copy] = copy.open("xb+")
                file.seek(0)
                copies[copy].write(file.read())
                copies[copy].flush()
        except OSError:
            _discard(copies)
            raise
        _discard(self._held)
        self._name, self._held = name, copies
        # Reading a value makes the library open the copies now, before they too can go.
        list(REGISTRY.collect())

    def _make_folder(self) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)


def _new_name() -> str:
    return f"{os.getpid()}-{os.urandom(4).hex()}"


def _discard(files: dict[Path, BinaryIO]) -> None:
    for path, file in files.items():
        path.unlink(missing_ok=True)
        with suppress(OSError):
            file.close()
