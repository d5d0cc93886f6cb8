"""Sorts frames into slices and times, by what their attributes say."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset
from pydicom.valuerep import DT

from itk_mld.images.dicom_tags import (
    AGREEING_SCALE,
    APART,
    FrameOrder,
    PixelSpacing,
    Tags,
    cine_timing,
    frame_order,
    uneven_gaps,
)
from itk_mld.io.formats.dicom.dimensions import indices
from itk_mld.io.formats.dicom.series import SAME_DIRECTION
from itk_mld.io.formats.dicom.tags import floats, group, number
from itk_mld.io.formats.dicom.vendors import Cartesian
from itk_mld.io.image_file import Source

PATIENT_PLANE = "ImagePositionPatient and ImageOrientationPatient"
SAME_PLANE = 1e-3  # mm

Frame = tuple[Dataset, int]  # A frame's dataset, and its index there.
Vector = NDArray[Any]


@dataclass
class Stack:
    """How frames make an image.

    Attributes:
        order: The frame for each time and slice, as a 2D array of indices.
        axes: Which of "T" and "Z" the image has.
        position: Of the first slice.
        orientation: The unit vectors of x and y, as rows.
        step: From one slice to the next.
        times: In seconds.
        plane: The size of a pixel, if it is not in the standard's attributes.
    """

    order: NDArray[np.intp]
    axes: str = ""
    position: Vector | None = None
    orientation: Vector | None = None
    step: Vector | None = None
    times: Vector | None = None
    plane: PixelSpacing | None = None


def _plane(frame: Frame) -> tuple[Vector | None, Vector | None]:
    """A frame's position and orientation."""
    dataset, index = frame
    for space, sequence in (("Patient", "Sequence"), ("Volume", "VolumeSequence")):
        holders = [group(*frame, f"Plane{name}{sequence}") for name in ("Position", "Orientation")]
        position = floats(holders[0], f"ImagePosition{space}", 3)
        orientation = floats(holders[1], f"ImageOrientation{space}", 6)
        if orientation is None and space == "Volume":
            orientation = np.eye(3)[:2].ravel()  # It is the only one that PS3.3 allows there.
        if position is not None and orientation is not None:
            orientation = orientation.reshape(2, 3)
            if np.linalg.norm(np.cross(*orientation)) < 0.5:
                break
            orientation /= np.linalg.norm(orientation, axis=1, keepdims=True)
            offsets = floats(dataset, "GridFrameOffsetVector")
            if offsets is not None and index < len(offsets):
                position = position + (offsets[index] - offsets[0]) * np.cross(*orientation)
            return position, orientation
    return None, None


def _moment(frame: Frame) -> tuple[float, ...]:
    """What orders the frames of one slice."""
    content = group(*frame, "FrameContentSequence")
    values = [
        number(content, "TemporalPositionIndex"),
        number(frame[0], "TemporalPositionIdentifier"),
        number(group(*frame, "TemporalPositionSequence"), "TemporalPositionTimeOffset"),
        number(frame[0], "InstanceNumber"),
    ]
    return tuple(value or 0.0 for value in values)


def stack(frames: Sequence[Frame], source: Source) -> Stack:
    """Arrange frames. Only positions, or a slice distance without timing, make them a volume."""
    first, count = frames[0][0], len(frames)
    is_one_file = frames[-1][0] is first
    is_enhanced = is_one_file and bool(first.get("PerFrameFunctionalGroupsSequence"))
    are_alike = is_one_file and not is_enhanced and "GridFrameOffsetVector" not in first
    planes = [_plane(frame) for frame in (frames[:1] if are_alike else frames)]
    positions: Any = [position for position, _ in planes]
    orientations: Any = [orientation for _, orientation in planes]
    is_placed = all(position is not None for position in positions)
    result = Stack(np.arange(count)[:, None], "T" * (count > 1))
    ranks: list[tuple[float, ...]] = []
    if not are_alike:
        numbers = [index for _, index in frames]
        keys = indices(first, numbers) if is_enhanced else [((), ())] * count
        in_time = sorted(range(count), key=lambda i: (keys[i][0], _moment(frames[i])))
        result.order, ranks = np.array(in_time)[:, None], [in_space for _, in_space in keys]
    if is_enhanced:
        sizes = [
            floats(group(*each, "PixelMeasuresSequence"), "PixelSpacing", 2) for each in frames
        ]
        known = [size for size in sizes if size is not None]
        if not np.allclose(known, known[:1], rtol=AGREEING_SCALE):
            source.notes["scales"] = "has frames of different PixelSpacing; the first one's is used"
    gap = Tags(first).measures().number("SpacingBetweenSlices")
    if is_placed and are_alike:
        result.position, result.orientation = planes[0]
        source.facts["position"] = PATIENT_PLANE
    elif is_placed and np.allclose(orientations, orientations[0], rtol=0, atol=SAME_DIRECTION):
        _sort_in_space(result, np.array(positions), orientations[0], is_one_file, source)
        if is_enhanced and "Z" in result.axes:
            _follow_indices(result, ranks, np.array(positions), first)
    elif is_placed:
        source.notes["time"] = f"has frames that are not parallel, {APART}"
        source.special.append("the position of each frame")
    elif gap and len(set(ranks)) > 1:  # The indices alone number the slices.
        heights = np.array([(0.0, 0.0, gap * rank[-1]) for rank in ranks])
        _sort_in_space(result, heights, np.eye(3)[:2], False, source)
        result.position, source.facts["axes"] = None, "DimensionIndexValues"
        source.facts.pop("position", None)
    doubt = "" if is_placed else frame_order(Tags({}), count).note
    # Frames that each state the same position are moments, whatever their thickness.
    is_still = is_enhanced and (is_placed or _frame_times(frames, source) is not None)
    if result.axes == "T" and is_one_file and not is_still and "time" not in source.notes:
        doubt = _sort_by_tags(result, first, source).note
    if "T" in result.axes:
        result.times = cine_times(first, count, source) if is_one_file else None
        is_timed_cine = result.times is not None and "Z" not in result.axes
        if not is_timed_cine:
            chosen = [frames[index] for index in result.order[:, 0]]
            result.times = None if are_alike else _frame_times(chosen, source)
        if result.times is None and is_one_file and "Z" not in result.axes:
            result.times = cine_times(first, count, source, stand_ins=True)
            is_timed_cine = True
        if result.times is not None:
            source.facts.setdefault("axes", source.facts["frame times"])
        if doubt and (result.times is None or is_timed_cine):
            source.notes.setdefault("time", doubt)
    return result


def stack_cartesian(dataset: Dataset, count: int, volume: Cartesian, source: Source) -> Stack:
    """Arrange the slices of a Philips volume."""
    order = np.arange(count).reshape(-1, volume.slices)
    result = Stack(order, "T" * (len(order) > 1) + "Z")
    source.facts["axes"] = where = "Philips's private attributes"
    if volume.spacing:
        result.plane = PixelSpacing((volume.spacing[0], volume.spacing[1]), True, where)
    else:
        result.plane = PixelSpacing(note="lacks the spacing of an axis, so voxels count as cubes")
    result.step = np.array([0.0, 0.0, volume.spacing[2] if volume.spacing else 1.0])
    result.times = (
        cine_times(dataset, len(order), source, stand_ins=True) if len(order) > 1 else None
    )
    return result


def _follow_indices(
    result: Stack, ranks: list[tuple[float, ...]], positions: Vector, dataset: Dataset
) -> None:
    """Let slices run as their dimension indices do, unless the file has a direction of its own.

    In an ultrasound volume the order of storage means nothing.
    """
    order = result.order
    is_stored_so = (np.diff(order[0]) > 0).all() and dataset.get("Modality") != "US"
    if not is_stored_so and ranks[order[0, 0]] > ranks[order[0, -1]] and result.step is not None:
        result.order, result.step = order[:, ::-1], -result.step
        result.position = positions[order[0, -1]]


def _sort_in_space(
    result: Stack, positions: Vector, orientation: Vector, is_one_file: bool, source: Source
) -> None:
    in_time = result.order[:, 0]
    heights = positions[in_time] @ np.cross(*orientation)
    ranks = np.argsort(heights, kind="stable")
    slices = np.split(ranks, np.flatnonzero(np.diff(heights[ranks]) > SAME_PLANE) + 1)
    if len({len(members) for members in slices}) > 1:
        source.notes["time"] = f"has more images at some positions than at others, {APART}"
        source.special.append("the position of each frame")
        return
    starts = [in_time[members].min() for members in slices]
    if is_one_file and (np.diff(starts) < 0).all():
        slices.reverse()  # A file's own direction stays, so that indices match other readers'.
    result.order = order = np.transpose([in_time[np.sort(members)] for members in slices])
    result.axes = "T" * (order.shape[0] > 1) + "Z" * (order.shape[1] > 1)
    result.position, result.orientation = positions[order[0, 0]], orientation
    source.facts["position"] = PATIENT_PLANE
    if "Z" in result.axes:
        source.facts["axes"] = "ImagePositionPatient"
        steps = np.diff(positions[order[0]], axis=0)
        gaps = np.linalg.norm(steps, axis=1)
        result.step, usual = steps.mean(axis=0), steps[np.argsort(gaps)[(len(gaps) - 1) // 2]]
        if note := uneven_gaps(steps, usual):
            result.step, source.notes["slices"] = usual, note
            source.special.append("the uneven slice positions")


def _sort_by_tags(result: Stack, dataset: Dataset, source: Source) -> FrameOrder:
    """Find the slices of a multi-frame image that gives no position for each."""
    count = len(result.order)
    order = frame_order(Tags(dataset), count)
    source.slice_distance = abs(order.gap)
    if order.where:
        source.facts["axes"] = order.where
    if order.slices > 1:
        if order.note:
            source.notes["slices"] = order.note
        if result.orientation is None and (detectors := dataset.get("DetectorInformationSequence")):
            result.position, result.orientation = _plane((detectors[0], 0))
        normal = [0.0, 0.0, 1.0] if result.orientation is None else np.cross(*result.orientation)
        result.order = result.order.reshape(-1, order.slices)
        result.step = order.gap * np.asarray(normal)
        result.axes = "T" * (count > order.slices) + "Z"
    return order


def cine_times(
    dataset: Dataset, count: int, source: Source, stand_ins: bool = False
) -> Vector | None:
    """The times of `count` frames in seconds, if the cine attributes give them."""
    timing = cine_timing(Tags(dataset), count)
    if timing.note:
        source.notes["timing"] = timing.note
    if timing.times is None or (timing.is_stand_in and not stand_ins):
        return None
    source.facts["frame times"] = timing.where
    return timing.times


def _date_time(holder: Dataset, keyword: str) -> float | None:
    """In seconds, from any fixed start."""
    day = "" if keyword.endswith("DateTime") else holder.get("AcquisitionDate") or "20000101"
    try:
        moment: Any = DT(f"{day}{holder[keyword].value}")
    except (ValueError, TypeError, KeyError, AttributeError):
        return None
    return (moment - datetime(2000, 1, 1, tzinfo=moment.tzinfo)).total_seconds() if moment else None


def _frame_times(frames: Sequence[Frame], source: Source) -> Vector | None:
    """From the first attribute that every frame has and that increases."""
    for sequence, keyword, unit in (
        ("TemporalPositionSequence", "TemporalPositionTimeOffset", 1.0),
        ("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime", 1e-3),
        ("", "TriggerTime", 1e-3),
        ("", "FrameReferenceTime", 1e-3),
        ("FrameContentSequence", "FrameReferenceDateTime", None),
        ("FrameContentSequence", "FrameAcquisitionDateTime", None),
        ("", "AcquisitionDateTime", None),
        ("", "AcquisitionTime", None),
    ):
        holders = [group(*frame, sequence) if sequence else frame[0] for frame in frames]
        values = [(number if unit else _date_time)(holder, keyword) for holder in holders]
        if None not in values:
            times = np.array(values, np.float64)
            if (np.diff(times) > 0).all():
                source.facts["frame times"] = keyword
                return times * unit if unit else times - times[0]
    return None
