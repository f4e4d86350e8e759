"""How many cores this process can keep busy: those it may run on, within its cgroup's quota."""

import math
import os
import re
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

WORKER_NAME = "icpreg"

_PROCESS = Path("/proc/self")


def usable_cores() -> int:
    return min(len(allowed_cores()) or os.cpu_count() or 1, quota_cores() or 1 << 30)


def allowed_cores() -> set[int]:
    """The cores that the caller may run on; empty where the system does not say."""
    if not hasattr(os, "sched_getaffinity"):
        return set()
    # The pool keeps its workers off one core, which is still the process's to use.
    is_worker = threading.current_thread().name == WORKER_NAME
    return os.sched_getaffinity(os.getpid() if is_worker else 0)


@cache
def quota_cores(process: Path = _PROCESS) -> int | None:
    """The tightest CPU quota of this process's cgroup and its parents, rounded up to cores."""
    quotas = []
    with suppress(OSError, ValueError):
        for folder in _cgroup_folders(process):
            # No limit is spelt "max" in version 2 and -1 in version 1, or has no file.
            for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
                with suppress(OSError, ValueError):
                    words = " ".join((folder / name).read_text() for name in files).split()
                    quota, period = map(int, words)
                    if quota > 0 and period > 0:
                        quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _cgroup_folders(process: Path) -> Iterator[Path]:
    """In a container, the mount may begin at the process's own group and not at the root."""
    groups = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        mount, _, source = line.partition(" - ")
        if group := groups.get(source.partition(" ")[0]):
            root, place = map(_unescaped, mount.split()[3:5])
            below = group.relative_to(root).parts if group.is_relative_to(root) else ()
            yield from (Path(place, *below[:depth]) for depth in range(len(below) + 1))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
