"""Cartesian frames that a method sees in polar coordinates, as IVUS is acquired."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.polar_grid import PolarGrid
from itk_mld.pipeline.frames import Frame, Frames, Part
from itk_mld.solvers.core.arrays import Mask
from itk_mld.solvers.core.control import Control
from itk_mld.solvers.core.grid import Grid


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

    def read(self, part: Part) -> Frame:
        """The rays of one frame, or of a run of frames."""
        values, inside = self._polar.to_polar(*super().read(part))
        if inside is not None and inside.any():
            np.copyto(values, values.mean(where=inside), where=~inside)
        return Frame(values, inside)

    def write(
        self,
        target: NDArray[Any],
        part: Part,
        values: NDArray[Any],
        inside: Mask | None,
        control: Control,
    ) -> None:
        """Put rays into a Cartesian output."""
        values, covered = self._polar.to_cartesian(values, inside)
        own = super().read(part).inside
        if covered is not None:
            own = covered if own is None else covered & own
        super().write(target, part, values, own, control)

    def write_extra(self, target: NDArray[Any], part: Part, values: NDArray[Any]) -> None:
        """Put the rays of a further output into a Cartesian array."""
        super().write_extra(target, part, self._polar.to_cartesian(values, None)[0])
