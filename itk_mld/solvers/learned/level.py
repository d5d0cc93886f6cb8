"""The level of the noise in an image without speckle: the unit in which its network works.

The network is trained with this measure. A change here calls for new weights.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

BLOCK = 8  # Pixels. The noise is measured in squares of this side.
APART = 2  # Pixels. Nearer ones share their noise in CT and in resampled MR.
MOST_BLOCKS = 48  # Along each axis of a plane. A larger plane is sampled.
PLAIN_SHARE = 0.35  # The quantile of the blocks that is taken for plain tissue.


def noise_level(planes: Iterable[tuple[NDArray[Any], NDArray[np.bool_] | None]]) -> float:
    """Roughly the SD of the fine noise in some planes with their masks; 0 if they have none.

    Dark blocks count less, since the background of MR and of fluorescence is quieter than tissue.
    Blocks that are even, as padding and clipped values are, do not count.
    """
    spreads, means = map(np.concatenate, zip(*(_blocks(*each) for each in planes), strict=True))
    noisy = spreads > 1e-6 * abs(means)
    if not noisy.any():
        return 0.0
    order = np.argsort(spreads[noisy])
    spreads, means = spreads[noisy][order], means[noisy][order]
    weights = np.cumsum(np.sqrt(means - means.min() + spreads[0]))
    return float(np.interp(PLAIN_SHARE * weights[-1], weights, spreads))


def _blocks(plane: NDArray[Any], inside: NDArray[np.bool_] | None) -> tuple[NDArray[Any], ...]:
    """The RMS mixed difference, and the mean, of each block. White noise gives its SD."""
    rows, columns = map(_block_places, plane.shape)
    place = rows[:, None, :, None], columns[None, :, None, :]
    values = plane[place].astype(np.float64)
    if inside is not None:
        values[~inside[place]] = np.nan
    down = values[:, :, APART:] - values[:, :, :-APART]
    mixed = down[..., APART:] - down[..., :-APART]
    count = np.count_nonzero(~np.isnan(mixed), axis=(2, 3))
    usable = count > mixed[0, 0].size // 2
    squares = np.nansum(mixed[usable] ** 2, axis=(1, 2)) / count[usable]
    return np.sqrt(squares) / 2, np.nanmean(values[usable], axis=(1, 2))


def _block_places(length: int) -> NDArray[np.intp]:
    """The pixels of each block along an axis. A mirrored axis gives the same blocks."""
    side = min(BLOCK + APART, length)
    count = min(length // BLOCK, MOST_BLOCKS) // 2 + 1
    starts = np.linspace(0, (length - side) // 2, count).astype(np.intp)
    return np.union1d(starts, length - side - starts)[:, None] + np.arange(side)
