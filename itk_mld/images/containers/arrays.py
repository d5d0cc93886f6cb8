"""numpy arrays, and the arrays that files are read into."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.containers.base import Allocation, Container, check_axis


class ArrayContainer(Container):
    """Pixels in a plain grid of numbers, in which any one axis may hold the components.

    Attributes:
        pixels: The grid, indexed as the user indexes it.
        channel_axis: Of `pixels`, from 0.
    """

    x_first = reversed_axes = False

    def __init__(self, image: Any, pixels: NDArray[Any], channel_axis: int | None = None) -> None:
        self.image, self.pixels = image, pixels
        self._set_channel_axis(channel_axis)

    def _set_channel_axis(self, axis: int | None) -> None:
        self.channel_axis = None if axis is None else axis % self.pixels.ndim
        self.has_components = axis is not None
        self.array = self._in_array_order(self.pixels)

    def with_channel_axis(self, axis: int | None) -> ArrayContainer:
        """The same image, with its components along this axis of `pixels`."""
        count = self.pixels.ndim
        if axis is not None and count < 2:
            raise ValueError(f"channel_axis={axis} leaves no other axis; leave it out.")
        if axis is not None:
            check_axis("channel_axis", axis, count)
        other = copy.copy(self)
        other._set_channel_axis(axis)
        return other

    def _in_array_order(self, pixels: NDArray[Any]) -> NDArray[Any]:
        axes = self.reorder([axis for axis in range(pixels.ndim) if axis != self.channel_axis])
        return pixels.transpose(axes if self.channel_axis is None else (*axes, self.channel_axis))

    def array_axis(self, name: str, axis: int) -> int:
        """Axis numbers count the channel axis too, as the user's indices do."""
        if self.channel_axis is not None:
            check_axis(name, axis, self.pixels.ndim)
            axis %= self.pixels.ndim
            if axis == self.channel_axis:
                raise ValueError(f"{name}={axis} is the channel axis; give another axis.")
            axis -= axis > self.channel_axis
        return super().array_axis(name, axis)

    def axis_number(self, index: int) -> int:
        """Axis numbers count the channel axis too."""
        return index + (self.channel_axis is not None and self.channel_axis <= index)


class NumpyContainer(ArrayContainer):
    """An array. A masked array keeps its mask, and masked pixels are outside."""

    def __init__(self, image: NDArray[Any], channel_axis: int | None = None) -> None:
        super().__init__(image, np.asarray(image), channel_axis)

    def masked(self) -> NDArray[np.bool_] | None:
        """The pixels that a masked array hides."""
        if not np.ma.is_masked(self.image):
            return None
        hidden = self._in_array_order(np.ma.getmaskarray(self.image))
        return np.asarray(hidden.any(-1)) if self.has_components else hidden

    def allocate(self, dtype: np.dtype[Any], keep_type: bool) -> Allocation:
        """Begin an array in the input's memory order."""
        result = np.empty_like(self.pixels, dtype)
        array = self._in_array_order(result)
        if isinstance(self.image, np.ma.MaskedArray):
            result = np.ma.MaskedArray(result, np.ma.getmask(self.image).copy())
        return array, lambda: result

    def as_mask(self, mask: NDArray[np.bool_]) -> Any:
        """Booleans, without the channel axis."""
        return mask


@dataclass(frozen=True, eq=False)
class GridImage:
    """A file's pixels as a filter gets them: like a SimpleITK image, without loading SimpleITK.

    Attributes:
        array: Slowest axis first, and components last.
        spacing: From x.
    """

    array: NDArray[Any]
    spacing: tuple[float, ...]
    has_components: bool
    metadata: Mapping[str, str]


class GridContainer(Container):
    """A `GridImage`."""

    def __init__(self, image: GridImage) -> None:
        self.image, self.array = image, image.array
        self.spacing, self.has_components = image.spacing, image.has_components

    def metadata(self) -> dict[str, str]:
        """The keys that it was given."""
        return dict(self.image.metadata)

    def allocate(self, dtype: np.dtype[Any], keep_type: bool) -> Allocation:
        """Begin an image on the same grid."""
        array = np.empty(self.array.shape, dtype)
        return array, lambda: replace(self.image, array=array)

    def as_mask(self, mask: NDArray[np.bool_]) -> Any:
        """Bytes, on the same grid."""
        return GridImage(mask.view(np.uint8), self.image.spacing, False, {})
