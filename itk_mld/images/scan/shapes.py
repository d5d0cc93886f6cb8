"""Morphology on small 2D arrays, in numpy alone: scipy.ndimage takes too long to import."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.arrays import Mask

Pixel = TypeVar("Pixel", np.bool_, np.uint8)

FEW_POINTS = 12  # A loop over so many takes as long as one step of numpy.


def dilate(image: NDArray[Pixel], radius: int) -> NDArray[Pixel]:
    """The greatest value within a square of this radius."""
    rows, columns = image.shape
    # With a margin between the rows, each step is one pass over contiguous memory.
    width = columns + 2 * radius
    padded = np.zeros((rows + 2 * radius + 1, width), np.uint8)
    padded[radius : radius + rows, radius : radius + columns] = image.view(np.uint8)
    line = padded.ravel()
    for stride in (1, width):
        covered = 1
        while covered <= 2 * radius:
            shift = min(covered, 2 * radius + 1 - covered)
            line = np.maximum(line[: -shift * stride], line[shift * stride :])
            covered += shift
    return line[: rows * width].reshape(rows, width)[:, :columns].copy().view(image.dtype)


def erode(mask: Mask, radius: int) -> Mask:
    """Where a square of this radius fits. Beyond the border, the mask counts as set."""
    return ~dilate(~mask, radius)


def count_near(mask: Mask, radius: int) -> NDArray[np.uint8]:
    """How many pixels are set within a square of this radius, which is at most 7."""
    rows, columns = mask.shape
    width = columns + 2 * radius
    padded = np.zeros((rows + 2 * radius + 1, width), np.uint8)
    padded[radius : radius + rows, radius : radius + columns] = mask.view(np.uint8)
    line = padded.ravel()
    for stride in (1, width):
        length = len(line) - 2 * radius * stride
        total = line[:length].copy()
        for shift in range(1, 2 * radius + 1):
            total += line[shift * stride :][:length]
        line = total
    return line[: rows * width].reshape(rows, width)[:, :columns]


class Regions:
    """The 4-connected regions of a mask, numbered from 0.

    Attributes
    ----------
    sizes : numpy.ndarray of int
        The number of pixels in each.
    """

    def __init__(self, mask: Mask) -> None:
        width = mask.shape[1] + 1
        starts, ends = _runs(mask)
        # Each run of pixels touches a range of runs in the next row.
        first = np.searchsorted(ends, starts + width, "right")
        counts = np.searchsorted(starts, ends + width) - first
        upper = np.repeat(np.arange(len(starts)), counts)
        lower = np.arange(len(upper)) + np.repeat(first + counts - counts.cumsum(), counts)
        root = np.arange(len(starts))
        while (apart := root[upper] != root[lower]).any():
            upper, lower = upper[apart], lower[apart]
            one, other = root[upper], root[lower]
            root[np.maximum(one, other)] = np.minimum(one, other)
            while ((higher := root[root]) != root).any():
                root = higher
        is_root = root == np.arange(len(root))
        numbers, lengths = (np.cumsum(is_root) - 1)[root], ends - starts
        self._shape, self._places = mask.shape, np.flatnonzero(mask)
        self._labels, self._firsts = (
            np.repeat(numbers, lengths),
            (lengths.cumsum() - lengths)[is_root],
        )
        self.sizes = np.bincount(numbers, lengths).astype(np.intp)

    def count(self, other: Mask) -> NDArray[np.intp]:
        """How many pixels of each region are set in `other`."""
        return np.bincount(self._labels[other.take(self._places)], minlength=len(self.sizes))

    def greatest(self, levels: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The greatest of `levels` in each region."""
        peaks = np.zeros(len(self.sizes), np.uint8)
        np.maximum.at(peaks, self._labels, levels.take(self._places))
        return peaks

    def mask_of(self, chosen: Mask) -> Mask:
        """The regions for which `chosen` is true."""
        return self._mask_at(self._places[chosen[self._labels]])

    def first_pixels(self) -> Mask:
        """One pixel of each region."""
        return self._mask_at(self._places[self._firsts])

    def _mask_at(self, places: NDArray[np.intp]) -> Mask:
        mask = np.zeros(self._shape, bool)
        mask.put(places, True)
        return mask


def convex_hull(mask: Mask) -> Mask:
    """The pixels whose centres lie in the convex hull of those of a mask that is not empty."""
    width = mask.shape[1] + 1
    starts, ends = _runs(mask)
    lines = starts // width
    firsts = np.flatnonzero(np.concatenate([[True], lines[1:] != lines[:-1], [True]]))
    rows = lines[firsts[:-1]]
    every = np.arange(rows[0], rows[-1] + 1)
    left = _lower_envelope(rows, starts[firsts[:-1]] - rows * width, every)
    right = -_lower_envelope(rows, rows * width - ends[firsts[1:] - 1], every)
    # Row i of this table is set in its first i columns.
    step = np.arange(-width, width) < 0
    table = np.ndarray((width, width - 1), bool, step, width, (-1, 1))
    hull = np.zeros(mask.shape, bool)
    np.greater(table[right], table[left], out=hull[rows[0] : rows[-1] + 1])
    return hull


def _runs(mask: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each run of set pixels starts and ends, if every row had one more column."""
    rows, columns = mask.shape
    line = np.zeros(rows * (columns + 1) + 1, bool)
    line[1:].reshape(rows, -1)[:, :columns] = mask
    changes = np.flatnonzero(line[1:] != line[:-1])
    return changes[::2], changes[1::2]


def _lower_envelope(
    x: NDArray[np.intp], y: NDArray[np.intp], at: NDArray[np.intp]
) -> NDArray[np.intp]:
    """The greatest convex function below the points, rounded up. Andrew's monotone chain."""
    while len(x) > FEW_POINTS:  # A point on or above the line between its neighbours is no corner.
        slopes = (y[1:] - y[:-1]) / (x[1:] - x[:-1])
        corner = np.ones(len(x), bool)
        np.less(slopes[:-1], slopes[1:], out=corner[1:-1])
        x, y = x[corner], y[corner]
        if len(corner) - len(x) < FEW_POINTS:
            break
    xs: list[int] = []
    ys: list[int] = []
    for u, v in zip(x.tolist(), y.tolist(), strict=True):
        while len(xs) > 1 and (ys[-1] - ys[-2]) * (u - xs[-1]) >= (v - ys[-1]) * (xs[-1] - xs[-2]):
            del xs[-1], ys[-1]
        xs.append(u)
        ys.append(v)
    return np.ceil(np.interp(at, xs, ys) - 1e-9).astype(np.intp)
