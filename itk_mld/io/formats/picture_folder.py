"""A folder of numbered pictures, as one cine or volume."""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

import numpy as np

from itk_mld.images.dicom_tags import APART, IF_SLICES
from itk_mld.io.catalogue.modules import module_of
from itk_mld.io.catalogue.names import (
    PICTURE_FOLDER,
    PICTURES,
    Output,
    named_format,
    visible_files,
)
from itk_mld.io.errors import problem
from itk_mld.io.files import read_quietly
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.pixels.memory import require_room

ONE_BY_ONE = "give one file, or use itk-mld batch to denoise each on its own"


def _numbers(path: Path) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"[0-9]+", path.stem)))


def _in_order(folder: Path, source: Source) -> list[Path]:
    """The pictures by their numbers, so that 10 comes after 9."""
    files = visible_files(folder)
    pictures = sorted((file for file in files if named_format(file) in PICTURES), key=_numbers)
    patterns = {re.sub(r"[0-9]+", "#", file.name.lower()): file.name for file in pictures}
    if len(patterns) > 1:
        names = " and ".join(list(patterns.values())[:2])
        raise problem(folder, f"holds pictures that are not one run, such as {names}", ONE_BY_ONE)
    if len(pictures) == 1:
        raise problem(folder, "holds only one picture", f"give {pictures[0]} instead")
    numbers = [_numbers(file) for file in pictures]
    if len(set(numbers)) < len(numbers):
        raise problem(folder, "holds two pictures with the same number", ONE_BY_ONE)
    counters = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    if len(counters) == 1 and len(set(steps := np.diff(counters[0]))) > 1:
        after = pictures[int(np.argmax(steps))].name
        source.notes["slices"] = f"has a gap in its numbers after {after}, so some may be missing"
    if len(counters) > 1:
        source.notes["slices"] = (
            f"has names in which several numbers change, from {pictures[0].name} to "
            f"{pictures[-1].name}, so it may hold several runs or be in the wrong order"
        )
    if others := sorted(set(files) - set(pictures)):
        source.notes["others"] = (
            f"has {len(others)} files that are no pictures and were left out, "
            f"such as {others[0].name}"
        )
    return pictures


def read(folder: Path) -> ImageFile:
    """Read the pictures as the frames of a cine."""
    source = Source(PICTURE_FOLDER, [], is_folder=True, facts={"axes": "the numbers in the names"})
    source.files = _in_order(folder, source)
    first = read_quietly(source.files[0])
    shape = (len(source.files), *first.pixels.shape)
    require_room(folder, shape, first.pixels.itemsize)
    pixels = np.empty(shape, first.pixels.dtype)
    for path, frame in zip(source.files, pixels, strict=True):
        picture = read_quietly(path)
        if not picture.axes.startswith("Y"):
            raise problem(folder, f"holds separate images: {path.name} has pages", ONE_BY_ONE)
        if (picture.pixels.shape, picture.pixels.dtype) != (frame.shape, frame.dtype):
            cause = f"holds separate images: {path.name} has another size, depth or colour"
            raise problem(folder, cause, ONE_BY_ONE)
        frame[...] = picture.pixels
        source.header.append(dataclasses.replace(picture, pixels=frame))
        source.special += [words for words in picture.source.special if words not in source.special]
        source.lossy = source.lossy or picture.source.lossy
    if any(picture.metadata for picture in source.header):
        source.special.append("the text of each picture")
    source.notes |= first.source.notes
    if len({picture.spacing for picture in source.header}) > 1:
        source.notes["scale"] = "has pictures of different spacings; the first counts for all"
    source.notes["time"] = f"does not say how its pictures follow each other, {APART}; {IF_SLICES}"
    return ImageFile(
        pixels, "T" + first.axes, spacing=first.spacing, calibrated=first.calibrated, source=source
    )


def _members(image: ImageFile, output: Output) -> list[tuple[ImageFile, Output]]:
    """Each frame with the header of its own file, and where it goes."""
    members = []
    for picture, frame in zip(image._header(PICTURE_FOLDER), image.pixels, strict=True):
        name, kind = picture.source.path.name, picture.source.format
        place = {"path": output.path / name, "stage": output.stage / name}
        own = dataclasses.replace(output, format=kind, is_folder=False, **place)
        members.append((dataclasses.replace(picture, pixels=frame), own))
    return members


def check(image: ImageFile, output: Output) -> None:
    """Refuse the values that the pictures' format lacks."""
    for picture, own in _members(image, output):
        module_of(own.format).check(picture, own)


def write(image: ImageFile, output: Output) -> list[str]:
    """Write each frame under its source's name, and in its format."""
    output.stage.mkdir()
    losses: list[str] = []
    for picture, own in _members(image, output):
        losses += module_of(own.format).write(picture, own)
    return list(dict.fromkeys(losses))
