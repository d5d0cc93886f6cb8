"""The one rule for the amount of smoothing: its logarithm is linear in a few features."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from itk_mld.noise.scene import Scene
from itk_mld.solvers.core.grid import Grid
from itk_mld.solvers.tv.guide_widths import dimension


class Features(NamedTuple):
    """What the best weight depends on, or the coefficient of each in its logarithm."""

    constant: float
    size: float
    dimension: float
    edges: float
    ramps: float
    detail: float


# benchmarks/quality/fit_weight.py prints this line.
WEIGHT_RULE = Features(2.3, 0.6, -0.46, 0.96, -0.55, -1.55)

# The features are held to the ranges that the tuning scenes cover well.
EDGES_IN_NOISE, EDGES_RANGE = 0.07, (0.04, 0.1)
RAMPS_RANGE = (-1.05, -0.2)
LARGEST_LOG_SIZE = 1.8  # Beyond it, the size counts half.
MOST_DIMENSIONS = 3.5

# Speckle is skewed towards dark. A skew towards bright comes of a strong grey map, or of
# anatomy that has passed for noise. The logarithm of the weight falls by SKEW_RATE for each
# unit of it, up to MOST_SKEW. Set by eye on scans of patients.
SKEW_RATE, MOST_SKEW = 0.4, 1.2


def log_size(speckle_size: Sequence[float], grid: Grid) -> float:
    """The logarithm of the speckle's mean size."""
    pairs = zip(speckle_size, grid.weights, strict=True)
    return sum(weight * math.log(size) for size, weight in pairs) / sum(grid.weights)


def weight_features(size: float, scene: Scene, grid: Grid, detail: float) -> Features:
    """The features, for the `log_size` of the speckle."""
    return Features(
        1.0,
        size - max(size - LARGEST_LOG_SIZE, 0) / 2,
        min(dimension(grid), MOST_DIMENSIONS) - 2,
        math.log(min(max(scene.edges - EDGES_IN_NOISE, EDGES_RANGE[0]), EDGES_RANGE[1])),
        min(max(scene.ramps, RAMPS_RANGE[0]), RAMPS_RANGE[1]),
        detail,
    )


def automatic_weight(features: Features, grid: Grid, skew: float) -> float:
    """The weight of total variation, for a data term of curvature 1 and noise of spread 1."""
    return math.exp(np.dot(WEIGHT_RULE, features)) * caution(0.0, skew) / max(grid.weights)


def caution(detail: float, skew: float) -> float:
    """The factor in that weight, at most 1, for the signs that anatomy has passed for noise."""
    return math.exp(WEIGHT_RULE.detail * detail - SKEW_RATE * min(max(skew, 0.0), MOST_SKEW))
