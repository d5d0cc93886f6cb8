"""Recognises images whose values are names, doses or phases, which smoothing would make wrong."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from itk_mld.io.catalogue.names import content_format
from itk_mld.io.image_file import ImageFile

NAMED = re.compile(r"label|mask|annot|(^|[^a-z])(seg|segmentation|gt|roi)([^a-z]|$)", re.IGNORECASE)
FOLDER = re.compile(r"(label|mask|annotation|seg|segmentation|gt|ground.?truth)s?", re.IGNORECASE)
DOSE = re.compile(r"rt[-_]?dose|^dose\.", re.IGNORECASE)  # Not "low_dose", which is a scan.
ROWS = 4096  # At most so many are looked at.
FEW_VALUES, MOST_VALUES = 32, 2048  # Of a usual label map, and of an atlas.
# The share of a typical value's pixels that have the same value beside them. Noise gives far
# under a half, and a scan that was enlarged four times by repeating pixels gives 0.75.
FLAT_IF_FEW, FLAT_IF_MANY = 0.6, 0.9
BLOCK = 8  # Pixels along a side. JPEG rings only in the blocks that an edge crosses.
FLAT, STEP = 2, 24  # Grey levels: the greatest range of a flat block, and the least of an edge's.
FAINT_STEP = 0.4  # Of the whole range. Under a telling name, so low an edge counts too.
BETWEEN = 0.2  # The most of an edge's block in the middle third of its range. Noise has 0.4.
RINGING = 0.25  # Of an edge's height, how far it disturbs the blocks beside it.
# The share of the blocks that are not flat which may be something else than an edge.
TEXTURED_IF_NAMED, TEXTURED = 0.35, 0.05
LUMA = (0.299, 0.587, 0.114)
PLANES = 8  # At most so many are looked at for steps.


def stated_content(path: Path) -> str:
    """As `other_content`, from a DICOM header alone, since such files may be hard to decode."""
    with suppress(OSError, ValueError):  # The reader says what is wrong.
        if path.is_file() and content_format(path) == "DICOM":
            from itk_mld.io.formats.dicom.series import content_of, read_image_header

            return content_of(read_image_header(path))
    return ""


def other_content(image: ImageFile) -> str:
    """What an image is, such as "a label map", or nothing for one of intensities."""
    source = image.source
    if source.content:
        return source.content
    name = source.path.name if source.path else ""
    if ".seg." in name.lower() or any(key.startswith("Segment0_") for key in image.metadata):
        return "a label map"
    if image.modality == "RTDOSE" or (DOSE.search(name) and not image.modality):
        return "a dose grid"
    is_named_so = bool(NAMED.search(name))
    if source.format == "DICOM" or (source.video is not None and not is_named_so):
        return ""
    is_mask = source.video is None and _is_flat_in_patches(image, is_named_so)
    is_named_so = is_named_so or bool(source.path and FOLDER.fullmatch(source.path.parent.name))
    # A mask that was once a JPEG file still rings as a PNG file, but then only its name tells.
    may_ring = image.pixels.dtype == np.uint8 and (source.lossy or is_named_so)
    return "a label map" if is_mask or (may_ring and _has_only_steps(image, is_named_so)) else ""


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


def _has_only_steps(image: ImageFile, is_named_so: bool) -> bool:
    """Whether the image is flat but for sharp edges, around which lossy compression rings."""
    columns, rows = (length // BLOCK for length in image.size[:2])
    planes = image.pixels.reshape(-1, *image.size[1::-1], image._length("C"))
    planes = planes[:: -(-len(planes) // PLANES), : rows * BLOCK, : columns * BLOCK]
    if not planes.size:
        return False
    values = np.moveaxis(planes[..., :3], -1, 0).astype(np.float32)
    blocks = values.reshape(len(values), -1, rows, BLOCK, columns, BLOCK).swapaxes(-3, -2)
    if len(blocks) < 3:
        return _are_steps(blocks[:1], is_named_so)
    # An edge between colours may not show in luma, and chroma rings more widely.
    luma = np.tensordot(LUMA, blocks, 1)[None]
    return _are_steps(np.concatenate([luma, blocks]), is_named_so) or (
        is_named_so and _are_steps(luma, is_named_so)
    )


def _are_steps(blocks: NDArray[Any], is_named_so: bool) -> bool:
    """The axes are components with luma first, planes, two of blocks, and two of their pixels."""
    low, high = blocks.min(axis=(-2, -1)), blocks.max(axis=(-2, -1))
    height, middle = high - low, (high + low) / 2
    between = abs(blocks - middle[..., None, None]) < height[..., None, None] / 6
    step = min(STEP, FAINT_STEP * np.ptp(middle[0])) if is_named_so else STEP
    is_step = ((height >= max(step, FLAT)) & (between.mean(axis=(-2, -1)) <= BETWEEN)).any(axis=0)
    height, middle = height.max(axis=0), middle[0]
    beside = ndimage.maximum_filter(height * is_step, (1, 3, 3))
    # Strong compression makes a gentle slope a staircase of flat blocks.
    spread = ndimage.morphological_gradient(middle, (1, 3, 3))
    varies = (height > FLAT) | ((spread > FLAT) & (spread < step) & (beside == 0))
    textured = np.count_nonzero(varies & ~is_step & (height >= RINGING * beside))
    steps = np.count_nonzero(is_step)
    share = TEXTURED_IF_NAMED if is_named_so else TEXTURED
    return bool(steps > 0 and textured <= share * (steps + textured))
