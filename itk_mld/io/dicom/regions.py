"""Pixel spacing, and where the tissue of an ultrasound image is."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset

from itk_mld.io.axes import NO_SPACING
from itk_mld.io.dicom.tags import floats, group, number
from itk_mld.io.image_file import Source

TWO_DIMENSIONAL, TISSUE, CENTIMETRES = 1, 1, 3
PICTURES = (TISSUE, 2)  # Tissue and colour flow, as opposed to spectra, traces and bars.
OVERRUN = 2  # Pixels. Scanners often give a box's end as one past the last.
CORNERS = ("MinX0", "MinY0", "MaxX1", "MaxY1")
SPACINGS = (
    *("PixelSpacing", "ImagerPixelSpacing"),
    *("NominalScannedPixelSpacing", "ImagePlanePixelSpacing"),
)


def _picture_regions(dataset: Dataset) -> dict[int, Dataset]:
    return {
        index: region
        for index, region in enumerate(dataset.get("SequenceOfUltrasoundRegions") or [])
        if region.get("RegionDataType") in PICTURES
        and region.get("RegionSpatialFormat") in (TWO_DIMENSIONAL, None)
    }


def _region_spacings(dataset: Dataset) -> dict[int, NDArray[np.float64]]:
    """In mm, of the tissue regions, or else of any region with lengths on both axes."""
    found: list[dict[int, NDArray[np.float64]]] = [{}, {}]
    for index, region in enumerate(dataset.get("SequenceOfUltrasoundRegions") or []):
        deltas = [abs(number(region, f"PhysicalDelta{axis}") or 0.0) for axis in "XY"]
        units = {region.get(f"PhysicalUnits{axis}Direction") for axis in "XY"}
        if units == {CENTIMETRES} and all(deltas):
            found[region.get("RegionDataType") != TISSUE][index] = 10 * np.array(deltas)
    return found[0] or found[1]


def pixel_spacing(dataset: Dataset, source: Source) -> tuple[tuple[float, float], bool]:
    """The spacing along x and y, and whether it is in mm."""
    stated = None
    for keyword in SPACINGS:
        holder = group(dataset, 0, "PixelMeasuresSequence", "FramePixelDataPropertiesSequence")
        values = floats(holder, keyword, 2)
        if values is not None and (values > 0).all():
            stated, source.facts["spacing"] = values[::-1], keyword
            break
    if regions := _region_spacings(dataset):
        first, *others = regions.values()
        source.facts["spacing"] = f"SequenceOfUltrasoundRegions[{next(iter(regions))}]"
        if not all(np.allclose(first, other, rtol=1e-3) for other in others):
            source.notes["spacing"] = "has tissue regions at different scales, so no one spacing"
            ratios = [down / across for across, down in regions.values()]
            return (1.0, ratios[0] if np.allclose(ratios, ratios[0], rtol=1e-3) else 1.0), False
        if stated is not None and not np.allclose(first, stated, rtol=0.01):
            source.notes["spacing"] = (
                "has a PixelSpacing that contradicts its ultrasound region; the region's is used"
            )
        stated = first
    if stated is not None:
        return (stated[0], stated[1]), True
    aspect = floats(dataset, "PixelAspectRatio", 2)
    if aspect is not None and (aspect > 0).all():
        source.facts["spacing"] = "PixelAspectRatio"
        source.notes["spacing"] = "states the shape of its pixels but not their size"
        return (1.0, aspect[0] / aspect[1]), False
    source.notes["spacing"] = NO_SPACING
    return (1.0, 1.0), False


def tissue_region(dataset: Dataset, source: Source) -> NDArray[Any] | None:
    """The union of the regions that show anatomy, if the header has some that fit."""
    rows, columns = dataset.Rows, dataset.Columns
    regions, whole = _picture_regions(dataset), "so all of it counts as tissue, text included"
    if not regions:
        if dataset.get("Modality") == "US":
            source.notes["tissue"] = f"marks no 2D tissue region, {whole}"
        return None
    inside, boxes = np.zeros((rows, columns), bool), []
    for index, region in regions.items():
        left, top, right, bottom = (region.get(f"RegionLocation{end}") for end in CORNERS)
        box = f"({left}, {top}) to ({right}, {bottom})"
        if (
            None in (left, top, right, bottom)
            or not 0 <= left < right < columns + OVERRUN
            or not 0 <= top < bottom < rows + OVERRUN
        ):
            source.notes["tissue"] = (
                f"has a tissue region, {box}, that does not fit its {columns} x {rows} pixels, "
                f"{whole}; if it was resized, its spacing is wrong too"
            )
            return None
        inside[top : bottom + 1, left : right + 1] = True
        boxes.append(f"SequenceOfUltrasoundRegions[{index}], {box}")
    source.facts["tissue"] = "; ".join(boxes)
    return None if inside.all() else inside
