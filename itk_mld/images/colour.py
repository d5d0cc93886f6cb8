"""Tells the grey tissue of an RGB ultrasound image from the colour drawn over it.

Tissue is one number shown through a colour map, so its pixels lie on a curve in RGB: the
grey axis, or a tint. Doppler and graphics lie off that curve.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

RED_SHARE, BLUE_SHARE = 0.299, 0.114  # Of luma, as in ITU-R BT.601.

# As fractions of the brightest value.
LIT = 0.06
NEAREST, FARTHEST = 0.02, 0.06  # The limits of how far from the curve tissue may lie.

STRONGEST_TINT = 0.9  # Chroma over luma. Sepia is about 0.4, Doppler's orange 1.2.
CHANNELS_AGREE = 0.6  # The share of steps that go the same way in all three; chance is 0.25.
TINT_LEVELS = 24
SAMPLE_PIXELS = 1 << 15


def _split(rgb: NDArray[Any], dtype: Any) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Luma, red minus green, blue minus green. The luma of a grey pixel is exact."""
    green = rgb[..., 1].astype(dtype)
    red, blue = rgb[..., 0].astype(dtype) - green, rgb[..., 2].astype(dtype) - green
    return green + RED_SHARE * red + BLUE_SHARE * blue, red, blue


@dataclass(frozen=True)
class Tint:
    """The curve on which tissue lies: the chroma at each luma, or nothing for grey."""

    tolerance: float
    curve: NDArray[np.float64] | None = None
    share: float = 1.0  # Of the lit pixels, how many are tissue.

    def _chroma(self, luma: NDArray[Any]) -> tuple[Any, Any]:
        if self.curve is None:
            return 0.0, 0.0
        levels, red, blue = self.curve
        return np.interp(luma, levels, red), np.interp(luma, levels, blue)

    def distance(self, luma: NDArray[Any], red: NDArray[Any], blue: NDArray[Any]) -> NDArray[Any]:
        """How far pixels lie from the curve."""
        tint_red, tint_blue = self._chroma(luma)
        return np.asarray(np.maximum(abs(red - tint_red), abs(blue - tint_blue)))

    def separate(self, rgb: NDArray[Any], dtype: Any) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The luma, and which pixels are tissue."""
        with np.errstate(invalid="ignore"):
            parts = _split(rgb, dtype)
            return parts[0], self.distance(*parts) <= self.tolerance

    def repaint(self, rgb: NDArray[Any], luma: NDArray[Any]) -> NDArray[Any]:
        """Move pixels along the curve to a new luma."""
        with np.errstate(invalid="ignore"):
            old_luma, red, blue = _split(rgb, luma.dtype)
            if self.curve is not None:
                old, new = self._chroma(old_luma), self._chroma(luma)
                red += new[0] - old[0]
                blue += new[1] - old[1]
            green = luma - (RED_SHARE * red + BLUE_SHARE * blue)
            return np.stack([green + red, green, green + blue], axis=-1)


def find_tint(array: NDArray[Any]) -> Tint | None:
    """The tint of an array with components last, or None if it is not tissue under colour."""
    if array.shape[-1] not in (3, 4) or array.ndim < 2:
        return None
    here, beside = _sample_pairs(array)
    if len(here) == 0 or here.min() < 0 or (here.shape[1] == 4 and len(np.unique(here[:, 3])) > 2):
        return None
    signs = np.sign(beside - here)[:, :3]
    signs = signs[signs.all(axis=1)]
    if len(signs) and np.mean(abs(signs.sum(axis=1)) == 3) < CHANNELS_AGREE:
        return None
    top = float(here[:, :3].max())
    luma, red, blue = _split(here, np.float64)
    lit = luma > LIT * top
    if not lit.any():
        return Tint(NEAREST * top)
    parts = luma[lit], red[lit], blue[lit]
    grey, tinted = Tint(0.0), Tint(0.0, _fit_curve(*parts, top))
    on_grey, on_tint = (np.mean(t.distance(*parts) <= NEAREST * top) for t in (grey, tinted))
    best = tinted if on_tint > 1.5 * on_grey else grey
    distance = best.distance(*parts)
    near = distance[distance <= FARTHEST * top]
    scatter = 4 * float(np.quantile(near, 0.75)) if len(near) else 0.0
    tolerance = min(max(scatter, NEAREST * top), FARTHEST * top)
    return Tint(tolerance, best.curve, float(max(on_grey, on_tint)))


def _sample_pairs(array: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Finite pixels spread over the image, and a neighbour of each along the longest axis."""
    shape = array.shape[:-1]
    size = math.prod(shape)
    flat = np.arange(size) if size <= SAMPLE_PIXELS else _scatter(size)
    index = list(np.unravel_index(flat, shape))
    here = array[tuple(index)].astype(np.float64)
    axis = int(np.argmax(shape))
    index[axis] = (index[axis] + 1) % shape[axis]
    beside = array[tuple(index)].astype(np.float64)
    finite = np.isfinite(here).all(axis=1) & np.isfinite(beside).all(axis=1)
    return here[finite], beside[finite]


def _scatter(size: int) -> NDArray[np.int64]:
    golden = (math.sqrt(5) - 1) / 2
    return (np.arange(SAMPLE_PIXELS) * golden % 1 * size).astype(np.int64)


def _fit_curve(
    luma: NDArray[Any], red: NDArray[Any], blue: NDArray[Any], top: float
) -> NDArray[np.float64]:
    pale = np.hypot(red, blue) < STRONGEST_TINT * luma
    level = np.where(pale, luma * (TINT_LEVELS / top), -1).astype(int)
    points = [(0.0, 0.0, 0.0)]
    for index in np.unique(level[pale]):
        chosen = level == index
        points.append(tuple(np.median([luma[chosen], red[chosen], blue[chosen]], axis=1)))
    if len(points) > 1:  # Beyond the last level seen, the hue stays as it is.
        points.append((2 * points[-1][0], 2 * points[-1][1], 2 * points[-1][2]))
    return np.array(points).T
