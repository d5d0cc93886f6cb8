"""Recognises images whose values are names or doses, which smoothing would make wrong."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.io.catalogue.names import content_format
from itk_mld.io.image_file import ImageFile

NAMED = re.compile(r"label|mask|annot|(^|[^a-z])(seg|segmentation|gt|roi)([^a-z]|$)", re.IGNORECASE)
DOSE = re.compile(r"rt[-_]?dose|^dose\.", re.IGNORECASE)  # Not "low_dose", which is a scan.
ROWS = 4096  # At most so many are looked at.
FEW_VALUES, MOST_VALUES = 32, 2048  # Of a usual label map, and of an atlas.
# The share of a typical value's pixels that have the same value beside them. Noise gives far
# under a half, and a scan that was enlarged four times by repeating pixels gives 0.75.
FLAT_IF_FEW, FLAT_IF_MANY = 0.6, 0.9


def stated_content(path: Path) -> str:
    """As `other_content`, from a DICOM header alone, since such files may be hard to decode."""
    with suppress(OSError, ValueError):  # The reader says what is wrong.
        if path.is_file() and content_format(path) == "DICOM":
            from itk_mld.io.formats.dicom.series import content_of, read_image_header

            return content_of(read_image_header(path))
    return ""


def other_content(image: ImageFile) -> str:
    """Either "a dose grid" or "a label map", or nothing for an image of intensities."""
    source = image.source
    if source.content:
        return source.content
    name = source.path.name if source.path else ""
    if ".seg." in name.lower() or any(key.startswith("Segment0_") for key in image.metadata):
        return "a label map"
    if image.modality == "RTDOSE" or (DOSE.search(name) and not image.modality):
        return "a dose grid"
    if source.format == "DICOM" or source.video is not None:
        return ""
    return "a label map" if _is_flat_in_patches(image, bool(NAMED.search(name))) else ""


def _is_flat_in_patches(image: ImageFile, is_named_so: bool) -> bool:
    rows: NDArray[Any] = image.pixels.reshape(-1, image.size[0], image._length("C"))
    if len(rows) > ROWS:  # A small lesion could lie between evenly spaced rows.
        varied = np.flatnonzero((rows.min(axis=1) != rows.max(axis=1)).any(axis=1))
        chosen = varied if len(varied) else np.arange(len(rows))
        rows = rows[chosen[:: -(-len(chosen) // ROWS)]]
    if rows.dtype.kind == "f" and (rows != np.rint(rows)).any():
        return False
    packed = rows.astype(np.float64) @ 257.0 ** np.arange(rows.shape[-1])  # One number a colour.
    values, counts = np.unique(packed, return_counts=True)
    if not 1 < len(values) <= MOST_VALUES:
        return False
    if len(values) == 2 and is_named_so:  # An outline is as thin as noise.
        return True
    repeated = packed[:, 1:][packed[:, 1:] == packed[:, :-1]]
    shares = np.bincount(np.searchsorted(values, repeated), minlength=len(values)) / counts
    is_likely = is_named_so or len(values) <= FEW_VALUES
    return bool(np.median(shares) >= (FLAT_IF_FEW if is_likely else FLAT_IF_MANY))
