"""How the noise changes with brightness and with depth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itk_mld.noise.weighted import TINY, Array, mean, quantile_mean, ramp
from itk_mld.solvers.core.arrays import Floats

LEVELS, DEPTH_BANDS = 8, 6  # The points of each curve.
LEVEL_TAIL = 0.02  # The first and last point lie in this share of the darkest and brightest blocks.
# A curve fades in as its range, less its standard errors, goes through these log-ratios.
SIGNIFICANT = (0.08, 0.25)
STANDARD_ERRORS = 2.5
STEEPEST_GROWTH = 0.7  # The power of the brightness: between counts, 0.5, and an envelope, 1.
RIDGE = 0.05  # In squared widths of the kernel.
HIGHEST_HUMP = 1.4  # Over the noise at the darkest and at the brightest level.
RELATIVE_RANGE = (0.15, 4.0)  # Of the typical noise: what the local weight has room for.


@dataclass(frozen=True)
class NoiseProfile:
    """The strength of the noise relative to the typical, as a product of two curves.

    Attributes
    ----------
    levels, by_level : tuple of float
        The curve over brightness. Empty if the noise does not follow it.
    depth_axis : int or None
        The array axis along which the noise changes.
    by_depth : tuple of float
        The curve along it, at the centres of equal bands.
    """

    levels: tuple[float, ...] = ()
    by_level: tuple[float, ...] = ()
    depth_axis: int | None = None
    by_depth: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.by_level or self.by_depth)

    def without_flat_curves(self) -> NoiseProfile:
        """The same profile, less each curve whose factors are all 1, which then costs nothing."""
        by_level = (self.levels, self.by_level) if set(self.by_level) - {1.0} else ((), ())
        by_depth = (self.depth_axis, self.by_depth) if set(self.by_depth) - {1.0} else (None, ())
        return NoiseProfile(*by_level, *by_depth)

    def within(self, box: Sequence[slice], shape: Sequence[int]) -> NoiseProfile:
        """The same profile for a part of a frame of this shape, with a band for each pixel."""
        if self.depth_axis is None:
            return self
        length = shape[self.depth_axis]
        centres = (np.arange(length)[box[self.depth_axis]] + 0.5) / length
        return replace(self, by_depth=tuple(np.asarray(self.at_depth(centres)).tolist()))

    def at_level(self, level: Floats | float) -> Array | float:
        """The factor for a brightness."""
        return np.interp(level, self.levels, self.by_level) if self.by_level else 1.0

    def at_depth(self, position: Floats | float) -> Array | float:
        """The factor for a position from 0 to 1 along the depth axis."""
        count = len(self.by_depth)
        return (
            np.interp(position, (np.arange(count) + 0.5) / count, self.by_depth) if count else 1.0
        )


class LevelFit:
    """Fits the logarithm of the noise over brightness, relative to that at `typical`.

    Levels within `sd` of each other are averaged, because in skewed noise a block that is dark
    by chance is also rough. `error` is what chance adds to the logarithm in one block.
    """

    def __init__(
        self, level: Array, weights: Array, typical: float, sd: float, error: float
    ) -> None:
        tails = [[0.0], [1 - LEVEL_TAIL]], [[LEVEL_TAIL], [1.0]]
        darkest, brightest = quantile_mean(level, weights, *tails)
        black = darkest - sd
        # Noise changes fastest near black, so the points are even in the root of the level.
        knots = np.linspace(math.sqrt(sd), math.sqrt(max(brightest - black, 2 * sd)), LEVELS)
        widths = np.maximum(knots[1] - knots[0], sd / (2 * knots))
        self._lines = _LocalLines(np.sqrt(np.maximum(level - black, sd)), knots, widths, error)
        self.levels, self._typical = knots**2 + black, typical
        # Bright tissue is also the most detailed, so the noise may grow only so fast.
        growth = STEEPEST_GROWTH * np.log(np.maximum(knots**2 / max(typical - black, sd), 1))
        self._limit = np.where(self.levels > typical, growth, np.inf)

    def fit(self, log_spread: Array, weights: Array) -> Array:
        """The curve at `levels`."""
        values, excess = self._lines.fit(log_spread, weights)
        values = np.minimum(values - np.interp(self._typical, self.levels, values), self._limit)
        # A hump between two levels is the edges between them.
        values = np.minimum(values, max(values[0], values[-1]) + math.log(HIGHEST_HUMP))
        return (values - np.interp(self._typical, self.levels, values)) * ramp(excess, *SIGNIFICANT)


class DepthFit:
    """Fits the logarithm of the noise in equal bands along the axis where it changes most."""

    def __init__(self, positions: Array, error: float) -> None:
        bands = (np.arange(DEPTH_BANDS) + 0.5) / DEPTH_BANDS
        self._lines = _LocalLines(positions, bands, np.full(DEPTH_BANDS, 1 / DEPTH_BANDS), error)

    def fit(self, log_spread: Array, weights: Array) -> tuple[int, Array]:
        """The axis and its curve, which fades out as another axis draws level."""
        values, excess = self._lines.fit(log_spread, weights)
        *_, second, axis = np.argsort(excess)
        lead = excess[axis] - max(excess[second], 0.0)
        return int(axis), (values[axis] - mean(log_spread, weights)) * ramp(lead, *SIGNIFICANT)


def make_profile(levels: Array, by_level: Array, axis: int, by_depth: Array) -> NoiseProfile:
    """The profile for two curves of logarithms. One that is 0 throughout is left out."""

    def factors(logs: Array) -> tuple[float, ...]:
        return tuple(np.clip(np.exp(logs), *RELATIVE_RANGE).tolist()) if logs.any() else ()

    return NoiseProfile(
        tuple(levels.tolist()) if by_level.any() else (),
        factors(by_level),
        axis if by_depth.any() else None,
        factors(by_depth),
    )


class _LocalLines:
    """Local linear regression at some knots, on each row of `x`."""

    def __init__(self, x: Array, knots: Array, widths: Array, error: float) -> None:
        distance = (x[..., None, :] - knots[:, None]) / widths[:, None]
        kernel = 1 / np.square(1 + np.square(np.square(distance)))
        self._kernels = np.array([kernel, kernel * distance, kernel * distance * distance])
        self._margin = STANDARD_ERRORS * error

    def fit(self, y: Array, weights: Array) -> tuple[Array, Array]:
        """The values at the knots, and by how much their range exceeds chance."""
        total, first, second = self._kernels @ weights
        y_total, y_first = self._kernels[:2] @ (y * weights)
        total += TINY
        centre, average = first / total, y_total / total
        # The ridge holds the slope near 0 where the blocks are too few or too close to show it.
        slope = (y_first - centre * y_total) / (second - centre * first + RIDGE * total + 1)
        values = average - slope * np.minimum(np.maximum(centre, -1), 1)
        margin = self._margin / np.sqrt(total)
        return values, (values - margin).max(axis=-1) - (values + margin).min(axis=-1)
