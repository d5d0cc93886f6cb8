"""Copies a dataset into explicit little-endian form, in which every attribute can be parsed.

Values are carried as bytes and never decoded, so an odd one cannot stop the work, and text keeps
its bytes whatever the character set claims. PS3.5 has the rules: 6.2.2 for attributes of unknown
type, 7.3 for byte order, and A.4 for encapsulated pixels.
"""

from __future__ import annotations

import copy
import re
from contextlib import suppress

import numpy as np
from pydicom import DataElement, Dataset
from pydicom.datadict import dictionary_VR, keyword_for_tag
from pydicom.dataelem import RawDataElement, convert_raw_data_element
from pydicom.tag import BaseTag, Tag
from pydicom.valuerep import STANDARD_VR, STR_VR

from itk_mld.images.dicom_tags import Tags

PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
PIXEL_TAGS = {Tag(keyword) for keyword in PIXEL_DATA}
UNDEFINED_LENGTH = 2**32 - 1
# Bytes in each number. AT is two numbers.
WORD_SIZES = {
    vr: size
    for size, names in {2: "US SS OW AT", 4: "UL SL FL OF OL", 8: "UV SV FD OD OV"}.items()
    for vr in names.split()
}
TEXT = ("SH", "LO", "ST", "LT", "UT", "UC", "PN")
# pydicom decodes such bytes and encodes them again, which fails where the character set is
# wrong, or is one that Python has only in part.
BEYOND_ASCII = re.compile(rb"[\x1b\x80-\xff]")
# An item in either byte order, or the end of an empty sequence.
SEQUENCE_STARTS = (b"\xfe\xff\0\xe0", b"\xff\xfe\xe0\0", b"\xfe\xff\xdd\xe0")
# Commands of the network, file meta information, reserved groups, and stray delimiters.
FOREIGN_GROUPS = {0x0000, 0x0001, 0x0002, 0x0003, 0x0005, 0x0007, 0xFFFE, 0xFFFF}

Element = DataElement | RawDataElement


def explicit_copy(source: Dataset) -> tuple[Dataset, list[str]]:
    """The copy, and in words what it leaves out. The image's own pixels stay as they lie."""
    losses: list[str] = []
    dataset = _copy(source, Tags(source).number("PixelRepresentation") > 0, losses, is_top=True)
    dataset.file_meta = copy.deepcopy(source.file_meta)
    return dataset, losses


def _copy(source: Dataset, is_signed: bool, losses: list[str], is_top: bool = False) -> Dataset:
    elements: dict[BaseTag, Element] = {}
    for tag, element in list(source.items()):
        if tag.group in FOREIGN_GROUPS or not tag.element:  # The latter is a group's length.
            continue
        if is_top and tag in PIXEL_TAGS:
            elements[tag] = element
            continue
        try:
            element = _explicit(element, source, is_signed)
        except Exception:  # pydicom raises every kind on a damaged sequence.
            losses.append(f"the damaged attribute {_name(tag)}")
            continue
        if element.VR == "SQ" and isinstance(element, DataElement):
            if element.keyword == "IconImageSequence" and any(map(_has_fragments, element.value)):
                losses.append("the compressed icon")
                continue
            items = [_copy(item, is_signed, losses) for item in element.value]
            element = DataElement(tag, "SQ", items)
        elif _is_encapsulated(element):  # Only the source's transfer syntax says how to decode it.
            losses.append(f"the compressed data in {'a nested ' * (not is_top)}{_name(tag)}")
            continue
        elements[tag] = element
    charset = source.original_character_set or "iso8859"
    dataset = Dataset(elements, parent_encoding=charset)
    dataset.set_original_encoding(False, True, charset)
    return dataset


def _name(tag: BaseTag) -> str:
    return keyword_for_tag(tag) or str(tag)


def _is_encapsulated(element: Element) -> bool:
    if isinstance(element, RawDataElement):
        return element.length == UNDEFINED_LENGTH
    return element.is_undefined_length and element.VR != "SQ"


def _has_fragments(icon: Dataset) -> bool:
    return any(_is_encapsulated(element) for element in icon.values())


def _explicit(element: Element, holder: Dataset, is_signed: bool) -> Element:
    """One element with a definite type, and numbers little-endian. A sequence is parsed."""
    tag, vr = element.tag, _type(element, is_signed)
    if isinstance(element, DataElement):  # pydicom has parsed it already.
        if vr == "SQ":
            return element
        element = copy.deepcopy(element)
        if isinstance(element.value, bytes) and holder.original_encoding[1] is False:
            element.value = _swapped(element.value, vr)
        return element
    value, is_open = element.value or b"", element.length == UNDEFINED_LENGTH
    # What was of unknown type is implicit and little-endian, in any transfer syntax.
    is_little = element.is_little_endian or element.VR == "UN"
    if vr == "SQ":
        is_implicit = element.is_implicit_VR or element.VR != "SQ"
        raw = RawDataElement(tag, vr, len(value), value, 0, is_implicit, is_little)
        return _sequence(raw, holder)
    if is_open:
        return element
    if len(value) < element.length:
        raise ValueError("the file ends inside it")
    if len(value) % (4 if vr == "AT" else WORD_SIZES.get(vr, 1)):
        if not tag.is_private:
            raise ValueError("its length does not suit its type")
        vr = "UN"
    value = value if is_little else _swapped(value, vr)
    value += (b" " if vr in STR_VR and vr != "UI" else b"\0") * (len(value) % 2)
    if vr in TEXT and BEYOND_ASCII.search(value) and not tag.is_private_creator:
        return DataElement(tag, vr, value)
    return RawDataElement(tag, vr, len(value), value, 0, False, True)


def _sequence(raw: RawDataElement, holder: Dataset) -> DataElement:
    if raw.value and raw.value[:4] not in SEQUENCE_STARTS:
        raise ValueError("it does not begin with an item")
    element = convert_raw_data_element(raw, encoding=holder.original_character_set or None)
    if not all(isinstance(item, Dataset) for item in element.value):
        raise ValueError("it holds no items")
    return element


def _type(element: Element, is_signed: bool) -> str:
    """The value representation that the file states, or else the standard's."""
    tag, usual = element.tag, ""
    if tag.is_private_creator:
        usual = "LO"
    elif not tag.is_private:
        with suppress(KeyError):
            usual = dictionary_VR(tag)
    stated = element.VR if element.VR in STANDARD_VR and element.VR != "UN" else ""
    if stated and usual and (stated == "SQ") != (usual == "SQ"):
        raise ValueError("only one of the file and the standard calls it a sequence")
    if stated or isinstance(element, DataElement):
        return str(stated or element.VR)
    if "OW" in usual:  # Of the types that some attributes allow, implicit files have this one.
        return "OW"
    return ("SS" if is_signed else "US") if usual == "US or SS" else usual or "UN"


def _swapped(value: bytes, vr: str) -> bytes:
    return np.frombuffer(value, f"u{WORD_SIZES.get(vr, 1)}").byteswap().tobytes()


def text_bytes(dataset: Dataset, keyword: str) -> bytes:
    """A text of such a copy, without its padding."""
    value = dataset.get(keyword) or b""
    parts = [value] if isinstance(value, str | bytes) else value
    return b"\\".join(p if isinstance(p, bytes) else p.encode() for p in parts).rstrip(b" \0")
