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
from itk_mld.noise.variogram import Variogram, block_spreads
from itk_mld.noise.weighted import TINY, Array, lower_mean, ramp
from itk_mld.solvers.core.arrays import Floats, Mask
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

# Thin structure has the variogram of wide speckle. It shows by long tails, or by a skew together
# with an SD that is a large share of the image's range.
WIDE_AREA = (6.0, 20.0)  # Pixels.
SPARSE_TAILS, LOUD_SKEW, LOUD_SD = (2.3, 3.0), (0.4, 0.8), (0.14, 0.18)
LOUD_TAILS = (1.6, 1.85)  # Dark tissue is skewed and fills its range too, but has Gaussian tails.
CLEAN_DETAIL = (0.9, 1.25)  # So steep a rise beyond the plateau comes only of clean edges.
ENOUGH_SPECKLES = (10.0, 60.0)  # For their size to be believed.

PLAIN_TURNS = 0.01  # A smooth picture has a smaller share of peaks and dips, and any noise more.
GLANCE_PIXELS = 1 << 15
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
    tails : float
        The mean square of the residuals over their squared mean magnitude, in the average
        block: 1.57 for Gaussian noise, and more where there are edges.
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
    tails: float = math.pi / 2
    presence: float = 1.0
    block_levels: Array = field(default_factory=lambda: np.zeros(0), compare=False, repr=False)
    block_sds: Array = field(default_factory=lambda: np.zeros(0), compare=False, repr=False)


def measure_noise(
    samples: Sequence[Sample], counts: bool = False, control: Control | None = None
) -> NoiseStatistics:
    """Measure the noise of frames of one shape, each given as (values, inside or None).

    `counts` says that runs of equal values are low counts, not background.
    """
    control = control or Control()
    blocks = Blocks(samples, keep_flat=counts)
    nothing = NoiseStatistics(0.0, 0.0, 0.0, (1.0,) * blocks.ndim)
    presence = _presence(blocks, len(samples))
    live_pixels = blocks.weights.sum() * blocks.pixels_per_block
    if presence == 0:
        return nothing
    curves, trust = _variograms(blocks, control)
    if not curves:
        return nothing

    least = max(curve.at(curve.plateau_lag()) for curve in curves.values()) - math.log(AXIS_RATIO)
    lags = {axis: curve.plateau_lag(least) for axis, curve in curves.items()}
    found = _measure_at(blocks, curves, lags, trust, control)
    belief = _belief_in_speckle(found, float(np.ptp(blocks.values)), live_pixels)
    if belief < 1:  # Whatever noise there is lies under the structure, at shorter lags.
        lags = {axis: lag**belief for axis, lag in lags.items()}
        found = _measure_at(blocks, curves, lags, trust, control)
        found = replace(found, skew=belief * found.skew)  # The rest is that of the edges.
    if found.sd <= NO_NOISE * abs(found.level) * (blocks.values.itemsize == 4):
        return nothing
    return replace(found, sd=presence * found.sd, presence=presence)


def measure_presence(samples: Sequence[Sample], control: Control | None = None) -> float:
    """`NoiseStatistics.presence`, or 0 without noise. Where noise is plain to see, it is quick."""
    if all(_is_full_of_noise(*sample) for sample in samples):
        return 1.0
    blocks = Blocks(samples, keep_flat=False)
    presence = _presence(blocks, len(samples))
    if (
        presence > 0
        and blocks.turning_share() @ blocks.weights <= PLAIN_TURNS * blocks.weights.sum()
    ):
        return presence if measure_noise(samples, control=control).sd > 0 else 0.0
    return presence


def _is_full_of_noise(values: Floats, inside: Mask | None) -> bool:
    """Whether a few rows show enough peaks, and enough dips, to leave no doubt."""
    step = values.size // GLANCE_PIXELS + 1
    rows = values.reshape(-1, values.shape[-1])[step // 2 :: step]
    # Every second pixel, since the peaks of wide speckle are flat in 8 bits.
    before, here, after = rows[:, :-4], rows[:, 2:-2], rows[:, 4:]
    counts = True if inside is None else inside.reshape(-1, rows.shape[1])[step // 2 :: step, 2:-2]
    peaks = np.count_nonzero((here > np.maximum(before, after)) & counts)
    dips = np.count_nonzero((here < np.minimum(before, after)) & counts)
    return bool(step * min(peaks, dips) >= ENOUGH_PIXELS[1])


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


def _variograms(blocks: Blocks, control: Control) -> tuple[dict[int, Variogram], Array]:
    """The curve of each axis that varies, and a weight that drops blocks far too rough."""
    axes = [axis for axis, length in enumerate(blocks.lengths) if length >= 3]
    blocks.set_radii([VARIOGRAM_RADIUS * blocks.radius] * blocks.ndim)
    if blocks.values.size <= MOST_PIXELS:  # A single frame is done before a thread has started.
        control = Control()
    spreads = control.map(partial(block_spreads, blocks), axes)
    roughness = np.log(
        sum((spread.mean(axis=0) for spread, _ in spreads), TINY + 0 * blocks.weights)
    )
    trust = ramp(roughness - lower_mean(roughness, blocks.weights), *np.log(ROUGHEST)) + 1e-6
    curves = {
        axis: Variogram.fit(spread, share, blocks.weights * trust)
        for axis, (spread, share) in zip(axes, spreads, strict=True)
        if (spread[0] * share[0] * blocks.weights).any()
    }
    return curves, trust


def _measure_at(
    blocks: Blocks,
    curves: dict[int, Variogram],
    lags: dict[int, float],
    trust: Array,
    control: Control,
) -> NoiseStatistics:
    """The statistics, if the noise is uncorrelated at these lags."""
    control.check()
    weights, rough_sd, sizes = _combine_axes(curves, lags, blocks.ndim)
    beyond = [curves[a].slope_beyond(min(lag, LAG_PER_SIZE * sizes[a])) for a, lag in lags.items()]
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
        detail=max(sum(beyond) / len(beyond), 0.0),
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


def _belief_in_speckle(found: NoiseStatistics, extent: float, pixels: float) -> float:
    """From 1 where the rise of the curves is speckle, to 0 where it is structure."""
    skew, sizes = abs(found.skew), found.speckle_size
    loud = ramp(found.sd / (extent + TINY), *LOUD_SD) * ramp(skew, *LOUD_SKEW)
    loud *= ramp(found.tails, *LOUD_TAILS)
    wide = ramp(math.prod(sorted(sizes)[-2:]), *WIDE_AREA)
    many = ramp(math.log(pixels / math.prod(sizes)), *np.log(ENOUGH_SPECKLES))
    structure = wide * np.maximum(loud, ramp(found.tails, *SPARSE_TAILS))
    return float((1 - structure) * (1 - ramp(found.detail, *CLEAN_DETAIL)) * many)
