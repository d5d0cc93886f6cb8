"""Tells the grey tissue of an RGB ultrasound image from the colour drawn over it.

Tissue is one number shown through a colour map, so its pixels lie on a curve in RGB: the
grey axis, or a tint. Doppler and graphics lie off that curve. Chroma is here the pair
(red - green, blue - green).

JPEG and video keep chroma more coarsely than luma, so a pixel of tinted speckle gets the chroma of
its neighbours and leaves the curve. Bright and dark pixels leave it in opposite directions: their
mean stays on the curve, and that of real colour does not.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from itk_mld.images.pixel_types import store
from itk_mld.solvers.core.arrays import Floats, Mask

Chroma = tuple[Floats, Floats]

RED_SHARE, BLUE_SHARE = 0.299, 0.114  # Of luma, as in ITU-R BT.601.

# As fractions of the brightest value. They were set on Doppler pictures, some of them JPEG.
LIT = 0.06  # Darker pixels show no hue.
NEAREST, FARTHEST = 0.02, 0.06  # The limits of how far from the curve tissue may lie.
SCATTERS = 4  # Between those, it may lie this many upper quartiles of its distance away.

STRONGEST_TINT = 0.9  # Chroma over luma. Sepia is about 0.4, Doppler's orange 1.2.
TINT_ADVANTAGE = 1.5  # A tint must hold this many times the pixels that the grey axis holds.
CHANNELS_AGREE = 0.6  # The share of steps that go the same way in all three; chance is 0.25.
STRAYS = 0.001  # With over this share of pixels a little off a tint's curve, chroma is blurred.
CHROMA_BLUR = 7  # Pixels along a side of the window in which such strays cancel.
PLAIN_COLOUR = 4  # Tolerances. So far from the curve, even a single pixel is colour.
TINT_LEVELS = 24  # Points on the curve.
TABLE_LENGTH = 1 << 13  # Of the curve as a table, which errs by under 1/50 of an 8-bit level.
SAMPLE_PIXELS = 1 << 13
BAND_PIXELS = 1 << 16


class Separation(NamedTuple):
    """RGB pixels, taken apart.

    Attributes
    ----------
    luma : numpy.ndarray
        The grey value.
    tissue : numpy.ndarray of bool or None
        Which pixels lie on the curve. None if all are exactly grey.
    residual : pair of numpy.ndarray, or None
        The chroma beyond the curve's. None likewise.
    """

    luma: Floats
    tissue: NDArray[np.bool_] | None
    residual: Chroma | None


@dataclass(frozen=True)
class Tint:
    """The curve on which tissue lies.

    Attributes
    ----------
    tolerance : float
        How far from the curve tissue may lie, in the image's units.
    curve : numpy.ndarray or None
        Three rows: rising lumas, and the chroma at each. None is the grey axis.
    share : float
        How many of the lit pixels are grey or, if that is more, how many of those with speckle
        are tissue.
    is_blurred : bool
        Whether chroma has been blurred, which is taken to be along the last two axes.
    """

    tolerance: float
    curve: NDArray[np.float64] | None = None
    share: float = 1.0
    is_blurred: bool = False

    def separate(
        self, rgb: NDArray[Any], dtype: DTypeLike, masks: Iterable[NDArray[Any]] = ()
    ) -> Separation:
        """Take pixels apart, into floats of `dtype`. Those outside `masks` bear on no others."""
        planes = [np.ascontiguousarray(rgb[..., channel]) for channel in range(3)]
        if self.curve is None and all(np.array_equal(planes[1], plane) for plane in planes[::2]):
            return Separation(planes[1].astype(dtype), None, None)
        luma, red, blue = np.empty((3, *planes[0].shape), dtype)
        tissue = np.empty(luma.shape, bool)
        with np.errstate(invalid="ignore"):
            for rows in _bands(luma):
                red[rows], luma[rows], blue[rows] = (plane[rows] for plane in planes)
                level, chroma = luma[rows], (red[rows], blue[rows])
                _to_luma_and_chroma(chroma[0], level, chroma[1])
                for own, of_curve in zip(chroma, self._chroma(level), strict=True):
                    own -= of_curve
                tissue[rows] = np.maximum(abs(chroma[0]), abs(chroma[1])) <= self.tolerance
        if self.is_blurred:
            return self._without_strays(luma, tissue, red, blue, masks)
        return Separation(luma, tissue, (red, blue))

    def _without_strays(
        self, luma: Floats, near: Mask, red: Floats, blue: Floats, masks: Iterable[NDArray[Any]]
    ) -> Separation:
        """Strays are tissue. The residual becomes its mean, or speckle would stay in the hue."""
        limit = PLAIN_COLOUR * self.tolerance
        with np.errstate(invalid="ignore"):
            pale = np.maximum(abs(red), abs(blue)) <= limit
        for mask in masks:
            pale &= mask != 0
        counts = np.maximum(_mean_around(pale.astype(luma.dtype)), 0.5 / CHROMA_BLUR**2)
        red, blue = (_mean_around(np.where(pale, each, 0)) / counts for each in (red, blue))
        cancels = np.maximum(abs(red), abs(blue)) <= self.tolerance
        return Separation(luma, near | (pale & cancels), (red, blue))

    def repaint(
        self, target: NDArray[Any], luma: Floats, residual: Chroma, where: NDArray[np.bool_] | None
    ) -> None:
        """Write into RGB the pixels that have moved along the curve to a new luma."""
        with np.errstate(invalid="ignore"):
            for rows in _bands(luma):
                of_curve = self._chroma(luma[rows])
                red, blue = residual[0][rows] + of_curve[0], residual[1][rows] + of_curve[1]
                green = luma[rows] - (RED_SHARE * red + BLUE_SHARE * blue)
                chosen = True if where is None else where[rows]
                for channel, plane in enumerate((green + red, green, green + blue)):
                    store(target[rows][..., channel], plane, chosen)

    def _chroma(self, luma: Floats) -> Chroma | tuple[float, float]:
        if self.curve is None:
            return 0.0, 0.0
        # Processors convert floats to 32 bits several times as fast as to 64.
        index = (luma * float(TABLE_LENGTH / self.curve[0, -1])).astype(np.int32).astype(np.intp)
        return self._table[0].take(index, mode="clip"), self._table[1].take(index, mode="clip")

    @cached_property
    def _table(self) -> list[NDArray[np.float32]]:
        """The chroma at even steps of luma. A look-up is ten times as quick as `np.interp`."""
        assert self.curve is not None
        lumas = (np.arange(TABLE_LENGTH) + 0.5) * (self.curve[0, -1] / TABLE_LENGTH)
        return [np.interp(lumas, self.curve[0], row).astype(np.float32) for row in self.curve[1:]]


def find_tint(array: NDArray[Any]) -> Tint | None:
    """The tint of an array with components last, or None if it is not tissue under colour."""
    if array.shape[-1] not in (3, 4) or array.ndim < 2:
        return None
    here, beside = _sample_pairs(array)
    if here.size == 0 or here.min() < 0 or (len(here) == 4 and len(np.unique(here[3])) > 2):
        return None
    rising, falling = beside[:3] > here[:3], beside[:3] < here[:3]
    agreeing = np.count_nonzero(rising.all(axis=0) | falling.all(axis=0))
    if agreeing < CHANNELS_AGREE * np.count_nonzero((rising | falling).all(axis=0)):
        return None
    top = float(here[:3].max())
    red, luma, blue = here[:3]
    _to_luma_and_chroma(red, luma, blue)
    lit = luma > LIT * top
    if not lit.any():
        return Tint(NEAREST * top)
    grey_share = float(np.mean(np.maximum(abs(red), abs(blue))[lit] <= NEAREST * top))
    # Tissue has speckle. A banner of one colour has none, and would outvote it at its own luma.
    if (speckled := lit & (rising | falling).any(axis=0)).any():
        lit = speckled
    luma, red, blue = luma[lit], red[lit], blue[lit]
    curve, distance = None, np.maximum(abs(red), abs(blue))
    share = np.count_nonzero(distance <= NEAREST * top) / len(luma)
    if share * TINT_ADVANTAGE < 1:
        fitted = _fit_curve(luma, red, blue, top)
        off_curve = np.maximum(
            abs(red - np.interp(luma, fitted[0], fitted[1])),
            abs(blue - np.interp(luma, fitted[0], fitted[2])),
        )
        on_curve = np.count_nonzero(off_curve <= NEAREST * top) / len(luma)
        if on_curve > TINT_ADVANTAGE * share:
            curve, distance = fitted, off_curve
        share = max(share, on_curve)
    strays = np.mean((distance > NEAREST * top) & (distance <= FARTHEST * top))
    if curve is not None and strays > STRAYS:
        return Tint(FARTHEST * top, curve, max(share, grey_share), is_blurred=True)
    near = np.sort(distance[distance <= FARTHEST * top])
    scatter = SCATTERS * float(near[3 * len(near) // 4]) if len(near) else 0.0
    return Tint(min(max(scatter, NEAREST * top), FARTHEST * top), curve, max(share, grey_share))


def _to_luma_and_chroma(red: Floats, green: Floats, blue: Floats) -> None:
    """In place: green becomes luma, and the others chroma. The luma of a grey pixel is exact."""
    red -= green
    blue -= green
    green += RED_SHARE * red + BLUE_SHARE * blue


def _mean_around(values: Floats) -> Floats:
    from scipy import ndimage  # It is slow to load.

    axes = tuple(range(values.ndim))[-2:]
    return ndimage.uniform_filter(values, CHROMA_BLUR, mode="constant", axes=axes)


def _bands(array: NDArray[Any]) -> list[slice]:
    """Runs of the first axis that are small enough for the processor's cache."""
    length = max(BAND_PIXELS * len(array) // array.size, 1)
    return [slice(start, start + length) for start in range(0, len(array), length)]


def _sample_pairs(array: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Finite pixels spread over the image, and a neighbour of each along the longest axis.

    The components come first.
    """
    shape = array.shape[:-1]
    size, axis = math.prod(shape), int(np.argmax(shape))
    first = np.arange(size) if size <= SAMPLE_PIXELS else (_scatter() * size).astype(np.intp)
    places = np.concatenate([first, first + math.prod(shape[axis + 1 :])])
    if array.flags.c_contiguous:
        pixels = array.reshape(size, -1).take(places, axis=0, mode="wrap")
    else:
        pixels = array[np.unravel_index(places % size, shape)]
    here, beside = np.split(pixels.T.astype(np.float64, order="C"), 2, axis=1)
    if array.dtype.kind != "f":
        return here, beside
    finite = np.isfinite(here).all(axis=0) & np.isfinite(beside).all(axis=0)
    return here[:, finite], beside[:, finite]


@cache
def _scatter() -> NDArray[np.float64]:
    """Places between 0 and 1 that fall in step with no row length."""
    golden = (math.sqrt(5) - 1) / 2
    return np.sort(np.arange(SAMPLE_PIXELS) * golden % 1)


def _fit_curve(luma: Floats, red: Floats, blue: Floats, top: float) -> NDArray[np.float64]:
    """The median of the pale pixels in each band of luma."""
    pale = red * red + blue * blue < (STRONGEST_TINT * luma) ** 2
    pixels = np.array([luma[pale], red[pale], blue[pale]]) / top
    band = (pixels[0] * TINT_LEVELS).astype(np.intp)
    counts = np.bincount(band)
    bands = np.flatnonzero(counts)
    if len(bands) == 0:
        return np.array([[0.0, top], [0.0, 0.0], [0.0, 0.0]])
    # The values lie between -1 and 1, so with this added one sort orders them band by band.
    ordered = np.sort(pixels + 4 * band, axis=1)
    ends, counts = counts.cumsum()[bands], counts[bands]
    middles = ordered[:, ends - 1 - counts // 2] + ordered[:, ends - 1 - (counts - 1) // 2]
    points = (middles / 2 - 4 * bands) * top
    # Beyond the last band seen, the hue stays as it is.
    return np.column_stack([np.zeros(3), points, 2 * points[:, -1]])
