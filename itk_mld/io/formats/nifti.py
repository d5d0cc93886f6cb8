"""NIfTI-1 and NIfTI-2. nibabel has the header; the pixels are streamed."""

from __future__ import annotations

import gzip
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Header, Nifti1PairHeader
from nibabel.nifti2 import Nifti2Header, Nifti2PairHeader
from numpy.typing import NDArray

from itk_mld.images.dicom_tags import NO_SPACING
from itk_mld.io.catalogue.names import Output
from itk_mld.io.errors import problem
from itk_mld.io.headers import bids
from itk_mld.io.headers.axes import MILLIMETRES, SECONDS, in_order, placement, stored
from itk_mld.io.headers.losses import lost
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.pixels import raw
from itk_mld.io.pixels.memory import require_room
from itk_mld.io.pixels.scaling import Quantiser, Scale, physical_dtype

FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])  # Between RAS and LPS.
LONGEST_NIFTI1_AXIS = 32767
IMPLAUSIBLE_STEP = 500  # Seconds. Tools often leave the unit at "sec" for milliseconds.
LABELS, VECTOR, ONE_BIT = (1002, 1003), 1007, 1  # Two codes of intent, and one of datatype.
SAME_PLACE = 0.01  # mm
SAME_SCALE = 0.01  # Relative.
FIRST_TEMPLATE = 3  # Of the codes of a form: Talairach, MNI, and any other.
UNCARRIED = {"descrip": "the NIfTI description", "slice_code": "the slice timing"}
UNCARRIED |= {"aux_file": "the name of its auxiliary file"}
COLOURS = {3: "RGB", 4: "RGBA"}


@dataclass(frozen=True)
class _Kept:
    header: Any
    letters: str
    scale: Scale
    dtype: np.dtype[Any]  # Of the pixels as read.


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def data_file(header: Path) -> Path:
    """The .img file of a .hdr file. Either may be packed by gzip."""
    is_packed = header.suffix.lower() == ".gz"
    stem = header.with_suffix("") if is_packed else header
    plain = stem.with_suffix(".IMG" if stem.suffix.isupper() else ".img")
    packed = plain.with_name(plain.name + (header.suffix if is_packed else ".gz"))
    usual, other = (packed, plain) if is_packed else (plain, packed)
    return other if other.exists() and not usual.exists() else usual


def _from_analyze(block: bytes, source: Source) -> Nifti1Header:
    """A NIfTI header for the same pixels. NIfTI has put other things into most of Analyze's."""
    old, header = Nifti1PairHeader(block, check=False), Nifti1PairHeader()
    header = header.as_byteswapped(old.endianness)
    for name in ("dim", "datatype", "bitpix", "vox_offset", "scl_slope", "scl_inter", "descrip"):
        header[name] = old[name]
    header["pixdim"][1:] = abs(old["pixdim"][1:])
    source.facts["format"] = "Analyze 7.5"
    source.notes["position"] = (
        "is Analyze 7.5, whose orientation programs disagree on; it gets none"
    )
    return header


def _read_header(path: Path, source: Source) -> Any:
    with gzip.open(path) if _is_gzip(path) else path.open("rb") as stream:
        head = stream.read(348)
        stream.seek(0)
        if re.match(rb"n[+i]2", head[4:]):
            kind: Any = Nifti2Header if head[5:6] == b"+" else Nifti2PairHeader
        elif not re.match(rb"n[+i]1\0", head[344:]):
            return _from_analyze(head, source)
        else:
            kind = Nifti1Header if head[345:346] == b"+" else Nifti1PairHeader
        return kind.from_fileobj(stream, check=False)


def read(path: Path) -> ImageFile:
    """Read a .nii or .nii.gz file, or a .hdr file with its .img."""
    source = Source("NIfTI", facts={"axes": "dim"})
    header = _read_header(path, source)
    data = path if header.is_single else data_file(path)
    source.files = list(dict.fromkeys([path, data]))
    if header["intent_code"] in LABELS:
        source.content = "a label map"
    if header["intent_code"] not in (0, VECTOR):
        source.special.append("the NIfTI intent")
    if len(header.extensions):
        source.special.append("the NIfTI extensions")
    source.special += [words for name, words in UNCARRIED.items() if header[name].item()]
    if max(header["sform_code"], header["qform_code"]) >= FIRST_TEMPLATE:
        source.special.append("that its coordinates are those of a template")
    if header["datatype"] == ONE_BIT:
        raise problem(path, "has one bit for each pixel", "save it as uint8")
    sizes, dtype = [int(size) for size in header.get_data_shape()], header.get_data_dtype()
    if dtype.kind == "c":
        raise problem(path, "holds complex pixels", "take their magnitude first")
    if not dtype.names and (dtype.kind not in "uif" or dtype.itemsize > 8):
        raise problem(path, f"has the datatype {header['datatype']}", "save it as float32")
    while len(sizes) > 5 and sizes[-1] == 1:
        sizes.pop()
    if len(sizes) > (4 if dtype.names else 5):
        raise problem(path, f"has {len(sizes)} axes", "save it with space, time and components")
    roles = dict(zip("XYZTC", sizes, strict=False))
    if "C" in roles and roles["T"] == 1:  # Axes of length 1 only fill the places before it.
        roles = {role: size for role, size in roles.items() if role not in "ZT" or size > 1}
    letters, shape = "".join(roles)[::-1], list(roles.values())[::-1]
    if dtype.names:
        letters, shape, dtype = letters + "C", [*shape, dtype.itemsize], np.dtype(np.uint8)
    # Old writers leave the offset of a single file at 0.
    offset = max(header.get_data_offset(), header.single_vox_offset if header.is_single else 0)
    encoding = (
        "gzip" if data.is_file() and data.suffix.lower() != ".img" and _is_gzip(data) else "raw"
    )
    array = raw.read_pixels(path, [data], shape, dtype, encoding, skip=offset)
    slope, intercept = (
        float(np.nan_to_num(header[name], posinf=0, neginf=0))
        for name in ("scl_slope", "scl_inter")
    )
    scale = Scale() if not slope or letters.endswith("C") else Scale(slope, intercept)
    if scale != Scale():
        source.facts["values"] = f"scl_slope {scale.slope:g}, scl_inter {scale.intercept:g}"
        array = _scaled(path, array, scale)
    pixels, axes = in_order(array, letters)
    source.header = _Kept(header, letters, scale, pixels.dtype)
    times = _times(header, len(pixels), source) if "T" in axes else None
    place = _geometry(header, 2 + ("Z" in axes), source)
    modality = bids.describe(path, source)
    return ImageFile(pixels, axes, **place, frame_times=times, modality=modality, source=source)


def _scaled(path: Path, array: NDArray[Any], scale: Scale) -> NDArray[Any]:
    dtype = physical_dtype(array.dtype, (float(array.min()), float(array.max())), [scale])
    require_room(path, array.shape, dtype.itemsize)
    result = np.empty(array.shape, dtype)
    for start in range(0, array.size, raw.PIECE):
        part = slice(start, start + raw.PIECE)
        scale.apply(array.reshape(-1)[part], result.reshape(-1)[part])
    return result


def _units(header: Any) -> tuple[str, str]:
    code = int(header["xyzt_units"])
    space = {1: "m", 2: "mm", 3: "um"}.get(code & 7, "")
    return space, {8: "s", 16: "ms", 24: "us"}.get(code & 56, "")


def _geometry(header: Any, count: int, source: Source) -> dict[str, Any]:
    unit = _units(header)[0]
    factor, zooms = MILLIMETRES.get(unit, 1.0), abs(header["pixdim"][1 : count + 1].astype(float))
    has_sform = header["sform_code"] > 0 and header.get_sform()[:3, :3].any()
    form = "sform" if has_sform else "qform" if header["qform_code"] > 0 else ""
    source.facts["spacing"] = f"the {form}" if form else "pixdim"
    if not form:
        calibrated = bool(unit or (zooms != 1).any())
        if not calibrated:
            source.notes["spacing"] = NO_SPACING
        place = placement(np.diag(zooms * factor), [0.0], source)
        return {"calibrated": calibrated} | place | {"origin": None, "direction": None}
    affines = {"sform": header.get_sform()} if has_sform else {}
    if header["qform_code"] > 0:
        repaired, pixdim = header.copy(), header["pixdim"]
        repaired["pixdim"][:4] = [
            -1 if pixdim[0] < 0 else 1,
            *(abs(step) or 1 for step in pixdim[1:4]),
        ]
        try:
            affines["qform"] = repaired.get_qform()
        except ValueError:  # Rounding has made the quaternion longer than 1.
            length = np.linalg.norm([header[f"quatern_{name}"] for name in "bcd"])
            for name in "bcd":
                repaired[f"quatern_{name}"] /= length
            affines["qform"] = repaired.get_qform()
    placed = [each[:, [*range(count), 3]] for each in affines.values()]
    if not np.allclose(placed[0], placed[-1], atol=SAME_PLACE):
        source.special.append("the qform, which differs from the sform")
    affine = factor * FLIP @ affines[form]
    place = placement(affine[:3, :count].T, affine[:3, 3], source)
    if "spacing" in place and not np.allclose(
        place["spacing"][:2], zooms[:2] * factor, SAME_SCALE, 0
    ):
        source.notes["spacing"] = "has a pixdim that contradicts its sform; the sform is used"
    # What is written here for an image without any geometry.
    is_blank = not unit and np.array_equal(affine, np.eye(4))
    if is_blank:
        source.notes["spacing"] = NO_SPACING
    return {"calibrated": not is_blank} | place


def _times(header: Any, count: int, source: Source) -> NDArray[np.float64] | None:
    step, unit = float(header["pixdim"][4]), _units(header)[1]
    if not unit or not 0 < step < np.inf:
        if 0 < step != 1:
            source.special.append(f"the time step of {step:g}, which has no unit")
        return None
    source.facts["frame times"] = f"pixdim[4], in {unit}"
    if step * SECONDS[unit] >= IMPLAUSIBLE_STEP:
        source.notes["timing"] = (
            f"gives {step:g} {unit} between frames, which may mean ms; it is kept as stated"
        )
    return (float(header["toffset"]) + step * np.arange(count)) * SECONDS[unit]


def check(image: ImageFile, output: Output) -> None:
    """NIfTI holds every image."""


def write(image: ImageFile, output: Output) -> list[str]:
    """Write a file, or a pair. Scaled values go back to the source's stored type."""
    own: _Kept | None = image._header("NIfTI")
    pixels, scale, losses = image.pixels, Scale(), []
    is_colour = pixels.dtype == np.uint8 and image._length("C") in COLOURS
    if own is not None and (is_colour or not own.letters.endswith("C")):
        header, letters = own.header.copy(), own.letters
        if output.keeps_storage and pixels.dtype == own.dtype:
            scale = own.scale
        elif not letters.endswith("C"):
            header.set_data_dtype(pixels.dtype)
            header.set_slope_inter(1, 0)
    else:
        header, letters = _new_header(image, is_colour)
        losses = lost(image, uneven_times=True, keys=True, modality=True, no_unit=True)
        if not header["qform_code"]:
            losses.append("its sheared axes in a form that ITK reads, as .nrrd can")
    if header.is_single == output.is_named(".hdr", ".hdr.gz"):
        pairs = [(Nifti2Header, Nifti2PairHeader), (Nifti1Header, Nifti1PairHeader)]
        single, pair = next(kinds for kinds in pairs if isinstance(header, kinds[0]))
        kind = pair if header.is_single else single
        header = kind(header.binaryblock, header.endianness, False, header.extensions)
    header["magic"] = header.single_magic if header.is_single else header.pair_magic
    header["vox_offset"] = 0  # nibabel then finds the least offset.
    block = io.BytesIO()
    header.write_to(block)
    quantise = Quantiser(pixels.dtype if letters.endswith("C") else header.get_data_dtype())
    if not header.is_single:
        pack = gzip.compress if output.is_named(".gz") else bytes
        output.stage.write_bytes(pack(block.getvalue()))
    with (output.stage if header.is_single else data_file(output.stage)).open("wb") as stream:
        encoder = raw.Encoder(stream, "gzip" if output.is_named(".gz") else "raw")
        if header.is_single:
            encoder.write(block.getvalue().ljust(header.get_data_offset(), b"\0"))
        for piece in raw.pieces(stored(image, letters)):
            encoder.write_array(quantise(piece, scale), header.endianness)
        encoder.close()
    return losses + ([] if output.denoised else quantise.losses())


def _new_header(image: ImageFile, is_colour: bool) -> tuple[Any, str]:
    has_vectors = "C" in image.axes and not is_colour
    count = 5 if has_vectors else 4 if "T" in image.axes else 2 if image._is_planar() else 3
    roles = "XYZTC"[:count]
    sizes = [image._length(role) for role in roles]
    header: Any = Nifti1Header() if max(sizes) <= LONGEST_NIFTI1_AXIS else Nifti2Header()
    header.set_data_shape(sizes)
    header.set_data_dtype(COLOURS[image._length("C")] if is_colour else image.pixels.dtype)
    header.set_slope_inter(1, 0)
    if has_vectors:
        header.set_intent("vector")
    header["pixdim"][1:5] = [*(*image.spacing, 1.0)[:3], image._time_step() or 1.0]
    affine = FLIP @ image._affine()  # Without one, nibabel and ITK each assume another.
    header.set_sform(affine, "scanner")
    # A qform cannot be sheared. ITK needs one even for the shear of rounded direction cosines.
    header.set_qform(affine, "scanner")
    steps = (header.get_qform() - affine)[:3, :3]
    if (abs(steps) @ [image._length(role) - 1 for role in "XYZ"]).max() > min(image.spacing) / 2:
        header["qform_code"] = 0
    if image.frame_times is not None:
        header["toffset"] = image.frame_times[0]
    header.set_xyzt_units("mm" if image.calibrated else None, "sec" if image._time_step() else None)
    return header, roles[::-1] + "C" * is_colour
