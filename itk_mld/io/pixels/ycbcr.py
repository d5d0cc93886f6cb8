"""From luma and chroma to RGB, for DICOM and for video."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The shares of red and of blue in the luma, from the ITU-R recommendation of each name.
BT601, BT709, BT2020 = (0.299, 0.114), (0.2126, 0.0722), (0.2627, 0.0593)
# The limited range, in levels of 255: where black is, and the spans of luma and of chroma.
BLACK, LUMA_SPAN, CHROMA_SPAN = 16, 219, 224


def to_rgb(
    ycbcr: NDArray[Any], shares: tuple[float, float] = BT601, is_full: bool = True, bits: int = 8
) -> NDArray[Any]:
    """RGB over the full range, from Y, Cb and Cr along the last axis."""
    red, blue = shares
    green, top = 1 - red - blue, 2**bits - 1
    matrix = np.array(
        [
            [1, 1, 1],
            [0, -2 * blue * (1 - blue) / green, 2 * (1 - blue)],
            [2 * (1 - red), -2 * red * (1 - red) / green, 0],
        ]
    )
    zero = np.array([0 if is_full else BLACK, 128, 128]) * 2.0 ** (bits - 8)
    if not is_full:
        matrix *= 255 / np.array([[LUMA_SPAN], [CHROMA_SPAN], [CHROMA_SPAN]])
    rgb = (ycbcr - zero.astype(np.float32)) @ matrix.astype(np.float32)
    return np.clip(np.floor(rgb + 0.5), 0, top).astype(np.min_scalar_type(top))
