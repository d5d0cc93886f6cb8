"""Fills what lies outside a mask from what lies inside, so that it cannot influence the result.

The network is trained on images filled in this way. A change here calls for new weights.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.float32]


def fill_outside(values: Plane, inside: NDArray[np.bool_]) -> None:
    """Replace each pixel outside by a mean of the nearest ones inside, in place.

    The farther it is from them, the more of them the mean takes. At least one must be inside.
    """
    weights = inside.astype(np.float32)
    np.copyto(values, _from_coarser(values * weights, weights), where=~inside)


def _from_coarser(sums: Plane, weights: Plane) -> Plane:
    """The means of blocks of 2 x 2, with empty blocks filled likewise, at the present size."""
    rows, columns = sums.shape
    sums, weights = _add_blocks(sums), _add_blocks(weights)
    means = np.divide(sums, np.maximum(weights, 1), dtype=np.float32)
    if not weights.all():
        np.copyto(means, _from_coarser(sums, weights), where=weights == 0)
    return _double_rows(_double_rows(means.T).T)[:rows, :columns]


def _add_blocks(plane: Plane) -> Plane:
    rows = plane[::2].copy()
    rows[: len(plane) // 2] += plane[1::2]
    if plane.shape[1] % 2:
        return np.concatenate([rows[:, :-1:2] + rows[:, 1::2], rows[:, -1:]], axis=1)
    return rows[:, ::2] + rows[:, 1::2]


def _double_rows(plane: Plane) -> Plane:
    """Linear interpolation."""
    plane = np.ascontiguousarray(plane)
    doubled = np.empty((2 * len(plane), plane.shape[1]), np.float32)
    quarter = np.diff(plane, axis=0)
    quarter *= 0.25
    doubled[0], doubled[-1] = plane[0], plane[-1]
    np.add(plane[:-1], quarter, out=doubled[1:-1:2])
    np.subtract(plane[1:], quarter, out=doubled[2::2])
    return doubled
