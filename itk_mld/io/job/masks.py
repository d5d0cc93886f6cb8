"""Masks that are given as files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from itk_mld.images.containers import GridImage
from itk_mld.io.files import PathLike, as_path, read_quietly
from itk_mld.io.image_file import ImageFile
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.parameters import Kind

SAME_PLACE = 0.25  # Pixels, by which a mask's corners may differ from the image's.


def given_as_files(
    kind: type[DenoisingImageFilter], parameters: Mapping[str, Any]
) -> dict[str, PathLike | ImageFile]:
    """The parameters that take an image and have a file, which a filter cannot read."""
    declared = kind.declarations().parameters
    return {
        name: value
        for name, value in parameters.items()
        if isinstance(value, str | os.PathLike | ImageFile)
        and name in declared
        and declared[name].kind is Kind.IMAGE
    }


def opened(name: str, value: PathLike | ImageFile) -> ImageFile:
    """The file that the parameter `name` has."""
    return value if isinstance(value, ImageFile) else read_quietly(as_path(value, name))


def lies_elsewhere(mask: ImageFile, image: ImageFile) -> bool:
    """Whether both say where they lie, and their corners do not meet."""
    if not (image._is_placed() and mask._is_placed()):
        return False
    count = min(len(image.spacing), len(mask.spacing))
    corners = np.zeros((4, count + 1))
    corners[:count, :count], corners[3] = np.diag(image.size[:count]), 1
    apart = abs((image._affine() - mask._affine()) @ corners).max()
    return bool(apart > SAME_PLACE * min(image.spacing))


def for_the_filter(mask: ImageFile) -> GridImage:
    """One value for each pixel. In a colour mask, any colour but black is inside."""
    if "C" in mask.axes:
        count = mask._length("C")
        colours = mask.pixels[..., : count - (count in (2, 4))]  # Without alpha.
        mask = ImageFile(np.asarray(colours.any(axis=-1), np.uint8), mask.axes[:-1])
    return mask._grid()
