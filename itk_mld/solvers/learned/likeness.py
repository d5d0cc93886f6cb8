"""Whether a frame goes on from the one before it, or a cut lies between them.

Frames are compared by their shapes of a few grains' width. Fresh speckle is finer, and the fall of
brightness with depth, which any two scans share, is coarser.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from itk_mld.solvers.core.arrays import Floats, Mask

MOST_HALVINGS, SHORTEST = 2, 24  # A sketch has larger pixels, while it keeps so many on a side.
REACH = 3  # Of those pixels. Shapes are what differs from the mean of the pixels this far away.
# The correlation from which frames belong together. On real echo, that of neighbouring frames is
# above 0.6 and that of different patients below 0.2.
RELATED = 0.35


class Sketch(NamedTuple):
    """The shapes in a frame, and their signs. They are 0 where they are not known."""

    shapes: Floats
    signs: Floats


def sketch(values: Floats, inside: Mask | None) -> Sketch:
    """Of a plane, or of a volume."""
    if inside is not None:
        values = np.where(inside, values, np.float32(np.nan))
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
    shapes = np.nan_to_num(shapes, copy=False).ravel()
    return Sketch(shapes, np.sign(shapes))


def likeness(first: Sketch, second: Sketch) -> float:
    """The correlation of the shapes; 1 for a repeated frame.

    It is found from their signs, so that no bright edge outweighs the rest. What is the same in
    both frames, as text and scales are, does not count.
    """
    votes = (first.signs * second.signs)[first.shapes != second.shapes]
    if not (count := np.count_nonzero(votes)):
        return float(first.signs.any() and np.array_equal(first.shapes, second.shapes))
    return math.sin(math.pi / 2 * float(votes.sum()) / count)
