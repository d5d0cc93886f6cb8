"""Reads attributes that may be absent, empty or malformed, as they often are."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset
from pydicom.tag import Tag

from itk_mld.images.dicom_tags import Tags
from itk_mld.io.image_file import are_uneven


@contextmanager
def lenient() -> Iterator[None]:
    """Silence pydicom's remarks on values that are only carried through."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def floats(dataset: Dataset, keyword: str, count: int | None = None) -> NDArray[np.float64] | None:
    """The values, if they are finite numbers, and `count` of them."""
    values = Tags(dataset).numbers(keyword)
    return np.array(values) if values and count in (None, len(values)) else None


def number(dataset: Dataset, keyword: str) -> float | None:
    """The one value."""
    values = floats(dataset, keyword, 1)
    return None if values is None else float(values[0])


def as_list(value: Any) -> list[Any]:
    """The values of an attribute that may have none, one or many."""
    if value is None or value == "":
        return []
    return [value] if isinstance(value, str | int | float) else list(value)


def group(dataset: Dataset, frame: int, *sequences: str) -> Dataset:
    """Where a frame's attributes are: in a functional group, or else in the dataset itself."""
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    shared = dataset.get("SharedFunctionalGroupsSequence") or []
    for groups in (*own[frame : frame + 1], *shared[:1]):
        for sequence in sequences:
            if groups.get(sequence):
                found: Dataset = groups[sequence][0]
                return found
    return dataset


def frame_count(dataset: Dataset) -> int:
    """NumberOfFrames, which single images lack."""
    return max(int(number(dataset, "NumberOfFrames") or 1), 1)


def item(**attributes: Any) -> Dataset:
    """A dataset with these attributes."""
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def state_times(dataset: Dataset, times: NDArray[np.float64]) -> None:
    """Set the attributes of a cine of two frames or more, from its times in seconds."""
    steps = 1000 * np.diff(times)
    if are_uneven(times):
        dataset.FrameTimeVector = [f"{step:.6g}" for step in (0, *steps)]
        dataset.FrameIncrementPointer = Tag("FrameTimeVector")
    else:
        dataset.FrameTime = f"{steps.mean():.9g}"
        dataset.FrameIncrementPointer = Tag("FrameTime")
