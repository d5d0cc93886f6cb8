"""A pydicom decoding plugin on imagecodecs, for the JPEG family. It is not registered globally."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from pydicom import uid
from pydicom.pixels.decoders.base import Decoder, get_decoder

START_OF_SCAN, END_OF_IMAGE = b"\xff\xda", b"\xff\xd9"
ADOBE_MARKER = re.compile(rb"\xff\xee\0\x0eAdobe.{6}(.)", re.DOTALL)  # It names the colour space.
SYNTAXES = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes)


def decoder_for(syntax: uid.UID) -> tuple[Decoder, str]:
    """A decoder and its plugin, so that the result does not depend on what else is installed."""
    if syntax not in SYNTAXES:
        return get_decoder(syntax), "pydicom" if syntax == uid.RLELossless else ""
    import imagecodecs  # noqa: F401  # Its absence is reported as such, and not as damage.

    decoder = Decoder(syntax)
    decoder.add_plugin("imagecodecs", (__name__, "decode_frame"))
    return decoder, "imagecodecs"


def is_available(syntax: str) -> bool:
    """pydicom asks this of a plugin."""
    return syntax in SYNTAXES


def decode_frame(data: bytes, runner: Any) -> bytearray:
    """One frame's samples, in the colour space in which they were compressed."""
    import imagecodecs

    syntax = runner.transfer_syntax
    if syntax in uid.JPEG2000TransferSyntaxes:
        array = imagecodecs.jpeg2k_decode(data)
        if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):
            runner.set_option("photometric_interpretation", "RGB")
    elif syntax in uid.JPEGLSTransferSyntaxes:
        array = imagecodecs.jpegls_decode(data)
    elif END_OF_IMAGE not in data[data.rfind(START_OF_SCAN) :]:
        raise ValueError("a frame ends early")  # libjpeg would fill the rest with grey.
    else:
        # With one colour space on both sides, libjpeg converts nothing.
        space = "RGB" if runner.samples_per_pixel == 3 else None
        if space and (adobe := ADOBE_MARKER.search(data, 0, data.find(START_OF_SCAN))):
            runner.set_option("photometric_interpretation", "YBR_FULL" if adobe[1][0] else "RGB")
        try:
            array = imagecodecs.jpeg8_decode(data, colorspace=space, outcolorspace=space)
        except imagecodecs.Jpeg8Error:
            if syntax not in (uid.JPEGLossless, uid.JPEGLosslessSV1):
                raise
            array = imagecodecs.jpegsof3_decode(data)
    if array.shape[:2] != array.shape[1:] == (runner.rows, runner.columns):
        array = np.moveaxis(array, 0, -1)
    if array.shape[:2] != (runner.rows, runner.columns):
        raise ValueError(f"a frame has {array.shape[1]} x {array.shape[0]} pixels")
    runner.set_option("planar_configuration", 0)
    runner.set_option("bits_allocated", 8 * array.itemsize)
    return bytearray(array.tobytes())  # pydicom corrects signs in place.
