"""Runs the network on a frame and its neighbours, at the scale and the level that suit them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.noise.speckle_size import speckle_size
from itk_mld.pipeline.frames import Frame
from itk_mld.solvers.core.control import Control
from itk_mld.solvers.learned.level import noise_level
from itk_mld.solvers.learned.network import Network
from itk_mld.solvers.learned.scale import factors_for
from itk_mld.solvers.learned.solve import related, solve
from itk_mld.solvers.learned.views import View, Window, window_around

LEVEL_PLANES = 7  # Of a volume, in which the noise is measured.


class Measures(NamedTuple):
    """The working scale of speckle, or else the level of the noise."""

    factors: tuple[float, ...]
    noise_level: float | None = None


def measure(samples: Sequence[Frame], has_speckle: bool, slice_axis: int) -> Measures:
    """From one or more frames of an image."""
    shape = samples[0].values.shape
    if has_speckle:
        return Measures(factors_for(speckle_size(samples), shape))
    planes: Sequence[tuple[NDArray[Any], NDArray[np.bool_] | None]] = samples
    if len(shape) == 3:
        length, count = shape[slice_axis], max(LEVEL_PLANES // len(samples), 1)
        places = np.arange(1, count + 1) * length // (2 * count + 1)
        planes = [
            (values[place], None if inside is None else inside[place])
            for values, inside in samples
            for index in np.union1d(places, length - 1 - places)
            for place in [(slice(None),) * slice_axis + (index,)]
        ]
    return Measures((1.0,) * len(shape), noise_level(planes))


@dataclass(eq=False)
class Viewing:
    """How the network is shown the frames of a channel.

    Attributes:
        measures: Those of all frames. None if each is measured by itself.
        has_neighbours: Whether frames are given their neighbours in time. One that resembles none
            of them is measured by itself, and so comes out as it does alone.
    """

    network: Network
    has_speckle: bool
    measures: Measures | None
    has_neighbours: bool
    slice_axis: int
    periodic_axis: int | None
    _last: View | None = None

    def __call__(self, frame: Frame, control: Control) -> NDArray[Any]:
        """The network's result."""
        measures, others = self.measures, {}
        if measures is not None and self.has_neighbours:
            look = partial(self._view, self._window(frame, measures))
            others = related(look(frame), map(look, frame.earlier), map(look, frame.later))
        if measures is None or (self.has_neighbours and not others):
            measures = measure([frame], self.has_speckle, self.slice_axis)
        if measures.noise_level == 0:
            return frame.values.copy()
        network = replace(self.network, noise_level=measures.noise_level)
        view = self._view(self._window(frame, measures), frame)
        return solve(network, view, others, self.slice_axis, control)

    def _window(self, frame: Frame, measures: Measures) -> Window:
        return window_around(frame.values.shape, frame.inside, measures.factors, self.periodic_axis)

    def _view(self, window: Window, frame: Frame) -> View:
        view = frame.derived(window, lambda: View(*frame, window, self._last))
        if frame.values.ndim == 2:  # Keeping a volume would cost more than it spares.
            self._last = view
        return view
