"""Writes NRRD: with the source's own header, or as a plain file or a sequence."""

from __future__ import annotations

import re

import numpy as np

from itk_mld.images.metadata import (
    has_frame_keys,
)
from itk_mld.io.catalogue.names import Output
from itk_mld.io.formats.nrrd.header import TYPES, Header, field_name, key_line
from itk_mld.io.headers import tracked
from itk_mld.io.headers.axes import numbers, stored
from itk_mld.io.headers.losses import lost
from itk_mld.io.image_file import ImageFile
from itk_mld.io.pixels import raw

# The fields that describe the bytes, or the values that they had.
STORAGE = {"type", "encoding", "endian", "datafile", "byteskip", "lineskip", "min", "max"}
SEQUENCE_INDEX = re.compile(r"axis \d index (type|values)")
LPS = "left-posterior-superior"


def check(image: ImageFile, output: Output) -> None:
    """NRRD holds every image."""


def write(image: ImageFile, output: Output) -> list[str]:
    """Write a .nrrd file, or a .nhdr file and its data file."""
    own: Header | None = image._header("NRRD")
    is_slicer = output.is_named(".seq.nrrd", ".seq.nhdr") and "T" in image.axes
    is_tracked = output.is_named(".igs.nrrd", ".igs.nhdr") and "T" in image.axes
    was_compressed = own is not None and own.fields["encoding"].lower()[:2] in ("gz", "bz")
    encoding = "gzip" if output.compress or was_compressed else "raw"
    if own and _suits(own, is_slicer, is_tracked):
        letters, losses = own.letters, []
        lines = [line for line in own.lines if field_name(line) not in STORAGE]
        if output.marks_time:
            roles, kinds = letters[::-1], own.words("kinds", len(letters))
            kinds = [
                kind or ("vector" if r == "C" else "domain")
                for kind, r in zip(kinds, roles, strict=True)
            ]
            kinds[roles.index("Z")] = "time"
            lines = [line for line in lines if field_name(line) != "kinds"]
            lines.append(f"kinds: {' '.join(kinds)}")
        if image.metadata != own.keys:
            lines = [line for line in lines if field_name(line) or ":=" not in line]
            lines += [key_line(*pair) for pair in image.metadata.items()]
    else:
        letters, lines = _new_header(image, is_slicer, is_tracked)
        losses = lost(image)
    if lines[0].strip() < "NRRD0004":  # The first version that has every field written here.
        lines[0] = "NRRD0004"
    at = next((i for i, line in enumerate(lines) if field_name(line)), 1)
    lines[at:at] = [f"type: {TYPES[image.pixels.dtype.str[1:]][0]}", f"encoding: {encoding}"]
    if image.pixels.itemsize > 1:
        lines.insert(at + 2, "endian: little")
    data = output.stage
    if output.is_named(".nhdr"):
        data = raw.data_file_for(data, ".raw.gz" if encoding == "gzip" else ".raw")
        lines.append(f"data file: {data.name}")
    output.stage.write_bytes(raw.header_bytes([*lines, ""]))
    with data.open("ab") as stream:
        raw.write_pixels(stream, stored(image, letters), encoding)
    return losses


def _suits(header: Header, is_slicer: bool, is_tracked: bool) -> bool:
    """Whether a header has the layout that the output's name promises."""
    if is_slicer:
        return "list" in header.fields.get("kinds", "") and "Z" in header.letters
    return not is_tracked or has_frame_keys(header.keys)


def _new_header(image: ImageFile, is_slicer: bool, is_tracked: bool) -> tuple[str, list[str]]:
    """The axes, slowest first, and the lines."""
    count = 2 if image._is_planar() and not is_slicer else 3
    roles = "C" * ("C" in image.axes) + "XYZ"[:count] + "T" * ("T" in image.axes)
    affine = image._affine()
    steps, origin = affine[:count, :count].T, affine[:count, 3]
    units = ["mm" if image.calibrated else "pixel"] * count
    space = f"space: {LPS}" if count == 3 else "space dimension: 2"
    is_list = is_slicer or is_tracked
    if "T" in roles and not is_list:
        # With time among the dimensions of space, ITK reads it as an axis and not as components.
        steps = np.pad(steps, (0, 1))
        steps[-1, -1] = image._time_step() or 1.0
        origin = np.append(origin, 0.0 if image.frame_times is None else image.frame_times[0])
        units.append("s" if image._time_step() else "frame")
        space = f"space: {LPS}-time" if count == 3 else "space dimension: 3"
    directions = dict(zip(roles.lstrip("C"), (f"({numbers(s, ',')})" for s in steps), strict=False))
    is_colour = image.pixels.dtype == np.uint8 and not is_slicer
    colours = {3: "RGB-color", 4: "RGBA-color"} if is_colour else {}
    kinds = {"C": colours.get(image._length("C"), "vector"), "T": "list" if is_list else "time"}
    lines = [
        "NRRD0004",
        f"dimension: {len(roles)}",
        space,
        f"sizes: {' '.join(str(image._length(role)) for role in roles)}",
        f"space directions: {' '.join(directions.get(role, 'none') for role in roles)}",
        f"kinds: {' '.join(kinds.get(role, 'domain') for role in roles)}",
        f"space units: {_quoted(units)}",
        f"space origin: ({numbers(origin, ',')})",
    ]
    timed = is_tracked or (image._has_uneven_times() and not is_slicer)
    keys = tracked.keys_for(image, is_nrrd=True, is_tracked=is_tracked, timed=timed)
    keys = {key: value for key, value in keys.items() if not SEQUENCE_INDEX.fullmatch(key)}
    if image.modality:
        keys["Modality"] = image.modality
    if is_slicer:
        times, others = image.frame_times, [""] * (len(roles) - 1)
        lines.append(f"labels: {_quoted([*others, 'frame' if times is None else 'time'])}")
        lines.append(f"units: {_quoted([*others, '' if times is None else 's'])}")
        kind = "Vector" if "C" in roles else "Scalar"
        keys["DataNodeClassName"] = f"vtkMRML{kind}VolumeNode"
        keys["axis 3 index type"] = "numeric"
        keys["axis 3 index values"] = numbers(range(len(image.pixels)) if times is None else times)
    return roles[::-1], lines + [key_line(*pair) for pair in keys.items()]


def _quoted(words: list[str]) -> str:
    return " ".join(f'"{word}"' for word in words)
