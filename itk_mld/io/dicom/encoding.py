"""Writes one uncompressed DICOM file, a frame at a time."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, dcmwrite, uid
from pydicom.dataset import FileMetaDataset
from pydicom.filebase import DicomFileLike
from pydicom.filewriter import write_dataset

import itk_mld
from itk_mld.io.dicom.tags import item
from itk_mld.io.errors import amount, problem
from itk_mld.io.formats import Output

IMPLEMENTATION_UID = uid.UID("2.25.196147953370383179577798257469295964907")
LONGEST_VALUE = 2**32 - 2
LONGEST_DESCRIPTION = 1024
PIXEL_GROUP = 0x7FE0
FLOAT_ELEMENTS = {4: (0x0008, b"OF"), 8: (0x0009, b"OD")}


def new_uid() -> uid.UID:
    """A UID made from a random UUID, which needs no registered root."""
    return uid.generate_uid(prefix=None)


def code(value: str, meaning: str) -> Dataset:
    """One of DICOM's own coded concepts."""
    return item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)


def description(output: Output) -> str:
    """How the pixels were made, in characters that every character set has."""
    text = output.description or f"Written by itk-mld {itk_mld.__version__}"
    return text.encode("ascii", "backslashreplace").decode()[:LONGEST_DESCRIPTION]


def require_fit(output: Output, size: int) -> None:
    """Refuse more pixels than one element holds."""
    if size > LONGEST_VALUE:
        cause = f"would hold {amount(size)} of pixels, and uncompressed DICOM ends at 4.29 GB"
        raise problem(output.path, cause, "write .nrrd")


def save(
    path: Path, dataset: Dataset, frames: Iterable[NDArray[Any]], dtype: np.dtype[Any], count: int
) -> None:
    """Write `dataset` as a new instance, with `count` frames of `dtype` as its pixels."""
    now = datetime.now()
    dataset.SOPInstanceUID = new_uid()
    dataset.InstanceCreationDate = now.strftime("%Y%m%d")
    dataset.InstanceCreationTime = now.strftime("%H%M%S")
    dataset.preamble = bytes(128)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.file_meta.ImplementationClassUID = IMPLEMENTATION_UID
    dataset.file_meta.ImplementationVersionName = f"ITK-MLD {itk_mld.__version__}"[:16]
    later = dataset[(PIXEL_GROUP + 1) << 16 :]
    del dataset[PIXEL_GROUP << 16 :]
    size = count * dataset.Rows * dataset.Columns * dataset.SamplesPerPixel * dtype.itemsize
    element, vr = 0x0010, b"OB" if dtype.itemsize == 1 else b"OW"
    if dtype.kind == "f":
        element, vr = FLOAT_ELEMENTS[dtype.itemsize]
    with path.open("wb") as stream:
        dcmwrite(stream, dataset, enforce_file_format=True)
        stream.write(struct.pack("<HH2sHI", PIXEL_GROUP, element, vr, 0, size + size % 2))
        for frame in frames:
            stream.write(np.asarray(frame, dtype.newbyteorder("<")).tobytes())
        stream.write(bytes(size % 2))
        tail = DicomFileLike(stream)
        tail.is_implicit_VR, tail.is_little_endian = False, True
        write_dataset(tail, later, dataset.get("SpecificCharacterSet", "iso8859"))
