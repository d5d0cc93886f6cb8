"""Timing that the benchmarks share."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable


def _times(functions: tuple[Callable[[], object], ...], rounds: int) -> list[list[float]]:
    """Seconds for each call, after one to warm up.

    The functions take turns, so that a busy spell of the machine hits them all.
    """
    times: list[list[float]] = [[] for _ in functions]
    for _ in range(rounds + 1):
        for function, taken in zip(functions, times, strict=True):
            start = time.perf_counter()
            function()
            taken.append(time.perf_counter() - start)
    return [taken[1:] for taken in times]


def best_times(*functions: Callable[[], object], rounds: int = 5) -> list[float]:
    """The shortest time of each function."""
    return [min(taken) for taken in _times(functions, rounds)]


def median_times(*functions: Callable[[], object], rounds: int = 5) -> list[float]:
    """The median time of each function. On shared cores, the shortest favours one thread."""
    return [statistics.median(taken) for taken in _times(functions, rounds)]
