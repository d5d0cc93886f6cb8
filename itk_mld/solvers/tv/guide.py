"""The regulariser's local weight, from a blurred copy of the image: the guide.

The weight follows the strength of the noise, and drops across edges, where total variation
would otherwise take away contrast:

    weight = noise / (1 + (|grad guide| / (noise * edge_gradient))^2)

It drops to 0 around pixels that are far too bright to be speckle, such as burned-in text.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.arrays import Floats
from itk_mld.solvers.core.compile import inline, kernel
from itk_mld.solvers.core.control import Control
from itk_mld.solvers.core.grid import Grid

F32 = np.float32

# Factors on the weight, tuned for PSNR on simulated scans.
FLAT_WEIGHT = 1.4  # Where edges are spared, the rest can be smoothed more.
DEEPEST_DROP = 6.0  # Without a limit, noise would stay all along a strong edge.
TABLE_SIZE = 1024  # Enough that the nearest entry needs no interpolation.


class LevelTable(NamedTuple):
    """A function of brightness, sampled evenly from `low`, `steps` samples to a unit."""

    values: NDArray[np.float32]
    low: float = 0.0
    steps: float = 0.0

    @classmethod
    def sample(cls, levels: Sequence[float], values: Sequence[float]) -> LevelTable:
        """Tabulate the curve through the points. With no points it is 1."""
        if len(levels) < 2:
            return cls(np.full(1, values[0] if len(values) else 1, F32))
        grid = np.linspace(levels[0], levels[-1], TABLE_SIZE)
        steps = (TABLE_SIZE - 1) / (levels[-1] - levels[0])
        return cls(np.interp(grid, levels, values).astype(F32), float(levels[0]), float(steps))


class NoiseMap(NamedTuple):
    """The strength of the noise: by level, times a factor for each place along each axis."""

    by_level: LevelTable
    along: Sequence[NDArray[np.float32]]


def local_weight(
    values: Floats,
    guide: Floats,
    inside: NDArray[np.bool_] | None,
    grid: Grid,
    noise: NoiseMap,
    edge_gradient: float,
    graphics: float,
    counts: bool,
    control: Control,
) -> NDArray[np.float32]:
    """The weight at each pixel of a 2D or 3D image.

    A pixel that is `graphics` above the guide is not speckle. 0 turns that off, and likewise
    `edge_gradient`. The data term for `counts` is the flatter the more noise there is, so
    their weight is divided by the noise's square.
    """
    weight = np.empty(values.shape, F32)
    shape, pad = (1,) * (3 - values.ndim) + values.shape, 3 - values.ndim
    joined = np.ones((1, 1, shape[2]), bool) if inside is None else inside.reshape(shape)
    along = (np.ones(1, F32),) * pad + tuple(noise.along)
    gain = 1 / edge_gradient if edge_gradient else 0.0
    scales = np.array((0.0,) * pad + tuple(gain * w for w in grid.weights), values.dtype)
    table, flat = noise.by_level, FLAT_WEIGHT if edge_gradient else 1.0
    numbers = 1 / graphics if graphics else 0.0, flat, table.low, table.steps
    rules = table.values, along, scales, tuple(map(values.dtype.type, numbers)), counts
    periodic = -1 if grid.periodic_axis is None else grid.periodic_axis + pad
    arrays = values.reshape(shape), guide.reshape(shape), joined, weight.reshape(shape)
    control.map(
        lambda rows: _weigh(*arrays, *rules, periodic, rows.start, rows.stop),
        control.ranges(shape[0] * shape[1], shape[2]),
    )
    return weight


def subtract_by_level(
    values: Floats,
    noise: NoiseMap,
    amount: float,
    control: Control,
) -> None:
    """In place, values -= amount * (noise^2 - 1), with the noise as in `local_weight`."""
    pad, (table, along) = 3 - values.ndim, noise
    constants = tuple(map(values.dtype.type, (table.low, table.steps, amount)))
    factors = (np.ones(1, F32),) * pad + tuple(along)
    rows = values.reshape(-1, values.shape[-1])
    control.map(
        lambda part: _subtract(rows, table.values, factors, constants, part.start, part.stop),
        control.ranges(*rows.shape),
    )


@inline
def _look_up(table: Any, low: float, steps: float, level: float) -> float:
    place = min(max((level - low) * steps + F32(0.5), F32(0)), F32(len(table) - 1))
    return table[np.uint32(np.int32(place))]


@kernel(allocates=False)
def _subtract(values: Any, table: Any, along: Any, constants: Any, start: int, stop: int) -> None:
    low, steps, amount = constants
    for line in range(start, stop):
        z, y = divmod(line, len(along[1]))
        row, factor, across = values[line], along[0][z] * along[1][y], along[2]
        for x in range(len(row)):
            noise = factor * across[x] * _look_up(table, low, steps, row[x])
            row[x] -= amount * (noise * noise - F32(1))


@inline
def _next(index: int, length: int, wraps: bool) -> int:
    return index + 1 if index + 1 < length else 0 if wraps else index


@inline
def _add_neighbours(
    squares: Any,
    peaks: Any,
    guide: Any,
    next_guide: Any,
    next_values: Any,
    inside: Any,
    scale: float,
) -> None:
    for x in range(len(next_guide)):
        joined = F32(inside[x])
        step = joined * scale * (next_guide[x] - guide[x])
        squares[x] += step * step
        peaks[x] = max(peaks[x], joined * (next_values[x] - next_guide[x]))


@kernel()
def _weigh(
    values: Any,
    guide: Any,
    inside: Any,
    weight: Any,
    table: Any,
    along: Any,
    scales: Any,
    constants: Any,
    divide: bool,
    periodic: int,
    start: int,
    stop: int,
) -> None:
    depth, height, width = values.shape
    graphics, flat, low, steps = constants
    squares, peaks = np.empty(width, values.dtype), np.empty(width, values.dtype)
    noises = np.empty(width, np.float32)
    for line in range(start, stop):
        z, y = divmod(line, height)
        row, smooth, out = values[z, y], guide[z, y], weight[z, y]
        for x in range(width):
            squares[x], peaks[x] = 0, row[x] - smooth[x]
        for axis in range(depth == 1, 3):
            i = _next(z, depth, periodic == 0) if axis == 0 else z
            j = _next(y, height, periodic == 1) if axis == 1 else y
            k = int(axis == 2)
            joined = inside[i % inside.shape[0], j % inside.shape[1]]
            others = guide[i, j, k:], values[i, j, k:], joined[k:]
            _add_neighbours(squares, peaks, smooth, others[0], others[1], others[2], scales[axis])
        if periodic == 2:
            _add_neighbours(
                squares[-1:], peaks[-1:], smooth[-1:], smooth[:1], row, joined, scales[2]
            )
        factor, across = along[0][z] * along[1][y], along[2]
        for x in range(width):
            noises[x] = factor * across[x] * _look_up(table, low, steps, smooth[x])
        for x in range(width):
            noise = noises[x]
            peak = min(max(peaks[x], F32(0)) * graphics / max(noise, F32(1)), F32(4))
            peak *= peak
            peak *= peak
            edge = min(F32(1) + squares[x] / (noise * noise), F32(DEEPEST_DROP))
            out[x] = (
                flat
                * noise
                / (edge * (F32(1) + peak * peak) * (noise * noise if divide else F32(1)))
            )
