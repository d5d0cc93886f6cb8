"""Finds the areas that have no noise at all: background, graphics and clipping."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Smooth tissue in whole numbers has small flat spots too, of any value. Background is
# wider, and has one value over at least this share of the image.
LEAST_SHARE = 0.004
RADIUS = 4
VALUES_LOOKED_AT = 1 << 14


def find_background(values: NDArray[Any], axes: range) -> NDArray[np.bool_] | None:
    """The areas of one value that are at least 9 pixels wide along `axes`, or None."""
    sides = [
        ((slice(None),) * axis + (slice(-1),), (slice(None),) * axis + (slice(1, None),))
        for axis in axes
        if values.shape[axis] > 1
    ]
    flat = np.ones(values.shape, bool)
    for front, back in sides:
        same = values[front] == values[back]
        flat[front] &= same
        flat[back] &= same
    if np.count_nonzero(flat) < LEAST_SHARE * flat.size:
        return None
    core = ~_grow(~flat, sides, RADIUS - 1)
    step = max(int((values.size / VALUES_LOOKED_AT) ** (1 / values.ndim)), 1)
    some = (slice(None, None, step),) * values.ndim
    levels, counts = np.unique(values[some][core[some]], return_counts=True)
    common = levels[counts >= LEAST_SHARE * core[some].size]
    if len(common) == 0:
        return None
    flat[...] = False
    for level in common:
        flat |= values == level
    return _grow(core & flat, sides, RADIUS + 2) & flat


def _grow(mask: NDArray[np.bool_], sides: list[Any], steps: int) -> NDArray[np.bool_]:
    for _ in range(steps):
        before = mask.copy()
        for front, back in sides:
            mask[front] |= before[back]
            mask[back] |= before[front]
    return mask
