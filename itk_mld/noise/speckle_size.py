"""How large the speckle is, in an image that is known to have it.

Let D(h) be the mean magnitude of the difference between pixels that are h apart. Within a grain
of speckle the brightness runs one way, so D grows in proportion to h. Beyond it, D grows slowly.
So the ratio

    r(h) = D(h) / (SPAN * D(h / SPAN))

falls from 1, and the size is the least h at which it reaches BEND. D is linear between the lags
that are measured, from D(0) = 0. Interpolation, repeated pixels and rounding all leave the sum of
the steps along a line as it was. So they only stretch D, and the size follows any enlargement.

Anatomy keeps D growing and so delays that fall. It shows in r(2 h), and is allowed for.
So is the opposite, a D that stops dead. That is white noise which was enlarged: its spectrum ends
so sharply that the network takes it for a pattern, unless it is brought back nearly to its pixels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.arrays import Floats, Mask, bounding_box

# Of the pairs tried on 24 real scans, these followed enlargement best.
SPAN, BEND = 3.0, 0.7
PLAIN = 0.48  # The ratio at twice the size, in speckle without anatomy.
ENLARGED = 0.45  # Below this ratio, the size is raised,
MOST_RAISED = 1.5  # up to so many times.
LAGS = (1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128)  # Pixels.
LINES = 24  # Are read along each axis of a plane. A cine or a volume gets three times as many.
STRETCHES = 8  # Each line is cut into this many, which are weighted apart.
FINEST = 1 / BEND  # The size of white noise.

Lines = NDArray[np.float32]


def speckle_size(samples: Sequence[tuple[Floats, Mask | None]]) -> tuple[float, ...]:
    """The size in pixels along each axis.

    It is about 1.4 times the SD of a Gaussian point-spread function, and at least `FINEST`, which
    is also the answer where there is nothing to measure. Smooth anatomy has a size too, so
    decide first whether there is speckle.

    Parameters
    ----------
    samples : sequence of (values, inside or None)
        One or more planes or volumes of one shape, with finite values.
    """
    ndim = samples[0][0].ndim
    masks = [inside for _, inside in samples if inside is not None]
    box: tuple[slice, ...] = (slice(None),) * ndim
    if len(masks) == len(samples):
        if not (ever := masks[0] if len(masks) == 1 else np.logical_or.reduce(masks)).any():
            return (FINEST,) * ndim
        box = bounding_box(ever)
    count = LINES if (len(samples), ndim) == (1, 2) else math.ceil(3 * LINES / len(samples))
    sizes = []
    for axis in range(ndim):
        lines = [_lines(values[box], axis, count) for values, _ in samples]
        counted = [
            np.ones(each.shape, bool) if inside is None else _lines(inside[box], axis, count)
            for each, (_, inside) in zip(lines, samples, strict=True)
        ]
        sizes.append(_size_along(np.concatenate(lines), np.concatenate(counted)))
    return tuple(sizes)


def _lines(array: NDArray[Any], axis: int, count: int) -> NDArray[Any]:
    """About `count` lines along an axis, which lie at the same places at any size."""
    array = np.moveaxis(array, axis, -1)
    each = round(count ** (1 / (array.ndim - 1)))
    places = [
        (2 * np.arange(min(each, length)) + 1) * length // (2 * min(each, length))
        for length in array.shape[:-1]
    ]
    return np.ascontiguousarray(array[np.ix_(*places)]).reshape(-1, array.shape[-1])


def _size_along(values: Floats, counted: Mask) -> float:
    length = values.shape[1]
    if length < 2 * STRETCHES or not counted.any():
        return FINEST
    known = values[counted]
    low, high = float(known.min()), float(known.max())
    if low == high:
        return FINEST
    counted = counted & (values > low)  # The edge of a black surround would pass for a long grain.
    lines = ((values - low) * counted / (high - low)).astype(np.float32, copy=False)
    roots = np.sqrt(_weights(lines, counted))
    lags, means, bend = [0], [0.0], math.inf

    def ratio(at: Any) -> Any:
        return np.interp(at, lags, means) / np.interp(at / SPAN, lags, means) / SPAN

    for lag in LAGS:
        if 2 * lag > length or lags[-1] >= 2 * bend:
            break
        pairs = roots[:, lag:] * roots[:, :-lag]
        steps = lines[:, lag:] - lines[:, :-lag]
        if (total := float(np.einsum("ij,ij", np.abs(steps, out=steps), pairs))) == 0:
            break
        lags.append(lag)
        means.append(total / float(np.einsum("ij->", pairs)))
        if bend == math.inf and lag > 1 and ratio(lag) <= BEND:
            between = np.linspace(lags[-2], lag, 9)
            bend = float(np.interp(-BEND, -np.minimum.accumulate(ratio(between)), between))
    if bend == math.inf:
        return FINEST  # Nothing like a grain shows.
    beyond = float(ratio(min(2 * bend, lags[-1])))
    usual = min(max(beyond, ENLARGED), PLAIN)
    return max(bend * min((usual / beyond) ** 2, MOST_RAISED, bend / FINEST), FINEST)


def _weights(lines: Lines, counted: Mask) -> Lines:
    """Most for stretches of the usual roughness. Text is far rougher, and a blank far calmer."""
    length = lines.shape[1]
    starts = np.arange(STRETCHES) * length // STRETCHES
    pairs = (counted[:, 1:] & counted[:, :-1]).astype(np.float32)
    steps = np.abs(lines[:, 1:] - lines[:, :-1]) * pairs
    rough = np.add.reduceat(steps, starts, 1) / np.maximum(np.add.reduceat(pairs, starts, 1), 1)
    if not rough.any():
        return np.zeros_like(lines)
    rough /= np.median(rough[rough > 0])
    weights: Lines = np.repeat(rough / (1 + rough**2), np.diff(starts, append=length), 1)
    weights *= counted
    return weights
