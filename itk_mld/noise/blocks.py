"""The blocks in which the noise is measured, and the pixels that are read from them.

Blocks overlap and have triangular windows, so it hardly matters where their borders fall. Only
a bounded lattice of pixels is read. It is symmetric, so mirroring or transposing the image
changes nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from itk_mld.noise.weighted import TINY, Array, ramp
from itk_mld.solvers.core.arrays import Floats, Mask, bounding_box

Scalar = TypeVar("Scalar", bound=np.generic)
Indices = NDArray[np.intp]
Sample = tuple[Floats, Mask | None]

# The pixels read from a frame, which set the cost. A frame of up to MOST_PIXELS is read whole.
# In a larger one the lattice is wider, so each pixel tells more, and fewer will do.
MOST_PIXELS, LEAST_PIXELS = 1 << 16, 1 << 15
CINE_FACTOR = 3  # A cine or a volume gets this many times as much as one frame.
PIXELS_PER_BLOCK = 128  # Of those that are read.
SERIAL_PRODUCT = 1 << 18  # Multiplications. OpenBLAS uses threads for more.
RUN = 5  # Equal values in a row that make their pixels flat.
RADIUS = {2: 12, 3: 7}  # Of a block's window in pixels, by dimension.
# The share of flat pixels at which a block has no weight, and its full weight.
FLAT_SHARE = (0.5, 0.1)


class Blocks:
    """Blocks spread evenly over some frames of one shape.

    Arrays on the lattice have the frame as their first axis. Arrays by block are flat.

    Parameters
    ----------
    samples : sequence of (values, inside or None)
        The frames.
    keep_flat : bool
        Runs of equal values are data, and not background, graphics or clipping.
    pixels : int, optional
        About how many pixels to read, in place of the usual number. The blocks stay in place.

    Attributes
    ----------
    lengths : tuple of int
        The size of the box around all that is inside.
    values : ndarray
        The pixels on the lattice.
    weights : ndarray
        For each block, from 1 where it is inside and not flat, to 0.
    varying_share : ndarray
        For each block, the share of its pixels that are inside and not flat.
    positions : ndarray
        For each axis, the place of each block in the frame, from 0 to 1.
    pixels_per_block, inside_pixels : float
        How many pixels a block stands for, and about how many are inside, in all frames.
    """

    def __init__(
        self, samples: Sequence[Sample], keep_flat: bool = False, pixels: int | None = None
    ) -> None:
        shape, box = samples[0][0].shape, spans_inside(samples)
        self.ndim, self.radius = len(shape), RADIUS[len(shape)]
        self.lengths = tuple(len(span) for span in box)
        self._samples, self._keep_flat = samples, keep_flat
        size = math.prod(self.lengths)
        usual = min(max(MOST_PIXELS**2 / size, LEAST_PIXELS), MOST_PIXELS)
        usual *= CINE_FACTOR if self.ndim > 2 else 1
        share = min((1 if self.ndim > 2 else CINE_FACTOR) / len(samples), 1)
        step = max(step_for(self.lengths, usual * share / PIXELS_PER_BLOCK), self.radius)
        if pixels is not None:  # The windows widen into the gaps between them.
            self.radius = min(max(self.radius, round(2 * step / 3)), 2 * self.radius)
        self._centres = [_even_places(length, step) for length in self.lengths]
        covered = [
            np.flatnonzero(abs(np.arange(length) - centres[:, None]).min(axis=0) < self.radius)
            for length, centres in zip(self.lengths, self._centres, strict=True)
        ]
        wanted = usual * share if pixels is None else pixels / len(samples)
        stride = step_for([len(places) for places in covered], wanted)
        self._places = [places[symmetric_pixels(len(places), stride)] for places in covered]
        self.set_radii([self.radius] * self.ndim)

        lines = [self._read_lines(samples, box, axis) for axis in range(self.ndim)]
        self._lines = [values for values, _ in lines]
        self._usable = [inside for _, inside in lines]
        self.values = self._lines[0].take(self._places[0], axis=0).swapaxes(0, 1)
        inside = np.ones(self.values.shape, bool) if lines[0][1] is None else self._here(0)
        flat = np.full(inside.shape, not keep_flat)
        for axis, (values, mask) in enumerate(lines):
            if not keep_flat and (varying := _not_in_runs(values)) is not None:
                self._usable[axis] = varying if mask is None else varying & mask
                flat &= ~self._here(axis)
            elif len(values) >= RUN:
                flat[...] = False
        flat &= max(self.lengths) >= RUN
        self._centres_of_lines = [
            (2 * values.take(along, axis=0), True if usable is None else usable.take(along, axis=0))
            for values, usable, along in zip(self._lines, self._usable, self._places, strict=True)
        ]
        inside_share = self.average(inside.astype(np.float32))
        flat_share = self.average((flat & inside).astype(np.float32)) / (inside_share + TINY)
        self.weights = inside_share * ramp(flat_share, *FLAT_SHARE)
        self._least_weights: Array | float = 0.0
        self.varying_share = inside_share * (1 - flat_share)
        self.pixels_per_block = size * len(samples) / len(self.weights)
        self.inside_pixels = float(inside_share.sum()) * self.pixels_per_block
        places = [
            (span.start + centres + 0.5) / length
            for span, centres, length in zip(box, self._centres, shape, strict=True)
        ]
        grids = np.meshgrid(range(len(samples)), *places, indexing="ij", copy=False)
        self.positions = np.reshape(grids[1:], (self.ndim, -1))

    def set_radii(self, radii: Sequence[float]) -> None:
        """Give the windows these radii from now on, in pixels."""
        self._windows = []
        for centres, places, radius in zip(self._centres, self._places, radii, strict=True):
            window = np.maximum(radius - abs(places - centres[:, None]), 1e-9 / len(places))
            self._windows.append((window / window.sum(axis=1, keepdims=True)).astype(np.float32))

    def independent_values(self, sizes: Sequence[float]) -> tuple[float, float]:
        """How many a block holds, and how many blocks share each, for speckle of these sizes."""
        count, overlap = 1.0, 1.0
        for window, places, length, size in zip(
            self._windows, self._places, self.lengths, sizes, strict=True
        ):
            middle = window[len(window) // 2]
            points = 1 / float(middle @ middle)
            # A triangular window counts for as much as a box of sqrt(13.5) times its SD.
            width = math.sqrt(13.5 * float(middle @ (places - middle @ places) ** 2) + 1)
            count *= max(min(points, width / size), 1.0)
            overlap *= max(width * len(window) / length, 1.0)
        return count, overlap

    def average(self, array: Floats) -> Array:
        """The mean of an array on the lattice, in each block."""
        return self.average_across(0, [self.average_along(0, array)])[0]

    def average_along(self, axis: int, array: Floats) -> Floats:
        """The first half of `average`. It is fastest for the axis that is outermost in memory."""
        array = array.swapaxes(0, axis + 1)
        sums = serial_product(self._windows[axis], array.reshape(len(array), -1))
        return sums.reshape(-1, *array.shape[1:]).swapaxes(0, axis + 1)

    def average_across(self, axis: int, halves: Sequence[Floats]) -> Array:
        """The second half, for several arrays at once. Each gives a row."""
        sums = np.array(halves)
        for other, window in enumerate(self._windows):
            if other != axis:
                sums = sums.swapaxes(-1, other + 2)
                product = serial_product(window, sums.reshape(-1, sums.shape[-1]).T).T
                sums = product.reshape(*sums.shape[:-1], -1).swapaxes(-1, other + 2)
        return sums.astype(np.float64).reshape(len(halves), -1)

    def turning_share(self) -> Array:
        """In each block, the share of the varying pixels that are a peak or a dip on some axis."""
        turns = np.zeros(self.values.shape, bool)
        for axis, (lines, places) in enumerate(zip(self._lines, self._places, strict=True)):
            before, here, after = (lines.take(places + i, axis=0, mode="clip") for i in (-1, 0, 1))
            extreme = (here > np.maximum(before, after)) | (here < np.minimum(before, after))
            turns |= extreme.swapaxes(0, axis + 1) & self.second_differences(axis, 1)[1]
        return self.average(turns.astype(np.float32)) / (self.varying_share + TINY)

    def denser(self, pixels: int) -> Blocks:
        """Blocks in the same places, with about this many pixels read, if that is more."""
        if self.values.size >= min(pixels, math.prod(self.lengths) * len(self._samples)):
            return self
        denser = Blocks(self._samples, self._keep_flat, pixels)
        denser.raise_weights(self._least_weights)
        return denser

    def raise_weights(self, least: Array | float) -> None:
        """Give each block at least this weight, however much of it is flat."""
        self._least_weights, self.weights = least, np.maximum(self.weights, least)

    def second_differences(self, axis: int, lag: float) -> tuple[Floats, Mask]:
        """Each pixel on the lattice, twice, less its neighbours at `lag`; and where that counts.

        A lag between two whole numbers is met by giving the longer to a share of the pixels.
        """
        lines, usable, places = self._lines[axis], self._usable[axis], self._places[axis]
        shift: int | Indices = int(lag)
        if lag != shift:
            golden = (math.sqrt(5) - 1) / 2  # Its multiples fill 0 to 1 most evenly.
            order = abs(np.arange(len(places)) - (len(places) - 1) / 2) + 0.25
            shift = (lag + order * golden % 1).astype(np.intp)
        before, after = places - shift, places + shift
        twice, here = self._centres_of_lines[axis]
        difference = lines.take(before, axis=0, mode="clip")
        np.subtract(twice, difference, out=difference)
        difference -= lines.take(after, axis=0, mode="clip")
        if usable is None:
            counted = np.ones(difference.shape, bool)
        else:
            counted = usable.take(before, axis=0, mode="clip")
            counted &= here
            counted &= usable.take(after, axis=0, mode="clip")
        counted[(before < 0) | (after >= len(lines))] = False
        return difference.swapaxes(0, axis + 1), counted.swapaxes(0, axis + 1)

    def _here(self, axis: int) -> Mask:
        usable = self._usable[axis]
        assert usable is not None
        return usable.take(self._places[axis], axis=0).swapaxes(0, axis + 1)

    def _read_lines(self, samples: Sequence[Sample], box: Sequence[range], axis: int) -> Sample:
        """The whole lines along `axis` through the lattice, with that axis first in memory."""
        places: list[Indices | range] = [
            span.start + along for span, along in zip(box, self._places, strict=True)
        ]
        places[axis] = box[axis]
        values, inside = read_lattice(samples, places)
        if inside is not None:
            inside = np.ascontiguousarray(inside.swapaxes(0, axis + 1))
        return np.ascontiguousarray(values.swapaxes(0, axis + 1)), inside


def read_lattice(samples: Sequence[Sample], places: Sequence[Indices | range]) -> Sample:
    """The pixels at these places along each axis, and their mask, with the frame in front."""

    def read(array: NDArray[Scalar]) -> NDArray[Scalar]:
        for axis, along in enumerate(places):
            if isinstance(along, range):
                array = array[(slice(None),) * axis + (slice(along.start, along.stop),)]
        for axis, along in enumerate(places):
            if not isinstance(along, range):
                array = array.take(along, axis=axis)
        return array

    def stack(arrays: list[NDArray[Scalar]]) -> NDArray[Scalar]:
        return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)

    values = stack([read(values) for values, _ in samples])
    if all(mask is None for _, mask in samples):
        return values, None
    everywhere = np.ones(values.shape[1:], bool)
    return values, stack([everywhere if mask is None else read(mask) for _, mask in samples])


def step_for(lengths: Sequence[int], count: float) -> float:
    """The step of a lattice of about `count` points. An axis shorter than that holds one."""
    ordered = sorted(lengths, reverse=True)
    return float(
        max((math.prod(ordered[: n + 1]) / count) ** (1 / (n + 1)) for n in range(len(ordered)))
    )


def symmetric_pixels(length: int, step: float) -> Indices:
    """Pixels about `step` apart, which mirroring the axis maps onto each other."""
    count = min(max(round(length / step), 1), length)
    count += count % 2 and not length % 2  # An even axis has no middle pixel.
    half = ((np.arange(count // 2) + 0.5) * length / count).astype(np.intp)
    return np.concatenate([half, np.full(count % 2, length // 2), length - 1 - half[::-1]])


def spans_inside(samples: Sequence[Sample]) -> list[range]:
    """Along each axis, the span of what is inside in any frame."""
    masks = [mask for _, mask in samples if mask is not None]
    if len(masks) < len(samples) or not (union := reduce(np.logical_or, masks)).any():
        return [range(length) for length in samples[0][0].shape]
    return [range(span.start, span.stop) for span in bounding_box(union)]


def serial_product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, in pieces that BLAS does on the calling thread.

    Once woken, its own threads spin for a tenth of a second, on the cores that the solver needs.
    """
    result = np.empty((*right.shape[:-2], len(left), right.shape[-1]), np.result_type(left, right))
    step = max(SERIAL_PRODUCT // left.size, 1)
    for start in range(0, right.shape[-1], step):
        np.matmul(left, right[..., start : start + step], out=result[..., start : start + step])
    return result


def _even_places(length: int, step: float) -> Array:
    count = max(round(length / step), 1)
    return (np.arange(count) + 0.5) * length / count - 0.5


def _not_in_runs(lines: Floats) -> Mask | None:
    """False in each run of `RUN` or more equal values down the first axis. None without any."""
    starts = lines[1:] == lines[:-1]
    for _ in range(RUN - 2):
        starts = starts[1:] & starts[:-1]
    if not starts.any():
        return None
    runs = np.zeros(lines.shape, bool)
    for offset in range(RUN):
        runs[offset : offset + len(starts)] |= starts
    return np.logical_not(runs, out=runs)
