"""Reads TIFF through tifffile, and keeps what is needed to write the same tags again."""

from __future__ import annotations

import logging
import re
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tifffile
from numpy.typing import NDArray

from itk_mld.images.metadata import modality_of
from itk_mld.io.errors import AGAIN, cut_short, problem
from itk_mld.io.formats.tiff.calibration import calibration
from itk_mld.io.headers.axes import in_order
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.pixels.memory import require_room

# Tags for pixel storage, pointers into the file, and those that tifffile is given by name.
REMADE = {*range(254, 260), 262, 266, 270, 273, *range(277, 285), 296, 305, 317, 320, 330}
REMADE |= {*range(322, 326), *range(338, 342), 347, *range(512, 533), 34665, 34853}
DAMAGE = r"invalid .*offset|corrupt|missing \d+ |failed to read"
SMALLEST_PAGE = 64  # Bytes, of a directory with the tags that every page needs.
PHOTOMETRICS = {2: "rgb", 5: "separated", 6: "rgb", 8: "cielab"}  # As they are written again.
ONE_PAGE_FOR_ALL = rb', "truncated": true|"truncated": true, '  # tifffile's, last or first.
OME_FILE_NAME = r'(UUID\s+FileName=")([^"]*)'
SEVERAL_FILES = "is one part of an image in several files", "save it as one file"
ORIENTATION, JPEG = 274, (6, 7)  # The code of a tag, and two of Compression.

Options = dict[str, Any]
Series = tifffile.TiffPageSeries


@dataclass(frozen=True)
class Kept:
    """What makes tifffile write the source's header again.

    Attributes:
        letters: The axes as the file stores them.
        options: For all pages, if `pages` is empty.
        pages: In the file's order, each page's place in the array and its own options.
        page_axes: How many of the last axes make one page.
    """

    letters: str
    dtype: np.dtype[Any]
    byte_order: Literal["<", ">"]
    options: Options
    pages: list[tuple[int, Options]]
    page_axes: int
    losses: list[str]


class _Complaints(logging.Handler):
    """tifffile logs a broken chain of pages, and carries on with those that it found."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._errors: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        is_damage = record.levelno >= logging.ERROR or re.search(DAMAGE, text)
        if is_damage and record.thread == self._thread:
            self._errors.append(text.rpartition("> ")[2].rstrip("')"))

    def check(self, path: Path) -> None:
        if self._errors:
            raise problem(path, f"is cut short or damaged ({self._errors[0]})")


def read(path: Path) -> ImageFile:
    """Read the one image of a file."""
    logger, complaints = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(complaints)
    try:
        with tifffile.TiffFile(path) as file:
            _check_claims(path, file)
            images = [series for series in file.series if not series.keyframe.is_reduced]
            complaints.check(path)
            image = _read_series(path, file, _only_image(path, images))
            complaints.check(path)
            return image
    finally:
        logger.removeHandler(complaints)


def _check_claims(path: Path, file: tifffile.TiffFile) -> None:
    """tifffile would make a place for each plane that OME's header claims, however many."""
    text = file.pages.first.description
    if not file.is_ome:
        return
    if len({name for _, name in re.findall(OME_FILE_NAME, text)}) > 1:
        raise problem(path, *SEVERAL_FILES)
    for image in text.split("<Pixels"):
        depth, frames, channels, samples, listed = (
            max([1, *map(int, re.findall(rf'\s{name}="(\d+)"', image))])
            for name in ("SizeZ", "SizeT", "SizeC", "SamplesPerPixel", "PlaneCount")
        )
        planes = max(depth * frames * channels // samples, listed)
        if planes * SMALLEST_PAGE > path.stat().st_size:
            raise problem(path, f"is cut short: its header claims {planes} pages")


def _only_image(path: Path, images: list[Series]) -> Series:
    """The one image. Pages that were appended one by one are a stack if they are alike."""
    if len(images) == 1:
        return images[0]
    kinds = {
        (each.shape, each.axes, each.dtype, each.keyframe.photometric, len(each)) for each in images
    }
    first = images[0] if images else None
    if first is None or len(kinds) > 1 or len(first) > 1 or first.kind == "ome":
        remedy = "save each to its own file" if images else AGAIN
        raise problem(path, f"holds {len(images)} images", remedy)
    page = first.keyframe
    shape, axes = (len(images), *page.shape), "I" + page.axes
    return Series([each.keyframe for each in images], shape, first.dtype, axes, kind="generic")


def _letters(path: Path, series: Series, source: Source) -> str:
    """A letter for each axis. It is "1" for an unnamed axis of length 1 that is left out."""
    letters = series.axes.replace("S", "C")
    # Arrays from machine learning have such axes for the channel and the batch.
    if letters.count("Q") > 2 or (letters.count("Q") == 2 and letters.endswith("Q")):
        lengths = zip(letters, series.shape, strict=True)
        letters = "".join("1" if pair == ("Q", 1) else pair[0] for pair in lengths)
    source.facts["axes"] = f"{series.kind} metadata: {series.axes}"
    unnamed = [letter for letter in letters if letter not in "TZYXC1"]
    free = [letter for letter in "TZ" if letter not in letters]
    if len(unnamed) > len(free) or letters.count("C") > 1:
        raise problem(path, f"has the axes {series.axes}", "save it with axes out of TZCYX")
    for letter, role in zip(unnamed[::-1], free[::-1], strict=False):
        letters = role.join(letters.rsplit(letter, 1))
        if role == "Z":
            source.notes["time"] = (
                "does not say whether its pages are depth or time, so they count as depth; "
                "if they are time, give time axis 2"
            )
    return str(letters)


def _read_series(path: Path, file: tifffile.TiffFile, series: Series) -> ImageFile:
    source = Source("TIFF", files=[path])
    page, letters = series.keyframe, _letters(path, series, source)
    if series.dtype.kind == "c":
        raise problem(path, "holds complex pixels", "take their magnitude first")
    if series.is_multifile or page.parent is not file:
        raise problem(path, *SEVERAL_FILES)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        cause = f"is compressed as {getattr(page.compression, 'name', page.compression)}"
        raise problem(path, f"{cause}, which tifffile does not read", "save it with LZW or Deflate")
    is_plain = page.compression == 1 and page.bitspersample >= 8
    if is_plain and series.nbytes * page.bitspersample // (8 * series.dtype.itemsize) > (
        path.stat().st_size
    ):
        raise cut_short(path, series.nbytes)
    require_room(path, series.shape, series.dtype.itemsize)
    array, photometric = series.asarray(), int(page.photometric)
    losses = ["the EXIF data"] * ("ExifTag" in page.tags or "GPSTag" in page.tags)
    if array.dtype.kind == "b":
        array = array.astype(np.uint8)
    if photometric == tifffile.PHOTOMETRIC.MINISWHITE and array.dtype.kind == "u":
        grey = array[tuple(slice(1 if axis == "S" else None) for axis in series.axes)]  # No alpha.
        np.subtract(2**page.bitspersample - 1, grey, out=grey)
        source.facts["values"] = "MinIsWhite, inverted"
    elif photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        source.special.append("that lower values are shown brighter")
    is_indexed = photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej
    if is_indexed and "C" in letters:
        raise problem(path, "has a palette with alpha or channels", "save it as RGB or grey")
    if is_indexed:  # ImageJ's palette only colours the display of true intensities.
        array, letters = _coloured(array, series), letters + "C"
        source.facts["values"] = "palette, as RGB"
    elif photometric == tifffile.PHOTOMETRIC.YCBCR and page.compression not in JPEG:
        raise problem(path, "holds YCbCr pixels", "save it as RGB")
    elif photometric not in (0, 1, 2, 3, 6):
        words = f"the colour space {getattr(page.photometric, 'name', photometric)}"
        (source.special if photometric in PHOTOMETRICS else losses).append(words)
    if not is_indexed and page.bitspersample in range(8 * series.dtype.itemsize):
        losses.append(f"its {page.bitspersample}-bit depth, so viewers may show it darker")
    if page.tags.valueof(ORIENTATION, 1) != 1:
        source.notes["position"] = "has an Orientation tag, which is not applied to its pixels"
    source.lossy = "ISO_10918_1" if page.compression in JPEG else ""
    pixels, axes = in_order(array, letters)
    options = _options(page)
    pages = _own_pages(series, options)
    has_previews = any(each.keyframe.is_reduced for each in file.series) or len(series.levels) > 1
    losses += ["its smaller copies of the image"] * has_previews
    if pages or options["extratags"] or (page.description and not _is_only_shape(page.description)):
        source.special.append("the TIFF tags")
    if len({own["resolution"] for _, own in pages if "resolution" in own}) > 1:
        source.notes["scale"] = "has pages of different resolutions; the first counts for all"
    if pages and file.is_imagej:  # ImageJ needs the pages without tags between them.
        pages, losses = [], [*losses, "the tags of the later pages"]
    source.special += losses
    if not is_indexed:
        source.header = Kept(
            letters, pixels.dtype, file.byteorder, options, pages, page.ndim, losses
        )
    text = f"{page.description}\n{(file.imagej_metadata or {}).get('Info', '')}"
    return ImageFile(
        pixels,
        axes,
        **calibration(file, page, axes, len(pixels), source),
        modality=modality_of({"ImageDescription": text}),
        source=source,
    )


def _coloured(indices: NDArray[Any], series: Series) -> NDArray[Any]:
    """RGB, by each page's own palette. Indices of over 8 bits give 16-bit colours."""
    pages = [each.aspage() for each in series if each]
    planes = []
    for page, plane in zip(pages, indices.reshape(len(pages), -1), strict=True):
        colours = np.asarray(page.colormap).T
        if indices.itemsize == 1:
            colours = (colours >> (8 if colours.max() > 255 else 0)).astype(np.uint8)
        planes.append(colours[plane])
    return np.reshape(planes, (*indices.shape, 3))


def _is_only_shape(description: str) -> bool:
    """Whether a description is tifffile's record of the array, and nothing more."""
    return bool(re.fullmatch(r'\{"shape": \[[\d, ]*\](, "axes": "\w+")?\}', description))


def _own_pages(series: Series, first: Options) -> list[tuple[int, Options]]:
    """Each page with its options, if they differ or the file has them in another order."""
    if len(series) < 2 or series.is_truncated or len(series) * series.keyframe.size != series.size:
        return []
    pages = [
        (each.offset, index, _options(each.aspage())) for index, each in enumerate(series) if each
    ]
    later = (options for _, _, options in pages[1:])
    if pages == sorted(pages, key=lambda page: page[0]) and all(
        _adds_nothing(o, first) for o in later
    ):
        return []
    return [(index, options) for _, index, options in sorted(pages, key=lambda page: page[0])]


def _adds_nothing(options: Options, first: Options) -> bool:
    """Whether writing all pages at once gives a later one these tags."""
    is_plain = not options["description"] and options["software"] in (False, first["software"])
    return (
        is_plain
        and options.get("resolution") == first.get("resolution")
        and not options["extratags"]
    )


def _options(page: Any) -> Options:
    """What makes tifffile write this page's header again."""
    tags = [tag for tag in page.tags.values() if tag.code not in REMADE]
    second = page.tags.get(270, index=1)  # tifffile puts its own description after the user's.
    options: Options = {
        # tifffile can store a stack behind one page, but each plane is written as a page.
        "description": re.sub(ONE_PAGE_FOR_ALL, b"", _text(page, 270)) or None,
        "software": _text(page, 305) or False,
        "extratags": [
            tag.astuple() for tag in (*tags, *filter(None, [second])) if tag.dtype not in (13, 18)
        ],
        "photometric": PHOTOMETRICS.get(page.photometric, "minisblack"),
    }
    if "S" in page.axes:
        options |= {"planarconfig": page.planarconfig, "extrasamples": page.extrasamples or None}
    if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and page.dtype.kind in "if":
        options["photometric"] = "miniswhite"  # Only unsigned values were inverted.
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        options |= {"photometric": "palette", "colormap": page.colormap}
    if "XResolution" in page.tags and "YResolution" in page.tags:
        resolution = tuple(page.tags[f"{axis}Resolution"].value for axis in "XY")
        if all(denominator for _, denominator in resolution):
            options |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    return options


def _text(page: Any, code: int) -> bytes:
    """A text tag's own bytes, in whatever character set."""
    tag = page.tags.get(code)
    return b"" if tag is None else bytes(tag.astuple()[3]).rstrip(b"\0")
