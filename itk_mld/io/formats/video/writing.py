"""Encodes a video without loss, a frame at a time.

AVI gets FFV1, or PNG frames if the pixels are not square. MKV gets FFV1, or H.264 if they are not.
MOV gets PNG frames, and MP4 and MPEG get H.264 in its lossless profile, with 8 bits.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.io.catalogue.names import VIDEOS, Output
from itk_mld.io.errors import brief, problem
from itk_mld.io.formats.video.frames import FULL_RANGE
from itk_mld.io.formats.video.reading import DISPLAY, require_pyav
from itk_mld.io.headers.axes import stored
from itk_mld.io.headers.losses import lost
from itk_mld.io.image_file import ImageFile

MUXERS = {"AVI": "avi", "MP4": "mp4", "MOV": "mov", "Matroska": "matroska", "MPEG": "vob"}
# For grey, 16-bit grey and colour: the codec, and the pixel format that it is given.
FFV1 = {"gray": ("ffv1", "gray"), "gray16le": ("ffv1", "gray16le"), "rgb24": ("ffv1", "bgr0")}
PNG = {"gray": ("png", "gray"), "gray16le": ("png", "gray16be"), "rgb24": ("png", "rgb24")}
H264 = {"gray": ("libx264", "gray"), "rgb24": ("libx264rgb", "rgb24")}
LOSSLESS_H264 = {"qp": "0", "preset": "veryfast", "tune": "zerolatency"}  # It holds back no frames.
UNKNOWN_RATE = 25  # Frames a second, where the source has no timing.
LARGEST_DENOMINATOR = 1001  # Of a rate, as in NTSC's 30000/1001, or of an aspect ratio.
SHORTEST_STEP = 1e-3  # Seconds, in FFmpeg's AVI and Matroska.
FINE_CLOCK = Fraction(1, 90_000)  # Seconds. It is MPEG's, and serves uneven times.


class _Disk:
    """A file for FFmpeg that holds back the disk's errors, of which PyAV would print tracebacks."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb", buffering=0)
        self._error: OSError | None = None
        self.seek, self.tell = self._file.seek, self._file.tell

    def write(self, data: bytes) -> int:
        rest = memoryview(data)
        try:
            while rest and self._error is None:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = error
        return len(data)

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def close(self) -> None:
        self._file.close()
        self.check()


def _pixel_format(image: ImageFile) -> str:
    kinds = {(1, "uint8"): "gray", (1, "uint16"): "gray16le", (3, "uint8"): "rgb24"}
    return kinds.get((image._length("C"), image.pixels.dtype.name), "")


def _codec(image: ImageFile, output: Output) -> tuple[str, str] | None:
    # PyAV cannot give FFV1 or a container the shape of a pixel. PNG and H.264 carry their own.
    if output.format in ("AVI", "Matroska") and image.spacing[0] == image.spacing[1]:
        return FFV1.get(_pixel_format(image))
    return (PNG if output.format in ("AVI", "MOV") else H264).get(_pixel_format(image))


def check(image: ImageFile, output: Output) -> None:
    """Refuse a volume, and the values that the container's codec lacks."""
    av = require_pyav(output.path)
    if image._length("Z") > 1:
        remedy = "write .nrrd" + ", or give time axis 2 if they are frames" * (
            "T" not in image.axes
        )
        raise problem(output.path, f"cannot hold {image._length('Z')} slices", remedy)
    video = image.source.video
    times = video.times if video is not None and video.streams else image.frame_times
    if output.format in ("AVI", "Matroska") and times is not None and len(times) > 1:
        step = np.diff(times).mean() if output.format == "AVI" else np.diff(times).min()
        if 0 < round(step, 9) < SHORTEST_STEP:
            raise problem(output.path, "cannot hold frames under 1 ms apart", "write .mp4 or .mov")
    codec = _codec(image, output)
    if codec is None:
        values = f"{image._length('C')} x {image.pixels.dtype}"
        remedy = "write .nrrd, or round and clip grey or RGB by output pixel type uint8"
        raise problem(output.path, f"cannot hold pixels of {values}", remedy)
    if codec[0] not in av.codecs_available:
        raise problem(output.path, f"needs {codec[0]}, which this FFmpeg lacks", "write .avi")


def write(image: ImageFile, output: Output) -> list[str]:
    """Write the frames of an image that is in memory."""
    frames = stored(image, "TYXC" if image._length("C") > 1 else "TYX")
    return write_frames(image, frames, image.frame_times, output)


def write_frames(
    like: ImageFile,
    frames: Iterable[NDArray[Any]],
    times: NDArray[np.float64] | None,
    output: Output,
) -> list[str]:
    """Write frames as they come. `like` gives their type and the header."""
    av, own = require_pyav(output.path), like._header(*VIDEOS)
    layout = _pixel_format(like)
    codec, pixel_format = _codec(like, output) or ("", "")
    rate, clock, ticks, losses = _timing(times, own.rate if own else None, output)
    try:
        with (
            closing(_Disk(output.stage)) as disk,
            av.open(disk, "w", format=MUXERS[output.format]) as container,
        ):
            stream = container.add_stream(
                codec, rate, options=LOSSLESS_H264 if "264" in codec else {}
            )
            stream.width, stream.height = like.size[:2]
            stream.pix_fmt, stream.codec_context.color_range = pixel_format, FULL_RANGE
            stream.time_base = stream.codec_context.time_base = clock
            aspect = Fraction(like.spacing[0] / like.spacing[1])
            stream.codec_context.sample_aspect_ratio = aspect.limit_denominator(LARGEST_DENOMINATOR)
            if own is None:
                losses += lost(like, spacing=True, position=True, keys=True, modality=True)
            else:
                container.metadata.update(like.metadata)
                losses += own.others
                if own.display and output.format != "AVI" and hasattr(stream, "set_display_matrix"):
                    stream.set_display_matrix(own.display)
                elif own.display:
                    losses.append(DISPLAY)
            for index, values in enumerate(frames):
                frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(values), format=layout)
                frame.color_range = FULL_RANGE
                frame.pts, frame.time_base = index if ticks is None else int(ticks[index]), clock
                container.mux(stream.encode(frame))
                disk.check()
            container.mux(stream.encode(None))
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise problem(output.path, f"cannot be encoded ({brief(error)})", "write .nrrd") from None
    return losses + (_keys_lost(like, output) if own else [])


def _timing(
    times: NDArray[np.float64] | None, rate: Fraction | None, output: Output
) -> tuple[Fraction, Fraction, NDArray[np.int64] | None, list[str]]:
    """The frame rate, the step of the clock, each frame's step if uneven, and what is lost."""
    steps = np.empty(0) if times is None else np.diff(times)
    if times is None or not len(steps) or steps.min() <= 0:
        rate = rate or Fraction(UNKNOWN_RATE)
        unknown = f"that the frame rate is unknown, and states {rate} a second"
        return rate, 1 / rate, None, [unknown] * (times is None or len(steps) > 0)
    mean = Fraction(1 / steps.mean()).limit_denominator(LARGEST_DENOMINATOR) or Fraction(1, 1000)
    for each in filter(None, (rate, mean)):
        ticks = (times - times[0]) * float(each)
        # Frames that were dropped in recording leave gaps of whole steps.
        if np.allclose(ticks, np.rint(ticks), rtol=0, atol=0.01) and np.diff(ticks).min() > 0.5:
            return each, 1 / each, np.rint(ticks).astype(np.int64), []
    if (
        output.format == "AVI"
        or steps.min() < FINE_CLOCK
        or np.allclose(steps, steps.mean(), atol=0)
    ):
        is_uneven = not np.allclose(steps, steps.mean(), atol=0)
        return mean, 1 / mean, None, ["the unevenness of the frame times"] * is_uneven
    return mean, FINE_CLOCK, np.rint((times - times[0]) / float(FINE_CLOCK)).astype(np.int64), []


def _keys_lost(like: ImageFile, output: Output) -> list[str]:
    """Each container keeps its own choice of keys, so they are read back."""
    if not like.metadata:
        return []
    with output.stage.open("rb") as file, require_pyav(output.path).open(file) as container:
        kept = {key.lower() for key in container.metadata}
    return [f"the key {key!r}" for key in like.metadata if key.lower() not in kept]
