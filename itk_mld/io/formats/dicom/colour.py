"""Whether three samples are RGB or luma and chroma, where a file's own statements may be wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset
from pydicom.pixels.processing import apply_color_lut

from itk_mld.io.formats.dicom.codecs import RGB, YBR

AS_STORED = ("HSV",)  # Retired, and without a formula for RGB. Each component stays what it is.
NEARLY_GREY = 4 / 255  # Of the range: the chroma that lossy compression leaves in grey.
# Medical pictures are mostly grey, and grey read the wrong way is green or pink. These are the
# shares of the pixels by which one reading must be greyer than the other to settle a conflict
# between statements, and to overrule them all.
TO_SETTLE, TO_OVERRULE = 0.1, 0.5
STRIDE = 3  # Pixels between those that are looked at.


def colour_space(frame: NDArray[Any], bits: int, signs: Sequence[str]) -> tuple[str, bool]:
    """RGB or YBR, and whether that is certain. `signs` are the statements, the best first."""
    first, second, third = np.moveaxis(frame[::STRIDE, ::STRIDE].astype(np.float32), -1, 0)
    middle, limit = 2 ** (bits - 1), NEARLY_GREY * 2**bits
    grey_as_rgb = np.mean(np.maximum(abs(first - second), abs(third - second)) <= limit)
    grey_as_ybr = np.mean(np.maximum(abs(second - middle), abs(third - middle)) <= limit)
    greyer, lead = RGB if grey_as_rgb > grey_as_ybr else YBR, abs(grey_as_rgb - grey_as_ybr)
    if len(set(signs)) == 1:
        overruled = greyer != signs[0] and lead > TO_OVERRULE
        return (greyer, False) if overruled else (signs[0], True)
    return (greyer, True) if lead > TO_SETTLE else (signs[0], False)


def palette(dataset: Dataset) -> NDArray[np.uint8]:
    """The RGB colour of each stored value."""
    bits = min(dataset.BitsAllocated, 16)
    tables = dataset.group_dataset(0x0028)  # Without the transfer syntax: they are little-endian.
    colours = apply_color_lut(np.arange(2**bits, dtype=f"u{bits // 8}"), tables)[:, :3]
    # Some scanners put 8-bit colours in the lower half of 16-bit entries.
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
