"""What every container has."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")

Allocation = tuple[NDArray[Any], Callable[[], Any]]


class Container(ABC):
    """A user's image, seen as an array.

    Attributes:
        image: The user's object.
        array: Its pixels, never written to. Components, if any, are the last axis.
        has_components: Whether they are.
        spacing: In the image's own axis order, or None if it has none.
        x_first: Whether the image counts its axes from x.
        reversed_axes: Whether `array` has them in the opposite order.
        indexed_from_x: Whether an array beside it, such as a mask, has x first too.
        holds_labels: Whether it says that it is a label map.
        may_be_colour: False if the components are separate images.
        presumed_time_axis: What the shape suggests, in the image's own numbering.
    """

    x_first: ClassVar[bool] = True
    reversed_axes: ClassVar[bool] = True
    indexed_from_x: ClassVar[bool] = False

    image: Any
    array: NDArray[Any]
    has_components: bool = False
    spacing: tuple[float, ...] | None = None
    holds_labels: bool = False
    may_be_colour: bool = True
    presumed_time_axis: int | Literal["none"] | None = None

    @abstractmethod
    def allocate(self, dtype: np.dtype[Any], keep_type: bool) -> Allocation:
        """Begin an image like this one: an array to fill, and a function that ends it.

        `keep_type` is true when the user asked for no pixel type.
        """

    @abstractmethod
    def as_mask(self, mask: NDArray[np.bool_]) -> Any:
        """An array of `shape` as an image of this kind, with this one's geometry."""

    def metadata(self) -> dict[str, str]:
        """The entries of the metadata dictionary."""
        return {}

    def header(self) -> object:
        """What the image holds besides pixels, in a form that can be compared."""
        return None

    @property
    def ndim(self) -> int:
        """The number of axes, components aside."""
        return self.array.ndim - self.has_components

    @property
    def shape(self) -> tuple[int, ...]:
        """The size in array order, components aside."""
        return tuple(self.array.shape[: self.ndim])

    def reorder(self, per_axis: Sequence[Item]) -> tuple[Item, ...]:
        """Turn the image's own axis order into array order, or back."""
        return tuple(per_axis[::-1] if self.reversed_axes else per_axis)

    def array_axis(self, name: str, axis: int) -> int:
        """The array axis that the user's parameter `name` means."""
        check_axis(name, axis, self.ndim)
        return self.reorder(range(self.ndim))[axis]

    def axis_number(self, index: int) -> int:
        """The user's number for an axis that is counted in the image's order, components aside."""
        return index

    def fingerprint(self) -> object:
        """A value that changes when the image is edited in place."""
        checksum = 0
        for part in self.array if self.array.ndim > 2 else [self.array]:
            checksum = zlib.crc32(np.ascontiguousarray(part).view(np.uint8).data, checksum)
        return checksum, self.array.shape, self.array.dtype, self.header()


def check_axis(name: str, axis: int, count: int) -> None:
    """Refuse the user's parameter `name` unless it is one of so many axes."""
    if not -count <= axis < count:
        raise ValueError(
            f"{name}={axis} is not an axis of a {count}D image; "
            f"give a number from 0 to {count - 1}."
        )
