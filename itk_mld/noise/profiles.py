"""How the noise changes with brightness and with depth."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.noise.variogram import quantile

Array = NDArray[np.float64]

MOST_BINS = 8
DEPTH_BANDS = 6
LEAST_BLOCKS = 6  # In a bin.
LOW_QUANTILE = 0.35  # Anatomy only ever adds to a block's spread.
SIGNIFICANT = 0.10, 2.5  # A change counts from this log-ratio plus this many standard errors.
STEEPEST_GROWTH = 0.7  # The power of the brightness.
HIGHEST_HUMP = 1.4
RELATIVE_RANGE = (0.15, 4.0)


class BlockNoise(NamedTuple):
    """For each block: the logarithm of its spread, the same with an allowance for the size
    of its speckle, its brightness and position, and whether it is tissue."""

    log_spread: Array
    log_strength: Array
    level: Array
    centres: Array
    tissue: NDArray[np.bool_]


@dataclass(frozen=True)
class NoiseProfile:
    """The strength of the noise relative to the typical, as a product of two curves.

    Attributes:
        levels, by_level: The curve over brightness. Empty if the noise does not follow it.
        depth_axis, by_depth: The curve along one array axis, at the centres of equal bands.
    """

    levels: tuple[float, ...] = ()
    by_level: tuple[float, ...] = ()
    depth_axis: int | None = None
    by_depth: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.by_level or self.by_depth)

    def at_level(self, level: Any) -> Any:
        """The factor for a brightness."""
        return np.interp(level, self.levels, self.by_level) if self.by_level else 1.0

    def at_depth(self, position: Any) -> Any:
        """The factor for a position from 0 to 1 along the depth axis."""
        count = len(self.by_depth)
        return (
            np.interp(position, (np.arange(count) + 0.5) / count, self.by_depth) if count else 1.0
        )


def _curve(
    x: Array, y: Array, bins: NDArray[np.intp], scatter: float
) -> tuple[Array, Array, float]:
    """The low quantile of y in each bin that has enough blocks; and by how much it varies.

    The last value is above 0 if the variation is significant.
    """
    points = []
    for index in np.flatnonzero(np.bincount(bins) >= LEAST_BLOCKS):
        chosen = bins == index
        points.append((x[chosen].mean(), quantile(y[chosen], LOW_QUANTILE), chosen.sum()))
    if len(points) < 2:
        return np.zeros(1), np.zeros(1), 0.0
    places, values, counts = np.array(points).T
    values -= np.average(values, weights=counts)
    margin = SIGNIFICANT[1] * 1.3 * scatter / np.sqrt(counts)
    return places, values, float((values - margin).max() - (values + margin).min() - SIGNIFICANT[0])


def _smooth(places: Array, values: Array) -> Array:
    """Pull each inner point half way to the line between its neighbours."""
    smooth = values.copy()
    share = (places[1:-1] - places[:-2]) / (places[2:] - places[:-2])
    smooth[1:-1] = (values[1:-1] + values[:-2] + share * (values[2:] - values[:-2])) / 2
    return smooth


def _limit_growth(levels: Array, values: Array, typical: float, black: float) -> Array:
    """Bright tissue is also the most detailed, so noise is let grow no faster than speckle can."""
    anchor = np.interp(typical, levels, values)
    limit = anchor + STEEPEST_GROWTH * np.log(np.maximum((levels - black) / (typical - black), 1))
    # A hump between two brightnesses is the edges between them.
    hump = max(values[0], values[-1]) + math.log(HIGHEST_HUMP)
    return np.minimum(values, np.minimum(np.where(levels > typical, limit, np.inf), hump))


def fit_profile(
    blocks: BlockNoise, scatter: float, sd: float, trust: float
) -> tuple[NoiseProfile, Array]:
    """Fit both curves to blocks without edges. Also returns the fitted log-spread of each.

    Args:
        blocks: What was measured.
        scatter: The standard deviation of `log_spread` that chance alone gives.
        sd: A rough spread of the noise. Bins are at least that wide, because in skewed
            noise a block that is dark by chance is also rough.
        trust: How much of a change with depth is put down to noise, and not to anatomy.
    """
    log_spread, log_strength, level, centres, tissue = blocks
    extent, typical = float(np.ptp(level)), quantile(level[tissue], 0.5)
    count = int(min(extent / (0.7 * sd), MOST_BINS)) if sd > 0 else 0
    by_level = ((level - level.min()) * (count / (1.000001 * extent or 1))).astype(np.intp)
    by_depth = (centres.T * DEPTH_BANDS).astype(np.intp)
    bands = (np.arange(DEPTH_BANDS) + 0.5) / DEPTH_BANDS
    black = float(level.min()) - sd
    profile, depth_part = NoiseProfile(), np.zeros(len(level))
    for _ in range(
        2
    ):  # Tissue darkens with depth, so each curve is fitted to what the other leaves.
        levels, values, excess = _curve(level, log_spread - depth_part, by_level, scatter)
        profile = NoiseProfile()
        if excess > 0:
            values = _limit_growth(levels, _smooth(levels, values), typical, black)
            values -= np.interp(typical, levels, values)
            profile = NoiseProfile(tuple(levels.tolist()), _relative(values))
        level_part = np.log(profile.at_level(level))
        rest = (log_strength - level_part)[tissue]
        curves = [
            _curve(position[tissue], rest, bins[tissue], 1.3 * scatter)
            for position, bins in zip(centres.T, by_depth, strict=True)
        ]
        axis = int(np.argmax([curve[2] for curve in curves]))
        places, values, excess = curves[axis]
        if excess < SIGNIFICANT[0] / 2:
            return profile, level_part + np.zeros(len(level))
        values = trust * np.interp(bands, places, _smooth(places, values))
        profile = NoiseProfile(profile.levels, profile.by_level, axis, _relative(values))
        depth_part = np.log(profile.at_depth(centres[:, axis]))
    return profile, level_part + depth_part


def _relative(logs: Array) -> tuple[float, ...]:
    return tuple(min(max(math.exp(log), RELATIVE_RANGE[0]), RELATIVE_RANGE[1]) for log in logs)
