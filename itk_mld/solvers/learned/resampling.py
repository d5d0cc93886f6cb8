"""Lanczos resampling between an image's pixels and larger ones, as products of small matrices.

Large pixel j covers the pixels from j * factor to (j + 1) * factor. So a part of an image has the
large pixels of the whole, if it starts where one of them does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.float32]

LOBES = 3  # The kernel's reach, in large pixels.
# The outputs of one matrix. More would multiply more zeros, but along a row fewer fill no register.
BAND, ROW_BAND = 8, 32
SERIAL_PRODUCT = 1 << 18  # Multiplications. OpenBLAS starts threads of its own for more.


class Band(NamedTuple):
    """Along one axis, `output[target] = weights @ input[source]`. The last axis has it turned."""

    target: slice
    source: slice | NDArray[np.intp]
    weights: Pixels


class Resampler:
    """Between an array of `shape`, and one whose pixels are `factors` times as large.

    A periodic axis is divided evenly, by the nearest factor that does that.
    """

    def __init__(
        self, shape: Sequence[int], factors: Sequence[float], periodic_axis: int | None = None
    ) -> None:
        self._shape = tuple(shape)
        pairs = enumerate(zip(shape, factors, strict=True))
        self._axes = [(i, (n, float(f), i == periodic_axis)) for i, (n, f) in pairs if f != 1]

    def reduce(self, values: NDArray[Any]) -> Pixels:
        """The large pixels."""
        values = np.asarray(values, np.float32)
        for axis, key in self._axes:
            values = _apply(_bands(*key, axis == values.ndim - 1, reducing=True), values, axis)
        return values

    def enlarge(self, values: NDArray[Any]) -> Pixels:
        """The array's own pixels, from large ones."""
        values = np.asarray(values, np.float32)
        for axis, key in reversed(self._axes):  # The last axis is the slowest, so it gets least.
            values = _apply(_bands(*key, axis == values.ndim - 1, reducing=False), values, axis)
        return values

    def holding(self, pixels: NDArray[np.intp]) -> NDArray[np.intp]:
        """The large pixel in which each of some pixels lies. Indices are flat."""
        place, shape = list(np.unravel_index(pixels, self._shape)), list(self._shape)
        for axis, key in self._axes:
            shape[axis], factor = _division(*key)
            place[axis] = ((place[axis] + 0.5) / factor).astype(np.intp)
        return np.ravel_multi_index(place, shape, "clip")


def _division(length: int, factor: float, periodic: bool) -> tuple[int, float]:
    """The number of large pixels along an axis, and their size."""
    if not periodic:
        return math.ceil(length / factor), factor
    count = max(round(length / factor), 1)
    return count, length / count


@lru_cache(maxsize=64)
def _bands(
    length: int, factor: float, periodic: bool, is_last: bool, *, reducing: bool
) -> list[Band]:
    count, factor = _division(length, factor, periodic)
    if reducing:
        centres, inputs, width = (np.arange(count) + 0.5) * factor - 0.5, length, factor
    else:
        centres, inputs, width = (np.arange(length) + 0.5) / factor - 0.5, count, 1.0
    step = ROW_BAND if is_last else BAND
    firsts = np.floor(centres - LOBES * width).astype(np.intp) + 1
    taps = firsts[:, None] + np.arange(math.ceil(2 * LOBES * width))
    offsets = (taps - centres[:, None]) / width
    kernel = np.sinc(offsets) * np.sinc(offsets / LOBES) * (offsets < LOBES)
    kernel /= kernel.sum(axis=1, keepdims=True)
    if not periodic:
        taps = np.clip(taps, 0, inputs - 1)
    bands = []
    for start in range(0, len(centres), step):
        target = slice(start, min(start + step, len(centres)))
        rows, low, high = target.stop - start, taps[start, 0], taps[target.stop - 1, -1] + 1
        places = taps[target] - low + (high - low) * np.arange(rows)[:, None]
        weights = np.bincount(places.ravel(), kernel[target].ravel(), rows * (high - low))
        source = slice(low, high) if low >= 0 and high <= inputs else np.arange(low, high) % inputs
        matrix = weights.reshape(rows, -1).T if is_last else weights.reshape(rows, -1)
        bands.append(Band(target, source, np.ascontiguousarray(matrix, np.float32)))
    return bands


def _apply(bands: list[Band], values: Pixels, axis: int) -> Pixels:
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    length = bands[-1].target.stop
    result = np.empty((*before, length, *after), np.float32)
    run = max(SERIAL_PRODUCT // max(band.weights.size for band in bands), 1)
    if after:
        inputs = values.reshape(math.prod(before), -1, math.prod(after))
        outputs = result.reshape(len(inputs), length, -1)
        for target, source, weights in bands:
            lines, written = inputs[:, source], outputs[:, target]
            for start in range(0, inputs.shape[2], run):
                part = np.s_[..., start : start + run]
                np.matmul(weights, lines[part], out=written[part])
    else:
        rows, results = values.reshape(-1, values.shape[-1]), result.reshape(-1, length)
        for start in range(0, len(rows), run):
            lines, written = rows[start : start + run], results[start : start + run]
            for target, source, weights in bands:
                np.matmul(lines[:, source], weights, out=written[:, target])
    return result
