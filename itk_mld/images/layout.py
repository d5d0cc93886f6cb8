"""Which axes of an image are space and which is time, and the grid that follows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Final, Literal

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.array_axes import GivenAxes, guess_axes
from itk_mld.images.containers import ArrayContainer, Container, SequenceContainer, wrap
from itk_mld.images.metadata import Acquisition, components_are_frames, describe
from itk_mld.images.warning import warn

NO_TIME_AXIS: Final = "none"
TimeAxis = int | Literal["none"] | None


def open_image(
    image: object,
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    other_axes: tuple[TimeAxis, TimeAxis],
) -> Container:
    """Wrap an image. What the axes of an array or a tensor are may have to be guessed.

    `other_axes` are the time axis and the periodic axis, as the user gave them.
    """
    container = wrap(image)
    array = container.array
    if array.dtype.kind == "b":
        raise TypeError("image has pixel type bool; give intensities, not a mask.")
    if container.holds_labels:
        raise TypeError("image is a label map; give an image of intensities.")
    if isinstance(container, ArrayContainer):
        return guess_axes(container, channel_axis, GivenAxes.of(container, spacing, *other_axes))
    if channel_axis is not None:
        raise ValueError(
            f"channel_axis={channel_axis} is for numpy arrays and tensors; leave it out, "
            "since this image declares its own components."
        )
    may_be_frames = container.has_components and other_axes[0] in (None, container.ndim)
    if may_be_frames and components_are_frames(container.metadata(), array.shape[-1]):
        return SequenceContainer(container) if container.ndim < 4 else container
    return container


def _unset_time_axis(container: Container, stated: Acquisition) -> int | Literal["none"]:
    """The time axis where the user gave none, in the image's own order."""
    if isinstance(container, SequenceContainer):
        return container.ndim - 1
    if stated.time_axis is not None:
        if stated.note:
            warn(f"The image {stated.note}.")
        return container.axis_number(stated.time_axis)
    if container.presumed_time_axis is not None:
        return container.presumed_time_axis
    if container.ndim == 4 and (container.x_first or container.shape[0] > 1):
        return container.axis_number(3)
    return NO_TIME_AXIS


def _own_spacing(container: Container, stated: Acquisition) -> Sequence[float] | None:
    """The image's spacing, or the metadata's where a reader has left it at 1."""
    spacing = container.spacing
    if spacing is None or not stated.spacing:
        return spacing
    if spacing[:2] != (1.0, 1.0) and not np.allclose(spacing[:2], stated.spacing[:2]):
        return spacing  # The user has set another.
    count = len(stated.spacing) if spacing[2:3] == (1.0,) else 2
    return (*stated.spacing[:count], *spacing[count:])


class Layout:
    """Arranges an image as (time, space..., components), without the axes of length 1.

    A line of pixels gets a second spatial axis of length 1, so solvers see 2D or 3D only.

    Attributes:
        shape: Of one frame.
        spacing: Of one frame's axes.
        periodic_axis: Among one frame's axes.
        frame_count: 1 without a time axis.
        time_axis: In array order, or None.
        modality: DICOM's code, such as "US": as given, or else as the metadata has it.
        chosen: The time axis as a parameter, if the user gave none and the image has one.
    """

    def __init__(
        self,
        container: Container,
        time_axis: TimeAxis,
        periodic_axis: int | None,
        spacing: Sequence[float] | None,
        use_image_spacing: bool,
        modality: str | None = None,
    ) -> None:
        self.container = container
        full = container.shape
        stated = describe(container.metadata(), container.reorder(full))
        self.modality = modality or stated.modality
        self.chosen: dict[str, int] = {}
        if time_axis is None:
            time_axis = _unset_time_axis(container, stated)
            if time_axis != NO_TIME_AXIS:
                self.chosen["time_axis"] = int(time_axis)
        self.time_axis: int | None = None
        if time_axis != NO_TIME_AXIS:
            self.time_axis = container.array_axis("time_axis", time_axis)
        self.frame_count = 1 if self.time_axis is None else full[self.time_axis]
        self.axes = [a for a, n in enumerate(full) if n > 1 and a != self.time_axis]
        if len(self.axes) > 3:
            raise ValueError(
                f"image has {len(self.axes)} spatial axes, of size {container.reorder(full)}; "
                "at most 3 are possible, so name the others with time_axis and channel_axis."
            )
        steps = self._spacing(spacing, use_image_spacing, stated)
        padding = max(2 - len(self.axes), 0)
        self.shape = tuple(full[axis] for axis in self.axes) + (1,) * padding
        self.spacing = tuple(steps) + (max(steps, default=1.0),) * padding
        self.periodic_axis = None
        if periodic_axis is not None:
            self.periodic_axis = self.frame_axis("periodic_axis", periodic_axis)

    def frame_axis(self, name: str, image_axis: int) -> int | None:
        """The axis of a frame that the user's parameter `name` means; None for length 1."""
        axis = self.container.array_axis(name, image_axis)
        if axis == self.time_axis:
            raise ValueError(f"{name}={image_axis} is the time axis; give a spatial axis.")
        return self.axes.index(axis) if axis in self.axes else None

    def image_axis(self, frame_axis: int) -> int:
        """The inverse of `frame_axis`."""
        axis = self.container.reorder(range(self.container.ndim))[self.axes[frame_axis]]
        return self.container.axis_number(axis)

    def _spacing(
        self, given: Sequence[float] | None, use_image_spacing: bool, stated: Acquisition
    ) -> list[float]:
        spacing = _own_spacing(self.container, stated) if given is None else given
        square = [1.0] * len(self.axes)
        if spacing is None:
            return square
        steps = [abs(step) for step in self.to_frame_order("spacing", spacing)[: len(self.axes)]]
        if not use_image_spacing:
            if given is not None and len(set(steps)) > 1:
                warn(
                    f"spacing={tuple(given)} has no effect, because use_image_spacing is off and "
                    "pixels count as square; leave out one of the two."
                )
            return square
        if not all(0 < step < math.inf for step in steps):
            raise ValueError(
                f"The image's spacing {tuple(spacing)} is not positive; "
                "give spacing, or turn use_image_spacing off."
            )
        return steps

    def arrange(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view, as (time, space..., components), of an array of the image's shape."""
        ndim = self.container.ndim
        if array.ndim == ndim:
            array = array[..., None]
        front = ([] if self.time_axis is None else [self.time_axis]) + self.axes
        rest = [axis for axis in range(ndim) if axis not in front]
        array = array.transpose(*front, *rest, ndim)
        return array.reshape(self.frame_count, *self.shape, array.shape[-1])

    def to_image_order(self, per_frame_axis: Sequence[float], other: float) -> tuple[float, ...]:
        """Values for a frame's axes, listed for all the image's axes in its own order."""
        values = dict(zip(self.axes, per_frame_axis, strict=False))
        return self.container.reorder([values.get(a, other) for a in range(self.container.ndim)])

    def to_frame_order(self, name: str, per_axis: Sequence[float]) -> tuple[float, ...]:
        """The inverse of `to_image_order`, for the user's parameter `name`."""
        ndim, values = self.container.ndim, list(self.container.reorder(per_axis))
        if self.time_axis is not None and len(values) == ndim - 1:
            values.insert(self.time_axis, 1.0)
        if len(values) == len(self.axes) > 1:  # The axes of length 1 were left out.
            return tuple(values)
        if len(values) != ndim:
            raise ValueError(
                f"{name}={tuple(per_axis)} has {len(per_axis)} values; "
                f"give {ndim}, one for each axis of the image."
            )
        return tuple(values[axis] for axis in self.axes) + (1.0,) * max(2 - len(self.axes), 0)

    def arrange_mask(self, mask_image: object) -> NDArray[Any]:
        """A view of a mask as (time, space...). One frame's mask serves every frame."""
        container, mask = self.container, wrap(mask_image, "mask_image")
        array = mask.array.any(axis=-1) if mask.has_components else mask.array
        # An array beside a nibabel image or a MetaTensor is indexed as that one's data is.
        if (container.indexed_from_x or mask.indexed_from_x) and container.x_first != mask.x_first:
            array = array.T
        full = container.shape
        one_frame = tuple(1 if axis == self.time_axis else n for axis, n in enumerate(full))
        for shape in (full, one_frame):
            if [n for n in array.shape if n > 1] == [n for n in shape if n > 1]:
                return self.arrange(np.broadcast_to(array.reshape(shape), full))[..., 0]
        raise ValueError(
            f"mask_image has size {mask.reorder(mask.shape)} but the image has "
            f"{container.reorder(full)}; give a mask on the image's grid."
        )
