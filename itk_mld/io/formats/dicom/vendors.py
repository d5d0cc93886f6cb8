"""Volumes and other facts that scanners keep in private attributes."""

from __future__ import annotations

import math
import struct
from contextlib import suppress
from dataclasses import dataclass

from pydicom import Dataset
from pydicom.errors import BytesLengthException
from pydicom.multival import MultiValue

from itk_mld.images.dicom_tags import Tags
from itk_mld.images.modalities import ULTRASOUND

PHILIPS_CARTESIAN = ("1.2.840.113543.6.6.1.3.10001", "1.2.840.113543.6.6.1.3.10002")
PHILIPS_3D = (0x3001, "Philips3D")  # Element 1 is the number of slices, and 3 their distance in cm.
PHILIPS_VOXELS = (0x200D, "Philips US Imaging DD 036")  # 1 is the size, and 3 the spacing in mm.
GE_PARAMETERS = (0x0043, "GEMS_PARM_01")  # Element 0x2F is 1 in a phase image.
KRETZ = (0x7FE1, "KRETZ_US")
KRETZ_VOLUME = "a GE Voluson volume in the private Kretz format"
UNKNOWN_BULK = "a volume or raw data in its maker's private attributes"
EXPORT = "export a Cartesian volume from the maker's software"
SMALLEST_BULK = 1 << 16  # Bytes. Private settings and labels stay below this.


@dataclass(frozen=True)
class Cartesian:
    """A Philips volume. Its slices are stored one after another, for each moment.

    Attributes:
        slices: In one volume.
        spacing: Along x, y and z in mm, or empty if the file lacks one of them.
        counts_volumes: Whether NumberOfFrames counts volumes, and not slices.
    """

    slices: int
    spacing: tuple[float, ...]
    counts_volumes: bool


def _private(dataset: Dataset, block: tuple[int, str], element: int, code: str = "") -> list[float]:
    """The numbers of a private attribute. `code` unpacks bytes whose type the file omits."""
    with suppress(KeyError, ValueError, TypeError, OSError, BytesLengthException, struct.error):
        try:
            value = dataset.private_block(*block)[element].value
        except KeyError:
            if dataset.get("SOPClassUID") not in PHILIPS_CARTESIAN:
                raise
            value = dataset[block[0], 0x1000 + element].value  # Some lack the creator.
        if isinstance(value, bytes):
            value = struct.unpack(code, value) if code else value.decode().strip("\0").split("\\")
        numbers = [*map(float, value if isinstance(value, MultiValue | list | tuple) else [value])]
        return numbers if all(0 < number < math.inf for number in numbers) else []
    return []


def cartesian(dataset: Dataset, frames: int) -> Cartesian | None:
    """How a Philips export in Cartesian voxels is laid out, if this is one."""
    tags = Tags(dataset)
    if slices := _private(dataset, PHILIPS_3D, 1, "<I"):
        steps = [abs(tags.number(f"PhysicalDelta{axis}")) for axis in "XY"]
        steps += _private(dataset, PHILIPS_3D, 3, "<d")[:1] or [0.0]
        return Cartesian(int(slices[0]), tuple(10 * step for step in steps) * all(steps), True)
    spacing, size = (_private(dataset, PHILIPS_VOXELS, element) for element in (3, 1))
    # The same attributes describe a private volume where the frames are only screenshots.
    is_own = not size or sorted(size) == sorted([dataset.Columns, dataset.Rows, frames])
    if len(spacing) == 3 and frames > 1 and is_own and tags.number("SamplesPerPixel") <= 1:
        return Cartesian(frames, tuple(spacing), False)
    return None


def is_ge_phase(dataset: Dataset) -> bool:
    """Whether GE calls an MR image a phase, which it does not say in ImageType."""
    return _private(dataset, GE_PARAMETERS, 0x2F, "<h") == [1]


def _bytes_in(dataset: Dataset, only_private: bool) -> int:
    total = 0
    for element in dataset.elements():  # They stay unparsed.
        if element.tag.is_private or not only_private:
            if isinstance(element.value, bytes):
                total += len(element.value)
            elif element.VR == "SQ" and element.value:
                total += sum(_bytes_in(item, False) for item in element.value)
    return total


def has_kretz(dataset: Dataset) -> bool:
    """Whether a file holds a Kretz volume, which follows the pixels if there are any."""
    with suppress(KeyError):
        return 1 in dataset.private_block(*KRETZ)
    return False


def private_data(dataset: Dataset) -> str | None:
    """In words, the image data that an ultrasound file holds besides its pixels."""
    if has_kretz(dataset):
        return KRETZ_VOLUME
    frame = dataset.Rows * dataset.Columns
    is_ultrasound = Tags(dataset).text("Modality") in ULTRASOUND
    if is_ultrasound and _bytes_in(dataset, True) > max(min(2 * frame, SMALLEST_BULK), frame):
        is_sized = len(_private(dataset, PHILIPS_VOXELS, 1)) == 3
        return "a volume in Philips's private attributes" if is_sized else UNKNOWN_BULK
    return None
