"""IVUS in its own coordinates: `to_polar`, `to_cartesian`, and frames that are read that way."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.filters.frames import Frame, Frames
from itk_mld.images.containers import Container, NumpyContainer, SimpleITKContainer, wrap
from itk_mld.images.pixel_types import store, working_dtype
from itk_mld.images.polar_grid import PolarGrid
from itk_mld.solvers.control import Control
from itk_mld.solvers.grid import Grid


class PolarFrames(Frames):
    """Frames whose last two axes are read as (angle, radius), and written back."""

    def __init__(self, frames: Frames, centre: Sequence[float] | None) -> None:
        vars(self).update(vars(frames))
        layout = frames.layout
        if layout.periodic_axis is not None or min(layout.shape[-2:]) < 2:
            raise ValueError("polar=True needs Cartesian frames; leave it or periodic_axis out.")
        centre = None if centre is None else layout.container.reorder(centre)
        self._polar = PolarGrid(layout.shape[-2:], layout.spacing[-2:], centre)
        self.layout = copy.copy(layout)
        self.layout.spacing = layout.spacing[:-2] + (self._polar.step,) * 2
        self.grid = self.spatial_grid = Grid.from_spacing(
            self.layout.spacing, len(layout.shape) - 2
        )
        if frames.grid.time_axis is not None:
            self.grid = self.grid.with_time(frames.grid.weights[0])

    def read(self, part: int | slice) -> Frame:
        """The rays of one frame, or of a run of frames."""
        values, inside = self._polar.to_polar(*super().read(part))
        if inside is not None and inside.any():
            np.copyto(values, values.mean(where=inside), where=~inside)
        return Frame(values, inside)

    def write(
        self,
        target: NDArray[Any],
        part: int | slice,
        values: NDArray[Any],
        inside: Any,
        control: Control,
    ) -> None:
        """Put rays into a Cartesian output."""
        values, covered = self._polar.to_cartesian(values, inside)
        own = super().read(part).inside
        if covered is not None:
            own = covered if own is None else covered & own
        super().write(target, part, values, own, control)

    def write_extra(self, target: NDArray[Any], part: int | slice, values: NDArray[Any]) -> None:
        """Put the rays of a further output into a Cartesian array."""
        super().write_extra(target, part, self._polar.to_cartesian(values, None)[0])


def to_polar(image: Any, centre: Sequence[float] | None = None, angles: int | None = None) -> Any:
    """Resample Cartesian frames along rays from a centre, bilinearly.

    Args:
        image: A SimpleITK image, whose x and y are resampled, or an array, whose last two
            axes are.
        centre: In pixel indices, in the image's own axis order. Unset, the middle.
        angles: The number of rays. Unset, about pi times the frame's radius in pixels.

    Returns:
        Floats, with the radius along x (an array's last axis) and the angle along y, from
        +x towards +y. Beyond the frame they are NaN, which filters leave out. A SimpleITK
        image has its spacing in the input's units and in radians.
    """
    container = _open(image, "image")
    if angles is not None and (angles != int(angles) or angles < 4):
        raise ValueError(f"angles={angles} is not valid; give a whole number, at least 4.")
    grid = _grid(container, centre, angles and int(angles))
    rays, inside = grid.to_polar(_planes(container), None)
    rays = np.where(inside, rays, np.nan)  # type: ignore[arg-type]
    rays = np.moveaxis(rays, 0, -1) if container.has_components else rays
    if isinstance(container, NumpyContainer):
        return rays
    import SimpleITK as sitk

    result = sitk.GetImageFromArray(rays, container.has_components)
    result.SetSpacing((grid.step, 2 * math.pi / grid.shape[0], *image.GetSpacing()[2:]))
    return result


def to_cartesian(polar: Any, reference: Any, centre: Sequence[float] | None = None) -> Any:
    """The inverse of `to_polar`.

    Args:
        polar: Its result, perhaps filtered.
        reference: Its input, whose size, pixel type, geometry and metadata the result gets.
        centre: As it was given there.
    """
    source, like = _open(polar, "polar"), _open(reference, "reference")
    grid, rays = _grid(like, centre, source.shape[-2]), _planes(source)
    expected = like.array.shape[like.ndim :] + like.shape[:-2] + grid.shape
    if rays.shape != expected:
        raise ValueError(
            f"polar has size {source.reorder(source.shape)}, which to_polar does not give for "
            "this reference and centre; give the ones that it was made from."
        )
    values = grid.to_cartesian(rays, np.isfinite(rays))[0]
    array, finish = like.allocate(like.array.dtype, True)
    store(array, np.moveaxis(values, 0, -1) if like.has_components else values)
    return finish()


def _open(image: Any, name: str) -> Container:
    container = wrap(image, name)
    if not isinstance(container, NumpyContainer | SimpleITKContainer):
        raise TypeError(f"{name} is a {type(image).__name__}; give a SimpleITK image or an array.")
    if container.ndim < 2 or min(container.shape[-2:]) < 2:
        raise ValueError(f"{name} has shape {container.shape}; give frames with two axes.")
    return container


def _grid(container: Container, centre: Sequence[float] | None, angles: int | None) -> PolarGrid:
    spacing = container.reorder(container.spacing or (1.0, 1.0))[-2:]
    centre = None if centre is None else container.reorder(centre)
    return PolarGrid(container.shape[-2:], spacing, centre, angles)


def _planes(container: Container) -> NDArray[Any]:
    array = container.array.astype(working_dtype(container.array))
    return np.moveaxis(array, -1, 0) if container.has_components else array
