"""Tells speckle from anatomy by how second differences grow with their lag.

Speckle is band-limited: its differences grow steeply, and then level off at its standard
deviation. White noise is level from the start. Anatomy grows at a steady rate at all lags.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from itk_mld.noise.blocks import Blocks

LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
LONGEST_SHARE = 1 / 6  # Of the axis.
PIXELS_USED = 52_000
LEAST_COUNT = 8

# Slopes of log(spread) against log(lag).
LEVEL = 0.5  # Below this, the curve has levelled off.
WHITE = 0.12
STEEP = 0.9
LEAST_DROP = 0.4  # Where anatomy keeps the slope above LEVEL, a drop by this much will do.
HIGHEST_FLOOR = 0.75

# For a Gaussian autocorrelation the curve is within 3% of its plateau at this multiple of
# the knee's lag, and at HALF_WAY of it where the lag is 1 / SIZE_PER_LAG of the speckle size.
PLATEAU_PER_KNEE = 1.55
BEYOND = 2.5
HALF_WAY = 0.75
SIZE_PER_LAG = 1.65


@dataclass(frozen=True)
class Variogram:
    """The spread of second differences along one axis.

    Attributes:
        lags, spread: The curve. The spread is relative to that at lag 1.
        knee: The lag at which it levels off, 1 for white noise, or None if it does not.
        sure: Whether it was steep enough before that for speckle.
        rises_later: Whether it turns steep again after that.
    """

    lags: NDArray[np.float64]
    spread: NDArray[np.float64]
    knee: float | None
    sure: bool
    rises_later: bool

    @property
    def plateau_lag(self) -> int:
        """A lag at which the noise is uncorrelated."""
        if self.knee is None or self.knee == 1:
            return 1
        return int(min(math.ceil(PLATEAU_PER_KNEE * self.knee - 0.3), self.lags[-1]))

    @property
    def growth(self) -> float:
        """The slope beyond the plateau, which only anatomy gives."""
        first = math.log(self.plateau_lag if self.knee else 2)
        last = min(first + math.log(BEYOND), math.log(self.lags[-1]))
        first = max(min(first, last - 0.5), 0.0)
        low, high = np.interp([first, last], np.log(self.lags), np.log(self.spread))
        return float(high - low) / (last - first) if last > first else 0.0

    def speckle_size(self, plateau: float) -> float:
        """The summed autocorrelation of noise whose curve levels off at `plateau`."""
        first = 1.0 / plateau
        if first >= HALF_WAY:  # Only next neighbours correlate.
            return max(1.0 + 1.6 * (1.0 - first**2), 1.0)
        rising = np.maximum.accumulate(self.spread)
        lag = np.interp(math.log(HALF_WAY * plateau), np.log(rising), np.log(self.lags))
        return SIZE_PER_LAG * math.exp(lag)


def measure_variogram(blocks: Blocks, axis: int) -> Variogram:
    """Follow the curve along one axis, until its course is clear."""
    length, unit = blocks.shape[axis], np.eye(len(blocks.shape), dtype=int)[axis]
    lags, logs, slopes = [1], [0.0], list[float]()
    last = blocks.moments(unit, PIXELS_USED)
    for lag in LAGS[1:]:
        if lag > max(LONGEST_SHARE * length, min((length - 1) // 2, 3)):
            break
        now = blocks.moments(lag * unit, PIXELS_USED)
        both = (np.minimum(now.pixels, last.pixels) >= LEAST_COUNT) & (now.square * last.square > 0)
        if not both.any():
            break
        step = median(np.log(now.square[both] / last.square[both])) / 2
        slopes.append(step / math.log(lag / lags[-1]))
        lags.append(lag)
        logs.append(logs[-1] + step)
        last = now
        if len(slopes) >= 3 and max(slopes[-3:]) < LEVEL:
            break
    knee, sure = _find_knee(np.log(lags), np.array(slopes))
    later = any(s > STEEP and h > (knee or lags[-1]) for s, h in zip(slopes, lags, strict=False))
    return Variogram(np.array(lags, float), np.exp(logs), knee, sure, later)


def _find_knee(
    log_lags: NDArray[np.float64], slopes: NDArray[np.float64]
) -> tuple[float | None, bool]:
    if len(slopes) == 0:
        return None, False
    if slopes[0] < WHITE:
        return 1.0, True
    if slopes[0] < LEVEL:
        return 1.2, True
    middles = (log_lags[1:] + log_lags[:-1]) / 2
    floor = float(slopes.min())
    rising = np.flatnonzero(np.diff(slopes) > 0.02)
    for trough in rising:  # Anatomy takes over at the first trough.
        if slopes[trough] < min(slopes[: trough + 1].max() - LEAST_DROP, HIGHEST_FLOOR):
            floor = float(slopes[trough])
            break
    if floor > HIGHEST_FLOOR:
        return None, False
    threshold = max(LEVEL, floor + 0.1)
    index = int(np.argmax(slopes < threshold))
    if index == 0:
        return None, False
    share = (slopes[index - 1] - threshold) / (slopes[index - 1] - slopes[index])
    knee = math.exp(middles[index - 1] + share * (middles[index] - middles[index - 1]))
    peak = slopes[:index].max()
    dropped = peak - floor >= LEAST_DROP or floor <= 0.3
    # The wider the speckle, the steeper its curve has to begin.
    return knee, bool(dropped and peak > min(LEVEL + 0.45 * math.log(knee / 1.5), 1.3))


def median(values: NDArray[np.float64]) -> float:
    """The median of a short array, ten times as fast as numpy's."""
    return quantile(values, 0.5)


def quantile(values: NDArray[np.float64], share: float) -> float:
    """A quantile of a short array, interpolated as numpy's is."""
    ordered, place = np.sort(values), share * (len(values) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(low + (high - low) * (place % 1))
