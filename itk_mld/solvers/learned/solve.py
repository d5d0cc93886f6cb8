"""The network's result for a frame or a volume, with the frames around it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.arrays import Floats, Mask
from itk_mld.solvers.core.control import Control
from itk_mld.solvers.learned.neighbours import RADIUS, RINGS, Neighbour
from itk_mld.solvers.learned.network import Network
from itk_mld.solvers.learned.planes import denoise_planes
from itk_mld.solvers.learned.views import View

SHORTEST_SIDE = 24  # Pixels. A narrower plane shows too little to tell noise from anatomy.
PROBE_SIDE = 48  # Voxels. The axes of a volume are compared in a cube of about this side.
FAINT_STEP = 0.3  # Of the RMS that was removed. A sharper bend between slices is anatomy.
# In volumes over time, the frames take the places of the outermost slices.
PLACES_OF_FRAMES = RINGS[-1]


def has_wide_planes(shape: tuple[int, ...]) -> bool:
    """Whether two axes are long enough for the network to do well."""
    return sorted(shape)[-2] >= SHORTEST_SIDE


def best_slice_axis(volume: Floats, spacing: Iterable[float]) -> int:
    """The axis to stack a volume's planes along: where it is sampled most coarsely.

    That is judged by spacing and by pixels together, so that cubic voxels get an answer too, which
    does not depend on the order of the axes. Where the noise is alike along all of them, it is the
    one along which the anatomy changes least.
    """
    ends = [max((length - PROBE_SIDE) // 2, 0) for length in volume.shape]
    cube = volume[tuple(slice(end, n - end) for end, n in zip(ends, volume.shape, strict=True))]
    ranks = []
    for axis, step in enumerate(spacing):
        width = min(*np.delete(volume.shape, axis), SHORTEST_SIDE)
        lines = cube.swapaxes(0, axis)
        near, far = (
            np.abs(lines[apart:] - lines[:-apart]).mean(dtype=np.float64)
            for apart in (1, min(RADIUS, len(lines) - 1))
        )
        ranks.append((width, step * near * (near / far) if far else 0.0, step))
    return ranks.index(max(ranks))


def related(view: View, earlier: Iterable[View], later: Iterable[View]) -> dict[int, View]:
    """The frames on each side, as far as a cut, by their offsets. None if they only repeat it."""
    found, tells = {}, False
    for sign, side in ((-1, earlier), (1, later)):
        nearer = view
        for distance, other in enumerate(side, 1):
            if not (other.follows(nearer) if sign > 0 else nearer.follows(other)):
                break
            tells = tells or not np.array_equal(view.small, other.small)
            found[sign * distance] = nearer = other
    return found if tells else {}


def solve(
    network: Network, view: View, frames: Mapping[int, View], slice_axis: int, control: Control
) -> NDArray[Any]:
    """The result for a view, helped by the `frames` at some offsets in time."""
    if network.noise_level is not None:
        network = replace(network, noise_level=network.noise_level * view.gain)
    is_volume, periodic = view.small.ndim == 3, view.window.periodic_axis

    def stacked(array: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray(np.moveaxis(array, slice_axis, 0)) if is_volume else array[None]

    def mask(each: View) -> Mask | None:
        return None if each.scale.inside is None else stacked(each.scale.inside)

    planes, inside = stacked(view.small), mask(view)
    neighbours = [
        Neighbour(
            at, stacked(other.in_units_of(view)), None if other.has_mask_of(view) else mask(other)
        )
        for at, other in frames.items()
    ]
    if is_volume:
        network = replace(network, in_depth=True)
        neighbours = _with_slices(neighbours, planes, inside, periodic == slice_axis)
        if periodic is not None:
            periodic = None if periodic == slice_axis else periodic + (periodic < slice_axis)
    elif periodic is not None:
        periodic += 1
    if inside is not None:
        planes = planes.copy()  # What is outside will be filled.
    result = denoise_planes(network, planes, inside, periodic, control, neighbours)
    if is_volume and network.noise_level is None:
        _even_out_slices(result, planes, inside, view.window.periodic_axis == slice_axis)
    return view.restore(np.moveaxis(result, 0, slice_axis) if is_volume else result[0])


def _even_out_slices(
    result: Floats, planes: Floats, inside: Mask | None, is_periodic: bool
) -> None:
    """Smooth away, in place, the faint steps between slices that were each denoised for itself."""
    removed = planes - result if inside is None else (planes - result)[inside]
    most = FAINT_STEP * math.sqrt(np.square(removed, out=removed).sum() / max(removed.size, 1))
    del removed
    steps = np.roll(result, -1, 0)
    steps -= result
    if inside is not None:
        steps *= inside & np.roll(inside, -1, 0)
    if not is_periodic:
        steps[-1] = 0
    steps -= np.roll(steps, 1, 0)
    np.clip(steps, -most, most, out=steps)
    steps /= 4
    result += steps


def _with_slices(
    frames: list[Neighbour], planes: Floats, inside: Mask | None, is_periodic: bool
) -> list[Neighbour]:
    """The neighbours of a volume's planes: its own slices, and the same slice in other frames."""
    slices = Neighbour(0, planes, inside)
    if is_periodic:
        margins = (RADIUS, RADIUS), (0, 0), (0, 0)
        slices = slices.apply(lambda array: np.pad(array, margins, "wrap"))._replace(shift=RADIUS)
    places = {
        offset: slices._replace(shift=slices.shift + offset)
        for offset in range(-RADIUS, RADIUS + 1)
        if offset
    }
    for frame in frames:
        if abs(frame.offset) <= len(PLACES_OF_FRAMES):
            places[np.sign(frame.offset) * PLACES_OF_FRAMES[-abs(frame.offset)]] = frame
    return [neighbour._replace(offset=offset) for offset, neighbour in places.items()]
