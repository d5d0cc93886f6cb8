"""The noise in each block: moments of each pixel less the mean of distant neighbours."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from itk_mld.noise.blocks import Blocks
from itk_mld.noise.weighted import TINY, Array
from itk_mld.solvers.core.arrays import Floats

LEAST_AXIS_WEIGHT = 1e-3  # An axis with less is not read.


class Moments(NamedTuple):
    """For each block. Those of the residuals are scaled to those of the pixels themselves.

    Attributes
    ----------
    share : ndarray
        The share of the block's residuals that lie inside.
    level, variance : ndarray
        Of the block's values.
    magnitude, square, cube : ndarray
        The mean magnitude, square and cube of the residuals.
    """

    share: Array
    level: Array
    variance: Array
    magnitude: Array
    square: Array
    cube: Array


def block_moments(
    blocks: Blocks, lags: Mapping[int, float], weights: Array, scale: float
) -> Moments:
    """The moments for neighbours at plus and minus `lags`, under a weight for each axis.

    `scale` is a rough SD, which keeps the cubes within the range of float32.
    """
    scale = max(scale, 1e-6 * float(np.ptp(blocks.values)))
    residual, counted = np.zeros_like(blocks.values), np.ones_like(blocks.values, bool)
    for axis in (axis for axis in lags if weights[axis] > LEAST_AXIS_WEIGHT):
        difference, usable = blocks.second_differences(axis, lags[axis])
        difference *= float(weights[axis] / (2 * scale))
        residual += difference
        counted &= usable
    counts = counted.astype(residual.dtype)
    share = blocks.average(counts)

    def average(array: Floats) -> Array:
        return blocks.average(array) / (share + TINY)

    centre = float(blocks.values.mean())
    values = blocks.values - centre
    values *= 1 / scale
    values *= counts
    level = average(values)
    variance = np.maximum(average(np.square(values, out=values)) - level**2, 0)
    residual *= counts
    # What the neighbours' own noise adds to the second moment, and takes from the third.
    gain, third = 1 + np.sum(weights**2) / 2, 1 - np.sum(weights**3) / 4
    square = average(np.square(residual, out=values)) / gain
    cube = average(np.multiply(values, residual, out=values)) / third
    magnitude = average(np.abs(residual, out=residual)) / math.sqrt(gain)
    return Moments(
        share,
        centre + level * scale,
        variance * scale**2,
        magnitude * scale,
        square * scale**2,
        cube * scale**3,
    )
