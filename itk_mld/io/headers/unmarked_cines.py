"""Recognises a cine that was saved as a volume, as in the echo data set CAMUS.

Nothing in such a header says time. Two signs together make it a cine for the filters, and one
brings a warning. The image keeps its axes, so that every output has the geometry of its source.
"""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from itk_mld.images.dicom_tags import APART, IF_SLICES
from itk_mld.images.modalities import ULTRASOUND
from itk_mld.io.image_file import ImageFile

NAMED = re.compile(
    r"(^|[^a-z])(cine(loop)?|sequence|clip|video|a?[234]ch)([^a-z]|$)", re.IGNORECASE
)
VIEW = re.compile(r"[234]CH")  # CAMUS describes each view in a file such as Info_2CH.cfg.
CAMUS_PIXEL = 0.308  # mm. With this width, a crop or a smaller copy is doubted too.
SMALLEST_SCREEN = 128  # Pixels along a side. Smaller slices are no scanner's pictures.
# A step between frames is made up: it is 1 beside far smaller pixels, or many pixels long.
FINE_PIXEL, LONG_STEP = 0.5, 5
ALWAYS_LIT = 0.6  # Of the fan, in each frame. Blood is black, but a volume's ends are emptier.
WEDGE = 0.75  # The width near one end of a fan, over that near the other.
LOOKED_AT = 128  # Pixels along a side, at least.


def note_unmarked_cine(image: ImageFile, path: Path) -> None:
    """Tell the image's source if its slices may be frames."""
    if not image.axes.startswith("ZY") or image.size[2] < 2 or image.source.content:
        return
    if image.modality not in (None, "OT", *ULTRASOUND):
        return
    is_screen = min(image.size[:2]) >= SMALLEST_SCREEN and _lies_nowhere(image)
    is_camus = np.isclose(image.spacing[0], CAMUS_PIXEL, rtol=0, atol=1e-6)
    signs = {
        "the frames that the file beside it counts": _counted_frames(path) == image.size[2],
        "its name": bool(NAMED.search(path.name)) and _lies_nowhere(image),
        "the same fan in each slice": is_screen and _keeps_one_fan(image),
        "its spacing": _has_made_up_step(image) and _lies_nowhere(image),
    }
    found = [words for words, holds in signs.items() if holds]
    if len(found) > 1:
        image.source.seems_cine = True
        image.source.notes["time"] = (
            f"states no time axis, but by {' and '.join(found)} its slices are the frames of a "
            f"cine, {APART}; {IF_SLICES}"
        )
    elif found and (is_screen or is_camus or found != ["its spacing"]):
        image.source.notes["time"] = (
            f"counts as a volume, though by {found[0]} it may be a cine; if its slices are "
            "frames in time, give time axis 2"
        )


def _lies_nowhere(image: ImageFile) -> bool:
    """Whether it lies at the origin, along the axes or against them."""
    affine = image._affine()
    return bool(np.allclose(affine, np.diag(affine.diagonal()), rtol=0, atol=1e-6))


def _has_made_up_step(image: ImageFile) -> bool:
    *plane, step = image.spacing
    is_fine = image.calibrated and max(plane) <= FINE_PIXEL
    if not is_fine or not (step == 1 or step >= LONG_STEP * min(plane)):
        return False
    middle = image.pixels[len(image.pixels) // 2]  # Thick slices of CT or MR have other values.
    return bool(middle.min() >= 0 and middle.max() <= 255)


def _counted_frames(path: Path) -> int:
    with suppress(OSError):
        if view := VIEW.search(path.name):
            text = path.with_name(f"Info_{view[0]}.cfg").read_bytes()
            return int(found[1]) if (found := re.search(rb"NbFrame: *(\d{1,9})", text)) else 0
    return 0


def _keeps_one_fan(image: ImageFile) -> bool:
    """Whether the first, middle and last slice fill the same wedge on black."""
    step, last = max(min(image.size[:2]) // LOOKED_AT, 1), image.size[2] - 1
    lit = image.pixels[[0, last // 2, last], ::step, ::step] > 0
    lit = lit.reshape(*lit.shape[:3], -1).max(axis=-1)
    fan = lit.any(axis=0)
    if not fan.any() or lit.sum(axis=(1, 2)).min() < ALWAYS_LIT * fan.sum():
        return False
    for widths in (fan.sum(axis=0), fan.sum(axis=1)):
        widths = widths[widths > 0]
        ends = widths[[len(widths) // 5, -1 - len(widths) // 5]]
        if ends.min() < WEDGE * ends.max():
            return True
    return False
