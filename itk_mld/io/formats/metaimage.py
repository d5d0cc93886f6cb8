"""MetaImage, with PLUS's tracked sequences. Writing it again keeps every line of the header."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.dicom_tags import NO_SPACING
from itk_mld.images.metadata import (
    describe,
    has_frame_keys,
)
from itk_mld.io.catalogue.names import Output
from itk_mld.io.errors import problem
from itk_mld.io.headers import tracked
from itk_mld.io.headers.axes import MILLIMETRES, in_order, numbers, placement, stored
from itk_mld.io.headers.losses import lost
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.pixels import raw

TYPES = {
    **{"MET_CHAR": "i1", "MET_UCHAR": "u1", "MET_SHORT": "i2", "MET_USHORT": "u2"},
    **{"MET_INT": "i4", "MET_UINT": "u4", "MET_LONG": "i4", "MET_ULONG": "u4"},
    **{"MET_LONG_LONG": "i8", "MET_ULONG_LONG": "u8", "MET_FLOAT": "f4", "MET_DOUBLE": "f8"},
}
STORAGE = {
    *("BinaryData", "BinaryDataByteOrderMSB", "ElementByteOrderMSB", "CompressedData"),
    *("CompressedDataSize", "HeaderSize", "ElementType", "ElementMin", "ElementMax"),
    "ElementDataFile",
}
# Synonyms, in the order in which one wins over the next in ITK.
ORIGINS = ("Origin", "Offset", "Position", "ImagePosition")
DIRECTIONS = ("TransformMatrix", "Rotation", "Orientation")
STANDARD = STORAGE | {
    *("ObjectType", "NDims", "DimSize", "ElementSpacing", "ElementSize", "Kinds", "Modality"),
    *("ElementNumberOfChannels", "CenterOfRotation", "AnatomicalOrientation", "DistanceUnits"),
    *ORIGINS,
    *DIRECTIONS,
}
# MetaIO parses these as numbers, and cannot read a file in which they are something else.
NUMERIC = {"ID", "ParentID", "SequenceID", "Color", "ElementNBits"}
NUMERIC |= {"ElementToIntensityFunctionSlope", "ElementToIntensityFunctionOffset"}
LONGEST_VALUE = 32767  # Bytes. MetaIO cannot read a file with a longer one.
MODALITIES = ("CT", "MR", "NM", "US")
SIZE_WIDTH = 20  # Characters: room for the compressed size, which is known last.


def parse(path: Path) -> tuple[dict[str, str], list[Path], int]:
    """The fields, the data files of a detached header, and the header's length."""
    fields: dict[str, str] = {}
    with path.open("rb") as stream:
        lines = raw.header_lines(path, stream)
        for line in lines:
            if not (match := re.match(r"([^=]*)=(.*)|(\w+\s*):(.*)", line)):
                continue
            key, value = (part.strip() for part in match.groups() if part is not None)
            fields[key] = value
            if key == "ElementDataFile":
                if value.upper() == "LOCAL":
                    return fields, [], stream.tell()
                if not value.startswith("LIST"):  # MetaIO would stop here; typed headers go on.
                    later = (line.partition("=") for line in lines)
                    fields |= {key.strip(): text.strip() for key, is_set, text in later if is_set}
                last = "".join(fields.get("DimSize", "").split()[-1:])
                files = raw.data_files(
                    path, value, list(lines), int(last) if last.isdecimal() else 1
                )
                return fields, [_packed_or_not(file) for file in files], 0
    cause = "has no ElementDataFile in its header, and may be cut short"
    raise problem(path, cause, "if it was typed, end it with ElementDataFile = NAME")


def _packed_or_not(file: Path) -> Path:
    """MetaIO also finds a data file that gzip has packed since."""
    packed = file.with_name(file.name + ".gz")
    return packed if not file.exists() and packed.exists() else file


def _is_true(fields: dict[str, str], key: str, default: str = "False") -> bool:
    return fields.get(key, default)[:1] in ("T", "t", "1")


def _floats(
    path: Path,
    fields: dict[str, str],
    names: tuple[str, ...],
    default: NDArray[Any],
    source: Source,
) -> NDArray[np.float64]:
    """The first of some synonyms. Commas in it are corrected, for writing it again."""
    name = next((name for name in names if fields.get(name)), None)
    if name is None:
        return default
    values = raw.header_numbers(path, name, fields[name], source)
    if len(values) < default.size:
        raise raw.bad_field(path, name, fields[name], f"{default.size} numbers")
    if "," in fields[name]:
        fields[name] = numbers(values)
    return np.reshape(values[: default.size], default.shape)


def _integer(path: Path, fields: dict[str, str], name: str, default: int) -> int:
    return raw.header_integers(path, name, fields.get(name) or str(default))[0]


def _sizes(path: Path, fields: dict[str, str]) -> list[int]:
    sizes = raw.header_integers(path, "DimSize", fields.get("DimSize", ""))
    count = _integer(path, fields, "NDims", len(sizes))
    if not 0 < count <= len(sizes) or set(sizes[count:]) - {1}:
        cause = f"has {len(sizes)} sizes for NDims = {count}"
        raise problem(path, cause, "correct one of these two lines")
    if count > 4:
        raise problem(path, f"has {count} axes", "save it with at most three and time")
    return sizes[:count]


def _pixels(
    path: Path, fields: dict[str, str], files: list[Path], length: int, shape: list[int]
) -> NDArray[Any]:
    code = TYPES.get(fields.get("ElementType", "").upper().removesuffix("_ARRAY"))
    if code is None:
        wanted = "a type of number, such as MET_UCHAR, MET_SHORT or MET_FLOAT"
        raise raw.bad_field(path, "ElementType", fields.get("ElementType", ""), wanted)
    is_big = _is_true(fields, "BinaryDataByteOrderMSB", fields.get("ElementByteOrderMSB", "False"))
    is_packed = bool(files) and files[0].suffix == ".gz" and ".gz" not in fields["ElementDataFile"]
    encoding = "zlib" if is_packed or _is_true(fields, "CompressedData") else "raw"
    header_size = _integer(path, fields, "HeaderSize", 0)
    return raw.read_pixels(
        path,
        files[: shape[0]] if len(files) > shape[0] and len(files) % shape[0] else files or [path],
        shape,
        np.dtype(code).newbyteorder(">" if is_big else "<"),
        encoding if _is_true(fields, "BinaryData", "True") else "text",
        max(header_size, length),
        min(header_size, 0),
    )


def read(path: Path) -> ImageFile:
    """Read a .mha or .mhd file."""
    fields, data_files, length = parse(path)
    source = Source("MetaImage", files=[path, *data_files])
    if fields.get("ObjectType", "Image").lower() != "image":
        raise problem(path, f"is a MetaIO {fields['ObjectType']}", "give an Image")
    keys = {key: value for key, value in fields.items() if key not in STANDARD}
    for key in keys:
        right = next((name for name in STANDARD if name.lower() == key.lower()), None)
        if right not in (None, "Modality", *fields):  # The modality is read in any case.
            source.notes["fields"] = f"has the key '{key}', which is ignored; it may mean {right}"
    sizes, channels = _sizes(path, fields), _integer(path, fields, "ElementNumberOfChannels", 1)
    stated, count = describe(fields, sizes), len(sizes)
    has_time = count == 4 or stated.time_axis == count - 1
    roles = "XYZ"[: count - has_time] + "T" * has_time
    source.facts["axes"] = stated.where or "DimSize"
    letters = roles[::-1] + "C" * (channels != 1)
    source.header = fields, letters
    shape = sizes[::-1] + [channels] * (channels != 1)
    pixels, axes = in_order(_pixels(path, fields, data_files, length, shape), letters)
    times = tracked.frame_times(keys, sizes[-1], source) if has_time else None
    return ImageFile(
        pixels,
        axes,
        **_geometry(path, fields, roles, times, source),
        frame_times=times,
        modality=stated.modality,
        metadata=keys,
        source=source,
    )


def _geometry(
    path: Path, fields: dict[str, str], roles: str, times: NDArray[Any] | None, source: Source
) -> dict[str, Any]:
    count, spatial = len(roles), len(roles.rstrip("T"))
    spacing = _floats(path, fields, ("ElementSpacing", "ElementSize"), np.ones(count), source)
    direction = _floats(path, fields, DIRECTIONS, np.eye(count), source)
    origin = _floats(path, fields, ORIGINS, np.zeros(count), source)
    if "T" in roles and times is None and spacing[-1] != 1:
        source.special.append(f"the time step of {spacing[-1]:g}, which has no unit")
    if "T" in roles and times is not None and origin[-1] == times[0]:
        origin = origin[:-1]  # Otherwise the third coordinate of a cine is a place.
    unit = fields.get("DistanceUnits", "").lower()
    calibrated = bool((spacing[:spatial] != 1).any() or origin[:3].any()) or unit in MILLIMETRES
    if calibrated:
        source.facts["spacing"] = "ElementSpacing" if "ElementSpacing" in fields else "ElementSize"
    else:
        source.notes["spacing"] = NO_SPACING
    factor = MILLIMETRES.get(unit, 1.0)
    steps = factor * direction[:spatial] * spacing[:spatial, None]
    return {"calibrated": calibrated} | placement(steps, factor * origin, source)


def check(image: ImageFile, output: Output) -> None:
    """MetaImage holds every image."""


def write(image: ImageFile, output: Output) -> list[str]:
    """Write a .mha file, or a .mhd file and its data file."""
    own = image._header("MetaImage")
    is_tracked = output.is_named(".igs.mha", ".igs.mhd") and "T" in image.axes
    compressed = output.compress or (bool(own) and _is_true(own[0], "CompressedData"))
    if own and (not is_tracked or has_frame_keys(own[0])):
        fields = {key: value for key, value in own[0].items() if key in STANDARD - STORAGE}
        letters, keys, losses = own[1], dict(image.metadata), []
        if output.marks_time:
            fields["Kinds"] = "domain domain time"
    else:
        fields, letters = _new_header(image, is_tracked)
        keys = tracked.keys_for(image, is_nrrd=False, is_tracked=is_tracked, timed=True)
        keys = {key: value for key, value in keys.items() if key != "Modality"}
        losses = lost(image, modality=image.modality not in MODALITIES, no_unit=True)
    for key, value in keys.items():
        is_unfit = key in NUMERIC or len(value.encode(errors="replace")) > LONGEST_VALUE
        is_unfit = is_unfit and image.source.format != "MetaImage"
        if (
            is_unfit
            or key in STANDARD
            or re.search(r"[=:\r\n]", key)
            or re.search(r"[\r\n]", value)
        ):
            losses.append(f"the key {key!r}")
        else:
            fields[key] = value
    data = output.stage
    if output.is_named(".mhd"):
        data = raw.data_file_for(data, ".zraw" if compressed else ".raw")
    code = image.pixels.dtype.str[1:]

    def header(size: int) -> bytes:
        storage = {
            "BinaryData": True,
            "BinaryDataByteOrderMSB": False,
            "CompressedData": compressed,
            **({"CompressedDataSize": str(size).ljust(SIZE_WIDTH)} if compressed else {}),
            "ElementType": next(name for name in TYPES if TYPES[name] == code),
            "ElementDataFile": "LOCAL" if data == output.stage else data.name,
        }
        return raw.header_bytes([f"{key} = {value}" for key, value in (fields | storage).items()])

    output.stage.write_bytes(header(0))
    with data.open("ab") as stream:
        start = stream.tell()
        raw.write_pixels(stream, stored(image, letters), "zlib" if compressed else "raw")
        size = stream.tell() - start
    with output.stage.open("r+b") as beginning:
        beginning.write(header(size))
    return losses


def _new_header(image: ImageFile, is_tracked: bool) -> tuple[dict[str, str], str]:
    spatial = 2 if image._is_planar() else 3
    roles = "XYZ"[:spatial] + "T" * ("T" in image.axes)
    count, affine = len(roles), image._affine()
    spacing, direction, origin = np.ones(count), np.eye(count), np.zeros(count)
    spacing[:spatial] = (*image.spacing, 1.0)[:spatial]
    direction[:spatial, :spatial] = (affine[:spatial, :spatial] / spacing[:spatial]).T
    origin[:spatial] = affine[:spatial, 3]
    if "T" in roles and not is_tracked:
        spacing[-1] = image._time_step() or 1.0
        origin[-1] = 0.0 if image.frame_times is None else image.frame_times[0]
    fields = {
        "ObjectType": "Image",
        "NDims": str(count),
        "TransformMatrix": numbers(direction.ravel()),
        "Offset": numbers(origin),
        "ElementSpacing": numbers(spacing),
        "DimSize": " ".join(str(image._length(role)) for role in roles),
        "ElementNumberOfChannels": str(image._length("C")),
    }
    if "T" in roles:
        fields["Kinds"] = "domain " * spatial + ("list" if is_tracked else "time")
    if image.modality in MODALITIES:
        fields["Modality"] = f"MET_MOD_{image.modality}"
    return fields, roles[::-1] + "C" * ("C" in image.axes)
