"""Parses a DICOM file, also past the stray or missing delimiters at which pydicom gives up."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pydicom
from pydicom import Dataset, uid
from pydicom.filereader import data_element_generator

from itk_mld.io.catalogue.names import HEAD
from itk_mld.io.formats.dicom.copying import PIXEL_TAGS
from itk_mld.io.pixels.memory import require_room
from itk_mld.io.pixels.raw import PIECE

DEFLATED = uid.DeflatedExplicitVRLittleEndian.encode()
GROUP_LENGTH = b"\x02\0\0\0UL\x04\0"  # The first element of the file meta information.
ITEM, END_OF_ITEM, END_OF_ITEMS = b"\xfe\xff\0\xe0", b"\xfe\xff\x0d\xe0", b"\xfe\xff\xdd\xe0"


def stored_size(path: Path) -> int:
    """The bytes of a file once it is inflated, which pydicom does to all of it at once."""
    with path.open("rb") as stream:
        head = stream.read(HEAD)
        if DEFLATED not in head or not head.startswith(GROUP_LENGTH, 132):
            return path.stat().st_size
        # Past the file meta information.
        stream.seek(144 + int.from_bytes(head[140:144], "little"))
        size, inflater = 0, zlib.decompressobj(-zlib.MAX_WBITS)
        with suppress(zlib.error):  # pydicom reports the damage.
            while not inflater.eof and (data := inflater.unconsumed_tail or stream.read(PIECE)):
                size += len(inflater.decompress(data, PIECE))
                require_room(path, [size + 1], 1)
    return max(size, path.stat().st_size)


def open_dataset(path: Path, with_pixels: bool) -> Dataset:
    """Parse a file, with or without the preamble and file meta information."""
    size = stored_size(path)
    dataset: Dataset
    with path.open("rb") as stream:
        try:
            dataset = pydicom.dcmread(stream, stop_before_pixels=not with_pixels, force=True)
        except MemoryError:
            raise
        except Exception:  # pydicom raises every kind on damaged bytes.
            if not with_pixels:
                raise
            dataset = Dataset()
        if with_pixels:
            is_whole = bool(PIXEL_TAGS & dataset.keys())
        else:
            is_whole = "BitsAllocated" in dataset or stream.tell() >= min(size, path.stat().st_size)
    if not is_whole:
        dataset = _element_by_element(path)
    if not dataset.file_meta.get("TransferSyntaxUID"):
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def _element_by_element(path: Path) -> Dataset:
    """All that can be parsed. Whether the pixels are whole is left to those who decode them."""
    require_room(path, [path.stat().st_size], 1)
    stream = io.BytesIO(path.read_bytes())
    head = pydicom.dcmread(stream, stop_before_pixels=True, force=True)
    start, end = stream.tell(), stream.seek(0, io.SEEK_END)
    stream.write(END_OF_ITEMS + bytes(4))  # Some writers forget it after the last frame.
    stream.seek(start)
    elements, (implicit, little) = dict(head.items()), head.original_encoding
    with suppress(Exception):  # What follows the pixels may be anything.
        while stream.tell() < end:  # Each stray end of an item ends a pass.
            for element in data_element_generator(stream, bool(implicit), bool(little)):
                if stream.tell() <= end or getattr(element, "length", 0) == 2**32 - 1:
                    elements[element.tag] = element
    dataset = Dataset(elements)
    dataset.file_meta = head.file_meta
    dataset.set_original_encoding(implicit, little, head.original_character_set)
    return dataset


def items(data: bytes) -> Iterator[bytes]:
    """The values of the items in encapsulated pixel data, as far as there are any."""
    start = 0
    while start + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, start)
        start += 8
        if name == ITEM:
            if start + length > len(data):
                raise ValueError("a fragment ends early")
            yield data[start : start + length]
            start += length
        elif name != END_OF_ITEM:
            return
