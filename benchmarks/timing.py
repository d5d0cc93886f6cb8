"""Timing that the benchmarks share."""

from __future__ import annotations

import time
from collections.abc import Callable


def best_times(*functions: Callable[[], object], rounds: int = 5) -> list[float]:
    """The shortest time of each function, in seconds, after one call to warm up.

    They take turns, so that a busy spell of the machine hits them all.
    """
    best = [float("inf")] * len(functions)
    for round_number in range(rounds + 1):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            if round_number:
                best[index] = min(best[index], time.perf_counter() - start)
    return best
