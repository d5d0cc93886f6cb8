"""Turns a file's axes and axis vectors into those of an `ImageFile`, and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from itk_mld.io.image_file import ImageFile, Source

ORDER = "TZYXC"
MILLIMETRES = {
    name: factor
    for factor, names in {
        1e3: "m meter meters metre metres",
        25.4: "inch inches in",
        10.0: "cm centimeter centimeters centimetre centimetres",
        1.0: "mm millimeter millimeters millimetre millimetres",
        1e-3: "um \xb5m \u03bcm \\u00b5m \udcb5m micron microns micrometer micrometers micrometre",
        1e-6: "nm nanometer nanometers nanometre",
        1e-7: "\xe5 angstrom",
        1e-9: "pm",
    }.items()
    for name in names.split()
}
SECONDS = {
    name: factor
    for factor, names in {
        3600.0: "h hr hour hours",
        60.0: "min minute minutes",
        1.0: "s sec second seconds",
        1e-3: "ms msec millisecond milliseconds",
        1e-6: "us \xb5s \u03bcs usec",
    }.items()
    for name in names.split()
}
PARALLEL = 1e-6  # The volume spanned by three unit axes, below which they count as parallel.


def rearrange(array: NDArray[Any], have: str, want: str) -> NDArray[Any]:
    """A view with other axes. Those that come or go have length 1."""
    kept = [axis for axis in want if axis in have]
    array = array[tuple(slice(None) if axis in want else 0 for axis in have)]
    array = array.transpose([[a for a in have if a in want].index(axis) for axis in kept])
    return array[tuple(slice(None) if axis in have else None for axis in want)]


def in_order(array: NDArray[Any], letters: str) -> tuple[NDArray[Any], str]:
    """The pixels and axes of an `ImageFile`, from an array as its file stores it."""
    axes = "".join(axis for axis in ORDER if axis in letters + "YX")
    array = rearrange(array, letters, axes)
    dtype = np.dtype(np.float32 if array.dtype.str[1:] == "f2" else array.dtype)
    return np.ascontiguousarray(array, dtype.newbyteorder("=")), axes


def stored(image: ImageFile, letters: str) -> NDArray[Any]:
    """A view of the pixels in the order that a file wants."""
    return rearrange(image.pixels, image.axes, letters)


def placement(vectors: ArrayLike, origin: ArrayLike, source: Source) -> dict[str, Any]:
    """Spacing, direction and origin, from the step along each spatial axis as a row, in LPS."""
    given = np.atleast_2d(np.asarray(vectors, np.float64))[:, :3]
    steps, point = np.zeros((len(given), 3)), np.zeros(3)
    steps[:, : given.shape[1]] = given
    start = np.asarray(origin, np.float64)[:3]
    point[: len(start)] = np.where(np.isfinite(start), start, 0.0)
    unknown = np.asarray(~np.isfinite(steps).all(axis=1) | ~steps.any(axis=1))
    if 0 < unknown.sum() < len(steps):
        names = " and ".join(name for name, lacks in zip("xyz", unknown, strict=False) if lacks)
        source.notes["spacing"] = f"states no spacing along {names}, so that counts as 1"
        steps[unknown] = np.eye(3)[: len(steps)][unknown]
        if len(steps) == 3 and unknown.sum() == 1:  # At right angles to the other two.
            normal = np.cross(*np.roll(steps, -int(unknown.argmax()), axis=0)[1:])
            steps[unknown] = normal / (np.linalg.norm(normal) or 1.0)
    if len(steps) == 1:
        steps = np.array([steps[0], np.eye(3)[np.argmin(abs(steps[0]))]])
    spacing = np.linalg.norm(steps, axis=1)
    if np.isfinite([*spacing, *point]).all() and spacing.all():
        units = list(steps / spacing[:, None])
        direction = np.transpose([*units, np.cross(units[0], units[1])][:3])
        if abs(np.linalg.det(direction)) > PARALLEL:
            place = {"direction": direction + 0.0, "origin": tuple((point + 0.0).tolist())}
            return {"spacing": tuple(spacing), **place}
    source.notes["spacing"] = (
        "has axes that are zero, parallel or not numbers; pixels count as square"
    )
    return {"calibrated": False}


def numbers(values: Sequence[float] | NDArray[Any], between: str = " ") -> str:
    """Numbers as text that reads back exactly."""
    return between.join(repr(float(value) + 0.0).removesuffix(".0") for value in values)
