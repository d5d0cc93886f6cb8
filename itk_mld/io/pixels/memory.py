"""The size limit: an image must leave room for its result."""

from __future__ import annotations

import ctypes
import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from itk_mld.io.errors import amount, problem

COPIES = 3  # The input, the result, and room to work in.
SPLIT = "if the header is right, split the image or use a larger machine"
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> int:
    """The bytes of memory of this machine, or fewer if a container or a limit says so."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own size.
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[1]
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    import resource

    # A scheduler or `ulimit -v` may have set this one.
    if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(allowed)
    for name in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)


def largest_image() -> int:
    """In bytes."""
    return total_memory() // COPIES


def require_room(path: Path, shape: Sequence[int], itemsize: int, remedy: str = SPLIT) -> None:
    """Refuse, from the header alone, an image without pixels or with too many."""
    if not len(shape) or min(shape) < 1:
        raise problem(path, f"has no pixels: its header gives the size {tuple(shape)[::-1]}")
    needed, limit = math.prod(map(int, shape)) * itemsize, largest_image()
    if needed > limit:
        raise problem(
            path,
            f"claims {amount(needed)} of pixels, over the limit of {amount(limit)} "
            "(a third of the memory)",
            remedy,
        )
