"""Opens the images that a metric is given, of whatever kind, as arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.containers import Container, wrap

Image = object  # A SimpleITK image, an itk image, a nibabel image or a numpy array.
Array = NDArray[np.float64]
Stored = NDArray[Any]  # Of the image's own pixel type.


def open_scalar(image: Image, name: str) -> Container:
    """The image that was given as the argument `name`. It must have one value a pixel."""
    container = wrap(image, name)
    if container.has_components and container.array.shape[-1] > 1:
        raise ValueError(f"{name} has components, such as RGB; give one of them.")
    return container


def stored(image: Image, name: str) -> Stored:
    """The pixels in their own type, without the axes of length 1."""
    return np.squeeze(open_scalar(image, name).array)


def axes_are_opposite(first: Container, second: Container) -> bool:
    """Whether the two containers' arrays list the same axes in opposite orders.

    An array beside a nibabel image is indexed as that image's `get_fdata()` is, x first,
    unless only its transpose has the right shape.
    """
    from_x = first.indexed_from_x or second.indexed_from_x
    fits = np.squeeze(second.array).T.shape == np.squeeze(first.array).shape
    return from_x and first.x_first != second.x_first and fits


def stored_pair(image: Image, other: Image, names: tuple[str, str]) -> tuple[Stored, Stored]:
    """Two images on one grid, both with their axes in the order of the first one's array."""
    first, second = open_scalar(image, names[0]), open_scalar(other, names[1])
    array, beside = np.squeeze(first.array), np.squeeze(second.array)
    if axes_are_opposite(first, second):
        beside = beside.T
    if beside.shape != array.shape:
        raise ValueError(
            f"{names[1]} has shape {second.reorder(second.shape)} but {names[0]} has "
            f"{first.reorder(first.shape)}; give two images on one grid."
        )
    return array, beside


def floats(image: Image) -> Array:
    """All pixels, as float64."""
    return _finite(stored(image, "image"), "image")


def pair(image: Image, reference: Image) -> tuple[Array, Array]:
    """All pixels of two images on one grid, as float64."""
    first, second = stored_pair(image, reference, ("image", "reference"))
    return _finite(first, "image"), _finite(second, "reference")


def inside(image: Image, region: Image | None, name: str = "region") -> Array:
    """The pixels where `region` is not 0, in a row. None is the whole image."""
    if region is None:
        return floats(image).ravel()
    array, mask = stored_pair(image, region, ("image", name))
    if not mask.any():
        raise ValueError(f"{name} is empty; give a mask with some pixels that are not 0.")
    return _finite(array[mask != 0], "image")


def grey_range(image: Image, name: str, given: tuple[float, float] | None) -> tuple[float, float]:
    """Black and white: as given; or 0 and 255 for 8 bits; or the least and greatest value."""
    if given is not None:
        if np.shape(given) != (2,) or not given[0] < given[1]:
            raise ValueError(
                f"value_range={given!r} is not valid; give two numbers, the lower first."
            )
        return float(given[0]), float(given[1])
    array = stored(image, name)
    if array.dtype == np.uint8:
        return 0.0, 255.0
    low, high = float(np.nanmin(array)), float(np.nanmax(array))
    return low, high if high > low else low + 1.0


def quotient(top: float, bottom: float) -> float:
    """top / bottom, which is infinite or NaN, without a warning, if `bottom` is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.float64(top) / bottom)


def _finite(array: Stored, name: str) -> Array:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has NaN or infinite pixels; give finite ones.")
    return np.asarray(array, np.float64)
