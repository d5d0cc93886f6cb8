"""Estimates the noise of an image from its flattest blocks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Sample = tuple[NDArray[Any], "NDArray[np.bool_] | None"]


@dataclass(frozen=True)
class NoiseStatistics:
    """What an image shows of its noise, before any model is fitted.

    Attributes:
        sd: The standard deviation in typical tissue; 0 if no noise was found.
        skew: The skewness there.
        level: The brightness of that tissue.
        speckle_size: For each array axis, the summed autocorrelation in pixels: 1 for
            white noise.
    """

    sd: float
    skew: float
    level: float
    speckle_size: tuple[float, ...]


def measure_noise(samples: Sequence[Sample]) -> NoiseStatistics:
    """Measure the noise of frames of one shape, each given as (values, inside or None)."""
    shape = samples[0][0].shape
    side = 32 if len(shape) < 3 else 12
    while side >= 3:
        block = tuple(min(side, n) for n in shape)
        tiles = np.concatenate([_tiles(values, inside, block) for values, inside in samples])
        if len(tiles) >= 4 or (len(tiles) and side <= 8):
            break
        side //= 2
    else:
        return NoiseStatistics(0.0, 0.0, 0.0, (1.0,) * len(shape))
    axes = tuple(range(1, tiles.ndim))
    level = tiles.mean(axes, keepdims=True)
    tiles = tiles - level
    flatter = np.argsort(tiles.std(axes))[: -(-len(tiles) // 2)]
    tiles = tiles[flatter]
    variance = np.mean(tiles**2)
    sizes = []
    for axis in axes:
        rows, size = np.moveaxis(tiles, axis, 0), 1.0
        for lag in range(1, len(rows) // 2):
            correlation = np.mean(rows[lag:] * rows[:-lag]) / variance
            if correlation < 0.05:
                break
            size += 2 * float(correlation)
        sizes.append(size)
    skew = float(np.mean(tiles**3) / variance**1.5)
    return NoiseStatistics(math.sqrt(variance), skew, float(level[flatter].mean()), tuple(sizes))


def _tiles(
    values: NDArray[Any], inside: NDArray[np.bool_] | None, block: tuple[int, ...]
) -> NDArray[np.float64]:
    """The blocks that lie inside the mask and are neither background nor clipped."""

    def cut(array: NDArray[Any]) -> NDArray[Any]:
        windows = np.lib.stride_tricks.sliding_window_view(array, block)
        return windows[tuple(slice(None, None, side) for side in block)].reshape(-1, *block)

    tiles = cut(values)
    axes = tuple(range(1, tiles.ndim))
    usable = (tiles == tiles.min(axes, keepdims=True)).mean(axes) < 0.2
    if inside is not None:
        usable &= cut(inside).all(axes)
    return tiles[usable].astype(np.float64)
