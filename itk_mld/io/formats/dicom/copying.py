"""Copies a dataset so that it can be written explicit and little-endian, with its text intact."""

from __future__ import annotations

import copy
import re

import numpy as np
from pydicom import DataElement, Dataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.errors import BytesLengthException

WORD_SIZES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
TEXT = ("SH", "LO", "ST", "LT", "UT", "UC", "PN")
# pydicom decodes such bytes and encodes them again, which fails where the character set is
# wrong, or is one that Python has only in part.
BEYOND_ASCII = re.compile(rb"[\x1b\x80-\xff]")


def little_endian_copy(source: Dataset) -> Dataset:
    """A copy in which each text beyond ASCII is its original bytes."""
    dataset = copy.deepcopy(source)
    # Some files are implicit although their transfer syntax says otherwise.
    is_implicit = any(getattr(element, "is_implicit_VR", False) for element in dataset.values())
    is_big = source.file_meta.TransferSyntaxUID == uid.ExplicitVRBigEndian
    _convert(dataset, is_implicit or is_big, is_big)
    del dataset[: 0x0003 << 16]  # Commands of the network, which some archives leave in.
    return dataset


def _convert(dataset: Dataset, parses_all: bool, is_big: bool) -> None:
    for tag, unparsed in list(dataset.items()):
        is_raw = isinstance(unparsed, RawDataElement)
        is_parsed_anyway = parses_all or not is_raw or unparsed.is_implicit_VR  # type: ignore[union-attr]
        if not is_parsed_anyway and unparsed.VR not in (*TEXT, "SQ"):
            continue
        try:
            element = dataset[tag]
        except (ValueError, AttributeError, OSError, BytesLengthException):
            element = DataElement(tag, "OB", unparsed.value)
            element.VR = "UN"  # Its bytes are kept, though they make no sense.
            dataset[tag] = element
        if element.VR == "SQ":
            for member in element.value:
                _convert(member, parses_all, is_big)
        elif element.VR in TEXT and is_raw and BEYOND_ASCII.search(unparsed.value or b""):
            dataset[tag] = DataElement(tag, element.VR, unparsed.value)
        elif is_big and element.VR in WORD_SIZES and element.value:
            words = np.frombuffer(element.value, f"u{WORD_SIZES[element.VR]}")
            element.value = words.byteswap().tobytes()
    dataset.set_original_encoding(False, True, dataset.original_character_set)


def text_bytes(dataset: Dataset, keyword: str) -> bytes:
    """A text of such a copy, without its padding."""
    value = dataset.get(keyword) or b""
    parts = [value] if isinstance(value, str | bytes) else value
    return b"\\".join(p if isinstance(p, bytes) else p.encode() for p in parts).rstrip(b" \0")
