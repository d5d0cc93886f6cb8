"""The dimensions of an enhanced image: which frames show anatomy, and in what order they come."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from pydicom import Dataset
from pydicom.datadict import keyword_for_tag

from itk_mld.images.dicom_tags import Tags
from itk_mld.images.metadata import is_phase
from itk_mld.io.errors import problem
from itk_mld.io.formats.dicom.tags import group
from itk_mld.io.formats.dicom.vendors import is_ge_phase
from itk_mld.io.image_file import PHASE, Source

ANATOMY = ("", "TISSUE_INTENSITY")  # Of DataType, in PS3.3 C.7.6.16.2.24.
IN_SPACE = ("InStackPositionNumber", "ImagePosition", "PlanePosition")


def shows_phase(dataset: Dataset) -> bool:
    """Whether an MR image without functional groups holds phases or velocities."""
    tags = Tags(dataset)
    if tags.text("Modality") != "MR" or "PerFrameFunctionalGroupsSequence" in dataset:
        return False
    kinds = tags.values("ImageType")[2:]
    return is_phase(kinds, tags.text("ComplexImageComponent")) or is_ge_phase(dataset)


def phase_files(datasets: Sequence[Dataset], source: Source) -> list[bool]:
    """Which files of a series are no part of its image. Phases alone are an image of their own."""
    found = [shows_phase(dataset) for dataset in datasets]
    if all(found):
        source.content = PHASE
        return [False] * len(found)
    if any(found):
        _note_others("PHASE", source)
    return found


def _note_others(names: str, source: Source) -> None:
    source.notes["kinds"] = f"also holds {names} frames, which are no part of the image and stay"
    source.special.append(f"the {names} frames")


def _shown(dataset: Dataset, index: int) -> str:
    """What a frame shows, if that is not anatomy."""
    kind = Tags(group(dataset, index, "ImageDataTypeSequence")).text("DataType")
    if kind not in ANATOMY:
        return kind
    kinds = Tags(group(dataset, index, "MRImageFrameTypeSequence"))
    if "VELOCITY" in kinds.values("FrameType"):
        return "VELOCITY"
    return "PHASE" if kinds.text("ComplexImageComponent") == "PHASE" else ""


def anatomical(path: Path, dataset: Dataset, count: int, source: Source) -> list[int]:
    """The frames to denoise. Velocities, phases and the like are measurements, and stay."""
    if "PerFrameFunctionalGroupsSequence" not in dataset:
        return list(range(count))
    kinds = [_shown(dataset, index) for index in range(count)]
    names = " and ".join(sorted(set(kinds) - {""}))
    if all(kinds):
        cause = f"holds only {names} frames, which are measurements and show no tissue"
        raise problem(path, cause, "give the file with the tissue or magnitude frames")
    if names:
        _note_others(names, source)
    return [index for index, kind in enumerate(kinds) if not kind]


def indices(
    dataset: Dataset, frames: list[int]
) -> list[tuple[tuple[float, ...], tuple[float, ...]]]:
    """Each frame's dimension indices: those that are not of space, and those that are."""
    pointers = [
        each.get("DimensionIndexPointer") for each in dataset.get("DimensionIndexSequence") or []
    ]
    is_spatial = [bool(tag) and keyword_for_tag(tag).startswith(IN_SPACE) for tag in pointers]
    found = []
    for index in frames:
        values = Tags(group(dataset, index, "FrameContentSequence")).numbers("DimensionIndexValues")
        if len(values) != len(pointers):
            return [((), ())] * len(frames)
        pairs = list(zip(values, is_spatial, strict=True))
        found.append(
            (tuple(v for v, space in pairs if not space), tuple(v for v, space in pairs if space))
        )
    return found
