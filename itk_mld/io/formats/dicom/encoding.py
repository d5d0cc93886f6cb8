"""Writes one DICOM file, a frame at a time: uncompressed, or as lossless JPEG 2000."""

from __future__ import annotations

import struct
import uuid
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, dcmwrite, uid
from pydicom.dataset import FileMetaDataset
from pydicom.filebase import DicomFileLike
from pydicom.filewriter import write_dataset

import itk_mld
from itk_mld.io.catalogue.names import Output
from itk_mld.io.errors import amount, problem
from itk_mld.io.formats.dicom.copying import UNDEFINED_LENGTH
from itk_mld.io.formats.dicom.tags import frame_count, item

IMPLEMENTATION_UID = uid.UID("2.25.196147953370383179577798257469295964907")
LONGEST_VALUE = 2**32 - 2  # Bytes, of one element.
LONGEST_DESCRIPTION = 1024  # Characters, of the value representation ST.
PIXEL_GROUP = 0x7FE0
ITEM, END_OF_ITEMS = (0xFFFE, 0xE000), (0xFFFE, 0xE0DD)
FLOAT_ELEMENTS = {4: (0x0008, b"OF"), 8: (0x0009, b"OD")}


def new_uid(name: str = "") -> uid.UID:
    """A UID made from a UUID, which needs no registered root. The same name gives the same one."""
    return uid.UID(f"2.25.{(uuid.uuid5(uuid.NAMESPACE_OID, name) if name else uuid.uuid4()).int}")


def code(value: str, meaning: str, scheme: str = "DCM") -> Dataset:
    """A coded concept, which is one of DICOM's own unless `scheme` says otherwise."""
    return item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)


def description(output: Output) -> str:
    """How the pixels were made, in characters that every character set has."""
    text = output.description or f"Written by itk-mld {itk_mld.__version__}"
    return text.encode("ascii", "backslashreplace").decode()[:LONGEST_DESCRIPTION]


def name_software(dataset: Dataset, output: Output) -> None:
    """Add this package to the equipment that has made an instance, as in PS3.3 C.12.1.1.5."""
    software = item(
        PurposeOfReferenceCodeSequence=[code("109102", "Processing Equipment")],
        Manufacturer="itk-mld",
        ManufacturerModelName="itk-mld",
        SoftwareVersions=itk_mld.__version__,
        # With its offset, since the instance may state another time zone.
        ContributionDateTime=datetime.now().astimezone().strftime("%Y%m%d%H%M%S%z"),
        ContributionDescription=description(output),
    )
    earlier = dataset.get("ContributingEquipmentSequence") or []
    dataset.ContributingEquipmentSequence = [*earlier, software]


def require_fit(output: Output, size: int) -> None:
    """Refuse more pixels than one element holds."""
    if size > LONGEST_VALUE and not output.compress:
        cause = f"would hold {amount(size)} of pixels, and uncompressed DICOM ends at 4.29 GB"
        raise problem(output.path, cause, "write .nrrd, or give --compress")


def save(
    path: Path,
    dataset: Dataset,
    frames: Iterable[NDArray[Any]],
    dtype: np.dtype[Any],
    count: int,
    compress: bool = False,
) -> list[str]:
    """Write `dataset` as a new instance with `count` frames of `dtype`, and say what is lost."""
    # A private volume counts its frames in a way that compressed pixel data cannot follow.
    is_plain = dataset.SamplesPerPixel == 1 or dataset.PhotometricInterpretation == "RGB"
    is_usual = is_plain and count == frame_count(dataset)
    is_compressed = compress and is_usual and dtype.kind != "f" and dtype.itemsize <= 2
    if is_compressed and dataset.SamplesPerPixel == 3:
        dataset.PhotometricInterpretation = "YBR_RCT"  # Reversible, and grey costs one channel.
    now = datetime.now()
    dataset.SOPInstanceUID = new_uid()
    dataset.InstanceCreationDate = now.strftime("%Y%m%d")
    dataset.InstanceCreationTime = now.strftime("%H%M%S")
    dataset.preamble = bytes(128)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = (
        uid.JPEG2000Lossless if is_compressed else uid.ExplicitVRLittleEndian
    )
    dataset.file_meta.ImplementationClassUID = IMPLEMENTATION_UID
    dataset.file_meta.ImplementationVersionName = f"ITK-MLD {itk_mld.__version__}"[:16]
    later = dataset[(PIXEL_GROUP + 1) << 16 :]
    del dataset[PIXEL_GROUP << 16 :]
    with path.open("wb") as stream:
        dcmwrite(stream, dataset, enforce_file_format=True)
        if is_compressed:
            _write_compressed(stream, frames, dtype, dataset.BitsStored)
        else:
            samples = count * dataset.Rows * dataset.Columns * dataset.SamplesPerPixel
            _write_plain(stream, frames, dtype, samples * dtype.itemsize)
        tail = DicomFileLike(stream)
        tail.is_implicit_VR, tail.is_little_endian = False, True
        write_dataset(tail, later, dataset.get("SpecificCharacterSet", "iso8859"))
    return ["these pixels compressed, and stores them plainly"] * (compress and not is_compressed)


def _write_plain(
    stream: IO[bytes], frames: Iterable[NDArray[Any]], dtype: np.dtype[Any], size: int
) -> None:
    element, vr = 0x0010, b"OB" if dtype.itemsize == 1 else b"OW"
    if dtype.kind == "f":
        element, vr = FLOAT_ELEMENTS[dtype.itemsize]
    stream.write(struct.pack("<HH2sHI", PIXEL_GROUP, element, vr, 0, size + size % 2))
    for frame in frames:
        stream.write(np.asarray(frame, dtype.newbyteorder("<")).tobytes())
    stream.write(bytes(size % 2))


def _write_compressed(
    stream: IO[bytes], frames: Iterable[NDArray[Any]], dtype: np.dtype[Any], bits: int
) -> None:
    """An empty table of offsets, then one fragment for each frame."""
    import imagecodecs

    stream.write(struct.pack("<HH2sHI", PIXEL_GROUP, 0x0010, b"OB", 0, UNDEFINED_LENGTH))
    stream.write(struct.pack("<HHI", *ITEM, 0))
    for frame in frames:
        values = np.ascontiguousarray(frame[..., 0] if frame.shape[2:] == (1,) else frame, dtype)
        data = imagecodecs.jpeg2k_encode(
            values, codecformat="j2k", reversible=True, mct=True, planar=False, bitspersample=bits
        )
        stream.write(struct.pack("<HHI", *ITEM, len(data) + len(data) % 2))
        stream.write(bytes(data) + bytes(len(data) % 2))
    stream.write(struct.pack("<HHI", *END_OF_ITEMS, 0))
