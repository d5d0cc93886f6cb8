"""Reads NRRD, and finds out which axes are space, time and components."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.dicom_tags import NO_SPACING
from itk_mld.images.metadata import (
    MOST_COMPONENTS,
    TIME_LABELS,
    describe,
    is_sequence,
    modality_of,
)
from itk_mld.io.errors import problem
from itk_mld.io.formats.nrrd.header import FIELDS, TYPES, Header, parse, vector
from itk_mld.io.headers import tracked
from itk_mld.io.headers.axes import MILLIMETRES, SECONDS, in_order, placement
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.pixels import raw

ENCODINGS = {"raw": "raw", "gz": "gzip", "gzip": "gzip", "bz2": "bzip2", "bzip2": "bzip2"}
ENCODINGS |= dict.fromkeys(["ascii", "text", "txt"], "text") | {"hex": "hex"}
SPATIAL_KINDS = ("domain", "space", "", "???", "none")
TO_LPS = {"right-anterior": (-1, -1), "ras": (-1, -1), "left-anterior": (1, -1), "las": (1, -1)}
UNCARRIED = {"measurementframe": "the measurement frame", "content": "the content field"}
UNCARRIED |= {"thicknesses": "the thicknesses", "sampleunits": "the unit of the values"}


def read(path: Path) -> ImageFile:
    """Read a .nrrd or .nhdr file."""
    header = parse(path)
    source = Source("NRRD", header, files=[path, *header.data_files])
    source.special = [words for name, words in UNCARRIED.items() if name in header.fields]
    sizes = raw.header_integers(path, "sizes", header.fields["sizes"])
    if _integer(path, header, "dimension", len(sizes)) != len(sizes):
        cause = f"has {len(sizes)} sizes for dimension {header.fields['dimension']}"
        raise problem(path, cause, "correct one of these two lines")
    if unknown := sorted(header.fields.keys() - FIELDS):
        source.notes["fields"] = f"has the field '{unknown[0]}', which NRRD lacks; it is ignored"
    roles = _roles(path, header, sizes, source)
    header.letters = roles[::-1]
    pixels, axes = in_order(_pixels(path, header, sizes), header.letters)
    times = _times(path, header, roles, sizes, source) if "T" in roles else None
    return ImageFile(
        pixels,
        axes,
        **_geometry(path, header, roles, sizes, source),
        frame_times=times,
        modality=modality_of(header.keys),
        metadata=header.keys,
        source=source,
    )


def _integer(path: Path, header: Header, name: str, default: int = 0) -> int:
    return raw.header_integers(path, name, header.fields.get(name, str(default)))[0]


def _per_axis(path: Path, header: Header, name: str, count: int, source: Source) -> NDArray[Any]:
    """A number for each axis, which is NaN where there is none."""
    values = raw.header_numbers(path, name, header.fields.get(name, ""), source)
    if len(values) not in (0, count):
        raise raw.bad_field(path, name, header.fields[name], f"{count} numbers, one for each axis")
    return np.array(values or [np.nan] * count)


def _pixels(path: Path, header: Header, sizes: list[int]) -> NDArray[Any]:
    fields = header.fields
    code = next((code for code, names in TYPES.items() if fields["type"].lower() in names), None)
    encoding = ENCODINGS.get(fields["encoding"].lower())
    if code is None or encoding is None:
        name = "type" if code is None else "encoding"
        raise problem(path, f"has the {name} '{fields[name]}'", "save it as raw or gzip numbers")
    dtype = np.dtype(code).newbyteorder(">" if fields.get("endian", "").lower() == "big" else "<")
    files, offset = header.data_files or [path], 0 if header.data_files else header.length
    skip, lines = (_integer(path, header, name) for name in ("byteskip", "lineskip"))
    return raw.read_pixels(path, files, sizes[::-1], dtype, encoding, offset, skip, lines)


def _roles(path: Path, header: Header, sizes: list[int], source: Source) -> str:
    """A letter for each axis, fastest first."""
    count = len(sizes)
    kinds = [kind.lower() for kind in header.words("kinds", count)]
    directions, labels = header.words("spacedirections", count), header.words("labels", count)
    if "complex" in kinds:
        raise problem(path, "holds complex pixels", "take their magnitude first")
    is_listed = ".seq." in path.name.lower() or is_sequence(header.keys)
    # The keys may be PLUS's, or the tags of a DICOM cine that ITK has saved.
    grid = [
        size for size, kind in zip(sizes, kinds, strict=True) if kind in (*SPATIAL_KINDS, "list")
    ]
    is_tracked = describe(header.keys, grid).time_axis == len(grid) - 1
    has_last_time = is_tracked or (
        len(grid) > 2 and "time" not in kinds and _ends_in_seconds(path, header, count)
    )
    roles, spatial = "", iter("XYZT")
    for axis, kind in enumerate(kinds):
        is_loose = kind == "list" or (kind in SPATIAL_KINDS and directions[axis] == "none")
        named_time = kind == "time" or labels[axis].lower() in TIME_LABELS
        if named_time or (has_last_time and axis == count - 1 > 1):
            roles += "T"
        elif is_loose and "(" not in directions[axis]:
            may_be_colour = sizes[axis] <= MOST_COMPONENTS and not is_listed
            has_other = "list" in kinds[1:] or "time" in kinds
            roles += "C" if axis == 0 and (may_be_colour or has_other) else "T"
        else:
            roles += next(spatial, "X") if is_loose or kind in SPATIAL_KINDS else "C"
    if len(set(roles)) < count or "X" not in roles:
        raise problem(
            path,
            f"has {count} axes ({header.fields.get('kinds', 'of no stated kind')})",
            "save it with at most three of space, one of time and one of components",
        )
    source.facts["axes"] = f"kinds: {' '.join(kinds)}" if any(kinds) else "sizes"
    return roles


def _ends_in_seconds(path: Path, header: Header, count: int) -> bool:
    """Whether the unit of the last axis is one of time."""
    units = header.words("units", count)
    step = vector(path, header.words("spacedirections", count)[-1])
    if step and step[-1]:
        units = header.words("spaceunits", len(step))
    return units[-1].lower() in SECONDS


def _geometry(
    path: Path, header: Header, roles: str, sizes: list[int], source: Source
) -> dict[str, Any]:
    spatial = [axis for axis, role in enumerate(roles) if role in "XYZ"]
    directions = header.words("spacedirections", len(roles))
    given = [vector(path, directions[axis]) for axis in spatial]
    origin = np.array(vector(path, header.fields.get("spaceorigin", "")) or [])
    if any(given):
        count = len(next(filter(None, given)))
        if any(len(each) != count for each in given if each) or len(origin) not in (0, count):
            cause = "has space directions or an origin with unequal numbers of coordinates"
            raise problem(path, cause, "correct them, with points for decimals, as in (0.5,0,0)")
        vectors = np.array([each or [np.nan] * count for each in given])
        units, source.facts["spacing"] = header.words("spaceunits", count), "space directions"
    else:
        steps, start = (each[spatial] for each in _along_axes(path, header, sizes, source))
        if np.isnan(steps).all() and np.isnan(start).all() and not len(origin):
            source.notes["spacing"] = NO_SPACING
            return {}
        vectors = np.diag(np.ones(len(steps)) if np.isnan(steps).all() else steps)
        units = [header.words("units", len(roles))[axis] for axis in spatial]
        origin, source.facts["spacing"] = origin if len(origin) else start, "spacings"
    units = [unit.lower() for unit in units] + [""] * 4
    if units[2] in (*SECONDS, "frame"):
        origin = origin[:2]  # The third is the time of the first frame.
    space = header.fields.get("space", "").lower()
    flips = next((flip for name, flip in TO_LPS.items() if space.startswith(name)), (1, 1))
    factors = np.array([*flips, 1, 1]) * [MILLIMETRES.get(unit, 1.0) for unit in units[:4]]
    vectors, origin = vectors[:, :4], origin[:4]
    place = placement(
        vectors * factors[: vectors.shape[1]], origin * factors[: len(origin)], source
    )
    is_unit = set(place.get("spacing", ())) == {1.0}
    calibrated = units[0] in MILLIMETRES or not (units[0] or (is_unit and not space))
    if not calibrated and is_unit:
        source.notes["spacing"] = NO_SPACING
    elif strange := set(units[: len(spatial)]) - {*MILLIMETRES, "", "pixel"}:
        source.notes["spacing"] = f"has the unit '{min(strange)}', which is no length known here"
    return {"calibrated": calibrated} | place


def _along_axes(
    path: Path, header: Header, sizes: list[int], source: Source
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The spacing and the first sample's place on each axis, from the fields without a space."""
    count = len(sizes)
    steps, low, high = (
        _per_axis(path, header, name, count, source)
        for name in ("spacings", "axismins", "axismaxs")
    )
    centres = header.words("centers" if "centers" in header.fields else "centerings", count)
    # A cell's sample lies half a step inside the axis's ends, and a node's on them.
    is_node = np.array([centre.lower() == "node" for centre in centres])
    steps = np.where(
        np.isnan(steps), (high - low) / np.maximum(np.array(sizes) - is_node, 1), steps
    )
    return steps, low + np.where(is_node, 0.0, np.where(np.isnan(steps), 1.0, steps) / 2)


def _times(
    path: Path, header: Header, roles: str, sizes: list[int], source: Source
) -> NDArray[np.float64] | None:
    axis = roles.index("T")
    count = sizes[axis]
    unit = header.words("units", len(roles))[axis].lower()
    # Slicer numbers the axes of this key without the components.
    for number in (axis, roles.replace("C", "").index("T")):
        key = f"axis {number} index values"
        if key in header.keys and unit in SECONDS:
            with suppress(ValueError):
                values = np.array(header.keys[key].split(), np.float64)
                if len(values) == count:
                    source.facts["frame times"] = key
                    return values * SECONDS[unit]
            source.notes["timing"] = f"lacks a number for each frame in '{key}'"
            return None
    if (times := tracked.frame_times(header.keys, count, source)) is not None:
        return times
    step = vector(path, header.words("spacedirections", len(roles))[axis])
    if step is not None:
        unit = header.words("spaceunits", len(step))[-1].lower()
        if unit in SECONDS:
            source.facts["frame times"] = "space directions"
            start = (vector(path, header.fields.get("spaceorigin", "")) or [0.0])[-1]
            return (start + step[-1] * np.arange(count)) * SECONDS[unit]
        if (length := np.linalg.norm(step)) != 1:
            source.special.append(f"the time step of {length:g}, which has no unit")
        return None
    interval, start = (float(each[axis]) for each in _along_axes(path, header, sizes, source))
    if unit in SECONDS and interval > 0:
        source.facts["frame times"] = "spacings"
        return (interval * np.arange(count) + (0.0 if np.isnan(start) else start)) * SECONDS[unit]
    if 0 < interval != 1:
        source.special.append(f"the time step of {interval:g}, which has no unit")
    return None
