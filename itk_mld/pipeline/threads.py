"""How many threads a run takes when the user gives no number."""

from __future__ import annotations

import functools
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def default_threads() -> int:
    """The lowest of all the limits that the process is under, and 1 in a data loader's worker."""
    if _in_loader_worker():
        return 1  # The loader has already shared the cores among its workers.
    limits = (_cores(), _quota(), _itk_default(), _variable("OMP_NUM_THREADS"))
    return min(limit for limit in limits if limit)


def _in_loader_worker() -> bool:
    worker_info = getattr(sys.modules.get("torch.utils.data"), "get_worker_info", None)
    return worker_info is not None and worker_info() is not None


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _variable(name: str) -> int | None:
    """OpenMP allows a list, whose first number is for the outermost level."""
    first = os.environ.get(name, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() else None


def _itk_default() -> int | None:
    """The lower of the loaded toolkits' global defaults, else what ITK would read."""
    holders = [
        getattr(sys.modules.get("SimpleITK"), "ProcessObject", None),
        getattr(sys.modules.get("itk.ITKCommonPython"), "MultiThreaderBase", None),
    ]
    if counts := [holder.GetGlobalDefaultNumberOfThreads() for holder in holders if holder]:
        return int(min(counts))
    return _variable("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS") or _variable("NSLOTS")


@functools.cache
def _quota(root: Path = Path("/")) -> int | None:
    """The cores' worth of time that Linux's control groups allow, as under `docker --cpus`."""
    shares = []
    for files in _quota_files(root):
        with suppress(OSError, ValueError):  # Most are absent, and no quota reads "max" or -1.
            allowed, period = (int(word) for file in files for word in file.read_text().split())
            if allowed > 0 and period > 0:
                shares.append(math.ceil(allowed / period))
    return min(shares, default=None)


def _quota_files(root: Path) -> Iterator[list[Path]]:
    """For the process's group and each above it. A container sees its own group as the top."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except (OSError, ValueError):
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:  # Version 2.
                yield [root / "sys/fs/cgroup" / level / "cpu.max"]
            elif "cpu" in controllers.split(","):
                folder = root / "sys/fs/cgroup" / controllers / level
                yield [folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"]
