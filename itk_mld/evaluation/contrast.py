"""Measures that need no reference. A region is a mask of the image's size.

Any smoothing raises ENL, CNR and gCNR, so show a measure of edges beside them.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from itk_mld.evaluation.pixels import floats, grey_range, inside, quotient

SUPERPIXELS = (1, 2, 4, 8, 16, 25, 50, 100, 200)
DISPLAY_GAMMA = 2.2
GREY_LEVELS = 256


def enl(image: Any, region: Any = None) -> float:
    """The equivalent number of looks: mean^2 / variance, in a region of uniform tissue."""
    values = inside(image, region)
    return quotient(values.mean() ** 2, values.var())


def cnr(image: Any, region: Any, background: Any) -> float:
    """The difference of two regions' means, over the root of the sum of their variances."""
    first, second = inside(image, region), inside(image, background, "background")
    return quotient(abs(first.mean() - second.mean()), math.sqrt(first.var() + second.var()))


def gcnr(image: Any, region: Any, background: Any, bins: int = 100) -> float:
    """The generalized CNR: 1 less the overlap of two regions' histograms. 1 is best."""
    first, second = inside(image, region), inside(image, background, "background")
    edges = np.histogram_bin_edges(np.concatenate([first, second]), bins)
    shares = [np.histogram(values, edges)[0] / values.size for values in (first, second)]
    return float(1 - np.minimum(*shares).sum())


def entropy(
    image: Any, region: Any = None, value_range: tuple[float, float] | None = None
) -> float:
    """The entropy in bits of the histogram of 256 grey levels.

    Unset, `value_range` is 0 to 255 for an 8-bit image, and otherwise its extremes.
    """
    levels = _grey(inside(image, region), grey_range(image, "image", value_range))
    counts = np.bincount(np.rint(levels * (GREY_LEVELS - 1)).astype(np.intp))
    return float(special.entr(counts / counts.sum()).sum() / math.log(2))


def gcf(image: Any, value_range: tuple[float, float] | None = None) -> float:
    """The global contrast factor of a 2D image: local contrast, summed over nine scales.

    A scale at which the image is a single superpixel adds nothing. `value_range` is as for
    `entropy`.
    """
    values = floats(image)
    if values.ndim != 2:
        raise ValueError(f"image has shape {values.shape}; give a 2D image.")
    luminance, total = _grey(values, grey_range(image, "image", value_range)) ** DISPLAY_GAMMA, 0.0
    for index, side in enumerate(SUPERPIXELS, 1):
        pooled = luminance
        for axis, length in enumerate(values.shape):
            starts = np.arange(0, length, side)
            sizes = np.expand_dims(np.diff(starts, append=length), 1 - axis)
            pooled = np.add.reduceat(pooled, starts, axis) / sizes
        if pooled.size > 1:
            lightness = np.pad(100 * np.sqrt(pooled), 1, constant_values=np.nan)
            around = [np.roll(lightness, step, axis) for step in (1, -1) for axis in (0, 1)]
            contrast = np.nanmean(abs(around - lightness)[:, 1:-1, 1:-1], axis=0).mean()
            total += ((-0.406385 * index / 9 + 0.334573) * index / 9 + 0.0877526) * contrast
    return float(total)


def _grey(values: Any, value_range: tuple[float, float]) -> Any:
    return np.clip((values - value_range[0]) / (value_range[1] - value_range[0]), 0, 1)
