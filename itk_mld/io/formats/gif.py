"""GIF, still or animated. Each frame is read as a viewer shows it, over those before it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import GifImagePlugin, Image

from itk_mld.images.dicom_tags import ASPECT_ONLY, NO_SPACING
from itk_mld.io.catalogue.names import Output
from itk_mld.io.errors import problem
from itk_mld.io.headers.axes import stored
from itk_mld.io.headers.losses import lost
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.pixels.memory import require_room

TICK = 0.01  # Seconds. Delays are whole numbers of it.
LARGEST = 65535  # Of a side in pixels, and of a delay in ticks.
COLOURS = 256  # In one frame.
ASPECT = 12  # The place of a byte, which is 0 or 64 times a pixel's width over its height, less 15.
TRAILER = b";"
PADDING = 4096  # Bytes. So many zeros may follow the trailer.


def read(path: Path) -> ImageFile:
    """Read one picture, or a cine. It is grey unless some frame has colour."""
    source = Source("GIF", files=[path], facts={"values": "palette"})
    with GifImagePlugin.GifImageFile(path) as picture:
        count, delays, is_clear = picture.n_frames, [], False
        require_room(path, (count, picture.height, picture.width), 1)
        pixels = np.empty((count, picture.height, picture.width), np.uint8)
        source.header = {
            key: picture.info[key] for key in ("loop", "comment") if key in picture.info
        }
        for index in range(count):
            picture.seek(index)
            frame = np.asarray(picture.convert("RGBA"))
            if frame[..., 3].min() == 0:
                frame, is_clear = frame * (frame[..., 3:] > 0), True
            if pixels.ndim == 3 and (frame[..., 1:3] != frame[..., :1]).any():
                require_room(path, pixels.shape, 3)
                pixels = np.repeat(pixels[..., None], 3, axis=-1)
            pixels[index] = frame[..., 0] if pixels.ndim == 3 else frame[..., :3]
            delays.append(picture.info.get("duration", 0) / 1000)
    if is_clear:
        source.notes["values"] = "has transparent pixels, which are read as black"
    source.special += ["the comment"] * ("comment" in source.header)
    source.header["last delay"] = delays[-1]
    with path.open("rb") as stream:
        aspect = stream.read(ASPECT + 1)[ASPECT]
        stream.seek(max(path.stat().st_size - PADDING, 0))
        if not stream.read().rstrip(b"\0").endswith(TRAILER):
            source.notes["frames"] = f"lacks its end mark, and may be cut short at frame {count}"
    spacing = (1.0, 64 / (aspect + 15) if aspect else 1.0)
    source.notes["spacing"] = NO_SPACING if spacing[1] == 1 else ASPECT_ONLY
    if count == 1:
        return ImageFile(pixels[0], "YXC"[: pixels.ndim - 1], spacing=spacing, source=source)
    source.facts["axes"], times = "an animation", None
    if all(delays[:-1]):  # A delay of 0 leaves the speed to the viewer.
        source.facts["frame times"], times = "the frames' delays", np.cumsum([0.0, *delays[:-1]])
    return ImageFile(
        pixels, "TYXC"[: pixels.ndim], spacing=spacing, frame_times=times, source=source
    )


def check(image: ImageFile, output: Output) -> None:
    """Refuse a volume, and anything but 8-bit grey or RGB."""
    if image._length("Z") > 1:
        remedy = "write .nrrd, or give time axis 2 if they are frames"
        raise problem(output.path, f"cannot hold {image._length('Z')} slices", remedy)
    if image.pixels.dtype != np.uint8 or image._length("C") not in (1, 3):
        values = f"{image._length('C')} x {image.pixels.dtype}"
        remedy = "write .nrrd, or round and clip grey or RGB by output pixel type uint8"
        raise problem(output.path, f"cannot hold pixels of {values}", remedy)
    if max(image.size[:2]) > LARGEST:
        raise problem(output.path, f"cannot hold a side over {LARGEST} pixels", "write .nrrd")


def write(image: ImageFile, output: Output) -> list[str]:
    """Write each frame whole and with its own palette. Pillow's `save` would merge equal ones."""
    own = image._header("GIF")
    losses = [] if own else lost(image, spacing=True, position=True, keys=True, modality=True)
    frames = stored(image, "TYXC" if image._length("C") > 1 else "TYX")
    delays, is_exact = _delays(image, own["last delay"] if own else None)
    losses += ["frame times finer than 10 ms"] * (not is_exact)
    ratio = image.spacing[0] / image.spacing[1]
    aspect = int(np.clip(round(64 * ratio - 15), 1, 255))
    losses += ["the exact shape of its pixels"] * (not np.isclose(ratio, (aspect + 15) / 64))
    with output.stage.open("wb") as stream:
        for index, (frame, delay) in enumerate(zip(frames, delays, strict=True)):
            picture, is_whole = _indexed(frame)
            losses += [f"more than {COLOURS} colours in a frame"] * (not is_whole)
            if index == 0:
                info = dict(own or {"loop": 0}, duration=1)  # A duration asks for version 89a.
                head = bytearray(b"".join(GifImagePlugin.getheader(picture.copy(), info=info)[0]))
                head[ASPECT] = 0 if ratio == 1 else aspect
                stream.write(head)
            options: dict[str, Any] = {"duration": 10 * delay, "include_color_table": True}
            stream.writelines(GifImagePlugin.getdata(picture, **options))
        stream.write(TRAILER)
    return list(dict.fromkeys(losses))


def _delays(image: ImageFile, last: float | None) -> tuple[list[int], bool]:
    """In ticks, and whether they are exact. Times are rounded, so that errors do not add up."""
    times = image.frame_times
    if times is None or len(times) < 2:
        return [0] * image._length("T"), True
    ticks = np.clip(np.diff(np.rint((times - times[0]) / TICK)), 1, LARGEST)
    is_exact = np.allclose(ticks * TICK, np.diff(times), rtol=0, atol=1e-6)
    return [*map(int, ticks), int(ticks[-1]) if last is None else round(last / TICK)], is_exact


def _indexed(frame: NDArray[Any]) -> tuple[Image.Image, bool]:
    """A frame with a palette, and whether that has all its colours."""
    picture = Image.fromarray(np.ascontiguousarray(frame))
    if frame.ndim == 2:
        return picture.convert("P"), True
    # With few enough colours, the median cut keeps each. It does not dither, which would be noise.
    indexed = picture.quantize(COLOURS, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
    return indexed, np.array_equal(np.asarray(indexed.convert("RGB")), frame)
