"""Stored values and the physical values they stand for: physical = slope * stored + intercept."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.pixel_types import store
from itk_mld.io.pixels.raw import pieces

FLOAT32_STEPS = 2**21  # Up to this many stored steps from 0, float32 errs by 1/8 of a step.


@dataclass(frozen=True)
class Scale:
    """The map from stored to physical values."""

    slope: float = 1.0
    intercept: float = 0.0

    def apply(self, values: NDArray[Any], target: NDArray[Any]) -> None:
        """Write the physical values to `target`."""
        if self == Scale():
            target[...] = values
        else:
            store(target, values.astype(np.float64) * self.slope + self.intercept)


def physical_dtype(
    stored: np.dtype[Any], limits: tuple[float, float], scales: Iterable[Scale]
) -> np.dtype[Any]:
    """The smallest type that holds the physical values of all stored values within `limits`."""
    distinct = set(scales)
    if distinct == {Scale()}:
        return stored
    if stored.kind == "f":
        return np.promote_types(stored, np.float32)
    ends = [scale.slope * end + scale.intercept for scale in distinct for end in limits]
    if all(abs(scale.slope) == 1 and scale.intercept % 1 == 0 for scale in distinct):
        for dtype in (stored, np.dtype(np.int16), np.dtype(np.int32)):
            if np.iinfo(dtype).min <= min(ends) and max(ends) <= np.iinfo(dtype).max:
                return dtype
    steps = max(map(abs, ends)) / min(abs(scale.slope) for scale in distinct)
    return np.dtype(np.float32 if steps <= FLOAT32_STEPS else np.float64)


class Quantiser:
    """Turns physical values back into stored ones, and counts those that do not fit."""

    def __init__(self, dtype: np.dtype[Any], limits: tuple[float, float] | None = None) -> None:
        self.dtype, self.clipped = dtype, 0
        if limits is None and dtype.kind != "f":
            limits = np.iinfo(dtype).min, np.iinfo(dtype).max
        self._limits = limits

    def __call__(self, values: NDArray[Any], scale: Scale) -> NDArray[Any]:
        """The stored values."""
        if scale != Scale():
            values = (values.astype(np.float64) - scale.intercept) / scale.slope
        if self._limits is not None:
            low, high = self._limits
            if not (low <= values.min() and values.max() <= high):
                values = values.astype(np.float64)
                self.clipped += int(np.count_nonzero(~((low - 1 <= values) & (values <= high + 1))))
                values = np.clip(values, low, high)
        result = np.empty(values.shape, self.dtype)
        store(result, values)
        return result

    def losses(self) -> list[str]:
        """What did not fit, in words."""
        return [f"{self.clipped} values outside its stored range"] if self.clipped else []


def finite_range(array: NDArray[Any]) -> tuple[float, float]:
    """The least and the greatest finite value."""
    if array.dtype.kind != "f":
        return float(array.min()), float(array.max())
    ends = [
        (part.min(), part.max())
        for part in (piece[np.isfinite(piece)] for piece in pieces(array))
        if part.size
    ]
    return (float(np.min(ends)), float(np.max(ends))) if ends else (0.0, 0.0)
