"""The scan area of a frame, a cine or a volume: one area for all frames."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.scan.picture import LEAST_SIDE, blank_value, search, to_levels
from itk_mld.solvers.core.arrays import Mask, bounding_box

PIXELS_BETWEEN_CHECKS = 1 << 24  # About 20 ms of work.
NEARLY_BLACK = 0.01  # Of the range.
PROBE_SIDE = 48  # Voxels along each axis, of the sample that shows which way a volume is stacked.


class HeaderRegion(np.ndarray):  # type: ignore[type-arg]
    """A `mask_image` that a header gave: `tissue.view(HeaderRegion)`.

    A header's box still holds black and text around the sector, so the scan is looked for
    inside it. Any other mask is the user's word on where the scan is.
    """


class Extremes(NamedTuple):
    """The least and the greatest value of each pixel over some frames."""

    low: NDArray[Any]
    high: NDArray[Any]

    @classmethod
    def over(cls, frames: NDArray[Any], check: Callable[[], None] = lambda: None) -> Extremes:
        """Those along the first axis. `check` is called now and then, and may raise."""
        if len(frames) == 1:
            only = frames[0]
            return cls(only, only)
        low, high = np.array(frames[0], order="C"), np.array(frames[0], order="C")
        between_checks = max(PIXELS_BETWEEN_CHECKS // low.size, 1)
        for index in range(1, len(frames)):
            if index % between_checks == 0:
                check()
            cls(low, high).include(frames[index])
        return cls(low, high)

    def include(self, frame: NDArray[Any]) -> None:
        """Widen them, in place, to hold another frame."""
        frame = np.ascontiguousarray(frame)
        np.fmin(self.low, frame, out=self.low)
        np.fmax(self.high, frame, out=self.high)


def find_area(
    frames: NDArray[Any],
    known: Mask | None = None,
    check: Callable[[], None] = lambda: None,
    smooth: bool = True,
) -> Mask | None:
    """Where the scan is.

    Parameters
    ----------
    frames : numpy.ndarray
        Grey values, with time in front of two or three spatial axes.
    known : numpy.ndarray of bool, optional
        Of one frame's shape. The other pixels are not looked at.
    check : callable
        Is called now and then, and may raise to abort.
    smooth : bool
        False gives the area that release 0.2.0 found.

    Returns
    -------
    numpy.ndarray of bool or None
        True in the scan, for one frame. None if all that is known is scan.
    """
    if known is not None and not known.any():
        return None
    if len(frames) > 1:  # This spares most cines without a surround a pass over every frame.
        box = () if known is None else bounding_box(known)
        some = {len(frames) // 4, len(frames) // 2, 3 * len(frames) // 4}
        if all(blank_of(frames[index][box]) is None for index in some):
            return None
    return area_within(Extremes.over(frames, check), known, check, smooth)


def area_within(
    extremes: Extremes,
    known: Mask | None = None,
    check: Callable[[], None] = lambda: None,
    smooth: bool = True,
) -> Mask | None:
    """As `find_area`, for frames of which only the extremes are at hand."""
    if known is not None and not known.any():
        return None
    shape = extremes.high.shape
    box = () if known is None else bounding_box(known)
    high = extremes.high[box]
    low = high if extremes.low is extremes.high else extremes.low[box]
    if (blank := blank_of(high)) is None:
        return None
    within = None if known is None or known[box].all() else known[box]
    if high.ndim == 2:
        found = _area_of_picture(Extremes(low, high), blank, within, smooth)
    else:
        found = _area_of_volume(Extremes(low, high), blank, within, check, smooth)
    if found is None or found.shape == shape:
        return found
    area = np.zeros(shape, bool)
    area[box] = found
    return area


def blank_of(frame: NDArray[Any]) -> Any:
    """The value of the blank, or None. That of a volume is taken from its three middle planes."""
    planes = [frame]
    if frame.ndim == 3:
        planes = [np.moveaxis(frame, axis, 0)[frame.shape[axis] // 2] for axis in range(3)]
    found = [blank_value(plane) for plane in planes if min(plane.shape) >= LEAST_SIDE]
    values = sorted(value for value in found if value is not None)
    return max(values, key=values.count, default=None)


def _area_of_picture(
    extremes: Extremes, blank: Any, known: Mask | None, smooth: bool
) -> Mask | None:
    low, high = extremes
    # A white blank shows tissue in the least values, and any other in the greatest.
    picture = high if low is high or (high > blank).any() else low
    if smooth and _is_nearly_black(blank, picture if known is None else picture[known]):
        picture = np.maximum(picture, np.full_like(picture, blank))
    return search(to_levels(picture, blank, known), None if low is high else low != high, smooth)


def _is_nearly_black(blank: Any, values: NDArray[Any]) -> bool:
    """Some screens have two blacks. What is darker than such a blank is no tissue."""
    below = float(blank) - float(values.min())
    return below > 0 and below < NEARLY_BLACK * (float(values.max()) - float(blank))


def _area_of_volume(
    extremes: Extremes, blank: Any, known: Mask | None, check: Callable[[], None], smooth: bool
) -> Mask | None:
    """A volume is a stack of screens, or else a solid with a cut surface, or else all scan."""
    low, high = extremes
    lit = (high != blank) & (high == high)
    if low is not high:
        lit |= low > blank
    if known is not None:
        lit &= known
    for axis in axes_by_sameness(lit):
        stack = np.moveaxis(np.where(lit, high, blank) if known is not None else high, axis, 0)
        if min(stack.shape[1:]) < LEAST_SIDE:
            continue
        check()
        view = Extremes(np.fmin.reduce(stack), np.fmax.reduce(stack))
        if (area := _area_of_picture(view, blank, None, smooth)) is None:
            continue
        left_out = lit.any(axis=axis) & ~area
        in_every_slice = np.count_nonzero(left_out & lit.all(axis=axis))
        if 2 * in_every_slice > np.count_nonzero(left_out):  # These are graphics, not anatomy.
            return np.broadcast_to(np.expand_dims(area, axis), lit.shape)
        return _enclosed(lit, check) & np.expand_dims(area | left_out, axis)
    return None


def axes_by_sameness(lit: Mask) -> list[int]:
    """The axes, beginning with the one along which the outline changes least."""
    sample = lit[tuple(slice(None, None, -(-length // PROBE_SIDE)) for length in lit.shape)]
    changes = [np.count_nonzero(sample.any(axis) != sample.all(axis)) for axis in range(3)]
    return sorted(range(3), key=lambda axis: changes[axis] * sample.shape[axis])


def _enclosed(lit: Mask, check: Callable[[], None]) -> Mask:
    """The voxels that lie between two lit ones along some axis."""
    enclosed = np.zeros(lit.shape, bool)
    for axis, length in enumerate(lit.shape):
        check()
        first = lit.argmax(axis, keepdims=True).astype(np.int32)
        after = length - np.flip(lit, axis).argmax(axis, keepdims=True).astype(np.int32)
        after *= lit.any(axis, keepdims=True)
        place = np.arange(length, dtype=np.int32).reshape(-1, *[1] * (2 - axis))
        enclosed |= (place >= first) & (place < after)
    return enclosed
