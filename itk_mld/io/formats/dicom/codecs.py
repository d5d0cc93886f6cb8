"""The JPEG family: what a frame's own stream says about it, and its values through imagecodecs."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

RGB, YBR = "RGB", "YBR_FULL"
START_OF_IMAGE, START_OF_SCAN, END_OF_IMAGE = b"\xff\xd8\xff", b"\xff\xda", b"\xff\xd9"
START_OF_JPEG2000, JP2_BOX = b"\xff\x4f\xff\x51", b"\0\0\0\x0cjP  "
STARTS = (START_OF_IMAGE, START_OF_JPEG2000, JP2_BOX)
# Markers of ITU-T T.81 (JPEG), T.87 (JPEG-LS) and T.800 (JPEG 2000).
JFIF, ADOBE, SCAN, LOSSLESS_FRAME, LS_FRAME = 0xE0, 0xEE, 0xDA, 0xC3, 0xF7
FRAMES = {*range(0xC0, 0xD0), LS_FRAME} - {0xC4, 0xC8, 0xCC}
SIZE, CAPABILITIES, CODING_STYLE, TILE = 0x51, 0x50, 0x52, 0x90


@dataclass(frozen=True)
class Codestream:
    """What the header of one compressed frame says.

    Attributes:
        codec: "JPEG", "lossless JPEG", "JPEG-LS" or "JPEG 2000".
        shape: Rows, columns and components.
        bits: Of one sample.
        lossy: DICOM's name for the method, if it loses values.
        colour: Each sign of whether the decoder gives RGB or YBR, the most reliable first.
    """

    codec: str
    shape: tuple[int, int, int]
    bits: int
    lossy: str = ""
    colour: tuple[str, ...] = ()


def _segments(data: bytes, start: int, last: int) -> dict[int, bytes]:
    """The first segment for each marker, from `start` up to the marker `last`."""
    found: dict[int, bytes] = {}
    while last not in found:
        start = data.index(b"\xff", start)
        marker, length = struct.unpack_from(">BH", data, start + 1)
        if marker == 0xFF:  # A fill byte.
            start += 1
            continue
        found.setdefault(marker, data[start + 4 : start + 2 + length])
        start += 2 + length
    return found


def probe(data: bytes) -> Codestream:
    """Read a frame's header. The stream decides the codec, since transfer syntaxes can be wrong."""
    try:
        if data.startswith((START_OF_JPEG2000, JP2_BOX)):
            return _probe_jpeg2000(_segments(data, data.index(START_OF_JPEG2000) + 2, TILE))
        return _probe_jpeg(_segments(data, data.index(START_OF_IMAGE) + 2, SCAN))
    except (ValueError, LookupError, struct.error):
        raise ValueError("a frame has no whole JPEG header") from None


def _probe_jpeg(segments: dict[int, bytes]) -> Codestream:
    marker = min(FRAMES & segments.keys())
    frame = segments[marker]
    bits, rows, columns, count = struct.unpack_from(">BHHB", frame)
    shape = rows, columns, count
    if marker == LS_FRAME:
        allowed_error = segments[SCAN][-3]
        return Codestream("JPEG-LS", shape, bits, "ISO_14495_1" if allowed_error else "")
    signs = []
    if adobe := re.match(rb"Adobe.{6}(.)", segments.get(ADOBE, b""), re.DOTALL):
        signs.append(YBR if adobe[1][0] else RGB)
    if frame[6::3].upper() == b"RGB":  # The names of the components.
        signs.append(RGB)
    if len(set(frame[7::3])) > 1:  # Only chroma is ever subsampled.
        signs.append(YBR)
    if marker == LOSSLESS_FRAME:  # Libraries write a JFIF segment here without meaning it.
        dropped_bits = segments[SCAN][-1] & 0x0F
        lossy = "ISO_10918_1" if dropped_bits else ""
        return Codestream("lossless JPEG", shape, bits, lossy, tuple(signs))
    if segments.get(JFIF, b"").startswith(b"JFIF"):
        signs.append(YBR)
    return Codestream("JPEG", shape, bits, "ISO_10918_1", tuple(signs))


def _probe_jpeg2000(segments: dict[int, bytes]) -> Codestream:
    right, bottom, left, top = struct.unpack_from(">4I", segments[SIZE], 2)
    count, depth = struct.unpack_from(">HB", segments[SIZE], 34)
    has_colour_transform, is_reversible = segments[CODING_STYLE][4], segments[CODING_STYLE][9]
    method = "ISO_15444_15" if CAPABILITIES in segments else "ISO_15444_1"
    return Codestream(
        "JPEG 2000",
        (bottom - top, right - left, count),
        (depth & 0x7F) + 1,
        "" if is_reversible else method,
        (RGB,) if has_colour_transform else (),  # The decoder undoes that transform.
    )


def decode(data: bytes, stream: Codestream) -> NDArray[Any]:
    """One frame's samples, components last, in the colour space in which they were compressed."""
    import imagecodecs

    if stream.codec == "JPEG 2000":
        array = imagecodecs.jpeg2k_decode(data)
    elif stream.codec == "JPEG-LS":
        array = imagecodecs.jpegls_decode(data)
    elif END_OF_IMAGE not in data[data.rfind(START_OF_SCAN) :]:
        raise ValueError("a frame ends early")  # libjpeg would fill the rest with grey.
    else:
        # With one colour space on both sides, libjpeg converts nothing.
        space = "RGB" if stream.shape[2] == 3 else None
        try:
            array = imagecodecs.jpeg8_decode(data, colorspace=space, outcolorspace=space)
        except imagecodecs.Jpeg8Error:
            if stream.codec != "lossless JPEG":
                raise
            array = imagecodecs.jpegsof3_decode(data)
    if array.shape[:2] != array.shape[1:] == stream.shape[:2]:
        array = np.moveaxis(array, 0, -1)
    return np.asarray(array)
