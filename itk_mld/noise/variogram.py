"""Tells speckle from anatomy by how second differences grow with their lag.

A second difference ignores the local brightness and its slope. Those of speckle grow steeply,
and level off once the lag exceeds the speckle's size. Those of white noise are level from the
start. Those of anatomy grow at a steady rate. Slopes here are of log(spread) over log(lag).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from itk_mld.noise.blocks import Blocks
from itk_mld.noise.weighted import TINY, Array, quantile_mean, ramp

LAGS = (1, 2, 3, 5, 8, 13, 21)  # Pixels.
LONGEST_SHARE = 1 / 3  # Of the axis.

TRIM = 0.1  # The share of blocks left out at each end, when their curves are averaged.
LEAST_SUPPORT = 0.1  # A lag that fewer of the blocks have room for counts only in part.

# These were set so that simulated speckle of any size gives its true SD, within a few percent.
WHITE_SLOPES = (0.08, 0.3)  # Where the curve has levelled off, and where it is still rising.
# A step is the speckle's from ANATOMY_MARGIN times the least later slope, which is the anatomy's.
# It counts in full when it is steeper than that by RISE, and by RISE_PER_ANATOMY times that slope.
ANATOMY_MARGIN, RISE, RISE_PER_ANATOMY = 1.2, 0.2, 0.4
STEEP_START, BEND = (0.55, 0.9), (0.0, 0.25)  # The mean of the first two slopes, and their drop.
LAG_POWER = 1.1  # The plateau lies a little beyond the end of the rise.
# The wider the speckle, the steeper its curve has to begin. The logarithm of the lag is at most
# the first of these, plus the second times the square of the steepest early slope.
LONGEST_LOG_LAG = (0.4, 1.5)
STEEP = 0.8  # Anatomy seldom has a steeper slope.
DETAIL_SPAN = math.log(2.5)  # Of lags, over which the slope beyond the plateau is taken.

# For a Gaussian autocorrelation, the curve is at HALF_WAY of its plateau where the lag is the
# speckle size over SIZE_PER_LAG.
HALF_WAY, SIZE_PER_LAG = 0.75, 1.65
WHITE = 0.96  # A curve that starts this near its plateau is that of white noise.


def block_spreads(blocks: Blocks, lags: Sequence[int], axis: int) -> tuple[Array, Array]:
    """The mean magnitude of second differences in each block, and the share of them inside.

    Both have a row for each of `lags`, the first of `LAGS`, that the axis has room for.
    """
    length = blocks.lengths[axis]
    longest = max(LONGEST_SHARE * length, min((length - 1) // 2, 3))
    lags = [lag for lag in lags if lag <= longest]
    sums = []
    for lag in lags:
        difference, counted = blocks.second_differences(axis, lag)
        counts = counted.astype(difference.dtype)
        np.abs(difference, out=difference)
        difference *= counts
        sums += [blocks.average_along(axis, difference), blocks.average_along(axis, counts)]
    means = blocks.average_across(axis, sums)
    spreads, shares = means[::2], means[1::2]
    # For independent Gaussian pixels, this makes it their SD.
    return spreads * math.sqrt(math.pi / 12) / (shares + TINY), shares


@dataclass(frozen=True)
class Variogram:
    """The spread of second differences along one axis, as logarithms over those of the lags."""

    log_lags: Array
    log_spread: Array

    @classmethod
    def fit(cls, spreads: Array, shares: Array, weights: Array) -> Variogram:
        """The curve of the typical block, from what `block_spreads` returns."""
        log_lags = np.log(LAGS[: len(spreads)])
        logs = np.log(spreads + 1e-3 * spreads.max(axis=0) + TINY)
        weights = weights * shares**2 * (spreads[0] > 0)
        start, *steps = quantile_mean(np.diff(logs, axis=0, prepend=0), weights, TRIM, 1 - TRIM)
        # Where a narrow mask has no room for a long lag, the curve goes on as it was going.
        seen = ramp(weights[1:].sum(axis=1) / (weights[0].sum() + TINY), 0, LEAST_SUPPORT)
        slope, curve = 0.0, [start]
        for step, width, share in zip(steps, np.diff(log_lags), seen, strict=True):
            slope += share * (step / width - slope)
            curve.append(curve[-1] + slope * width)
        return cls(log_lags, np.array(curve))

    @cached_property
    def _slopes(self) -> Array:
        return np.diff(self.log_spread) / np.diff(self.log_lags)

    @cached_property
    def _not_yet_level(self) -> Array:
        return np.minimum.accumulate(ramp(self._slopes, *WHITE_SLOPES))

    @cached_property
    def _rising(self) -> Array:
        """How far each step of the curve is still the rise of the speckle, from 1 to 0."""
        slopes = self._slopes
        smooth = np.concatenate([slopes[:1], (2 * slopes[1:] + slopes[:-1]) / 3])
        anatomy = np.maximum(np.minimum.accumulate(smooth[::-1]), 0)
        excess = (slopes[::-1] - ANATOMY_MARGIN * anatomy) / (RISE + RISE_PER_ANATOMY * anatomy)
        return self._not_yet_level * np.maximum.accumulate(ramp(excess, 0, 1))[::-1]

    @cached_property
    def _begins_as_speckle(self) -> float:
        """1 if the curve begins steeply or bends at once; 0 for the steady rise of anatomy."""
        if len(self._slopes) < 2:
            return 0.0
        first, second = self._slopes[:2]
        return max(
            float(ramp((first + second) / 2, *STEEP_START)), float(ramp(first - second, *BEND))
        )

    def plateau_lag(self, least: float = -math.inf) -> float:
        """The lag at which the noise is uncorrelated. It need not be a whole number.

        A curve that has not levelled off is followed at least until it reaches `least`.
        """
        widths = np.diff(self.log_lags)
        knee = LAG_POWER * self._begins_as_speckle * float(self._rising @ widths)
        below = float(self._not_yet_level * self._share_below(least) @ widths)
        reach = LONGEST_LOG_LAG[0] + LONGEST_LOG_LAG[1] * self._slopes[:3].max(initial=0) ** 2
        return math.exp(min(max(knee, below), reach, self.log_lags[-1]))

    def late_rise(self, lag: float) -> float:
        """The logarithm of how much the curve rises beyond `lag`, faster than anatomy does."""
        widths = np.diff(np.maximum(self.log_lags, math.log(lag)))
        return float(np.maximum(self._slopes - STEEP, 0) @ widths)

    def at(self, lag: float) -> float:
        """The logarithm of the spread at a lag."""
        return float(np.interp(math.log(lag), self.log_lags, self.log_spread))

    def slope_beyond(self, lag: float) -> float:
        """The slope from `lag` on, which only anatomy gives."""
        last = min(math.log(lag) + DETAIL_SPAN, self.log_lags[-1])
        first = max(min(math.log(lag), last - DETAIL_SPAN / 2), 0.0)
        low, high = np.interp([first, last], self.log_lags, self.log_spread)
        return float((high - low) / (last - first + TINY))

    def speckle_size(self, log_plateau: float) -> float:
        """The summed autocorrelation of noise whose curve levels off at `log_plateau`."""
        start = math.exp(self.log_spread[0] - log_plateau)
        if start >= HALF_WAY:  # Only next neighbours correlate.
            return float(np.interp(start, (HALF_WAY, WHITE), (SIZE_PER_LAG, 1.0)))
        return SIZE_PER_LAG * self.lag_at(log_plateau + math.log(HALF_WAY))

    def lag_at(self, log_spread: float) -> float:
        """The lag at which the curve first reaches a height, or else the longest."""
        return math.exp(self._share_below(log_spread) @ np.diff(self.log_lags))

    def _share_below(self, height: float) -> Array:
        """The share of each step that comes before the curve first reaches `height`."""
        ends = np.maximum.accumulate(self.log_spread)
        return ramp((height - ends[:-1]) / (np.diff(ends) + 1e-9), 0, 1)
