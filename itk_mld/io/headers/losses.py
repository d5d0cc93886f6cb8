"""Words for what an image has and a format cannot keep."""

from __future__ import annotations

from itk_mld.io.image_file import ImageFile


def lost(
    image: ImageFile,
    *,
    spacing: bool = False,
    position: bool = False,
    times: bool = False,
    uneven_times: bool = False,
    keys: bool = False,
    modality: bool = False,
    no_unit: bool = False,
    history: bool = True,
) -> list[str]:
    """What goes missing when a new header is made that has no place for the things named."""
    has_ratio = not image.calibrated and len(set(image.spacing)) > 1
    has_times = image.frame_times is not None
    is_dicom = image.source.format == "DICOM"
    cases = {
        "the pixel spacing": spacing and image.calibrated,
        "the position and orientation": position and image._is_placed(),
        "the frame times": times and has_times,
        "the unevenness of the frame times": uneven_times and image._has_uneven_times(),
        f"the metadata keys ({len(image.metadata)})": keys and bool(image.metadata),
        "the modality": modality and image.modality is not None,
        "that the spacing is only a ratio": no_unit and has_ratio,
        "the record of lossy compression": history and is_dicom and bool(image.source.lossy),
        "the tissue region": image.tissue is not None and not image.source.content,
    }
    return [*image.source.special, *(words for words, applies in cases.items() if applies)]
