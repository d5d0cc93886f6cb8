"""The spacing and timing of a TIFF file. Its resolution is as often meant for a printer."""

from __future__ import annotations

from typing import Any

import numpy as np
import tifffile

from itk_mld.images.dicom_tags import ASPECT_ONLY, NO_SPACING
from itk_mld.io.headers.axes import MILLIMETRES, SECONDS
from itk_mld.io.image_file import Source

UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}  # By ResolutionUnit.
# Screens and printers have multiples of these numbers of dots per inch, up to the finest.
PRINT_STEPS, FINEST_PRINT = (24, 50, 75), 2400
PRINT_ROUNDING = 0.6  # Dots per inch. A whole number of dots per cm misses by about this.


def _is_for_print(dots_per_inch: float) -> bool:
    nearest = [step * round(dots_per_inch / step) for step in PRINT_STEPS]
    is_usual = any(abs(dots_per_inch - each) < PRINT_ROUNDING for each in nearest if each)
    return dots_per_inch < FINEST_PRINT + 1 and (is_usual or dots_per_inch == 1)


def _resolution_unit(page: tifffile.TiffPage, imagej_unit: str, source: Source) -> str:
    """The unit of the resolution, or nothing if that is no measure of the subject."""
    if min(page.resolution) <= 0:
        return ""
    if imagej_unit and imagej_unit != "inch":  # ImageJ saves a printer's dpi as a calibration.
        return imagej_unit
    unit = imagej_unit or (UNITS.get(page.resolutionunit, "") if "XResolution" in page.tags else "")
    if unit not in ("inch", "cm") or page.software.startswith("InsightToolkit"):
        return unit
    across, down = (value * MILLIMETRES["inch"] / MILLIMETRES[unit] for value in page.resolution)
    if _is_for_print(across) and _is_for_print(down):
        rest = NO_SPACING if across == down else ASPECT_ONLY
        source.notes["spacing"] = (
            f"has a resolution of {across:.4g} dpi, which is meant for print, so it {rest}"
        )
        return ""
    if unit == "inch":
        source.notes["spacing"] = (
            f"gets its spacing from a resolution of {across:.4g} dpi, which may be meant for print"
        )
    return unit


def calibration(
    file: tifffile.TiffFile, page: tifffile.TiffPage, axes: str, frames: int, source: Source
) -> dict[str, Any]:
    """The spacing, whether it is in mm, and the frame times, as `ImageFile` takes them."""
    across, down = page.resolution
    steps: list[Any] = [1 / across, 1 / down, None] if across > 0 and down > 0 else [1, 1, None]
    interval, where = 0.0, "XResolution and YResolution"
    ome = _ome_pixels(file)
    imagej = (file.imagej_metadata or {}) if file.is_imagej else {}
    if "PhysicalSizeX" in ome and "PhysicalSizeY" in ome:
        steps, where = [ome.get(f"PhysicalSize{axis}") for axis in "XYZ"], "OME PhysicalSize"
        units = [ome.get(f"PhysicalSize{axis}Unit", "um") for axis in "XYZ"]
    else:
        unit, steps[2] = (
            _resolution_unit(page, imagej.get("unit", ""), source),
            imagej.get("spacing"),
        )
        units = [unit, imagej.get("yunit", unit), imagej.get("zunit", unit)]
    if ome:
        interval = ome.get("TimeIncrement", 0) * SECONDS.get(ome.get("TimeIncrementUnit", "s"), 0)
    elif imagej:
        interval = imagej.get("finterval", 0) * SECONDS.get(imagej.get("tunit", "s"), 0)
    factors = [MILLIMETRES.get(str(unit).lower()) for unit in units]
    calibrated = None not in factors[:2]
    spacing = [
        abs(step or 0) * (factor or 1.0) for step, factor in zip(steps, factors, strict=True)
    ]
    if not calibrated or not all(spacing[:2]):
        is_comparable = units[0] == units[1] and all(spacing[:2])
        spacing = [step / spacing[0] for step in spacing] if is_comparable else [1.0, 1.0, 0.0]
    if calibrated or spacing[1] != 1:
        source.facts["spacing"] = where
    else:
        source.notes.setdefault("spacing", NO_SPACING)
    if "Z" in axes and (not spacing[2] or (calibrated and factors[2] is None)):
        spacing[2] = spacing[0]
        source.notes.setdefault("spacing", "states no slice distance, so it counts as one pixel")
    found = {"spacing": spacing[: 2 + ("Z" in axes)], "calibrated": calibrated}
    if "T" in axes and interval:
        source.facts["frame times"] = "OME TimeIncrement" if ome else "ImageJ finterval"
        found["frame_times"] = interval * np.arange(frames)
    return found


def _ome_pixels(file: tifffile.TiffFile) -> dict[str, Any]:
    if not file.is_ome or not file.ome_metadata:
        return {}
    images = tifffile.xml2dict(file.ome_metadata)["OME"].get("Image", {})
    return dict((images[0] if isinstance(images, list) else images).get("Pixels", {}))
