"""What an image's metadata says about its time axis, modality and calibration.

File readers and images in memory share these rules, so both are denoised alike.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from itk_mld.images.dicom_tags import APART, Tags, cine_timing, frame_order, pixel_spacing

MODALITY_KEY = "0008|0060"  # As ITK's DICOM reader spells it.
# Also as MetaImage, NRRD's diffusion images, DWIConvert and 3D Slicer spell it.
MODALITY_KEYS = re.compile(r"(DICOM[._](0008_0060_)?)?Modality", re.IGNORECASE)
SYNONYMS = {"MRI": "MR", "DWMRI": "MR", "PET": "PT", "ULTRASOUND": "US", "OCT": "OPT"}
STORAGE_ROOT = "1.2.840.10008.5.1.4.1.1."
MODALITY_OF_CLASS = {
    "CT": ("2", "2.1", "2.2"),
    "MR": ("4", "4.1", "4.3", "4.4"),
    "US": ("3", "3.1", "6", "6.1", "6.2"),
    "PT": ("128", "128.1", "130"),
}
# In OME, a pair of a map or of Bio-Formats' original metadata. In ImageJ, a line of its own.
MODALITY_IN_TEXT = re.compile(
    r"""(?:(?:K="|<Key>)(?:0008,0060 +)?Modality(?: #\d+)?(?:">|</Key>\s*<Value>)"""
    r"|0008,0060 +Modality: *)\s*(\w+)",
    re.IGNORECASE,
)
# OME has no field for the modality. Only a light microscope has these.
OF_A_MICROSCOPE = re.compile(
    r'<Objective | (AcquisitionMode|ContrastMethod|IlluminationType)="(?!Other)'
    r'| (Fluor|EmissionWavelength|ExcitationWavelength)="[^"]'
)
OF_PHASE = {"PHASE", "PHASE MAP", "PHASE SUBTRACT", "VELOCITY", "VELOCITY MAP"}  # The standard's.
OF_PHASE |= {"P", "P FFE", "PHASE IMAGE"}  # Those of scanners.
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
        is_timed = cine_timing(tags, stated[2]).interval
        if POSITIONED.fullmatch(tags.text("SOPClassUID")) and not is_timed:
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
    """DICOM's code, from its tags, a MetaImage or NRRD key, PLUS's keys or a TIFF's text."""
    # A placeholder in one key must not hide a statement in another.
    names = [Tags({key: metadata[key]}) for key in (MODALITY_KEY,) if key in metadata]
    names += [Tags({"Modality": v}) for k, v in metadata.items() if MODALITY_KEYS.fullmatch(str(k))]
    tags = Tags(metadata)
    stated = [each.text("Modality").removeprefix("MET_MOD_") for each in (*names, tags)]
    kind = tags.text("SOPClassUID").removeprefix(STORAGE_ROOT)
    stated += [code for code, kinds in MODALITY_OF_CLASS.items() if kind in kinds]
    is_plus = plus_image_type(metadata) or any(key in metadata for key in PLUS_ORIENTATIONS)
    stated += ["US"] * bool(is_plus)
    stated += _in_description(str(metadata.get("ImageDescription", "")))
    stated = [SYNONYMS.get(name, name) for name in stated if name not in ("", "UNKNOWN", "OTHER")]
    return next((name for name in stated if name != "OT"), "OT" if stated else None)


def _in_description(text: str) -> list[str]:
    """The modalities in OME's XML, or in ImageJ's list of DICOM tags."""
    found = [name.upper() for name in MODALITY_IN_TEXT.findall(text)]
    return found + ["GM"] * bool("<Pixels" in text and OF_A_MICROSCOPE.search(text))


def is_phase(image_type: Iterable[Any], component: Any = None) -> bool:
    """Whether an MR image's ImageType or ComplexImageComponent calls it a phase or a velocity."""
    words = {str(word).strip().upper().replace("_", " ") for word in (*image_type, component)}
    return not words.isdisjoint(OF_PHASE)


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
