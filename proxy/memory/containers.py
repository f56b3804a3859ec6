"""The memory limit of the container, or systemd unit, that this process runs in."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# By the type of file system. Past `memory.high` a process is not killed, but all but stopped.
_LIMIT_FILES = {
    "cgroup": ("memory.limit_in_bytes", "memory.stat"),
    "cgroup2": ("memory.max", "memory.high"),
}
# `memory.stat` alone has the limit of a group that the container cannot see, such as an ECS task.
_LIMIT = re.compile(r"^(?:hierarchical_memory_limit )?([0-9]+)$", re.MULTILINE)
# Version 1 writes "no limit" as a number near 2**63.
_UNLIMITED = 2**60


def container_limit(root: Path = Path("/")) -> int | None:
    """The lowest limit of this process's control group and those above it, in version 1 or 2."""
    limits: list[int] = []
    with suppress(OSError):
        for file in _limit_files(root):
            with suppress(OSError):
                limits += map(int, _LIMIT.findall(file.read_text()))
    return min((limit for limit in limits if limit < _UNLIMITED), default=None)


def _limit_files(root: Path) -> Iterator[Path]:
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)
        elif not controllers:
            groups["cgroup2"] = PurePosixPath(group)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = line.partition(" - ")
        (top, mount_point), kind = mount.split()[3:5], system.partition(" ")[0]
        if kind in groups:
            # A container may be told its group's path on the host, and see only that group.
            inner = groups[kind].relative_to(top) if groups[kind].is_relative_to(top) else Path()
            for folder in (inner, *inner.parents):
                for name in _LIMIT_FILES[kind]:
                    yield root / mount_point.lstrip("/") / folder / name


def _lines(path: Path) -> list[str]:
    return path.read_text(errors="replace").splitlines()
