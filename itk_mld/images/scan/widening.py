"""The area of an image without speckle: all but its blank and its writing.

The search knows a scan by its grain. Air, a couch or a small cell may show none, and would be left
out with their noise. So here everything counts that differs from the blank.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.scan.area import Extremes, axes_by_sameness, blank_of
from itk_mld.images.scan.picture import INK_RATIO, Levels, to_levels
from itk_mld.images.scan.shapes import Regions, dilate, erode
from itk_mld.solvers.core.arrays import Mask, bounding_box

MANY_MARKS = 8
DIMMEST_INK = 64  # In 255ths of the greatest difference from the blank.


def widened(area: Mask, frames: NDArray[Any], known: Mask | None) -> Mask | None:
    """The `area` that was found in `frames`, with what it left out. None if that is all."""
    low, high = Extremes.over(frames)
    if (blank := blank_of(high[() if known is None else bounding_box(known)])) is None:
        return area
    left_out = ~area & ((high > blank) | (low < blank))
    if known is not None:
        left_out &= known
    if low is not high and ((changing := low != high) & area).any():
        left_out &= changing  # What never changes in a cine holds no noise.
    if not left_out.any():
        return area
    levels = to_levels(np.where(high > blank, high, low), blank, known) * left_out
    if area.ndim == 2:
        more = _to_add(levels, area)
    else:  # The search leaves out only what every slice of a stack shows.
        axis = axes_by_sameness(area)[0]
        more = np.expand_dims(_to_add(levels.max(axis), np.asarray(area.any(axis))), axis)
    area = area | more
    return None if area.all() else area


def _to_add(levels: Levels, area: Mask) -> Mask:
    """What is lit, with small gaps closed, unless it lies apart on a screen."""
    lit = levels > 0
    marks = Regions(lit)
    apart = marks.count(dilate(area, 2)) == 0
    highest = marks.greatest(levels)
    peaks = highest[apart].astype(int)
    bright = np.sort(peaks[peaks >= DIMMEST_INK])
    # Writing is many marks of one brightness.
    alike = np.searchsorted(bright, bright + bright // INK_RATIO, "right") - np.arange(len(bright))
    if alike.max(initial=0) >= max(MANY_MARKS, len(bright) / 3):
        lit = marks.mask_of(~apart)
    elif len(peaks) >= MANY_MARKS:  # These are counts or small objects, and the blank is data.
        return np.ones(lit.shape, bool)
    else:  # A mark of one value holds no noise.
        lit = marks.mask_of(~apart | (highest != ~marks.greatest(~levels)))
    return erode(dilate(lit, 2), 2)
