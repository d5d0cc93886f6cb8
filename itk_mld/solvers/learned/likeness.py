"""Whether a frame goes on from the one before it, or a cut lies between them.

Frames are compared by their shapes of a few grains' width. Fresh speckle is finer, and the fall of
brightness with depth, which any two scans share, is coarser. Where such shapes are few, wider ones
may tell instead, but they must agree better, since different patients have them in common.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from itk_mld.solvers.core.arrays import Floats, Mask

SHORTEST = 24  # A sketch has pixels of 4 or 16, as far as that leaves so many on a side.
REACH = 3  # Of those pixels. Shapes are what differs from the mean of the pixels this far away.
# The correlations, of narrow or of wide shapes, from which frames belong together. The first is
# 0.4 to 0.95 within real cines, and was at most 0.33 between one view of different hearts.
RELATED = 0.35, 0.75
FEWEST = 200  # Pixels of a sketch. Fewer may agree by chance.

Sketch = tuple[Floats, ...]


def sketch(values: Floats, inside: Mask | None) -> Sketch:
    """The narrow and the wide shapes in a plane or a volume."""
    values = values - values.min()
    if inside is not None:
        values[~inside] = np.nan
    narrow = _quartered(values)
    black = narrow == 0  # The edge of a black surround is the same in unrelated scans.
    for axis in range(narrow.ndim):
        lines, blank = narrow.swapaxes(0, axis), black.swapaxes(0, axis)
        lines[1:][blank[:-1]] = lines[:-1][blank[1:]] = lines[blank] = np.nan
    return _shapes(narrow), _shapes(_quartered(narrow))


def are_related(first: Sketch, second: Sketch) -> bool:
    """Whether two frames show the same."""
    pairs = zip(first, second, RELATED, strict=True)
    return any(_correlation(one, other) >= least for one, other, least in pairs)


def _quartered(values: Floats) -> Floats:
    for axis in 2 * [*range(values.ndim)]:
        if values.shape[axis] >= 2 * SHORTEST:
            lines = values.swapaxes(0, axis)
            values = (lines[:-1:2] + lines[1::2]).swapaxes(0, axis)
    return values


def _shapes(values: Floats) -> Floats:
    """In one line; 0 where they are not known, as beside black."""
    axes = [axis for axis, length in enumerate(values.shape) if length > 4 * REACH]
    middle = [slice(REACH, -REACH) if axis in axes else slice(None) for axis in range(values.ndim)]
    own = values[tuple(middle)]
    shapes = np.zeros_like(own)
    for axis in axes:
        for side in (slice(None, -2 * REACH), slice(2 * REACH, None)):
            shapes += own - values[(*middle[:axis], side, *middle[axis + 1 :])]
    return np.nan_to_num(shapes, copy=False).ravel()


def _correlation(first: Floats, second: Floats) -> float:
    """1 for a repeated frame. Else what is the same in both, as text is, does not count."""
    counts = (first != second) & (first != 0) & (second != 0)
    if np.count_nonzero(counts) < FEWEST:
        return float(first.any() and np.array_equal(first, second))
    first, second = first * counts, second * counts
    product = partial(np.einsum, "i,i")  # BLAS would start threads.
    norms = math.sqrt(product(first, first)) * math.sqrt(product(second, second))
    return float(product(first, second)) / norms if norms else 0.0
