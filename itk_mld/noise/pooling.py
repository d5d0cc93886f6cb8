"""Pools the blocks into the noise of typical tissue and a profile, leaving out the edges.

Each pair of constants is a `ramp`: the value at which a block has no weight, and its full weight.
They were set on simulated and real scans, wide enough that shifting a crop changes little.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from itk_mld.noise.blocks import Blocks
from itk_mld.noise.profiles import DepthFit, LevelFit, NoiseProfile, make_profile
from itk_mld.noise.residuals import Moments
from itk_mld.noise.weighted import TINY, Array, lower_mean, mean, quantile_mean, ramp

# The SD that chance gives the logarithm of a block's spread is CHANCE / sqrt(independent values).
CHANCE, LEAST_SCATTER = 0.8, 0.06
LONG_TAILS, TAILS_MARGIN = (2.5, 1.0), 0.1  # Over the usual, in that SD plus the margin.
SLOPED = (3.0, 1.5)  # The variance of the values over that of the residuals, over the usual.
OUTLIER = (4.5, 2.5)  # The spread over the fitted profile, in that SD.
DARK = (0.04, 0.16)  # The level, as a share of the range of levels.
SILENT = (0.2, 0.6)  # The spread, over that of blocks that are not dark.
# What a rejected block keeps, so that an image of nothing else still has an estimate.
LEAST_WEIGHT = 0.01
# What the profile leaves to sloped blocks, and typical tissue to dark and silent ones.
MINOR_WEIGHT = 0.12
ROUGH_VARIANCE = 1.5  # Times the typical.
LARGEST_VARIANCE = 25.0  # Times the geometric mean. Blocks of noise stay far below it.


class Pooled(NamedTuple):
    """The noise of typical tissue. The fields are those of `NoiseStatistics`."""

    sd: float
    skew: float
    level: float
    profile: NoiseProfile


def pool_blocks(blocks: Blocks, moments: Moments, trust: Array, sizes: Sequence[float]) -> Pooled:
    """Pool the `moments` of speckle of these sizes. `trust` is a first weight for each block."""
    square = moments.square + 1e-12 * moments.square.max()
    magnitude = moments.magnitude + 1e-6 * moments.magnitude.max()
    independent, overlap = blocks.independent_values(sizes)
    scatter = max(CHANCE / math.sqrt(independent), LEAST_SCATTER)

    # An edge gives a block long tails, and values that vary more than its residuals.
    weights = blocks.weights * moments.share * (moments.square > 0)
    log_tails, slopes = np.log(square / magnitude**2), moments.variance / square
    excess = (log_tails - lower_mean(log_tails, weights)) / (scatter + TAILS_MARGIN)
    weights *= ramp(excess, *LONG_TAILS) + LEAST_WEIGHT
    even = ramp(slopes / max(lower_mean(slopes, weights), 1), *SLOPED)
    tissue = weights * trust * (even + LEAST_WEIGHT)
    tissue *= _not_surround(moments.level, magnitude, tissue)
    weights *= np.maximum(even, MINOR_WEIGHT)

    spread, level = np.log(magnitude), mean(moments.level, tissue)
    error = scatter * math.sqrt(overlap)
    by_level = LevelFit(moments.level, weights, level, math.exp(mean(spread, tissue)), error)
    by_depth = DepthFit(blocks.positions, error)
    depth_part, inlier = np.zeros(len(weights)), np.ones(len(weights))
    for _ in range(2):  # Tissue darkens with depth, so each curve fits what the other leaves.
        level_curve = by_level.fit(spread - depth_part, weights * np.maximum(inlier, MINOR_WEIGHT))
        rest = spread - np.interp(moments.level, by_level.levels, level_curve)
        axis, depth_curve = by_depth.fit(rest, tissue * inlier)
        profile = make_profile(by_level.levels, level_curve, axis, depth_curve)
        depth_part = np.log(profile.at_depth(blocks.positions[axis]))
        rest -= depth_part
        inlier = ramp((rest - lower_mean(rest, tissue)) / scatter, *OUTLIER) + LEAST_WEIGHT**2

    tissue *= inlier
    relative = profile.at_level(moments.level) * np.exp(depth_part)
    # However little weight a block on a strong edge has left, its square could outweigh the rest.
    squares = square / relative**2
    usual = math.exp(mean(np.log(squares), tissue))
    variance = mean(np.minimum(squares, LARGEST_VARIANCE * usual), tissue)
    # A block that is rougher than chance allows is judged by its own variance, so none dominates.
    expected = np.maximum(variance * relative**2, square / ROUGH_VARIANCE)
    skew = mean(moments.cube / expected**1.5, tissue)
    return Pooled(math.sqrt(variance), skew, level, profile)


def _not_surround(level: Array, spread: Array, weights: Array) -> Array:
    """1 for tissue, and little for blocks that are both nearly black and nearly free of noise."""
    darkest, brightest = quantile_mean(level, weights, [[0.0], [0.95]], [[0.05], [1.0]])
    bright = ramp((level - darkest) / (brightest - darkest + TINY), *DARK)
    noisy = ramp(spread / (lower_mean(spread, weights * bright) + TINY), *SILENT)
    return np.maximum(np.maximum(bright, noisy), MINOR_WEIGHT)
