"""The working scale: the network sees speckle of one size, however large the export is.

    scale = WorkingScale(values.shape, factors_for(speckle_size, shape), inside)
    small = scale.reduce(values)
    result = scale.restore(values, small, network(small, scale.inside))

Larger pixels hold all of the speckle and the anatomy, but not the strokes of text and callipers.
Those come back in two ways. Where the network kept its finest detail, `keep` is 1 in

    restored = enlarge(result) + enlarge(keep) * (values - enlarge(small)).

And a stroke so thin that the network took it for a grain is copied from the input. Its pixels are
far sharper and brighter than speckle. The limits are high, since a peak of speckle that was copied
would look like a calcification.
"""

from __future__ import annotations

import itertools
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
SHORTEST = 64  # Large pixels. On fewer, the result depends much on where the grid happens to fall.
LEAST_COVER = 0.3  # The share of a large pixel that must be inside, for it to count as inside.

# Each pair is where a share leaves 0, and where it reaches 1.
KEPT = (0.2, 0.8)  # The network's gain for the finest detail.
SHARP = (0.1, 0.14)  # What the reduction took from a pixel, as a share of the range,
STANDING_OUT = (1.5, 2.5)  # and in mean changes by the network nearby.
BRIGHT = (1.5, 3.0)  # The excess of a pixel over the result, in those changes.
FAINT = 0.005  # Of the range. Weaker detail is rounding or compression.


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
            self._counts = self.inside.astype(np.float32)
            self._gain = self._counts / np.maximum(cover, LEAST_COVER)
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

        Neither counts where it is not `inside`. Parts of the mask that are too thin to hold a
        large pixel keep their values. Interpolation may overshoot the range of `values` a little.
        """
        if not self._axes:
            return result
        small, result = self._extended(small), self._extended(result)
        span = float(np.ptp(small)) or 1.0
        fine = small - self._blur(small)
        kept = self._blur(fine * (result - self._blur(result)))
        keep = _ramp(kept / (self._blur(fine * fine) + (FAINT * span) ** 2), *KEPT)
        if self._given is not None:
            keep = self._extended(keep)
            keep[~self._reached] = 1
        restored = self._resampler.enlarge(small)
        np.subtract(values, restored, out=restored)
        is_sharp = restored > SHARP[0] * span
        pixels = np.flatnonzero(is_sharp if self._given is None else is_sharp & self._given)
        lost = restored.take(pixels)
        restored *= self._resampler.enlarge(keep)
        restored += self._resampler.enlarge(result)
        if len(pixels):
            removed = self._nearby(np.abs(small - result)).take(self._resampler.holding(pixels))
            removed = np.maximum(removed, FAINT * span)
            excess = values.flat[pixels] - restored.take(pixels)
            share: Floats = _ramp(lost / span, *SHARP) * _ramp(lost / removed, *STANDING_OUT)
            share *= _ramp(excess / removed, *BRIGHT)
            pixels, share = self._with_middles(values, pixels[share > 0], share[share > 0])
            restored.reshape(-1)[pixels] += share * (values.flat[pixels] - restored.take(pixels))
        return restored

    def _with_middles(
        self, values: Floats, pixels: NDArray[np.intp], shares: Floats
    ) -> tuple[NDArray[np.intp], Floats]:
        """Only the rim of a thick dot is sharp, so neighbours that are as bright get its share."""
        strides = [math.prod(values.shape[axis + 1 :]) for axis in self._axes]
        steps = np.array(list(itertools.product((-1, 0, 1), repeat=len(strides)))) @ strides
        near = np.clip(pixels[:, None] + steps, 0, values.size - 1)
        offered = shares[:, None] * (values.flat[near] >= values.flat[pixels][:, None])
        offered[:, len(steps) // 2] = shares
        pixels, places = np.unique(near.ravel(), return_inverse=True)
        shares = np.zeros(len(pixels), np.float32)
        np.maximum.at(shares, places, offered.ravel())
        return pixels, shares

    def _add_ring(self) -> None:
        known = self._reached
        near = known.copy()
        for axis in self._axes:
            near |= self._beside(known, axis)
        pixels = np.flatnonzero(near & ~known)
        place = np.unravel_index(pixels, known.shape)
        modes: Any = tuple(
            "wrap" if axis == self._periodic_axis else "clip" for axis in range(known.ndim)
        )
        moved: Any = (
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
        small = small * self._counts
        for pixels, neighbours, weights in self._rings:
            small.put(pixels, (small.take(neighbours) * weights).sum(axis=0))
        return small

    def _beside(self, small: NDArray[Any], axis: int, distance: int = 1) -> NDArray[Any]:
        """The sum of the two pixels at this distance along an axis."""
        length = small.shape[axis]
        line, stride = small.ravel(), distance * math.prod(small.shape[axis + 1 :])
        sums = np.empty(small.shape, small.dtype)
        np.add(line[: -2 * stride], line[2 * stride :], out=sums.ravel()[stride:-stride])
        ends = np.array([*range(distance), *range(-distance, 0)]) % length
        mode: Any = "wrap" if axis == self._periodic_axis else "clip"
        before, after = (small.take(ends + step, axis, mode=mode) for step in (-distance, distance))
        sums[(slice(None),) * axis + (ends,)] = before + after
        return sums

    def _blur(self, small: Floats, distance: int = 1) -> Floats:
        """By (1, 2, 1) / 4 along each axis."""
        for axis in self._axes:
            sums = self._beside(small, axis, distance)
            sums += small
            sums += small
            small = sums
        small *= 0.25 ** len(self._axes)
        return small

    def _nearby(self, small: Floats) -> Floats:
        """The mean over some 10 pixels along each axis."""
        return self._blur(self._blur(self._blur(small), 2), 4)


def _ramp(values: Floats, start: float, end: float) -> Floats:
    values -= start
    values *= 1 / (end - start)
    return np.clip(values, 0, 1, out=values)
