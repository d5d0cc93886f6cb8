"""Measures the noise of an image: its spread, skew, speckle size, and how they vary.

No step takes a decision. Each block, lag and axis has a weight that changes continuously with
the image, so a small change of the image makes a small change in the estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from itk_mld.noise.blocks import MOST_PIXELS, Blocks, Sample
from itk_mld.noise.pooling import pool_blocks
from itk_mld.noise.profiles import NoiseProfile
from itk_mld.noise.residuals import block_moments
from itk_mld.noise.variogram import LAGS, Variogram, block_spreads
from itk_mld.noise.weighted import LOWER, TINY, Array, quantile_mean, ramp
from itk_mld.solvers.core.arrays import Floats
from itk_mld.solvers.core.control import Control

# A pair of constants is a `ramp`: the value at which something counts not at all, and in full.
# All were set on simulated scans and on real B-mode, CT, MR and fluorescence images.

# Pixels of a frame that are not flat. Fewer, such as wires in water, are objects and not noise,
ENOUGH_PIXELS = (1500, 5000)
# unless this share of them are peaks or dips, they fill this much of a block, which impulses do
# not, and there are this many.
NOISY_TURNS, NOISY_FILL, NOISY_PIXELS = (0.22, 0.35), (0.1, 0.25), (30, 100)
NOISY_SHARE = (0.3, 0.7)  # Of all that is measured. With less, objects would set the SD.
SMALLEST_FRAME = (3.5, 9)  # Pixels. Three give a single second difference.
# A block's spread over that of the smoother ones. Noise varies less than this; bone in air, more.
ROUGHEST = (40.0, 12.0)

# Radii of the blocks: for the variogram in least radii, and for the moments in speckle sizes.
VARIOGRAM_RADIUS, RADIUS_IN_SPECKLES = 1.7, 2.0
WHITE_AREA, WHITE_PIXELS = 2.0, 1 << 18  # Of finer speckle more is read, as nu needs it.

# Layers add to the plateau of the axis that crosses them, up to about AXIS_RATIO times. So an
# axis has the weight plateau ** -PLATEAU_POWER, and less if its curve rises steeply later on.
AXIS_RATIO, PLATEAU_POWER, LATE_RISE_POWER = 1.7, 4.0, 5.0
LAG_PER_SIZE = 1.3  # Speckle is uncorrelated from here on. Any further rise is detail.

# Beyond this, the rise that follows the plateau of speckle is that of its own clumps.
MOST_DETAIL = 0.35

# Without speckle, the noise is what the plainest blocks show: those between two quantiles of the
# spread, and others under a ramp like ROUGHEST. Fine texture has the spectrum of CT's noise, so
# what is wider than a pixel counts only up to LONGEST_FINE_LAG, and while it is faint.
PLAINEST, NOT_PLAIN = (0.05, 0.3), (2.0, 1.2)
FINE_LAGS, LONGEST_FINE_LAG = (1, 2, 3, 5), 2.5
FAINT = 0.012  # Of the image's range.

NO_NOISE = 1e-6  # Of the image's level: float32 rounding.


@dataclass(frozen=True)
class NoiseStatistics:
    """What an image shows of its noise, before any model is fitted.

    Attributes
    ----------
    sd : float
        The standard deviation in typical tissue; 0 if no noise was found.
    skew : float
        The skewness there.
    level : float
        The brightness of that tissue.
    speckle_size : tuple of float
        For each array axis, the summed autocorrelation in pixels: 1 for white noise.
    profile : NoiseProfile
        The noise elsewhere, relative to `sd`.
    detail : float
        How much anatomy there is at the scale of the speckle: 0 for none, 0.3 for much.
        Some of it then passes for noise.
    presence : float
        Below 1 where so little of the image varies that it may be objects and not noise.
        `sd` is scaled by it.
    block_levels, block_sds : ndarray
        The mean and the SD of the values in each block.
    """

    sd: float
    skew: float
    level: float
    speckle_size: tuple[float, ...]
    profile: NoiseProfile = field(default_factory=NoiseProfile)
    detail: float = 0.0
    presence: float = 1.0
    block_levels: Array = field(default_factory=lambda: np.zeros(0), compare=False, repr=False)
    block_sds: Array = field(default_factory=lambda: np.zeros(0), compare=False, repr=False)


def measure_noise(
    samples: Sequence[Sample],
    has_speckle: bool = True,
    counts: bool = False,
    control: Control | None = None,
) -> NoiseStatistics:
    """Measure the noise of frames of one shape, each given as (values, inside or None).

    Without speckle, all that is wider than `LONGEST_FINE_LAG` is anatomy. `counts` says that runs
    of equal values are low counts, not background.
    """
    control = control or Control()
    blocks = Blocks(samples, keep_flat=counts)
    nothing = NoiseStatistics(0.0, 0.0, 0.0, (1.0,) * blocks.ndim)
    if (presence := _presence(blocks, len(samples))) == 0:
        return nothing
    blocks.set_radii([blocks.radius * (VARIOGRAM_RADIUS if has_speckle else 1)] * blocks.ndim)
    if not (spreads := _spreads(blocks, LAGS if has_speckle else FINE_LAGS, control)):
        return nothing
    roughness = np.log(sum(spread.mean(axis=0) for spread, _ in spreads.values()) + TINY)
    quantiles, too_rough = (LOWER, ROUGHEST) if has_speckle else (PLAINEST, NOT_PLAIN)
    roughness -= quantile_mean(roughness, blocks.weights, *quantiles)
    trust = ramp(roughness, *np.log(too_rough)) + 1e-6
    curves = {axis: Variogram.fit(*each, blocks.weights * trust) for axis, each in spreads.items()}
    lags = _speckle_lags(curves) if has_speckle else _fine_lags(curves, blocks.values)
    control.check()
    found = _measure_at(blocks, curves, lags, trust)
    if found.sd <= NO_NOISE * abs(found.level) * (blocks.values.itemsize == 4):
        return nothing
    if not has_speckle:  # The anatomy is in the other blocks.
        curves = {axis: Variogram.fit(*each, blocks.weights) for axis, each in spreads.items()}
    beyond = [
        curves[axis].slope_beyond(min(lag, LAG_PER_SIZE * found.speckle_size[axis]))
        for axis, lag in lags.items()
    ]
    detail = min(max(sum(beyond) / len(beyond), 0.0), MOST_DETAIL if has_speckle else math.inf)
    return replace(found, sd=presence * found.sd, detail=detail, presence=presence)


def _presence(blocks: Blocks, frames: int) -> float:
    """From 1 where there is enough noise to measure, to 0 where all is flat.

    Where there is little, small patches of noise on a flat ground are given weight in `blocks`.
    """
    # In a small image, a quarter of the pixels is enough.
    counted = min(frames, blocks.inside_pixels / (4 * ENOUGH_PIXELS[1])) + TINY
    presence = ramp(blocks.weights.sum() * blocks.pixels_per_block / counted, *ENOUGH_PIXELS)
    if presence < 1:
        noisy = ramp(blocks.turning_share(), *NOISY_TURNS) * ramp(blocks.varying_share, *NOISY_FILL)
        noisy *= blocks.varying_share
        blocks.raise_weights((1 - presence) * noisy)
        pixels = noisy.sum() * blocks.pixels_per_block / frames
        share = ramp(noisy.sum() / (blocks.weights.sum() + TINY), *NOISY_SHARE)
        presence += (1 - presence) * ramp(pixels, *NOISY_PIXELS) * share
    return float(presence * ramp(blocks.inside_pixels / frames, *SMALLEST_FRAME))


def _spreads(
    blocks: Blocks, lags: Sequence[int], control: Control
) -> dict[int, tuple[Array, Array]]:
    """`block_spreads` for each axis that varies."""
    axes = [axis for axis, length in enumerate(blocks.lengths) if length >= 3]
    if blocks.values.size <= MOST_PIXELS:  # A single frame is done before a thread has started.
        control = Control()
    spreads = control.map(partial(block_spreads, blocks, lags), axes)
    return {
        axis: (spread, share)
        for axis, (spread, share) in zip(axes, spreads, strict=True)
        if (spread[0] * share[0] * blocks.weights).any()
    }


def _speckle_lags(curves: dict[int, Variogram]) -> dict[int, float]:
    """Where each curve has levelled off, or has at least come near the others."""
    least = max(curve.at(curve.plateau_lag()) for curve in curves.values()) - math.log(AXIS_RATIO)
    return {axis: curve.plateau_lag(least) for axis, curve in curves.items()}


def _fine_lags(curves: dict[int, Variogram], values: Floats) -> dict[int, float]:
    """Where each curve has levelled off, unless that is too far, or too high for these values."""
    faint = math.log(FAINT * float(np.ptp(values)) + TINY)
    return {
        axis: min(curve.plateau_lag(), curve.lag_at(faint), LONGEST_FINE_LAG)
        for axis, curve in curves.items()
    }


def _measure_at(
    blocks: Blocks, curves: dict[int, Variogram], lags: dict[int, float], trust: Array
) -> NoiseStatistics:
    """The statistics, if the noise is uncorrelated at these lags."""
    weights, rough_sd, sizes = _combine_axes(curves, lags, blocks.ndim)
    if math.prod(sizes) < WHITE_AREA:
        blocks = blocks.denser(WHITE_PIXELS)
    blocks.set_radii([max(blocks.radius, RADIUS_IN_SPECKLES * size) for size in sizes])
    moments = block_moments(blocks, lags, weights, rough_sd)
    if not (moments.square * moments.share * blocks.weights).any():
        return NoiseStatistics(0.0, 0.0, 0.0, sizes)
    pooled = pool_blocks(blocks, moments, trust, sizes)
    whole = moments.share * blocks.weights > 0.5
    return NoiseStatistics(
        **pooled._asdict(),
        speckle_size=sizes,
        block_levels=moments.level[whole],
        block_sds=np.sqrt(moments.variance[whole]),
    )


def _combine_axes(
    curves: dict[int, Variogram], lags: dict[int, float], ndim: int
) -> tuple[Array, float, tuple[float, ...]]:
    """A weight for each axis, the spread that they agree on, and the speckle size."""
    axes = list(curves)
    plateaus = np.array([curves[axis].at(lags[axis]) for axis in axes])
    late_rises = np.array([curves[axis].late_rise(lags[axis]) for axis in axes])
    cost = PLATEAU_POWER * plateaus + LATE_RISE_POWER * late_rises
    weights = np.zeros(ndim)
    weights[axes] = np.exp(cost.min() - cost)
    weights /= weights.sum()
    plateau = float(weights[axes] @ plateaus)
    sizes = (curves[a].speckle_size(plateau) if a in curves else 1.0 for a in range(ndim))
    return weights, math.exp(plateau), tuple(sizes)
