"""The level of the noise in an image without speckle: the unit in which its network works.

Noise that differs from pixel to pixel is easy to tell from anatomy. A grain of two or three pixels
is not: in CT it is noise, and in the MR of a bone it is trabeculae. A network that judges that by
itself does so patch by patch, and a patch that is left looks like a lesion. So it is judged here,
once for the image, and the network removes most of any grain that is about as weak as the level.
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
QUIET = 0.1  # The quantile of the blocks that is measured. Louder ones hold anatomy, or ringing.
# From pixels 2 apart to pixels 4 apart, the spread of most noise hardly grows, and that of smooth
# anatomy does. At each of these ratios, a grain is taken for noise up to this share of the range.
GROWTH, MOST_GRAIN = (1.6, 2.2), (0.008, 0.0015)
AMPLE = 2.0  # A grain counts this much, since CT is noisier in the body than in quiet air.
CUT = 0.02  # The share of the pixels at each end of the range, from which it counts as clipped.


def noise_level(planes: Iterable[tuple[NDArray[Any], NDArray[np.bool_] | None]]) -> float:
    """Roughly the SD of the noise in some planes with their masks; 0 if they have none."""
    blocks = np.concatenate([blocks_of(*each) for each in planes])
    noisy = _rough(blocks)
    finest, near, far = pixel_noise(noisy), grain(noisy), grain(noisy, apart=4)
    if near == 0:
        return finest
    most = (np.nanmax(blocks) - np.nanmin(blocks)) * np.interp(far / near, GROWTH, MOST_GRAIN)
    return max(finest, min(finest + AMPLE * (near - finest), float(most)))


def is_windowed(plane: NDArray[Any], inside: NDArray[np.bool_] | None, level: float) -> bool:
    """Whether a plane is clipped at both ends, and has a grain that `level` leaves in patches.

    A window narrows the range, so that the grain of CT is far above its share of it.
    """
    blocks = blocks_of(plane, inside)
    values = blocks[~np.isnan(blocks)]
    ends = [values.max(initial=-np.inf)]
    if inside is None:  # Else the black may be what lies outside.
        ends.append(values.min())
    if min(np.count_nonzero(values == end) for end in ends) < max(CUT * values.size, BLOCK**2):
        return False
    noisy = _rough(blocks)
    near = grain(noisy)
    return near > AMPLE * level and grain(noisy, apart=4) < GROWTH[0] * near


def _rough(blocks: Blocks) -> Blocks:
    differences = abs(_finest_differences(blocks))
    rough, known = (each.sum(axis=(1, 2)) for each in (differences > 0, differences >= 0))
    return blocks[rough > LEAST_ROUGH * known]


def pixel_noise(blocks: Blocks) -> float:
    """The spread at the highest frequencies, where anatomy has least."""
    return _where_quiet(_finest_differences(blocks))


def grain(blocks: Blocks, apart: int = 2) -> float:
    """The spread between pixels that are so far apart. In white noise it is `pixel_noise`."""
    down = blocks[:, apart:] - blocks[:, :-apart]
    return _where_quiet((down[..., apart:] - down[..., :-apart]) / 2)


def _finest_differences(blocks: Blocks) -> Blocks:
    return np.diff(np.diff(blocks, 2, axis=1), 2, axis=2) / 6


def _where_quiet(differences: Blocks) -> float:
    """Blocks that are even, as padding and clipped values are, do not count."""
    counts = np.count_nonzero(~np.isnan(differences), axis=(1, 2))
    spreads = np.sqrt(np.nansum(differences**2, axis=(1, 2)) / np.maximum(counts, 1))
    spreads = spreads[(spreads > 0) & (2 * counts > counts.max(initial=0))]
    return float(np.quantile(spreads, QUIET)) if len(spreads) else 0.0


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
