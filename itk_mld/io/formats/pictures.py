"""PNG, JPEG and BMP. Their resolution is meant for print, so it gives only the shape of a pixel."""

from __future__ import annotations

import dataclasses
import io
import re
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin

from itk_mld.images.dicom_tags import ASPECT_ONLY, NO_SPACING
from itk_mld.io.catalogue.names import Output, content_format
from itk_mld.io.errors import brief, cut_short, problem
from itk_mld.io.headers.axes import stored
from itk_mld.io.headers.losses import lost
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.pixels.memory import require_room
from itk_mld.io.pixels.raw import EXPANSION

JPEG_QUALITY = 98  # Of 100. It moves a grey level by about 1.
LONGEST_JPEG = 65500  # Pixels along a side, in libjpeg.
EXIF_ORIENTATION = 0x0112
AFTER_IHDR = 33  # Bytes, of a PNG file's signature and first chunk.
# PNG chunks that hold pixels or depend on how they are stored.
REMADE = {b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"bKGD", b"hIST", b"sBIT"}
TEXT = {b"tEXt", b"zTXt", b"iTXt"}
CONVERSIONS = {"1": "L", "P": "RGB", "PA": "RGBA", "CMYK": "RGB", "YCbCr": "RGB"}

READERS: dict[str, Callable[[Path], Image.Image]] = {
    "PNG": PngImagePlugin.PngImageFile,
    "JPEG": JpegImagePlugin.JpegImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
}
# The segments of a JPEG file that are written again, or that say how its pixels are stored.
KNOWN_SEGMENTS = (b"JFIF", b"Exif", b"ICC_PROFILE", b"Adobe", b"http://ns.adobe.com/xap")

Chunks = list[tuple[bytes, bytes]]


@dataclass(frozen=True)
class _Kept:
    chunks: Chunks
    text: dict[str, str]
    info: dict[str, Any]
    losses: list[str]


def _opened(path: Path, name: str) -> Image.Image:
    try:
        return READERS[name](path)
    except (SyntaxError, OSError, ValueError) as error:
        if re.search("cannot handle|Unsupported BMP|MAX_TEXT|Data Too Large", str(error)):
            cause = f"is a kind of {name} that Pillow does not read ({brief(error)})"
            raise problem(path, cause, "save it as TIFF") from None
        raise


def read(path: Path) -> ImageFile:
    """Read a picture with 8 or 16 bits, grey or colour."""
    source = Source(content_format(path) or "", files=[path])
    is_png = source.format == "PNG"
    # Image.open would apply Pillow's own limit on size in the place of ours.
    with _opened(path, source.format) as picture:
        chunks = _chunks(path) if is_png else []
        bits = chunks[0][1][8] if is_png else 8
        shape = (picture.height, picture.width, len(picture.getbands()))
        needed = shape[0] * shape[1] * shape[2] * bits // 8
        if path.stat().st_size * EXPANSION["zlib"] < needed:
            raise cut_short(path, needed)
        require_room(path, shape, -(-bits // 8))
        if is_png and _lacks_rows(chunks):
            raise cut_short(path, needed)
        if getattr(picture, "n_frames", 1) > 1:
            raise problem(path, "is an animation", "save its frames as one TIFF or NRRD file")
        if bits == 16 and shape[2] > 1:  # Pillow would drop the lower 8 bits.
            import imagecodecs

            pixels = imagecodecs.png_decode(path.read_bytes())
        else:
            mode = CONVERSIONS.get(picture.mode)
            if picture.mode == "P" and "transparency" in picture.info:
                mode = "RGBA"
            pixels = np.array(picture.convert(mode) if mode else picture)
            pixels = pixels.astype(np.uint16 if bits == 16 else np.uint8, copy=False)
        info = {str(key): value for key, value in picture.info.items()}
        if picture.mode == "CMYK":
            info.pop("icc_profile", None)
        text = {key: str(value) for key, value in getattr(picture, "text", {}).items()}
        segments = [data for name, data in getattr(picture, "applist", []) if name != "COM"]
        has_others = not all(data.startswith(KNOWN_SEGMENTS) for data in segments)
        losses = ["its other application segments, such as IPTC"] * has_others
        if picture.mode in ("L", "I;16", "RGB") and "transparency" in info:
            losses.append("the transparent colour")
        if picture.mode == "CMYK":
            losses.append("the colour space CMYK")
        if "exif" in info:
            is_turned = picture.getexif().get(EXIF_ORIENTATION, 1) != 1
            source.special.append("the EXIF data" + " and its rotation" * is_turned)
    if "icc_profile" in info:
        source.special.append("the colour profile")
    source.special += losses + ["the comment"] * ("comment" in info and not is_png)
    source.special += ["the XMP data"] * ("xmp" in info and not is_png)
    source.lossy = "ISO_10918_1" if source.format == "JPEG" else ""
    kept = [chunk for chunk in chunks if chunk[0] not in REMADE]
    source.header = _Kept(kept, dict(text), info, losses)
    axes = "YXC"[: pixels.ndim]
    return ImageFile(pixels, axes, spacing=_aspect(source), metadata=text, source=source)


def _chunks(path: Path) -> Chunks:
    chunks = []
    with path.open("rb") as stream:
        stream.seek(8)
        while len(head := stream.read(8)) == 8:
            length, name = struct.unpack(">I4s", head)
            if name == b"IEND":
                break
            chunks.append((name, stream.read(length)))
            stream.seek(4, 1)
    return chunks


def _lacks_rows(chunks: Chunks) -> bool:
    """Whether a PNG file's pixels end early. Pillow would leave the other rows black."""
    width, height, bits, colour_type = struct.unpack_from(">IIBB", chunks[0][1])
    samples = {2: 3, 4: 2, 6: 4}.get(colour_type, 1)
    needed: int = height * (1 + (width * samples * bits + 7) // 8)  # Each row names its filter.
    packed = b"".join(data for name, data in chunks if name == b"IDAT")
    return len(zlib.decompressobj().decompress(packed, needed)) < needed


def _aspect(source: Source) -> tuple[float, float]:
    info, scale = source.header.info, dict(source.header.chunks).get(b"sCAL")
    ratio, where = 1.0, ""
    density = info.get("aspect") or info.get("dpi") or info.get("jfif_density")
    if scale:  # ITK writes mm here and calls them metres, so the unit says nothing.
        across, down = (float(word) for word in scale[1:].split(b"\0")[:2])
        ratio, where = down / across if across > 0 and down > 0 else 1.0, "sCAL"
    elif density and min(density) > 0:
        ratio, where = float(density[0]) / float(density[1]), "the resolution"
    if ratio == 1:
        source.notes["spacing"] = NO_SPACING
    else:
        source.facts["spacing"] = where
        source.notes["spacing"] = ASPECT_ONLY
    return 1.0, ratio


def _storable(image: ImageFile, output: Output) -> NDArray[Any]:
    """The one picture of an image, in a type that the format has."""
    name, components = output.format, image._length("C")
    planes = image._length("T") * image._length("Z")
    if name == "BMP" and components == 4 and image.source.format == "BMP":
        image, components = dataclasses.replace(image, pixels=image.pixels[..., :3]), 3
    if planes > 1 or components not in ((1, 2, 3, 4) if name == "PNG" else (1, 3)):
        what = f"{planes} frames or slices" if planes > 1 else f"{components} components"
        raise problem(output.path, f"cannot hold {what}", "write .nrrd or .tif")
    if name == "JPEG" and max(image.size) > LONGEST_JPEG:
        raise problem(output.path, f"cannot hold a side over {LONGEST_JPEG} pixels", "write .png")
    pixels = stored(image, "YXC" if components > 1 else "YX")
    for dtype in (np.uint8, np.uint16)[: 1 + (name == "PNG")]:
        if pixels.dtype == dtype:
            return pixels
    widest = np.iinfo(dtype).max
    if pixels.dtype.kind == "f" or pixels.min() < 0 or pixels.max() > widest:
        raise problem(
            output.path,
            f"holds whole numbers from 0 to {widest}, and these pixels are {pixels.dtype} "
            f"from {np.nanmin(pixels):g} to {np.nanmax(pixels):g}",
            f"write .nrrd or .tif, or round and clip them by output pixel type {np.dtype(dtype)}",
        )
    return pixels.astype(dtype)


def check(image: ImageFile, output: Output) -> None:
    """Refuse more than one plane, and values that the format lacks."""
    _storable(image, output)


def write(image: ImageFile, output: Output) -> list[str]:
    """Write a picture."""
    pixels, is_png = _storable(image, output), output.format == "PNG"
    own: _Kept | None = image._header(output.format)
    losses = list(own.losses) if own else []
    if own is None:
        losses = lost(
            image, spacing=True, position=True, times=True, keys=not is_png, modality=True
        )
    if is_png:
        return losses + _write_png(image, pixels, own, output.stage)
    names = ("dpi", "exif", "icc_profile", "comment", "xmp")
    options = {name: own.info[name] for name in names if name in own.info} if own else {}
    if image.spacing[0] != image.spacing[1]:
        options.setdefault("dpi", _density(image, 1000))
    if output.format == "BMP":
        output.stage.write_bytes(_encode(pixels, "BMP", dpi=options.get("dpi", (96, 96))))
        return losses + ["the alpha channel"] * (image._length("C") == 4)
    output.stage.write_bytes(
        _encode(pixels, "JPEG", quality=JPEG_QUALITY, subsampling=0, **options)
    )
    return [*losses, "the exact values, since JPEG is lossy"]


def _encode(pixels: NDArray[Any], name: str, **options: Any) -> bytes:
    """Given a file, Pillow can miss that the disk took only a part."""
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, name, **options)
    return buffer.getvalue()


def _density(image: ImageFile, most: int) -> tuple[int, int]:
    across, down = image.spacing[:2]
    least = min(across, down)
    return max(round(most * least / across), 1), max(round(most * least / down), 1)


def _write_png(image: ImageFile, pixels: NDArray[Any], own: _Kept | None, path: Path) -> list[str]:
    extra, losses = PngImagePlugin.PngInfo(), []
    # The chunks hold more than the metadata: repeated keys, languages, and the mark of XMP.
    has_own_text = own is not None and own.text == image.metadata
    for name, data in own.chunks if own else []:
        if has_own_text or name not in TEXT:
            extra.add(name, data)
    if own is None and image.spacing[0] != image.spacing[1]:
        extra.add(b"pHYs", struct.pack(">IIB", *_density(image, 1_200_000), 0))
    for key, value in () if has_own_text else image.metadata.items():
        if 0 < len(key) < 80 and key.isascii() and key.isprintable():
            extra.add_text(key, value.encode(errors="replace").decode())
        else:
            losses.append(f"the key {key!r}")
    if pixels.dtype == np.uint16 and pixels.ndim == 3:
        import imagecodecs

        plain = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    else:
        plain = _encode(pixels, "PNG")
    # Pillow would drop the chunks that it does not know.
    with path.open("wb") as stream:
        stream.write(plain[:AFTER_IHDR])
        for name, data, *_ in extra.chunks:
            PngImagePlugin.putchunk(stream, name, data)
        stream.write(plain[AFTER_IHDR:])
    return losses
