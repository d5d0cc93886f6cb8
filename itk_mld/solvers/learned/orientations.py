"""How weights that see no neighbours, as those of release 0.2, take a frame or a volume.

Stored reports depend on this, so its results must stay as they are.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.control import Control
from itk_mld.solvers.core.grid import Grid
from itk_mld.solvers.learned.network import Network
from itk_mld.solvers.learned.planes import denoise_planes
from itk_mld.solvers.learned.solve import SHORTEST_SIDE
from itk_mld.solvers.learned.views import GREY_LEVELS


def solve_by_orientation(
    network: Network,
    values: NDArray[Any],
    inside: NDArray[np.bool_] | None,
    grid: Grid,
    control: Control,
) -> NDArray[Any]:
    """The result, within the range of `values`, which must not all be equal.

    A volume is denoised plane by plane in each of its three orientations, and those results are
    averaged.
    """
    low, high = float(values.min()), float(values.max())
    scale = GREY_LEVELS / (high - low)
    grey = ((values - low) * scale).astype(np.float32, copy=False)
    if grey.ndim == 2:
        periodic = None if grid.periodic_axis is None else grid.periodic_axis + 1
        within = None if inside is None else inside[None]
        result = denoise_planes(network, grey[None], within, periodic, control)[0]
    else:
        result, done = np.zeros_like(grey), 0.0
        for axis, share in _orientations(grey.shape, grid).items():
            with control.stage(done, done := done + share):
                result += share * _along(network, axis, grey, inside, grid.periodic_axis, control)
    result = result.astype(values.dtype, copy=False)
    result /= scale
    result += low
    return np.clip(result, low, high, out=result)


def _orientations(shape: tuple[int, ...], grid: Grid) -> dict[int, float]:
    """The share of the planes across each axis. Finely sampled planes count most."""
    narrowest = [min(np.delete(shape, axis)) for axis in range(3)]
    enough = min(max(narrowest), SHORTEST_SIDE)
    shares = {axis: 1 / grid.weights[axis] for axis in range(3) if narrowest[axis] >= enough}
    return {axis: share / sum(shares.values()) for axis, share in shares.items()}


def _along(
    network: Network,
    axis: int,
    volume: NDArray[np.float32],
    inside: NDArray[np.bool_] | None,
    periodic_axis: int | None,
    control: Control,
) -> NDArray[np.float32]:
    """Denoise the planes that are stacked along an axis."""
    order = [axis, *(other for other in range(3) if other != axis)]
    periodic = None if periodic_axis in (None, axis) else order.index(periodic_axis)
    within = None if inside is None else inside.transpose(order)
    planes = denoise_planes(network, volume.transpose(order), within, periodic, control)
    return np.moveaxis(planes, 0, axis)
