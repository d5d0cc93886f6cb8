"""What an image's metadata says about its time axis, modality and calibration.

File readers and images in memory share these rules, so both are denoised alike.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from itk_mld.images.dicom_tags import APART, Tags, frame_interval, frame_order, pixel_spacing

MODALITY_KEY = "0008|0060"  # As ITK's DICOM reader spells it.
PLUS_IMAGE_TYPES = ("UltrasoundImageType", "ultrasound image type")  # In MetaImage, and in NRRD.
PLUS_ORIENTATIONS = ("UltrasoundImageOrientation", "ultrasound image orientation")
TIME_LABELS = ("time", "frame")
MOST_COMPONENTS = 4  # RGBA. A longer list of values in each pixel is a sequence of frames.
# SOP classes, after the root 1.2.840.10008.5.1.4.1.1, that give each frame a position in space.
POSITIONED = re.compile(
    r"1\.2\.840\.10008\.5\.1\.4\.1\.1\.(2\.[12]|4\.[134]|6\.[23]|13\.1\.[123]|30|66\.4|128\.1|130"
    r"|77\.1\.5\.4)"
)


@dataclass(frozen=True)
class Acquisition:
    """What the metadata says. Axes count from x.

    Attributes
    ----------
    modality : str or None
        DICOM's code, such as "US".
    time_axis : int or None
        None if the metadata names none.
    spacing : tuple of float
        Along x and y, and along z if the slice distance is known. Empty if nothing is stated.
    calibrated : bool
        Whether `spacing` is in mm, or only a ratio.
    where : str
        The key that decided the time axis.
    note : str
        Why the time axis is in doubt. It continues a sentence that starts with the image.
    """

    modality: str | None = None
    time_axis: int | None = None
    spacing: tuple[float, ...] = ()
    calibrated: bool = False
    where: str = ""
    note: str = ""


def describe(metadata: Mapping[Any, Any], size: Sequence[int] | None = None) -> Acquisition:
    """Read the time axis, modality and calibration from an image's metadata.

    Parameters
    ----------
    metadata : mapping
        ITK's metadata dictionary, the free keys of a NRRD or MetaImage file, or DICOM tags
        under their keywords, their numbers, or text such as "0018|1063" or "0018,1063".
    size : sequence of int, optional
        The image's, from x. DICOM tags that describe another size are not used for the axes.
        Without it, the tags' own size counts.

    Examples
    --------
    >>> describe({"0008,0060": "US", "0028,0008": "30", "0018,1063": "33.3"}).time_axis
    2
    """
    tags, modality = Tags(metadata), modality_of(metadata)
    stated = [int(tags.number(keyword)) for keyword in ("Columns", "Rows", "NumberOfFrames")]
    size = stated if size is None else size
    fits = [claim in (0, length) for claim, length in zip(stated, size, strict=False)]
    plane = pixel_spacing(tags)
    spacing: tuple[float, ...] = plane.steps if plane.where and all(fits[:2]) else ()
    time_axis, where = _named_time_axis(metadata, size)
    note = ""
    if time_axis is None and len(size) == 3 and size[2] > 1 and stated[2] > 1 and all(fits[:2]):
        order = frame_order(tags, stated[2])
        if POSITIONED.fullmatch(tags.text("SOPClassUID")) and not frame_interval(tags)[0]:
            # The toolkits read the positions into the spacing, and do not list them.
            if tags.text("DimensionOrganizationType") == "3D_TEMPORAL":
                time_axis, note = 2, _several_volumes()
        elif order.slices == 1:
            time_axis, where, note = 2, order.where, order.note
        elif order.slices < stated[2]:
            time_axis, note = 2, _several_volumes()
        if spacing and plane.calibrated and order.gap:
            spacing += (abs(order.gap),)
    return Acquisition(
        modality, time_axis, spacing, plane.calibrated and bool(spacing), where, note
    )


def _several_volumes() -> str:
    return f"holds the slices of several volumes in one axis, {APART}; denoise_file sorts them"


def modality_of(metadata: Mapping[Any, Any]) -> str | None:
    """DICOM's code, from DICOM's tag, MetaImage's field or PLUS's keys."""
    for key in (MODALITY_KEY, "Modality"):
        # MetaImage's placeholder must not hide a DICOM tag beside it.
        tags = Tags({key: metadata[key]} if key in metadata else metadata)
        name = tags.text("Modality").removeprefix("MET_MOD_")
        if name not in ("", "UNKNOWN", "OTHER"):
            return name
    is_plus = plus_image_type(metadata) or any(key in metadata for key in PLUS_ORIENTATIONS)
    return "US" if is_plus else None


def plus_image_type(metadata: Mapping[Any, Any]) -> str | None:
    """BRIGHTNESS, RF_REAL and so on, in a sequence from the PLUS toolkit."""
    return next((str(metadata[key]) for key in PLUS_IMAGE_TYPES if key in metadata), None)


def has_frame_keys(metadata: Mapping[Any, Any]) -> bool:
    """Whether there are PLUS's keys for single frames."""
    return any(str(key).startswith("Seq_Frame") for key in metadata)


def is_sequence(metadata: Mapping[Any, Any]) -> bool:
    """Whether the keys are those of a sequence from 3D Slicer."""
    return any(re.match(r"axis \d index|MultiVolume\.|DWMRI_", str(key)) for key in metadata)


def components_are_frames(metadata: Mapping[Any, Any], components: int) -> bool:
    """Whether ITK's NRRD reader has put the frames of a sequence into each pixel."""
    kind = str(metadata.get("NRRD_kinds[pixel]", "")).lower()
    if str(metadata.get("NRRD_labels[pixel]", "")).lower() in TIME_LABELS:
        return True
    is_listed = is_sequence(metadata) or has_frame_keys(metadata)
    if not kind:  # Before ITK 5.4 the kind of that axis is not kept.
        return is_listed and components > MOST_COMPONENTS
    return kind == "time" or (kind == "list" and (is_listed or components > MOST_COMPONENTS))


def _named_time_axis(metadata: Mapping[Any, Any], size: Sequence[int]) -> tuple[int | None, str]:
    """The axis that NRRD, MetaImage, PLUS or TIFF keys call time, and those keys."""
    if len(size) < 3:
        return None, ""
    last = len(size) - 1
    for axis in range(len(size)):
        kind, label = (str(metadata.get(f"NRRD_{name}[{axis}]")) for name in ("kinds", "labels"))
        if kind.lower() == "time" or label.lower() in TIME_LABELS:
            return axis, "kinds"
    # PLUS calls the last axis a list in its volumes too, so only keys for frames mean time.
    if has_frame_keys(metadata):
        return last, "the Seq_FrameNNNN keys"
    kinds = str(metadata.get("Kinds", "")).lower().split()
    if len(kinds) >= len(size) and kinds[-1] == "time":
        return last, "Kinds"
    description = str(metadata.get("ImageDescription", ""))  # Of ImageJ, OME or tifffile.
    frames = re.search(r'(?:\nframes=| SizeT=")(\d+)', description)
    if (frames and int(frames[1]) == size[-1] > 1) or re.search(r'"axes": "TYX', description):
        return last, "ImageDescription"
    return None, ""
