"""Morphology on small 2D arrays, in numpy alone: scipy.ndimage takes too long to import."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.arrays import Mask

Pixel = TypeVar("Pixel", np.bool_, np.uint8)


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
        rows, columns = mask.shape
        width = columns + 1
        line = np.zeros(rows * width + 1, bool)
        line[1:].reshape(rows, width)[:, :columns] = mask
        starts, ends = np.flatnonzero(line[1:] != line[:-1]).reshape(-1, 2).T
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
    rows, last_column = np.flatnonzero(mask.any(axis=1)), mask.shape[1] - 1
    every = np.arange(rows[0], rows[-1] + 1)
    left = _lower_envelope(rows, mask.argmax(axis=1)[rows], every)
    right = last_column - _lower_envelope(rows, mask[:, ::-1].argmax(axis=1)[rows], every)
    # The rows are runs of False, True and False.
    lengths = np.zeros((len(mask), 3), np.intp)
    lengths[every, 0], lengths[every, 1] = left, np.maximum(right + 1 - left, 0)
    lengths[:, 2] = mask.shape[1] - lengths[:, 0] - lengths[:, 1]
    return np.repeat(np.tile([False, True, False], len(mask)), lengths.ravel()).reshape(mask.shape)


def _lower_envelope(
    x: NDArray[np.intp], y: NDArray[np.intp], at: NDArray[np.intp]
) -> NDArray[np.intp]:
    """The greatest convex function below the points, rounded up. Andrew's monotone chain."""
    dx, dy = x[1:] - x[:-1], y[1:] - y[:-1]
    corner = np.ones(len(x), bool)
    corner[1:-1] = dy[:-1] * dx[1:] < dy[1:] * dx[:-1]
    xs: list[int] = []
    ys: list[int] = []
    for u, v in zip(x[corner].tolist(), y[corner].tolist(), strict=True):
        while len(xs) > 1 and (ys[-1] - ys[-2]) * (u - xs[-1]) >= (v - ys[-1]) * (xs[-1] - xs[-2]):
            del xs[-1], ys[-1]
        xs.append(u)
        ys.append(v)
    return np.ceil(np.interp(at, xs, ys) - 1e-9).astype(np.intp)
