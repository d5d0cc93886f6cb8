"""What a DICOM header says about pixel size and frames, for files and for images in memory."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

# The attributes that are looked up, so that no DICOM library is needed to find them by number.
TAGS = {
    "SOPClassUID": 0x00080016,
    "Modality": 0x00080060,
    "RecommendedDisplayFrameRate": 0x00082144,
    "CineRate": 0x00180040,
    "SliceThickness": 0x00180050,
    "EffectiveDuration": 0x00180072,
    "SpacingBetweenSlices": 0x00180088,
    "FrameTime": 0x00181063,
    "FrameTimeVector": 0x00181065,
    "FrameDelay": 0x00181066,
    "ImagerPixelSpacing": 0x00181164,
    "ActualFrameDuration": 0x00181242,
    "PageNumberVector": 0x00182001,
    "FrameLabelVector": 0x00182002,
    "SliceLocationVector": 0x00182005,
    "NominalScannedPixelSpacing": 0x00182010,
    "IVUSPullbackRate": 0x00183101,
    "SequenceOfUltrasoundRegions": 0x00186011,
    "RegionDataType": 0x00186014,
    "PhysicalUnitsXDirection": 0x00186024,
    "PhysicalUnitsYDirection": 0x00186026,
    "PhysicalDeltaX": 0x0018602C,
    "PhysicalDeltaY": 0x0018602E,
    "DimensionOrganizationType": 0x00209311,
    "NumberOfFrames": 0x00280008,
    "FrameIncrementPointer": 0x00280009,
    "Rows": 0x00280010,
    "Columns": 0x00280011,
    "PixelSpacing": 0x00280030,
    "PixelAspectRatio": 0x00280034,
    "PixelMeasuresSequence": 0x00289110,
    "FramePixelDataPropertiesSequence": 0x00289443,
    "SliceVector": 0x00540080,
    "NumberOfSlices": 0x00540081,
    "ImagePlanePixelSpacing": 0x30020011,
    "GridFrameOffsetVector": 0x3004000C,
    "SharedFunctionalGroupsSequence": 0x52009229,
    "PerFrameFunctionalGroupsSequence": 0x52009230,
}
KEYWORDS = {number: keyword for keyword, number in TAGS.items()}
TAG_AS_TEXT = re.compile(r"\(?([0-9a-f]{4})[|,]? ?([0-9a-f]{4})\)?", re.IGNORECASE)
SPACINGS = (
    *("PixelSpacing", "ImagerPixelSpacing"),
    *("NominalScannedPixelSpacing", "ImagePlanePixelSpacing"),
)
TISSUE, CENTIMETRES = 1, 3  # Codes of RegionDataType and PhysicalUnits, from PS3.3 C.8.5.5.
SAME_SCALE = 1e-3  # Relative. Regions of one picture repeat a number that may have been rounded.
AGREEING_SCALE = 0.01  # Relative. PixelSpacing is text, and often has only three digits.
TOMOGRAPHIC = ("CT", "MR", "PT")
# Targets of FrameIncrementPointer that speak for slices, and those that only count the frames.
OF_SLICES = {"SliceThickness", "SpacingBetweenSlices", "SliceVector"}
COUNTERS = {"PageNumberVector", "FrameLabelVector", "PerFrameFunctionalGroupsSequence"}
OF_TIME = {"FrameTime", "FrameTimeVector"}
STAND_INS = {"CineRate", "ActualFrameDuration", "RecommendedDisplayFrameRate"}
ROUNDING = 0.011  # mm. Positions are often rounded to 0.01 mm.
EVEN_GAPS = 0.02  # Of the usual gap.
NO_SPACING = "states no pixel spacing, so pixels count as square"
ASPECT_ONLY = "states the shape of its pixels but not their size"
APART = "so each is denoised on its own"
IF_SLICES = "if they are slices of a volume, give time axis none"


class Header(Protocol):
    """A pydicom dataset, or a mapping from keywords."""

    def get(self, keyword: str, /) -> Any:
        """The value, or None."""


class Tags:
    """DICOM attributes that may be absent, empty or malformed.

    Parameters
    ----------
    header : mapping or pydicom.Dataset
        A mapping's keys are keywords, numbers, or text such as "0018|1063" or "0018,1063".
        Its values are numbers, lists, or text with backslashes between the values.
    """

    def __init__(self, header: Header | Mapping[Any, Any]) -> None:
        if isinstance(header, Mapping):
            header = {_keyword(key): value for key, value in header.items()}
        self._header: Header = header

    def values(self, keyword: str) -> list[Any]:
        """All the values of an attribute."""
        try:
            value = self._header.get(keyword)
        except Exception:  # pydicom parses only now, and raises every kind on damaged bytes.
            return []
        if isinstance(value, bytes):
            value = value.decode("latin-1")
        if isinstance(value, str):
            return value.strip(" \0").split("\\") if value.strip(" \0") else []
        if value is None:
            return []
        return list(value) if isinstance(value, Iterable) else [value]

    def text(self, keyword: str) -> str:
        """The first value, in upper case."""
        return "".join(map(str, self.values(keyword)[:1])).strip().upper()

    def numbers(self, keyword: str) -> list[float]:
        """The values, if all are finite numbers."""
        try:
            values = [float(value) for value in self.values(keyword)]
        except (TypeError, ValueError):
            return []
        return values if all(map(math.isfinite, values)) else []

    def number(self, keyword: str) -> float:
        """The first number, or 0."""
        return next(iter(self.numbers(keyword)), 0.0)

    def items(self, keyword: str, most: int | None = None) -> list[Tags]:
        """The items of a sequence."""
        return [Tags(item) for item in self.values(keyword)[:most] if hasattr(item, "get")]

    def measures(self) -> Tags:
        """Where the size of a pixel is: in the first frame's functional groups, or else here."""
        for holder in ("PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence"):
            for groups in self.items(holder, 1):
                for sequence in ("PixelMeasuresSequence", "FramePixelDataPropertiesSequence"):
                    if found := groups.items(sequence, 1):
                        return found[0]
        return self

    def pointers(self) -> list[str]:
        """The keywords in FrameIncrementPointer. Those that play no part here are numbers."""
        return [str(_keyword(tag)) for tag in self.values("FrameIncrementPointer")]


def _keyword(key: Any) -> Any:
    if isinstance(key, tuple) and len(key) == 2 and all(isinstance(half, int) for half in key):
        key = key[0] << 16 | key[1]
    elif isinstance(key, str) and (match := TAG_AS_TEXT.fullmatch(key.strip())):
        key = int(match[1] + match[2], 16)
    if isinstance(key, int):
        return KEYWORDS.get(key, f"({key >> 16:04X},{key & 0xFFFF:04X})")
    return key


@dataclass(frozen=True)
class PixelSpacing:
    """The size of a pixel.

    Attributes
    ----------
    steps : tuple of float
        Along x and y.
    calibrated : bool
        Whether they are in mm, or only a ratio.
    where : str
        The attribute that they came from.
    note : str
        What is absent or contradictory. It continues a sentence that starts with the image.
    """

    steps: tuple[float, float] = (1.0, 1.0)
    calibrated: bool = False
    where: str = ""
    note: str = ""


def _physical_deltas(holder: Tags) -> tuple[float, float] | None:
    """In mm, if both axes are lengths."""
    across, down = (10 * abs(holder.number(f"PhysicalDelta{axis}")) for axis in "XY")
    units = {holder.number(f"PhysicalUnits{axis}Direction") for axis in "XY"}
    return (across, down) if units == {CENTIMETRES} and across and down else None


def _region_spacings(tags: Tags) -> dict[str, tuple[float, float]]:
    """Of the tissue regions, or else of any region with lengths on both axes, by name."""
    tissue: dict[str, tuple[float, float]] = {}
    others: dict[str, tuple[float, float]] = {}
    for index, region in enumerate(tags.items("SequenceOfUltrasoundRegions")):
        if steps := _physical_deltas(region):
            found = tissue if region.number("RegionDataType") == TISSUE else others
            found[f"SequenceOfUltrasoundRegions[{index}]"] = steps
    if steps := _physical_deltas(tags):  # Philips's Cartesian volumes have them outside any region.
        others["PhysicalDeltaX and PhysicalDeltaY"] = steps
    return tissue or others


def pixel_spacing(tags: Tags) -> PixelSpacing:
    """From the ultrasound regions, else `PixelSpacing` and its like, else the aspect ratio."""
    stated = None
    for holder in (tags.measures(), tags):
        for keyword in SPACINGS:
            values = holder.numbers(keyword)
            if stated is None and len(values) == 2 and min(values) > 0:
                stated = PixelSpacing((values[1], values[0]), True, keyword)
    if regions := _region_spacings(tags):
        where, first = next(iter(regions.items()))
        if not np.allclose(list(regions.values()), first, rtol=SAME_SCALE, atol=0):
            ratios = [down / across for across, down in regions.values()]
            ratio = ratios[0] if np.allclose(ratios, ratios[0], rtol=SAME_SCALE) else 1.0
            note = "has tissue regions at different scales, so no one spacing"
            return PixelSpacing((1.0, ratio), False, where, note)
        note = ""
        if stated is not None and not np.allclose(first, stated.steps, rtol=AGREEING_SCALE):
            note = "has a PixelSpacing that contradicts its ultrasound region; the region's is used"
        return PixelSpacing(first, True, where, note)
    if stated is not None:
        return stated
    aspect = tags.numbers("PixelAspectRatio")
    if len(aspect) == 2 and min(aspect) > 0:
        return PixelSpacing((1.0, aspect[0] / aspect[1]), False, "PixelAspectRatio", ASPECT_ONLY)
    return PixelSpacing(note=NO_SPACING)


@dataclass(frozen=True)
class FrameOrder:
    """How the frames of one multi-frame image follow each other.

    Attributes
    ----------
    slices : int
        How many make one volume. It is 1 for a cine.
    gap : float
        From one frame to the next in mm, or 0 if unknown. A cine can have one too.
    where, note : str
        As in `PixelSpacing`.
    """

    slices: int = 1
    gap: float = 0.0
    where: str = ""
    note: str = ""


@dataclass(frozen=True)
class Timing:
    """When the frames of a cine were taken.

    Attributes
    ----------
    times : numpy.ndarray or None
        In seconds.
    where, note : str
        As in `PixelSpacing`.
    is_stand_in : bool
        Whether the attribute only hints at the rate. Volumes have such attributes too, so it
        does not show that frames are moments.
    """

    times: NDArray[np.float64] | None = None
    where: str = ""
    note: str = ""
    is_stand_in: bool = False

    @property
    def interval(self) -> float:
        """The mean time between frames in seconds, or 0 unless they are known to be moments."""
        if self.times is None or self.is_stand_in or len(self.times) < 2:
            return 0.0
        return float(np.diff(self.times).mean())


def cine_timing(tags: Tags, count: int) -> Timing:
    """The times of `count` frames, by the Cine module of PS3.3 C.7.6.5.

    FrameIncrementPointer chooses between FrameTime and FrameTimeVector. Without either, what was
    measured comes before what is recommended for display.
    """
    pointers, frames, note = set(tags.pointers()), np.arange(count, dtype=np.float64), ""
    step = tags.number("FrameTime")
    is_nominal = step > 0 and pointers & OF_TIME == {"FrameTime"}
    if tags.values("FrameTimeVector") and not is_nominal:
        steps = tags.numbers("FrameTimeVector")
        # The first frame's step is 0, and some programs leave it out.
        steps = steps if len(steps) == count - 1 and all(steps) else steps[1:]
        if len(steps) == count - 1 and sum(steps) > 0 and min(steps) >= 0:
            return Timing(np.cumsum([0.0, *steps]) / 1000, "FrameTimeVector")
        note = f"has a FrameTimeVector that does not fit its {count} frames"
    if step > 0:
        return Timing(tags.number("FrameDelay") / 1000 + frames * (step / 1000), "FrameTime", note)
    if (rate := tags.number("CineRate")) > 0:
        return Timing(frames * (1 / rate), "CineRate", note)
    # Under any other pointer, frames are detectors, angles or the like.
    if not pointers - OF_TIME - STAND_INS - COUNTERS:
        rate = tags.number("RecommendedDisplayFrameRate")
        for keyword, step in (
            ("ActualFrameDuration", tags.number("ActualFrameDuration") / 1000),
            ("EffectiveDuration", tags.number("EffectiveDuration") / count),
            ("RecommendedDisplayFrameRate", rate and 1 / rate),
        ):
            if step > 0:
                return Timing(frames * step, keyword, note, is_stand_in=True)
    return Timing(note=note)


def uneven_gaps(steps: NDArray[np.float64], usual: NDArray[np.float64] | float) -> str:
    """A note if the vectors from slice to slice, one in each row, are not all the usual one."""
    gaps = np.linalg.norm(steps, axis=1)
    if abs(steps - usual).max() <= max(EVEN_GAPS * gaps.min(), ROUNDING):
        return ""
    return (
        f"has uneven gaps between slices, from {gaps.min():.4g} to {gaps.max():.4g} mm, "
        "so some may be missing; they count as even"
    )


def frame_order(tags: Tags, count: int) -> FrameOrder:
    """Whether `count` frames that have no position each are slices or moments.

    Timing makes a cine, and a slice distance without timing makes a volume.
    """
    measures, pointers = tags.measures(), tags.pointers()
    gap, where = measures.number("SpacingBetweenSlices"), "SpacingBetweenSlices"
    if not gap and (tags.text("Modality") in TOMOGRAPHIC or OF_SLICES.intersection(pointers)):
        gap, where = measures.number("SliceThickness"), "SliceThickness"
    for keyword in ("SliceLocationVector", "GridFrameOffsetVector"):
        if keyword in pointers and len(heights := tags.numbers(keyword)) == count:
            step = float(np.median(np.diff(heights)))
            note = uneven_gaps(np.diff(heights)[:, None], step) if step else ""
            return FrameOrder(count if step else 1, step, keyword, note)
    if pointers[-1:] == ["SliceVector"]:
        slices = int(tags.number("NumberOfSlices")) or count
        if gap and slices > 0 and count % slices == 0:
            return FrameOrder(slices, gap, where)
    timing = cine_timing(tags, count)
    if interval := timing.interval:
        note = ""
        if gap and where == "SpacingBetweenSlices":
            note = f"states both a time and a distance between its frames, {APART}; {IF_SLICES}"
        return FrameOrder(1, gap or interval * tags.number("IVUSPullbackRate"), timing.where, note)
    if set(pointers) - {*OF_TIME, *OF_SLICES, *(COUNTERS if gap else ())}:
        return FrameOrder(1, gap, f"FrameIncrementPointer: {', '.join(pointers)}")
    if gap:
        return FrameOrder(count, gap, where)
    if timing.times is not None:
        return FrameOrder(1, measures.number("SliceThickness"), timing.where)
    note = f"does not say how its frames follow each other, {APART}; {IF_SLICES}"
    return FrameOrder(1, measures.number("SliceThickness"), note=note)
