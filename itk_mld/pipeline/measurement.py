"""The one measurement of the noise, from which every method takes its defaults."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from itk_mld.noise.envelope import looks_like_envelope
from itk_mld.noise.estimation import NoiseStatistics, measure_noise
from itk_mld.noise.scene import PLAIN_SCENE
from itk_mld.noise.weight import automatic_weight, caution, log_size, weight_features
from itk_mld.pipeline.frames import Frame, Frames

ENVELOPE_FLOOR = 1e-7  # Of the largest value: float32 holds nothing smaller beside it.
SD_WITHOUT_NOISE = 0.05  # Of the image's range: what stands in for an SD of 0.

# These were tuned on the simulated scans of benchmarks/methods.py.
# For methods that do not spare edges as MLD does: a factor on the rule's weight, the detail up to
# which they have full confidence, and the most that counts in speckle.
PLAIN_GAIN, USUAL_DETAIL, SPECKLE_DETAIL = 1.35, 0.15, 0.2
LARGEST_SPACING_RATIO = 2.5

# Bounds on the level of tissue plus the offset, in SDs of the noise. At the upper one the noise
# is as good as additive. The lower one is from the darkest pixel, which a quotient would isolate.
FARTHEST_ZERO, NEAREST_ZERO = 50.0, 0.5
FEWEST_BLOCKS = 12  # For a line through the SD over the level.
LOW_QUANTILE = 0.3  # Edges only add to a block's SD, so the line goes through the lower ones.


class NoiseMeasurement:
    """The noise of one channel. It is measured once, and only if it is needed.

    The work runs under `frames.control`, so it uses the run's threads and can be aborted.

    Parameters
    ----------
    frames : Frames
        The channel.
    envelope : bool
        Measure the logarithm of the values.
    counts : bool
        Runs of equal values are low counts, and not background.
    """

    def __init__(self, frames: Frames, *, envelope: bool = False, counts: bool = False) -> None:
        self.frames, self.envelope, self.counts = frames, envelope, counts

    @cached_property
    def samples(self) -> list[Frame]:
        """The few frames that are measured, as logarithms if they are envelopes."""
        samples = self.frames.sample()
        return [take_logarithm(frame) for frame in samples] if self.envelope else samples

    @cached_property
    def noise(self) -> NoiseStatistics:
        """The statistics of the noise in typical tissue."""
        frames = self.frames
        return measure_noise(self.samples, frames.has_speckle, self.counts, frames.control)

    @property
    def missed_envelope(self) -> bool:
        """Whether the values look like an uncompressed envelope, and were not taken for one."""
        return self.frames.has_speckle and not self.envelope and looks_like_envelope(self.noise)

    @property
    def unit(self) -> float:
        """What a tolerance is a multiple of: the SD of the noise, or a stand-in without noise."""
        return self.noise.sd or SD_WITHOUT_NOISE * float(np.ptp(self.samples[0].values)) or 1.0

    @property
    def is_volume(self) -> bool:
        """Whether a frame has three axes."""
        return self.frames.spatial_grid.ndim > 2

    @property
    def mean_speckle_size(self) -> float:
        """The geometric mean of the speckle size over the axes, in pixels. 1 for white noise."""
        sizes = self.noise.speckle_size
        return float(math.prod(sizes) ** (1 / len(sizes)))

    @property
    def spacing_ratio(self) -> float:
        """The mean spacing over the smallest: what turns pixels into the grid's lengths."""
        weights = self.frames.spatial_grid.weights
        return float(min(math.prod(weights) ** (-1 / len(weights)), LARGEST_SPACING_RATIO))

    @property
    def _detail(self) -> float:
        return min(self.noise.detail, SPECKLE_DETAIL if self.frames.has_speckle else math.inf)

    @property
    def confidence(self) -> float:
        """A factor for the smoothing: 1, or less where anatomy may have passed for noise.

        The signs of that are a skew towards bright, and detail at the scale of the speckle.
        """
        return caution(max(self._detail - USUAL_DETAIL, 0.0), self.noise.skew)

    @property
    def tv_weight(self) -> float:
        """A good weight for total variation, against a quadratic term and noise of SD 1."""
        found, grid = self.noise, self.frames.spatial_grid
        size = log_size(found.speckle_size, grid)
        features = weight_features(size, PLAIN_SCENE, grid, self._detail)
        return PLAIN_GAIN * automatic_weight(features, grid, found.skew)

    def offset(self, given: float | None, power: float = 1.0, ratio: float = math.inf) -> float:
        """`given`, checked; or one that makes SD ** `power` proportional to level + offset.

        With it, the brightest tissue is at most `ratio` times as bright as typical tissue.
        """
        least = self.frames.value_range[0]
        if given is not None:
            if least + given < -1e-6 * self.unit:
                raise ValueError(
                    f"offset={given:g} leaves the image's least value, {least:g}, below 0; "
                    f"give at least {-least:g}, or leave it out."
                )
            return given
        typical, levels, sds = self.noise.level, self.noise.block_levels, self.noise.block_sds
        offset = FARTHEST_ZERO * self.unit - typical
        if len(levels) >= FEWEST_BLOCKS:
            # A line through the darkest and the brightest third of the blocks.
            dark, _, bright = np.array_split(np.argsort(levels), 3)
            x0, x1 = (np.quantile(levels[third], LOW_QUANTILE) for third in (dark, bright))
            y0, y1 = (np.quantile(sds[third], LOW_QUANTILE) ** power for third in (dark, bright))
            if y1 > y0:
                offset = min(offset, y0 * (x1 - x0) / (y1 - y0) - x0)
            offset = max(offset, (levels.max() - typical) / (ratio - 1) - typical)
        return float(max(offset, NEAREST_ZERO * self.unit - least))


def take_logarithm(frame: Frame) -> Frame:
    """Turn an envelope into its logarithm, in place."""
    values = frame.values
    require_envelope(frame)
    if values.min() == 0:  # Less than the least that the image can show, but not minus infinity.
        least = values.min(where=values > 0, initial=values.max() or 1)
        np.maximum(values, max(least / 2, values.max() * ENVELOPE_FLOOR), out=values)
    np.log(values, out=values)
    return frame


def require_envelope(frame: Frame) -> None:
    """Refuse a frame that cannot be an envelope."""
    require_not_negative(
        frame, "log_compressed=False needs an envelope", "for RF, take the envelope first"
    )


def require_not_negative(frame: Frame, need: str, remedy: str) -> None:
    """Refuse a frame with negative values."""
    if (least := frame.values.min()) < 0:
        raise ValueError(f"{need}, but the image has the value {least:g}; {remedy}.")
