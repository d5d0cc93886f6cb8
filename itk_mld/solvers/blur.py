"""A threaded Gaussian blur that honours masks and a periodic axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.compile import inline, kernel
from itk_mld.solvers.control import Control

TRUNCATE = 2.5  # Standard deviations.
NARROWEST = 0.3  # A narrower blur does nothing.
RUN = 2048


def blur(
    values: NDArray[Any],
    widths: Sequence[float],
    periodic_axis: int | None,
    inside: NDArray[np.bool_] | None,
    control: Control,
) -> NDArray[Any]:
    """A new array: `values` under a Gaussian with an SD in pixels for each axis.

    Borders reflect. Only pixels inside are averaged.
    """
    if inside is not None:
        total = blur(values * inside, widths, periodic_axis, None, control)
        share = blur(inside.astype(values.dtype), widths, periodic_axis, None, control)
        total /= np.maximum(share, 1e-6, out=share)
        return total
    source, spare = np.ascontiguousarray(values), None
    for axis, width in enumerate(widths):
        if width >= NARROWEST and values.shape[axis] > 1:
            target = np.empty(values.shape, values.dtype) if spare is None else spare
            _blur_axis(source, target, axis, width, axis == periodic_axis, control)
            source, spare = target, None if source is values else source
    return values.copy() if source is values else source


def _blur_axis(
    source: Any, target: Any, axis: int, width: float, periodic: bool, control: Control
) -> None:
    reach, length = math.ceil(TRUNCATE * width), source.shape[axis]
    taps = np.exp(-0.5 * (np.arange(reach + 1) / width) ** 2)
    taps = (taps / (2 * taps.sum() - 1)).astype(source.dtype)
    index = np.arange(-reach, length + reach) % (length if periodic else 2 * length)
    index = np.minimum(index, 2 * length - 1 - index)
    inner = math.prod(source.shape[axis + 1 :])
    if inner == 1:
        work, shape = _along_rows, (-1, length)
    else:
        work, shape = _across_rows, (-1, inner)
    source, target = source.reshape(shape), target.reshape(shape)
    parts = control.ranges(*source.shape)
    control.map(lambda part: work(source, target, taps, index, part.start, part.stop), parts)


@inline
def _scale(target: Any, source: Any, tap: float) -> None:
    for x in range(len(target)):
        target[x] = tap * source[x]


@inline
def _add_pair(target: Any, first: Any, second: Any, tap: float) -> None:
    for x in range(len(target)):
        target[x] += tap * (first[x] + second[x])


@kernel(allocates=False)
def _across_rows(source: Any, target: Any, taps: Any, index: Any, start: int, stop: int) -> None:
    reach = len(taps) - 1
    length = len(index) - 2 * reach
    for x in range(0, source.shape[1], RUN):
        for row in range(start, stop):
            place = row % length
            base, out = row - place, target[row, x : x + RUN]
            _scale(out, source[row, x:], taps[0])
            for t in range(1, reach + 1):
                before, after = index[reach + place - t], index[reach + place + t]
                _add_pair(out, source[base + before, x:], source[base + after, x:], taps[t])


@kernel()
def _along_rows(source: Any, target: Any, taps: Any, index: Any, start: int, stop: int) -> None:
    reach, length = len(taps) - 1, source.shape[1]
    padded = np.empty(len(index), source.dtype)
    middle = padded[reach : reach + length]
    for row in range(start, stop):
        line, out = source[row], target[row]
        _scale(middle, line, np.float32(1))
        for t in range(reach):
            padded[t], padded[-1 - t] = line[index[t]], line[index[-1 - t]]
        _scale(out, line, taps[0])
        for t in range(1, reach + 1):
            _add_pair(out, padded[reach - t :], padded[reach + t :], taps[t])
