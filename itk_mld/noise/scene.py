"""Measures how much edge and slope the anatomy has, on a blurred copy of the image.

The blur is worked out only at a bounded lattice of points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from itk_mld.noise.blocks import (
    CINE_FACTOR,
    Indices,
    Sample,
    read_lattice,
    serial_product,
    spans_inside,
    step_for,
    symmetric_pixels,
)
from itk_mld.noise.profiles import NoiseProfile
from itk_mld.noise.weighted import TINY, lower_mean, mean, ramp
from itk_mld.solvers.core.arrays import Floats

POINTS = {2: 1800, 3: 1400}  # In a frame, by dimension. With TAPS, this sets the cost.
TAPS, TRUNCATE = 7, 2.25  # Along each axis, and their reach in widths of the blur.
NARROWEST = 0.5  # Pixels. A narrower blur is taken for this wide.
FAR = 5.0  # Widths of the blur: across this distance, noise is unrelated and slopes are not.
FLAT_SHARE = (0.95, 0.6)  # Of taps that equal the middle one: no weight, and the full weight.
MEDIAN_PER_LOWER_MEAN = 1.33  # For the Rayleigh distribution, which a gradient of noise has.
EDGE_PER_MEDIAN = 3.0  # A gradient this far above the median is an edge. Tuned for PSNR.


class Scene(NamedTuple):
    """What the blurred copy shows of the anatomy.

    Attributes
    ----------
    gradient : float
        The median magnitude of its gradient, which is mostly noise.
    edges : float
        The share of the regulariser's weight that edges take away, from 0 to 1.
    ramps : float
        The logarithm of how far smooth slopes outgrow the noise over a distance.
    """

    gradient: float
    edges: float
    ramps: float


PLAIN_SCENE = Scene(0.0, 0.125, -0.8)  # That of the median simulated scan, with edges off.


def describe_scene(
    samples: Sequence[Sample],
    widths: Sequence[float],
    axis_weights: Sequence[float],
    profile: NoiseProfile,
) -> Scene:
    """Look at frames under a Gaussian blur of these widths, in units of the local noise.

    `axis_weights` are what a difference along each axis is multiplied by.
    """
    shape, box = samples[0][0].shape, spans_inside(samples)
    ndim = len(shape)
    # The points come in pairs along each axis, FAR widths apart.
    count = POINTS[ndim] * min(CINE_FACTOR / len(samples), 1) / 2**ndim
    step = max(step_for([len(span) for span in box], count), 2.0)
    points, places, kernels, gaps = [], [], [], []
    for span, width in zip(box, widths, strict=True):
        half = min(max(round(FAR * width / 2), 1), (len(span) - 1) // 2)
        centres = symmetric_pixels(len(span) - 2 * half, step) + span.start + half
        offsets, kernel = _taps(max(width, NARROWEST))
        points.append(np.concatenate([centres - half, centres + half]))
        places.append(np.clip(offsets[:, None] + points[-1], span.start, span.stop - 1).ravel())
        kernels.append(kernel)
        gaps.append(max(2 * half, 1))

    values, inside = read_lattice(samples, places)
    by_tap = (len(samples), *(n for along in points for n in (TAPS, len(along))))
    values = values.reshape(by_tap)
    middle = (slice(None), *(slice(TAPS // 2, TAPS // 2 + 1), slice(None)) * ndim)
    scale = float(np.ptp(values[middle])) or 1.0
    # Taking off the middle tap keeps the precision, and makes flat pixels 0.
    origin = values[middle].copy()
    values -= origin
    taps = tuple(range(1, 2 * ndim, 2))
    flat = _blur((values == 0).astype(np.float32), [np.full((1, TAPS), 1 / TAPS)] * ndim)[0]
    weights = ramp(flat, *FLAT_SHARE)
    if inside is None:
        level, *slopes = _blur(values, kernels)
    else:
        counts = inside.reshape(by_tap).astype(values.dtype)
        weights *= counts[middle].squeeze(taps)
        share, *share_slopes = _blur(counts, kernels)
        values *= counts
        total, *total_slopes = _blur(values, kernels)
        level = total / (share + TINY)
        pairs = zip(total_slopes, share_slopes, strict=True)
        slopes = [(slope - level * border) / (share + TINY) for slope, border in pairs]
    level += origin.squeeze(taps)

    noise = profile.at_level(level) * np.full(level.shape, scale)
    if (axis := profile.depth_axis) is not None:
        by_depth = profile.at_depth((points[axis] + 0.5) / shape[axis])
        noise *= np.reshape(by_depth, (-1,) + (1,) * (ndim - 1 - axis))
    near, far, far_weights = np.zeros(level.shape), np.zeros(level.shape), weights.copy()
    for axis, (slope, gap, weight) in enumerate(zip(slopes, gaps, axis_weights, strict=True)):
        partner = np.arange(len(points[axis])) - len(points[axis]) // 2
        near += (slope * weight / noise) ** 2
        far += ((level - level.take(partner, axis + 1)) * (weight / gap) / noise) ** 2
        far_weights *= weights.take(partner, axis + 1) + 1e-3
    gradients, distant_slopes = np.sqrt(near).ravel(), np.sqrt(far).ravel()
    typical = lower_mean(gradients, weights.ravel())
    if typical == 0:
        return PLAIN_SCENE
    gradient = MEDIAN_PER_LOWER_MEAN * typical
    edges = 1 - mean(1 / (1 + (gradients / (EDGE_PER_MEDIAN * gradient)) ** 2), weights.ravel())
    ramps = math.log(lower_mean(distant_slopes, far_weights.ravel()) / typical + TINY)
    return Scene(gradient * scale, edges, ramps)


def _taps(width: float) -> tuple[Indices, Floats]:
    """The offsets of the taps; and their weights for the blurred value and for its slope."""
    reach = max(TRUNCATE * width, TAPS // 2)
    offsets = np.rint((np.arange(TAPS) - TAPS // 2) * reach / (TAPS // 2)).astype(np.intp)
    gaussian = np.exp(-0.5 * (offsets / width) ** 2) * np.gradient(offsets)
    slope = offsets * gaussian
    return offsets, np.array([gaussian / gaussian.sum(), slope / (offsets @ slope)])


def _blur(array: Floats, kernels: Sequence[Floats]) -> list[Floats]:
    """Sum over the taps: the blurred values, and then their slope along each axis.

    `array` has the frame, and then for each axis the tap and the point.
    """
    parts = [array]
    for axis, kernel in enumerate(kernels):
        before, after = parts[0].shape[: axis + 1], parts[0].shape[axis + 2 :]
        sums = [
            serial_product(kernel.astype(array.dtype), part.reshape(*before, TAPS, -1))
            for part in parts
        ]
        parts = [both[..., 0, :].reshape(before + after) for both in sums]
        if len(kernel) > 1:
            parts.append(sums[0][..., 1, :].reshape(before + after))
    return [part.astype(np.float64) for part in parts]
