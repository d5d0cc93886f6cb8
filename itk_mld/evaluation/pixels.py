"""Opens the images that a metric is given, of whatever kind, as arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.containers import container_class, wrap


def stored(image: Any, name: str, like: NDArray[Any] | None = None) -> NDArray[Any]:
    """The pixels of a scalar image in their own type, without the axes of length 1."""
    container_class(image, name)
    container = wrap(image)
    if container.has_components:
        raise ValueError(f"{name} has components, such as RGB; give one of them.")
    array = np.squeeze(container.array)
    if like is not None and array.shape != like.shape:
        raise ValueError(f"{name} has shape {array.shape}; give one of shape {like.shape}.")
    return array


def floats(image: Any, name: str = "image", like: NDArray[Any] | None = None) -> NDArray[Any]:
    """All pixels, as float64."""
    return _finite(stored(image, name, like), name)


def pair(image: Any, reference: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """All pixels of two images of one shape."""
    first = floats(image)
    return first, floats(reference, "reference", first)


def inside(image: Any, region: Any, name: str = "region") -> NDArray[Any]:
    """The pixels where `region` is not 0, in a row. None is the whole image."""
    array = stored(image, "image")
    if region is not None:
        array = array[stored(region, name, array) != 0]
    if array.size == 0:
        raise ValueError(f"{name} is empty; give a mask with some pixels that are not 0.")
    return _finite(array, "image").ravel()


def grey_range(image: Any, name: str, given: tuple[float, float] | None) -> tuple[float, float]:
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


def _finite(array: NDArray[Any], name: str) -> NDArray[Any]:
    if array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{name} is empty or has NaN or infinite pixels; give finite ones.")
    return np.asarray(array, np.float64)
