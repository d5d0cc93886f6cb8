"""Whether a frame goes on from the one before it, or a cut lies between them.

Frames are compared by their shapes of a few grains' width. Fresh speckle is finer, and the fall of
brightness with depth, which any two scans share, is coarser.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from itk_mld.solvers.core.arrays import Floats, Mask

MOST_HALVINGS, SHORTEST = 2, 24  # A sketch has larger pixels, while it keeps so many on a side.
REACH = 3  # Of those pixels. Shapes are what differs from the mean of the pixels this far away.
# The correlation from which frames belong together. It is 0.4 to 0.95 between the frames of real
# cines, and was at most 0.33 between one view of different hearts.
RELATED = 0.35


def sketch(values: Floats, inside: Mask | None) -> Floats:
    """The shapes in a plane or a volume; 0 where they are not known, as beside black."""
    known = values > values.min()
    values = np.where(known if inside is None else known & inside, values, np.float32(np.nan))
    for axis in range(values.ndim):
        values = values.swapaxes(0, axis)
        for _ in range(MOST_HALVINGS):
            if len(values) >= 2 * SHORTEST:
                values = values[:-1:2] + values[1::2]
        values = values.swapaxes(0, axis)
    axes = [axis for axis, length in enumerate(values.shape) if length > 4 * REACH]
    middle = [slice(REACH, -REACH) if axis in axes else slice(None) for axis in range(values.ndim)]
    own = values[tuple(middle)]
    shapes = np.zeros_like(own)
    for axis in axes:
        for side in (slice(None, -2 * REACH), slice(2 * REACH, None)):
            shapes += own - values[(*middle[:axis], side, *middle[axis + 1 :])]
    return np.nan_to_num(shapes, copy=False).ravel()


def likeness(first: Floats, second: Floats) -> float:
    """The correlation of two sketches; 1 for a repeated frame.

    What is the same in both, as text and scales are, does not count.
    """
    counts = (first != second) & (first != 0) & (second != 0)
    if not counts.any():
        return float(first.any() and np.array_equal(first, second))
    first, second = first * counts, second * counts
    product = partial(np.einsum, "i,i")  # BLAS would start threads.
    norms = math.sqrt(product(first, first)) * math.sqrt(product(second, second))
    return float(product(first, second)) / norms if norms else 0.0
