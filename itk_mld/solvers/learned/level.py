"""The level of the noise in an image without speckle: the unit in which its network works.

Noise that differs from pixel to pixel is easy to tell from anatomy. A grain of two or three pixels
is not: in CT it is noise, and in the MR of a bone it is trabeculae. A network that judges that by
itself does so patch by patch, and a patch that is left looks like a lesion. So it is judged here,
once for the image, and the network learns to trust the level. A change calls for new weights.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Blocks = NDArray[np.float64]  # By block, row and column. NaN is outside.

BLOCK = 10  # Pixels. The noise is measured in squares of this side.
MOST_BLOCKS = 32  # Along each axis of a plane. A larger plane is sampled.
LEAST_ROUGH = 0.4  # Of a block's pixels. With fewer, it holds a clean outline and no noise.
# The quantiles of the blocks that are taken for plain tissue. Sharp anatomy is common, and passes
# for the noise of pixels. Air is quiet, and has too little grain.
PIXEL_SHARE, GRAIN_SHARE = 0.18, 0.35
# From pixels 2 apart to pixels 4 apart, the spread of most noise hardly grows, and that of smooth
# anatomy does. At each of these ratios, a grain is taken for noise up to this share of the range.
GROWTH, MOST_GRAIN = (1.6, 2.2), (0.008, 0.0015)
AMPLE = 1.6  # A grain counts this much, since CT is noisier deep in the body than in plain tissue.


def noise_level(planes: Iterable[tuple[NDArray[Any], NDArray[np.bool_] | None]]) -> float:
    """Roughly the SD of the noise in some planes with their masks; 0 if they have none."""
    blocks = np.concatenate([blocks_of(*each) for each in planes])
    differences = abs(_finest_differences(blocks))
    rough, known = (each.sum(axis=(1, 2)) for each in (differences > 0, differences >= 0))
    noisy = rough > LEAST_ROUGH * known
    if not noisy.any():
        return 0.0
    span, blocks = np.nanmax(blocks) - np.nanmin(blocks), blocks[noisy]
    means = np.nanmean(blocks, axis=(1, 2))
    near, far = grain(blocks, means), grain(blocks, means, apart=4)
    most = float(span * np.interp(far / near, GROWTH, MOST_GRAIN)) if near else 0.0
    finest = pixel_noise(blocks, means)
    return max(finest, min(finest + AMPLE * (near - finest), most))


def pixel_noise(blocks: Blocks, means: NDArray[Any]) -> float:
    """The spread at the highest frequencies, where anatomy has least. White noise gives its SD."""
    return _in_plain_tissue(_finest_differences(blocks), means, PIXEL_SHARE)


def _finest_differences(blocks: Blocks) -> Blocks:
    return np.diff(np.diff(blocks, 2, axis=1), 2, axis=2) / 6


def grain(blocks: Blocks, means: NDArray[Any], apart: int = 2) -> float:
    """The spread between pixels that are so far apart. White noise gives its SD."""
    down = blocks[:, apart:] - blocks[:, :-apart]
    return _in_plain_tissue((down[..., apart:] - down[..., :-apart]) / 2, means, GRAIN_SHARE)


def _in_plain_tissue(differences: Blocks, means: NDArray[Any], share: float) -> float:
    """Dark blocks count less, since the background of MR and of fluorescence is quieter.

    Blocks that are even, as padding and clipped values are, do not count.
    """
    counts = np.count_nonzero(~np.isnan(differences), axis=(1, 2))
    spreads = np.sqrt(np.nansum(differences**2, axis=(1, 2)) / np.maximum(counts, 1))
    noisy = (spreads > 1e-6 * abs(means)) & (2 * counts > counts.max())
    if not noisy.any():
        return 0.0
    order = np.argsort(spreads[noisy])
    spreads, means = spreads[noisy][order], means[noisy][order]
    weights = np.cumsum(np.sqrt(means - means.min() + spreads[0]))
    return float(np.interp(share * weights[-1], weights, spreads))


def blocks_of(plane: NDArray[Any], inside: NDArray[np.bool_] | None) -> Blocks:
    """Blocks from all over a plane, but none that is wholly outside."""
    rows, columns = map(_block_places, plane.shape)
    place = rows[:, None, :, None], columns[None, :, None, :]
    blocks = plane[place].astype(np.float64)
    if inside is None:
        return blocks.reshape(-1, *blocks.shape[2:])
    within = inside[place]
    blocks[~within] = np.nan
    return blocks[within.any(axis=(2, 3))]


def _block_places(length: int) -> NDArray[np.intp]:
    """The pixels of each block along an axis. A mirrored axis gives the same blocks."""
    side = min(BLOCK, length)
    count = min(length // BLOCK, MOST_BLOCKS) // 2 + 1
    starts = np.linspace(0, (length - side) // 2, count).astype(np.intp)
    return np.union1d(starts, length - side - starts)[:, None] + np.arange(side)
