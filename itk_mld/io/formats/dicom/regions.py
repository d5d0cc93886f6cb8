"""Where the tissue of an ultrasound image is, by the regions of PS3.3 C.8.5.5."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset

from itk_mld.images.dicom_tags import TISSUE, Tags
from itk_mld.io.image_file import Source

TWO_DIMENSIONAL, M_MODE, SPECTRAL = 1, 2, 3  # Of RegionSpatialFormat.
COLOUR_FLOW, PULSED_DOPPLER, CONTINUOUS_DOPPLER = 2, 3, 4  # Of RegionDataType.
LOW_PRIORITY = 1  # The bit of RegionFlags that lets another region cover this one.
# Of the image's size. Scanners overrun it by a few pixels; resizing overruns it by far more.
OVERRUN = 0.1
CORNERS = ("MinX0", "MinY0", "MaxX1", "MaxY1")
WHOLE = "so the scan is looked for in the pixels"

Box = tuple[int, int, int, int]


def _is_measurement(region: Tags) -> bool:
    """Whether a region is read against a scale of time, as a spectrum or M-mode is."""
    is_doppler = region.number("RegionDataType") in (PULSED_DOPPLER, CONTINUOUS_DOPPLER)
    return is_doppler or region.number("RegionSpatialFormat") in (M_MODE, SPECTRAL)


def _is_picture(region: Tags) -> bool:
    is_plane = region.numbers("RegionSpatialFormat") in ([], [TWO_DIMENSIONAL])
    return is_plane and region.number("RegionDataType") in (TISSUE, COLOUR_FLOW)


def _gives_way(region: Tags) -> bool:
    return bool(int(region.number("RegionFlags")) & LOW_PRIORITY)


def _box(region: Tags) -> Box:
    left, top, right, bottom = (int(region.number(f"RegionLocation{end}")) for end in CORNERS)
    return left, top, right, bottom


def _pixels(box: Box) -> tuple[slice, slice]:
    left, top, right, bottom = (max(end, 0) for end in box)
    return slice(top, bottom + 1), slice(left, right + 1)


def tissue_region(dataset: Dataset, source: Source) -> NDArray[np.bool_] | None:
    """The regions that show anatomy, less those that must stay. None means everywhere."""
    rows, columns = dataset.Rows, dataset.Columns
    regions = Tags(dataset).items("SequenceOfUltrasoundRegions")
    pictures = {index: region for index, region in enumerate(regions) if _is_picture(region)}
    staying = [region for region in regions if _is_measurement(region)]
    if not pictures:
        if staying:
            source.notes["tissue"] = (
                "marks only spectral Doppler or M-mode, which stay as they are, so nothing is "
                "denoised; give a mask image to overrule that"
            )
            return np.zeros((rows, columns), bool)
        if dataset.get("Modality") == "US":
            source.notes["tissue"] = f"marks no 2D tissue region, {WHOLE}"
        return None
    if all(map(_gives_way, pictures.values())):  # Then traces and graphics lie on top.
        others = [each for each in regions if each.number("RegionSpatialFormat") > SPECTRAL]
        staying += [region for region in others if not _gives_way(region)]
    inside = np.zeros((rows, columns), bool)
    boxes: list[str] = []
    for index, region in pictures.items():
        left, top, right, bottom = box = _box(region)
        words = f"({left}, {top}) to ({right}, {bottom})"
        fits_across = 0 <= left < right <= (1 + OVERRUN) * columns
        if not (fits_across and 0 <= top < bottom <= (1 + OVERRUN) * rows):
            source.notes["tissue"] = (
                f"has a tissue region, {words}, that does not fit its {columns} x {rows} pixels, "
                f"{WHOLE}; if it was resized, its spacing is wrong too"
            )
            inside[...], boxes = True, []
            break
        inside[_pixels(box)] = True
        boxes.append(f"SequenceOfUltrasoundRegions[{index}], {words}")
    for region in staying:
        inside[_pixels(_box(region))] = False
    if boxes:
        source.facts["tissue"] = "; ".join(boxes)
    return None if inside.all() else inside
