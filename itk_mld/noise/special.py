"""The moments of the logarithm of a Gamma(nu) variable, and their inverses.

`scipy.special` has the polygamma functions, but importing it takes longer than denoising
a frame, and these are on the path of every command.
"""

from __future__ import annotations

import math
from collections.abc import Callable

SERIES_FROM = 12.0
SMALLEST_NU, LARGEST_NU = 1e-3, 1e6


def _shifted(nu: float) -> tuple[float, list[float]]:
    steps = [nu + i for i in range(max(math.ceil(SERIES_FROM - nu), 0))]
    return nu + len(steps), steps


def digamma(nu: float) -> float:
    """The mean."""
    x, steps = _shifted(nu)
    series = math.log(x) - 1 / (2 * x) - x**-2 / 12 + x**-4 / 120 - x**-6 / 252
    return series - sum(1 / step for step in steps)


def trigamma(nu: float) -> float:
    """The variance."""
    x, steps = _shifted(nu)
    series = 1 / x + x**-2 / 2 + x**-3 / 6 - x**-5 / 30 + x**-7 / 42
    return series + sum(step**-2 for step in steps)


def skewness(nu: float) -> float:
    """The skewness, which rises from -2 to 0 with nu."""
    x, steps = _shifted(nu)
    third = x**-2 + x**-3 + x**-4 / 2 - x**-6 / 6 + x**-8 / 6
    return float(-(third + 2 * sum(step**-3 for step in steps)) / trigamma(nu) ** 1.5)


def nu_from_skewness(skew: float) -> float:
    """The inverse of `skewness`, held between the smallest and the largest nu."""
    return _solve(lambda nu: skewness(nu) < skew)


def nu_from_variance(variance: float) -> float:
    """The inverse of `trigamma`, held between the smallest and the largest nu."""
    return _solve(lambda nu: trigamma(nu) > variance)


def _solve(too_small: Callable[[float], bool]) -> float:
    low, high = SMALLEST_NU, LARGEST_NU
    for _ in range(24):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if too_small(middle) else (low, middle)
    return math.sqrt(low * high)
