"""Which axes of an image are space and which is time, and the grid that follows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.colour import find_tint
from itk_mld.images.containers import Container, NumpyContainer, wrap

CLEARLY_RGB = 0.4  # The share of tissue from which an array's last axis is taken for colour.


def open_image(
    image: object,
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    other_axes: Sequence[int | None],
) -> Container:
    """Wrap an image. An array's last axis is colour if its content clearly says so."""
    container = wrap(image)
    array = container.array
    if array.dtype.kind == "b":
        raise TypeError("image has pixel type bool; give intensities, not a mask.")
    if not isinstance(container, NumpyContainer):
        if channel_axis is not None:
            raise ValueError(
                f"channel_axis={channel_axis} is for numpy arrays; leave it out, "
                "since this image declares its own components."
            )
        return container
    if channel_axis is not None:
        if array.ndim < 2:
            raise ValueError(f"channel_axis={channel_axis} leaves no other axis; leave it out.")
        return NumpyContainer(container.image, container.array_axis("channel_axis", channel_axis))
    last_is_taken = len(spacing or ()) == array.ndim or {-1, array.ndim - 1} & set(other_axes)
    if array.ndim >= 3 and not last_is_taken:
        tint = find_tint(array)
        if tint is not None and tint.share >= CLEARLY_RGB:
            return NumpyContainer(container.image, -1)
    return container


class Layout:
    """Arranges an image as (time, space..., components), without the axes of length 1.

    A line of pixels gets a second spatial axis of length 1, so solvers see 2D or 3D only.

    Attributes:
        shape: Of one frame.
        spacing: Of one frame's axes.
        periodic_axis: Among one frame's axes.
        frame_count: 1 without a time axis.
    """

    def __init__(
        self,
        container: Container,
        time_axis: int | None,
        periodic_axis: int | None,
        spacing: Sequence[float] | None,
        use_image_spacing: bool,
    ) -> None:
        self.container = container
        full = container.shape
        if time_axis is not None:
            self.time_axis: int | None = container.array_axis("time_axis", time_axis)
        elif container.ndim == 4 and (container.x_first or full[0] > 1):
            self.time_axis = container.reorder(range(4))[-1]
        else:
            self.time_axis = None
        self.frame_count = 1 if self.time_axis is None else full[self.time_axis]
        self.axes = [a for a, n in enumerate(full) if n > 1 and a != self.time_axis]
        if len(self.axes) > 3:
            raise ValueError(
                f"image has {len(self.axes)} spatial axes, of size {container.reorder(full)}; "
                "at most 3 are possible, so name the others with time_axis and channel_axis."
            )
        steps = self._spacing(spacing, use_image_spacing)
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
        channel = getattr(self.container, "channel_axis", None)
        return axis + (channel is not None and channel % self.container.array.ndim <= axis)

    def _spacing(self, given: Sequence[float] | None, use_image_spacing: bool) -> list[float]:
        container = self.container
        spacing = container.spacing if given is None else given
        if given is not None and len(given) != container.ndim:
            if self.time_axis is None or len(given) != container.ndim - 1:
                raise ValueError(
                    f"spacing={tuple(given)} has {len(given)} values; "
                    f"give {container.ndim}, one for each axis of the image."
                )
            in_array_order = list(container.reorder(given))
            in_array_order.insert(self.time_axis, 1.0)
            spacing = container.reorder(in_array_order)
        if spacing is None or not use_image_spacing:
            return [1.0] * len(self.axes)
        steps = [abs(container.reorder(spacing)[axis]) for axis in self.axes]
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
        if len(per_axis) != self.container.ndim:
            raise ValueError(
                f"{name}={tuple(per_axis)} has {len(per_axis)} values; "
                f"give {self.container.ndim}, one for each axis of the image."
            )
        values = [self.container.reorder(per_axis)[axis] for axis in self.axes]
        return tuple(values) + (1.0,) * (len(self.shape) - len(values))

    def arrange_mask(self, mask_image: object) -> NDArray[Any]:
        """A view of a mask as (time, space...). One frame's mask serves every frame."""
        container, mask = self.container, wrap(mask_image, "mask_image")
        array = mask.array.any(axis=-1) if mask.has_components else mask.array
        # An array beside a nibabel image is indexed as that image's data is: x first.
        nibabel = any(type(c).__name__ == "NibabelContainer" for c in (container, mask))
        if nibabel and container.x_first != mask.x_first:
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
