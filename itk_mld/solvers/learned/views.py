"""A frame as the network sees it: cut to its scan, in convenient units, at the working scale."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.arrays import Floats, Mask, bounding_box
from itk_mld.solvers.learned.likeness import Sketch, are_related, sketch
from itk_mld.solvers.learned.scale import WorkingScale

# The network's result follows the units, but for rounding. A range of values between these needs
# no change, and any other is brought to `GREY_LEVELS`.
CONVENIENT, GREY_LEVELS = (2.0**4, 2.0**17), 255.0

Box = tuple[slice, ...]


class Window(NamedTuple):
    """What frames must share to be each other's neighbours."""

    bounds: tuple[tuple[int, int], ...]
    factors: tuple[float, ...]
    periodic_axis: int | None

    @property
    def box(self) -> Box:
        """The part of a frame that is used."""
        return tuple(slice(*each) for each in self.bounds)


def window_around(
    shape: Sequence[int], inside: Mask | None, factors: Sequence[float], periodic_axis: int | None
) -> Window:
    """The least window that holds all that is inside. A periodic axis stays whole."""
    bounds = [(0, length) for length in shape]
    for axis, span in enumerate(() if inside is None else bounding_box(inside)):
        if axis != periodic_axis:
            bounds[axis] = span.start, span.stop
    return Window(tuple(bounds), tuple(factors), periodic_axis)


class View:
    """The part of a frame in a window. It changes nothing in the frame, and threads may share it.

    Attributes:
        origin, gain: The network's units are `(values - origin) * gain`.
        scale: To the working scale. Its `inside` says which pixels of `small` count.
        small: The pixels for the network.
    """

    scale: WorkingScale

    def __init__(
        self, values: Floats, inside: Mask | None, window: Window, like: View | None = None
    ) -> None:
        """`like` is a view of another frame. Its scale serves again, if the masks are the same."""
        self._values, self.window = values, window
        own = values[window.box]
        inside = None if inside is None else inside[window.box]
        self._inside = None if inside is None or inside.all() else inside
        self._ends = low, high = float(own.min()), float(own.max())
        self.origin, self.gain = 0.0, 1.0
        if not max(abs(low), CONVENIENT[0]) <= high - low <= CONVENIENT[1]:
            self.origin, self.gain = low, GREY_LEVELS / (high - low) if high > low else 1.0
            own = (own - self.origin) * self.gain
        self._grey = own.astype(np.float32, copy=False)
        if like is not None and like.window == window and self.has_mask_of(like):
            self._inside, self.scale = like._inside, like.scale
        else:
            self.scale = WorkingScale(own.shape, window.factors, self._inside, window.periodic_axis)
        self.small = self.scale.reduce(self._grey)
        self._compared: tuple[Sketch, bool] | None = None

    def has_mask_of(self, other: View) -> bool:
        """Whether the same pixels count in both."""
        mine, theirs = self._inside, other._inside
        if mine is None or theirs is None or mine is theirs:
            return mine is theirs
        return np.array_equal(mine, theirs)

    def in_units_of(self, other: View) -> Floats:
        """`small`, with the origin and the gain of another view."""
        if (self.origin, self.gain) == (other.origin, other.gain):
            return self.small
        return self.small * (other.gain / self.gain) + (self.origin - other.origin) * other.gain

    def follows(self, earlier: View) -> bool:
        """Whether it goes on from another view, with no cut. Many frames ask that of one pair."""
        compared = self._compared
        if compared is None or compared[0] is not earlier._sketch:
            compared = self._compared = earlier._sketch, are_related(earlier._sketch, self._sketch)
        return compared[1]

    @cached_property
    def _sketch(self) -> Sketch:
        return sketch(self.small, self.scale.inside)

    def restore(self, result: Floats) -> NDArray[Any]:
        """The whole frame with the network's result for `small`, in the range of its values."""
        own = self.scale.restore(self._grey, self.small, result)
        own = own.astype(self._values.dtype, copy=False)
        if (self.origin, self.gain) != (0.0, 1.0):
            own /= self.gain
            own += self.origin
        whole = own if own.shape == self._values.shape else self._values.copy()
        np.clip(own, *self._ends, out=whole[self.window.box])
        return whole
