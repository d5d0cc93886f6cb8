"""Pixel types: which one a user means, which one to compute in, and safe conversion."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

EXACT_IN_FLOAT32 = 2**24
SAFE_IN_FLOAT32 = (1e-12, 1e12)  # Beyond these, cubes of differences leave its range.


def to_dtype(pixel_type: Any) -> np.dtype[Any]:
    """Read a numpy or torch type, its name, or a SimpleITK pixel ID. Else raise `TypeError`."""
    if type(pixel_type).__module__ == "torch":
        pixel_type = str(pixel_type).removeprefix("torch.")
    if isinstance(pixel_type, int) and not isinstance(pixel_type, bool):
        import SimpleITK as sitk

        try:
            image = sitk.Image([1, 1], pixel_type)
            pixel_type = sitk.GetArrayViewFromImage(image).dtype
        except (RuntimeError, KeyError, OverflowError) as error:
            raise TypeError(pixel_type) from error
    dtype: np.dtype[Any] = np.dtype(pixel_type)
    if dtype.kind not in "uif":
        raise TypeError(pixel_type)
    return dtype


def working_dtype(array: NDArray[Any]) -> np.dtype[Any]:
    """float32, unless the pixels are float64 or float32 would lose them."""
    wide = array.dtype.kind == "f" and array.itemsize > 4
    if not wide and array.itemsize >= 4:
        ends = np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)
        largest = max(abs(float(end)) for end in ends)
        if array.dtype.kind != "f":
            wide = largest > EXACT_IN_FLOAT32
        elif 0 < largest < np.inf:
            wide = not SAFE_IN_FLOAT32[0] < largest < SAFE_IN_FLOAT32[1]
    return np.dtype(np.float64 if wide else np.float32)


def store(
    target: NDArray[Any], values: NDArray[Any], where: NDArray[np.bool_] | bool = True
) -> None:
    """Write `values` to `target`. Integers are rounded and clipped; NaN becomes 0."""
    if target.dtype.kind in "ui" and not np.can_cast(values.dtype, target.dtype):
        limits = np.iinfo(target.dtype)
        if values.dtype.kind == "f":
            values = np.rint(values, dtype=np.float64 if target.itemsize > 2 else np.float32)
            # The largest 64-bit integers round up, out of range, as floats.
            high = limits.max if target.itemsize < 8 else np.nextafter(float(limits.max), 0)
            least = values.min()
            if not limits.min <= least <= values.max() <= high:
                np.clip(values, limits.min, high, out=values)
            if np.isnan(least):
                values[np.isnan(values)] = 0
        else:
            source = np.iinfo(values.dtype)
            values = np.clip(values, max(limits.min, source.min), min(limits.max, source.max))
    elif target.dtype.kind == values.dtype.kind == "f" and target.itemsize < values.itemsize:
        largest = np.finfo(target.dtype).max
        values = np.where(np.isinf(values), values, np.clip(values, -largest, largest))
    if target.dtype != values.dtype and (where is not True or not target.flags.c_contiguous):
        values = values.astype(target.dtype)  # Only a plain pass casts at full speed.
    np.copyto(target, values, casting="unsafe", where=where)
