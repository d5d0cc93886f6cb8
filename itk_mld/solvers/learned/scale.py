"""The working scale: the network sees speckle of one size, however large the export is.

    scale = WorkingScale(values.shape, factors_for(speckle_size, shape), inside)
    small = scale.reduce(values)
    result = scale.restore(values, small, network(small, scale.inside))

Larger pixels hold all of the speckle and the anatomy, but not the strokes of text and callipers.
So each large pixel has a share `keep`, from 0 to 1, of what the reduction lost there:

    restored = enlarge(result) + enlarge(keep) * (values - enlarge(small)).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.arrays import Floats, Mask
from itk_mld.solvers.learned.network import GRID
from itk_mld.solvers.learned.resampling import LOBES, Pixels, Resampler

# The speckle's size at the working scale, as `noise.speckle_size` measures it. With a smaller one
# the network begins to keep grains of speckle; with a larger one, more scans are too fine to reach
# it, and differ from their enlargements.
STANDARD_SIZE = 2.4
SHORTEST = 64  # Large pixels. No axis is reduced to fewer, since the network needs to see around.
LEAST_COVER = 0.3  # The share of a large pixel that must be inside, for it to count as inside.

# Each pair is where `keep` leaves 0 and where it reaches 1.
KEPT = (0.2, 0.8)  # The share of the finest detail that the network kept.
# The energy that the reduction lost, over that of the steps between large pixels. Speckle has
# about 0.01, doubled pixels 0.05, and a thin line 0.5 or more.
LOST = (0.12, 0.3)
FAINT = 0.02  # Of the range. Weaker detail is rounding or compression.


def factors_for(speckle_size: Sequence[float], shape: Sequence[int]) -> tuple[float, ...]:
    """By how much to reduce each axis of a plane or a volume, in steps of 1 / `GRID`.

    The axis along which the speckle is widest goes only half of the further way, since anatomy
    is often drawn out along it too.
    """
    narrow = sorted(speckle_size)[-2]
    wanted = (math.sqrt(size * min(size, narrow)) / STANDARD_SIZE for size in speckle_size)
    return tuple(
        max(round(GRID * min(factor, length / SHORTEST)) / GRID, 1.0)
        for factor, length in zip(wanted, shape, strict=True)
    )


class _Ring(NamedTuple):
    """Large pixels just outside, and the weights of their neighbours. Indices are flat."""

    pixels: NDArray[np.intp]
    neighbours: NDArray[np.intp]
    weights: Pixels


class WorkingScale:
    """Takes arrays of one shape and mask to larger pixels, and results back. Threads may share it.

    Values must be finite, and begin near 0, as the network's do. Nothing is mixed along an axis
    whose factor is 1, so that may be time. If all are 1, arrays pass through without a copy.

    Attributes
    ----------
    inside : numpy.ndarray of bool or None
        Which large pixels count.
    """

    def __init__(
        self,
        shape: Sequence[int],
        factors: Sequence[float],
        inside: Mask | None = None,
        periodic_axis: int | None = None,
    ) -> None:
        self._resampler = Resampler(shape, factors, periodic_axis)
        self._axes = [axis for axis, factor in enumerate(factors) if factor != 1]
        self._periodic_axis = periodic_axis
        self._given = self.inside = inside
        self._rings: list[_Ring] = []
        if inside is not None and self._axes:
            cover = self._resampler.reduce(inside)
            self.inside = self._reached = cover > LEAST_COVER
            self._gain = self.inside / np.maximum(cover, LEAST_COVER)
            for _ in range(LOBES):
                self._add_ring()

    def reduce(self, values: Floats) -> Floats:
        """The large pixels, from the pixels inside alone. Only those `inside` mean anything."""
        if not self._axes:
            return values
        if self._given is None:
            return self._resampler.reduce(values)
        return self._resampler.reduce(values * self._given) * self._gain

    def restore(self, values: Floats, small: Floats, result: Floats) -> Floats:
        """At full size, the `result` of `small`, which is `reduce(values)`.

        Neither is read where it is not `inside`. Parts of the mask that are too thin to hold a
        large pixel keep their values. Interpolation may overshoot the range of `values` a little.
        """
        if not self._axes:
            return result
        small, result = self._extended(small), self._extended(result)
        faint = np.float32((FAINT * float(np.ptp(small))) ** 2 + np.finfo(np.float32).tiny)
        # What the network kept of the finest detail, it would have kept of still finer detail.
        fine = small - self._blur(small)
        kept = self._blur(fine * (result - self._blur(result)))
        keep = _ramp(kept / (self._blur(fine * fine) + faint / 16), *KEPT)
        # A thin stroke is so faint in large pixels that the network may take it for a grain.
        lost = self._resampler.enlarge(small)
        np.subtract(values, lost, out=lost)
        energy = self._blur(self._extended(self.reduce(lost * lost)))
        drawn = _ramp(energy / (self._blur(self._steps(small)) + faint), *LOST)
        keep += drawn * (1 - keep)
        result = result + drawn * (small - result)
        if self._given is not None:
            keep = self._extended(keep)
            keep[~self._reached] = 1
        lost *= self._resampler.enlarge(keep)
        lost += self._resampler.enlarge(result)
        return lost

    def _add_ring(self) -> None:
        known = self._reached
        near = known.copy()
        for axis in self._axes:
            near |= self._beside(known, axis)
        pixels = np.flatnonzero(near & ~known)
        place = np.unravel_index(pixels, known.shape)
        modes = tuple(
            "wrap" if axis == self._periodic_axis else "clip" for axis in range(known.ndim)
        )
        moved = (
            (*place[:axis], place[axis] + step, *place[axis + 1 :])
            for axis in self._axes
            for step in (-1, 1)
        )
        neighbours = np.array([np.ravel_multi_index(at, known.shape, modes) for at in moved])
        weights = known.take(neighbours).astype(np.float32)
        self._rings.append(_Ring(pixels, neighbours, weights / weights.sum(axis=0)))
        self._reached = near

    def _extended(self, small: Floats) -> Floats:
        """Continued outside for as far as the interpolation reads, and 0 beyond."""
        if self.inside is None:
            return small
        small = np.where(self.inside, small, np.float32(0))
        for pixels, neighbours, weights in self._rings:
            small.put(pixels, (small.take(neighbours) * weights).sum(axis=0))
        return small

    def _beside(self, small: NDArray[Any], axis: int) -> NDArray[Any]:
        """The sum of each pixel's two neighbours along an axis."""
        line, stride = small.ravel(), math.prod(small.shape[axis + 1 :])
        sums = np.empty(small.shape, small.dtype)
        np.add(line[: -2 * stride], line[2 * stride :], out=sums.ravel()[stride:-stride])
        source, target = np.moveaxis(small, axis, 0), np.moveaxis(sums, axis, 0)
        before, after = (-1, 0) if axis == self._periodic_axis else (0, -1)
        second = min(1, len(source) - 1)
        target[0], target[-1] = source[before] + source[second], source[-1 - second] + source[after]
        return sums

    def _blur(self, small: Floats) -> Floats:
        """By (1, 2, 1) / 4 along each axis."""
        for axis in self._axes:
            sums = self._beside(small, axis)
            sums += small
            sums += small
            small = sums
        small *= 0.25 ** len(self._axes)
        return small

    def _steps(self, small: Floats) -> Floats:
        """The mean square of the steps to a pixel's two neighbours, summed over the axes."""
        squares = small * small
        total = len(self._axes) * squares
        for axis in self._axes:
            total += 0.5 * self._beside(squares, axis) - small * self._beside(small, axis)
        return total


def _ramp(values: Floats, start: float, end: float) -> Floats:
    values -= start
    values *= 1 / (end - start)
    return np.clip(values, 0, 1, out=values)
