"""Writes TIFF: with the source's own tags, page by page if they differ, or else as OME-TIFF."""

from __future__ import annotations

import html
import re
from typing import Any

import numpy as np
import tifffile

from itk_mld.io.catalogue.names import Output
from itk_mld.io.errors import problem
from itk_mld.io.formats.tiff.reading import OME_FILE_NAME, Kept, Options
from itk_mld.io.headers.axes import stored
from itk_mld.io.headers.losses import lost
from itk_mld.io.image_file import ImageFile

CLASSIC_LIMIT = 2**32 - 2**25  # Bytes of pixels that leave room for the tags without BigTIFF.


def _own_header(image: ImageFile) -> Kept | None:
    own: Kept | None = image._header("TIFF")
    # tifffile cannot write a line of pixels with the tags that it read from one.
    is_fit = own is not None and own.dtype == image.pixels.dtype and "Y" in own.letters
    return own if is_fit else None


def check(image: ImageFile, output: Output) -> None:
    """Refuse the pixel types that OME lacks."""
    dtype = image.pixels.dtype
    if dtype.kind != "f" and dtype.itemsize == 8 and _own_header(image) is None:
        raise problem(output.path, f"cannot hold {dtype} pixels", "write .nrrd")


def write(image: ImageFile, output: Output) -> list[str]:
    """Write with the source's own tags, or else as OME-TIFF."""
    own = _own_header(image)
    common: dict[str, Any] = {"compression": "zlib"} if output.compress else {}
    if own is None:
        letters, options = _ome_options(image)
        array = stored(image, letters)
        tifffile.imwrite(
            output.stage, array, bigtiff=array.nbytes > CLASSIC_LIMIT, **common, **options
        )
        return lost(image, position=True, uneven_times=True, keys=True, modality=True)
    array = stored(image, own.letters)
    is_big = array.nbytes > CLASSIC_LIMIT
    with tifffile.TiffWriter(
        output.stage, bigtiff=is_big, byteorder=own.byte_order, ome=False
    ) as writer:
        if not own.pages:
            writer.write(array, metadata=None, **common, **_renamed(own.options, output))
        for index, options in own.pages:
            plane = array[np.unravel_index(index, array.shape[: array.ndim - own.page_axes])]
            writer.write(plane, metadata=None, **common, **_renamed(options, output))
    return own.losses


def _renamed(options: Options, output: Output) -> Options:
    """OME names the file that holds the pixels. Readers would take them from the source."""
    name = html.escape(output.path.name).encode("ascii", "xmlcharrefreplace")
    text = re.sub(OME_FILE_NAME.encode(), lambda old: old[1] + name, options["description"] or b"")
    return options | {"description": text or None}


def _ome_options(image: ImageFile) -> tuple[str, dict[str, Any]]:
    is_colour = image.pixels.dtype == np.uint8 and image._length("C") in (3, 4)
    letters = image.axes if is_colour else image.axes.replace("YXC", "CYX")
    metadata: dict[str, Any] = {"axes": letters.replace("XC", "XS")}
    if image.calibrated or len(set(image.spacing)) > 1:
        unit = "mm" if image.calibrated else "pixel"
        for axis, step in zip("XYZ", image.spacing, strict=False):
            metadata |= {f"PhysicalSize{axis}": step, f"PhysicalSize{axis}Unit": unit}
    if step := image._time_step() or 0:
        metadata["TimeIncrement"] = step
    per_unit = 10 if image.calibrated else 1
    return letters, {
        "ome": True,
        "metadata": metadata,
        "photometric": "rgb" if is_colour else "minisblack",
        "resolution": tuple(per_unit / step for step in image.spacing[:2]),
        "resolutionunit": "CENTIMETER" if image.calibrated else "NONE",
    }
