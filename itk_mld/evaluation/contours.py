"""Distances between two segmentations: equations 51 to 54 of the Sylvester paper.

Each is a mask. Its contour is the centres of those of its pixels that touch the outside.
Distances are in the units of the masks' spacing, or of `spacing`, in their own axis order.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial

from itk_mld.evaluation.pixels import stored
from itk_mld.images.containers import wrap


def average_distance(mask: Any, reference: Any, spacing: Sequence[float] | None = None) -> float:
    """The mean distance from the contour of `mask` to that of `reference`. Not symmetric."""
    return float(_distances(*_contours(mask, reference, spacing)).mean())


def hausdorff_distance(mask: Any, reference: Any, spacing: Sequence[float] | None = None) -> float:
    """The greatest distance from either contour to the other."""
    first, second = _contours(mask, reference, spacing)
    return float(max(_distances(first, second).max(), _distances(second, first).max()))


def hammoude_distance(mask: Any, reference: Any) -> float:
    """The area inside just one of the contours, over that inside either. It has no unit."""
    first, second = _regions(mask, reference)
    return float(np.count_nonzero(first ^ second) / np.count_nonzero(first | second))


def _regions(mask: Any, reference: Any) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    first = stored(mask, "mask") != 0
    second = stored(reference, "reference", first) != 0
    for name, region in (("mask", first), ("reference", second)):
        if not region.any():
            raise ValueError(f"{name} is empty; give a mask with some pixels that are not 0.")
    return first, second


def _contours(mask: Any, reference: Any, spacing: Sequence[float] | None) -> list[NDArray[Any]]:
    regions, steps = _regions(mask, reference), _steps(mask, reference, spacing)
    return [np.argwhere(region & ~ndimage.binary_erosion(region)) * steps for region in regions]


def _steps(mask: Any, reference: Any, spacing: Sequence[float] | None) -> Any:
    """The spacing of each array axis that is longer than 1."""
    first, second = wrap(mask), wrap(reference)
    if spacing is None:
        stated = [(each, each.spacing) for each in (first, second) if each.spacing is not None]
    elif len(spacing) == first.ndim and min(spacing) > 0:
        stated = [(first, tuple(spacing))]
    else:
        raise ValueError(
            f"spacing={tuple(spacing)} is not valid; give {first.ndim} numbers above 0."
        )
    steps = [np.array(each.reorder(own))[np.array(each.shape) > 1] for each, own in stated]
    if len(steps) == 2 and not np.allclose(steps[0], steps[1], rtol=1e-4, atol=0):
        raise ValueError(
            f"mask has spacing {first.spacing} and reference {second.spacing}; "
            "resample one, or give spacing."
        )
    return steps[0] if steps else 1.0


def _distances(points: NDArray[Any], contour: NDArray[Any]) -> NDArray[Any]:
    return spatial.KDTree(contour).query(points)[0]
