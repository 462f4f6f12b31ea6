"""The CPU quota of a container or a service, as Linux's control groups state it."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# By the type of the mount: the files that hold the quota and then its period.
_FILES = {"cgroup2": ("cpu.max",), "cgroup": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}


def cpu_quota(process: Path = Path("/proc/self")) -> int | None:
    """The least quota of the process's groups and those above them, rounded up to whole cores."""
    quotas = []
    with suppress(OSError, ValueError):
        for folder, names in _groups(process):
            # A group without a quota has no such file, or "max" or -1 in it.
            with suppress(OSError, ValueError):
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0 and period > 0:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _groups(process: Path) -> Iterator[tuple[Path, tuple[str, ...]]]:
    paths = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in paths:
            root, point = map(_unescaped, mount.split()[3:5])
            # A container may have its own group mounted as the top, under the host's name for it.
            is_below = paths[kind].is_relative_to(root)
            inner = paths[kind].relative_to(root) if is_below else PurePosixPath()
            for group in (inner, *inner.parents):
                yield Path(point, group), _FILES[kind]


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)
